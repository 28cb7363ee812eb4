"""The natural frequencies of a training set, as its curves show them."""

from collections.abc import Sequence

import numpy as np

from dielast.surrogates.data.examples import Example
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
    result = example.result
    time, motion, voltage = (
        result.time,
        result.curves[curve],
        result.curves.get("film_voltage", result.voltage),
    )
    if len(time) < 12:
        return None
    speed = np.gradient(motion, time)
    terms = np.column_stack([motion, speed, np.ones_like(time), voltage**2, result.stretch - 1])
    weights = np.sqrt(time_weights(time))
    terms, acceleration = weights[:, None] * terms, weights * np.gradient(speed, time)
    fitted = np.linalg.lstsq(terms, acceleration)[0]
    is_fit = np.sum((terms @ fitted) ** 2) > _LEAST_FIT * np.sum(acceleration**2)
    return float(np.sqrt(-fitted[0]) / (2 * np.pi)) if is_fit and fitted[0] < 0 else None
