"""Whether the loads of a stepped history have left the trained ones: the `measures`, in a state of fixed size."""

from itertools import combinations
from math import inf

import torch
from torch import Tensor

from dielast.simulate.cases.history import JUMP_TIME
from dielast.simulate.channels import Channel
from dielast.surrogates.data import measures
from dielast.surrogates.data.domain import Domain
from dielast.surrogates.data.loads import joined

# The output `outside` is the sum of these. Any loop that runs for long reaches the first two.
OUTSIDE = {"duration": 1, "reversals": 2, "unloading": 4, "frequency": 8, "rate": 16, "value": 32}
_NOISE = 0.002  # of the largest trained load: a few counts of a converter of 12 bits
# For each load: its highest and lowest value, its lead over the trained rate, its last extreme with its direction,
# the number of its runs, and the clock's two parts at that extreme and at the two turns before.
_ROWS = [1, 1, 1, 1, 1, 1, 2, 2, 2]


class RangeWatch:
    """Its state (case, size) starts as zeros. Loads (…, load) are departures from rest, as the network scales them.

    A step can be far shorter than the time in which a load moves by its own noise. So a rate or a turn counts only
    once it has taken the load beyond a band.
    """

    def __init__(self, domain: Domain, like: Tensor) -> None:
        loads, scales = domain.loads, domain.load_scales

        def bounds(name: str) -> tuple[float, float]:
            if name not in domain.history_ranges:
                return -inf, inf
            return measures.bounds(domain.seen_range(name), domain.measures[name].is_linear)

        def most(name: str) -> float:
            return bounds(name)[1]

        def values(load: Channel, noise: float) -> tuple[float, float]:
            low, high = -most(load.name), most(load.name)
            if not (load.is_odd and domain.is_symmetric):
                low, high = (
                    max(low, bounds(measures.lowest(load))[0]),
                    min(high, most(measures.highest(load))),
                )
            return min(low - load.rest, -noise), max(high - load.rest, noise)

        def first(load: Channel) -> float:
            """A history may begin under its loads, unless the network tells that from a jump to them."""
            if domain.is_lagging or domain.resonance:
                return 0.0
            return inf if load.rest or domain.starts_anywhere(load) else most(measures.first(load))

        self.size, noise = len(loads) * sum(_ROWS) + len(OUTSIDE), [_NOISE * each for each in scales]
        # The signs of odd loads matter through their products, which are watched as further values.
        pairs = [(j, k) for j, k in combinations(range(len(loads)), 2) if loads[j].is_odd and loads[k].is_odd]
        limits = list(map(values, loads, noise))
        limits += [values(measures.product(loads[j], loads[k]), noise[j] * scales[k]) for j, k in pairs]
        self._pairs, (self._lowest, self._highest) = pairs, like.new_tensor(limits).T
        self._first, self._noise = like.new_tensor(list(map(first, loads))), like.new_tensor(noise)
        self._rates = like.new_tensor([most(measures.rate(each)) for each in loads])
        self._runs = like.new_tensor([most(measures.reversals(each)) + 1 for each in loads])
        unloading = most("unloading") if most("unloading") < 1 else inf
        self._unloading = like.new_tensor([unloading if each.rest else inf for each in loads])
        self._duration, self._period = most("duration"), 1 / most("frequency") if most("frequency") else inf
        self._codes = like.new_tensor(list(OUTSIDE.values()))

    def outside(self, state: Tensor) -> Tensor:
        """The sum (case,) of the codes of `OUTSIDE` that have been met so far."""
        return state[:, -len(OUTSIDE) :] @ self._codes

    def after(
        self, state: Tensor, loads: Tensor, change: Tensor, dt: Tensor, clock: Tensor, scale: Tensor
    ) -> Tensor:
        """The state after `dt` (case, 1) s, in which the loads `change` to `loads` (case, load).

        The `clock` (case, 2) has the two parts of the time then, and `scale` (case, load) the factors on the loads.
        """
        rows, flags = state.split([self.size - len(OUTSIDE), len(OUTSIDE)], dim=1)
        high, low, lead, extreme, direction, runs, *times = rows.unflatten(1, (sum(_ROWS), -1)).split(
            _ROWS, dim=1
        )
        loads, clock = loads[:, None], clock[..., None]
        time = clock[:, :1]
        is_first, high, low = time == 0, high.maximum(loads), low.minimum(loads)
        band = (measures.TURN * (high - low)).maximum(self._noise)

        reach = (self._rates * dt.clamp(min=JUMP_TIME))[:, None]
        reach = reach.maximum(torch.where(is_first, (self._first * scale)[:, None], reach))
        lead = lead + change[:, None]
        lead = lead - lead.minimum(reach).maximum(-reach)

        move = loads - extreme
        is_further = (move * direction > 0) | is_first
        has_turned = ~is_further & (move.abs() > band)
        is_new, (at_extreme, at_turn, at_earlier) = is_further | has_turned, times
        period = (at_extreme - at_earlier).sum(dim=1, keepdim=True)
        is_frequent = has_turned & (runs > 2) & (period < self._period)  # the first run begins with no turn
        runs = runs + has_turned.to(runs)
        is_unloaded = high - loads - band > self._unloading * high.maximum(self._noise)
        values = joined([loads, *(loads[..., j : j + 1] * loads[..., k : k + 1] for j, k in self._pairs)])
        is_beyond = ((values < self._lowest) | (values > self._highest)).to(flags).amax(dim=2)
        by_load = torch.cat([runs > self._runs, is_unloaded, is_frequent, lead.abs() > band], dim=1)
        found = [(time[:, 0] > self._duration).to(flags), by_load.to(flags).amax(dim=2), is_beyond]
        new = [
            *(high, low, lead, torch.where(is_new, loads, extreme)),
            *(torch.where(has_turned, move, direction), runs, torch.where(is_new, clock, at_extreme)),
            *(torch.where(has_turned, at_extreme, at_turn), torch.where(has_turned, at_turn, at_earlier)),
        ]
        flags = flags.maximum(torch.cat(found, dim=1))
        return torch.cat([torch.cat(new, dim=1).flatten(1), flags], dim=1)
