"""Writing atomically: work is done in a scratch folder beside its destination, and renamed into place."""

import errno
import hashlib
import os
import re
import shutil
import socket
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from dielast.simulate.errors import InputError

_HOST = hashlib.sha256(socket.gethostname().encode()).hexdigest()[:8]
_NAME = re.compile(r"\.dielast-partial-([0-9a-f]{8})-(\d+)-[0-9a-f]{8}")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_ABANDONED_AFTER = 7 * 86400  # s; a process on another machine cannot be asked whether it lives


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """An empty hidden folder in `folder`, removed at the end with whatever is left in it."""
    stage = folder / f".dielast-partial-{_HOST}-{os.getpid()}-{uuid.uuid4().hex[:8]}"
    try:
        stage.mkdir(parents=True)
        yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, which replaces `path` when the block ends, so that a kill leaves the old or the new.

    The draft may be a file or a folder. Files written beside it move along, and arrive before it does.
    """
    remove_abandoned(path.parent)
    missing = list(takewhile(lambda folder: not folder.exists(), path.absolute().parents))
    try:
        with staging(path.parent) as stage:
            draft = stage / "new" / path.name
            draft.parent.mkdir()
            yield draft
            for number, finished in enumerate(sorted(draft.parent.iterdir(), key=lambda each: each == draft)):
                target = path.with_name(finished.name)
                if finished.is_dir() and target.is_dir():
                    target.rename(stage / f"old-{number}")
                finished.replace(target)
    except BaseException as error:
        with suppress(OSError):
            for folder in missing:
                folder.rmdir()
        if isinstance(error, OSError) and error.errno in _NO_ROOM:
            raise OSError(error.errno, error.strerror, str(path)) from None  # and not the draft's name
        raise


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write one file through `replacing`. Text is UTF-8."""
    with replacing(path) as draft:
        # A path that is not valid UTF-8 reaches Python, and so a report, with lone surrogates in it.
        draft.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)


def remove_abandoned(folder: Path) -> None:
    """Remove the scratch folders that killed processes left in `folder`."""
    for stage in folder.glob(".dielast-partial-*"):
        import psutil  # slow to load, and there is seldom anything to remove

        if match := _NAME.fullmatch(stage.name):
            with suppress(FileNotFoundError):
                is_dead = match[1] == _HOST and not psutil.pid_exists(int(match[2]))
                if is_dead or time.time() - stage.stat().st_mtime > _ABANDONED_AFTER:
                    shutil.rmtree(stage, ignore_errors=True)


def check_writable(path: Path, key: str) -> None:
    """Raise `InputError` if `path` could not be made, without making anything."""
    parent = next(folder for folder in path.absolute().parents if os.path.lexists(folder))
    if not parent.is_dir():
        raise InputError(f"{key}={path}: {parent} is not a folder")
    if not os.path.exists(path) and not os.access(parent, os.W_OK):
        raise InputError(f"{key}={path}: no permission to write in {parent}")
