"""A network as a function of fixed size: from a state and the next loads to the next state and the curves."""

from math import inf

import torch
from torch import Tensor

from dielast.surrogates.data.loads import MAX_STEPS, Cuts, Loads, checked_count
from dielast.surrogates.networks.network import CurveNetwork
from dielast.surrogates.networks.range_watch import RangeWatch
from dielast.surrogates.networks.stability import reported_criticality

_TINY = torch.finfo(torch.float32).tiny


class Stepper:
    """A state (case, size) has the parameters, the last loads and their interval, the time, the highest criticality,
    the network's memory and that of a `RangeWatch`. Each is counted from its value in the default case at rest.

    The time and the memory are each kept in the two parts of `_added`.
    """

    def __init__(self, network: CurveNetwork) -> None:
        self.network, domain = network, network.domain
        self.watch, past = RangeWatch(domain, network.scales), network.memory_size + network.lagging_size
        self._sizes = [len(domain.parameters), len(domain.loads), 1, 2, 1, 2 * past, self.watch.size]
        self.size = sum(self._sizes)
        # One without a default is always given, so any number of its range will do.
        defaults = {key: high for key, (_, high) in domain.ranges.items()} | domain.defaults
        self._defaults = network.scales.new_tensor([defaults[key] for key in domain.parameters])
        self._unloaded = network.scales.new_tensor([each.rest for each in domain.loads])
        # A ratio is positive, and a load that was at rest in training stays there.
        limits = [
            (_TINY if each.rest else -inf, inf) if each in domain.applied else (each.rest,) * 2
            for each in domain.loads
        ]
        self._limits = network.scales.new_tensor(limits).T.unbind()

    def start(self, parameters: Tensor) -> Tensor:
        """The state of `parameters` (case, parameter) at rest."""
        is_logarithmic = self.network.is_logarithmic
        ratios = torch.where(is_logarithmic, parameters, 1.0) / torch.where(
            is_logarithmic, self._defaults, 1.0
        )
        offsets = torch.where(is_logarithmic, ratios.log(), parameters - self._defaults)
        return torch.nn.functional.pad(offsets, (0, self.size - self._sizes[0]))

    def parameters(self, state: Tensor) -> Tensor:
        """The parameters (case, parameter) that `start` was given."""
        offsets, is_logarithmic = state[:, : self._sizes[0]], self.network.is_logarithmic
        return torch.where(
            is_logarithmic, self._defaults * (offsets * is_logarithmic).exp(), self._defaults + offsets
        )

    def step(
        self, state: Tensor, parameters: Tensor, dt: Tensor, loads: Tensor
    ) -> tuple[Tensor, list[Tensor]]:
        """The state and the curves (case,) after `dt` (case, 1) s, at whose end the loads are `loads` (case, load).

        The interval is cut into the steps that the network takes between two rows of a history. An exported
        step cannot raise an error, so it gives NaN for a case whose input `Surrogate.step` would refuse.
        """
        network = self.network
        offsets, before, last_dt, clock, highest, past, watched = state.split(self._sizes, dim=1)
        scale = network.load_factors(parameters)
        # Both ends are rounded alike, or a hold would seem to move a little in every step.
        after = loads * scale - self._unloaded
        first, last = before + self._unloaded, after + self._unloaded
        change, start, clock = last - first, clock[:, :1], _added(clock, dt)
        cuts = Cuts.of(
            dt.detach(), change.detach(), last_dt.detach(), network.longest_step, network.first_step
        )
        if torch.compiler.is_exporting():
            is_valid = torch.cat([state, dt, loads], dim=1).sum(dim=1, keepdim=True).abs() < torch.inf
            excess = (loads - loads.maximum(self._limits[0]).minimum(self._limits[1])).abs()
            is_valid = (
                is_valid & (dt >= 0) & (excess.amax(dim=1, keepdim=True) == 0) & (cuts.counts <= MAX_STEPS)
            )
            cuts = cuts._replace(counts=torch.where(is_valid, cuts.counts, 0.0))

        def advanced(
            past: Tensor, highest: Tensor, now: Tensor, then: Tensor, left: Tensor, time: Tensor, span: Tensor
        ) -> tuple[Tensor, Tensor, Tensor]:
            ends = Loads((start + (dt - left))[:, 0], now), Loads(time[:, 0], then)
            move, curves = network.answer_next(past.chunk(2, dim=1)[0], *ends, span, parameters)
            return (
                _added(past, move),
                highest.maximum(curves[:, -1:]) if network.domain.knows_stability else highest,
                curves,
            )

        def early_step(
            number: Tensor, now: Tensor, left: Tensor, past: Tensor, highest: Tensor
        ) -> tuple[Tensor, ...]:
            share = cuts.graded(number / cuts.counts.maximum(number))
            then, rest = first + share * change, (1 - share) * dt
            new = then, rest, *advanced(past, highest, now, then, left, start + (dt - rest), left - rest)[:2]
            olds = now, left, past, highest
            return number + 1, *(
                torch.where(number < cuts.counts, *pair) for pair in zip(new, olds, strict=True)
            )

        carried: tuple[Tensor, ...] = (state.new_ones(()), first, dt, past, highest)
        if torch.compiler.is_exporting():
            most = cuts.counts.amax(dim=(0, 1))
            carried = tuple(each.clone(memory_format=torch.contiguous_format) for each in carried)
            carried = torch.while_loop(lambda number, *_: number < most, early_step, carried)
        else:
            for _ in range(checked_count(cuts.counts) - 1):
                carried = early_step(*carried)
        _, now, left, past, highest = carried
        past, highest, curves = advanced(past, highest, now, last, left, clock[:, :1], left)
        columns = list(curves.unbind(1))
        if network.domain.knows_stability:
            columns[-1] = reported_criticality(network, columns[-1], highest[:, 0], last)
        watched = self.watch.after(*(each.detach() for each in (watched, after, change, dt, clock, scale)))
        state = torch.cat([offsets, after, dt, clock, highest, past, watched], dim=1)
        if torch.compiler.is_exporting():
            spoil = torch.where(is_valid, 1.0, torch.nan)
            state, columns = spoil * state, [spoil[:, 0] * each for each in columns]
        return state, columns


def _added(parts: Tensor, change: Tensor) -> Tensor:
    """Kahan's sum of `change` (case, n) and `parts` (case, 2 n): numbers, and then what their rounding left out.

    At a controller's rate, a slow state changes by less than its round-off in each step.
    """
    value, rest = parts.chunk(2, dim=1)
    change = change + rest
    total = value + change
    return torch.cat([total, change - (total - value)], dim=1)
