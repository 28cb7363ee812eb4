"""Folders of compiled code, which many processes and machines may share, and which may be damaged."""

import fcntl
import json
import os
import stat
import tempfile
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from dielast.simulate.errors import MachineError

_LOCK, _CHECKSUMS = "lock", "checksums.json"
_one_thread = threading.RLock()
_held: set[Path] = set()


def cache_folder(*names: str) -> Path:
    """A folder that can be written and locked: under XDG_CACHE_HOME, or else among the temporary files."""
    with suppress(OSError, RuntimeError):  # the latter if the user has no home
        return _usable(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "dielast", *names))
    try:
        return _usable(_temporary_root().joinpath(*names))
    except OSError as error:
        raise MachineError(
            f"there is no folder for compiled code ({error.strerror}): set XDG_CACHE_HOME to one"
        ) from None


@contextmanager
def guarded(folder: Path) -> Iterator[None]:
    """The sole use of a `cache_folder`, in which there is then nothing damaged or half written.

    The compilers load whatever they find, so that one altered byte could crash a solve or change its numbers.
    """
    with _one_thread:
        if folder in _held:
            yield
            return
        folder.mkdir(parents=True, exist_ok=True)
        with open(folder / _LOCK, "a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)  # it dies with its process
            intact = _remove_damage(folder)
            _held.add(folder)
            try:
                yield
            finally:
                _held.remove(folder)
            with suppress(OSError):  # what cannot be recorded is compiled again
                if (found := _checksums(folder)) != intact:
                    (folder / _CHECKSUMS).write_text(json.dumps(found))


def _usable(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryFile(dir=folder) as probe:
        fcntl.flock(probe, fcntl.LOCK_EX)  # some network file systems have no locks
    os.close(os.open(folder / _LOCK, os.O_CREAT | os.O_WRONLY, 0o666))
    return folder


@cache
def _temporary_root() -> Path:
    root = Path(tempfile.gettempdir(), f"dielast-{os.getuid()}")
    with suppress(FileExistsError):
        root.mkdir(0o700)
    found = root.lstat()
    # What is in it gets run, so nobody else may have written there.
    is_private = stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o022
    return root if is_private else Path(tempfile.mkdtemp(prefix="dielast-"))


def _checksums(folder: Path) -> dict[str, int]:
    files = (path for path in folder.rglob("*") if path.is_file() and path.name not in (_LOCK, _CHECKSUMS))
    return {str(path.relative_to(folder)): zlib.crc32(path.read_bytes()) for path in files}


def _remove_damage(folder: Path) -> dict[str, int]:
    """Remove the files that a killed compiler left, or all of them if one is altered. Returns the rest."""
    found = _checksums(folder)
    try:
        recorded = dict(json.loads((folder / _CHECKSUMS).read_bytes()))
    except (OSError, ValueError, TypeError):
        recorded = {}
    intact = recorded if all(found.get(name) == checksum for name, checksum in recorded.items()) else {}
    for name in found.keys() - intact.keys():
        (folder / name).unlink()
    return intact
