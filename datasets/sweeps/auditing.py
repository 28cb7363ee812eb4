"""Measure a dataset's error from mesh and steps, by solving some of its cases again more finely.

The errors are stored in each case's own record. So exports and merges carry them, and they go with a result that is
replaced.
"""

import hashlib
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from dielast.datasets.clusters.settings import Cluster
from dielast.datasets.errors import SweepStopped
from dielast.datasets.reading.dataset import Dataset
from dielast.datasets.reading.source import Source, read_checked
from dielast.datasets.reading.union import Paths, Union, open_source, paths_of
from dielast.datasets.storage.arrays import finite, unpack
from dielast.datasets.storage.audits import MEASURE, audit_table, describe_endings, summarise_audits
from dielast.datasets.storage.record import Audit, Record, is_answer
from dielast.datasets.storage.responses import AT_REST
from dielast.datasets.storage.store import Store
from dielast.datasets.storage.tally import count_of
from dielast.datasets.sweeps.run import Policy
from dielast.datasets.sweeps.solver_process import kernel_kind
from dielast.datasets.volumes import volume_weights
from dielast.simulate.cases.case import Case
from dielast.simulate.channels import COMMON_LOADS
from dielast.simulate.differences import curve_differences, field_differences
from dielast.simulate.errors import InputError
from dielast.simulate.result import Fields, Result
from dielast.simulate.run import SOLVER_REVISION

_RESUME = "the same command resumes"


@dataclass(frozen=True)
class Audited:
    """What an audit did. `print` it for a report on all the audited cases of the dataset."""

    dataset: str
    sample: Sequence[Record]  # each with its audit
    earlier: Sequence[Record]  # the other cases that have one
    solved: int
    not_stored: int

    @property
    def exit_status(self) -> int:
        """1 if a finer solve of the sample failed, else 0."""
        return int(any(record.audit and record.audit["status"] == "failed" for record in self.sample))

    @property
    def counts(self) -> str:
        """The first line of the report."""
        work = f"{self.solved:,} solved finer, {len(self.sample) - self.solved:,} already audited"
        return f"{self.dataset}: a sample of {count_of(len(self.sample), 'case')}: {work}"

    def __str__(self) -> str:
        lines = [self.counts]
        if audits := summarise_audits([*self.sample, *self.earlier]):
            if audits["errors"]:
                table = audit_table(audits)
                width = max(len(row[0]) for row in table)
                lines += [
                    f"  {row[0]:<{width}}" + "  {:>5}  {:>7}  {:>7}  {}".format(*row[1:]) for row in table
                ]
                lines += [f"Audited: {', '.join(audits['cases'])}", MEASURE]
            lines += describe_endings(audits)
            lines += ["To solve those again, add retry=true"] * bool(audits["unchecked"])
        if self.not_stored:
            lines.append(
                f"Not stored for {count_of(self.not_stored, 'case')}, since only a store that can be written to "
                "takes an audit: `dielast merge` makes one"
            )
        return "\n".join(lines)


def audit(
    dataset: Paths, count: int, seed: int, mesh: str | Path | None, cluster: Cluster, policy: Policy
) -> Audited:
    """Audit `count` cases that have not failed, drawn by `seed`. A larger count keeps those of a smaller one."""
    source = open_source(dataset)
    stored = Dataset(paths_of(dataset), source)
    order = sorted(source.names(), key=lambda name: hashlib.sha256(f"{seed} {name}".encode()).digest())
    sample = _first_results(source, order, count)
    if not sample:
        raise InputError(f"{stored} has no case to audit: all of its {len(order):,} have failed")
    to_solve = [(stored.case(record.id, mesh), record) for record in sample if _is_due(record, policy)]
    return _audit(str(stored), source, sample, to_solve, cluster, policy)


