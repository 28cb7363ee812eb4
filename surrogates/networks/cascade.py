"""The Neural ODE of a specimen that starts from a settled state. It is stiff, and is integrated exponentially."""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pad, threshold

from dielast.surrogates.data.domain import Domain
from dielast.surrogates.data.loads import Loads, Queries, faded, relaxed, take
from dielast.surrogates.networks.network import CurveNetwork, perceptron

_STAGES = 3
_LOG_RATES = math.log(0.3), math.log(5000.0)  # the slowest and the fastest rate, times the longest duration


class CascadeODE(CurveNetwork):
    """ż_k = r_k ⊙ (g_k - z_k) from z_k = 0, where r_k and g_k depend on the loads, θ and the earlier stages.

    Creep thins a film, which raises its field and so its creep. Each stage carries one more round of that
    feedback. A stage is linear in its own state, so a step at its mean rate is exact, and all steps are found at once.
    """

    name = "cascade Neural ODE"

    def __init__(self, domain: Domain, settings: Any) -> None:
        super().__init__(domain, settings)
        size, inputs = -(-settings.latent // _STAGES), self.drive_size + len(domain.parameters)
        self.stages = nn.ModuleList(
            perceptron(inputs + stage * size, settings.width // 2, 2, 2 * size) for stage in range(_STAGES)
        )
        self.rate_offsets = nn.Parameter(
            torch.linspace(-1.3, 1.3, _STAGES * size).reshape(size, _STAGES).T.clone()
        )
        self.latent, self.memory_size = size, 3 * _STAGES * size  # each state with its last target and rate
        self.readout = perceptron(
            self.context_size + _STAGES * size, settings.width, settings.depth, self.head_size
        )

    def _at_rest(self, stage: int, scaled: Tensor) -> Tensor:
        """The raw outputs (…, 2 latent) of a stage at rest, for `scaled` parameters."""
        return self.stages[stage](pad(scaled, (self.drive_size, stage * self.latent)))

    def _aims(self, stage: int, raw: Tensor, at_rest: Tensor) -> tuple[Tensor, Tensor]:
        """The targets of a stage and half its rates (…, latent), from its `raw` outputs."""
        shift = torch.cat(
            [-at_rest[..., : self.latent], self.rate_offsets[stage].expand(*at_rest.shape[:-1], -1)], dim=-1
        )
        target, share = torch.tanh((raw + shift) / 2).split(self.latent, dim=-1)
        middle, extent = (
            sum(_LOG_RATES) / 2 - math.log(2 * self.domain.duration),
            (_LOG_RATES[1] - _LOG_RATES[0]) / 2,
        )
        return 4 * target, torch.exp(middle + extent * share)

    def _inputs(self, loads: Loads, scaled: Tensor) -> Tensor:
        drive = self.drive(loads.values, loads.time)
        return torch.cat([drive, scaled.expand(*drive.shape[:-1], -1)], dim=-1)

    def remember(self, steps: Loads, parameters: Tensor, queries: Queries) -> Tensor:
        count, elapsed, scaled = (
            steps.time.shape[1],
            queries.share * queries.span,
            self.scaled(parameters)[:, None],
        )
        # The rows are the nodes, and then any other queries.
        inputs = self._inputs(steps, scaled)
        if not queries.are_nodes:
            inputs = torch.cat(
                [inputs, self._inputs(Loads(queries.times(steps), queries.values), scaled)], dim=1
            )
        spans, size = steps.time.diff().to(inputs)[..., None], inputs.shape[2]
        is_used = pad(steps.time[:, :-1] < steps.time[:, -1:], (1, inputs.shape[1] - count), value=True)
        for stage, layers in enumerate(self.stages):
            # In training, most nodes of a batch only pad its shorter histories, and need no rates.
            raw = _only_where(is_used, layers, inputs) if self.training else layers(inputs)
            target, rate = self._aims(stage, raw, self._at_rest(stage, scaled))
            first, exponent = target[:, : count - 1], spans * (rate[:, : count - 1] + rate[:, 1:count])
            gain = relaxed(first, target[:, 1:count] - first, exponent)
            states = pad(_scan(1 - self.summed(faded(exponent)), self.summed(gain)).to(gain), (0, 0, 1, 0))
            if not queries.are_nodes:
                start, first, first_rate = (take(each, queries.step) for each in (states, target, rate))
                move = relaxed(
                    first - start, target[:, count:] - first, elapsed * (first_rate + rate[:, count:])
                )
                states = torch.cat([states, start + move], dim=1)
            inputs = torch.cat([inputs, states], dim=2)
        return inputs[:, 0 if queries.are_nodes else count :, size:]

    def advance(
        self, memory: Tensor, start: Loads, end: Loads, span: Tensor, parameters: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The rates are kept less those at rest, so that they start as zeros."""
        scaled, old = self.scaled(parameters), memory.split(self.latent, dim=1)
        states: list[Tensor] = []
        moves: list[Tensor] = []
        inputs = self._inputs(end, scaled)
        for stage, layers in enumerate(self.stages):
            (state, first, first_rate), at_rest = old[3 * stage : 3 * stage + 3], self._at_rest(stage, scaled)
            target, rate = self._aims(stage, layers(torch.cat([inputs, *states], dim=1)), at_rest)
            rest_rate = self._aims(stage, at_rest, at_rest)[1]
            move = relaxed(first - state, target - first, span * (first_rate + rest_rate + rate))
            states.append(state + move)
            moves += [move, target - first, rate - rest_rate - first_rate]
        return torch.cat(moves, dim=1), torch.cat(states, dim=1)

    def read_curves(self, features: Tensor) -> Tensor:
        return self.readout(features)


def _only_where(is_used: Tensor, layers: nn.Module, inputs: Tensor) -> Tensor:
    """`layers` of the `inputs` (case, n, k) that `is_used` (case, n) marks, and zero for the others."""
    used = is_used.flatten().nonzero()[:, 0]
    raw = layers(inputs.flatten(0, 1).index_select(0, used))
    return raw.new_zeros(is_used.numel(), raw.shape[1]).index_copy(0, used, raw).unflatten(0, is_used.shape)


def _scan(decay: Tensor, gain: Tensor) -> Tensor:
    """z (case, step, latent) after each step of z ← decay z + gain from zero, by recursive doubling."""
    reach = 1
    while reach < gain.shape[1]:
        gain = gain + decay * pad(gain[:, :-reach], (0, 0, reach, 0))
        # Subnormal numbers would be slow.
        decay = threshold(decay * pad(decay[:, :-reach], (0, 0, reach, 0)), 1e-12, 0.0)
        reach *= 2
    return gain
