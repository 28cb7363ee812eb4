"""A running scheduler, and the text of SLURM's job script. All listens on loopback."""

import json
import os
import shlex

import pytest

from dielast.datasets import Cluster, SweepStopped, open_dataset, sweep
from dielast.datasets.clusters.slurm import job_script
from dielast.datasets.storage.store import Store
from dielast.simulate import Case, InputError, solve
from dielast.simulate.cases.config import case_from_config

LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


@pytest.fixture
def start_scheduler(start, tmp_path_factory):
    def start_scheduler(**options):
        file = tmp_path_factory.mktemp("scheduler") / "scheduler.json"
        arguments = "-m", "distributed.cli.dask_scheduler", *LOOPBACK, "--port", "0", "--scheduler-file", file
        scheduler = start(*arguments, cwd=file.parent, **options)
        scheduler.until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        return scheduler, json.loads(file.read_text())["address"]

    return start_scheduler


@pytest.fixture
def start_worker(start, tmp_path_factory):
    def start_worker(address):
        arguments = "-m", "distributed.cli.dask_worker", address, *LOOPBACK, "--nthreads", "1", "--no-nanny"
        worker = start(*arguments, cwd=tmp_path_factory.mktemp("worker"))
        worker.until(lambda: "Registered to" in worker.log.read_text())
        return worker

    return start_worker


def test_a_worker_that_is_killed_midway_costs_no_case(
    start_scheduler, start_worker, start_dielast, tmp_path, assert_same_result
):
    # With no failures allowed, dask gives up on all that the dead worker held, and the sweep must not.
    _, address = start_scheduler(env=os.environ | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"})
    victim, survivor = start_worker(address), start_worker(address)
    table = tmp_path / "load.csv"
    table.write_text("time,stretch,voltage\n0,1,0\n10,2,3\n20,1.5,3\n")
    keys = "loading=table", "loading.file=load.csv", "material.mu1=range(10,70)", "dataset=d.zarr"
    cluster = "cluster=scheduler", f"cluster.address={address}"
    driver = start_dielast("simulate", "-m", *keys, *cluster, cwd=tmp_path)
    (solver,) = driver.until(victim.solvers)
    solver.suspend()  # so that it surely holds a case when it dies
    victim.kill()
    solver.resume()
    status, printed = driver.finish()
    assert status == 0 and "60 solved" in printed and "60 ok" in printed, printed
    assert survivor.poll() is None and not survivor.solvers() and not os.listdir(survivor.cwd())
    dataset = open_dataset(tmp_path / "d.zarr")
    for record in dataset.records:
        case = case_from_config({**record.config, "loading": {"kind": "table", "file": table}})
        assert_same_result(dataset.load(record.id), solve(case))


def test_a_cluster_that_is_empty_or_lost_stops_the_sweep(
    start_scheduler, start_worker, start_dielast, tmp_path
):
    scheduler, address = start_scheduler()
    path = tmp_path / "d.zarr"
    with pytest.raises(SweepStopped, match="no worker for 1 s"):
        sweep([Case()], path, Cluster(kind="scheduler", address=address, wait=1.0))
    start_worker(address)
    cluster = "cluster=scheduler", f"cluster.address={address}"
    driver = start_dielast("generate", "specimen=point", "design.cases=500", f"dataset={path}", *cluster)
    driver.until(Store(path).names)
    scheduler.kill()
    status, printed = driver.finish()
    assert status == 1 and "scheduler was lost" in printed and "Traceback" not in printed, printed
    assert all(record.status == "ok" for record in open_dataset(path).records)
    with pytest.raises(InputError, match="no dask scheduler answers"):
        sweep([Case()], path, Cluster(kind="scheduler", address=address, wait=0.5))


def test_the_job_script(dielast, tmp_path):
    keys = (
        "interface=ib0 cores=4 memory=8GiB walltime=1-02:00:00 queue=long account=0123 directives=['--qos=a']"
    )
    extra = "cluster.prologue=['module load gcc']", "cluster.python=/my env/$(x)/python"
    command = "generate", "cluster=slurm", *(f"cluster.{key}" for key in keys.split()), *extra
    status, printed = dielast(*command, "design.cases=3", "dry_run=true", f"dataset={tmp_path}/d.zarr")
    assert status == 0 and not os.listdir(tmp_path), printed
    lines = printed.splitlines()
    for option in ("-p long", "-A 0123", "--cpus-per-task=4", "--mem=8G", "-t 1-02:00:00", "--qos=a"):
        assert f"#SBATCH {option}" in lines
    (worker,) = (line for line in lines if "dask_worker" in line)
    assert lines.index("module load gcc") < lines.index(worker)
    assert shlex.split(worker)[0] == "/my env/$(x)/python"
    assert all(option in worker for option in ("--nthreads 1", "--nworkers 4", "--interface ib0"))


@pytest.mark.parametrize("key", ["queue", "account", "interface", "walltime", "memory"])
@pytest.mark.parametrize("text", ["1; date", "1\n", "1 $(date)"])
def test_text_cannot_become_a_command_in_the_job_script(key, text):
    with pytest.raises(InputError, match=f"cluster.{key}"):
        job_script(Cluster.parse({"kind": "slurm", "interface": "lo", key: text}, "cluster"))
