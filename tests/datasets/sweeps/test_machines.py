"""What is wrong with a machine is never stored as the result of a case."""

import errno
import fcntl
import os
import signal
import tempfile
from contextlib import suppress

import psutil
import pytest

from dielast.datasets import open_dataset
from dielast.datasets.storage.store import Store
from dielast.simulate import cache

# A kernel that compiles in a second, where the solver's take a minute.
KERNEL = """
from dielast.simulate.integration.step_size import fit_step
print(fit_step(1.0, 9.0), "loaded" if fit_step.stats.cache_hits else "compiled")
"""
ALONE_AND_SWEPT = pytest.mark.parametrize("sweep", [(), ("-m", "loading.voltage=0,1", "cluster.workers=1")])


@pytest.fixture
def use_kernel(start, tmp_path):
    def begin(code="", **environment):
        environment = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "TMPDIR": str(tmp_path), **environment}
        return start("-P", "-c", code + KERNEL, env=os.environ | environment)

    return begin


def flip_a_byte(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize(
    ("files", "damage"), [("*.nbi", lambda data: b""), ("*.nbc", flip_a_byte), ("*.json", lambda data: b"[1")]
)
def test_a_damaged_cache_is_compiled_again(use_kernel, tmp_path, files, damage):
    assert use_kernel().finish() == (0, "1.0 compiled\n")
    (file,) = (tmp_path / "cache").rglob(files)
    file.write_bytes(damage(file.read_bytes()))
    assert use_kernel().finish() == (0, "1.0 compiled\n")
    assert use_kernel().finish() == (0, "1.0 loaded\n")


def test_a_cache_that_cannot_be_written_moves_to_the_temporary_files(use_kernel, tmp_path):
    (tmp_path / "cache").write_text("a file, in which not even root can make a folder")
    for work in ("compiled", "loaded"):
        assert use_kernel().finish() == (0, f"1.0 {work}\n")
    (root,) = tmp_path.glob("dielast-*")
    root.chmod(0o777)  # anyone could have put code there
    assert use_kernel().finish() == (0, "1.0 compiled\n")


def test_a_cache_with_no_room_does_not_stop_a_solve(use_kernel):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    assert use_kernel(limit).finish() == (0, "1.0 compiled\n")
    assert use_kernel().finish() == (0, "1.0 compiled\n")


def test_a_file_system_without_locks_is_not_used(tmp_path, monkeypatch):
    def flock(file, operation, real=fcntl.flock):
        if "shared" in os.readlink(f"/proc/self/fd/{file.fileno()}"):
            raise OSError(errno.ENOLCK, "No locks available")
        real(file, operation)

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "shared"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(cache, "_temporary_root", cache._temporary_root.__wrapped__)
    assert cache.cache_folder("forms") == tmp_path / f"dielast-{os.getuid()}" / "forms"


def test_processors_that_share_a_cache_each_keep_their_own_code(use_kernel):
    processors = [{}, {}, {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}]
    first = [process.finish()[1] for process in [use_kernel(**each) for each in processors]]
    assert sorted(first[:2]) == ["1.0 compiled\n", "1.0 loaded\n"] and first[2] == "1.0 compiled\n"
    assert [use_kernel(**each).finish()[1] for each in processors[1:]] == ["1.0 loaded\n"] * 2


def assert_stopped(process, path, cause):
    status, printed = process.finish()
    assert status == 1 and cause in printed.splitlines()[-1] and "Traceback" not in printed, printed
    assert not Store(path).names()


@ALONE_AND_SWEPT
def test_a_missing_compiler_stops_the_sweep(start_dielast, tmp_path, solved, sweep):
    shared = tmp_path / "cache/dielast"
    shared.mkdir(parents=True)
    for kernels in cache.cache_folder().glob("kernels-*"):
        (shared / kernels.name).symlink_to(kernels)
    environment = os.environ | {"CC": "/nonexistent", "XDG_CACHE_HOME": str(shared.parent)}
    keys = "specimen=block", "solver=paper", f"dataset={tmp_path}/d.zarr"
    assert_stopped(
        start_dielast("simulate", *keys, *sweep, env=environment), tmp_path / "d.zarr", "CC=/nonexistent"
    )


@ALONE_AND_SWEPT
def test_a_lack_of_memory_stops_the_sweep(start_dielast, tmp_path, sweep):
    environment = os.environ | {"PETSC_OPTIONS": "-mat_mumps_icntl_23 1"}  # MUMPS may take one megabyte
    keys = "specimen=block", "specimen.cells=[4,4,4]", f"dataset={tmp_path}/d.zarr"
    assert_stopped(
        start_dielast("simulate", *keys, *sweep, env=environment), tmp_path / "d.zarr", "out of memory"
    )


def test_a_worker_without_dolfinx_stops_the_sweep(start_dielast, tmp_path):
    (tmp_path / "petsc4py.py").write_text("raise ImportError('none here')")
    keys = "specimen=block", "time_limit=100", f"dataset={tmp_path}/d.zarr"
    process = start_dielast("simulate", *keys, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert_stopped(process, tmp_path / "d.zarr", "need DOLFINx")


def test_a_solver_that_the_system_keeps_killing_stops_the_sweep(start_dielast, tmp_path):
    process = start_dielast("simulate", "time_limit=100", f"dataset={tmp_path}/d.zarr")
    while process.poll() is None:
        with suppress(psutil.Error):
            for solver in process.solvers():
                solver.kill()
    assert_stopped(process, tmp_path / "d.zarr", "as when memory runs out")


def test_a_local_worker_comes_back_however_often_it_is_killed(start_dielast, tmp_path):
    # With this setting of the user's, dask would give up on the worker at its first death.
    impatient = os.environ | {"DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "10ms"}
    keys = "specimen=point", "design.cases=300", "cluster.workers=1", "cluster.wait=60"
    process = start_dielast("generate", *keys, f"dataset={tmp_path}/d.zarr", env=impatient)
    killed = set()
    for _ in range(3):
        (solver,) = process.until(lambda: [each for each in process.solvers() if each not in killed])
        killed.add(solver)
        solver.parent().send_signal(signal.SIGKILL)
    status, printed = process.finish()
    assert status == 0 and "300 ok" in printed, printed
    assert {record.status for record in open_dataset(tmp_path / "d.zarr").records} == {"ok"}


def test_a_hangup_stops_a_local_sweep_in_one_line(start_dielast, tmp_path):
    path = tmp_path / "d.zarr"
    process = start_dielast(
        "generate", "specimen=point", "design.cases=500", "cluster.workers=1", f"dataset={path}"
    )
    process.until(Store(path).names)
    os.killpg(process.pid, signal.SIGHUP)
    status, printed = process.finish()
    assert status == 130 and "resumes" in printed and "Traceback" not in printed, printed
    assert {record.status for record in open_dataset(path).records} == {"ok"}
