"""The flat layout as netCDF-4."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dielast.datasets.exports.deferred_errors import DeferredErrors, DeferringFile
from dielast.datasets.exports.flat_writer import Create, FlatVariable, flat_format
from dielast.datasets.storage import flat_layout as layout


@contextmanager
def _netcdf(path: Path, attributes: Mapping[str, Any], deferred: DeferredErrors) -> Iterator[Create]:
    import h5netcdf
    import h5py

    def describe(target: Any, attributes: Mapping[str, Any]) -> None:
        for name, value in attributes.items():
            if isinstance(value, str):
                # Text of a fixed length is NC_CHAR, which is what C and Fortran programs ask for.
                # h5netcdf would read a length of one back as bytes.
                text = value.encode(errors="replace")
                value = np.array(text, h5py.string_dtype("utf-8", max(2, len(text))))
            target.attrs[name] = np.array(value, "<i4") if isinstance(value, list) else value

    def create(name: str, variable: FlatVariable) -> Any:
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
        describe(made, variable.attributes())
        return made

    with DeferringFile(path, deferred) as stream, h5netcdf.File(stream, "w") as file:
        describe(file, attributes)
        yield create


# Chunks are small, since gzip is slow and a chunk costs no file.
FORMAT = flat_format(_netcdf, "import xarray as xr\ndata = xr.open_dataset({name!r})", 2**9)
