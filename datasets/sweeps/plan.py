"""Go through a sweep's cases before any is solved, to validate them and see which are left to do."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress, repeat
from typing import Any

from dielast.datasets.errors import DamagedData
from dielast.datasets.progress import Progress
from dielast.datasets.storage.parameters import parameters_of, shown
from dielast.datasets.storage.record import Record, is_answer, is_outdated, is_partial
from dielast.datasets.storage.store import Store
from dielast.datasets.storage.tally import Tally, count_of, describe_ending, describe_outdated
from dielast.datasets.sweeps.design import Design
from dielast.datasets.sweeps.solver_process import kernel_kind
from dielast.datasets.sweeps.summary import Summary
from dielast.simulate.cases.case import Case
from dielast.simulate.result import UNPOWERED

_KEYS_IN_LABEL = 5


class Plan:
    """The state of one sweep. It keeps a byte and an id for each case, and draws a design's cases anew."""

    def __init__(self, cases: Sequence[Case] | Design, store: Store, retry: bool, refresh: bool) -> None:
        self._cases, self.store, self._retry, self._refresh = cases, store, retry, refresh
        self.design = cases.settings() if isinstance(cases, Design) else None
        self._is_pending = bytearray()
        self._first: dict[str, Any] = {}
        self._varied: dict[str, None] = {}
        self._unchecked: dict[int, str] = {}  # ids of stored cases, by position in the sweep
        self._flawed: Counter[str] = Counter()
        self._wants_unpowered = self._has_unpowered = False
        self._solved = self._skipped = self._not_refreshed = 0
        self.tally = Tally()
        self.to_compile: dict[Any, Case] = {}
        seen: set[str] = set()
        with Progress("Planning", cases.cases if isinstance(cases, Design) else len(cases)) as progress:
            for position, case in enumerate(self._those(repeat(True))):
                name = case.id
                self._is_pending.append(name not in seen and self._needs_solving(case, name))
                if name not in seen and not self._is_pending[position]:
                    self._unchecked[position] = name
                seen.add(name)
                progress.advance()
        self._repeats = len(self._is_pending) - len(seen)
        self.to_solve = sum(self._is_pending)

    def check_stored(self) -> None:
        """Read every byte of the cases that were already stored, and leave pending the damaged and the partial.

        This comes after the missing cases are solved, so that a large sweep resumes at once.
        """
        self._is_pending = bytearray(len(self._is_pending))
        with Progress("Checking stored cases", len(self._unchecked)) as progress:
            for position, name in self._unchecked.items():
                stored = self.store.intact_record(name)
                if stored and not is_partial(stored):
                    self._skip(stored)
                else:
                    self._is_pending[position] = True
                    self._flawed["partly exported case" if stored else "damaged case"] += 1
                progress.advance()
        self.to_solve = sum(self._is_pending)
        self.to_compile = (
            {kernel_kind(case): case for case in self._those(self._is_pending)} if self.to_solve else {}
        )

    def pending(self) -> Iterator[Case]:
        """The cases to solve, less those that another sweep has stored in the meantime."""
        for case in self._those(self._is_pending):
            stored = self.store.intact_record(case.id)
            is_whole = (
                stored is not None and is_answer(stored.status, stored.reason) and not is_partial(stored)
            )
            if stored is None or not is_whole or (self._refresh and is_outdated(stored)):
                yield case
            else:
                self._skip(stored)

    def finish(self, solved: Record, stored: Record) -> Record:
        """Count a case that was `solved`, after which the store has `stored`. Returns the one to report."""
        self._solved += 1
        self._not_refreshed += is_outdated(stored)
        record = solved if is_outdated(stored) else stored
        self.tally.add(record)
        return record

    @property
    def remaining(self) -> int:
        """The number of cases that are still to solve."""
        return len(self._is_pending) - self._repeats - self._skipped - self._solved

    def describe(self, record: Record) -> str:
        """One line on how a case ended, with the values that set it apart in this sweep."""
        values = parameters_of(record.config)
        keys = sorted((key for key in self._varied if key in values), key=lambda key: key[0] != "l")
        label = " ".join(f"{key}={shown(values[key])}" for key in keys[:_KEYS_IN_LABEL])
        return describe_ending(record, label + " …" * (len(keys) > _KEYS_IN_LABEL))

    def summary(self) -> Summary:
        """The counts so far."""
        notes, counts = self.tally.describe_findings(), self.tally.counts
        for status, records in self.tally.examples.items():
            notes += [f"  {self.describe(record)}" for record in records]
            if more := counts[status] - len(records):
                notes.append(f"  and {more:,} more {status}")
        for flaw, count in self._flawed.items():
            notes.append(f"{count_of(count, flaw)} {'to solve again' if self.remaining else 'solved again'}")
        if self._wants_unpowered and self._skipped and not self._has_unpowered:
            notes.append(
                "The stored cases lack the curves of solver.unpowered=true: give a new dataset for those"
            )
        if self._repeats:
            notes.append(f"{count_of(self._repeats, 'repeat')} of the same case left out")
        if self.tally.outdated:
            notes.append(f"Stored: {describe_outdated(self.tally.outdated)}")
        if self._not_refreshed:
            notes.append(
                f"Kept the outdated result of {count_of(self._not_refreshed, 'case')} that now failed"
            )
        if self.tally.unanswered > self._not_refreshed:
            which = (
                "the failed cases"
                if self.tally.unanswered == counts["failed"]
                else "the cases that were cut short"
            )
            notes.append(f"To solve {which} again, add retry=true")
        return Summary(
            self.store.path,
            solved=self._solved,
            skipped=self._skipped,
            remaining=self.remaining,
            ok=counts["ok"],
            unstable=counts["unstable"],
            failed=counts["failed"],
            _notes=tuple(notes),
        )

    def _skip(self, stored: Record) -> None:
        self._skipped += 1
        self._has_unpowered |= stored.rows < 2 or any(name.startswith(UNPOWERED) for name in stored.curves)
        self.tally.add(stored)

    def _those(self, wanted: Iterable[int]) -> Iterator[Case]:
        return (
            self._cases.sample(wanted) if isinstance(self._cases, Design) else compress(self._cases, wanted)
        )

    def _needs_solving(self, case: Case, name: str) -> bool:
        values = parameters_of(case.config())
        self._first = self._first or values
        self._wants_unpowered |= case.solver.unpowered
        self._varied |= {key: None for key, value in values.items() if self._first.get(key) != value}
        if name in self.store and not self._is_asked_again(name):
            return False
        self.to_compile.setdefault(kernel_kind(case), case)
        return True

    def _is_asked_again(self, name: str) -> bool:
        if not (self._retry or self._refresh):
            return False
        try:
            record = self.store.record(name)
        except DamagedData:
            return False  # `check_stored` will find it
        return (self._retry and not is_answer(record.status, record.reason)) or (
            self._refresh and is_outdated(record)
        )
