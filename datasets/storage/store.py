"""The dataset that sweeps fill: a Zarr v3 hierarchy with one group for each case, under `cases/`.

A case is written aside and renamed into place, and there is no index to update. So a case is there
whole or not at all, and any number of writers need no lock. A case that is being replaced waits beside
`cases/` until the new one is in place, and is read from there if its writer was killed.
"""

import errno
import json
import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from dielast.datasets.errors import DamagedData
from dielast.datasets.staging import check_writable, recover, staging, write_atomically
from dielast.datasets.storage.arrays import CaseArrays, check
from dielast.datasets.storage.case_files import read_numbers, read_record, write_case
from dielast.datasets.storage.record import FORMAT, Record, check_format, supersedes
from dielast.datasets.storage.zarr_files import METADATA, ReadFile, files_in, group_metadata
from dielast.simulate.errors import InputError
from dielast.simulate.paths import local_path

_MARKS = {
    version: group_metadata({"dielast": "store", "format_version": version})
    for version in range(1, FORMAT + 1)
}
_GROUPS = (METADATA, f"cases/{METADATA}")  # a store says twice what it is, so that either can be repaired
_REPLACED = ".dielast-replaced-"
_ID = re.compile("[0-9a-f]{16}")


def mark_in(read: ReadFile, path: Path, groups: Collection[str] = _GROUPS) -> Mapping[str, Any] | None:
    """The attributes that say what kind of dataset these files are, or None if they are not one of ours."""
    for name in groups:
        with suppress(OSError, ValueError, KeyError, TypeError):
            attributes = json.loads(read(name) or "")["attributes"]
            if "dielast" in attributes and "format_version" in attributes:
                break
    else:
        return None
    check_format(attributes, path)
    return attributes


def read_mark(path: Path) -> Mapping[str, Any] | None:
    """The same for a folder."""
    return mark_in(files_in(path), path)


def enclosing_dataset(path: Path) -> Path | None:
    """The store among whose cases `path` is, or the Zarr export that it is in."""
    inner = path.resolve()
    for folder in reversed(inner.parents[:4]):
        mark = mark_in(files_in(folder), folder, [METADATA])
        if mark and (mark["dielast"] != "store" or inner.relative_to(folder).parts[0] in ("cases", METADATA)):
            return folder if path.is_absolute() else Path(os.path.relpath(folder))
    return None


def broken_groups(read: ReadFile) -> list[str]:
    return [name for name in _GROUPS if read(name) not in _MARKS.values()]


def is_case(name: str, read: ReadFile) -> bool:
    """Whether a folder under `cases` is or was a case, and not one that a file server or a user has added."""
    return bool(_ID.fullmatch(name)) or read(METADATA) is not None


def stray_folder(name: str) -> str:
    return f"cases/{name} is a stray folder, which is ignored and may be removed"


