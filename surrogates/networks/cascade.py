"""The Neural ODE of a specimen that only its voltage drives. It is stiff, and is integrated exponentially."""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pad, threshold

from dielast.surrogates.data.domain import Domain
from dielast.surrogates.data.loads import Loads, Queries, take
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
        self.readout = perceptron(
            self.context_size + _STAGES * size, settings.width, settings.depth, self.head_size
        )

    def remember(self, steps: Loads, parameters: Tensor, queries: Queries) -> Tensor:
        count, elapsed = steps.time.shape[1], queries.share * queries.span
        time = torch.cat([steps.time, take(steps.time, queries.step) + elapsed[..., 0]], dim=1)
        # The rows are the nodes, then the queries, and last the specimen at rest.
        drive = pad(self.drive(torch.cat([steps.values, queries.values], dim=1), time), (0, 0, 0, 1))
        inputs = torch.cat([drive, self.scaled(parameters)[:, None].expand(-1, drive.shape[1], -1)], dim=2)
        spans, remembered = steps.time.diff().float()[..., None], []
        # Most nodes of a batch only pad its shorter histories, and need no rates.
        is_used = pad(steps.time[:, :-1] < steps.time[:, -1:], (1, drive.shape[1] - count), value=True)
        used = is_used.flatten().nonzero()[:, 0]
        for stage, offsets in zip(self.stages, self.rate_offsets, strict=True):
            raw = stage(inputs.flatten(0, 1).index_select(0, used))
            raw = raw.new_zeros(is_used.numel(), raw.shape[1]).index_copy(0, used, raw)
            raw_target, raw_rate = raw.unflatten(0, is_used.shape).chunk(2, dim=2)
            target = 4 * torch.tanh((raw_target[:, :-1] - raw_target[:, -1:]) / 2)
            share = torch.sigmoid(offsets + raw_rate[:, :-1])
            rate = torch.exp(_LOG_RATES[0] + share * (_LOG_RATES[1] - _LOG_RATES[0])) / self.domain.duration
            nodes = torch.stack([target[:, :count], rate[:, :count]], dim=2)
            states = pad(_scan(*_step(nodes[:, :-1], nodes[:, 1:], spans)), (0, 0, 1, 0))
            now = torch.stack([target[:, count:], rate[:, count:]], dim=2)
            decay, gain = _step(take(nodes, queries.step), now, elapsed)
            remembered.append(decay * take(states, queries.step) + gain)
            inputs = torch.cat([inputs, pad(torch.cat([states, remembered[-1]], dim=1), (0, 0, 0, 1))], dim=2)
        return torch.cat(remembered, dim=2)

    def read_curves(self, features: Tensor) -> Tensor:
        return self.readout(features)


def _step(start: Tensor, end: Tensor, span: Tensor) -> tuple[Tensor, Tensor]:
    """z(end) = decay z(start) + gain, for a linear target and a constant rate. Each end is (case, n, 2, latent)."""
    (first, first_rate), (last, last_rate) = start.unbind(2), end.unbind(2)
    exponent = (span * (first_rate + last_rate) / 2).clamp(min=1e-12)
    decay, mean_decay = torch.exp(-exponent.clamp(max=25)), -torch.expm1(-exponent) / exponent
    return decay, last * (1 - mean_decay) + first * (mean_decay - decay)


def _scan(decay: Tensor, gain: Tensor) -> Tensor:
    """z (case, step, latent) after each step of z ← decay z + gain from zero, by recursive doubling."""
    reach = 1
    while reach < gain.shape[1]:
        gain = gain + decay * pad(gain[:, :-reach], (0, 0, reach, 0))
        # Subnormal numbers would be slow.
        decay = threshold(decay * pad(decay[:, :-reach], (0, 0, reach, 0)), 1e-12, 0.0)
        reach *= 2
    return gain
