"""`cluster=slurm` against a real SLURM of one node, whose daemons the tests start on loopback."""

import getpass
import ipaddress
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import psutil
import pytest

from dielast.datasets import open_dataset
from dielast.datasets.storage.store import Store

pytestmark = pytest.mark.slurm

CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
MailProg=/bin/true
KillWait=2
NodeName={host} NodeAddr={address} CPUs=2 RealMemory=4000
PartitionName=short Nodes=ALL Default=YES MaxTime=30
"""
CLUSTER = "cluster=slurm cluster.interface=lo cluster.cores=1 cluster.memory=1GB cluster.walltime=00:10:00"
SWEEP = "generate", "specimen=point", "design.cases=600", *CLUSTER.split()


def ask(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


def wait_for(condition):
    for _ in range(600):
        if condition():
            return
        time.sleep(0.1)
    pytest.fail("SLURM did not get there in a minute")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.fixture(scope="module", autouse=True)
def slurm():
    host = socket.gethostname()
    address = socket.gethostbyname(host)
    assert ipaddress.ip_address(address).is_loopback, (
        f"SLURM listens where {host} points, which is not loopback"
    )
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", f"{os.environ['PATH']}:/usr/sbin")
        assert shutil.which("slurmctld"), "install it: sudo apt-get install slurm-wlm munge"
        os.chmod(folder, 0o755)
        settings = {"user": getpass.getuser(), "ports": [free_port(), free_port()], "folder": folder}
        text = CONFIGURATION.format(host=host.partition(".")[0], address=address, **settings)
        Path(folder, "slurm.conf").write_text(text)
        patch.setenv("SLURM_CONF", f"{folder}/slurm.conf")
        subprocess.run(["mungekey", f"--keyfile={folder}/munge.key"], check=True)
        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed", "log")]
        daemons = [psutil.Popen(["munged", "--foreground", f"--socket={folder}/munge.socket", *files])]
        try:
            wait_for(Path(folder, "munge.socket").exists)
            daemons += [psutil.Popen([name, "-D"]) for name in ("slurmctld", "slurmd")]
            wait_for(lambda: ask("sinfo", "--noheader", "--format=%T") == "idle")
            listening = [
                each for daemon in daemons for each in daemon.net_connections() if each.status == "LISTEN"
            ]
            assert {each.laddr.ip for each in listening} == {address}
            yield
        finally:
            for daemon in reversed(daemons):
                daemon.terminate()
                daemon.wait(60)


@pytest.fixture(autouse=True)
def no_job_is_left(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    left = ask("squeue", "--noheader", "--states=pending,running", "--format=%i").split()
    ask("scancel", f"--user={os.getuid()}")
    wait_for(lambda: not ask("squeue", "--noheader"))
    assert not left


def test_two_jobs_solve_a_sweep(start_dielast):
    status, printed = start_dielast(*SWEEP, "cluster.jobs=2", "cluster.directives=[--comment=a]").finish()
    assert status == 0 and "600 ok" in printed, printed
    assert len(list(Path().glob("slurm-*.out"))) == 2


def test_a_job_that_reaches_its_wall_time_is_replaced(start_dielast):
    driver = start_dielast(*SWEEP)
    driver.until(Store(Path("dataset.zarr")).names)
    job = ask("squeue", "--noheader", "--format=%i")
    for process in psutil.process_iter(["cmdline", "environ"]):
        is_in_job = (process.info["environ"] or {}).get("SLURM_JOB_ID") == job
        if is_in_job and "solver_process" in " ".join(process.info["cmdline"]):
            process.suspend()  # so that the job still has a case when its time is up
    subprocess.run(["scontrol", "update", f"job={job}", "EndTime=now+2"], check=True)
    status, printed = driver.finish()
    assert status == 0 and f"job {job} ended as TIMEOUT" in printed and "600 ok" in printed, printed


@pytest.mark.parametrize(
    ("key", "causes"),
    [
        ("python=/no/python", ["ended as FAILED", "/slurm-", "No such file"]),
        ("walltime=02:00:00", ["cannot be scheduled", "PENDING (PartitionTimeLimit)"]),
        ("queue=none", ["sbatch refused", "nvalid partition"]),
    ],
)
def test_a_job_that_cannot_work_stops_the_sweep_with_the_cause(start_dielast, key, causes):
    status, printed = start_dielast(*SWEEP, f"cluster.{key}").finish()
    assert status == 1 and all(cause in printed.splitlines()[-1] for cause in causes), printed
    assert not os.path.exists("dataset.zarr")


def test_a_hangup_cancels_running_and_queued_jobs(start_dielast):
    driver = start_dielast(*SWEEP, "cluster.jobs=3")
    driver.until(Store(Path("dataset.zarr")).names)
    assert "PENDING" in ask("squeue", "--format=%T")
    os.killpg(driver.pid, signal.SIGHUP)
    assert driver.finish()[0] == 130
    assert {record.status for record in open_dataset("dataset.zarr").records} == {"ok"}