class Store:
    """Reads and adds cases. Nothing is made on disk before the first case is added."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._root = str(path.absolute())
        self._cases = f"{self._root}/cases"
        self._version = 0  # of the format, once the store is prepared

    @property
    def attributes(self) -> Mapping[str, Any]:
        """What the dataset says of itself, such as its `format_version`."""
        return read_mark(self.path) or {}

    @classmethod
    def for_writing(cls, path: str | Path, key: str = "dataset") -> "Store":
        """The store at `path`, which must be a store already, an empty folder or nothing."""
        path = local_path(path, key)
        if whole := enclosing_dataset(path):
            raise InputError(f"{key}={path} is a part of {whole}: give {key}={whole}")
        check_writable(path, key)
        # Listed before the mark is read: another sweep may be making the store, and writes the mark first.
        is_taken = path.is_file() or (path.is_dir() and any(n[0] != "." for n in os.listdir(path)))
        mark = read_mark(path)
        if path.suffix.lower() in (".zip", ".nc", ".csv", ".xdmf") or (mark and mark["dielast"] != "store"):
            raise InputError(
                f"{key}={path}: cases cannot be added to an export; give a new folder such as data.zarr, and use "
                "`dielast export` afterwards" + ", or make a store of it with `dielast merge`" * is_taken
            )
        if is_taken and not mark:
            raise InputError(f"{key}={path} exists and is not a dielast dataset: choose another path")
        return cls(path)

    def names(self) -> list[str]:
        """The names of the cases' folders, sorted. Each is the id of its case."""
        names = {name for name in self._folders() if is_case(name, files_in(f"{self._cases}/{name}"))}
        return sorted(names.union(self._replaced()))

    def _folders(self) -> set[str]:
        if not os.path.isdir(self._cases):
            return set()
        with os.scandir(self._cases) as entries:
            return {entry.name for entry in entries if entry.is_dir() and entry.name[0] != "."}

    def __contains__(self, name: str) -> bool:
        return os.path.lexists(self._folder(name))

    def _folder(self, name: str) -> str:
        folder = f"{self._cases}/{name}"
        return (
            folder if os.path.lexists(folder) or not os.path.isdir(self._aside(name)) else self._aside(name)
        )

    def _aside(self, name: str) -> str:
        return f"{self._root}/{_REPLACED}{name}"

    def _replaced(self) -> list[str]:
        return [path.name.removeprefix(_REPLACED) for path in Path(self._root).glob(f"{_REPLACED}*/")]

    def record(self, name: str) -> Record:
        """The record in the folder `name`."""
        return read_record(files_in(self._folder(name)), name)

    def read_arrays(self, record: Record, arrays: Collection[str]) -> CaseArrays:
        """All curves and the named arrays, not yet checked against the record's checksums."""
        return read_numbers(files_in(self._folder(record.id)), record, arrays)

    def other_damage(self) -> Iterator[str]:
        """Damage to anything but the cases themselves."""
        return (f"{name} is missing or altered" for name in broken_groups(files_in(self._root)))

    def remarks(self) -> Iterator[str]:
        """What is odd, and does no harm."""
        return map(stray_folder, sorted(self._folders().difference(self.names())))

    def intact_record(self, name: str) -> Record | None:
        """The record of a case that is stored with every byte in order, else None."""
        try:
            record = self.record(name)
            check(record, self.read_arrays(record, record.arrays))
        except DamagedData:
            return None
        return record

    def prepare(self) -> None:
        """Make or repair the enclosing groups, and clear away what killed writers left."""
        version = self.attributes.get("format_version", FORMAT)
        for name in broken_groups(files_in(self._root)):
            write_atomically(self.path / name, _MARKS[version])
        for name in self._replaced():
            with staging(self.path) as stage, suppress(FileNotFoundError):
                if not _rename_unless_taken(self._aside(name), f"{self._cases}/{name}"):
                    os.rename(self._aside(name), stage / "old")
        recover(self.path)
        self._version = version

    def add(self, record: Record, numbers: CaseArrays) -> Record:
        """Store a case, and return the record that the store then holds.

        A stored case is replaced if it is damaged, or if the new one `supersedes` it.
        """
        if not self._version:
            self.prepare()
        if self._version < FORMAT:
            for name in _GROUPS:
                write_atomically(self.path / name, _MARKS[FORMAT])
            self._version = FORMAT
        target, aside = f"{self._cases}/{record.id}", self._aside(record.id)
        with staging(self.path) as stage:
            write_case(stage / "new", record, numbers)
            attempt = 0
            while not _rename_unless_taken(stage / "new", target):
                standing = self.intact_record(record.id)
                if standing is not None:
                    if standing.config != record.config:
                        raise InputError(f"case {record.id} is stored with another configuration")
                    if not supersedes(record, standing):
                        return standing
                attempt += 1
                with suppress(FileNotFoundError):  # another writer may be replacing it too
                    if not _rename_unless_taken(target, aside):
                        os.rename(aside, stage / f"old-{attempt}")
            with suppress(FileNotFoundError):
                os.rename(aside, stage / "old")
        return record


def _rename_unless_taken(source: str | Path, target: str) -> bool:
    try:
        os.rename(source, target)
    except OSError as error:
        if error.errno not in (errno.ENOTEMPTY, errno.EEXIST, errno.ENOTDIR, errno.EISDIR):
            raise
        return False
    return True
