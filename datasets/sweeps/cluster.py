"""Where cases are solved: on this machine, on a running dask cluster, or in SLURM jobs."""

import logging
import os
import shlex
import shutil
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from dielast.datasets.errors import SweepStopped
from dielast.simulate.errors import InputError
from dielast.simulate.settings import Count, Positive, Settings

if TYPE_CHECKING:
    from distributed import Client

LOOPBACK = "127.0.0.1"

# These go into a job script unquoted, so they may hold nothing that a shell or sbatch would act on.
_Word = Annotated[str, Field(pattern=r"^\w[\w.,:@+-]*$")]
_Line = Annotated[str, Field(pattern=r"^[^\r\n]+$")]
_SLURM_KEYS = ("interface", "jobs", "cores", "memory", "walltime", "queue", "account", "python")
_KEYS_OF_KIND = {
    "local": {"workers", "dashboard"},
    "scheduler": {"address"},
    "slurm": {*_SLURM_KEYS, "prologue", "directives", "dashboard"},
}


class Cluster(Settings):
    """A dask cluster. The files under `conf/cluster/` explain the keys of each `kind`."""

    kind: Literal["local", "scheduler", "slurm"] = "local"
    wait: Positive = 120.0
    workers: Annotated[Count, Field(le=1024)] | None = None
    dashboard: Annotated[int, Field(strict=True, ge=1, le=65535)] | None = None
    address: Annotated[str, Field(pattern=r"^(\w+://)?[^\s/]+:\d+$")] | None = None
    interface: _Word | None = None
    jobs: Count = 1
    cores: Count = 8
    memory: Annotated[str, Field(pattern=r"^\d+(\.\d+)? ?[MGT](i?B)?$")] = "16GB"
    walltime: Annotated[str, Field(pattern=r"^(\d+-)?\d+(:\d\d){0,2}$")] = "04:00:00"
    queue: _Word | None = None
    account: _Word | None = None
    python: _Line | None = None
    prologue: tuple[_Line, ...] = ()
    directives: tuple[_Line, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, value in self:
            is_read = key in ("kind", "wait") or key in _KEYS_OF_KIND[self.kind]
            if not is_read and value != type(self).model_fields[key].default:
                raise ValueError(f"{key} does not apply to cluster={self.kind}")
        needed = {"scheduler": "address", "slurm": "interface"}.get(self.kind)
        if needed and getattr(self, needed) is None:
            raise ValueError(f"cluster={self.kind} needs cluster.{needed}")
        return self


@contextmanager
def connect(cluster: Cluster, tasks: int | None = None) -> Iterator["Client"]:
    """A client of `cluster`. What is started for it stops at the end, and is no larger than `tasks` need."""
    import dask
    from distributed import Client
    from distributed.utils import silence_logging_cmgr

    with ExitStack() as stack:
        stack.enter_context(_environment_kept())
        # Each fault is reported once, by whoever submitted the task.
        stack.enter_context(silence_logging_cmgr(logging.CRITICAL))
        # The profiler would wake a hundred times a second on cores that are solving.
        stack.enter_context(dask.config.set({"distributed.worker.profile.enabled": False}))
        if cluster.kind == "scheduler":
            try:
                client = Client(cluster.address, timeout=min(cluster.wait, 30), set_as_default=False)
            except (OSError, ValueError):
                raise InputError(f"cluster.address={cluster.address}: no dask scheduler answers") from None
        else:
            start = _start_local if cluster.kind == "local" else _start_slurm
            client = Client(start(cluster, tasks, stack), set_as_default=False)
        stack.enter_context(client)
        if cluster.kind == "local":
            # Ctrl-C reaches the whole process group, but it is for the driver to stop the workers.
            client.run(_ignore_interrupts)
        yield client


def job_script(cluster: Cluster) -> str:
    """The batch script that `cluster=slurm` submits, with a placeholder for the scheduler's address."""
    job = _jobqueue().slurm.SLURMJob("tcp://SCHEDULER:PORT", name="WORKER", **_job_options(cluster))
    return job.job_script()


def _start_local(cluster: Cluster, tasks: int | None, stack: ExitStack) -> Any:
    from dask.system import CPU_COUNT
    from distributed import LocalCluster

    workers = cluster.workers or CPU_COUNT
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Port .* is already in use")
        local = LocalCluster(
            n_workers=min(workers, tasks or workers),
            threads_per_worker=1,
            processes=True,
            host=LOOPBACK,
            dashboard_address=_http_address(cluster),
            scheduler_kwargs={"dashboard": cluster.dashboard is not None},
            memory_limit=0,  # dask would pause a worker that holds more than its equal share
            silence_logs=logging.CRITICAL,
        )
    stack.enter_context(local)
    if cluster.dashboard is not None:
        print(f"Dashboard: {local.dashboard_link}", file=sys.stderr)
    return local


def _start_slurm(cluster: Cluster, tasks: int | None, stack: ExitStack) -> Any:
    from distributed import Status
    from distributed.utils import get_ip_interface

    jobqueue = _jobqueue()
    if shutil.which("sbatch") is None:
        raise InputError("cluster=slurm needs sbatch, which is not on the PATH")
    try:
        get_ip_interface(cluster.interface)
    except ValueError as error:
        raise InputError(f"cluster.interface: {error}") from None
    options = {"dashboard_address": _http_address(cluster), "dashboard": cluster.dashboard is not None}
    refusals = []

    class Job(jobqueue.slurm.SLURMJob):  # type: ignore[name-defined]
        async def start(self) -> None:
            # dask only logs a job that sbatch refuses, and then cannot close its cluster.
            try:
                await super().start()
            except (RuntimeError, ValueError) as error:
                refusals.append(" ".join(str(error).rpartition("stderr:")[2].split()))
                self.status = Status.running

    slurm = jobqueue.SLURMCluster(job_cls=Job, scheduler_options=options, **_job_options(cluster))
    stack.enter_context(slurm)

    async def submit(jobs: int) -> None:
        slurm.scale(jobs=jobs)
        await slurm

    slurm.sync(submit, min(cluster.jobs, -(-tasks // cluster.cores)) if tasks else cluster.jobs)
    if refusals:
        raise SweepStopped(f"sbatch refused a job ({refusals[0]})")
    return slurm


def _jobqueue() -> Any:
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError("cluster=slurm needs dask-jobqueue: pip install 'dielast[slurm]'") from None
    return dask_jobqueue


def _job_options(cluster: Cluster) -> dict[str, Any]:
    return {
        "job_name": "dielast",
        "cores": cluster.cores,
        "processes": cluster.cores,
        "memory": cluster.memory,
        "walltime": cluster.walltime,
        "queue": cluster.queue,
        "account": cluster.account,
        "interface": cluster.interface,
        "python": shlex.quote(cluster.python or sys.executable),
        "job_script_prologue": list(cluster.prologue),
        "job_extra_directives": list(cluster.directives),
        "worker_extra_args": ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"],
    }


def _http_address(cluster: Cluster) -> str:
    # A scheduler serves HTTP even with no dashboard, by default on port 8787.
    return f"{LOOPBACK}:{cluster.dashboard or 0}"


@contextmanager
def _environment_kept() -> Iterator[None]:
    # dask sets OMP_NUM_THREADS=1 and the like in this process, which would slow the training that follows.
    before = dict(os.environ)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
