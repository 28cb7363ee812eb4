"""Counts of cases by how they ended, and the lines that describe them."""

from collections import Counter

from dielast.datasets.storage.record import Record, is_outdated
from dielast.simulate.endings import is_untested, needs_inertia

LISTED = 10  # cases of each status that are shown one by one


class Tally:
    """Counts cases by status, and keeps the first few that did not run to their end."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.examples: dict[str, list[Record]] = {"unstable": [], "failed": []}
        self.outdated = self.untested = self.too_fast = 0

    def add(self, record: Record) -> None:
        """Count one case."""
        self.counts[record.status] += 1
        self.outdated += is_outdated(record)
        self.untested += is_untested(record.statistics)
        self.too_fast += needs_inertia(record.statistics)
        if record.status != "ok" and self.counts[record.status] <= LISTED:
            self.examples[record.status].append(record)


def describe_ending(record: Record, label: str = "") -> str:
    """One line on a case that is unstable or failed. `label` tells it from the other cases."""
    cause = f"{record.reason}: {' '.join(record.message.split())}"
    if record.critical_voltage is not None:
        cause = f"critical voltage {record.critical_voltage:.5g} kV; {cause}"
    return f"{record.status} {record.id}{f' ({label})' if label else ''}: {cause}"


def describe_outdated(count: int) -> str:
    """One line on this many cases that `is_outdated`."""
    return (
        f"{count_of(count, 'finite element case')} from an earlier revision of the solver, whose values and "
        "verdicts may be wrong; repeat the sweep with refresh=true to solve them again"
    )


def describe_untested(count: int) -> str:
    """One line on this many cases that `is_untested`."""
    return (
        f"{count_of(count, 'case')} stretched further than the tests that the material's law was learned from"
    )


def describe_too_fast(count: int) -> str:
    """One line on this many cases for which `needs_inertia` holds."""
    return f"{count_of(count, 'case')} moved too fast for inertia to be left out: give material.density"


def count_of(number: int, noun: str) -> str:
    """As in "1 case" and "1,200 cases"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
