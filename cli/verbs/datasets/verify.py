"""Check every byte of a dataset or an export, and name the damaged cases.

It finds missing, cut and altered chunks, NaNs and duplicates, and then exits with 1.
Of several datasets it checks every copy of a case, and whether the copies agree.
Running the sweep that made a case again repairs it.

Example:
  dielast verify dataset=first.zarr
"""

from collections.abc import Mapping
from typing import Any

from dielast.cli.paths import datasets_of
from dielast.datasets.reading.verification import verify
from dielast.datasets.storage.tally import count_of


def main(config: Mapping[str, Any]) -> int:
    paths = datasets_of(config)
    found, name = verify(paths), " + ".join(map(str, paths))
    faults, cases = [*found.damage, *found.disagreements], count_of(found.cases, "case")
    verdict = f"{count_of(len(faults), 'fault')} in {cases}" if faults else f"{cases}, no damage"
    print(*faults, *found.remarks, f"{name}: {verdict}", sep="\n")
    if found.damage:
        print("To repair a dataset, run its sweep again. To repair an export, export or copy it again.")
    return int(bool(faults))
