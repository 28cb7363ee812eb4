"""Check every byte of a dataset or an export, and name the damaged cases.

It finds missing, cut and altered chunks, NaNs and duplicates, and then exits with 1.
Running the sweep that made a case again repairs it.

Example:
  dielast verify dataset=first.zarr
"""

from collections.abc import Mapping
from typing import Any

from dielast.cli.paths import path_of
from dielast.datasets.storage.tally import count_of
from dielast.datasets.storage.verification import verify


def main(config: Mapping[str, Any]) -> int:
    path = path_of(config, "dataset")
    cases, damage = verify(path)
    if not damage:
        print(f"{path}: {count_of(cases, 'case')}, no damage")
        return 0
    print("\n".join(damage))
    print(f"{path}: {count_of(len(damage), 'fault')} in {count_of(cases, 'case')}")
    print("To repair a dataset, run its sweep again. To repair an export, export or copy it again.")
    return 1
