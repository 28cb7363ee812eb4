"""A dataset in a zip file, which `export` has written or someone has made of a folder."""

import os
import zipfile
import zlib
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from dielast.datasets.errors import DamagedData
from dielast.datasets.storage.arrays import CaseArrays
from dielast.datasets.storage.case_files import read_numbers, read_record
from dielast.datasets.storage.record import Record
from dielast.datasets.storage.store import broken_groups, is_case, mark_in, stray_folder
from dielast.datasets.storage.zarr_files import METADATA
from dielast.simulate.errors import InputError

SIGNATURE = b"PK\x03\x04"
_LANDMARKS = (f"cases/{METADATA}", f"record/{METADATA}")  # of a store, and of an export


class Archive:
    """The files of the one dataset in a zip file, by their paths within the dataset."""

    def __init__(self, path: Path) -> None:
        self._path, self._opened = path.absolute(), dict[int, zipfile.ZipFile]()
        try:
            # Some programs on Windows write backslashes.
            names = {name.replace("\\", "/").removeprefix("./"): name for name in self._file.namelist()}
        except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
            raise DamagedData(f"{path} is cut or altered ({error})") from None
        roots = {
            name.removesuffix(landmark)
            for name in names
            for landmark in _LANDMARKS
            if f"/{name}".endswith(f"/{landmark}") and not name.startswith("__MACOSX/")
        }
        if len(roots) != 1 and METADATA not in names:
            count = f"{len(roots)} datasets" if roots else "no .zarr folder"
            raise InputError(
                f"dataset={path} is a zip file with {count}: unpack it, and name one of its datasets"
            )
        root = "" if METADATA in names else roots.pop()
        self.names = {
            name.removeprefix(root): stored for name, stored in names.items() if name.startswith(root)
        }

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_opened": {}}

    def read(self, key: str) -> bytes | None:
        """The content of a file, or None if there is none."""
        if key not in self.names:
            return None
        try:
            return self._file.read(self.names[key])
        except (NotImplementedError, RuntimeError):
            raise InputError(
                f"dataset={self._path} has a password, or a compression that Python lacks: unpack it"
            ) from None
        except (zipfile.BadZipFile, zlib.error, EOFError, ValueError):
            raise DamagedData(f"{key} is cut or altered in the zip file") from None

    @property
    def _file(self) -> zipfile.ZipFile:
        # A forked process must not share its parent's position in the file.
        if os.getpid() not in self._opened:
            self._opened[os.getpid()] = zipfile.ZipFile(self._path)
        return self._opened[os.getpid()]


class ZippedStore:
    """The methods of `Store` that read, for a store in an archive."""

    def __init__(self, archive: Archive, path: Path) -> None:
        self._archive, self.attributes = archive, mark_in(archive.read, path) or {}
        paths = (name.split("/") for name in archive.names if name.startswith("cases/"))
        self._folders = {parts[1] for parts in paths if len(parts) > 2 and parts[1][:1] not in ("", ".")}
        self._names = {name for name in self._folders if is_case(name, partial(self._read, name))}

    def __contains__(self, name: str) -> bool:
        return name in self._names

    def names(self) -> list[str]:
        return sorted(self._names)

    def record(self, name: str) -> Record:
        return read_record(partial(self._read, name), name)

    def read_arrays(self, record: Record, arrays: Collection[str]) -> CaseArrays:
        return read_numbers(partial(self._read, record.id), record, arrays)

    def other_damage(self) -> Iterator[str]:
        return (f"{name} is missing or altered" for name in broken_groups(self._archive.read))

    def remarks(self) -> Iterator[str]:
        return map(stray_folder, sorted(self._folders - self._names))

    def _read(self, name: str, key: str) -> bytes | None:
        return self._archive.read(f"cases/{name}/{key}")
