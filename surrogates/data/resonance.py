"""The natural frequencies of a training set, and what drives its motion, as its curves show them."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.channels import FILM_VOLTAGE, VOLTAGE
from dielast.surrogates.data.examples import Example, loads_of
from dielast.surrogates.data.norms import time_weights

type Array = NDArray[np.float64]
MOST_PERIODS = 200  # in the longest history; a network that rings takes many steps in each
_LEAST_FIT = 0.5  # the share of the squared acceleration that an oscillator must explain


def has_inertia(example: Example) -> bool:
    return "kinetic_energy" in example.record.curves


def natural_frequencies(examples: Sequence[Example], curve: str) -> tuple[float, float] | None:
    """The range in Hz in which `curve` rings, or None if it does not, or too fast for histories of this length."""
    found = [each for example in filter(has_inertia, examples) if (each := _frequency(example, curve))]
    if not found:
        return None
    low, high = np.percentile(found, [10, 90]).tolist()
    longest = max(np.ptp(example.result.time) for example in examples)
    return (low, high) if np.sqrt(low * high) * longest <= MOST_PERIODS else None


def _frequency(example: Example, curve: str) -> float | None:
    """ω/2π of the oscillator ẍ + c ẋ + ω² x = f(loads) that fits best, if one fits."""
    time, motion = example.result.time, example.result.curves[curve]
    if len(time) < 12:
        return None
    speed = np.gradient(motion, time)
    terms = np.column_stack([motion, speed, np.ones_like(time), *_drives(example)])
    weights = np.sqrt(time_weights(time))
    terms, acceleration = weights[:, None] * terms, weights * np.gradient(speed, time)
    fitted = np.linalg.lstsq(terms, acceleration)[0]
    is_fit = np.sum((terms @ fitted) ** 2) > _LEAST_FIT * np.sum(acceleration**2)
    return float(np.sqrt(-fitted[0]) / (2 * np.pi)) if is_fit and fitted[0] < 0 else None


def static_gains(examples: Sequence[Example], curve: str, scales: Sequence[float]) -> tuple[Array, Array]:
    """g (even,) and Q (odd, odd) of the g·x + u·Q u that fits the motion of `curve` best, for loads over `scales`."""
    rows = []
    for example in examples:
        table = np.column_stack([*_drives(example, scales), example.result.curves[curve]])
        rows.append(np.sqrt(time_weights(example.result.time))[:, None] * (table - table[0]))
    table, count = np.vstack(rows), sum(each.is_odd for each in loads_of(examples[0].record))
    gains, upper = np.linalg.lstsq(table[:, :-1], table[:, -1])[0], np.zeros((count, count))
    upper[np.triu_indices(count)] = gains[len(scales) - count :]
    return gains[: len(scales) - count], (upper + upper.T) / 2


def _drives(example: Example, scales: Sequence[float] | None = None) -> list[Array]:
    """Its even loads (n,), and then the products of two of its odd ones."""
    loads, given = loads_of(example.record), dict(example.history.at(example.result.time).loads)
    # Behind a resistor, the film feels its own voltage in place of the source's.
    given[VOLTAGE.name] = example.result.curves.get(FILM_VOLTAGE.name, given[VOLTAGE.name])
    moved = {
        c: (given[c.name] - c.rest) / scale
        for c, scale in zip(loads, scales or [1.0] * len(loads), strict=True)
    }
    pairs = combinations_with_replacement((moved[each] for each in loads if each.is_odd), 2)
    return [*(moved[each] for each in loads if not each.is_odd), *(a * b for a, b in pairs)]
