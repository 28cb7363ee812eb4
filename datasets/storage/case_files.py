"""The files of one case in a store."""

from collections.abc import Collection
from functools import lru_cache
from pathlib import Path

import numpy as np

from dielast.datasets.errors import DamagedData
from dielast.datasets.storage.arrays import ARRAYS, CaseArrays, long_name_of
from dielast.datasets.storage.record import Record, sealed, unsealed
from dielast.datasets.storage.zarr_files import METADATA, ArrayFiles, ReadFile, group_metadata

_GROUP_START = group_metadata({}).removesuffix(b"}}")


def write_case(group: Path, record: Record, numbers: CaseArrays) -> None:
    """Make the folder `group`."""
    group.mkdir()
    labels, curves = _curve_files(record)
    labels.write(group, np.array(list(record.curves), dtype=object))
    curves.write(group, np.column_stack([numbers.curves[name] for name in record.curves]))
    for name, values in numbers.arrays.items():
        _array_files(record, name).write(group, values)
    (group / METADATA).write_bytes(group_metadata(sealed(record)))


def read_record(read: ReadFile, name: str) -> Record:
    """The record of the case whose folder is called `name`."""
    if (text := read(METADATA)) is None:
        raise DamagedData(f"case {name}: its description is missing")
    record = unsealed(text, name, within="attributes")
    if record.id != name:
        raise DamagedData(f"case {name}: it is a duplicate of case {record.id}; remove cases/{name}")
    if not text.startswith(_GROUP_START):
        raise DamagedData(f"case {name}: its description is cut or altered")
    return record


def read_numbers(read: ReadFile, record: Record, arrays: Collection[str]) -> CaseArrays:
    """All curves and the named arrays, not yet checked against the record's checksums."""
    labels, curves = _curve_files(record)
    try:
        names, columns = list(labels.read(read)), curves.read(read).T
        if names != list(record.curves):
            raise DamagedData("the names of its curves are altered")
        return CaseArrays(
            {name: column.copy() for name, column in zip(names, columns, strict=True)},
            {name: _array_files(record, name).read(read) for name in arrays},
        )
    except DamagedData as error:
        raise DamagedData(f"case {record.id}: {error}") from None


def _curve_files(record: Record) -> tuple[ArrayFiles, ArrayFiles]:
    return _curve_files_of(
        record.rows, tuple((name, entry["units"]) for name, entry in record.curves.items())
    )


@lru_cache(maxsize=64)
def _curve_files_of(rows: int, names_and_units: tuple[tuple[str, str], ...]) -> tuple[ArrayFiles, ArrayFiles]:
    # All curves share one array, because each array costs three inodes.
    units = dict(names_and_units)
    return (
        ArrayFiles("quantity", (len(units),), "O", ("quantity",), {"units": "1"}),
        ArrayFiles("curves", (rows, len(units)), "<f8", ("row", "quantity"), {"units": units}),
    )


def _array_files(record: Record, name: str) -> ArrayFiles:
    entry, layout = record.arrays[name], ARRAYS[name]
    attributes = {"units": entry["units"], "long_name": long_name_of(record, name)}
    return ArrayFiles(name, tuple(entry["shape"]), layout.dtype, layout.dimensions, attributes)
