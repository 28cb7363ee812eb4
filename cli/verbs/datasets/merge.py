"""Write stores and exports as one store, which may exist already. The datasets themselves stay as they are.

Of several copies of a case, that of the newer solver revision is kept. Copies of one revision that disagree are
named, and so are damaged ones; the exit status is then 1. After a kill, the same command resumes.

Examples:
  dielast merge 'dataset=[mine.zarr,theirs.nc]' out=all.zarr
  dielast merge dataset=received.zarr.zip out=mine.zarr
"""

from collections.abc import Mapping
from typing import Any

from dielast.cli.paths import datasets_of, folder_of
from dielast.datasets.merging import merge


def main(config: Mapping[str, Any]) -> int:
    merged = merge(datasets_of(config), folder_of(config, "out"))
    print(merged)
    return merged.exit_status
