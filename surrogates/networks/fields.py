"""The base of networks that predict fields, and that meet the specimen's Dirichlet conditions exactly."""

from abc import abstractmethod
from typing import Any, NamedTuple

import torch
from torch import Tensor

from dielast.simulate.cases.interfaces.networks import HasBoundaryValues, HasLengths, HasUnitCoordinates
from dielast.surrogates.data.domain import Domain
from dielast.surrogates.data.loads import Loads, Queries
from dielast.surrogates.networks.network import CurveNetwork

# The components of each field.
FIELDS = {"displacement": slice(0, 3), "potential": slice(3, 4), "stress": slice(4, 10)}
COMPONENTS = 10


class Encoded(NamedTuple):
    """The features of some cases at some times, as `CurveNetwork.encode` gives them, with their loads."""

    even: Tensor  # (case, time, feature)
    rest: Tensor  # (case, 1, feature)
    odd: Tensor  # (case, time, k)
    values: Tensor  # (case, time, load)
    parameters: Tensor  # (case, parameter)


class FieldNetwork(CurveNetwork):
    """field(X, t) = lifting(X, t) + mask(X) × a learned part, with the lifting and the mask of the specimen."""

    box: Tensor
    field_scales: Tensor

    def __init__(self, domain: Domain, settings: Any) -> None:
        super().__init__(domain, settings)
        # Both come from the training set, and are stored with the weights. The box is the lowest corner and
        # the extent of the mesh, in multiples of `size`.
        self.register_buffer("box", torch.tensor([[0.0] * 3, [1.0] * 3]))
        self.register_buffer("field_scales", torch.ones(COMPONENTS))

    @abstractmethod
    def learned(self, encoded: Encoded, unit: Tensor, mask: Tensor) -> Tensor:
        """The masked learned part (case, time, point, component), in multiples of `field_scales`."""

    def size(self, parameters: Tensor) -> Tensor:
        """The lengths (case, 3) in mm by which the specimen's mesh scales."""
        specimen = self.domain.specimen
        if not issubclass(specimen, HasLengths):
            return parameters.new_ones(len(parameters), 3)
        lengths = specimen.lengths(lambda key: self.number(parameters, f"specimen.{key}"))
        return torch.stack([length * parameters.new_ones(len(parameters)) for length in lengths], dim=1)

    def have_one_geometry(self, parameters: Tensor) -> bool:
        """Whether the `unit_points` of the first case serve for all."""
        has_own = issubclass(self.domain.specimen, HasUnitCoordinates)
        sizes = parameters if has_own else self.size(parameters)
        return bool((sizes == sizes[:1]).all())

    def unit_points(self, points: Tensor, parameters: Tensor) -> Tensor:
        """Points (case or 1, point, 3) in mm, as fractions of the bounding box or in the specimen's own coordinates."""
        specimen = self.domain.specimen
        if issubclass(specimen, HasUnitCoordinates):
            x, y, z = points.unbind(2)
            unit = specimen.unit_coordinates(
                torch, lambda key: self.number(parameters, f"specimen.{key}")[:, None], (x, y, z)
            )
            return torch.stack(unit, dim=2)
        scaled = points / self.size(parameters)[:, None]
        # Boundary values are stated on the unit cube, and the round-off of the stored box would blur them.
        return scaled if issubclass(specimen, HasBoundaryValues) else (scaled - self.box[0]) / self.box[1]

    def encoded(self, loads: Loads, parameters: Tensor, times: Tensor) -> Encoded:
        return Encoded(
            *self.encode(loads, parameters, times), Queries.locate(loads, times).values, parameters
        )

    def lifting(self, values: Tensor, parameters: Tensor, unit: Tensor) -> tuple[Tensor, Tensor]:
        """The lifting (case, time, point, 4) of displacement and potential, and its mask (…, point, 4)."""
        specimen = self.domain.specimen
        if not issubclass(specimen, HasBoundaryValues):
            return unit.new_zeros(1, 1, 1, 4), unit.new_ones(*unit.shape[:2], 4)
        x, y, z = unit[:, None].unbind(3)
        lifting, mask = specimen.boundary_values(
            torch,
            lambda key: self.number(parameters, f"specimen.{key}")[:, None, None],
            {each.name: load for each, load in zip(self.domain.loads, values.split(1, dim=-1), strict=True)},
            (x, y, z),
        )
        return torch.stack(torch.broadcast_tensors(*lifting), dim=3), torch.stack(mask, dim=3)[:, 0]

    def fields(self, loads: Loads, parameters: Tensor, times: Tensor, unit: Tensor) -> dict[str, Tensor]:
        """The `FIELDS` (case, time, point, component) at `unit_points` (case or 1, point, 3)."""
        encoded = self.encoded(loads, parameters, times)
        lifting, mask = self.lifting(encoded.values, parameters, unit)
        learned = self.learned(encoded, unit, mask) * self.field_scales
        return {
            name: learned[..., part] if name == "stress" else learned[..., part] + lifting[..., part]
            for name, part in FIELDS.items()
        }
