"""What a surrogate can see of a case: numbers that it takes, and everything else, which must not change."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from dielast.datasets.storage.record import Record
from dielast.simulate.cases.loading import JUMP_TIME, History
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
# Measures of a history, with their units.
HISTORY_UNITS = {
    "highest stretch": "",
    "lowest stretch": "",
    "stretch rate": " /s",
    "unloading": " of the extension",
    "stretch reversals": "",
    "voltage": " kV",
    "voltage rate": " kV/s",
    "duration": " s",
    "highest voltage": " kV",
    "lowest voltage": " kV",
}
SIGNED_VOLTAGE = ("highest voltage", "lowest voltage")  # they count only where its sign matters
# The measures that a voltage-driven network sees scaled, and the names of their ranges in that scale.
SCALED = {"voltage": "scaled voltage", "voltage rate": "scaled voltage rate"}
# The networks are causal, so a history may stop short of the training set's in these.
_NO_LOWER_LIMIT = ("unloading", "stretch reversals", "duration")
_LINEAR = ("highest stretch", "lowest stretch", "voltage", *SIGNED_VOLTAGE)


def _leaves(values: Any, key: str) -> Iterator[tuple[str, Any]]:
    if isinstance(values, Mapping):
        for name, value in values.items():
            yield from _leaves(value, f"{key}.{name}")
    elif values is not None:
        yield key, values


def split_config(config: Mapping[str, Any]) -> tuple[dict[str, float], dict[str, str]]:
    """The numbers and the labels of a `Case.config()`, by dotted key, apart from its loading."""
    material, solver = dict(config["material"]), config["solver"]
    # By default the bulk modulus follows the shear modulus, and is then no input of its own.
    ratio = material.pop("kappa") / Material.parse(material).shear_modulus
    material["kappa_ratio"] = float(f"{ratio:.9g}")
    groups = {"material": material, "specimen": {**config["specimen"], "mesh_sha256": None}}
    groups["solver"] = {key: solver.get(key) for key in ("kind", "steps")}
    numbers, labels = {}, {}
    for group, values in groups.items():
        for key, value in _leaves(values, group):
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


def measure_history(history: History) -> dict[str, float]:
    """The measures of `HISTORY_UNITS`."""
    time, stretch, voltage = history.time, history.stretch, history.voltage
    highest, spans = np.maximum.accumulate(np.maximum(stretch, 1)), np.maximum(np.diff(time), JUMP_TIME)
    # A turn counts once the stretch has come back some way, so that a machine's noise does not.
    reversals, direction, extreme, threshold = 0, 0.0, stretch[0], 0.02 * np.ptp(stretch)
    moves = np.sign(np.diff(stretch))
    for value in stretch[1:][np.append(moves[1:] != moves[:-1], True)].tolist():
        if (value - extreme) * direction > 0:
            extreme = value
        elif abs(value - extreme) > threshold:
            reversals, direction, extreme = reversals + (direction != 0), value - extreme, value
    extension = np.maximum(highest - 1, max(0.05 * (highest[-1] - 1), 1e-12))
    return {
        "highest stretch": stretch.max(),
        "lowest stretch": stretch.min(),
        "stretch rate": np.abs(np.diff(stretch) / spans).max(),
        "unloading": min(1.0, ((highest - stretch) / extension).max()),
        "stretch reversals": reversals,
        "voltage": np.abs(voltage).max(),
        "voltage rate": np.abs(np.diff(voltage) / spans).max(),
        "duration": time[-1] - time[0],
        "highest voltage": voltage.max(),
        "lowest voltage": voltage.min(),
    }


def history_ranges(histories: Sequence[History]) -> dict[str, tuple[float, float]]:
    """The range of each measure that these histories cover."""
    measures = [measure_history(history) for history in histories]
    ranges = {
        name: (float(min(m[name] for m in measures)), float(max(m[name] for m in measures)))
        for name in HISTORY_UNITS
    }
    ranges |= dict.fromkeys(SIGNED_VOLTAGE, (ranges["lowest voltage"][0], ranges["highest voltage"][1]))
    return ranges | {name: (0.0, ranges[name][1]) for name in _NO_LOWER_LIMIT}


def scaled_ranges(histories: Sequence[History], factors: Sequence[float]) -> dict[str, tuple[float, float]]:
    """The `SCALED` ranges that these histories cover, if each one's voltage is multiplied by its factor."""
    ranges = history_ranges(
        [History(h.time, h.stretch, factor * h.voltage) for h, factor in zip(histories, factors, strict=True)]
    )
    return {scaled: ranges[name] for name, scaled in SCALED.items()}


def outside(values: Mapping[str, float], ranges: Mapping[str, tuple[float, float]]) -> dict[str, str]:
    """A sentence for each of `values` that lies beyond its range."""
    found = {}
    for name, value in values.items():
        (low, high), unit = ranges[name], HISTORY_UNITS.get(name, "")
        margin = MARGIN * (high - low) + 1e-6 * abs(high)
        least = low - margin
        if low > 0 and name not in _LINEAR:  # over decades, a share of the range would reach below zero
            least = max(least, (1 - 1e-6) * low * (low / high) ** MARGIN)
        if least <= value <= high + margin:
            continue
        trained = f"only at {low:.4g}" if low == high else f"from {low:.4g} to {high:.4g}"
        ignored = " and ignores it" if low == high and name not in HISTORY_UNITS else ""
        found[name] = f"{name} is {value:.4g}{unit}, but the model was trained {trained}{ignored}"
    return found
