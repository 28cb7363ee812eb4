"""Whether the loads of a stepped history have left the trained ones: `inputs.measure`, in a state of fixed size."""

from math import inf

import torch
from torch import Tensor

from dielast.simulate.cases.history import JUMP_TIME
from dielast.surrogates.data import inputs
from dielast.surrogates.data.domain import Domain

# The output `outside` is the sum of these. Any loop that runs for long reaches the first two.
OUTSIDE = {
    "duration": 1,
    "stretch reversals": 2,
    "unloading": 4,
    "frequency": 8,
    "stretch rate": 16,
    "voltage rate": 32,
    "stretch": 64,
    "voltage": 128,
}
_NOISE = 0.002  # of the largest trained load: a few counts of a converter of 12 bits
# For each load: its highest and lowest value, its lead over the trained rate, its last extreme with its direction,
# the number of its runs, and the clock's two parts at that extreme and at the two turns before.
_ROWS = [1, 1, 1, 1, 1, 1, 2, 2, 2]


class RangeWatch:
    """Its state (case, size) starts as zeros. Loads (…, 2) are the extension, and the voltage in kV as scaled.

    A step can be far shorter than the time in which a load moves by its own noise. So a rate or a turn counts only
    once it has taken the load beyond a band.
    """

    size = 2 * sum(_ROWS) + len(OUTSIDE)

    def __init__(self, domain: Domain, like: Tensor) -> None:
        ranges, scaled = domain.history_ranges, domain.regime.scaled_measures

        def bounds(name: str) -> tuple[float, float]:
            key = scaled.get(name, name)
            return inputs.bounds(name, ranges[key]) if key in ranges else (-inf, inf)

        def most(name: str) -> float:
            return bounds(name)[1]

        noise = [_NOISE * each for each in domain.load_scales]
        low, high = -most("voltage"), most("voltage")
        if not domain.is_symmetric:
            low, high = max(low, bounds("lowest voltage")[0]), min(high, most("highest voltage"))
        # A history may begin under its loads, unless the network tells that from a jump to them.
        has_any_first = ranges.get("first voltage", (0, 0))[1] == ranges["voltage"][1]
        first = [inf, inf if has_any_first else most("first voltage")]
        self._first = like.new_tensor([0.0, 0.0] if domain.is_lagging or domain.resonance else first)
        self._noise = like.new_tensor(noise)
        self._lowest = like.new_tensor([bounds("lowest stretch")[0] - 1, low]).minimum(-self._noise)
        self._highest = like.new_tensor([most("highest stretch") - 1, high]).maximum(self._noise)
        self._rates = like.new_tensor([most("stretch rate"), most("voltage rate")])
        self._period = 1 / most("frequency") if most("frequency") else inf
        self._unloading = most("unloading") if most("unloading") < 1 else inf
        self._duration, self._runs = most("duration"), most("stretch reversals") + 1
        self._codes = like.new_tensor(list(OUTSIDE.values()))

    def outside(self, state: Tensor) -> Tensor:
        """The sum (case,) of the codes of `OUTSIDE` that have been met so far."""
        return state[:, -len(OUTSIDE) :] @ self._codes

    def after(
        self, state: Tensor, loads: Tensor, change: Tensor, dt: Tensor, clock: Tensor, scale: Tensor
    ) -> Tensor:
        """The state after `dt` (case, 1) s, in which the loads `change` to `loads` (case, 2).

        The `clock` (case, 2) has the two parts of the time then, and `scale` (case, 2) the factors on the loads.
        """
        rows, flags = state.split([2 * sum(_ROWS), len(OUTSIDE)], dim=1)
        high, low, lead, extreme, direction, runs, *times = rows.unflatten(1, (-1, 2)).split(_ROWS, dim=1)
        loads, clock = loads[:, None], clock[..., None]
        time = clock[:, :1]
        is_first, high, low = time == 0, high.maximum(loads), low.minimum(loads)
        band = (inputs.TURN * (high - low)).maximum(self._noise)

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
        found = [
            time > self._duration,
            runs[..., :1] > self._runs,
            is_unloaded[..., :1],
            is_frequent[..., :1] | is_frequent[..., 1:],
            lead.abs() > band,
            (loads < self._lowest) | (loads > self._highest),
        ]
        new = [
            *(high, low, lead, torch.where(is_new, loads, extreme)),
            *(torch.where(has_turned, move, direction), runs, torch.where(is_new, clock, at_extreme)),
            *(torch.where(has_turned, at_extreme, at_turn), torch.where(has_turned, at_turn, at_earlier)),
        ]
        flags = flags.maximum(torch.cat(found, dim=2)[:, 0].to(flags))
        return torch.cat([torch.cat(new, dim=1).flatten(1), flags], dim=1)
