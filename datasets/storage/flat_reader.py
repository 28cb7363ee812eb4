"""Read the cases of a `.zarr`, `.zarr.zip` or `.nc` export."""

import os
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dielast.datasets.errors import DamagedData
from dielast.datasets.storage import flat_layout as layout
from dielast.datasets.storage.arrays import CaseArrays
from dielast.datasets.storage.record import Record, StoredVariable, check_format, unsealed
from dielast.simulate.errors import InputError

_ZIP, _HDF5 = b"PK\x03\x04", b"\x89HDF"


class FlatReader:
    """The methods of `Store` for an export. Each process opens the file for itself."""

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        self._opened: dict[int, _Opened] = {}
        refusal = f"dataset={path} is not a dielast dataset, nor a .zarr, .zarr.zip or .nc export of one"
        is_container = (path / "record").is_dir() if path.is_dir() else _signature(path) in (_ZIP, _HDF5)
        if not is_container and not (path / "zarr.json").exists():
            raise InputError(refusal)
        with _as_damage(f"{path} is cut or altered"):
            self.attributes = self._file.attributes
        if self.attributes.get("dielast") != "export" or "format_version" not in self.attributes:
            raise InputError(refusal)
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
                checksum = layout.description_checksum(self.attributes, variables)
                if checksum != self.attributes["description_sha256"]:
                    raise ValueError("it does not match its checksum")
        except DamagedData as error:
            yield str(error)
            return
        for name in self._ids:
            try:
                self._check_redundant(self.record(name), variables)
            except DamagedData as error:
                yield str(error)

    def _check_redundant(self, record: Record, variables: Mapping[str, Any]) -> None:
        expected = layout.column_values(record)
        checksummed = {*map(layout.curve_variable, record.curves), *record.arrays, "record"}
        for name, (dimensions, _, _, long_name) in variables.items():
            if name in checksummed:
                continue
            found = self._read(record.id, name)
            key = name if name in layout.COLUMNS else long_name
            if not _equal(
                found, layout.cell_of(expected.get(key) if len(dimensions) == 1 else None, found.dtype)
            ):
                raise DamagedData(f"case {record.id}: {name} is missing or altered")

    def _read_ids(self) -> list[str]:
        with _as_damage(f"{self._path.name}: the list of cases is cut or altered"):
            ids = [str(name) for name in self._file.variable("case")[:]]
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
    def _file(self) -> "_Opened":
        # A forked process must not share its parent's position in the file.
        if os.getpid() not in self._opened:
            self._opened[os.getpid()] = _Opened(self._path)
        return self._opened[os.getpid()]


class _Opened:
    """A Zarr group or an HDF5 file, with the block of cases that was last read from each variable."""

    def __init__(self, path: Path) -> None:
        self._is_netcdf = path.is_file() and _signature(path) == _HDF5
        self._variables: dict[str, Any] = {}
        self._blocks: dict[str, tuple[int, NDArray[Any]]] = {}
        self._root: Any
        if self._is_netcdf:
            import h5netcdf

            self._root = h5netcdf.File(path, "r", decode_vlen_strings=True, phony_dims="sort")
        else:
            import zarr

            kind = zarr.storage.LocalStore if path.is_dir() else zarr.storage.ZipStore
            self._root = zarr.open_group(kind(path, read_only=True), mode="r", use_consolidated=False)
        self.attributes = dict(self._root.attrs)

    def variable(self, name: str) -> Any:
        if name not in self._variables:
            self._variables[name] = self._root[name]
        return self._variables[name]

    def of_case(self, name: str, index: int) -> NDArray[Any]:
        start, block = self._blocks.get(name, (0, np.empty(0)))
        if not start <= index < start + len(block):
            variable = self.variable(name)
            size = variable.chunks[0] if variable.chunks else 128
            start = index - index % size
            block = np.asarray(variable[start : min(start + size, variable.shape[0])])
            self._blocks[name] = start, block
        return block[index - start, ...]

    def describe(self) -> dict[str, Any]:
        """Each variable's dimensions, shape, units and long name."""
        if self._is_netcdf:
            return {name: _describe(found, found.dimensions) for name, found in self._root.variables.items()}
        import zarr

        consolidated = zarr.open_group(self._root.store, mode="r", use_consolidated=True)
        arrays: dict[str, Any] = dict(consolidated.arrays())
        for name, array in arrays.items():  # xarray reads the consolidated copy, and we read the other
            if repr(array.metadata) != repr(self.variable(name).metadata):
                raise ValueError(f"the two copies for {name} differ")
        return {name: _describe(array, array.metadata.dimension_names) for name, array in arrays.items()}


def _describe(variable: Any, dimensions: Any) -> list[Any]:
    return [
        list(dimensions),
        list(map(int, variable.shape)),
        variable.attrs["units"],
        variable.attrs["long_name"],
    ]


def _equal(values: NDArray[Any], expected: Any) -> bool:
    is_nan = isinstance(expected, float) and np.isnan(expected)
    return bool((np.isnan(values) if is_nan else values == expected).all())


def _signature(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)


@contextmanager
def _as_damage(what: str) -> Iterator[None]:
    try:
        yield
    except (PermissionError, ImportError, MemoryError):
        raise
    except Exception as error:  # zarr, its codecs, zipfile and HDF5 each have errors of their own
        raise DamagedData(f"{what} ({str(error).partition('\n')[0][:100]})") from None
