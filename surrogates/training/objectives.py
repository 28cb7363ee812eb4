"""The curves of a training set in memory, and the errors in them that training lowers."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from dielast.surrogates.data.examples import Example
from dielast.surrogates.data.loads import Loads, Queries, take
from dielast.surrogates.data.norms import time_weights
from dielast.surrogates.networks.network import CurveNetwork

_MAX_TIMES = 512  # of a case that are kept for training
_BATCHES_PER_POOL = 4
_TIMES_PER_STEP, _SUSPECTS_PER_STEP = 40, 8
_SOFTNESS, _STABILITY_WEIGHT = 0.005, 3.0  # the first is an error of the critical voltage
SMALLEST_NORM = 0.02  # times the typical norm, so that a case with almost no signal cannot dominate the loss


def pick(count: int, number: int, generator: torch.Generator | None, cases: Tensor) -> Tensor:
    """`number` random indices (case, number) below `count`, or all of them if there is no generator."""
    if generator is None or count <= number:
        return torch.arange(count, device=cases.device).expand(len(cases), -1)
    return torch.randint(count, (len(cases), number), generator=generator).to(cases.device)


def relative(squares: Tensor, norms: Tensor) -> Tensor:
    """The mean over cases of a relative error. Taking the root keeps hard cases from dominating the rest."""
    return (squares / norms + 1e-8).sqrt().mean(dim=0)


def scaled(values: Tensor, scales: Tensor) -> Tensor:
    """`values` (…, k) over `scales` (k,), and zero where there is no scale."""
    return values * torch.where(scales > 0, 1 / scales, 0.0)


def evenly(length: int, count: int) -> np.ndarray:
    return np.linspace(0, length - 1, count).round().astype(int)


class CurveObjective:
    """The curves of some examples. Times are drawn in proportion to their weight in the L2 norm."""

    def __init__(self, network: CurveNetwork, examples: Sequence[Example]) -> None:
        self.network, domain, device = network, network.domain, network.scales.device
        count = min(_MAX_TIMES, max(len(example.result.time) for example in examples))
        rows = [evenly(len(example.result.time), count) for example in examples]
        times = np.array([example.result.time[kept] for example, kept in zip(examples, rows, strict=True)])
        curves = np.array(
            [
                [e.result.curves[name][kept] for name in domain.outputs]
                for e, kept in zip(examples, rows, strict=True)
            ]
        )
        self.loads = Loads.of([example.history for example in examples], domain.loads).to(device)
        self.parameters = torch.from_numpy(domain.table([example.parameters for example in examples])).to(
            device
        )
        self.times = torch.from_numpy(times).to(device)
        self.weights = (
            torch.tensor(np.array([count * time_weights(time) for time in times])).float().to(device)
        )
        self.curves = torch.from_numpy(curves).transpose(1, 2).float().to(device)
        self.norms = self._squares(self.curves - network.rests, self.weights).clamp(min=SMALLEST_NORM**2)

        self.effect_scales = torch.tensor(
            [output.effect for output in domain.outputs.values()], device=device
        )
        effects = [
            [known[name][kept] if name in known else np.zeros(count) for name in domain.outputs]
            for known, kept in zip(map(domain.regime.effects, examples), rows, strict=True)
        ]
        self.effects = torch.from_numpy(np.array(effects)).transpose(1, 2).float().to(device)
        norms = self._squares(self.effects, self.weights, self.effect_scales)
        self.effect_norms = torch.where(norms > 0, norms.clamp(min=SMALLEST_NORM**2), torch.inf)

        self.is_unstable = torch.tensor([example.is_unstable for example in examples], device=device)
        loads = Queries.locate(self.loads, self.times).values
        voltages = network.odd(loads).norm(dim=2).double().cpu().numpy()
        # Stability is closest to its end where the voltage is near its peak, and late.
        peaks = voltages.max(axis=1, keepdims=True) + 1e-30
        self.suspicion = torch.from_numpy((voltages / peaks) ** 24 * np.linspace(0.2, 1, count) ** 2 + 1e-6)

        if network.is_sequential:
            self._lengths = (network.steps(self.loads, self.parameters).time.diff() > 0).sum(dim=1)
        self._passes = [(self.loads, self.times)]
        if self.effect_scales.any():
            self._passes.append(domain.regime.without_effects(self.loads, self.times, domain.loads))
        self._encoded = None
        if network.has_fixed_memory:
            self._encoded = [network.encode(loads, self.parameters, times) for loads, times in self._passes]

    def __len__(self) -> int:
        return len(self.times)

    def batch(self, size: int, generator: torch.Generator) -> Tensor:
        """`size` random cases. For a sequential network they have similar numbers of steps, which halves its time."""
        cases = torch.randperm(len(self), generator=generator).to(self.times.device)
        if not self.network.is_sequential or len(self) < 2 * size:
            return cases[:size]
        pool = cases[: size * min(len(self) // size, _BATCHES_PER_POOL)]
        batches = pool[self._lengths[pool].argsort(stable=True)].split(size)
        return batches[int(torch.randint(len(batches), (), generator=generator))]

    def _squares(self, differences: Tensor, weights: Tensor, scales: Tensor | None = None) -> Tensor:
        scales = self.network.scales if scales is None else scales
        return (weights[..., None] * scaled(differences, scales) ** 2).mean(dim=1)

    def _predicted(self, number: int, cases: Tensor, rows: Tensor) -> Tensor:
        """The network's answer (case, row, output) in the pass with the effects, or in that without them."""
        network, (loads, times) = self.network, self._passes[number]
        rows = rows if times.shape[1] > 1 else torch.zeros_like(rows[:, :1])
        if self._encoded is None:
            return network(
                Loads(loads.time[cases], loads.values[cases]),
                self.parameters[cases],
                take(times[cases], rows),
            )
        even, rest, odd = (part[cases] for part in self._encoded[number])
        return network.curves_from(take(even, rows), rest, take(odd, rows))

    def loss(self, cases: Tensor, generator: torch.Generator | None) -> Tensor:
        """The summed errors of `cases`, on a random sample of times, or on all with no generator."""
        domain, count = self.network.domain, self.times.shape[1]
        rows = picked = pick(count, _TIMES_PER_STEP, generator, cases)
        if domain.knows_stability and generator is not None:
            suspects = torch.multinomial(
                self.suspicion[cases.cpu()], _SUSPECTS_PER_STEP, True, generator=generator
            )
            rows = torch.cat([picked, suspects.to(picked), torch.full_like(picked[:, :1], count - 1)], dim=1)
        answer, weights = self._predicted(0, cases, rows), take(self.weights[cases], picked)
        predicted = answer[:, : picked.shape[1], : len(domain.outputs)]
        squares = self._squares(predicted - take(self.curves[cases], picked), weights)
        loss = relative(squares, self.norms[cases]).sum()
        if len(self._passes) > 1:
            effects = predicted - self._predicted(1, cases, picked)[..., : len(domain.outputs)]
            squares = self._squares(effects - take(self.effects[cases], picked), weights, self.effect_scales)
            loss = loss + domain.regime.effect_weight * relative(squares, self.effect_norms[cases]).sum()
        if domain.knows_stability:
            # The criticality stays below 1 throughout, and reaches it at the end of an unstable case.
            excess = answer[..., -1].log() / _SOFTNESS
            misses = softplus(excess.amax(dim=1)) + self.is_unstable[cases] * softplus(-excess[:, -1])
            loss = loss + _STABILITY_WEIGHT * _SOFTNESS * misses.mean()
        return loss
