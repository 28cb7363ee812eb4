"""Write a dataset, or a part of it, in a form that needs no dielast, with a data card beside it.

The suffix of `out` chooses the format:
  .csv                   curves, one row for each case and time; with rows=cases, each case's verdict and peaks
  .zarr, .zarr.zip, .nc  everything, as one flat dataset for xarray; dielast reads these too
  .xdmf                  fields as time series for ParaView, with a .h5 file and a .cases folder beside it

Examples:
  dielast export dataset=first.zarr out=first.csv
  dielast export 'dataset=[first.zarr,second.nc]' out=verdicts.csv rows=cases
  dielast export dataset=first.zarr out=first.nc card.licence=CC-BY-4.0
  dielast export dataset=first.zarr out=slow.csv status=ok 'where.loading.rate=[0,0.02]'
"""

from collections.abc import Mapping
from typing import Any

from dielast.cli.paths import datasets_of, path_of
from dielast.datasets.exports import csv_file
from dielast.datasets.exports.card import Credits, card_file
from dielast.datasets.exports.run import export, format_of
from dielast.datasets.exports.selection import CaseSelection
from dielast.datasets.storage.tally import count_of


def main(config: Mapping[str, Any]) -> int:
    selection = CaseSelection.parse({key: config[key] for key in CaseSelection.model_fields})
    out = path_of(config, "out")
    form = format_of(out, config["rows"])
    selected = export(datasets_of(config), out, form, selection, Credits.parse(config["card"], "card"))
    print(f"{out}: {count_of(len(selected.names), 'case')}, described in {card_file(out).name}")
    if form.advice:
        print(form.advice(out))
    if form is csv_file.FORMAT and (absent := selected.inventory.without_rows):
        print(
            f"{count_of(absent, 'case')} without any row, having stopped at once; rows=cases lists every case"
        )
    if form.only == "fields" and (
        curves := [n for n in selection.variables or () if n in selected.inventory.curves]
    ):
        print(f"{', '.join(curves)} left out, since a {out.suffix} holds only fields")
    counts = selected.inventory.tally.counts
    if counts["unstable"] or counts["failed"]:
        print(f"{counts['unstable']} unstable and {counts['failed']} failed end early; status=ok omits them")
    for line in selected.inventory.tally.describe_findings():
        print(line)
    if selected.without_fields:
        print(f"{count_of(selected.without_fields, 'case')} without fields left out")
    return 0
