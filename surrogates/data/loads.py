"""Batches of load histories, and the steps on which the networks follow them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor
from torch.nn.functional import pad

from dielast.simulate.cases.history import History
from dielast.simulate.channels import Channel
from dielast.simulate.errors import InputError
from dielast.surrogates.data.plain_values import largest

MAX_STEPS = 1_000_000
_GROWTH = 0.7  # the logarithm of the factor by which graded steps grow


class Loads(NamedTuple):
    """Histories that are linear between rows. A shorter one repeats its last row, which takes no time."""

    time: Tensor  # (case, row), s, float64
    values: Tensor  # (case, row, load), in the order of `Domain.loads` and in their units

    @classmethod
    def of(cls, histories: Sequence[History], channels: Sequence[Channel]) -> "Loads":
        values = padded([np.column_stack([each.loads[c.name] for c in channels]) for each in histories])
        return cls(padded([history.time for history in histories]), values.float())

    def times(self, factors: Tensor) -> "Loads":
        """The same histories multiplied by `factors`, which broadcast to (case, row, load)."""
        return Loads(self.time, self.values * factors)

    def at(self, row: Tensor, share: Tensor) -> "Loads":
        """The loads at a `share` (case, n) of the way from each `row` (case, n) to the next."""
        time = torch.lerp(take(self.time, row), take(self.time, row + 1), share)
        values = torch.lerp(
            take(self.values, row), take(self.values, row + 1), share[..., None].to(self.values)
        )
        return Loads(time, values)

    def to(self, device: torch.device) -> "Loads":
        return Loads(self.time.to(device), self.values.to(device))


def padded(arrays: Sequence[ArrayLike]) -> Tensor:
    """Arrays (n, …) of different n as one tensor (case, n, …), each repeating its last entry."""
    parts = [np.asarray(array) for array in arrays]
    rows = np.arange(max(map(len, parts)))
    return torch.from_numpy(np.stack([part[np.minimum(rows, len(part) - 1)] for part in parts]))


def breakpoints_only(history: History, tolerance: float = 1e-13) -> History:
    """The same history without the rows that lie on a straight line, within this share of each load's peak."""
    time, loads = history.time, np.stack([*history.loads.values()])
    limits, spans = tolerance * np.abs(loads).max(axis=1, keepdims=True), np.diff(time)
    is_jump = (spans[:-1] == 0) | (spans[1:] == 0)
    share = spans[:-1] / np.where(is_jump, 1.0, time[2:] - time[:-2])
    bend = np.abs(loads[:, 1:-1] - loads[:, :-2] - share * (loads[:, 2:] - loads[:, :-2]))
    keep: NDArray[np.bool_] = np.r_[True, is_jump | (bend > limits).any(axis=0), True]
    # The rows of a dense curve are each straight enough, and yet their bends add up.
    keep |= (np.abs(loads - [np.interp(time, time[keep], load[keep]) for load in loads]) > limits).any(axis=0)
    return History(time[keep], {name: load[keep] for name, load in history.loads.items()})


def take(values: Tensor, index: Tensor) -> Tensor:
    """`values` (case, n, …) at `index` (case, m)."""
    return values[torch.arange(len(values), device=values.device)[:, None], index]


def products(values: Tensor) -> Tensor:
    """Each of `values` (…, k) times itself and each later one, (…, k (k + 1)/2). One sign on all of them cancels."""
    return joined([values[..., k : k + 1] * values[..., k:] for k in range(values.shape[-1])])


def joined(parts: Sequence[Tensor]) -> Tensor:
    """Along their last axis. A single one is not copied, which would add to the time of every step."""
    return parts[0] if len(parts) == 1 else torch.cat(list(parts), dim=-1)


class Cuts(NamedTuple):
    """How intervals (…, 1) are cut into steps."""

    counts: Tensor
    even: Tensor  # the interval over the longest step
    length: Tensor | None  # the interval over the first of its graded steps

    @classmethod
    def of(
        cls, spans: Tensor, changes: Tensor, before: Tensor, longest: Tensor, first: float | None
    ) -> "Cuts":
        """For intervals of `spans` (…, 1) s, with `changes` (…, load) of the loads, that follow ones of `before` s.

        Steps are equal and at most `longest` (1 + load,), in time and in each load. With `first` (s), they also grow
        geometrically from that length, or from that of the interval before, to follow what a fast change leaves.
        """
        even = (torch.cat([spans, changes], dim=-1).abs() / longest).amax(dim=-1, keepdim=True)
        if first is None:
            return cls(even.ceil(), even, None)
        length = spans / before.clamp(min=first)
        return cls((even + length.log1p() / _GROWTH).round().maximum(even.sign()), even, length)

    def graded(self, share: Tensor) -> Tensor:
        """The share of an interval that lies behind after this `share` of its steps."""
        if self.length is None:
            return share
        # It is the s at which even s + ln(1 + length s)/_GROWTH reaches that share of its value at s = 1.
        length = self.length.clamp(min=1e-9)
        slope, wanted = self.even / length, share * (self.even + length.log1p() / _GROWTH)
        log = torch.minimum(_GROWTH * wanted, (wanted / slope.clamp(min=1e-30)).log1p())
        for _ in range(6):  # Newton's method, from above on a convex function
            log = log - (slope * log.expm1() + log / _GROWTH - wanted) / (slope * log.exp() + 1 / _GROWTH)
        return torch.where(share < 1, log.expm1() / length, 1.0)


