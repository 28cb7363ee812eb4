"""What a surrogate can see of a case: numbers that it takes, and everything else, which must not change."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dielast.datasets.storage.record import Record
from dielast.simulate.cases.history import JUMP_TIME, History
from dielast.simulate.cases.specimens import SPECIMENS
from dielast.simulate.constitutive.material import Material
from dielast.simulate.errors import InputError

PRESTRETCH = "specimen.prestretch"
# These keys change a result only by its discretisation error, so a prediction ignores them.
# A training set must agree on them.
DISCRETISATION = (
    *sorted({f"specimen.{key}" for specimen in SPECIMENS.values() for key in specimen.mesh_keys}),
    *("solver.kind", "solver.steps"),
)
_LABELS = (*DISCRETISATION, ".follows", ".dimension", ".relaxed")
MARGIN = 0.05  # times a range, because the sampled extremes fall a little short of a design's limits
TURN = 0.02  # of a load's range; it must come back this far for a turn, so that noise does not count
# Measures of a history, with their units.
HISTORY_UNITS = {
    "highest stretch": "",
    "lowest stretch": "",
    "stretch rate": " /s",
    "unloading": " of the extension",
    "stretch reversals": "",
    "voltage": " kV",
    "voltage rate": " kV/s",
    "first voltage": " kV",
    "frequency": " Hz",
    "duration": " s",
    "highest voltage": " kV",
    "lowest voltage": " kV",
}
SIGNED_VOLTAGE = ("highest voltage", "lowest voltage")  # they count only where its sign matters
# The measures that a voltage-driven network sees scaled, and the names of their ranges in that scale.
SCALED = {"voltage": "scaled voltage", "voltage rate": "scaled voltage rate"}
# The networks are causal, so a history may stop short of the training set's in these.
_NO_LOWER_LIMIT = ("unloading", "stretch reversals", "first voltage", "frequency", "duration")
_LINEAR = ("highest stretch", "lowest stretch", "voltage", "first voltage", *SIGNED_VOLTAGE)


def leaves(values: Any, key: str) -> Iterator[tuple[str, Any]]:
    """What is not null in the nested `values` below `key`, by dotted key."""
    if isinstance(values, Mapping):
        for name, value in values.items():
            yield from leaves(value, f"{key}.{name}")
    elif values is not None:
        yield key, values


def split_config(config: Mapping[str, Any]) -> tuple[dict[str, float], dict[str, str]]:
    """The numbers and the labels of a `Case.config()`, by dotted key, apart from its loading."""
    material, solver = dict(config["material"]), config["solver"]
    # By default the bulk modulus follows the shear modulus, and is then no input of its own.
    ratio = material.pop("kappa") / Material.parse(material).shear_modulus
    material["kappa_ratio"] = float(f"{ratio:.9g}")
    material["density"] = material.get("density") or None  # with 0 or none, the same equations are solved
    groups = {"material": material, "specimen": {**config["specimen"], "mesh_sha256": None}}
    groups["solver"] = {key: solver.get(key) for key in ("kind", "steps")}
    numbers, labels = {}, {}
    for group, values in groups.items():
        for key, value in leaves(values, group):
            if isinstance(value, int | float) and not key.endswith(_LABELS):
                numbers[key] = float(value)
            else:
                labels[key] = value if isinstance(value, str) else json.dumps(value)
    return numbers, labels


def check_one_family(records: Sequence[Record]) -> None:
    """Refuse cases that differ in anything but numbers."""
    first_numbers, first_labels = split_config(records[0].config)
    for record in records[1:]:
        numbers, labels = split_config(record.config)
        if (difference := first_difference(first_labels, labels)) is None:
            for key in sorted(first_numbers.keys() ^ numbers.keys()):
                difference = key, str(first_numbers.get(key, "none")), str(numbers.get(key, "none"))
        if difference is not None:
            key, one, other = difference
            raise InputError(
                f"the dataset mixes {key}={one} (case {records[0].id}) and {key}={other} (case {record.id}), "
                "which a surrogate cannot tell apart: select one kind with `dielast export`"
            )


def first_difference(a: Mapping[str, str], b: Mapping[str, str]) -> tuple[str, str, str] | None:
    """The most telling key in which two sets of labels differ, with its two values."""
    for key in sorted({*a, *b}, key=lambda key: (key != "specimen.kind", key)):
        if a.get(key) != b.get(key):
            return key, a.get(key, "none"), b.get(key, "none")
    return None


def physical_difference(a: Mapping[str, str], b: Mapping[str, str]) -> tuple[str, str, str] | None:
    """As `first_difference`, apart from the discretisation."""
    ours, theirs = ({key: each[key] for key in each if key not in DISCRETISATION} for each in (a, b))
    return first_difference(ours, theirs)


def measure(histories: Sequence[History]) -> dict[str, NDArray[np.float64]]:
    """The measures (case,) of `HISTORY_UNITS`."""
    measures, alike = {name: np.zeros(len(histories)) for name in HISTORY_UNITS}, defaultdict(list)
    for case, history in enumerate(histories):
        alike[len(history.time)].append(case)
    for cases in alike.values():
        columns = np.array([[*histories[case].columns.values()] for case in cases]).swapaxes(0, 1)
        for name, values in _measure_rows(*columns).items():
            measures[name][cases] = values
    return measures


def _measure_rows(time: NDArray, stretch: NDArray, voltage: NDArray) -> dict[str, Any]:
    """For histories (case, row) of one length."""
    highest, spans = (
        np.maximum.accumulate(np.maximum(stretch, 1), axis=1),
        np.maximum(np.diff(time), JUMP_TIME),
    )
    extension = np.maximum(highest - 1, np.maximum(0.05 * (highest[:, -1:] - 1), 1e-12))
    stretch_turns, voltage_turns = _turns(time, stretch), _turns(time, voltage)
    return {
        "highest stretch": stretch.max(axis=1),
        "lowest stretch": stretch.min(axis=1),
        "stretch rate": np.abs(np.diff(stretch) / spans).max(axis=1),
        "unloading": ((highest - stretch) / extension).max(axis=1).clip(max=1),
        "stretch reversals": list(map(len, stretch_turns)),
        "voltage": np.abs(voltage).max(axis=1),
        "voltage rate": np.abs(np.diff(voltage) / spans).max(axis=1),
        "first voltage": np.abs(voltage[:, 0]),
        "frequency": list(map(max, map(_frequency, stretch_turns), map(_frequency, voltage_turns))),
        "duration": time[:, -1] - time[:, 0],
        "highest voltage": voltage.max(axis=1),
        "lowest voltage": voltage.min(axis=1),
    }


def _turns(time: NDArray, load: NDArray) -> list[list[float]]:
    """The times at which each `load` (case, row) turns."""
    moves, thresholds = np.sign(np.diff(load)), (TURN * np.ptp(load, axis=1)).tolist()
    cases, rows = np.nonzero(np.pad(moves[:, 1:] != moves[:, :-1], ((0, 0), (0, 1)), constant_values=True))
    turns: list[list[float]] = [[] for _ in load]
    directions, extremes, times = [0.0] * len(load), load[:, 0].tolist(), time[:, 0].tolist()
    for case, value, at in zip(
        *(x.tolist() for x in (cases, load[cases, rows + 1], time[cases, rows + 1])), strict=True
    ):
        change = value - extremes[case]
        if change * directions[case] > 0:
            extremes[case], times[case] = value, at
        elif abs(change) > thresholds[case]:
            turns[case] += [times[case]] * (directions[case] != 0)
            directions[case], extremes[case], times[case] = change, value, at
    return turns


def _frequency(turns: Sequence[float]) -> float:
    """That of the shortest whole period between `turns`, in Hz, or zero if there is none."""
    return max((1 / max(b - a, JUMP_TIME) for a, b in zip(turns, turns[2:], strict=False)), default=0.0)


def history_ranges(histories: Sequence[History]) -> dict[str, tuple[float, float]]:
    """The range of each measure that these histories cover."""
    ranges = {name: (float(each.min()), float(each.max())) for name, each in measure(histories).items()}
    ranges |= dict.fromkeys(SIGNED_VOLTAGE, (ranges["lowest voltage"][0], ranges["highest voltage"][1]))
    return ranges | {name: (0.0, ranges[name][1]) for name in _NO_LOWER_LIMIT}


def scaled_ranges(histories: Sequence[History], factors: Sequence[float]) -> dict[str, tuple[float, float]]:
    """The `SCALED` ranges that these histories cover, if each one's voltage is multiplied by its factor."""
    ranges = history_ranges(
        [
            History.of(h.time, h.stretch, factor * h.voltage)
            for h, factor in zip(histories, factors, strict=True)
        ]
    )
    return {scaled: ranges[name] for name, scaled in SCALED.items()}


def bounds(name: str, limits: tuple[float, float]) -> tuple[float, float]:
    """The least and the most of an input that count as within its trained `limits`."""
    low, high = limits
    margin = MARGIN * (high - low) + 1e-6 * abs(high)
    least = low - margin
    if low > 0 and name not in _LINEAR:  # over decades, a share of the range would reach below zero
        least = max(least, (1 - 1e-6) * low * (low / high) ** MARGIN)
    return least, high + margin


def beyond(name: str, values: Any, limits: tuple[float, float]) -> Any:
    """Whether a number, or each of an array, of an input lies beyond its range."""
    least, most = bounds(name, limits)
    return (values < least) | (values > most)


def describe(name: str, value: float, limits: tuple[float, float]) -> str:
    """The sentence on an input beyond its range."""
    (low, high), unit = limits, HISTORY_UNITS.get(name, "")
    trained = f"only at {low:.4g}" if low == high else f"from {low:.4g} to {high:.4g}"
    return f"{name} is {value:.4g}{unit}, but the model was trained {trained}"
