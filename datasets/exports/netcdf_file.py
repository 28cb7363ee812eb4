"""The flat layout as netCDF-4."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dielast.datasets.exports.flat_writer import Create, Variable, flat_format
from dielast.datasets.storage import flat_layout as layout


@contextmanager
def _netcdf(path: Path, attributes: Mapping[str, Any]) -> Iterator[Create]:
    import h5netcdf
    import h5py

    def create(name: str, variable: Variable) -> Any:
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


FORMAT = flat_format(_netcdf, "import xarray as xr\ndata = xr.open_dataset({name!r})")
