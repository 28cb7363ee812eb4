"""Sweeps on a local cluster, with real workers and real faults."""

import os
import resource
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

from dielast.datasets import Cluster, Design, open_dataset, sweep
from dielast.datasets.staging import _HOST
from dielast.datasets.storage.store import Store
from dielast.simulate import VHB4910, Block, Case, Cycle, solve
from dielast.simulate.cache import cache_folder

ONE_WORKER = "cluster.workers=1"
DIVERGING = Case(material=VHB4910.replace(alpha1=400.0), loading=Cycle(peak=30.0))
ENDLESS = Case(specimen=Block(cells=(2, 2, 2)), loading=Cycle(cycles=10_000))


def stored(path):
    return set(Store(path).names())


def family_of(process):
    return [process, *process.children(recursive=True)]


def assert_all_gone(processes):
    def is_running(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    for _ in range(600):
        if not any(map(is_running, processes)):
            return
        psutil.wait_procs(processes, timeout=0.1)
    pytest.fail(f"left running: {list(filter(is_running, processes))}")


def test_a_multirun_solves_the_grid_and_then_skips_it(dielast, tmp_path, monkeypatch, assert_same_result):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    command = "simulate", "-m", "loading.rate=0.01,0.05,5e-2", "loading.voltage=0,4", "dataset=a, ü.zarr"
    status, printed = dielast(*command, "dry_run=true")
    assert status == 0 and "4 to solve" in printed and "2 repeats" in printed and not os.listdir()
    status, printed = dielast(*command, ONE_WORKER)
    assert status == 0 and "4 solved" in printed and os.listdir() == ["a, ü.zarr"]
    assert "OMP_NUM_THREADS" not in os.environ
    dataset = open_dataset("a, ü.zarr")
    for case in (Case(loading=Cycle(rate=rate, voltage=kv)) for rate in (0.01, 0.05) for kv in (0.0, 4.0)):
        assert_same_result(dataset.load(case.id), solve(case))
    assert "0 solved, 4 already stored" in dielast(*command)[1]
    Path("a, ü.zarr", "cases", case.id, "zarr.json").unlink()
    assert "1 damaged case to solve again" in dielast(*command, "dry_run=true", "retry=true")[1]


def test_a_sweep_resumes_after_kill_and_ctrl_c_and_beside_another(
    start_dielast, dielast, tmp_path, assert_same_result
):
    path = tmp_path / "d.zarr"
    design = Design(cases=100, base=Case())
    command = "generate", "design=study", "specimen=point", "design.cases=100", f"dataset={path}", ONE_WORKER

    killed = start_dielast(*command)
    killed.until(lambda: len(stored(path)) >= 3)
    family = family_of(killed)
    killed.kill()
    killed.wait()
    assert_all_gone(family)
    (path / f".dielast-partial-{_HOST}-{killed.pid}-00000000/new").mkdir(parents=True)
    first = open_dataset(path).records
    assert dielast("verify", f"dataset={path}")[0] == 0

    interrupted = start_dielast(*command)
    interrupted.until(lambda: len(stored(path)) >= len(first) + 3)
    family = family_of(interrupted)
    os.killpg(interrupted.pid, signal.SIGINT)
    status, printed = interrupted.finish()
    assert status == 130 and "resumes" in printed and "Traceback" not in printed, printed
    assert_all_gone(family)
    assert len(stored(path)) < 100

    (path / "cases" / first[0].id / "curves" / "c.0.0").unlink()
    for process in [start_dielast(*command), start_dielast(*command)]:
        status, printed = process.finish()
        assert status == 0 and "100 ok" in printed, printed
    dataset = open_dataset(path)
    assert set(first[1:]) <= set(dataset.records)  # a record holds timings, so none of these was solved again
    assert len(dataset.records) == 100 and sorted(os.listdir(path)) == ["cases", "zarr.json"]
    assert Design.from_settings(dataset.records[0].design, cases=100).settings() == design.settings()
    for case in design.sample():
        assert_same_result(dataset.load(case.id), solve(case))


def test_a_write_that_fails_loses_nothing(start_dielast, dielast, tmp_path):
    path = tmp_path / "d.zarr"
    solve(Case())  # the compiler's cache is larger than the limit
    command = "simulate", "-m", "solver.samples=11,50000", f"dataset={path}", ONE_WORKER
    limited = start_dielast(*command)
    limited.rlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))
    status, printed = limited.finish()
    assert status == 1 and "cannot write" in printed and "Traceback" not in printed, printed
    assert dielast("verify", f"dataset={path}")[1] == f"{path}: 1 case, no damage\n"
    assert sorted(os.listdir(path)) == ["cases", "zarr.json"]
    assert dielast("simulate", "solver.samples=50000", f"dataset={path}")[0] == 0
    assert "0 solved, 2 already stored" in dielast(*command)[1]


