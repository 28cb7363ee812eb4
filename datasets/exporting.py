"""Export a dataset in the format of a file's suffix, with its data card. It appears whole or not at all."""

from pathlib import Path

from dielast.datasets.card import Credits, card_file, checksum_section, write_up
from dielast.datasets.csv_file import export_csv
from dielast.datasets.dataset import open_source
from dielast.datasets.flat_writer import export_flat
from dielast.datasets.selection import Selected, Selection
from dielast.datasets.staging import check_writable, remove_abandoned, staging
from dielast.datasets.store import read_mark
from dielast.datasets.xdmf_file import export_xdmf, numbers_file
from dielast.simulate.errors import InputError
from dielast.simulate.result import FIELD_UNITS

SUFFIXES = (".csv", ".zarr", ".zarr.zip", ".nc", ".xdmf")


def export(dataset: Path, out: Path, selection: Selection, credits: Credits) -> Selected:
    """Write the selected part of `dataset` to `out`. Raises `DamagedData` rather than hand damage on."""
    suffix = next((suffix for suffix in SUFFIXES if out.name.lower().endswith(suffix)), None)
    if suffix is None:
        raise InputError(f"out={out}: the name must end in {', '.join(SUFFIXES)}")
    if suffix == ".csv" and (fields := FIELD_UNITS.keys() & (selection.variables or ())):
        raise InputError(f"variables: a .csv holds only curves, so use another format for {min(fields)}")
    source = open_source(dataset)
    _check_destination(dataset, out, suffix)
    selected = Selected(source, selection, only_with_fields=suffix == ".xdmf")
    # An export of an export keeps its maker's terms, unless others are given.
    inherited = getattr(source, "attributes", {})
    stated = {key: text for key, given in credits if (text := given or inherited.get(key))}
    card = write_up(out.name, suffix, selected.contents, Credits(**stated))
    remove_abandoned(out.parent)
    with staging(out.parent) as stage:
        draft = stage / "new" / out.name
        draft.parent.mkdir()
        if suffix == ".csv":
            export_csv(draft, selected)
        elif suffix == ".xdmf":
            export_xdmf(draft, selected)
        else:
            export_flat(draft, selected, {**stated, "card": card})
        files = sorted(file for file in draft.parent.rglob("*") if file.is_file())
        card_file(draft).write_text(card + checksum_section(draft, files), encoding="utf-8")
        if out.is_dir():
            out.rename(stage / "old")
        for finished in sorted(draft.parent.iterdir(), key=lambda path: path == draft):
            finished.replace(out.with_name(finished.name))
    return selected


def _check_destination(dataset: Path, out: Path, suffix: str) -> None:
    check_writable(out, "out")
    if out.resolve().is_relative_to(dataset.resolve()) or dataset.resolve().is_relative_to(out.resolve()):
        raise InputError(f"out={out} would write over the dataset: choose another path")
    for target in (out, numbers_file(out)) if suffix == ".xdmf" else (out,):
        if target.is_dir():
            is_earlier_export = suffix == ".zarr" and (read_mark(target) or {}).get("dielast") == "export"
        else:
            is_earlier_export = card_file(out).is_file()
        if target.exists() and not is_earlier_export:
            raise InputError(
                f"out={out}: {target} exists and is not an earlier export; move it, or choose another"
            )
