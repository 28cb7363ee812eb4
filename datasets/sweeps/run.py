"""Solve cases and add them to a dataset, skipping those that it already holds."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, StrictBool

from dielast.datasets.clusters.settings import Cluster
from dielast.datasets.errors import DamagedData, SweepStopped
from dielast.datasets.progress import Progress
from dielast.datasets.storage.arrays import pack
from dielast.datasets.storage.record import Record
from dielast.datasets.storage.store import Store
from dielast.datasets.storage.versions import versions
from dielast.datasets.sweeps.attempt import attempt
from dielast.datasets.sweeps.design import Design
from dielast.datasets.sweeps.plan import Plan
from dielast.datasets.sweeps.summary import Summary
from dielast.simulate.cases.case import Case
from dielast.simulate.errors import MachineError
from dielast.simulate.parallel import from_first_rank, is_first_rank
from dielast.simulate.paths import local_path
from dielast.simulate.result import Result
from dielast.simulate.run import solve
from dielast.simulate.settings import Positive, Settings

_RESUME = "the cases that were finished are stored, and the same command resumes"


class Policy(Settings):
    """The keyword arguments of `sweep` that say when to solve and when to stop."""

    time_limit: Annotated[Positive, Field(le=2e6)] | None = None  # the longest that poll(2) can wait
    retry: StrictBool = False
    refresh: StrictBool = False
    fail_fast: StrictBool = False
    dry_run: StrictBool = False

    @classmethod
    def among(cls, config: Mapping[str, Any]) -> "Policy":
        """From those of its keys that a verb's configuration has."""
        return cls.parse({key: config[key] for key in cls.model_fields if key in config})


def sweep(
    cases: Iterable[Case] | Design,
    dataset: str | Path,
    cluster: Cluster | None = None,
    *,
    time_limit: float | None = None,
    retry: bool = False,
    refresh: bool = False,
    fail_fast: bool = False,
    dry_run: bool = False,
) -> Summary:
    """Solve `cases` on `cluster` (by default this machine's cores) and add them to `dataset`.

    Stored cases are skipped, unless they are damaged, or were cut short by a failure and `retry` is set, or come
    from an earlier revision of the solver and `refresh` is set. A case that diverges, crashes or takes more than
    `time_limit` (s) is stored as failed, and the others go on unless `fail_fast` is set. `dry_run` only
    validates and counts. Workers are spawned, so a script must make this call under
    `if __name__ == "__main__":`. Raises `SweepStopped` if the disk fills, the cluster is lost, or a
    machine lacks memory or a compiler.
    """
    policy = Policy.parse(
        dict(time_limit=time_limit, retry=retry, refresh=refresh, fail_fast=fail_fast, dry_run=dry_run)
    )
    listed = cases if isinstance(cases, Design) else list(cases)
    (summary,) = sweep_each({local_path(dataset, "dataset"): listed}, cluster or Cluster(), policy)
    return summary


def sweep_each(
    cases: Mapping[Path, Sequence[Case] | Design], cluster: Cluster, policy: Policy
) -> list[Summary]:
    """Sweep into several datasets at once, on one cluster."""
    plans = [
        Plan(each, Store.for_writing(path), policy.retry, policy.refresh) for path, each in cases.items()
    ]
    if not policy.dry_run:
        for plan in plans:
            _prepare_if_present(plan.store)
    goes_on = not policy.dry_run and _fan_out(plans, cluster, policy)
    for plan in plans:
        plan.check_stored()
    if goes_on:
        _fan_out(plans, cluster, policy)
    return [plan.summary() for plan in plans]


def solve_here(case: Case, dataset: str | Path, policy: Policy) -> Summary | None:
    """A sweep of one case in this process. Under MPI all ranks call it, and all but the first get None."""
    if not is_first_rank():
        if from_first_rank(False):
            solve(case)
        return None
    wanted = False
    try:
        store = Store.for_writing(dataset)
        plan = Plan([case], store, policy.retry, policy.refresh)
        plan.check_stored()
        if not policy.dry_run:
            _prepare_if_present(store)
            wanted = plan.remaining > 0
    finally:
        from_first_rank(wanted)  # even after an error, or the other ranks would wait for ever
    if wanted:
        with Progress("Solving", 1, counted=False) as progress:
            try:
                result = attempt(case, progress.update)
            except MachineError as error:
                raise SweepStopped(str(error)) from None
        plan.finish(*_add(store, case, result, versions(), None))
    return plan.summary()


def _fan_out(plans: Sequence[Plan], cluster: Cluster, policy: Policy) -> bool:
    """Solve and store the pending cases. False if `fail_fast` stopped it."""
    to_solve = sum(plan.to_solve for plan in plans)
    if not to_solve:
        return True
    from dielast.datasets.sweeps.pool import working  # dask is slow to load, and one solve does without it

    def failures() -> str:
        return f", {failed:,} failed" if failed else ""

    to_compile = {kind: case for plan in plans for kind, case in plan.to_compile.items()}
    pending = ((case, plan) for plan in plans for case in plan.pending())
    remaining, done = {plan: plan.remaining for plan in plans}, 0
    failed = sum(plan.tally.counts["failed"] for plan in plans)
    try:
        work = working("Solving", to_solve, cluster, policy.time_limit, to_compile.values(), failures)
        with work as (pool, progress):
            for case, plan, result, made_by in pool.solve(pending):
                record = plan.finish(*_add(plan.store, case, result, made_by, plan.design))
                # The difference includes the cases that another sweep has stored meanwhile.
                done, remaining[plan] = done + remaining[plan] - plan.remaining, plan.remaining
                progress.update(done)
                if record.status == "failed":
                    failed += 1
                    progress.say(plan.describe(record))
                    if policy.fail_fast:
                        return False
    except SweepStopped as error:
        raise SweepStopped(f"{error}; {_RESUME}") from None
    except KeyboardInterrupt:
        raise KeyboardInterrupt(_RESUME) from None
    return True


def _prepare_if_present(store: Store) -> None:
    if store.names():
        store.prepare()


def _add(
    store: Store, case: Case, result: Result, made_by: Mapping[str, str], design: Mapping[str, Any] | None
) -> tuple[Record, Record]:
    """The case's new record, and the one that the store has after it was offered the new one."""
    with suppress(DamagedData):  # a case that is solved again keeps the design that drew it
        design = design or (store.record(case.id).design if case.id in store else None)
    record, numbers = pack(case, result, made_by, design)
    try:
        return record, store.add(record, numbers)
    except OSError as error:
        raise SweepStopped(f"cannot write to {store.path}: {error.strerror}") from None
