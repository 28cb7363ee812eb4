"""The Neural ODE of a specimen that only its voltage drives. It is stiff, and is integrated exponentially."""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pad, threshold

from dielast.surrogates.data.domain import Domain
from dielast.surrogates.data.loads import Loads, Queries, faded, take
from dielast.surrogates.networks.network import CurveNetwork, perceptron

_STAGES = 3
_LOG_RATES = math.log(0.3), math.log(5000.0)  # the slowest and the fastest rate, times the longest duration


class CascadeODE(CurveNetwork):
    """ż_k = r_k ⊙ (g_k - z_k) from z_k = 0, where r_k and g_k depend on the loads, θ and the earlier stages.

    Creep thins a film, which raises its field and so its creep. Each stage carries one more round of that
    feedback. A stage is linear in its own state, so a step is exact for any rate, and all steps are found at once.
    """

    def __init__(self, domain: Domain, settings: Any) -> None:
        super().__init__(domain, settings)
        size, inputs = -(-settings.latent // _STAGES), self.drive_size + len(domain.parameters)
        self.stages = nn.ModuleList(
            perceptron(inputs + stage * size, settings.width // 2, 2, 2 * size) for stage in range(_STAGES)
        )
        self.rate_offsets = nn.Parameter(
            torch.linspace(-1.3, 1.3, _STAGES * size).reshape(size, _STAGES).T.clone()
        )
        self.memory_size = _STAGES * size
        self.readout = perceptron(
            self.context_size + self.memory_size, settings.width, settings.depth, self.head_size
        )

    def _aims(self, stage: int, raw: Tensor, scaled: Tensor) -> tuple[Tensor, Tensor]:
        """The targets and rates (case, n, latent) of a stage, from its `raw` outputs and the `scaled` parameters."""
        layers, size = self.stages[stage], self.memory_size // _STAGES
        at_rest = layers(pad(scaled, (self.drive_size, stage * size)))[:, None, :size]
        raw_target, raw_rate = raw.split(size, dim=2)
        share = torch.sigmoid(self.rate_offsets[stage] + raw_rate)
        slowest = _LOG_RATES[0] - math.log(self.domain.duration)
        return 4 * torch.tanh((raw_target - at_rest) / 2), torch.exp(
            slowest + share * (_LOG_RATES[1] - _LOG_RATES[0])
        )

    def _inputs(self, loads: Loads, scaled: Tensor) -> Tensor:
        drive = self.drive(loads.values, loads.time)
        return torch.cat([drive, scaled[:, None].expand(*drive.shape[:2], -1)], dim=2)

    def remember(self, steps: Loads, parameters: Tensor, queries: Queries) -> Tensor:
        count, elapsed, scaled = steps.time.shape[1], queries.share * queries.span, self.scaled(parameters)
        # The rows are the nodes, and then any other queries.
        inputs = self._inputs(steps, scaled)
        if not queries.are_nodes:
            inputs = torch.cat([inputs, self._inputs(Loads(queries.times(steps), queries.values), scaled)], dim=1)
        spans, size = steps.time.diff().to(inputs)[..., None], inputs.shape[2]
        is_used = pad(steps.time[:, :-1] < steps.time[:, -1:], (1, inputs.shape[1] - count), value=True)
        for stage, layers in enumerate(self.stages):
            # In training, most nodes of a batch only pad its shorter histories, and need no rates.
            raw = _only_where(is_used, layers, inputs) if self.training else layers(inputs)
            target, rate = self._aims(stage, raw, scaled)
            starts, ends = ((target[:, rows], rate[:, rows]) for rows in (slice(count - 1), slice(1, count)))
            lost, gain = _step(*starts, *ends, spans)
            states = pad(_scan(1 - lost, gain), (0, 0, 1, 0))
            if not queries.are_nodes:
                start, first, first_rate = (take(each, queries.step) for each in (states, target, rate))
                lost, gain = _step(first, first_rate, target[:, count:], rate[:, count:], elapsed)
                states = torch.cat([states, start + (gain - lost * start)], dim=1)
            inputs = torch.cat([inputs, states], dim=2)
        return inputs[:, 0 if queries.are_nodes else count :, size:]

    def advance(self, memory: Tensor, ends: Loads, span: Tensor, parameters: Tensor) -> tuple[Tensor, Tensor]:
        scaled, span, states = self.scaled(parameters), span[..., None], []
        inputs = self._inputs(ends, scaled)
        for stage, start in enumerate(memory[:, None].split(self.memory_size // _STAGES, dim=2)):
            aims = self._aims(stage, self.stages[stage](inputs), scaled)
            (first, last), (first_rate, last_rate) = (each.split(1, dim=1) for each in aims)
            lost, gain = _step(first, first_rate, last, last_rate, span)
            states.append(start + (gain - lost * start))
            inputs = torch.cat([inputs, torch.cat([start, states[-1]], dim=1)], dim=2)
        memory = torch.cat(states, dim=2)[:, 0]
        return memory, memory

    def read_curves(self, features: Tensor) -> Tensor:
        return self.readout(features)


def _only_where(is_used: Tensor, layers: nn.Module, inputs: Tensor) -> Tensor:
    """`layers` of the `inputs` (case, n, k) that `is_used` (case, n) marks, and zero for the others."""
    used = is_used.flatten().nonzero()[:, 0]
    raw = layers(inputs.flatten(0, 1).index_select(0, used))
    return raw.new_zeros(is_used.numel(), raw.shape[1]).index_copy(0, used, raw).unflatten(0, is_used.shape)


def _step(
    first: Tensor, first_rate: Tensor, last: Tensor, last_rate: Tensor, span: Tensor
) -> tuple[Tensor, Tensor]:
    """z(end) = (1 - lost) z(start) + gain, for a target that goes linearly from `first` to `last`, at the mean rate."""
    exponent = (span / 2 * (first_rate + last_rate)).clamp(min=1e-12)
    lost = faded(exponent)
    return lost, lost * first + (1 - lost / exponent) * (last - first)


def _scan(decay: Tensor, gain: Tensor) -> Tensor:
    """z (case, step, latent) after each step of z ← decay z + gain from zero, by recursive doubling."""
    reach = 1
    while reach < gain.shape[1]:
        gain = gain + decay * pad(gain[:, :-reach], (0, 0, reach, 0))
        # Subnormal numbers would be slow.
        decay = threshold(decay * pad(decay[:, :-reach], (0, 0, reach, 0)), 1e-12, 0.0)
        reach *= 2
    return gain
