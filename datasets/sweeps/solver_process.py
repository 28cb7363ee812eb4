"""The process in which a dask worker solves its cases.

A thread cannot be stopped, and a fault in compiled code takes its whole process along. So each worker
thread keeps one child for the solver, which it can time, kill and replace, on any cluster. MPI, PETSc
and their signal handlers never enter the worker itself.
"""

import gc
import os
import pickle
import queue
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, Literal

from dielast.datasets.storage.versions import versions
from dielast.datasets.sweeps.attempt import attempt, describe_fault
from dielast.simulate.cases.case import Case
from dielast.simulate.errors import InputError
from dielast.simulate.result import Result
from dielast.simulate.run import warm_up

# Reasons that are never stored: the first stops the sweep, and the second earns the case another turn.
MACHINE_FAULT, LOST = "machine_fault", "lost"
type Task = Literal["compile", "solve", "solve_finer"]

_ONE_THREAD = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")
# A worker's own MPI launch must not be joined, and dask's eager trimming of the heap slows assembly.
_NOT_INHERITED = ("PMI_", "PMIX_", "OMPI_COMM_", "MALLOC_TRIM_THRESHOLD_")
_COMPILE_LIMIT = 3600.0  # s

_children: dict[int, "_Child"] = {}  # by worker thread
_ended_sweeps: set[str] = set()
_lock = threading.Lock()


def kernel_kind(case: Case) -> tuple[Any, ...]:
    """Equal for cases that share their compiled code."""
    return (
        case.specimen.kind,
        case.solver.kind,
        case.is_learned,
        case.is_dynamic,
        *case.specimen.form_signature(),
    )


def run_on_worker(sweep: str, pickled_case: bytes, time_limit: float | None, task: Task) -> bytes:
    """The pickled pair of the case's result and the versions that made it. Runs as a dask task."""
    thread = threading.get_ident()
    with _lock:
        if sweep in _ended_sweeps:
            return b""
        child = _children.get(thread)
        if child is None or child.sweep != sweep or child.process.poll() is not None:
            if child is not None:
                child.kill()
            child = _children[thread] = _Child(sweep)
    return child.ask(pickled_case, time_limit, task)


def end_sweep(sweep: str) -> None:
    """Stop this worker's solvers for a sweep, busy or not."""
    with _lock:
        _ended_sweeps.add(sweep)
        for thread in [thread for thread, child in _children.items() if child.sweep == sweep]:
            _children.pop(thread).kill()


class _Child:
    def __init__(self, sweep: str) -> None:
        self.sweep = sweep
        environment = {
            name: value for name, value in os.environ.items() if not name.startswith(_NOT_INHERITED)
        }
        environment |= {f"{library}_NUM_THREADS": "1" for library in _ONE_THREAD}
        ours, theirs = socket.socketpair()
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve({theirs.fileno()})"],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=environment,
                start_new_session=True,  # so that a compiler which it started is killed with it
            )
        self.connection = Connection(ours.detach())

    def ask(self, pickled_case: bytes, time_limit: float | None, task: Task) -> bytes:
        is_solving = False  # imports and compilation are not the case's time, nor its fault
        try:
            self.connection.send((pickled_case, task))
            for limit in (_COMPILE_LIMIT, time_limit):
                if not self.connection.poll(limit):
                    self.kill()
                    if not is_solving:
                        return _reply(Result("failed", MACHINE_FAULT, f"compiling took over {limit:g} s"))
                    return _reply(Result("failed", "time_limit", f"not finished within {limit:g} s"))
                if reply := self.connection.recv_bytes():
                    break
                is_solving = True
            return reply
        except (EOFError, OSError):
            # If the whole job is being killed, let this worker go too.
            time.sleep(0.5)
            self.kill()
            code = self.process.returncode
            reason = LOST if code == -signal.SIGKILL else "crashed" if is_solving else MACHINE_FAULT
            return _reply(Result("failed", reason, _describe_exit(code)))

    def kill(self) -> None:
        if self.process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()


def serve(descriptor: int) -> None:
    """Solve the cases that arrive on a socket, for as long as the worker at its other end lives."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # the end of a batch job is not this case's failure
    connection = Connection(descriptor)
    requests: queue.SimpleQueue[tuple[bytes, Task]] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                requests.put(connection.recv())
        finally:
            os.killpg(0, signal.SIGKILL)

    threading.Thread(target=listen, daemon=True).start()
    compiled = set()
    while True:
        pickled_case, task = requests.get()
        try:
            case = pickle.loads(pickled_case)
            if kernel_kind(case) not in compiled:
                warm_up(case)
                compiled.add(kernel_kind(case))
                gc.freeze()  # searching all that was loaded for cycles would take as long as a small case
            connection.send_bytes(b"")
            result = Result("ok") if task == "compile" else _result_of(case, task)
        except Exception as error:
            result = Result("failed", MACHINE_FAULT, describe_fault(error))
        connection.send_bytes(_reply(result))


def _result_of(case: Case, task: Task) -> Result:
    try:
        return attempt(case, finer=task == "solve_finer")
    except InputError as error:
        return Result("failed", "bad_input", str(error))


def _reply(result: Result) -> bytes:
    return pickle.dumps((result, versions()))


def _describe_exit(code: int) -> str:
    if code >= 0:
        return f"the solver's process exited with status {code}"
    hint = ", as when memory runs out" if code == -signal.SIGKILL else ""
    return f"the solver's process was ended by signal {-code} ({signal.strsignal(-code)}){hint}"