def checked_count(counts: Tensor) -> int:
    """The largest of the `counts` (case, …) of steps."""
    if (count := largest(counts.clamp(max=MAX_STEPS + 1))) > MAX_STEPS:
        raise InputError(f"the history needs more than {MAX_STEPS:,} steps of this model: it is far too long")
    return count


def subdivide(loads: Loads, longest: Tensor, first: float | None = None) -> Loads:
    """`loads` on the steps of `Cuts`. Every row stays a node, and later loads move no earlier step."""
    spans = loads.time.detach().diff()[..., None]
    # In single precision, so that the precision of the loads does not change the number of steps.
    changes = loads.values.detach().float().diff(dim=1)
    cuts = Cuts.of(spans, changes, pad(spans[:, :-1], (0, 0, 1, 0)), longest, first)
    counts = cuts.counts[..., 0].clamp(max=MAX_STEPS + 1).long()
    checked_count(counts.sum(dim=1))
    row, share = equal_parts(counts)
    if cuts.length is not None and largest(counts) > 1:
        share = Cuts(counts, take(cuts.even, row), take(cuts.length, row)).graded(share[..., None])[..., 0]
    return loads.at(row, share)


def equal_parts(counts: Tensor) -> tuple[Tensor, Tensor]:
    """The nodes that cut intervals into `counts` (case, interval) parts, as an interval and a share (case, node)."""
    ends = counts.cumsum(dim=1)
    nodes = torch.arange(max(largest(ends), 1) + 1, device=ends.device).minimum(ends[:, -1:])
    row = torch.searchsorted(ends, nodes)
    share = 1 - (take(ends, row) - nodes).double() / take(counts, row).clamp(min=1)
    return row, share * (nodes > 0)


class Queries(NamedTuple):
    """Times located among steps. A time on a node belongs to the step that ends there."""

    step: Tensor  # (case, time), index of the step's first node
    share: Tensor  # (case, time, 1), how far into the step
    span: Tensor  # (case, time, 1), the step's length, s
    values: Tensor  # (case, time, load)
    are_nodes: bool = False

    @classmethod
    def locate(cls, steps: Loads, times: Tensor) -> "Queries":
        step = (torch.searchsorted(steps.time.detach(), times.detach().contiguous()) - 1).clamp(
            0, steps.time.shape[1] - 2
        )
        start = take(steps.time, step)
        span = take(steps.time, step + 1) - start
        share = ((times - start) / torch.where(span > 0, span, 1.0))[..., None].to(steps.values)
        values = torch.lerp(take(steps.values, step), take(steps.values, step + 1), share)
        return cls(step, share, span[..., None].to(values), values)

    @classmethod
    def nodes(cls, steps: Loads) -> "Queries":
        """One at each node of `steps`."""
        node = torch.arange(steps.time.shape[1], device=steps.time.device).expand_as(steps.time)
        share, span = (
            each[..., None].to(steps.values) for each in (node > 0, pad(steps.time.diff(), (1, 0)))
        )
        return cls((node - 1).clamp(min=0), share, span, steps.values, True)

    def times(self, steps: Loads) -> Tensor:
        """Their times (case, time) in s."""
        return take(steps.time, self.step) + (self.share * self.span)[..., 0]


def faded(exponent: Tensor) -> Tensor:
    """1 - exp(-`exponent`), precise also for a short step. ONNX has no expm1."""
    half = torch.tanh(exponent / 2)
    return half / (0.5 + 0.5 * half)


def relaxed(gap: Tensor, change: Tensor, exponent: Tensor) -> Tensor:
    """How far ż = r (g - z) moves z until r t = `exponent`, if g starts a `gap` above z and has a linear `change`."""
    exponent = exponent.clamp(min=1e-12)
    return change + faded(exponent) * (gap - change / exponent)


def fade(memory: Tensor, change: Tensor, elapsed: Tensor, lags: Tensor) -> Tensor:
    """How far a `memory` (…, signal, lag) moves in `elapsed` (…, 1) s of a linear `change` (…, signal)."""
    ratio = (elapsed[..., None] / lags).clamp(min=1e-12)
    return faded(ratio) * (change[..., None] / ratio - memory)


def fading_memory(steps: Loads, signals: Tensor, queries: Queries, now: Tensor, lags: Tensor) -> Tensor:
    """What is left (case, time, signal × lag) of each change of `signals`, if changes fade in the times `lags`.

    `signals` (case, node, signal) are linear within a step and `now` (case, time, signal) are their values at
    the queries. They are zero before the first node.
    """
    first = signals[:, 0, :, None].expand(-1, -1, len(lags))
    return carried(partial(fade, lags=lags), first, steps, signals, queries, now)


def carried(
    move: Callable[[Tensor, Tensor, Tensor], Tensor],
    first: Tensor,
    steps: Loads,
    signals: Tensor,
    queries: Queries,
    now: Tensor,
) -> Tensor:
    """As `fading_memory`, for any memory that begins as `first` and changes by `move(memory, change, elapsed)`."""
    memories, total = [first], first.double()  # many short steps would each be lost in single precision
    for change, span in zip(
        signals.diff(dim=1).unbind(1), steps.time.diff().to(signals).unbind(1), strict=True
    ):
        total = total + move(memories[-1], change, span[:, None])
        memories.append(total.to(first))
    nodes = torch.stack(memories, dim=1)
    if queries.are_nodes:
        return nodes.flatten(2)
    before, change = take(nodes, queries.step), now - take(signals, queries.step)
    return (before + move(before, change, queries.share * queries.span)).flatten(2)
