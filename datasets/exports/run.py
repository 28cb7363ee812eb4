"""Export a dataset in the format of a file's suffix, with its data card. It appears whole or not at all."""

from collections.abc import Sequence
from pathlib import Path

from dielast.datasets.exports import csv_file
from dielast.datasets.exports.card import Credits, card_file, checksum_section, write_up
from dielast.datasets.exports.declaration import Format
from dielast.datasets.exports.formats import FORMATS
from dielast.datasets.exports.selection import CaseSelection, Selected
from dielast.datasets.reading.union import Paths, open_source, paths_of
from dielast.datasets.staging import check_writable, recover, replacing
from dielast.datasets.storage.arrays import LABELS, NODAL_FIELDS
from dielast.datasets.storage.store import read_mark
from dielast.simulate.errors import InputError


def export(dataset: Paths, out: Path, form: Format, selection: CaseSelection, credits: Credits) -> Selected:
    """Write the selected part of `dataset` to `out`. Raises `DamagedData` rather than hand damage on."""
    if form.only == "curves" and (fields := {*NODAL_FIELDS, *LABELS} & {*(selection.variables or ())}):
        raise InputError(
            f"variables: a {out.suffix} holds only curves, so use another format for {min(fields)}"
        )
    source = open_source(dataset)
    _check_destination(paths_of(dataset), out, form)
    selected = Selected(source, selection, only_with_fields=form.only == "fields")
    # An export of an export keeps its maker's terms, unless others are given.
    stated = {key: text for key, given in credits if (text := given or source.attributes.get(key))}
    card = write_up(out.name, form, selected, Credits(**stated))
    with replacing(out) as draft:
        form.write(draft, selected, {**stated, "card": card})
        files = sorted(file for file in draft.parent.rglob("*") if file.is_file())
        card_file(draft).write_text(card + checksum_section(draft, files), encoding="utf-8")
    return selected


def format_of(out: Path, rows: object = "times") -> Format:
    """The format that the suffix of `out` names. A `.csv` has `rows` for times or for cases."""
    form = next((form for suffix, form in FORMATS.items() if out.name.lower().endswith(suffix)), None)
    if form is None:
        raise InputError(f"out={out}: the name must end in {', '.join(FORMATS)}")
    if rows not in ("times", "cases"):
        raise InputError(f"rows={rows}: choose from times, cases")
    if rows == "cases" and form is not csv_file.FORMAT:
        raise InputError(f"rows=cases is for a table: give out=NAME.csv in place of {out}")
    return csv_file.CASES if rows == "cases" else form


def _check_destination(datasets: Sequence[Path], out: Path, form: Format) -> None:
    check_writable(out, "out")
    recover(out.parent)
    for dataset in (path.resolve() for path in datasets):
        if out.resolve().is_relative_to(dataset) or dataset.is_relative_to(out.resolve()):
            raise InputError(f"out={out} would write over the dataset: choose another path")
    for target in (out, *form.companions(out)):
        if target.is_dir() and target != out:
            card = (
                card_file(out).read_text(encoding="utf-8", errors="replace")
                if card_file(out).is_file()
                else ""
            )
            is_earlier_export = all(f"  {target.name}/{each.name}\n" in card for each in target.iterdir())
        elif target.is_dir():
            is_earlier_export = form.is_folder and (read_mark(target) or {}).get("dielast") == "export"
        else:
            is_earlier_export = card_file(out).is_file()
        if target.exists() and not is_earlier_export:
            raise InputError(
                f"out={out}: {target} exists and is not an earlier export; move it, or choose another"
            )
