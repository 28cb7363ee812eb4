"""Draw a dataset, or a part of it, as one web page that needs no other file.

It shows the curves, where the cases became unstable, and deformed shapes with their fields. For a chirp, or
sines of several frequencies, it shows amplitude and phase against frequency.

Examples:
  dielast show dataset=first.zarr out=first.html
  dielast show dataset=cone.zarr out=thin.html 'where.specimen.thickness=[0,0.6]' colour=specimen.bias
"""

from collections.abc import Mapping
from typing import Any

from dielast.cli.paths import datasets_of, path_of
from dielast.datasets.exports.selection import CaseSelection
from dielast.datasets.staging import check_writable
from dielast.datasets.storage.tally import count_of
from dielast.report.dataset_page import write_dataset_page
from dielast.simulate.errors import InputError


def main(config: Mapping[str, Any]) -> int:
    selection = CaseSelection.parse({key: config[key] for key in ("split", "status", "case", "where")})
    out = path_of(config, "out")
    if out.suffix.lower() not in (".html", ".htm") or out.is_dir():
        raise InputError(f"out={out}: the page is written to an .html file")
    check_writable(out, "out")
    count = write_dataset_page(datasets_of(config), out, selection, config["colour"])
    print(f"{out}: {count_of(count, 'case')}")
    return 0
