"""Check every byte of a dataset."""

from pathlib import Path

from dielast.datasets.errors import DamagedData
from dielast.datasets.progress import Progress
from dielast.datasets.storage.dataset import open_source, read_checked


def verify(path: str | Path) -> tuple[int, list[str]]:
    """The number of cases, and a line for each damaged case and for any other damage."""
    source = open_source(path)
    names = source.names()
    damage = []
    with Progress("Verifying", len(names)) as progress:
        for name in names:
            try:
                record = source.record(name)
                read_checked(source, record, record.arrays)
            except DamagedData as error:
                damage.append(str(error))
            progress.advance()
    return len(names), list(dict.fromkeys([*damage, *source.other_damage()]))
