"""Files are replaced all or none, by a process that is killed or finds the disk full at any of its steps."""

import errno
import itertools
import os
import resource
import shutil
import signal
import sys

import pytest

from dielast.datasets import open_dataset
from dielast.datasets.staging import recover, replacing, replacing_files

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork")

OLD = {"both": b"old", "sub/both": b"old", "gone": b"old", "mine": b"mine"}
NEW = {"both": b"new", "sub/both": b"new", "more/added": b"new", "mine": b"mine"}
TAKING_ROOM = ("open", "os.mkdir", "os.symlink", "os.link")
KILLED, REFUSED = 9, 1


def fill(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def replace_files(folder):
    with replacing_files(folder, ["gone", "never there"]) as draft:
        fill(draft, {name: content for name, content in NEW.items() if name != "mine"})


def in_child(work, hook=lambda event, arguments: None):
    """The status of a process that does `work`, and tells `hook` of each file operation before it."""
    if (pid := os.fork()) == 0:
        status = 2
        try:
            sys.addaudithook(hook)
            work()
            status = 0
        except OSError as error:
            status = REFUSED if error.errno in (errno.ENOSPC, errno.EFBIG) else 2
        finally:
            os._exit(status)
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def failing(step, fault, has_links=True):
    steps = itertools.count()

    def hook(event, arguments):
        if not has_links and event in ("os.symlink", "os.link"):
            raise OSError(errno.EPERM, "Operation not permitted")
        if event == "open" and not arguments[2] & os.O_CREAT:
            return
        if fault == KILLED and event in (*TAKING_ROOM, "os.rename", "os.remove") and next(steps) == step:
            os._exit(KILLED)
        if fault == REFUSED and event in TAKING_ROOM and next(steps) >= step:
            raise OSError(errno.ENOSPC, "No space left on device")

    return hook


def assert_tidy(folder):
    assert not [path for path in folder.rglob("*") if path.is_symlink() or path.name[0] == "."]


@pytest.mark.parametrize(("fault", "has_links"), [(KILLED, True), (KILLED, False), (REFUSED, True)])
def test_files_are_all_old_or_all_new(fault, has_links, tmp_path, contents):
    outcomes = []
    for step in itertools.count():
        fill(folder := tmp_path / str(step), OLD)
        status = in_child(lambda: replace_files(folder), failing(step, fault, has_links))
        seen = contents(folder)
        recover(folder)
        outcomes.append(contents(folder))
        assert_tidy(folder)
        assert seen == outcomes[-1] if has_links else seen.items() <= outcomes[-1].items()
        if status == 0:
            break
        assert status == fault and outcomes[-1] in ([OLD, NEW] if fault == KILLED else [OLD])
    assert step > 10 and outcomes[0] == OLD and outcomes[-1] == NEW


def test_a_folder_and_its_card_are_never_lost_or_mixed(tmp_path, contents):
    old, new = {"data/a": b"old", "data/b": b"old", "card": b"old"}, {"data/a": b"new", "card": b"new"}

    def export(folder):
        with replacing(folder / "data") as draft:
            fill(draft.parent, new)

    for step in itertools.count():
        fill(folder := tmp_path / str(step), old)
        status = in_child(lambda: export(folder), failing(step, KILLED))
        assert len(set(contents(folder).values())) == 1
        recover(folder)
        assert_tidy(folder)
        assert contents(folder) in ([old, new] if status else [new])
        if status == 0:
            break


def kill_before_renaming(name):
    def hook(event, arguments):
        if event == "os.rename" and os.path.basename(arguments[0]) == name:
            os._exit(KILLED)

    return hook


def test_an_export_that_was_set_aside_is_put_back_when_it_is_opened(exports, tmp_path):
    path = shutil.copytree(exports[".zarr"], tmp_path / "data.zarr")

    def export():
        with replacing(path) as draft:
            draft.mkdir()

    assert in_child(export, kill_before_renaming("next")) == KILLED and not path.exists()
    assert open_dataset(path).records == open_dataset(exports[".zarr"]).records


def test_recovery_keeps_what_the_user_has_saved_since(tmp_path, contents):
    fill(tmp_path, OLD)
    assert in_child(lambda: replace_files(tmp_path), kill_before_renaming("next")) == KILLED
    (tmp_path / "both").unlink()
    (tmp_path / "both").write_bytes(b"edited")
    recover(tmp_path)
    assert contents(tmp_path) == OLD | {"both": b"edited"}


def test_a_file_that_does_not_fit_changes_nothing(tmp_path, contents):
    def write(folder):
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2, 2))
        replace_files(folder)

    fill(tmp_path, OLD)
    assert in_child(lambda: write(tmp_path)) == in_child(lambda: write(tmp_path / "a/b")) == REFUSED
    assert contents(tmp_path) == OLD and not (tmp_path / "a").exists()
    assert_tidy(tmp_path)


def test_a_file_never_replaces_a_folder(tmp_path, contents):
    fill(tmp_path, mine := {"both/mine": b"mine"})
    with pytest.raises(IsADirectoryError):
        replace_files(tmp_path)
    assert contents(tmp_path) == mine
