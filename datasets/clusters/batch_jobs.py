"""SLURM jobs: submit them, replace those whose time is up, and say what became of the others."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from dielast.datasets.errors import SweepStopped
from dielast.datasets.storage.tally import count_of

WORKER_NAME = "$SLURM_JOB_ID"  # dask adds -0, -1 and so on
_ASKING_INTERVAL = 5.0  # s, and only while some job lacks workers
_COMMAND_LIMIT = 120.0  # s
_FRUITLESS_ROUNDS = 3  # of replacements with no task finished, after which the wall time is too short
_ENDED_BY_SLURM = {"TIMEOUT", "PREEMPTED", "NODE_FAIL", "COMPLETED"}
_ENDED = {*_ENDED_BY_SLURM, "FAILED", "CANCELLED", "OUT_OF_MEMORY", "BOOT_FAIL", "DEADLINE", "UNKNOWN"}
# Reasons for waiting that no amount of waiting removes.
_NEVER_STARTS = re.compile(
    r"Partition(TimeLimit|NodeLimit|Config)|BadConstraints|Invalid(Account|QOS)|DependencyNeverSatisfied"
    r"|(QOS|Assoc)Max\w*Per(Job|Node)\w*|QOSMin\w*|QOSNotAllowed|AccountNotAllowed|launch failed.*"
)


class BatchJobs:
    """Jobs that each run `script`, which starts `workers` dask workers."""

    def __init__(self, script: str, workers: int) -> None:
        self._script, self._workers = script, workers
        self._live: list[str] = []
        self._have_worked: set[str] = set()
        self._asked_at, self._waiting = time.monotonic(), ""
        self._finished = self._fruitless = 0

    def submit(self) -> None:
        """Add a job."""
        with tempfile.NamedTemporaryFile("w", suffix=".sh") as file:
            file.write(self._script)
            file.flush()
            done = _run("sbatch", file.name)
        job = re.search(r"(?:^|job )(\d+)", done.stdout, re.MULTILINE)
        if done.returncode or not job:
            raise SweepStopped(f"sbatch refused a job ({' '.join((done.stderr or done.stdout).split())})")
        self._live.append(job[1])

    def tend(self, workers: Collection[str], finished: int) -> str:
        """Replace or report the jobs that have ended, and say why others wait. Raises if none is left."""
        counts = Counter(name.partition("-")[0] for name in workers)
        self._have_worked |= counts.keys()
        if finished > self._finished:
            self._finished, self._fruitless = finished, 0
        if all(counts[job] >= self._workers for job in self._live):
            return ""
        if time.monotonic() - self._asked_at >= _ASKING_INTERVAL:
            states, self._asked_at = self._states(), time.monotonic()
            for job, (state, reason) in states.items():
                if state in _ENDED or (state == "PENDING" and _NEVER_STARTS.fullmatch(reason)):
                    self._retire(job, state, reason)
            waiting = Counter(
                f"{state} ({reason})".removesuffix(" (None)")
                for job, (state, reason) in states.items()
                if job in self._live and not counts[job]
            )
            self._waiting = ", ".join(f"{count_of(count, 'job')} {why}" for why, count in waiting.items())
        return self._waiting

    def close(self) -> None:
        """Cancel the jobs."""
        if self._live:
            _run("scancel", *self._live)

    def _states(self) -> dict[str, tuple[str, str]]:
        """Each job's state and the reason for it. Empty if the controller does not answer."""
        done = _run("squeue", "--noheader", "--states=all", f"--user={os.getuid()}", "--format=%i|%T|%r")
        if done.returncode:
            return {}
        rows = (line.strip().split("|", 2) for line in done.stdout.splitlines())
        known = {row[0]: (row[1], row[2]) for row in rows if len(row) == 3}
        return {job: known.get(job, ("UNKNOWN", "None")) for job in self._live}

    def _retire(self, job: str, state: str, reason: str) -> None:
        if state == "PENDING":
            _run("scancel", job)
            fate = f"SLURM job {job} cannot be scheduled: it is PENDING ({reason})"
        else:
            fate = f"SLURM job {job} ended as {state}{_log_of(job)}"
        is_replaced = state in _ENDED_BY_SLURM and (job in self._have_worked or state == "NODE_FAIL")
        self._fruitless += is_replaced
        is_in_vain = self._fruitless > _FRUITLESS_ROUNDS * len(self._live)
        self._live.remove(job)
        if is_replaced and is_in_vain:
            raise SweepStopped(f"{fate}. The last jobs finished nothing, so raise cluster.walltime")
        if is_replaced:
            self.submit()
            fate = f"SLURM job {job} ended as {state}, and job {self._live[-1]} replaces it"
        elif not self._live:
            raise SweepStopped(fate)
        print(fate, file=sys.stderr, flush=True)


def _log_of(job: str) -> str:
    """A clause that names the job's log, with its last line."""
    found = re.search(r"^\s*StdErr=(.+)$", _run("scontrol", "show", "job", job).stdout, re.MULTILINE)
    log = Path(re.sub("%[jJ]", job, found[1]) if found else f"slurm-{job}.out")
    with suppress(OSError, IndexError), log.open("rb") as file:
        file.seek(max(0, log.stat().st_size - 4096))
        last = file.read().decode(errors="replace").strip().splitlines()[-1]
        return f"; its log {log} ends with {last[-200:]!r}"
    return f"; its log is {log}"


def _run(*command: str) -> subprocess.CompletedProcess[str]:
    try:
        # In a session of its own, so that a signal to ours cannot stop a cancellation.
        return subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_COMMAND_LIMIT,
            start_new_session=True,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 1, "", str(error))
