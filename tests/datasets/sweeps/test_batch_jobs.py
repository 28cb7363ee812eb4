"""`cluster=slurm` against shell scripts that answer as SLURM does. `make test-slurm` uses the real one."""

import os
import signal
import socket
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import yaml

from dielast.datasets import Cluster, SweepStopped, open_dataset, sweep
from dielast.datasets.clusters import batch_jobs
from dielast.datasets.clusters.connection import connect
from dielast.datasets.storage.store import Store
from dielast.simulate import Case

# A job's id is that of its shell. Its state is in a file, which the tests may write too.
COMMANDS = {
    "sbatch": """cp "$1" script.sh
setsid bash -c 'export SLURM_JOB_ID=$$; echo "RUNNING|None" > $$.state; bash script.sh > $$.log 2>&1
echo "FAILED|NonZeroExitCode" > $$.state' >/dev/null 2>&1 &
echo Submitted batch job $!""",
    "squeue": 'for file in *.state; do echo "${file%.state}|$(cat $file)"; done',
    "scontrol": 'echo "   StdErr=$PWD/$3.log"',
    "scancel": 'for job; do echo "CANCELLED|None" > $job.state; kill -TERM -$job; done',
}
ONE_CORE = "cluster=slurm", "cluster.interface=lo", "cluster.cores=1"
LONG_SWEEP = "generate", "specimen=point", "design.cases=400", *ONE_CORE


def install(name, script):
    Path(name).write_text(f"#!/bin/sh\n{script}\n")
    Path(name).chmod(0o755)


def states():
    return {int(file.stem): file.read_text().partition("|")[0] for file in Path().glob("*.state")}


