"""Export a dataset in the format of a file's suffix, with its data card. It appears whole or not at all."""

from pathlib import Path

from dielast.datasets.exports.card import Credits, card_file, checksum_section, write_up
from dielast.datasets.exports.declaration import Format
from dielast.datasets.exports.formats import FORMATS
from dielast.datasets.exports.selection import CaseSelection, Selected
from dielast.datasets.staging import check_writable, replacing
from dielast.datasets.storage.dataset import open_source
from dielast.datasets.storage.store import read_mark
from dielast.simulate.errors import InputError
from dielast.simulate.result import FIELD_UNITS


def export(dataset: Path, out: Path, selection: CaseSelection, credits: Credits) -> Selected:
    """Write the selected part of `dataset` to `out`. Raises `DamagedData` rather than hand damage on."""
    form = format_of(out)
    if form.only == "curves" and (fields := FIELD_UNITS.keys() & (selection.variables or ())):
        raise InputError(
            f"variables: a {out.suffix} holds only curves, so use another format for {min(fields)}"
        )
    source = open_source(dataset)
    _check_destination(dataset, out, form)
    selected = Selected(source, selection, only_with_fields=form.only == "fields")
    # An export of an export keeps its maker's terms, unless others are given.
    inherited = getattr(source, "attributes", {})
    stated = {key: text for key, given in credits if (text := given or inherited.get(key))}
    card = write_up(out.name, form, selected.inventory, Credits(**stated))
    with replacing(out) as draft:
        form.write(draft, selected, {**stated, "card": card})
        files = sorted(file for file in draft.parent.rglob("*") if file.is_file())
        card_file(draft).write_text(card + checksum_section(draft, files), encoding="utf-8")
    return selected


def format_of(out: Path) -> Format:
    """The format that the suffix of `out` names."""
    for suffix, form in FORMATS.items():
        if out.name.lower().endswith(suffix):
            return form
    raise InputError(f"out={out}: the name must end in {', '.join(FORMATS)}")


def _check_destination(dataset: Path, out: Path, form: Format) -> None:
    check_writable(out, "out")
    if out.resolve().is_relative_to(dataset.resolve()) or dataset.resolve().is_relative_to(out.resolve()):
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
