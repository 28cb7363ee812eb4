"""How a sweep went."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from dielast.datasets.record import Record, is_outdated

LISTED = 10  # cases of each status that are shown one by one


@dataclass(frozen=True)
class Summary:
    """Counts of a sweep's distinct cases. `print` it for a report.

    Each case was `solved` now, `skipped` as already stored, or is `remaining` after a dry run or a
    stop at the first failure. `ok`, `unstable` and `failed` count the solved and the skipped together.
    """

    dataset: Path
    solved: int = 0
    skipped: int = 0
    remaining: int = 0
    ok: int = 0
    unstable: int = 0
    failed: int = 0
    _notes: tuple[str, ...] = field(default=(), repr=False)

    @property
    def exit_status(self) -> int:
        """1 if a case failed, else 0: an unstable case is a result."""
        return int(self.failed > 0)

    def __str__(self) -> str:
        work = f"{self.solved:,} solved, {self.skipped:,} already stored"
        if self.remaining:
            work += f", {self.remaining:,} to solve"
        lines = [f"{self.dataset}: {count_of(self.solved + self.skipped + self.remaining, 'case')}: {work}"]
        if self.solved or self.skipped:
            lines.append(f"{self.ok:,} ok, {self.unstable:,} unstable, {self.failed:,} failed")
        return "\n".join([*lines, *self._notes])


class Tally:
    """Counts cases by status, and keeps the first few that did not run to their end."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.examples: dict[str, list[Record]] = {"unstable": [], "failed": []}
        self.outdated = 0

    def add(self, record: Record) -> None:
        """Count one case."""
        self.counts[record.status] += 1
        self.outdated += is_outdated(record)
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


def count_of(number: int, noun: str) -> str:
    """As in "1 case" and "1,200 cases"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
