"""The Neural ODE of a specimen with inertia. Its state can oscillate, and is stable by construction."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from dielast.surrogates.data.domain import Domain
from dielast.surrogates.data.examples import Example
from dielast.surrogates.data.loads import Loads, Queries, faded, relaxed, take
from dielast.surrogates.data.plain_values import largest
from dielast.surrogates.data.resonance import static_gains
from dielast.surrogates.networks.network import CurveNetwork, perceptron
from dielast.surrogates.networks.resonant_loop import MOST_CHARGE, CompiledLoop

_STEPS_PER_PERIOD, _STEPS_OVER_ODD_LOAD = 20, 3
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
    terms_at_rest: Tensor  # tanh b, (case, unit)
    pull: Tensor  # f, (case, channel); at rest it cancels the gradient of the sum

    def over_time(self) -> "_Law":
        return _Law(*(each[:, None] for each in self))


# The exact motion (…, channel) over some time: the shares of the gap to a constant target that close and that turn
# to the partner, and the charges that the odd loads bring.
type _Motion = tuple[Tensor, ...]


class ResonantODE(CurveNetwork):
    """ż = (J - R) ∇H from rest, with H = ½|y|² - f·y + μ (½|e|² - V·e) + Σ (a + c (m·e)²) tanh(w·y + b).

    The state z has charges e, which follow the odd loads V, and coordinates y. The skew J turns pairs of them as
    oscillators, and the diagonal R > 0 damps all. These and μ, a, b and c depend on the parameters, and b and f on
    the even loads. So under any hold H can only fall. The gradient of the sum is bounded, and a step moves z exactly
    towards the target that this gradient has at the step's middle, so no step or load lets z grow without limit.
    """

    name = "resonant Neural ODE"
    is_sequential = True
    least_steps = 2000  # several hundred go into finding the frequencies and the times
    owners: Tensor
    push_scales: Tensor  # (load,), one over the scale of each that rests at zero, and zero for a ratio
    charging: Tensor  # (load, channel), the charge that a unit of each load brings
    mixing: Tensor  # m, (charge, unit)
    partners: Tensor
    spins: Tensor
    log_rates: Tensor

    def __init__(self, domain: Domain, settings: Any) -> None:
        super().__init__(domain, settings)
        assert domain.resonance is not None
        frequency, modes = math.sqrt(math.prod(domain.resonance)), max(1, settings.latent // 5)
        charges, spin = self.odd_count, 2 * math.pi * frequency
        self.size = size = charges + max(settings.latent - 1, 1 + 2 * modes)
        self.longest_step[0], self.first_step = 1 / (_STEPS_PER_PERIOD * frequency), None
        self.resolution = 1 / (5 * frequency)
        self.longest_step[-charges:] = self.odd_scales / _STEPS_OVER_ODD_LOAD
        self._is_pushed = any(not each.rest for each in domain.loads[: self.even_count])
        self._is_bias_constant = self.regime.is_settled and not (domain.has_clock or self._is_pushed)
        self.memory_size = 2 * size  # the state, and its last target
        # The channels are the charges, the pairs of the oscillators, and those that only relax.
        owners = torch.cat([torch.arange(size - modes), charges + torch.arange(modes)]).sort().values
        partners, spins = torch.zeros(size, size), torch.zeros(size - modes)
        oscillators = slice(charges, charges + modes)
        for first in range(charges, charges + 2 * modes, 2):
            partners[first + 1, first], partners[first, first + 1] = -1.0, 1.0
        spins[oscillators] = spin * (1 + 2 * torch.arange(modes))
        relaxing = torch.linspace(
            math.log(3 * spin), math.log(3 / domain.duration), size - charges - 2 * modes
        )
        rates = torch.full((charges,), spin if domain.is_lagging else 30 * spin)
        constants = {
            "owners": owners,
            "push_scales": torch.tensor([not each.rest for each in domain.loads])
            / torch.tensor(self.load_scales),
            "charging": pad(torch.diag(1 / self.odd_scales), (0, size - charges, self.even_count, 0)),
            "partners": partners,
            "spins": spins,
            "log_rates": torch.cat([rates.log(), (0.15 * spins[oscillators]).log(), relaxing]),
        }
        for name, values in constants.items():
            self.register_buffer(name, values, persistent=False)
        self._law_sizes = [size - modes, size - modes, _UNITS, _UNITS, _UNITS, 1]
        inputs = len(domain.parameters)
        # Frequencies and times are close to powers of the parameters, which the linear part gives.
        with warnings.catch_warnings(action="ignore"):  # torch remarks on a layer without inputs
            self.law = perceptron(inputs, settings.width // 2, 2, sum(self._law_sizes))
            self.law_slopes = nn.Linear(inputs, sum(self._law_sizes))
        nn.init.zeros_(self.law_slopes.weight)
        spreads = torch.tensor([0, 0, 0.5, 0.02, 0.0, 0]).repeat_interleave(torch.tensor(self._law_sizes))
        self.law_slopes.bias.data = spreads * torch.randn(len(spreads))
        self.directions = nn.Parameter(0.1 * torch.randn(size - charges, _UNITS))
        self.directions.data[0] *= 5
        self.loading = nn.Linear(self.drive_size, _UNITS, bias=False)
        if self._is_pushed:
            self.pushing = nn.Parameter(torch.zeros(self.even_count, size - charges))
        if charges > 1:
            self.mixing = nn.Parameter(0.1 * torch.randn(charges, _UNITS))
        else:  # c has the size of a single one
            self.register_buffer("mixing", torch.ones(1, _UNITS), persistent=False)
        self.asymmetry = nn.Parameter(torch.zeros(1))
        self.readout = perceptron(
            self.context_size + size - charges, settings.width, settings.depth, self.head_size
        )

    @torch.no_grad()
    def prepare(self, examples: Sequence[Example]) -> None:
        """The first oscillator starts as a plain one, which each load drives as it moves the leading curve.

        One that is driven otherwise spoils the curves, and training damps it before it finds a use for it.
        """
        linear, quadratic = static_gains(examples, self.domain.lead, self.load_scales)
        gains, vectors = np.linalg.eigh(quadratic)
        linear *= [not each.rest for each in self.domain.loads[: self.even_count]]
        strongest = max((*gains, *linear), key=abs) or 1.0
        own = np.arange(_UNITS) % self.odd_count
        drives = self.directions.new_tensor(self.odd_count * gains[own] / strongest)
        self.law_slopes.bias[-1 - _UNITS : -1] = -0.1 * drives * self.directions[0]
        if self.odd_count > 1:
            self.mixing += self.mixing.new_tensor(vectors[:, own])
        if self._is_pushed:  # about the pull of those couplings under a unit charge
            self.pushing[:, 0] = self.pushing.new_tensor(0.5 * linear / strongest)

    def _lagging_size(self) -> int:
        return 0

    def _odd_size(self) -> int:
        return 2 * self.odd_count

    def _coefficients(self, parameters: Tensor) -> Sequence[Tensor]:
        scaled = self.scaled(parameters)
        return (0.3 * self.law(scaled) + self.law_slopes(scaled)).split(self._law_sizes, dim=-1)

    def _law(self, parameters: Tensor) -> _Law:
        rates, spins, bias, weights, couplings, ratio = self._coefficients(parameters)
        reactions, pull = (
            0.5 * couplings * torch.exp(_limited(ratio)),
            torch.zeros_like(rates[..., self.owners]),
        )
        if self.domain.rests_at_zero or self.regime.is_settled:
            _, _, rest_bias, rest_weights, *_ = self._coefficients(self.at_rest(parameters))
            pull = (rest_weights * (1 - rest_bias.tanh() ** 2)) @ self._directions().T
        return _Law(
            torch.exp(self.log_rates + _limited(rates))[..., self.owners],
            (self.spins * torch.exp(_limited(spins / 2)))[..., self.owners],
            bias,
            weights,
            couplings,
            reactions,
            bias.tanh(),
            pull,
        )

    def _directions(self) -> Tensor:
        """w (channel, unit), in which the charges have no part."""
        return pad(self.directions, (0, 0, self.odd_count, 0))

    def _under(self, law: _Law, loads: Loads) -> _Law:
        """With b and f (…, k) under `loads`, of which the odd ones act only through the charges."""
        if self._is_bias_constant:
            return law
        bias = law.bias + self.loading(self.drive(loads.values * ~self.is_odd, loads.time))
        if not self._is_pushed:
            return law._replace(bias=bias)
        pushes = (loads.values * self.push_scales)[..., : self.even_count] @ self.pushing
        return law._replace(bias=bias, pull=law.pull + pad(pushes, (self.odd_count, 0)))

    def _target(self, state: Tensor, law: _Law, directions: Tensor) -> Tensor:
        """z - ∇H (case, channel) without the odd loads, and with the charges' part over μ."""
        terms = torch.addmm(law.bias, state, directions).tanh()
        mixed = state[:, : self.odd_count].clamp(-MOST_CHARGE, MOST_CHARGE) @ self.mixing
        square, half_slope = mixed * mixed, mixed
        if not self.domain.is_symmetric:
            square, half_slope = square + 2 * self.asymmetry * mixed, mixed + self.asymmetry
        slopes = (law.weights + law.couplings * square) * (terms * terms - 1)
        reactions = law.reactions * (law.terms_at_rest - terms) * half_slope
        pull = torch.addmm(law.pull, slopes, directions.T)
        return torch.addmm(pull, reactions, pad(self.mixing.T, (0, self.size - self.odd_count)))

    def _motions(
        self, law: _Law, span: Tensor, first: Tensor, last: Tensor, shares: Sequence[float]
    ) -> list[_Motion]:
        """Over each of the `shares` of `span` (…, 1) s, in which the loads go from `first` to `last` (…, load)."""
        rates, spins, slopes = (
            torch.cat([share * each for share in shares], dim=-1)
            for each in (law.rates, law.spins, self.charging)
        )
        gains = torch.cat([self.charging] * len(shares), dim=-1)
        exponent, angle = (span * rates).clamp(min=1e-12), span * spins
        lost, charged = faded(exponent), relaxed(first @ gains, (last - first) @ slopes, exponent)
        kept = 1 - lost
        parts = lost + 2 * kept * (angle / 2).sin() ** 2, kept * angle.sin(), charged
        return list(zip(*(each.split(self.size, dim=-1) for each in parts), strict=True))

    def _move(self, state: Tensor, target: Tensor, motion: _Motion) -> Tensor:
        lost, turned, charged = motion
        gap = target - state
        return charged + lost * gap + turned * (gap @ self.partners)

    def _step(
        self, state: Tensor, target: Tensor, half: _Motion, whole: _Motion, law: _Law, directions: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The move of the state, and its target.

        The last target serves to find the middle of this step, so that one evaluation gives second order.
        """
        target = self._target(state + self._move(state, target, half), law, directions)
        return self._move(state, target, whole), target

    def _follow(self, steps: Loads, law: _Law) -> tuple[Tensor, ...]:
        """The states (case, node, channel), and the target that led to each."""
        spans, values = steps.time.diff().to(steps.values)[..., None], steps.values
        motions = self._motions(law.over_time(), spans, values[:, :-1], values[:, 1:], (0.5, 1.0))
        middles = Loads(*((each[:, :-1] + each[:, 1:]) / 2 for each in steps))
        loaded = self._under(law.over_time(), middles)
        biases, pulls = (each.expand(*spans.shape[:2], -1) for each in (loaded.bias, loaded.pull))
        path, directions = [self._start(steps, law)], self._directions()
        if self.training and spans.is_cpu:
            inputs = torch.stack(path[0], dim=1), *map(torch.stack, motions), biases, *law[3:-1], pulls
            asymmetry = self.asymmetry * (not self.domain.is_symmetric)
            return CompiledLoop.apply(*inputs, directions, self.mixing, asymmetry, self.partners).unbind(2)
        halves, wholes = (zip(*(each.unbind(1) for each in motion), strict=True) for motion in motions)
        total = self.summed(path[0][0])
        for half, whole, bias, pull in zip(halves, wholes, biases.unbind(1), pulls.unbind(1), strict=True):
            move, target = self._step(*path[-1], half, whole, law._replace(bias=bias, pull=pull), directions)
            total = total + move
            path.append((total.to(move), target))
        return tuple(torch.stack(each, dim=1) for each in zip(*path, strict=True))

    def _start(self, steps: Loads, law: _Law) -> tuple[Tensor, Tensor]:
        """The state and the target (case, channel) at the first node. The first loads have settled."""
        first = steps.values[:, 0]
        state = charges = first @ self.charging
        is_loaded = (first * self.push_scales != 0).any(dim=1, keepdim=True)
        if largest(is_loaded):
            law, directions = self._under(law, Loads(*(each[:, 0] for each in steps))), self._directions()
            for _ in range(_SETTLING):
                state = torch.lerp(state, charges + self._target(state, law, directions), _SETTLING_SHARE)
            state = state * is_loaded
        return state, state - charges

    def remember(self, steps: Loads, parameters: Tensor, queries: Queries) -> Tensor:
        law = self._law(parameters)
        states, targets = self._follow(steps, law)
        if not queries.are_nodes:
            first, elapsed = take(steps.values, queries.step), queries.share * queries.span
            (motion,) = self._motions(law.over_time(), elapsed, first, queries.values, (1.0,))
            states, targets = take(states, queries.step), take(targets, queries.step + 1)
            states = states + self._move(states, targets, motion)
        return torch.cat([states, targets], dim=2)

    def advance(
        self, memory: Tensor, start: Loads, end: Loads, span: Tensor, parameters: Tensor
    ) -> tuple[Tensor, Tensor]:
        law, (state, target) = self._law(parameters), memory.split(self.size, dim=1)
        half, whole = self._motions(law, span, start.values, end.values, (0.5, 1.0))
        law = self._under(law, Loads(*((a + b) / 2 for a, b in zip(start, end, strict=True))))
        move, aim = self._step(state, target, half, whole, law, self._directions())
        return torch.cat([move, aim - target], dim=1), torch.cat([state + move, aim], dim=1)

    def _present(self, now: Loads, parameters: Tensor, remembered: Tensor) -> tuple[list[Tensor], Tensor]:
        """The charges stand for the odd loads in the even features, and the currents are among the odd factors."""
        count = self.odd_count
        charges, coordinates, aims, _ = remembered.split([count, self.size - count] * 2, dim=-1)
        rates = self._law(parameters).rates[..., :count] / self.spins[count]
        currents = rates.clamp(max=_FASTEST_CURRENT) * (self.odd(now.values) + aims - charges)
        felt = torch.cat([now.values[..., : self.even_count], self.odd_scales * charges], dim=-1)
        return [self.drive(felt, now.time), 2 * coordinates], torch.cat([charges, currents], dim=-1)

    def read_curves(self, features: Tensor) -> Tensor:
        return self.readout(features)


def _limited(exponent: Tensor) -> Tensor:
    return 5 * torch.tanh(exponent / 2.5)
