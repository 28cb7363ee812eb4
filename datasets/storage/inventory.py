"""What a set of cases holds, gathered from their records one at a time."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dielast.datasets.storage.arrays import ARRAYS, NODAL_FIELDS
from dielast.datasets.storage.audits import describe_audits, summarise_audits
from dielast.datasets.storage.parameters import flatten, omitted_numbers, shown, units_of
from dielast.datasets.storage.record import SPLITS, STATUSES, Record
from dielast.datasets.storage.tally import Tally, describe_outdated

_CHOICES_SHOWN = 6


@dataclass(frozen=True)
class Parameter:
    """The values that one key takes. `varies` is also true if only some cases have the key."""

    key: str
    is_text: bool
    varies: bool
    values: str
    units: str


class Inventory:
    """Counts, sizes and ranges, in memory that does not grow with the number of cases."""

    def __init__(self) -> None:
        self.cases = 0
        self.tally = Tally()
        self.splits: Counter[str] = Counter()
        self.curves: dict[str, set[str]] = {}  # the units of each
        self.arrays: dict[str, str] = {}
        self.labels: dict[
            str, dict[tuple[str, ...], None]
        ] = {}  # the different lists of names, of each array
        self.without_rows = 0
        self.sizes: dict[str, int] = {"row": 0}  # the largest along each dimension
        self.versions: dict[str, set[str]] = {}
        self.designs: list[Any] = []
        self.seconds = 0.0
        self.audited: list[Record] = []
        self._limits: dict[str, list[float]] = {}
        self._choices: dict[str, dict[str, None]] = {}
        self._having: Counter[str] = Counter()
        self._stated: set[str] = set()

    def add(self, record: Record) -> None:
        """Take one more case into account."""
        self.cases += 1
        self.tally.add(record)
        self.audited += [record] if record.audit else []
        self.splits[record.split] += 1
        self.without_rows += not record.rows
        self.seconds += record.statistics.get("seconds", 0.0)
        self.sizes["row"] = max(self.sizes["row"], record.rows)
        for name, entry in record.curves.items():
            self.curves.setdefault(name, set()).add(entry["units"])
        for name, entry in record.arrays.items():
            self.arrays[name] = entry["units"]
            if "names" in entry:
                self.labels.setdefault(name, {})[tuple(entry["names"])] = None
            for dimension, size in zip(ARRAYS[name].dimensions, entry["shape"], strict=True):
                self.sizes[dimension] = max(self.sizes.get(dimension, 0), size)
        for package, version in {**record.versions, "solver_revision": str(record.solver_revision)}.items():
            self.versions.setdefault(package, set()).add(version)
        if record.design is not None and record.design not in self.designs:
            self.designs.append(record.design)
        stated = flatten(record.config)
        self._stated.update(stated)
        self._add_parameters(stated | omitted_numbers(record.config))

    def parameters(self) -> list[Parameter]:
        """Every key that some case states, in the order of the groups."""
        groups = ("material", "specimen", "loading", "solver")
        keys = [key for key in self._having if key in self._stated]
        return [self._parameter(key) for group in groups for key in keys if key.startswith(f"{group}.")]

    def facts(self) -> dict[str, str]:
        """A line for each of the things that a reader wants to know first."""
        counts = self.tally.counts
        fields = [f"{name} ({units})" for name, units in self.arrays.items() if name in NODAL_FIELDS]
        extent = f"{self.sizes.get('frame', 0):,} frames of {self.sizes.get('node', 0):,} nodes"
        curves = (f"{name} ({' or '.join(sorted(units))})" for name, units in self.curves.items())
        audits = summarise_audits(self.audited)
        facts = {
            "cases": f"{self.cases:,}: " + ", ".join(f"{counts[name]:,} {name}" for name in STATUSES),
            "outdated": describe_outdated(self.tally.outdated) if self.tally.outdated else "",
            "splits": ", ".join(f"{self.splits[name]:,} {name}" for name in SPLITS),
            **self.tally.findings(),
            "audit": describe_audits(audits) if audits else "",
            "curves": f"{', '.join(curves)}; up to {self.sizes['row']:,} rows" if self.curves else "",
            "fields": f"{', '.join(fields)}; up to {extent}" if fields else "",
            **{f"{name}s": _legend(list(found)) for name, found in self.labels.items()},
            "design seeds": ", ".join(map(str, sorted({design["seed"] for design in self.designs}))),
            "solved with": ", ".join(
                f"{package} {' and '.join(sorted(found))}" for package, found in self.versions.items()
            ),
            "solving time": f"{self.seconds:,.1f} s" if self.seconds >= 0.05 else "",
        }
        return {name: text for name, text in facts.items() if text}

    def _add_parameters(self, values: dict[str, Any]) -> None:
        self._having.update(values.keys())
        for key, value in values.items():
            if isinstance(value, str):
                choices = self._choices.setdefault(key, {})
                if len(choices) <= _CHOICES_SHOWN:
                    choices[value] = None
            elif (limits := self._limits.get(key)) is None:
                self._limits[key] = [value, value]
            elif value < limits[0]:
                limits[0] = value
            elif value > limits[1]:
                limits[1] = value

    def _parameter(self, key: str) -> Parameter:
        choices = sorted(self._choices.get(key, ()))
        values = [text if len(text) < 60 else f"{text[:16]}…" for text in choices[:_CHOICES_SHOWN]]
        values += ["…"] * (len(choices) > _CHOICES_SHOWN)
        lowest, highest = self._limits.get(key, (None, None))
        if lowest is not None:
            values.append(shown(lowest) if lowest == highest else f"{shown(lowest)} to {shown(highest)}")
        varies = len(values) > 1 or lowest != highest or self._having[key] < self.cases
        units = "1" if choices else units_of(key, self._choices.get(f"{key.rpartition('.')[0]}.kind", ()))
        return Parameter(key, bool(choices), varies, ", ".join(values), units)


def _legend(lists: Sequence[Sequence[str]]) -> str:
    """What the values of an array of labels stand for."""
    if len(lists) > 1:
        return ", ".join(sorted({name for names in lists for name in names})) + "; numbered in each case"
    return ", ".join(f"{number} {name}" for number, name in enumerate(lists[0], 1))
