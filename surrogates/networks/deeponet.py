"""A causal DeepONet: a branch on the fading memory of the loads, and a trunk on the position."""

from typing import ClassVar, Literal

import torch
from torch import Tensor, nn

from dielast.simulate.settings import Count, Positive
from dielast.surrogates.data.domain import Domain
from dielast.surrogates.data.inputs import PRESTRETCH
from dielast.surrogates.data.loads import Loads, Queries, fading_memory
from dielast.surrogates.data.regimes import VoltageAlone
from dielast.surrogates.networks.fields import COMPONENTS, FIELDS, Encoded, FieldNetwork
from dielast.surrogates.networks.network import CurveNetwork, NetworkSettings, Width, perceptron

_LAYERS = (0.015, 0.06, 0.25)  # widths of boundary layers, as shares of the body


class DeepONetSettings(NetworkSettings):
    """A DeepONet: curves and fields."""

    kind: Literal["deeponet"] = "deeponet"
    basis: Width = 32
    width: Width = 128
    batch: Count = 48
    learning_rate: Positive = 3e-3

    def _usual_steps(self, cases: int) -> int:
        return min(max(8 * cases, 1000), 8000)


class DeepONet(FieldNetwork):
    """The learned part of a field is Σ branch(history up to t, θ) trunk(X).

    The branch's sensors are exponential averages of the past, so it is causal and takes any time grid.
    """

    settings_class = DeepONetSettings
    has_fixed_memory = True
    unpowered_size: ClassVar[int] = 0  # further sets of weights, for fields that no load causes

    def __init__(self, domain: Domain, settings: DeepONetSettings) -> None:
        super().__init__(domain, settings)
        width, self.basis = settings.width, settings.basis
        sensors = (self.drive_size + 1) * len(self.lags)
        self.branch = nn.Sequential(*perceptron(self.context_size + sensors, width, settings.depth, 1)[:-1])
        self.curve_head = nn.Linear(width, self.head_size)
        self.field_head = nn.Linear(width, self.basis * (2 + self.odd_size + self.unpowered_size))
        self.trunk = perceptron(3 * (5 + 2 * len(_LAYERS)), width, settings.depth, COMPONENTS * self.basis)

    @classmethod
    def build(cls, domain: Domain, settings: DeepONetSettings) -> CurveNetwork:
        return (SettledDeepONet if isinstance(domain.regime, VoltageAlone) else cls)(domain, settings)

    def _first_step(self, parameters: Tensor) -> Tensor:
        """Release from a pre-stretch, or any constant load, is a step (case,) at t = 0."""
        if self.domain.rests_at_zero:
            return self.number(parameters, PRESTRETCH).log()
        return parameters.new_ones(len(parameters))

    def _even_weights(self, now: Tensor, at_rest: Tensor) -> Tensor:
        """The weights (case, time, set, basis) of the modes, from the head's values and those (case, 1, …) at rest."""
        return now - at_rest if self.domain.rests_at_zero else now

    def remember(self, steps: Loads, parameters: Tensor, queries: Queries) -> Tensor:
        step = self._first_step(parameters)[:, None, None]
        time = steps.time.gather(1, queries.step) + (queries.share * queries.span)[..., 0]
        signals, now = (
            torch.cat([drive, step.expand(-1, drive.shape[1], 1)], dim=2)
            for drive in (self.drive(steps.values, steps.time), self.drive(queries.values, time))
        )
        return 2 * fading_memory(steps, signals, queries, now, self.lags)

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
    """The DeepONet of a specimen that only its voltage drives: a field is its unpowered state plus a change."""

    unpowered_size = 2  # of the displacement and the stress

    def _first_step(self, parameters: Tensor) -> Tensor:
        return parameters.new_zeros(len(parameters))

    def _even_weights(self, now: Tensor, at_rest: Tensor) -> Tensor:
        change = now - at_rest
        if self.domain.rests_at_zero:
            return change
        return torch.cat([change[:, :, :2] + at_rest[:, :, -2:], change[:, :, 2:]], dim=2)
