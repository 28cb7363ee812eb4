"""The files of a Zarr v3 group or array, written and read strictly.

The zarr package reads a missing chunk as fill values, and its event loop costs milliseconds an array,
which is more than a point takes to solve. The tests read these files back with it.
"""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Blosc, VLenUTF8
from numpy.typing import NDArray
from pydantic_core import from_json

from dielast.datasets.errors import DamagedData

METADATA = "zarr.json"
_CHUNK_BYTES = 2**28  # Blosc takes no more than 2 GiB at once
_BLOSC = Blosc(cname="zstd", clevel=1, shuffle=Blosc.SHUFFLE)


type ReadFile = Callable[
    [str], bytes | None
]  # the content of a file in some folder, or None if it is not there


def files_in(folder: str | Path) -> ReadFile:
    def read(key: str) -> bytes | None:
        try:
            with open(f"{folder}/{key}", "rb", buffering=0) as file:
                return file.readall()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    return read


def checked(chunk: bytes) -> bytes:
    """A chunk without its CRC-32C, or `ValueError` if that does not hold."""
    if len(chunk) <= 4 or _crc(data := chunk[:-4]) != chunk[-4:]:
        raise ValueError("its checksum does not hold")
    return data


def group_metadata(attributes: Mapping[str, Any]) -> bytes:
    """The content of a group's `zarr.json`."""
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes}).encode()


@dataclass(frozen=True)
class ArrayFiles:
    """An array whose layout is known, in one chunk unless it is huge. `dtype` "O" is text."""

    name: str
    shape: tuple[int, ...]
    dtype: str
    dimensions: tuple[str, ...]
    attributes: Mapping[str, Any]

    def write(self, group: Path, values: NDArray[Any]) -> None:
        """Make the array's folder in `group`."""
        folder = group / self.name
        folder.mkdir()
        (folder / METADATA).write_text(json.dumps(self._metadata))
        rows = self._chunk_shape[0]
        for key, start in self._chunks():
            block = np.ascontiguousarray(values[start : start + rows])
            if len(block) < rows:
                block = np.concatenate([block, np.zeros((rows - len(block), *self.shape[1:]), self.dtype)])
            data = bytes(VLenUTF8().encode(block) if self.dtype == "O" else _BLOSC.encode(block))
            (folder / key).write_bytes(data + _crc(data))

    def read(self, group: ReadFile) -> NDArray[Any]:
        """The values, or `DamagedData` that names the file which is missing, cut or altered."""
        try:
            intact = from_json(self._read_file(group, METADATA)) == self._metadata
        except ValueError:
            intact = False
        if not intact:
            raise DamagedData(f"{self.name}/{METADATA} is cut or altered")
        values = np.empty(self.shape, self.dtype)
        chunk = self._chunk_shape
        for key, start in self._chunks():
            data = self._read_file(group, key)
            try:
                decoded = self._decode(checked(data)).reshape(chunk)
                values[start : start + chunk[0]] = decoded[: len(values) - start]
            except (ValueError, RuntimeError):
                raise DamagedData(f"the chunk {self.name}/{key} is cut or altered") from None
        return values

    def _decode(self, data: bytes) -> NDArray[Any]:
        return (
            VLenUTF8().decode(data) if self.dtype == "O" else np.frombuffer(_BLOSC.decode(data), self.dtype)
        )

    def _read_file(self, group: ReadFile, key: str) -> bytes:
        if (data := group(f"{self.name}/{key}")) is None:
            raise DamagedData(f"{self.name}/{key} is missing")
        return data

    @cached_property
    def _chunk_shape(self) -> list[int]:
        row_bytes = math.prod(self.shape[1:]) * np.dtype(self.dtype).itemsize
        return [max(1, min(self.shape[0], _CHUNK_BYTES // row_bytes)), *self.shape[1:]]

    def _chunks(self) -> list[tuple[str, int]]:
        starts = range(0, self.shape[0], self._chunk_shape[0])
        return [(f"c.{index}" + ".0" * (len(self.shape) - 1), start) for index, start in enumerate(starts)]

    @cached_property
    def _metadata(self) -> dict[str, Any]:
        dtype = np.dtype(self.dtype)
        blosc = {
            "cname": "zstd",
            "clevel": 1,
            "shuffle": "shuffle",
            "typesize": dtype.itemsize,
            "blocksize": 0,
        }
        numbers = [
            {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "blosc", "configuration": blosc},
        ]
        text = [{"name": "vlen-utf8", "configuration": {}}]
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(self.shape),
            "data_type": "string" if dtype.kind == "O" else dtype.name,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self._chunk_shape}},
            # A dot, because a slash would cost a folder for each dimension.
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": {"O": "", "f": "NaN", "i": -1}[dtype.kind],
            "codecs": [*(text if dtype.kind == "O" else numbers), {"name": "crc32c"}],
            "dimension_names": list(self.dimensions),
            "attributes": self.attributes,
        }


def _crc(data: bytes) -> bytes:
    return google_crc32c.value(data).to_bytes(4, "little")
