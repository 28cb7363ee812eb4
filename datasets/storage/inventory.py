"""What a set of cases holds, gathered from their records one at a time."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, starmap
from typing import Any

from dielast.datasets.storage.arrays import ARRAYS, NODAL_FIELDS, long_name_of
from dielast.datasets.storage.audits import describe_audits, summarise_audits
from dielast.datasets.storage.parameters import omitted_numbers, shown, stated_parameters
from dielast.datasets.storage.record import SPLITS, STATUSES, Record
from dielast.datasets.storage.tally import Tally, describe_outdated
from dielast.simulate.cases.variables import unit_of
from dielast.simulate.channels import Channel, Channels

_CHOICES_SHOWN = 6
_UNSTATED = "mm-s-kPa-kV system"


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
        self.arrays: dict[str, dict[str, str]] = {}  # the units of each, by the long names that it has
        self.labels: dict[str, dict[tuple[str, ...], None]] = {}  # each array's lists of names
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
        self._channels: dict[Channels, None] = {}

    def add(self, record: Record) -> None:
        """Take one more case into account."""
        self.cases += 1
        self.tally.add(record)
        self.audited += [record] if record.audit else []
        self.splits[record.split] += 1
        self._channels[record.channels] = None
        self.without_rows += not record.rows
        self.seconds += record.statistics.get("seconds", 0.0)
        self.sizes["row"] = max(self.sizes["row"], record.rows)
        for name, entry in record.curves.items():
            self.curves.setdefault(name, set()).add(entry["units"])
        for name, entry in record.arrays.items():
            self.arrays.setdefault(name, {})[long_name_of(record, name)] = entry["units"]
            if "names" in entry:
                self.labels.setdefault(name, {})[tuple(entry["names"])] = None
            for dimension, size in zip(ARRAYS[name].dimensions, entry["shape"], strict=True):
                self.sizes[dimension] = max(self.sizes.get(dimension, 0), size)
        for package, version in {**record.versions, "solver_revision": str(record.solver_revision)}.items():
            self.versions.setdefault(package, set()).add(version)
        if record.design is not None and record.design not in self.designs:
            self.designs.append(record.design)
        stated = stated_parameters(record.config)
        self._stated.update(stated)
        self._add_parameters(stated | omitted_numbers(record.config))

    @property
    def channels(self) -> Channels:
        """The loads and the responses that some case has. A load of one case may be a response of another."""

        def of_any(*each: tuple[Channel, ...]) -> tuple[Channel, ...]:
            return tuple(dict.fromkeys(chain(*each)))

        return Channels(*starmap(of_any, zip(*self._channels, strict=True)))

    def parameters(self) -> list[Parameter]:
        """Every key that some case states, in the order of the groups."""
        groups = ("material", "specimen", "loading", "solver")
        keys = [key for key in self._having if key in self._stated]
        return [self._parameter(key) for group in groups for key in keys if key.startswith(f"{group}.")]

    def facts(self) -> dict[str, str]:
        """A line for each of the things that a reader wants to know first."""
        counts = self.tally.counts
        fields = [f"{name} ({ARRAYS[name].units})" for name in self.arrays if name in NODAL_FIELDS]
        extent = f"{self.sizes.get('frame', 0):,} frames of {self.sizes.get('node', 0):,} nodes"
        curves = (f"{name} ({' or '.join(sorted(units))})" for name, units in self.curves.items())
        audits = summarise_audits(self.audited)
        facts = {
            "cases": f"{self.cases:,}: " + ", ".join(f"{counts[name]:,} {name}" for name in STATUSES),
            "outdated": describe_outdated(self.tally.outdated) if self.tally.outdated else "",
            "splits": ", ".join(f"{self.splits[name]:,} {name}" for name in SPLITS),
            **self.tally.findings(),
            "audit": describe_audits(audits) if audits else "",
            "loads": ", ".join(f"{each.name} ({each.unit})" for each in self.channels.loads if self.cases),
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
        kinds = self._choices.get(f"{key.rpartition('.')[0]}.kind", [None])
        units = {"1"} if choices else {unit_of(key, kind, self.channels.loads) or _UNSTATED for kind in kinds}
        return Parameter(key, bool(choices), varies, ", ".join(values), " or ".join(sorted(units)))


def _legend(lists: Sequence[Sequence[str]]) -> str:
    """What the values of an array of labels stand for."""
    if len(lists) > 1:
        return ", ".join(sorted({name for names in lists for name in names})) + "; numbered in each case"
    return ", ".join(f"{number} {name}" for number, name in enumerate(lists[0], 1))
