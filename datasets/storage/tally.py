"""Counts of cases by how they ended and by their notes, and the lines that describe them."""

from collections import Counter
from collections.abc import Iterable

from dielast.datasets.storage.record import Record, is_answer, is_outdated

LISTED = 10  # cases of each status that are shown one by one


class Tally:
    """Counts cases by ending and by note. It keeps the first few that stopped early, and one of each ending."""

    def __init__(self, records: Iterable[Record] = ()) -> None:
        self.counts: Counter[str] = Counter()
        self.endings: Counter[tuple[str, str]] = (
            Counter()
        )  # by status and reason, of those that stopped early
        self.notes: Counter[str] = Counter()
        self.examples: dict[str, list[Record]] = {"unstable": [], "failed": []}
        self.outdated = self.unanswered = self._with_true_field = 0
        self._noted: dict[str, Record] = {}  # the first case with each note
        self._highest_field = (0.0, "")  # kV/mm, and the case
        for record in records:
            self.add(record)

    def add(self, record: Record) -> None:
        """Count one case."""
        self.counts[record.status] += 1
        self.outdated += is_outdated(record)
        self.unanswered += not is_answer(record.status, record.reason)
        for name in record.notes:
            self.notes[name] += 1
            self._noted.setdefault(name, record)
        if "true_field" in record.peaks:
            self._with_true_field += 1
            self._highest_field = max(self._highest_field, (record.peaks["true_field"], record.id))
        if record.status != "ok":
            self.endings[record.status, record.reason] += 1
            if self.counts[record.status] <= LISTED or self.endings[record.status, record.reason] == 1:
                self.examples[record.status].append(record)

    def findings(self) -> dict[str, str]:
        """What every summary gives, by its title: the endings and the notes with their counts, and the peak field."""
        cases, found = self.counts.total(), {}
        if self.endings:
            found["stopped early"] = ", ".join(
                f"{count:,} {reason} ({status})" for (status, reason), count in self.endings.most_common()
            )
        if self._with_true_field:
            peak, name = self._highest_field
            among = f", of the {self._with_true_field:,} that have this curve" * (
                self._with_true_field < cases
            )
            found["peak true_field"] = f"{peak:.4g} kV/mm" + f", in case {name}{among}" * (cases > 1)
        for name, count in sorted(self.notes.items()):
            record = self._noted[name]
            which = f"{count_of(count, 'case')}, {'such as ' * (count > 1)}{record.id}. " * (cases > 1)
            found[f"note {name}"] = which + record.notes[name]
        return found

    def describe_findings(self) -> list[str]:
        """The `findings` as lines."""
        return [f"{title}: {text}" for title, text in self.findings().items()]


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