def audit_first(store: Store, cases: Iterable[Case], count: int, cluster: Cluster, policy: Policy) -> Audited:
    """Audit the first `count` of these stored `cases` that have not failed, as those of a design."""
    drawn: dict[str, Case] = {}

    def names() -> Iterator[str]:
        for case in cases:
            if case.id not in drawn:
                drawn[case.id] = case
                yield case.id

    sample = _first_results(store, names(), count)
    to_solve = [(drawn[record.id], record) for record in sample if _is_due(record, policy)]
    return _audit(str(store.path), store, sample, to_solve, cluster, policy)


def compared(record: Record, stored: Result, finer: Result) -> Audit:
    """The audit of the `stored` result of a case."""
    errors: dict[str, float] = {}
    if is_answer(finer.status, finer.reason):
        given = {each.name for each in {*COMMON_LOADS, *record.channels.loads} - {*record.channels.responses}}
        errors = {
            name: share for name, share in curve_differences(stored, finer).items() if name not in given
        }
        errors |= _field_errors(stored, finer)
        if stored.critical_voltage is not None and finer.critical_voltage:
            errors["critical_voltage"] = abs(stored.critical_voltage / finer.critical_voltage - 1)
    return Audit(
        solver_revision=SOLVER_REVISION, status=finer.status, reason=finer.reason, errors=finite(errors)
    )


def _field_errors(stored: Result, finer: Result) -> dict[str, float]:
    """Over the volume, as a surrogate's are. A field that is at rest in every frame has only round-off to compare."""
    one, other = stored.fields, finer.fields
    if one is None or other is None or not _have_one_mesh(one, other):
        return {}
    return {
        name: share
        for name, share in field_differences(stored, finer, volume_weights(other)).items()
        if max(np.abs(getattr(each, name)).max() for each in (one, other)) > AT_REST
    }


def _have_one_mesh(one: Fields, other: Fields) -> bool:
    """An earlier revision of the solver, or of Gmsh, may have placed or numbered the nodes otherwise."""
    reach = 1e-9 * np.ptp(one.points)
    return one.points.shape == other.points.shape and np.allclose(
        one.points, other.points, rtol=0, atol=reach
    )


def _first_results(source: Source, names: Iterable[str], count: int) -> list[Record]:
    records = (source.record(name) for name in names if name in source)
    return list(islice((record for record in records if record.status != "failed"), count))


def _is_due(record: Record, policy: Policy) -> bool:
    if (done := record.audit) is None or done["solver_revision"] < SOLVER_REVISION:
        return True
    return policy.retry and not is_answer(done["status"], done["reason"])


def _audit(
    title: str,
    source: Source,
    sample: Sequence[Record],
    to_solve: Sequence[tuple[Case, Record]],
    cluster: Cluster,
    policy: Policy,
) -> Audited:
    audited, not_stored = {record.id: record for record in sample}, 0
    for _, record in to_solve:
        read_checked(source, record, record.arrays)  # damage is found now, and not after the solving
    if to_solve:
        from dielast.datasets.sweeps.pool import working  # dask is slow to load, and a resume does without it

        to_compile = {kernel_kind(case): case for case, _ in to_solve}.values()
        try:
            with working("Auditing", len(to_solve), cluster, policy.time_limit, to_compile) as (
                pool,
                progress,
            ):
                for _, record, finer, _ in pool.solve(to_solve, "solve_finer"):
                    if finer.status == "failed":
                        progress.say(f"case {record.id}, solved finer: {finer.reason}: {finer.message}")
                    numbers = read_checked(source, record, record.arrays)
                    audited[record.id] = replace(
                        record, audit=compared(record, unpack(record, numbers), finer)
                    )
                    holder = source.holder(record.id) if isinstance(source, Union) else source
                    if isinstance(holder, Store) and os.access(holder.path, os.W_OK):
                        holder.add(audited[record.id], numbers)
                    else:
                        not_stored += 1
                    progress.advance()
        except SweepStopped as error:
            raise SweepStopped(f"{error}; {_RESUME}") from None
        except KeyboardInterrupt:
            raise KeyboardInterrupt(_RESUME) from None
    others = (source.record(name) for name in source.names() if name not in audited)
    earlier = [record for record in others if record.audit]
    return Audited(title, list(audited.values()), earlier, len(to_solve), not_stored)
