"""A causal DeepONet: a branch on the fading memory of the loads, and a trunk on the position."""

import math
from typing import ClassVar, Literal

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from dielast.simulate.settings import Count, Positive
from dielast.surrogates.data.domain import Domain
from dielast.surrogates.data.inputs import PRESTRETCH
from dielast.surrogates.data.loads import Loads, Queries, carried, fade, faded, fading_memory
from dielast.surrogates.networks.fields import COMPONENTS, FIELDS, Encoded, FieldNetwork
from dielast.surrogates.networks.network import CurveNetwork, NetworkSettings, Width, perceptron

# The widths of boundary layers as shares of the body, by factors of four from about a sheet's thickness.
_LAYERS = (0.015, 0.06, 0.25)
# In the memory of a specimen that rings. With this damping ratio, the resonances of neighbours overlap.
_OSCILLATORS, _DAMPING = 10, 0.12


class DeepONetSettings(NetworkSettings):
    """A DeepONet: curves and fields."""

    can_learn_fields = True

    kind: Literal["deeponet"] = "deeponet"
    basis: Width = 32
    width: Width = 128
    batch: Count = 48
    learning_rate: Positive = 3e-3

    def _usual_steps(self, cases: int) -> int:
        return min(max(8 * cases, 1000), 8000)

    def network_for(self, domain: Domain) -> tuple[type[CurveNetwork], str]:
        return SettledDeepONet if domain.regime.is_settled else DeepONet, ""


