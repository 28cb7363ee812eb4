"""Read the cases of a `.zarr`, `.zarr.zip` or `.nc` export."""

import os
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dielast.datasets.errors import DamagedData
from dielast.datasets.reading.archive import Archive
from dielast.datasets.reading.containers import FlatFile, NetcdfFile, ZarrFile
from dielast.datasets.storage import flat_layout as layout
from dielast.datasets.storage.arrays import CaseArrays
from dielast.datasets.storage.record import Record, StoredVariable, check_format, unsealed
from dielast.simulate.errors import InputError

_CASES_ON_CARD = re.compile(r"^\| cases \| ([\d,]+):", re.MULTILINE)


def refusal(path: Path, hint: str = "") -> InputError:
    return InputError(
        f"dataset={path} is not a dielast dataset, nor a .zarr, .zarr.zip or .nc export of one{hint}"
    )


class FlatReader:
    """The methods of `Store` for an export, which may be in an `archive`. Each process opens the file for itself."""

    def __init__(self, path: Path, archive: Archive | None = None) -> None:
        self._path, self._archive = path.absolute(), archive
        self._opened: dict[int, FlatFile] = {}
        with _as_damage(f"{path} is cut or altered"):
            self.attributes = self._file.attributes
        if self.attributes.get("dielast") != "export" or "format_version" not in self.attributes:
            raise refusal(path)
        check_format(self.attributes, path)
        self._ids = self._read_ids()
        self._index = {name: index for index, name in enumerate(self._ids)}
        self._repeated = {name for name, count in Counter(self._ids).items() if count > 1}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_opened": {}}

    def __contains__(self, name: str) -> bool:
        return name in self._index

    def names(self) -> list[str]:
        return sorted(self._index)

    def record(self, name: str) -> Record:
        if name in self._repeated:
            raise DamagedData(f"case {name}: it has a duplicate")
        record = unsealed(str(self._read(name, "record")), name)
        if record.id != name:
            raise DamagedData(f"case {name}: it is a duplicate of case {record.id}")
        return record

    def read_arrays(self, record: Record, arrays: Collection[str]) -> CaseArrays:
        curves = record.curves.items()
        return CaseArrays(
            {name: self._unpadded(record.id, layout.curve_variable(name), entry) for name, entry in curves},
            {name: self._unpadded(record.id, name, record.arrays[name]) for name in arrays},
        )

    def other_damage(self) -> Iterator[str]:
        """Damage to what only xarray's users read: attributes, columns, and variables that a case lacks."""
        try:
            with _as_damage("the description of the variables is cut or altered"):
                variables = self._file.describe()
        except DamagedData as error:
            yield str(error)
            return
        if not self._is_as_written(variables):
            yield (
                "the card or the description of the variables does not match its checksum: it is altered, or "
                "another program has written this file again. Cases that are not named here are intact"
            )
            return
        for name in self._ids:
            try:
                self._check_redundant(self.record(name), variables)
            except DamagedData as error:
                yield str(error)

    def remarks(self) -> Iterator[str]:
        with suppress(DamagedData), _as_damage(""):
            if self._cases_written != len(self._ids) and self._is_as_written(self._file.describe()):
                yield (
                    f"another program has written this file again, with {len(self._ids):,} of the "
                    f"{self._cases_written:,} cases that its card describes"
                )

    @property
    def _cases_written(self) -> int:
        """How many cases the export had, before anyone chose some of them with xarray."""
        stated = _CASES_ON_CARD.search(str(self.attributes.get("card")))
        return int(stated[1].replace(",", "")) if stated else len(self._ids)

    def _is_as_written(self, variables: Mapping[str, Any]) -> bool:
        whole = {
            name: [dimensions, [self._cases_written, *shape[1:]], *others]
            for name, (dimensions, shape, *others) in variables.items()
        }
        return layout.description_checksum(self.attributes, whole) == self.attributes.get(
            "description_sha256"
        )

    def _check_redundant(self, record: Record, variables: Mapping[str, Any]) -> None:
        expected = layout.column_values(record)
        checksummed = {*map(layout.curve_variable, record.curves), *record.arrays, "record"}
        for name, (dimensions, _, _, long_name) in variables.items():
            if name in checksummed:
                continue
            found = self._read(record.id, name)
            if not _equal(
                found, layout.cell_of(expected if len(dimensions) == 1 else {}, name, long_name, found.dtype)
            ):
                raise DamagedData(f"case {record.id}: {name} is missing or altered")

    def _read_ids(self) -> list[str]:
        with _as_damage(f"{self._path.name}: the list of cases is cut or altered"):
            ids = [str(name) for name in self._file.read("case", 0, None)]
            if not all(ids):
                raise ValueError("some are missing")
        return ids

    def _read(self, name: str, variable: str) -> NDArray[Any]:
        with _as_damage(f"case {name}: {variable} is missing, cut or altered"):
            return self._file.of_case(variable, self._index[name])

    def _unpadded(self, name: str, variable: str, entry: StoredVariable) -> NDArray[Any]:
        padded = self._read(name, variable).copy()
        inside = tuple(map(slice, entry["shape"]))
        values = padded[inside].copy()
        padded[inside] = layout.padding_of(padded.dtype)
        if not _equal(padded, layout.padding_of(padded.dtype)):
            raise DamagedData(f"case {name}: the padding of {variable} is altered")
        return values

    @property
    def _file(self) -> FlatFile:
        # A forked process must not share its parent's position in the file.
        if os.getpid() not in self._opened:
            is_zarr = self._archive is not None or self._path.is_dir()
            self._opened[os.getpid()] = (
                ZarrFile(self._archive or self._path) if is_zarr else NetcdfFile(self._path)
            )
        return self._opened[os.getpid()]


def _equal(values: NDArray[Any], expected: Any) -> bool:
    is_nan = isinstance(expected, float) and np.isnan(expected)
    return bool((np.isnan(values) if is_nan else values == expected).all())


@contextmanager
def _as_damage(what: str) -> Iterator[None]:
    try:
        yield
    except (PermissionError, ImportError, MemoryError, InputError):
        raise
    except Exception as error:  # zarr, its codecs, zipfile and HDF5 each have errors of their own
        raise DamagedData(f"{what} ({str(error).partition('\n')[0][:100]})") from None
