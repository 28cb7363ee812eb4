"""The numbers by which a history is compared with the trained ones. They follow from its channels."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.cases.history import JUMP_TIME, History
from dielast.simulate.channels import Channel

type Array = NDArray[np.float64]
type Ranges = dict[str, tuple[float, float]]
MARGIN = 0.05  # times a range, because the sampled extremes fall a little short of a design's limits
TURN = 0.02  # of a load's range; it must come back this far for a turn, so that noise does not count
SCALED = "scaled "  # the prefix of the range of a measure as a network sees it, for specimens of any size


class Measure(NamedTuple):
    """`of` gives it (case,) from the time (case, row) in s and from each of its `loads` (case, row)."""

    of: Callable[..., Array]
    loads: tuple[Channel, ...]
    unit: str = ""
    is_linear: bool = False  # or else its range may span decades
    may_fall_short: bool = False  # the networks are causal, so it has no lower limit
    pooled_with: str | None = None  # the measure of the other end of one range, which they share
    is_scaled: bool = False  # whether the size of a specimen scales it


def highest(load: Channel) -> str:
    return f"highest {load.name}"


def lowest(load: Channel) -> str:
    return f"lowest {load.name}"


def first(load: Channel) -> str:
    return f"first {load.name}"


def rate(load: Channel) -> str:
    return f"{load.name} rate"


def reversals(load: Channel) -> str:
    return f"{load.name} reversals"


def product(one: Channel, other: Channel) -> Channel:
    """That of two odd loads. It tells equal signs from opposite ones, which no reversal of the field does."""
    return Channel(f"{one.name} × {other.name}", f"{one.unit}·{other.unit}")


@cache
def measures_of(loads: tuple[Channel, ...]) -> dict[str, Measure]:
    """By name. The largest magnitude of a load that rests at zero has the name of the load."""
    measures = {name: each for load in loads for name, each in _of_one(load)}
    for pair in combinations((load for load in loads if load.is_odd), 2):
        measures |= _extremes(product(*pair), pair, is_pooled=True)
    return measures | {
        "frequency": Measure(_frequency, loads, "Hz", may_fall_short=True),
        "duration": Measure(lambda time: time[:, -1] - time[:, 0], (), "s", may_fall_short=True),
    }


def _of_one(load: Channel) -> Iterator[tuple[str, Measure]]:
    of, unit = partial(Measure, loads=(load,)), _unit(load)
    yield rate(load), of(_rate, unit=f"{unit}/s", is_scaled=load.is_odd)
    yield from _extremes(load, (load,), is_pooled=not load.rest).items()
    if load.rest:
        yield "unloading", of(_unloading, unit="of the extension", may_fall_short=True)
        yield reversals(load), of(_reversals, may_fall_short=True)
    else:
        size = partial(of, unit=unit, is_linear=True)
        yield load.name, size(lambda _, x: np.abs(x).max(axis=1), is_scaled=load.is_odd)
        yield first(load), size(lambda _, x: np.abs(x[:, 0]), may_fall_short=True)


def _unit(load: Channel) -> str:
    return "" if load.unit == "1" else load.unit


def _extremes(named: Channel, factors: tuple[Channel, ...], is_pooled: bool) -> dict[str, Measure]:
    def extreme(pick: Callable[..., Array], other: str) -> Measure:
        def of(time: Array, *loads: Array) -> Array:
            return pick(np.prod(loads, axis=0), axis=1)

        return Measure(of, factors, _unit(named), is_linear=True, pooled_with=other if is_pooled else None)

    return {highest(named): extreme(np.max, lowest(named)), lowest(named): extreme(np.min, highest(named))}


def _rate(time: Array, load: Array) -> Array:
    return np.abs(np.diff(load) / np.maximum(np.diff(time), JUMP_TIME)).max(axis=1)


def _unloading(time: Array, ratio: Array) -> Array:
    so_far = np.maximum.accumulate(np.maximum(ratio, 1), axis=1)
    extension = np.maximum(so_far - 1, np.maximum(MARGIN * (so_far[:, -1:] - 1), 1e-12))
    return ((so_far - ratio) / extension).max(axis=1).clip(max=1)


def _reversals(time: Array, load: Array) -> Array:
    return np.array([len(each) for each in _turns(time, load)], float)


def _frequency(time: Array, *loads: Array) -> Array:
    """That of the shortest whole period of any load, or zero if there is none."""

    def of(turns: Sequence[float]) -> float:
        return max((1 / max(b - a, JUMP_TIME) for a, b in zip(turns, turns[2:], strict=False)), default=0.0)

    return np.array([list(map(of, _turns(time, load))) for load in loads]).max(axis=0)


def _turns(time: Array, load: Array) -> list[list[float]]:
    """The times at which each `load` (case, row) turns."""
    turns: list[list[float]] = [[] for _ in load]
    if not (ranges := np.ptp(load, axis=1)).any():
        return turns
    moves, thresholds = np.sign(np.diff(load)), (TURN * ranges).tolist()
    cases, rows = np.nonzero(np.pad(moves[:, 1:] != moves[:, :-1], ((0, 0), (0, 1)), constant_values=True))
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


def measured(histories: Sequence[History], measures: Mapping[str, Measure]) -> dict[str, Array]:
    """Each of the `measures` (case,)."""
    found, alike = {name: np.zeros(len(histories)) for name in measures}, defaultdict(list)
    for case, history in enumerate(histories):
        alike[len(history.time)].append(case)
    for cases in alike.values():
        time = np.array([histories[case].time for case in cases])
        loads = {key: np.array([histories[case].loads[key] for case in cases]) for key in histories[0].loads}
        for name, measure in measures.items():
            found[name][cases] = measure.of(time, *(loads[each.name] for each in measure.loads))
    return found


def ranges_of(histories: Sequence[History], measures: Mapping[str, Measure]) -> Ranges:
    """The range of each measure that these histories cover."""
    values, ranges = measured(histories, measures), {}
    for name, measure in measures.items():
        seen = np.append(values[name], values[measure.pooled_with or name])
        ranges[name] = 0.0 if measure.may_fall_short else float(seen.min()), float(seen.max())
    return ranges


def bounds(limits: tuple[float, float], is_linear: bool = False) -> tuple[float, float]:
    """The least and the most of an input that count as within its trained `limits`."""
    low, high = limits
    margin = MARGIN * (high - low) + 1e-6 * abs(high)
    least = low - margin
    if low > 0 and not is_linear:  # over decades, a share of the range would reach below zero
        least = max(least, (1 - 1e-6) * low * (low / high) ** MARGIN)
    return least, high + margin


def beyond(values: Array | float, limits: tuple[float, float], is_linear: bool = False) -> NDArray[np.bool_]:
    """Whether a number, or each of an array, lies beyond the trained `limits`."""
    least, most = bounds(limits, is_linear)
    return np.logical_or(values < least, values > most)


def describe(name: str, value: float, unit: str, limits: tuple[float, float]) -> str:
    """The sentence on an input beyond its range."""
    low, high = limits
    trained = f"only at {low:.4g}" if low == high else f"from {low:.4g} to {high:.4g}"
    return f"{name} is {f'{value:.4g} {unit}'.strip()}, but the model was trained {trained}"