def test_cases_that_diverge_or_hang_fail_alone(tmp_path, capsys):
    path, good = tmp_path / "d.zarr", [Case(), Case(loading=Cycle(voltage=1.0))]
    summary = sweep([DIVERGING, good[0], ENDLESS, good[1]], path, Cluster(workers=1), time_limit=2.0)
    assert (summary.ok, summary.failed, summary.exit_status) == (2, 2, 1)
    reasons = {record.id: record.reason for record in open_dataset(path).records}
    assert (reasons[DIVERGING.id], reasons[ENDLESS.id]) == ("no_convergence", "time_limit")
    for report in (capsys.readouterr().err, str(summary)):
        assert f"failed {ENDLESS.id}" in report and "material.alpha1=400" in report
    again = sweep([DIVERGING, *good], path)
    assert (again.solved, again.skipped, again.exit_status) == (0, 3, 1)


def test_fail_fast_stops_at_the_first_failure(tmp_path):
    cases = [DIVERGING, *(Case(loading=Cycle(cycles=count)) for count in range(1, 20))]
    summary = sweep(cases, tmp_path / "d.zarr", Cluster(workers=1), fail_fast=True)
    assert (summary.failed, summary.ok, summary.remaining, summary.exit_status) == (1, 0, 19, 1)


def test_a_crash_fails_alone_and_is_retried_on_request(start_dielast, dielast, tmp_path):
    path = tmp_path / "d.zarr"
    keys = "specimen=block", "solver.frames=0", f"dataset={path}"
    threads = {"OPENBLAS_NUM_THREADS": "4", "OMP_NUM_THREADS": "4"}
    process = start_dielast(
        "simulate", "-m", "loading.cycles=1,40,2", *keys, ONE_WORKER, env=os.environ | threads
    )
    process.until(lambda: stored(path))
    (solver,) = process.solvers()
    spent = solver.cpu_times().user
    process.until(lambda: solver.cpu_times().user > spent + 0.03)
    solver.suspend()
    assert all(solver.environ()[name] == "1" for name in threads)
    listening = [c for member in family_of(process) for c in member.net_connections() if c.status == "LISTEN"]
    assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}
    solver.send_signal(signal.SIGSEGV)
    solver.resume()
    status, printed = process.finish()
    assert status == 1 and "2 ok, 0 unstable, 1 failed" in printed, printed
    assert "(loading.cycles=40): crashed" in printed and "Segmentation fault" in printed
    assert "PETSC ERROR" not in printed
    assert dielast("simulate", "loading.cycles=40", *keys)[0] == 1
    assert dielast("simulate", "loading.cycles=40", *keys, "retry=true")[0] == 0
    assert [record.status for record in open_dataset(path).records] == ["ok"] * 3


def test_forms_compile_once_after_a_killed_compilation(start_dielast, tmp_path):
    # The numba kernels take long and are not at issue, so only the forms start cold.
    solve(Case(specimen=Block()))
    forms = tmp_path / "cache" / "dielast" / "ufl-forms"
    shutil.copytree(cache_folder(), forms.parent, ignore=shutil.ignore_patterns("ufl-forms"))
    actuation = "specimen=block specimen.control=force specimen.force=1 loading=relaxation loading.peak=1"
    keys = *actuation.split(), "solver=paper", "solver.steps=3", f"dataset={tmp_path}/d.zarr"
    cold = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    killed = start_dielast("simulate", *keys, env=cold)
    source = killed.until(lambda: next(forms.glob("*.c"), None))
    os.killpg(killed.pid, signal.SIGKILL)
    killed.wait()
    assert not source.with_suffix(".c.cached").exists()

    process = start_dielast("simulate", "-m", "loading.voltage=0,1", *keys, "cluster.workers=2", env=cold)
    counts = []
    process.until(lambda: counts.append(len(process.solvers())) or source.with_suffix(".c.cached").exists())
    assert max(counts[:-1]) == 1  # the last count may be from after the compilation
    status, printed = process.finish()
    assert status == 0 and "2 ok" in printed, printed


def test_an_unstable_case_is_a_result(dielast, tmp_path):
    keys = (
        "specimen.mode=equibiaxial specimen.control=force loading=relaxation loading.peak=1 loading.rise=100"
    )
    command = "simulate", *keys.split(), "loading.voltage=60", f"dataset={tmp_path}/d.zarr", "retry=true"
    for work in ("1 solved", "1 already stored"):
        status, printed = dielast(*command)
        assert status == 0 and work in printed and "1 unstable" in printed and "critical voltage" in printed


def test_one_case_under_mpiexec_is_written_and_reported_once(tmp_path):
    tools = Path(sys.executable).parent
    launcher = shutil.which("mpiexec", path=f"{tools}{os.pathsep}{os.environ['PATH']}")
    command = [launcher, "-n", "2", tools / "dielast", "simulate", "specimen=block", "specimen.cells=[2,2,1]"]
    for work in ("1 solved", "1 already stored"):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0 and done.stdout.count(work) == 1, done.stderr
    case = Case(specimen=Block(cells=(2, 2, 1)))
    found, expected = open_dataset(tmp_path / "dataset.zarr").load(case.id), solve(case)
    np.testing.assert_allclose(found.force, expected.force, atol=1e-3 * expected.force.max())
    refused = subprocess.run([*command, f"dataset={__file__}"], capture_output=True, text=True, timeout=600)
    assert refused.returncode == 2 and refused.stderr.count("not a dielast dataset") == 1
