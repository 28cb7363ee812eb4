"""What a layout on disk offers, and which one is at a path."""

import os
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, Protocol

from dielast.datasets.errors import DamagedData
from dielast.datasets.staging import recover
from dielast.datasets.storage.arrays import CaseArrays, check
from dielast.datasets.storage.record import Record
from dielast.datasets.storage.store import Store, enclosing_dataset, read_mark
from dielast.simulate.errors import InputError


class Source(Protocol):
    """Stored cases. `Store` describes the methods."""

    @property
    def attributes(self) -> Mapping[str, Any]: ...
    def names(self) -> list[str]: ...
    def __contains__(self, name: str) -> bool: ...
    def record(self, name: str) -> Record: ...
    def read_arrays(self, record: Record, arrays: Collection[str]) -> CaseArrays: ...
    def other_damage(self) -> Iterator[str]: ...
    def remarks(self) -> Iterator[str]: ...


def source_at(path: Path, key: str = "dataset") -> Source:
    """The reader for the layout found at `path`."""
    if not path.exists():
        recover(path.parent)  # an export may have been killed as it replaced this folder
    if not path.exists():
        is_several = "," in str(path) or "*" in str(path)
        hint = f"; write several as '{key}=[a.zarr,b.nc]'" * (is_several and key == "dataset")
        raise InputError(f"{key}={path}: no such file or folder{hint}")
    if whole := enclosing_dataset(path):
        raise InputError(f"{key}={path} is a part of {whole}: give {key}={whole}")
    if (read_mark(path) or {}).get("dielast") == "store":
        return Store(path)
    # These load zarr or HDF5, which a store does not need.
    from dielast.datasets.reading import archive, containers, flat_reader

    if path.is_dir():
        is_container = any(os.path.lexists(path / name) for name in ("record", "zarr.json"))
    else:
        with path.open("rb") as file:
            signature = file.read(4)
        if signature == archive.SIGNATURE:
            zipped = archive.Archive(path)
            is_store = "cases/zarr.json" in zipped.names
            return archive.ZippedStore(zipped, path) if is_store else flat_reader.FlatReader(path, zipped)
        is_container = signature == containers.HDF5_SIGNATURE
    if not is_container:
        inner = sorted(each for each in path.glob("*.zarr") if read_mark(each))
        raise flat_reader.refusal(path, f". Did you mean {key}={inner[0]}?" if inner else "")
    return flat_reader.FlatReader(path)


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
