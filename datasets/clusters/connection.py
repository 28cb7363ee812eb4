"""Start a cluster or connect to it, and stop what was started."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import Any

from dielast.datasets.clusters import slurm
from dielast.datasets.clusters.census import Census
from dielast.datasets.clusters.settings import LOOPBACK, Cluster
from dielast.simulate.errors import InputError

_DASK_SETTINGS = {
    # The profiler would wake a hundred times a second on cores that are solving.
    "distributed.worker.profile.enabled": False,
    # This long after a worker's death, dask would close its nanny for good if no successor is up just then.
    "distributed.deploy.lost-worker-timeout": "365d",
}


@contextmanager
def connect(cluster: Cluster, tasks: int | None = None) -> Iterator[Census]:
    """The workers of `cluster`. What is started for it stops at the end, and is no larger than `tasks` need."""
    import dask
    from distributed import Client
    from distributed.utils import silence_logging_cmgr

    if threading.current_thread() is threading.main_thread():
        # As Python starts out. After a script's `gmsh.initialize()`, a closed connection would end the process.
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)
    with ExitStack() as stack:
        stack.enter_context(_environment_kept())
        # Each fault is reported once, by whoever submitted the task.
        stack.enter_context(silence_logging_cmgr(logging.CRITICAL))
        log = logging.getLogger("distributed")
        stack.callback(setattr, log, "propagate", log.propagate)
        log.propagate = False  # to Hydra's handlers
        # An interrupt just as a call to dask begins makes it log a traceback of its own cancellation.
        callbacks = logging.getLogger("tornado.application")
        stack.callback(callbacks.setLevel, callbacks.level)
        callbacks.setLevel(logging.CRITICAL)
        stack.enter_context(dask.config.set(_DASK_SETTINGS))
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings(
            "ignore", "Port .* is already in use"
        )  # the link names the one that was taken
        tend = None
        if cluster.kind == "scheduler":
            try:
                client = Client(cluster.address, timeout=min(cluster.wait, 30), set_as_default=False)
            except (OSError, ValueError):
                raise InputError(f"cluster.address={cluster.address}: no dask scheduler answers") from None
        else:
            if cluster.kind == "local":
                stack.enter_context(_spawning())
                started = stack.enter_context(_local(cluster, tasks))
            else:
                started, tend = stack.enter_context(slurm.running(cluster, tasks))
            if cluster.dashboard is not None:
                print(f"Dashboard: {started.dashboard_link}", file=sys.stderr)
            client = Client(started, set_as_default=False)
        stack.enter_context(client)
        if cluster.kind == "local":
            # Ctrl-C reaches the whole process group, but it is for the driver to stop the workers.
            client.run(_ignore_interrupts)
        yield Census(client, cluster.wait, tend)


@contextmanager
def _local(cluster: Cluster, tasks: int | None) -> Iterator[Any]:
    from dask.system import CPU_COUNT
    from distributed import LocalCluster

    from dielast.datasets.clusters import access

    workers, has_dashboard = cluster.workers or CPU_COUNT, cluster.dashboard is not None
    with (
        access.http_gate(has_dashboard) as gate,
        LocalCluster(
            n_workers=min(workers, tasks or workers),
            threads_per_worker=1,
            processes=True,
            host=LOOPBACK,
            security=True,  # a new key, which reaches the workers through their pipes
            preload=access.worker_preloads(),
            # A scheduler serves HTTP even with no dashboard, by default on port 8787.
            dashboard_address=f"{LOOPBACK}:{cluster.dashboard or 0}",
            scheduler_kwargs={"dashboard": has_dashboard, "plugins": [gate]},
            memory_limit=0,  # dask would pause a worker that holds more than its equal share
            silence_logs=logging.CRITICAL,
        ) as started,
    ):
        yield started


@contextmanager
def _spawning() -> Iterator[None]:
    # multiprocessing's helper outlives Ctrl-C and SIGTERM by itself, but a hangup only if it inherits this.
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    resource_tracker.ensure_running()
    signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
    # Under joblib's launcher the method is "loky", which a worker would inherit and not find.
    method = multiprocessing.get_start_method(allow_none=True)
    multiprocessing.set_start_method("spawn", force=True)
    try:
        yield
    finally:
        multiprocessing.set_start_method(method, force=True)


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