class DeepONet(FieldNetwork):
    """The learned part of a field is Σ branch(history up to t, θ) trunk(X).

    The branch's sensors are exponential averages of the past, so it is causal and takes any time grid. Where the
    specimen rings, it also has damped oscillators around its natural frequencies, which the loads drive.
    """

    name = "DeepONet"
    has_fixed_memory = True
    unpowered_size: ClassVar[int] = 0  # further sets of weights, for fields that no load causes
    spins: Tensor  # (oscillator,), rad/s

    def __init__(self, domain: Domain, settings: DeepONetSettings) -> None:
        super().__init__(domain, settings)
        width, self.basis = settings.width, settings.basis
        spins = torch.empty(0)
        if domain.resonance is not None:
            low, high = (math.log(2 * math.pi * each) for each in domain.resonance)
            spins = torch.linspace(low - 0.3, high + 0.3, _OSCILLATORS).exp()
        self.register_buffer("spins", spins, persistent=False)
        self.memory_size = sensors = (self.drive_size + 1) * (len(self.lags) + 2 * len(spins))
        self.branch = perceptron(self.context_size + sensors, width, settings.depth, 1)[:-1]
        self.curve_head = nn.Linear(width, self.head_size)
        self.field_head = nn.Linear(width, self.basis * (2 + self.odd_size + self.unpowered_size))
        self.trunk = perceptron(3 * (5 + 2 * len(_LAYERS)), width, settings.depth, COMPONENTS * self.basis)

    def _first_step(self, parameters: Tensor) -> Tensor:
        """Release from a pre-stretch, or any constant load, is a step (case,) at t = 0."""
        if self.domain.rests_at_zero:
            return self.number(parameters, PRESTRETCH).log()
        return parameters.new_ones(len(parameters))

    def _even_weights(self, now: Tensor, at_rest: Tensor) -> Tensor:
        """The weights (case, time, set, basis) of the modes, from the head's values and those (case, 1, …) at rest."""
        return now - at_rest if self.domain.rests_at_zero else now

    def _signals(self, loads: Loads, parameters: Tensor) -> Tensor:
        drive = self.drive(loads.values, loads.time)
        return torch.cat(
            [drive, self._first_step(parameters)[:, None, None].expand(*drive.shape[:2], 1)], dim=2
        )

    def _ring(self, memory: Tensor, change: Tensor, elapsed: Tensor) -> Tensor:
        """As `fade`, for the real and then the imaginary parts of ṁ = ṡ - (_DAMPING + i) ω m."""
        angle = (elapsed[..., None] * self.spins).clamp(min=1e-12)
        real, imaginary = memory.split(len(self.spins), dim=-1)
        # A steady change would leave this gap, of which 1 - exp(-(_DAMPING + i) angle) closes.
        steady = change[..., None] / (angle * (1 + _DAMPING**2))
        along, across = _DAMPING * steady - real, -steady - imaginary
        lost = faded(_DAMPING * angle)
        closed, turned = lost + 2 * (1 - lost) * (angle / 2).sin() ** 2, (1 - lost) * angle.sin()
        return torch.cat([closed * along - turned * across, closed * across + turned * along], dim=-1)

    def _first_ringing(self, signals: Tensor) -> Tensor:
        """Only the first step rings, since a body starts at rest under its first loads."""
        return pad(
            signals[..., -1:, None].expand(-1, -1, len(self.spins)), (0, len(self.spins), self.drive_size, 0)
        )

    def remember(self, steps: Loads, parameters: Tensor, queries: Queries) -> Tensor:
        signals = self._signals(steps, parameters)
        now = self._signals(Loads(queries.times(steps), queries.values), parameters)
        memories = [fading_memory(steps, signals, queries, now, self.lags)]
        if len(self.spins):
            memories.append(
                carried(self._ring, self._first_ringing(signals[:, 0]), steps, signals, queries, now)
            )
        return 2 * torch.cat(memories, dim=2)

    def advance(
        self, memory: Tensor, start: Loads, end: Loads, span: Tensor, parameters: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The memory is kept less what the first step leaves in it, so that it starts as zeros."""
        change = pad(self.drive(end.values, end.time) - self.drive(start.values, start.time), (0, 1))
        first = pad(self._first_step(parameters)[:, None], (self.drive_size, 0))
        offsets = first[..., None].expand(-1, -1, len(self.lags)), self._first_ringing(first)
        offset = torch.cat([each.flatten(1) for each in offsets], dim=1)
        whole, count, size = memory + offset, self.drive_size + 1, (self.drive_size + 1) * len(self.lags)
        parts = [fade(whole[:, :size].unflatten(1, (count, -1)), change, span, self.lags)]
        if len(self.spins):
            parts.append(self._ring(whole[:, size:].unflatten(1, (count, -1)), change, span))
        move = torch.cat([part.flatten(1) for part in parts], dim=1)
        return move, 2 * (whole + move)

    def read_curves(self, features: Tensor) -> Tensor:
        return self.curve_head(self.branch(features))

    def learned(self, encoded: Encoded, unit: Tensor, mask: Tensor) -> Tensor:
        raw = self.field_head(self.branch(torch.cat([encoded.even, encoded.rest], dim=1)))
        raw = raw.unflatten(2, (-1, self.basis)) / self.basis**0.5
        even = self._even_weights(raw[:, :-1], raw[:, -1:])
        potential = (
            (raw[:, :-1, 2 : 2 + self.odd_size] * encoded.odd[..., None]).sum(dim=2)
            if self.domain.is_symmetric
            else even[:, :, 2]
        )
        layers = [torch.exp(-side / width) for width in _LAYERS for side in (unit, 1 - unit)]
        waves = [wave(k * torch.pi * unit) for k in (1, 2) for wave in (torch.sin, torch.cos)]
        modes = self.trunk(torch.cat([2 * unit - 1, *waves, *layers], dim=2)).unflatten(
            2, (COMPONENTS, self.basis)
        )
        modes = modes * torch.cat([mask, mask.new_ones(*mask.shape[:2], 6)], dim=2)[..., None]
        parts = []
        for weights, components in zip(
            (even[:, :, 0], potential, even[:, :, 1]), FIELDS.values(), strict=True
        ):
            shapes = modes[:, :, components].flatten(1, 2).transpose(1, 2)
            # A shared set of points makes this one large product, not one for each case.
            parts.append((weights @ shapes.squeeze(0)).unflatten(2, (unit.shape[1], -1)))
        return torch.cat(parts, dim=3)


class SettledDeepONet(DeepONet):
    """The DeepONet of a specimen that has settled: a field is its state at rest plus a change."""

    unpowered_size = 2  # of the displacement and the stress

    def _first_step(self, parameters: Tensor) -> Tensor:
        return parameters.new_zeros(len(parameters))

    def _even_weights(self, now: Tensor, at_rest: Tensor) -> Tensor:
        change = now - at_rest
        if self.domain.rests_at_zero:
            return change
        return torch.cat([change[:, :, :2] + at_rest[:, :, -2:], change[:, :, 2:]], dim=2)
