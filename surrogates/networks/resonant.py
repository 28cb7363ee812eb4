"""The Neural ODE of a specimen with inertia. Its state can oscillate, and is stable by construction."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from dielast.surrogates.data.domain import Domain
from dielast.surrogates.data.loads import Loads, Queries, faded, relaxed, take
from dielast.surrogates.data.looking import largest
from dielast.surrogates.data.regimes import VoltageAlone
from dielast.surrogates.networks.network import CurveNetwork, perceptron
from dielast.surrogates.networks.resonant_loop import MOST_CHARGE, CompiledLoop

_STEPS_PER_PERIOD, _STEPS_OVER_VOLTAGE = 20, 3
_UNITS = 24  # the terms of the energy
_FASTEST_CURRENT = 12.0  # over the natural frequency; the steps do not resolve a faster charge
_SETTLING, _SETTLING_SHARE = 120, 0.3  # iterations towards a first equilibrium, and the length of each


class _Law(NamedTuple):
    """The coefficients (case, …) of the equation for some parameters."""

    rates: Tensor  # (case, channel), 1/s
    spins: Tensor  # (case, channel), rad/s
    bias: Tensor  # b, (case, unit)
    weights: Tensor  # a, (case, unit)
    couplings: Tensor  # c, (case, unit)
    reactions: Tensor  # 2 c/μ, (case, unit)
    reaction_at_rest: Tensor  # (case, 1)
    pull_at_rest: Tensor  # (case, channel)

    def over_time(self) -> "_Law":
        return _Law(*(each[:, None] for each in self))


# The exact motion (…, channel) over some time: the shares of the gap to a constant target that close and that turn
# to the partner, and the charge that the voltage brings.
type _Motion = tuple[Tensor, ...]


class ResonantODE(CurveNetwork):
    """ż = (J - R) ∇H from rest, with the energy H = ½|y|² + μ (½e² - V e) + Σ (a + c e²) tanh(w·y + b).

    The state z has a charge e, which follows the voltage V, and coordinates y. The skew J turns pairs of them as
    oscillators, and the diagonal R > 0 damps all. These and μ, a, b and c depend on the parameters, and b on the
    stretch. So under any hold H can only fall. The gradient of the sum is bounded, and a step moves z exactly
    towards the target that this gradient has at the step's middle, so no step or load lets z grow without limit.
    """

    is_sequential = True
    least_steps = 2000  # several hundred go into finding the frequencies and the times
    owners: Tensor
    is_charge: Tensor
    partners: Tensor
    spins: Tensor
    log_rates: Tensor

    def __init__(self, domain: Domain, settings: Any) -> None:
        super().__init__(domain, settings)
        assert domain.resonance is not None
        frequency, modes = math.sqrt(math.prod(domain.resonance)), max(1, settings.latent // 5)
        size, spin = max(settings.latent, 2 + 2 * modes), 2 * math.pi * frequency
        self.longest_step[0], self.first_step = 1 / (_STEPS_PER_PERIOD * frequency), None
        self.resolution = 1 / (5 * frequency)
        self.longest_step[2] = domain.load_scales[1] / _STEPS_OVER_VOLTAGE
        self.memory_size = 2 * size  # the state, and its last target
        # The channels are the charge, the pairs of the oscillators, and those that only relax.
        owners = torch.tensor([0, *(1 + k // 2 for k in range(2 * modes)), *range(1 + modes, size - modes)])
        partners, spins = torch.zeros(size, size), torch.zeros(size - modes)
        for first in range(1, 1 + 2 * modes, 2):
            partners[first + 1, first], partners[first, first + 1] = -1.0, 1.0
        spins[1 : 1 + modes] = spin * (1 + 2 * torch.arange(modes))
        relaxing = torch.linspace(math.log(3 * spin), math.log(3 / domain.duration), size - 1 - 2 * modes)
        charging = torch.tensor([spin if domain.is_lagging else 30 * spin])
        constants = {
            "owners": owners,
            "is_charge": (owners == 0).float(),
            "partners": partners,
            "spins": spins,
            "log_rates": torch.cat([charging.log(), (0.15 * spins[1 : 1 + modes]).log(), relaxing]),
        }
        for name, values in constants.items():
            self.register_buffer(name, values, persistent=False)
        self._law_sizes = [size - modes, size - modes, _UNITS, _UNITS, _UNITS, 1]
        inputs = len(domain.parameters)
        # Frequencies and times are close to powers of the parameters, which the linear part gives.
        self.law = perceptron(inputs, settings.width // 2, 2, sum(self._law_sizes))
        self.law_slopes = nn.Linear(inputs, sum(self._law_sizes))
        nn.init.zeros_(self.law_slopes.weight)
        spreads = torch.tensor([0, 0, 0.5, 0.02, 0.0, 0]).repeat_interleave(torch.tensor(self._law_sizes))
        self.law_slopes.bias.data = spreads * torch.randn(len(spreads))
        self.directions = nn.Parameter(0.1 * torch.randn(size - 1, _UNITS))
        self.directions.data[0] *= 5
        # The first oscillator starts with the response of a plain one, whose frequency training can then correct.
        self.law_slopes.bias.data[-1 - _UNITS : -1] = -0.1 * self.directions.data[0]
        self.loading = nn.Linear(self.drive_size, _UNITS, bias=False)
        self.asymmetry = nn.Parameter(torch.zeros(1))
        self.readout = perceptron(
            self.context_size + size - 1, settings.width, settings.depth, self.head_size
        )

    def _lagging_size(self) -> int:
        return 0

    def _odd_size(self) -> int:
        return 2

    def _coefficients(self, parameters: Tensor) -> Sequence[Tensor]:
        scaled = self.scaled(parameters)
        return (0.3 * self.law(scaled) + self.law_slopes(scaled)).split(self._law_sizes, dim=-1)

    def _law(self, parameters: Tensor) -> _Law:
        rates, spins, bias, weights, couplings, ratio = self._coefficients(parameters)
        reactions, pull = (
            0.5 * couplings * torch.exp(_limited(ratio)),
            torch.zeros_like(rates[..., self.owners]),
        )
        if self.domain.rests_at_zero or isinstance(self.regime, VoltageAlone):
            _, _, rest_bias, rest_weights, *_ = self._coefficients(self.at_rest(parameters))
            pull = (rest_weights * (1 - rest_bias.tanh() ** 2)) @ self._directions().T
        return _Law(
            torch.exp(self.log_rates + _limited(rates))[..., self.owners],
            (self.spins * torch.exp(_limited(spins / 2)))[..., self.owners],
            bias,
            weights,
            couplings,
            reactions,
            (reactions * bias.tanh()).sum(dim=-1, keepdim=True),
            pull,
        )

    def _directions(self) -> Tensor:
        """w (channel, unit), in which the charge has no part."""
        return pad(self.directions, (0, 0, 1, 0))

    def _bias(self, law: _Law, loads: Loads) -> Tensor:
        """b (…, unit) under `loads`, whose voltage acts only through the charge."""
        if isinstance(self.regime, VoltageAlone) and not self.domain.has_clock:
            return law.bias
        return law.bias + self.loading(self.drive(pad(loads.values[..., :1], (0, 1)), loads.time))

    def _target(self, state: Tensor, bias: Tensor, law: _Law, directions: Tensor) -> Tensor:
        """z - ∇H (case, channel) without the voltage, and with the charge's part over μ."""
        terms, charge = (
            torch.addmm(bias, state, directions).tanh(),
            state[:, :1].clamp(-MOST_CHARGE, MOST_CHARGE),
        )
        square, half_slope = charge * charge, charge
        if not self.domain.is_symmetric:
            square, half_slope = square + 2 * self.asymmetry * charge, charge + self.asymmetry
        slopes = (law.weights + law.couplings * square) * (terms * terms - 1)
        reaction = (law.reaction_at_rest - (law.reactions * terms).sum(dim=1, keepdim=True)) * half_slope
        return torch.addmm(law.pull_at_rest, slopes, directions.T) + reaction * self.is_charge

    def _motions(
        self, law: _Law, span: Tensor, first: Tensor, last: Tensor, shares: Sequence[float]
    ) -> list[_Motion]:
        """Over each of the `shares` of `span` (…, 1) s, in which the voltage goes from `first` to `last` (…, 1) kV."""
        rates, spins = (
            torch.cat([share * each for share in shares], dim=-1) for each in (law.rates, law.spins)
        )
        gains = torch.cat([self.is_charge / self.domain.load_scales[1]] * len(shares))
        slopes = gains * torch.cat([share * torch.ones_like(self.is_charge) for share in shares])
        exponent, angle = (span * rates).clamp(min=1e-12), span * spins
        lost, charged = faded(exponent), relaxed(first * gains, (last - first) * slopes, exponent)
        kept = 1 - lost
        parts = lost + 2 * kept * (angle / 2).sin() ** 2, kept * angle.sin(), charged
        return list(zip(*(each.split(len(self.is_charge), dim=-1) for each in parts), strict=True))

    def _move(self, state: Tensor, target: Tensor, motion: _Motion) -> Tensor:
        lost, turned, charged = motion
        gap = target - state
        return charged + lost * gap + turned * (gap @ self.partners)

    def _step(
        self,
        state: Tensor,
        target: Tensor,
        half: _Motion,
        whole: _Motion,
        bias: Tensor,
        law: _Law,
        directions: Tensor,
    ) -> tuple[Tensor, Tensor]:
        """The move of the state, and its target.

        The last target serves to find the middle of this step, so that one evaluation gives second order.
        """
        target = self._target(state + self._move(state, target, half), bias, law, directions)
        return self._move(state, target, whole), target

    def _follow(self, steps: Loads, law: _Law) -> tuple[Tensor, ...]:
        """The states (case, node, channel), and the target that led to each."""
        spans, voltage = steps.time.diff().to(steps.values)[..., None], steps.values[..., 1:]
        motions = self._motions(law.over_time(), spans, voltage[:, :-1], voltage[:, 1:], (0.5, 1.0))
        middles = Loads(*((each[:, :-1] + each[:, 1:]) / 2 for each in steps))
        biases = self._bias(law.over_time(), middles).expand(*spans.shape[:2], -1)
        path, directions = [self._start(steps, law)], self._directions()
        if self.training and spans.is_cpu:
            inputs = torch.stack(path[0], dim=1), *map(torch.stack, motions), biases, *law[3:], directions
            return CompiledLoop.apply(
                *inputs, self.asymmetry * (not self.domain.is_symmetric), self.partners
            ).unbind(2)
        halves, wholes = (zip(*(each.unbind(1) for each in motion), strict=True) for motion in motions)
        total = self.summed(path[0][0])
        for half, whole, bias in zip(halves, wholes, biases.unbind(1), strict=True):
            move, target = self._step(*path[-1], half, whole, bias, law, directions)
            total = total + move
            path.append((total.to(move), target))
        return tuple(torch.stack(each, dim=1) for each in zip(*path, strict=True))

    def _start(self, steps: Loads, law: _Law) -> tuple[Tensor, Tensor]:
        """The state and the target (case, channel) at the first node. A first voltage has settled."""
        voltage = self.is_charge * steps.values[:, 0, 1:] / self.domain.load_scales[1]
        state, is_powered = voltage, voltage[:, :1] != 0
        if largest(is_powered):
            bias, directions = self._bias(law, Loads(*(each[:, 0] for each in steps))), self._directions()
            for _ in range(_SETTLING):
                state = torch.lerp(
                    state, voltage + self._target(state, bias, law, directions), _SETTLING_SHARE
                )
            state = state * is_powered
        return state, state - voltage

    def remember(self, steps: Loads, parameters: Tensor, queries: Queries) -> Tensor:
        law = self._law(parameters)
        states, targets = self._follow(steps, law)
        if not queries.are_nodes:
            first, elapsed = take(steps.values, queries.step)[..., 1:], queries.share * queries.span
            (motion,) = self._motions(law.over_time(), elapsed, first, queries.values[..., 1:], (1.0,))
            states, targets = take(states, queries.step), take(targets, queries.step + 1)
            states = states + self._move(states, targets, motion)
        return torch.cat([states, targets], dim=2)

    def advance(
        self, memory: Tensor, start: Loads, end: Loads, span: Tensor, parameters: Tensor
    ) -> tuple[Tensor, Tensor]:
        law, (state, target) = self._law(parameters), memory.split(len(self.is_charge), dim=1)
        half, whole = self._motions(law, span, start.values[:, 1:], end.values[:, 1:], (0.5, 1.0))
        bias = self._bias(law, Loads(*((a + b) / 2 for a, b in zip(start, end, strict=True))))
        move, aim = self._step(state, target, half, whole, bias, law, self._directions())
        return torch.cat([move, aim - target], dim=1), torch.cat([state + move, aim], dim=1)

    def _present(self, now: Loads, parameters: Tensor, remembered: Tensor) -> tuple[list[Tensor], Tensor]:
        """The charge stands for the voltage in the even features, and the current is among the odd factors."""
        charge, coordinates, aim, _ = remembered.split([1, len(self.is_charge) - 1] * 2, dim=-1)
        scale, rate = self.domain.load_scales[1], self._law(parameters).rates[..., :1] / self.spins[1]
        current = rate.clamp(max=_FASTEST_CURRENT) * (now.values[..., 1:] / scale + aim - charge)
        drive = self.drive(torch.cat([now.values[..., :1], scale * charge], dim=-1), now.time)
        return [drive, 2 * coordinates], torch.cat([charge, current], dim=-1)

    def read_curves(self, features: Tensor) -> Tensor:
        return self.readout(features)


def _limited(exponent: Tensor) -> Tensor:
    return 5 * torch.tanh(exponent / 2.5)
