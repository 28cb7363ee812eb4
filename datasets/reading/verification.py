"""Check every byte of a dataset."""

from typing import NamedTuple

from dielast.datasets.errors import DamagedData
from dielast.datasets.progress import Progress
from dielast.datasets.reading.source import read_checked, source_at
from dielast.datasets.reading.union import Paths, Union, paths_of


class Verified(NamedTuple):
    """The number of cases, and a line for each thing that was found."""

    cases: int
    damage: list[str]
    disagreements: list[str]
    remarks: list[str]  # on what is odd, and does no harm


def verify(dataset: Paths) -> Verified:
    """Check all copies of all cases."""
    sources = {path: source_at(path) for path in paths_of(dataset)}
    union = Union(sources)
    listed, damage = {path: source.names() for path, source in sources.items()}, []
    with Progress("Verifying", sum(map(len, listed.values()))) as progress:
        for path, source in sources.items():
            for name in listed[path]:
                try:
                    record = source.record(name)
                    read_checked(source, record, record.arrays)
                except DamagedData as error:
                    damage.append(f"{path}: " * (len(sources) > 1) + str(error))
                progress.advance()
    whole = union if len(sources) > 1 else source
    damage = list(dict.fromkeys([*damage, *whole.other_damage()]))
    return Verified(len(union.names()), damage, union.disagreements, list(whole.remarks()))
