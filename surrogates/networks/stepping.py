"""A network as a function of fixed size: from a state and the next loads to the next state and the curves."""

import torch
from torch import Tensor

from dielast.surrogates.data.loads import MAX_STEPS, Cuts, Loads
from dielast.surrogates.data.looking import largest
from dielast.surrogates.networks.network import CurveNetwork
from dielast.surrogates.networks.stability import reported_criticality


class Stepper:
    """A state (case, size) has the parameters, the last loads and their interval, the time, the highest criticality
    and the network's memory. Each is counted from its value in the default case at rest.
    """

    def __init__(self, network: CurveNetwork) -> None:
        self.network, domain = network, network.domain
        self._sizes = [len(domain.parameters), 2, 1, 1, 1, network.memory_size + network.lagging_size]
        self.size = sum(self._sizes)
        # One without a default is always given, so any number of its range will do.
        defaults = {key: high for key, (_, high) in domain.ranges.items()} | domain.defaults
        self._defaults = network.scales.new_tensor([defaults[key] for key in domain.parameters])
        self._unloaded = network.scales.new_tensor([1.0, 0.0])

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
        """The state and the curves (case,) after `dt` (case, 1) s, at whose end the loads are `loads` (case, 2).

        The interval is cut into the steps that the network takes between two rows of a history.
        """
        network = self.network
        offsets, before, last_dt, clock, highest, past = state.split(self._sizes, dim=1)
        factor = network.voltage_factor(parameters)
        first, last = before + self._unloaded, loads * torch.stack([torch.ones_like(factor), factor], dim=1)
        change, end = last - first, clock + dt
        cuts = Cuts.of(
            dt.detach(), change.detach(), last_dt.detach(), network.longest_step, network.first_step
        )

        def advanced(
            past: Tensor, highest: Tensor, now: Tensor, then: Tensor, time: Tensor, span: Tensor
        ) -> tuple[Tensor, Tensor, Tensor]:
            ends = Loads((time - span)[:, 0], now), Loads(time[:, 0], then)
            past, curves = network.answer_next(past, *ends, span, parameters)
            return (
                past,
                highest.maximum(curves[:, -1:]) if network.domain.knows_stability else highest,
                curves,
            )

        def early_step(
            number: Tensor, now: Tensor, left: Tensor, past: Tensor, highest: Tensor
        ) -> tuple[Tensor, ...]:
            share = cuts.graded(number / cuts.counts.maximum(number))
            then, rest = first + share * change, (1 - share) * dt
            new = then, rest, *advanced(past, highest, now, then, end - rest, left - rest)[:2]
            olds = now, left, past, highest
            return number + 1, *(
                torch.where(number < cuts.counts, *pair) for pair in zip(new, olds, strict=True)
            )

        carried: tuple[Tensor, ...] = (state.new_ones(()), first, dt, past, highest)
        if torch.compiler.is_exporting():
            most = cuts.counts.amax(dim=(0, 1)).clamp(max=MAX_STEPS)
            carried = tuple(each.clone(memory_format=torch.contiguous_format) for each in carried)
            carried = torch.while_loop(lambda number, *_: number < most, early_step, carried)
        elif (count := largest(cuts.counts.clamp(max=MAX_STEPS + 1))) > MAX_STEPS:
            raise OverflowError
        else:
            for _ in range(count - 1):
                carried = early_step(*carried)
        _, now, left, past, highest = carried
        past, highest, curves = advanced(past, highest, now, last, end, left)
        columns = list(curves.unbind(1))
        if network.domain.knows_stability:
            columns[-1] = reported_criticality(network, curves[:, -1:], highest, last[:, 1:])[:, 0]
        return torch.cat([offsets, last - self._unloaded, dt, end, highest, past], dim=1), columns
