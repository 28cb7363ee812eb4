"""Writing atomically: work is done in a scratch folder beside its destination, and renamed into place.

One file needs one rename. Several change together in three steps, since NFS and Lustre cannot exchange two folders,
and a folder may hold other files too:

1. Each file becomes a symbolic link to its old content, by way of the link `shown` in the scratch folder.
2. One rename turns `shown` from the old contents to the new ones.
3. The files that are shown take the places of their links.

So any program sees all old or all new, whenever the writer is killed, and `recover` does the third step for it.
What cannot be linked, such as a folder or a file on FAT, is absent between the first step and the third.
"""

import errno
import hashlib
import json
import os
import re
import shutil
import socket
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from dielast.simulate.errors import InputError

_HOST = hashlib.sha256(socket.gethostname().encode()).hexdigest()[:8]
_NAME = re.compile(r"\.dielast-partial-([0-9a-f]{8})-(\d+)-[0-9a-f]{8}")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# In s. A process on another machine cannot be asked whether it lives, but its renames take only a moment.
_ABANDONED_AFTER, _SWITCHED_WITHIN = 7 * 86400, 600
# In a scratch folder: the contents, the link to those that count, its successor, and the list of their names.
_OLD, _NEW, _SHOWN, _NEXT, _NAMES = "before", "after", "shown", "next", "names.json"


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """An empty hidden folder in `folder`, removed at the end with whatever is left in it."""
    stage = folder / f".dielast-partial-{_HOST}-{os.getpid()}-{uuid.uuid4().hex[:8]}"
    try:
        stage.mkdir(parents=True)
        yield stage
    finally:
        _clear(stage)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, which replaces `path` when the block ends, so that a kill leaves the old or the new.

    The draft may be a file or a folder. What is written beside it moves along.
    """
    with _drafting(path.parent, path) as stage:
        yield stage / _NEW / path.name
        _switch(stage, os.listdir(stage / _NEW))


@contextmanager
def replacing_files(folder: Path, obsolete: Iterable[str] = ()) -> Iterator[Path]:
    """An empty folder, whose files at any depth replace those of `folder` when the block ends, all or none.

    The `obsolete` files go at the same moment, unless they have been written again. Other files stay.
    """
    with _drafting(folder, folder) as stage:
        draft = stage / _NEW
        yield draft
        written = {str(file.relative_to(draft)) for file in draft.rglob("*") if file.is_file()}
        _switch(stage, written.union(name for name in obsolete if os.path.lexists(folder / name)))


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write one file through `replacing`. Text is UTF-8."""
    with replacing(path) as draft:
        # A path that is not valid UTF-8 reaches Python, and so a report, with lone surrogates in it.
        draft.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)


def recover(folder: Path) -> None:
    """Put the files in order that killed processes were replacing in `folder`, and remove their scratch folders."""
    for stage in folder.glob(".dielast-partial-*"):
        import psutil  # slow to load, and there is seldom anything to remove

        if match := _NAME.fullmatch(stage.name):
            with suppress(OSError):  # another process has done it, or this one may only read
                is_dead = match[1] == _HOST and not psutil.pid_exists(int(match[2]))
                patience = _SWITCHED_WITHIN if (stage / _NAMES).exists() else _ABANDONED_AFTER
                if is_dead or time.time() - stage.stat().st_mtime > patience:
                    _clear(stage)


def check_writable(path: Path, key: str) -> None:
    """Raise `InputError` if `path` could not be made, without making anything."""
    parent = next(folder for folder in path.absolute().parents if os.path.lexists(folder))
    if not parent.is_dir():
        raise InputError(f"{key}={path}: {parent} is not a folder")
    if not os.path.exists(path) and not os.access(parent, os.W_OK):
        raise InputError(f"{key}={path}: no permission to write in {parent}")


@contextmanager
def _drafting(folder: Path, destination: Path) -> Iterator[Path]:
    """A scratch folder in `folder`. A failure leaves no new folder behind."""
    recover(folder)
    missing = list(takewhile(lambda each: not each.exists(), (folder / _NEW).absolute().parents))
    try:
        with staging(folder) as stage:
            (stage / _NEW).mkdir()
            yield stage
    except BaseException as error:
        with suppress(OSError):
            for each in missing:
                each.rmdir()
        if isinstance(error, OSError) and error.errno in _NO_ROOM:
            raise OSError(error.errno, error.strerror, str(destination)) from None  # and not the draft's name
        raise


def _switch(stage: Path, names: Iterable[str]) -> None:
    """The first two steps, for these paths below the folder that `stage` is in."""
    folder, draft, names = stage.parent, stage / _NEW, sorted(names)
    for name in names:
        if (folder / name).is_dir() and not (draft / name).is_dir():
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(folder / name))
    if any((folder / name).exists() for name in names):
        # Or a crash of the machine could leave empty files for the old ones. NFS may report a full disk only now.
        for file in filter(Path.is_file, draft.rglob("*")):
            with file.open("rb") as stream:
                os.fsync(stream.fileno())
    if len(names) == 1 and (draft / names[0]).is_file() and (folder / names[0]).parent.is_dir():
        (draft / names[0]).replace(folder / names[0])
        return
    try:
        (stage / _SHOWN).symlink_to(_OLD)
        (stage / _NEXT).symlink_to(_NEW)
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise
        (stage / _NEXT).touch()  # there are no links here, but its rename still decides
    (stage / "listing").write_text(json.dumps(names))
    (stage / "listing").replace(stage / _NAMES)
    for name in names:
        _set_aside(stage, name)
    (stage / _NEXT).replace(stage / _SHOWN)


def _set_aside(stage: Path, name: str) -> None:
    target, kept, link = stage.parent / name, stage / _OLD / name, stage / "link"
    for path in (target, kept):
        path.parent.mkdir(parents=True, exist_ok=True)
    link.unlink(missing_ok=True)
    try:
        link.symlink_to(_link_text(stage, name))
        with suppress(FileNotFoundError):
            kept.hardlink_to(target.resolve())
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise
        with suppress(FileNotFoundError):
            target.rename(kept)
    else:
        if not (stage / _NEW / name).is_dir():  # a folder cannot be renamed over a link
            link.replace(target)
        elif os.path.lexists(target):
            target.unlink()


def _link_text(stage: Path, name: str) -> str:
    return os.path.relpath(stage.resolve() / _SHOWN / name, (stage.parent / name).parent.resolve())


def _clear(stage: Path) -> None:
    """The third step, which leaves alone what others have written meanwhile. Only then is `stage` removed."""
    if (stage / _NAMES).exists():
        contents = stage / (_OLD if os.path.lexists(stage / _NEXT) else _NEW)
        for name in json.loads((stage / _NAMES).read_text()):
            target = stage.parent / name
            # In this order, since another process may be moving the same file into place.
            is_waiting = os.path.lexists(contents / name)
            is_ours = target.is_symlink() and os.readlink(target) == _link_text(stage, name)
            if is_waiting and (is_ours or not os.path.lexists(target)):
                (contents / name).replace(target)
            elif is_ours:
                target.unlink()
        (stage / _NAMES).unlink()
    shutil.rmtree(stage, ignore_errors=True)
