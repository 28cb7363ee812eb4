"""A causal DeepONet: a branch on the fading memory of the loads, and a trunk on the position."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from dielast.surrogates.domain import PRESTRETCH, Domain
from dielast.surrogates.loads import Loads, Queries, fading_memory
from dielast.surrogates.network import Network, perceptron
from dielast.surrogates.settings import DeepONetSettings

# Where each field stands among the ten components.
FIELDS = {"displacement": slice(0, 3), "potential": slice(3, 4), "stress": slice(4, 10)}
_COMPONENTS = 10
_LAYERS = (0.015, 0.06, 0.25)  # widths of boundary layers, as shares of the body
_GRIP_LAYER = 0.03


class Encoded(NamedTuple):
    """What the branch needs of some cases at some times."""

    even: Tensor  # (case, time, feature)
    rest: Tensor  # (case, 1, feature)
    odd: Tensor  # (case, time, k)
    values: Tensor  # (case, time, 2), stretch and voltage
    parameters: Tensor  # (case, parameter)


class DeepONet(Network):
    """field(X, t) = known(X, t) + mask(X) Σ branch(history up to t, θ) trunk(X).

    The branch's sensors are exponential averages of the past, so it is causal and takes any time grid.
    On a sheet, `known` and `mask` meet the grips, the planes of symmetry and the electrodes exactly.
    """

    box: Tensor
    field_scales: Tensor

    def __init__(self, domain: Domain, settings: DeepONetSettings) -> None:
        super().__init__(domain)
        width, self.basis = settings.width, settings.basis
        sensors = (self.drive_size + 1) * len(self.lags)
        self.branch = nn.Sequential(*perceptron(self.context_size + sensors, width, settings.depth, 1)[:-1])
        self.curve_head = nn.Linear(width, self.head_size)
        self.field_head = nn.Linear(width, self.basis * (2 + self.odd_size))
        self.trunk = perceptron(3 * (5 + 2 * len(_LAYERS)), width, settings.depth, _COMPONENTS * self.basis)
        # Both come from the training set, and are stored with the weights.
        self.register_buffer(
            "box", torch.tensor([[0.0] * 3, [1.0] * 3])
        )  # lowest corner and size, per `_size`
        self.register_buffer("field_scales", torch.ones(_COMPONENTS))

    def _value(self, parameters: Tensor, key: str) -> Tensor:
        """A number of the specimen (case,), whether or not it varied in training."""
        if key in self.domain.parameters:
            return parameters[:, self.domain.parameters.index(key)]
        return parameters.new_full((len(parameters),), self.domain.ranges.get(key, (1.0, 1.0))[0])

    def size(self, parameters: Tensor) -> Tensor:
        """The lengths (case, 3) in mm by which the specimen's mesh scales."""
        if self.domain.is_sheet:
            keys = ("specimen.width", "specimen.length", "specimen.thickness")
            return torch.stack([self._value(parameters, key) / 2 for key in keys], dim=1)
        return self._value(parameters, "specimen.scale")[:, None].expand(-1, 3)

    def unit_points(self, points: Tensor, parameters: Tensor) -> Tensor:
        """Points (case or 1, point, 3) in mm, as shares of the bounding box."""
        scaled = points / self.size(parameters)[:, None]
        # A sheet's box is the unit cube. The stored one has round-off, which would blur its boundary values.
        return scaled if self.domain.is_sheet else (scaled - self.box[0]) / self.box[1]

    def remember(self, steps: Loads, parameters: Tensor, queries: Queries) -> Tensor:
        # Release from a pre-stretch, or any constant load, is a step at the first instant.
        if self.domain.rests_at_zero:
            step = self._value(parameters, PRESTRETCH).log()[:, None, None]
        else:
            step = parameters.new_ones(len(parameters), 1, 1)
        time = steps.time.gather(1, queries.step) + (queries.share * queries.span)[..., 0]
        signals, now = (
            torch.cat([drive, step.expand(-1, drive.shape[1], 1)], dim=2)
            for drive in (self.drive(steps.values, steps.time), self.drive(queries.values, time))
        )
        return 2 * fading_memory(steps, signals, queries, now, self.lags)

    def read_curves(self, features: Tensor) -> Tensor:
        return self.curve_head(self.branch(features))

    def encoded(self, loads: Loads, parameters: Tensor, times: Tensor) -> Encoded:
        return Encoded(
            *self.encode(loads, parameters, times), Queries.locate(loads, times).values, parameters
        )

    def known(self, values: Tensor, parameters: Tensor, unit: Tensor) -> tuple[Tensor, Tensor]:
        """The prescribed part (case, time, point, 4) of displacement and potential, and its mask (…, point, 4)."""
        if not self.domain.is_sheet:
            return unit.new_zeros(1, 1, 1, 4), unit.new_ones(*unit.shape[:2], 4)
        x, y, z = unit.unbind(2)
        prestretch, size = (
            self._value(parameters, PRESTRETCH)[:, None, None],
            self.size(parameters)[:, None, None],
        )
        stretch, voltage, ungripped = values[..., :1], values[..., 1:], torch.tanh((1 - y) / _GRIP_LAYER)
        thinning = 1 + (1 / stretch - 1) * ungripped[:, None]
        parts = (
            size[..., 0] * x[:, None] * (prestretch - 1),
            size[..., 1] * y[:, None] * (stretch * prestretch**-0.5 - 1),
            size[..., 2] * z[:, None] * (thinning * prestretch**-0.5 - 1),
            voltage * (1 + z[:, None]) / 2,
        )
        mask = torch.stack([x * ungripped, 4 * y * (1 - y), z * ungripped, 4 * z * (1 - z)], dim=2)
        return torch.stack(torch.broadcast_tensors(*parts), dim=3), mask

    def learned(self, encoded: Encoded, unit: Tensor, mask: Tensor) -> Tensor:
        """The network's part (case, time, point, 10) of the fields, in multiples of `field_scales`."""
        raw = self.field_head(self.branch(torch.cat([encoded.even, encoded.rest], dim=1)))
        raw = raw.unflatten(2, (-1, self.basis)) / self.basis**0.5
        even = raw[:, :-1] - raw[:, -1:] if self.domain.rests_at_zero else raw[:, :-1]
        potential = (
            (raw[:, :-1, 2:] * encoded.odd[..., None]).sum(dim=2)
            if self.domain.is_symmetric
            else even[:, :, 2]
        )
        layers = [torch.exp(-side / width) for width in _LAYERS for side in (unit, 1 - unit)]
        waves = [wave(k * torch.pi * unit) for k in (1, 2) for wave in (torch.sin, torch.cos)]
        modes = self.trunk(torch.cat([2 * unit - 1, *waves, *layers], dim=2)).unflatten(
            2, (_COMPONENTS, self.basis)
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

    def fields(self, loads: Loads, parameters: Tensor, times: Tensor, unit: Tensor) -> dict[str, Tensor]:
        """The `FIELDS` (case, time, point, component) at `unit_points` (case or 1, point, 3)."""
        encoded = self.encoded(loads, parameters, times)
        known, mask = self.known(encoded.values, parameters, unit)
        learned = self.learned(encoded, unit, mask) * self.field_scales
        return {
            name: learned[..., part] if name == "stress" else learned[..., part] + known[..., part]
            for name, part in FIELDS.items()
        }
