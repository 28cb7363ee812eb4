"""Where a history loses its stability, from a criticality that was learned only up to that point.

Past its first 1 and past the trained voltages, the learned criticality is arbitrary, and mostly falls again. So it
is followed along the whole path of the load, and is never asked about a voltage above the trained ones.
What is said here of the voltage holds for all odd loads.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import pad

from dielast.simulate.cases.history import History
from dielast.simulate.channels import Channels
from dielast.surrogates.data.loads import Loads, Queries, breakpoints_only, equal_parts, take
from dielast.surrogates.networks.network import CurveNetwork

_STRAIGHT = 1e-5  # of a load's peak; rows in single precision or with six digits are straight within this
_ROWS_PER_BATCH, _MOST_CASES = 5000, 48
_PROBES_PER_STEP = 4
_PROBES_PER_VOLTAGE = 40  # over its trained range
# Of the limit. A case whose nodes all stay below this is not searched between them. A step changes the voltage by a
# third of its range at most, and a test holds the shipped models to the same verdicts with a search of every case.
_CLEAR = 0.85
_LOWER_STARTS = 8  # the voltages below a first one that are screened, about as far apart as the nodes
_SUSPECTS, _ZOOM = 6, 12  # the gaps between probes that are searched again, and the parts of each


class CriticalPoint(NamedTuple):
    time: float  # s
    voltage: float  # kV; of several, the largest in magnitude
    loads: Mapping[str, float]


class Verdict(NamedTuple):
    """The verdict on a whole history."""

    point: CriticalPoint | None = None  # where it loses its stability, if it does
    peak: float = 0.0  # the highest criticality, or 1 if it is lost
    is_near: bool = False  # it is not lost, but the upper bound of its criticality reaches 1

    def reached(self, history: History) -> History:
        """The `history` up to any critical point, since later loads never act."""
        if self.point is None or self.point.time == history.time[0]:
            return history
        (time, _, last), is_before = self.point, history.time < self.point.time
        loads = {name: np.append(values[is_before], last[name]) for name, values in history.loads.items()}
        return History(np.append(history.time[is_before], time), loads)


class Path(NamedTuple):
    """The criticality along some histories, at probes (case, probe) in order. A jump has many at one time."""

    time: Tensor  # s
    loads: Tensor  # (case, probe, load)
    criticality: Tensor

    def first_ones(self) -> list[list[float] | None]:
        """The time and the loads at which the criticality of each case first reaches 1, if it does."""
        is_lost, after = (self.criticality >= 1).max(dim=1, keepdim=True)
        around = torch.cat([(after - 1).clamp(min=0), after], dim=1)
        low, high = take(self.criticality, around).double().T
        ends = torch.cat([take(self.time, around)[..., None], take(self.loads, around).double()], dim=2)
        share = torch.where(high > low, (1 - low) / (high - low), 0.0)
        points = torch.lerp(ends[:, 0], ends[:, 1], share[:, None]).tolist()
        return [point if lost else None for point, lost in zip(points, is_lost[:, 0].tolist(), strict=True)]

    def peaks(self, times: Tensor) -> Tensor:
        """The highest criticality (case, time) up to each of `times` (time,) in s, since the one before."""
        row = torch.searchsorted(times, self.time.contiguous()).clamp(max=len(times) - 1)
        return self.criticality.new_zeros(len(row), len(times)).scatter_reduce(
            1, row, self.criticality, "amax"
        )


def reported_criticality(network: CurveNetwork, learned: Tensor, highest: Tensor, loads: Tensor) -> Tensor:
    """The `learned` criticality (…) where it holds. After a first 1 it is the `highest` so far, and above the trained
    voltage it grows from that in proportion. The `loads` (…, load) are scaled.
    """
    excess = _excess(network, loads)
    return torch.where(torch.maximum(excess, highest) >= 1, highest * excess.clamp(min=1), learned)


def criticality_along(network: CurveNetwork, learned: Tensor, loads: Tensor) -> Tensor:
    """The `reported_criticality` (case, n) at rising times."""
    return reported_criticality(network, learned, learned.cummax(dim=1).values, loads)


def _excess(network: CurveNetwork, loads: Tensor) -> Tensor:
    """The largest share (…) of its trained reach that one of `loads` (…, load) has."""
    return (loads.abs() / network.reach).amax(dim=-1)


@torch.no_grad()
def verdicts(
    network: CurveNetwork,
    histories: Sequence[History],
    parameters: Sequence[Mapping[str, float]],
    factor: float,
    peaks: NDArray[np.floating] | None = None,
) -> list[Verdict]:
    """The verdict on each case, if `factor` times the criticality is its upper bound.

    `peaks` are the highest of `criticality_along` the nodes of each case's steps, if they are known.
    """
    table, loads = torch.from_numpy(network.domain.table(parameters)), network.domain.loads
    if peaks is None:
        peaks = np.zeros(len(histories))
        for batch in _batches(network, histories, range(len(histories))):
            steps = network.steps(Loads.of([histories[case] for case in batch], loads), table[batch])
            learned = network.answer(steps, table[batch], Queries.nodes(steps), steps.time)[..., -1]
            peaks[batch] = criticality_along(network, learned, steps.values).amax(dim=1).numpy()
    highest = np.maximum(peaks, _lower_starts(network, histories, table))
    found = [Verdict(None, peak) for peak in highest.tolist()]
    # Each row is a node of the network's steps, so rows that say nothing would move the answer.
    corners = {
        case: breakpoints_only(histories[case], _STRAIGHT)
        for case in np.flatnonzero(factor * highest > _CLEAR).tolist()
    }
    for batch in _batches(network, corners, corners):
        path = follow(network, Loads.of([corners[case] for case in batch], loads), table[batch])
        for case, point, peak in zip(
            batch, path.first_ones(), path.criticality.amax(dim=1).tolist(), strict=True
        ):
            critical = None if point is None else _on_history(point, corners[case], Channels(loads))
            found[case] = Verdict(critical, min(peak, 1.0), point is None and factor * peak >= 1)
    return found


def _batches(
    network: CurveNetwork, histories: Sequence[History] | Mapping[int, History], cases: Iterable[int]
) -> Iterator[list[int]]:
    """A batch is padded to its longest history, so those of a similar length go together."""
    waiting = sorted(cases, key=lambda case: -len(histories[case].time))
    while waiting:
        rows = _ROWS_PER_BATCH * (8 if network.is_sequential else 1)
        size = max(1, min(rows // len(histories[waiting[0]].time), _MOST_CASES))
        yield waiting[:size]
        waiting = waiting[size:]


def _lower_starts(network: CurveNetwork, histories: Sequence[History], table: Tensor) -> NDArray[np.float64]:
    """The highest criticality (case,) at a few voltages below each first one, or zero if that is zero."""
    peaks, loads = np.zeros(len(histories)), network.domain.loads
    odd = [each.name for each in network.domain.odd_loads]
    if cases := [case for case, each in enumerate(histories) if any(each.loads[name][0] for name in odd)]:
        starts = Loads.of([histories[case].at(histories[case].time[:1]) for case in cases], loads)
        shares = torch.linspace(0, 1, _LOWER_STARTS + 2)[1:-1].expand(len(cases), -1)
        peaks[cases] = _at_the_start(network, starts, table[cases], shares).criticality.amax(dim=1).numpy()
    return peaks


def _on_history(point: Sequence[float], history: History, channels: Channels) -> CriticalPoint:
    """With each load within its values on the rows around the point, so that on a hold it has no round-off."""
    (time, *values), loads = point, {}
    rows = slice(np.searchsorted(history.time, time), np.searchsorted(history.time, time, "right") + 2)
    for load, value in zip(channels.loads, values, strict=True):
        around = np.append(load.rest, history.loads[load.name])[rows]
        loads[load.name] = float(np.clip(value, around.min(), around.max()))
    return CriticalPoint(time, max((loads[each.name] for each in channels.voltages), key=abs), loads)


def follow(network: CurveNetwork, loads: Loads, parameters: Tensor) -> Path:
    """The path of each of `loads`, differentiably. It begins with the rise from zero to the first voltage."""
    path = _along_steps(network, loads, parameters)
    if not network.odd(loads.values[:, 0]).any():
        return path
    shares = torch.linspace(0, 1, _PROBES_PER_VOLTAGE + 1).expand(len(parameters), -1)
    rise = _searched(partial(_at_the_start, network, loads, parameters), shares)
    return Path(*(torch.cat(pair, dim=1) for pair in zip(rise, path, strict=True)))


def _along_steps(network: CurveNetwork, loads: Loads, parameters: Tensor) -> Path:
    steps, reach = network.steps(loads, parameters), network.reach
    spans, factors = steps.time.diff(), network.load_factors(parameters)[:, None]
    limited = Loads(steps.time, steps.values.clamp(-reach, reach))

    def probe(positions: Tensor) -> Path:
        step = (positions.ceil().long() - 1).clamp(min=0)
        share = positions - step
        time, values = steps.at(step, share)
        span = take(spans, step)[..., None].to(values)
        queries = Queries(step, share[..., None].to(values), span, values.clamp(-reach, reach))
        learned = network.answer(limited, parameters, queries, time)[..., -1]
        # Above the reach, the critical voltage is that of a specimen whose voltage has stopped there.
        return Path(time, values / factors, learned * _excess(network, values).clamp(min=1))

    changes = steps.values.detach().diff(dim=1)
    moving = (changes.abs() / network.longest_step[1:])[..., : network.even_count].amax(dim=2)
    # The steps of a dense table are shorter than anything that the network resolves, and need fewer probes.
    size = torch.maximum(spans.detach() / network.resolution, moving).clamp(max=1)
    counts = torch.maximum(_PROBES_PER_STEP * size, _PROBES_PER_VOLTAGE * _excess(network, changes))
    return _searched(probe, torch.add(*equal_parts(counts.ceil().long())))


def _at_the_start(network: CurveNetwork, loads: Loads, parameters: Tensor, shares: Tensor) -> Path:
    """Each share of the first voltage is a history of its own, because polarisation has settled under it."""
    limits, time = network.reach / network.load_factors(parameters), loads.time[:, :1].expand_as(shares)
    first = loads.values[:, 0].clamp(-limits, limits)[:, None]
    values = first * torch.where(network.is_odd, shares[..., None], 1.0)
    starts = Loads(time.reshape(-1, 1).repeat(1, 2), values.flatten(0, 1)[:, None].repeat(1, 2, 1))
    learned = network(starts, parameters.repeat_interleave(shares.shape[1], dim=0), starts.time[:, :1])
    return Path(time, values, learned[..., -1].view_as(shares))


def _searched(probe: Callable[[Tensor], Path], positions: Tensor) -> Path:
    """`probe` at rising `positions` (case, n), and closely between those that may hide the first 1."""
    coarse = probe(positions)
    values = coarse.criticality.detach()
    bends = pad(values.diff(n=2).abs(), (1, 1))
    bounds = torch.maximum(values[:, :-1], values[:, 1:]) + torch.maximum(bends[:, :-1], bends[:, 1:])
    is_moot = (values[:, :-1].cummax(dim=1).values >= 1) | (positions.diff() == 0)
    suspects = bounds.masked_fill(is_moot, 0.0).topk(min(_SUSPECTS, bounds.shape[1])).indices
    start, end = (take(positions, each)[..., None] for each in (suspects, suspects + 1))
    close = torch.lerp(start, end, torch.arange(1, _ZOOM).to(positions) / _ZOOM).flatten(1)
    order = torch.cat([positions, close], dim=1).argsort(dim=1)
    return Path(*(take(torch.cat(pair, dim=1), order) for pair in zip(coarse, probe(close), strict=True)))
