"""The scheduler and the job script of `cluster=slurm`, from its keys and the site's dask-jobqueue settings."""

import os
import shlex
import shutil
import signal
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from dielast.datasets.clusters.batch_jobs import WORKER_NAME, BatchJobs
from dielast.datasets.clusters.census import Tend
from dielast.datasets.clusters.settings import LOOPBACK, Cluster
from dielast.simulate.errors import InputError
from dielast.simulate.paths import local_path

_DEFAULTS = {"cores": 8, "memory": "16GB", "walltime": "04:00:00"}


def job_script(cluster: Cluster, address: str = "tls://SCHEDULER:PORT", keys: Path = Path("KEYS")) -> str:
    """The batch script that `cluster=slurm` submits, for a scheduler at `address` with its credentials in `keys`."""
    from dielast.datasets.clusters import access

    options = _job_options(cluster)
    flags = [
        *(("--preload", module) for module in access.worker_preloads()),
        ("--tls-ca-file", str(keys / access.CERTIFICATE)),
        ("--tls-cert", str(keys / access.CERTIFICATE)),
        ("--tls-key", str(keys / access.KEY)),
    ]
    options["worker_extra_args"] += map(shlex.join, flags)  # dask-jobqueue would not quote the paths
    return _jobqueue().slurm.SLURMJob(address, name=WORKER_NAME, protocol="tls://", **options).job_script()


@contextmanager
def running(cluster: Cluster, tasks: int | None) -> Iterator[tuple[Any, Tend]]:
    """A dask cluster whose workers are in batch jobs, and the function that keeps those going."""
    from dielast.datasets.clusters import access

    options, scheduler_options = _job_options(cluster), _scheduler_options(cluster)
    if shutil.which("sbatch") is None:
        raise InputError("cluster=slurm needs sbatch, which is not on the PATH")
    count = min(cluster.jobs, -(-tasks // options["cores"])) if tasks else cluster.jobs
    shared = cluster.shared_folder or os.path.expandvars(_of_site("shared_temp_directory") or ".")
    cure = "give cluster.shared_folder=FOLDER, which the compute nodes must see too"
    with (
        access.private_folder(local_path(shared, "cluster.shared_folder").absolute(), cure) as keys,
        access.http_gate(scheduler_options["dashboard"]) as gate,
    ):
        access.write_credentials(keys)
        secured = {"security": access.security_in(keys), "protocol": "tls://"}
        scheduler_options |= secured | {"plugins": [gate]}
        # dask-jobqueue never asks what became of a job, so it runs only the scheduler.
        with (
            _jobqueue().SLURMCluster(scheduler_options=scheduler_options, **secured, **options) as started,
            closing(
                BatchJobs(job_script(cluster, started.scheduler_address, keys), options["cores"])
            ) as jobs,
        ):
            for _ in range(count):
                jobs.submit()
            yield started, jobs.tend


def _jobqueue() -> Any:
    handler = signal.getsignal(signal.SIGINT)
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError("cluster=slurm needs dask-jobqueue: pip install dask-jobqueue") from None
    if signal.getsignal(signal.SIGINT) is not handler:  # importing it makes Ctrl-C exit with status 0
        signal.signal(signal.SIGINT, handler)
    return dask_jobqueue


def _of_site(key: str) -> Any:
    """What the user's or the site's dask configuration sets under `jobqueue.slurm`, or None."""
    import dask

    _jobqueue()
    key = f"jobqueue.slurm.{key}"
    value = dask.config.get(key, None)
    return (
        None
        if value == dask.config.get(key, None, config=dask.config.merge(*dask.config.defaults))
        else value
    )


def _job_options(cluster: Cluster) -> dict[str, Any]:
    interface = cluster.interface or _of_site("interface")
    if interface is None:
        raise InputError("cluster.interface is missing: name the cluster's private network, such as ib0")
    sizes = {key: getattr(cluster, key) or _of_site(key) or value for key, value in _DEFAULTS.items()}
    lists = {
        "job_script_prologue": cluster.prologue,
        "job_extra_directives": cluster.directives,
    }
    return {
        **sizes,
        **{key: [*(_of_site(key) or ()), *lines] for key, lines in lists.items()},
        "job_name": _of_site("name") or "dielast",
        "processes": sizes["cores"],
        "queue": cluster.queue,
        "account": cluster.account,
        "interface": interface,
        "python": shlex.quote(cluster.python)
        if cluster.python
        else _of_site("python") or shlex.quote(sys.executable),
        "worker_extra_args": [
            *("--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"),
            *(_of_site("worker_extra_args") or ()),
        ],
    }


def _scheduler_options(cluster: Cluster) -> dict[str, Any]:
    from distributed.utils import get_ip_interface

    options = dict(_of_site("scheduler_options") or {})
    if cluster.dashboard or "dashboard_address" not in options:
        # A scheduler serves HTTP even with no dashboard, by default on port 8787 of every interface.
        options["dashboard_address"] = f"{LOOPBACK}:{cluster.dashboard or 0}"
        options["dashboard"] = cluster.dashboard is not None
    options.setdefault("dashboard", True)  # at the site's address
    if cluster.scheduler_interface:
        options.pop("host", None)
        options["interface"] = cluster.scheduler_interface
    if "host" not in options:
        try:
            get_ip_interface(options.setdefault("interface", _job_options(cluster)["interface"]))
        except ValueError as error:
            raise InputError(
                f"cluster.interface: {error}. If this machine names it otherwise, give cluster.scheduler_interface"
            ) from None
    return options
