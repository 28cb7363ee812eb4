"""The flat layout as Zarr, in a folder or in a zip file."""

import shutil
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dielast.datasets.exports.deferred_errors import DeferredErrors
from dielast.datasets.exports.flat_writer import Create, FlatVariable, flat_format
from dielast.datasets.storage import flat_layout as layout

_VALUES_PER_CHUNK = 2**11


@contextmanager
def _zarr(path: Path, attributes: Mapping[str, Any], deferred: DeferredErrors) -> Iterator[Create]:
    import zarr
    from zarr.codecs import BloscCodec, Crc32cCodec

    class DeferringStore(zarr.storage.LocalStore):
        async def set(self, key: str, value: Any) -> None:
            with deferred.noting_errors():
                await super().set(key, value)

        async def set_if_not_exists(self, key: str, value: Any) -> None:
            with deferred.noting_errors():
                await super().set_if_not_exists(key, value)

    store = DeferringStore(path)
    group = zarr.create_group(store, attributes=dict(attributes), zarr_format=3)

    def create(name: str, variable: FlatVariable) -> Any:
        return group.create_array(
            name,
            shape=variable.shape,
            chunks=variable.chunks,
            dtype=str if variable.dtype == layout.TEXT else variable.dtype,
            fill_value=layout.padding_of(variable.dtype),
            compressors=[BloscCodec(cname="zstd", clevel=3, shuffle="shuffle"), Crc32cCodec()],
            chunk_key_encoding={"name": "default", "separator": "."},
            dimension_names=variable.dimensions,
            attributes=variable.attributes(),
        )

    yield create
    # xarray warns if there is no consolidated metadata, and zarr warns on writing it.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(store)


@contextmanager
def _zipped_zarr(path: Path, attributes: Mapping[str, Any], deferred: DeferredErrors) -> Iterator[Create]:
    # A zip file cannot replace an entry, so writing into it directly would leave duplicates.
    folder = path.with_name(f"{path.name}.unzipped")
    with _zarr(folder, attributes, deferred) as create:
        yield create
    with zipfile.ZipFile(path, "w") as archive:
        for file in sorted(file for file in folder.rglob("*") if file.is_file()):
            deferred.raise_pending()
            archive.write(file, file.relative_to(folder))
            file.unlink()
    shutil.rmtree(folder)


FOLDER = flat_format(
    _zarr, "import xarray as xr\ndata = xr.open_zarr({name!r})", _VALUES_PER_CHUNK, is_folder=True
)
ZIPPED = flat_format(
    _zipped_zarr,
    'import xarray as xr, zarr\ndata = xr.open_zarr(zarr.storage.ZipStore({name!r}, mode="r"))',
    _VALUES_PER_CHUNK,
)