@pytest.fixture(autouse=True)
def batch_system(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(batch_jobs, "_ASKING_INTERVAL", 0.1)
    for name, script in COMMANDS.items():
        install(name, script)
    yield
    for job in (job for job, state in states().items() if state == "RUNNING"):
        with suppress(ProcessLookupError):
            os.killpg(job, signal.SIGKILL)


def one_case(**keys):
    return sweep([Case()], "d.zarr", Cluster(kind="slurm", interface="lo", cores=1, **keys))


def test_no_more_jobs_start_than_there_is_work_for_and_all_are_cancelled():
    assert one_case(jobs=3).ok == 1
    assert list(states().values()) == ["CANCELLED"]


def test_only_its_own_jobs_reach_the_scheduler_and_the_key_stays_private(assert_closed_to_strangers):
    (shared := Path("my $(shared) folder")).mkdir()
    with connect(Cluster(kind="slurm", interface="lo", cores=1, shared_folder=str(shared))) as census:
        assert_closed_to_strangers(census.client)
        (key,) = shared.glob("*/key.pem")
        assert [path.stat().st_mode & 0o777 for path in (key, key.parent)] == [0o600, 0o700]
        (log,), (worker,) = Path().glob("*.log"), census.client.run(os.getpid).values()
        commands = [" ".join(each.cmdline()) for each in psutil.Process(worker).parents()]
        secret = key.read_text().splitlines()[5]
        assert not any(secret in text for text in (*commands, log.read_text(), Path("script.sh").read_text()))
    assert not os.listdir(shared)


def test_a_job_that_sbatch_refuses_stops_the_sweep():
    install("sbatch", "echo Invalid account >&2; exit 1")
    with pytest.raises(SweepStopped, match="Invalid account"):
        one_case()


def test_a_job_that_dies_is_reported_with_its_state_and_log():
    with pytest.raises(SweepStopped, match=r"ended as FAILED; its log \S+\d\.log ends with .*/no/python"):
        one_case(python="/no/python")
    assert len(states()) == 1


@pytest.mark.parametrize(
    ("reason", "message"),
    [
        ("PartitionTimeLimit", "cannot be scheduled"),
        ("Priority", r"no worker for 1 s \(cluster.wait\): 1 job"),
    ],
)
def test_a_job_that_waits_is_reported_with_its_reason(reason, message):
    install("sbatch", f"echo 'PENDING|{reason}' > 7.state; echo Submitted batch job 7")
    install("scancel", "echo 'CANCELLED|None' > $1.state")
    with pytest.raises(SweepStopped, match=rf"{message}.* PENDING \({reason}\)"):
        one_case(wait=1.0)
    assert states() == {7: "CANCELLED"}


def test_jobs_that_time_out_with_nothing_done_are_not_replaced_for_ever(monkeypatch):
    monkeypatch.setattr(batch_jobs, "_ASKING_INTERVAL", 0.0)
    install("sbatch", "echo 'TIMEOUT|TimeLimit' > 7.state; echo Submitted batch job 7")
    jobs = batch_jobs.BatchJobs("", workers=2)
    jobs.submit()
    for finished in range(1, 10):
        jobs.tend(["7-0"], finished)
    with pytest.raises(SweepStopped, match=r"raise cluster\.walltime"):
        for _ in range(3):
            jobs.tend(["7-0"], finished)


def test_a_job_that_reaches_its_wall_time_is_replaced(start_dielast):
    driver = start_dielast(*LONG_SWEEP)
    driver.until(Store(Path("dataset.zarr")).names)
    (first,) = states()
    os.killpg(first, signal.SIGKILL)
    Path(f"{first}.state").write_text("TIMEOUT|TimeLimit")
    status, printed = driver.finish()
    assert status == 0 and "400 ok" in printed and f"job {first} ended as TIMEOUT" in printed, printed
    assert sorted(states().values()) == ["CANCELLED", "TIMEOUT"]


@pytest.mark.parametrize(("inherited", "expected"), [(signal.SIG_DFL, 130), (signal.SIG_IGN, 0)])
def test_a_hangup_cancels_the_jobs_unless_under_nohup(start_dielast, inherited, expected):
    driver = start_dielast(*LONG_SWEEP, preexec_fn=lambda: signal.signal(signal.SIGHUP, inherited))
    driver.until(Store(Path("dataset.zarr")).names)
    for _ in range(2):
        os.killpg(driver.pid, signal.SIGHUP)
    status, printed = driver.finish()
    assert status == expected and "Traceback" not in printed, printed
    assert list(states().values()) == ["CANCELLED"]
    assert {record.status for record in open_dataset("dataset.zarr").records} == {"ok"}


def test_ctrl_c_cancels_the_jobs_and_is_no_success(start_dielast):
    driver = start_dielast(*LONG_SWEEP)
    driver.until(Store(Path("dataset.zarr")).names)
    os.killpg(driver.pid, signal.SIGINT)
    assert driver.finish()[0] == 130 and list(states().values()) == ["CANCELLED"]


def test_a_sites_settings_are_kept(start_dielast, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    site = {
        "interface": "lo",
        "cores": 1,
        "queue": "theirs",
        "scheduler-options": {"port": port},
        "worker-extra-args": ["--resources", "site=1"],
        "job-script-prologue": ["export SITE=1"],
        "job-extra-directives": ["--qos=site"],
    }
    Path("site.yaml").write_text(yaml.safe_dump({"jobqueue": {"slurm": site}}))
    keys = "cluster=slurm", "cluster.directives=[--mail-type=END]"
    driver = start_dielast("simulate", *keys, env=os.environ | {"DASK_CONFIG": str(tmp_path / "site.yaml")})
    driver.until(states)
    listening = {
        each.laddr for each in psutil.Process(driver.pid).net_connections() if each.status == "LISTEN"
    }
    assert ("127.0.0.1", port) in listening and {each.ip for each in listening} == {"127.0.0.1"}
    assert driver.finish()[0] == 0
    script = Path("script.sh").read_text()
    for part in (
        "-p theirs",
        "task=1\n",
        "--resources site=1",
        "export SITE=1",
        "--qos=site",
        "--mail-type=END",
    ):
        assert part in script


def test_the_login_node_may_name_the_network_otherwise(dielast):
    install("sbatch", 'cp "$1" script.sh; exit 1')
    command = "simulate", "cluster=slurm", "cluster.interface=ib7"
    status, printed = dielast(*command)
    assert status == 2 and "cluster.scheduler_interface" in printed
    assert "sbatch refused" in dielast(*command, "cluster.scheduler_interface=lo")[1]
    assert all(part in Path("script.sh").read_text() for part in ("tls://127.0.0.1:", "--interface ib7"))
