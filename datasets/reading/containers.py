"""The variables of a Zarr or netCDF export, read a block of cases at a time.

The libraries' own way to an array costs more than a store takes for a whole case. So they describe the variables,
and the chunks that `export` writes are fetched directly.
"""

import math
import sys
import threading
import weakref
from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import Blosc, VLenUTF8
from numpy.typing import NDArray

from dielast.datasets.reading.archive import Archive
from dielast.datasets.storage.zarr_files import checked, files_in

HDF5_SIGNATURE = b"\x89HDF"
_KEPT_BYTES = 2**26  # of decoded blocks, in each process
_OUR_CODECS = ["BloscCodec", "Crc32cCodec"]


class FlatFile(ABC):
    """An open export. It keeps the blocks that were read last."""

    attributes: dict[str, Any]

    def __init__(self) -> None:
        self._blocks: OrderedDict[tuple[str, int], tuple[NDArray[Any], int]] = OrderedDict()
        self._sizes, self._kept, self._lock = dict[str, int](), 0, threading.Lock()

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Each variable's dimensions, shape, units and long name."""

    @abstractmethod
    def read(self, name: str, start: int, stop: int | None) -> NDArray[Any]:
        """A variable's values for one block of cases, or from 0 to None for all."""

    @abstractmethod
    def _cases_in_block(self, name: str) -> int: ...

    def of_case(self, name: str, index: int) -> NDArray[Any]:
        with self._lock:
            if name not in self._sizes:
                self._sizes[name] = self._cases_in_block(name)
            place = index % self._sizes[name]
            return self._block(name, index - place)[place, ...]

    def _block(self, name: str, start: int) -> NDArray[Any]:
        if (name, start) in self._blocks:
            self._blocks.move_to_end((name, start))
            return self._blocks[name, start][0]
        block = self.read(name, start, start + self._sizes[name])
        if len(block) > 1:
            size = sum(map(sys.getsizeof, block)) if block.dtype == object else block.nbytes
            self._blocks[name, start] = block, size
            self._kept += size
            while self._kept > _KEPT_BYTES:
                self._kept -= self._blocks.popitem(last=False)[1][1]
        return block


class NetcdfFile(FlatFile):
    def __init__(self, path: Path) -> None:
        import h5netcdf
        import h5py

        super().__init__()
        # Given a name, HDF5 locks the file, which many clusters cannot do. With `locking=False` it would clash with
        # anything else in this process that has the file open, such as xarray.
        stream = path.open("rb", buffering=0)
        weakref.finalize(self, stream.close)
        self._hdf5, self._datasets = h5py.File(stream, "r", rdcc_nbytes=0), dict[str, Any]()
        self._root = h5netcdf.File(stream, "r", decode_vlen_strings=True, phony_dims="sort")
        self.attributes = {name: _plain(value) for name, value in self._root.attrs.items()}

    def describe(self) -> dict[str, Any]:
        return {name: _describe(found, found.dimensions) for name, found in self._root.variables.items()}

    def read(self, name: str, start: int, stop: int | None) -> NDArray[Any]:
        dataset = self._dataset(name)
        return (dataset.asstr() if dataset.dtype == object else dataset)[start:stop]

    def _cases_in_block(self, name: str) -> int:
        chunks = self._dataset(name).chunks
        return chunks[0] if chunks else 4 if name == "record" else 128

    def _dataset(self, name: str) -> Any:
        if name not in self._datasets:
            self._datasets[name] = self._hdf5[name]
        return self._datasets[name]


class ZarrFile(FlatFile):
    def __init__(self, place: Path | Archive) -> None:
        import zarr

        super().__init__()
        self._read_file = place.read if isinstance(place, Archive) else files_in(place)
        store: Any = (
            zarr.storage.MemoryStore(_Buffers(place), read_only=True)  # type: ignore[arg-type]
            if isinstance(place, Archive)
            else zarr.storage.LocalStore(place, read_only=True)
        )
        self._root, self._arrays = zarr.open_group(store, mode="r", use_consolidated=False), dict[str, Any]()
        self.attributes = dict(self._root.attrs)

    def describe(self) -> dict[str, Any]:
        import zarr

        arrays: dict[str, Any] = dict(
            zarr.open_group(self._root.store, mode="r", use_consolidated=True).arrays()
        )
        for name, array in arrays.items():  # xarray reads the consolidated copy, and we read the other
            if repr(array.metadata) != repr(self._array(name)[0].metadata):
                raise ValueError(f"the two copies for {name} differ")
        return {name: _describe(array, array.metadata.dimension_names) for name, array in arrays.items()}

    def read(self, name: str, start: int, stop: int | None) -> NDArray[Any]:
        array, shape, chunks, dtype = self._array(name)
        if stop is None or dtype is None:
            values = np.asarray(array[start:stop])
            return values.astype(object) if values.dtype.kind in "TU" else values
        block = np.full((min(stop, shape[0]) - start, *shape[1:]), array.fill_value, dtype)
        counts = (range(math.ceil(size / chunk)) for size, chunk in zip(shape[1:], chunks[1:], strict=True))
        for place in product(*counts):
            key = array.metadata.encode_chunk_key((start // chunks[0], *place))
            if (data := self._read_file(f"{name}/{key}")) is not None:
                data = Blosc().decode(checked(data))
                chunk = VLenUTF8().decode(data) if dtype.kind == "O" else np.frombuffer(data, dtype)
                part = block[
                    :, *(slice(i * size, (i + 1) * size) for i, size in zip(place, chunks[1:], strict=True))
                ]
                part[...] = chunk.reshape(chunks)[*map(slice, part.shape)]
        return block

    def _cases_in_block(self, name: str) -> int:
        return self._array(name)[2][0]

    def _array(self, name: str) -> tuple[Any, tuple[int, ...], tuple[int, ...], np.dtype | None]:
        """The array, its shape and its chunks, and the type of its values if they are encoded as `export` does."""
        if name not in self._arrays:
            array: Any = self._root[name]
            first, *others = (type(codec).__name__ for codec in array.metadata.codecs)
            types = {"VLenUTF8Codec": np.dtype(object)}
            if (
                first == "BytesCodec"
                and array.metadata.codecs[0].to_dict()["configuration"]["endian"] == "little"
            ):
                types[first] = np.dtype(array.dtype).newbyteorder("<")
            self._arrays[name] = (
                array,
                array.shape,
                array.chunks,
                types.get(first) if others == _OUR_CODECS else None,
            )
        return self._arrays[name]


class _Buffers(Mapping[str, Any]):
    """An archive's files, as zarr's store in memory takes them."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive

    def __getitem__(self, key: str) -> Any:
        from zarr.core.buffer import default_buffer_prototype

        if (data := self._archive.read(key)) is None:
            raise KeyError(key)
        return default_buffer_prototype().buffer.from_bytes(data)

    def __iter__(self) -> Iterator[str]:
        return iter(self._archive.names)

    def __len__(self) -> int:
        return len(self._archive.names)


def _describe(variable: Any, dimensions: Any) -> list[Any]:
    shape = list(map(int, variable.shape))
    return [list(dimensions), shape, _plain(variable.attrs["units"]), _plain(variable.attrs["long_name"])]


def _plain(attribute: Any) -> Any:
    """h5netcdf gives one character as bytes, if the netCDF library has written it."""
    return attribute.decode() if isinstance(attribute, bytes) else attribute
