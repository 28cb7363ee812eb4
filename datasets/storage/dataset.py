"""Reading a dataset, whether a sweep's store or an export of it."""

from collections.abc import Collection, Iterator
from functools import cached_property
from pathlib import Path
from typing import Protocol

from dielast.datasets.errors import DamagedData
from dielast.datasets.storage.arrays import FIELD_ARRAYS, CaseArrays, check, unpack
from dielast.datasets.storage.record import Record
from dielast.datasets.storage.store import Store, read_mark
from dielast.simulate.cases.loading import LOADINGS, Loading, Table
from dielast.simulate.errors import InputError
from dielast.simulate.result import Result


class Source(Protocol):
    """A layout on disk. `Store` describes the methods."""

    def names(self) -> list[str]: ...
    def __contains__(self, name: str) -> bool: ...
    def record(self, name: str) -> Record: ...
    def read_arrays(self, record: Record, arrays: Collection[str]) -> CaseArrays: ...
    def other_damage(self) -> Iterator[str]: ...


class Dataset:
    """Stored cases, from `open_dataset`. It may be pickled, and used in forked or spawned processes."""

    def __init__(self, path: Path, source: Source) -> None:
        self.path, self._source = path, source

    def __repr__(self) -> str:
        return f"Dataset({str(self.path)!r})"

    @cached_property
    def records(self) -> tuple[Record, ...]:
        """Every case's record, sorted by id, as of first use. Raises `DamagedData` if one is unreadable."""
        return tuple(self._source.record(name) for name in self._source.names())

    def load(self, id: str, fields: bool = True) -> Result:
        """The result of a case, without padding. Raises `DamagedData` if a checksum does not hold."""
        record = self._record(id)
        if missing := [name for name in ("force", "charge") if name not in record.curves]:
            raise InputError(f"{self.path} was exported without {' and '.join(missing)}")
        has_fields = fields and all(name in record.arrays for name in FIELD_ARRAYS)
        return unpack(record, read_checked(self._source, record, FIELD_ARRAYS if has_fields else ()))

    def loading(self, id: str) -> Loading:
        """The whole loading of a case, even if it stopped early. `.history()` gives its rows."""
        record = self._record(id)
        if "table" in record.arrays:
            return Table(rows=read_checked(self._source, record, ["table"]).arrays["table"].tobytes())
        return LOADINGS[record.config["loading"]["kind"]].parse(record.config["loading"], "loading")

    def _record(self, id: str) -> Record:
        if not id.isalnum() or id not in self._source:
            raise InputError(f"{self.path} has no case {id}")
        return self._source.record(id)


def open_dataset(path: str | Path) -> Dataset:
    """Open a sweep's store, or a `.zarr`, `.zarr.zip` or `.nc` export."""
    return Dataset(Path(path).expanduser(), open_source(path))


def open_source(path: str | Path) -> Source:
    """The reader for the layout found at `path`."""
    path = Path(path).expanduser()
    if not path.exists():
        raise InputError(f"dataset={path}: no such file or folder")
    mark = read_mark(path)
    if mark and mark["dielast"] == "store":
        return Store(path)
    from dielast.datasets.storage.flat_reader import (
        FlatReader,  # loads zarr or HDF5, which a store does not need
    )

    return FlatReader(path)


def read_checked(source: Source, record: Record, arrays: Collection[str]) -> CaseArrays:
    """A case's curves and the named arrays, checked against their checksums."""
    numbers = source.read_arrays(record, arrays)
    check(record, numbers)
    return numbers


def readable_records(source: Source, damage: list[str]) -> Iterator[Record]:
    """The records that can be read, one at a time. What is wrong with the others is added to `damage`."""
    for name in source.names():
        try:
            yield source.record(name)
        except DamagedData as error:
            damage.append(str(error))
