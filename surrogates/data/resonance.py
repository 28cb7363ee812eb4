"""The natural frequencies of a training set, as its curves show them."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from dielast.simulate.channels import FILM_VOLTAGE, VOLTAGE
from dielast.surrogates.data.examples import Example, loads_of
from dielast.surrogates.data.norms import time_weights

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
    loads, given = loads_of(example.record), example.history.at(time).loads
    # Behind a resistor, the film feels its own voltage in place of the source's.
    given = {**given, VOLTAGE.name: example.result.curves.get(FILM_VOLTAGE.name, given[VOLTAGE.name])}
    odd = [given[each.name] for each in loads if each.is_odd]
    even = [given[each.name] - each.rest for each in loads if not each.is_odd]
    squares = (a * b for a, b in combinations_with_replacement(odd, 2))
    terms = np.column_stack([motion, speed, np.ones_like(time), *squares, *even])
    weights = np.sqrt(time_weights(time))
    terms, acceleration = weights[:, None] * terms, weights * np.gradient(speed, time)
    fitted = np.linalg.lstsq(terms, acceleration)[0]
    is_fit = np.sum((terms @ fitted) ** 2) > _LEAST_FIT * np.sum(acceleration**2)
    return float(np.sqrt(-fitted[0]) / (2 * np.pi)) if is_fit and fitted[0] < 0 else None
