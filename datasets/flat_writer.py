"""Write a flat export as Zarr or netCDF, a block of cases at a time."""

import shutil
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dielast.datasets import flat_layout as layout
from dielast.datasets.contents import Contents
from dielast.datasets.payload import ARRAYS
from dielast.datasets.record import FORMAT
from dielast.datasets.selection import Selected

_CASES_PER_CHUNK = 128
_ROWS_PER_CHUNK = 1024
_VALUES_PER_BLOCK = 2**21  # of one variable, held in memory at once


@dataclass(frozen=True)
class _Variable:
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str
    units: str
    long_name: str


_Create = Callable[[str, _Variable], Any]


def export_flat(path: Path, selected: Selected, attributes: Mapping[str, str]) -> None:
    """Write `path` in the format of its suffix, with `attributes` on the whole dataset."""
    variables = _variables(selected.contents)
    described = {
        name: [variable.dimensions, variable.shape, variable.units, variable.long_name]
        for name, variable in variables.items()
    }
    marked = {"dielast": "export", "format_version": FORMAT, **attributes}
    marked["description_sha256"] = layout.description_checksum(marked, described)
    container = {".nc": _netcdf, ".zarr": _zarr, ".zip": _zipped_zarr}[path.suffix.lower()]
    with container(path, marked) as create:
        _fill({name: create(name, variable) for name, variable in variables.items()}, variables, selected)


def _variables(contents: Contents) -> dict[str, _Variable]:
    # xarray cannot open a dimension of length zero in every format, so there is always a row.
    cases, rows = contents.cases, max(1, contents.sizes["row"])
    block = max(1, min(cases, _CASES_PER_CHUNK, _VALUES_PER_BLOCK // rows))
    parameters = {parameter.key: parameter for parameter in contents.parameters()}
    columns = layout.COLUMNS | {
        name: (layout.TEXT if parameters[key].is_text else "<f8", parameters[key].units, key)
        for name, key in layout.parameter_variables(parameters).items()
    }
    variables = {
        layout.curve_variable(name): _Variable(
            ("case", "row"), (cases, rows), (block, min(rows, _ROWS_PER_CHUNK)), "<f8", units, name
        )
        for name, (units,) in contents.curves.items()
    }
    for name in contents.arrays:
        dimensions, dtype, units, long_name = ARRAYS[name]
        first, *others = (contents.sizes[dimension] for dimension in dimensions)
        chunks = (1, max(1, min(first, _VALUES_PER_BLOCK // int(np.prod(others)))), *others)
        variables[name] = _Variable(
            ("case", *dimensions), (cases, first, *others), chunks, dtype, units, long_name
        )
    return variables | {
        name: _Variable(("case",), (cases,), (block,), *kind) for name, kind in columns.items()
    }


def _fill(targets: Mapping[str, Any], variables: Mapping[str, _Variable], selected: Selected) -> None:
    block: list[tuple[dict[str, Any], Mapping[str, Any]]] = []
    for index, (record, payload) in enumerate(selected):
        for name, values in payload.arrays.items():
            targets[name][(index, *map(slice, values.shape))] = values
        block.append((layout.column_values(record), payload.curves))
        if len(block) == variables["case"].chunks[0] or index + 1 == len(selected.names):
            _write_block(targets, variables, slice(index + 1 - len(block), index + 1), block)
            block = []


def _write_block(
    targets: Mapping[str, Any],
    variables: Mapping[str, _Variable],
    cases: slice,
    block: list[tuple[dict[str, Any], Mapping[str, Any]]],
) -> None:
    width = max(1, *(columns["row_count"] for columns, _ in block))
    for name, variable in variables.items():
        if variable.dimensions == ("case",):
            key = name if name in layout.COLUMNS else variable.long_name
            cells = [layout.cell_of(columns.get(key), variable.dtype) for columns, _ in block]
            targets[name][cases] = np.array(cells, dtype=variable.dtype)
        elif variable.dimensions == ("case", "row"):
            padded = np.full((len(block), width), np.nan)
            for row, (_, curves) in zip(padded, block, strict=True):
                values = curves.get(variable.long_name, ())
                row[: len(values)] = values
            targets[name][cases, :width] = padded


@contextmanager
def _zarr(path: Path, attributes: Mapping[str, Any]) -> Iterator[_Create]:
    import zarr
    from zarr.codecs import BloscCodec, Crc32cCodec

    store = zarr.storage.LocalStore(path)
    group = zarr.create_group(store, attributes=dict(attributes), zarr_format=3)

    def create(name: str, variable: _Variable) -> Any:
        return group.create_array(
            name,
            shape=variable.shape,
            chunks=variable.chunks,
            dtype=str if variable.dtype == layout.TEXT else variable.dtype,
            fill_value=layout.padding_of(variable.dtype),
            compressors=[BloscCodec(cname="zstd", clevel=3, shuffle="shuffle"), Crc32cCodec()],
            chunk_key_encoding={"name": "default", "separator": "."},
            dimension_names=variable.dimensions,
            attributes={"units": variable.units, "long_name": variable.long_name},
        )

    yield create
    # xarray warns if there is no consolidated metadata, and zarr warns on writing it.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(store)


@contextmanager
def _zipped_zarr(path: Path, attributes: Mapping[str, Any]) -> Iterator[_Create]:
    # A zip file cannot replace an entry, so writing into it directly would leave duplicates.
    folder = path.with_name(f"{path.name}.unzipped")
    with _zarr(folder, attributes) as create:
        yield create
    with zipfile.ZipFile(path, "w") as archive:
        for file in sorted(file for file in folder.rglob("*") if file.is_file()):
            archive.write(file, file.relative_to(folder))
            file.unlink()
    shutil.rmtree(folder)


@contextmanager
def _netcdf(path: Path, attributes: Mapping[str, Any]) -> Iterator[_Create]:
    import h5netcdf
    import h5py

    def create(name: str, variable: _Variable) -> Any:
        for dimension, size in zip(variable.dimensions, variable.shape, strict=True):
            if dimension not in file.dimensions:
                file.dimensions[dimension] = size
        if variable.dtype == layout.TEXT:
            made = file.create_variable(name, variable.dimensions, h5py.string_dtype())
        else:
            made = file.create_variable(
                name,
                variable.dimensions,
                variable.dtype,
                fillvalue=layout.padding_of(variable.dtype),
                chunks=variable.chunks,
                compression="gzip",
                compression_opts=1,
                shuffle=True,
                fletcher32=True,
            )
        if variable.dtype == "<i4":
            del made.attrs["_FillValue"]  # xarray would turn node numbers into floats, to mask them
        made.attrs.update(units=variable.units, long_name=variable.long_name)
        return made

    with h5netcdf.File(path, "w") as file:
        file.attrs.update(attributes)
        yield create
