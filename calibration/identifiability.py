"""Which parameters are identifiable from the data."""

from dataclasses import dataclass

import numpy as np

from dielast.calibration.coordinates import Coordinates
from dielast.calibration.lab.measurement import is_viscous
from dielast.simulate.cases.history import Array
from dielast.simulate.constitutive.terms import Exponent

# A fit counts as equally good until its error has grown by this fraction, or by this much in quadrature.
ERROR_GROWTH = 0.1  # the misfit is mostly the model's, so a smaller gain says little about the rubber
ERROR_FLOOR = 0.005  # about a sensor's accuracy, below which even a perfect fit decides nothing
LOOSE = 0.5  # of a value, or of an exponent's unit; a linear estimate means little beyond it


LITTLE_EFFECT = "has little effect on these tests"
ONE_RAMP = "belongs to a viscosity, which one ramp at one rate cannot tell from elasticity"


def allowed_misfit(error: float) -> float:
    """The misfit that can be added in quadrature to a fit with this `error`, and leave it equally good."""
    return max(error * np.sqrt((1 + ERROR_GROWTH) ** 2 - 1), ERROR_FLOOR)


def is_as_good(error: float, lower: float) -> bool:
    """Whether a fit with this `error` is as good as one with a `lower` one."""
    return bool(error < np.hypot(lower, allowed_misfit(lower)))


@dataclass(frozen=True)
class Estimate:
    """A fitted parameter. `spread` is how far it can move, the others following, for an equally good fit."""

    name: str
    value: float
    spread: float
    determined: bool
    remark: str


class Sensitivity:
    """The fit near `point` (k,), from the misfit's `slopes` (n, k) and its norm `error`.

    The misfit is mostly model error and not noise, so more rows must not shrink a spread as they would a variance.
    """

    def __init__(
        self,
        coordinates: Coordinates,
        point: Array,
        slopes: Array,
        error: float,
        shows_viscosity: bool,
    ) -> None:
        self._is_unseen = [is_viscous(name) and not shows_viscosity for name in coordinates.names]
        self._names, self._values = coordinates.names, coordinates.values(point)
        self._at_bound = np.minimum(point - coordinates.lower, coordinates.upper - point) < 0.01
        units = np.array(
            [fit.scale if isinstance(fit, Exponent) else 0.0 for fit in coordinates.fits.values()]
        )
        self._scales = np.where(units > 0, units, np.maximum(np.abs(self._values), 1e-300))
        moved = np.array([coordinates.values(point + 1e-5 * axis) for axis in np.eye(len(point))])
        growth = ((moved - self._values) / self._scales).T / 1e-5
        # A change of the parameters, each over its scale, fits as well while `effects @ change` is below 1.
        self._effects = (
            np.linalg.qr(slopes, mode="r") @ np.linalg.pinv(growth, rcond=1e-6) / allowed_misfit(error)
        )

    def estimates(self) -> list[Estimate]:
        """A verdict on each fitted parameter."""
        spreads = self._spreads(list(range(len(self._names))))
        remarks = [self._remark(index, spread) for index, spread in enumerate(spreads)]
        rows = zip(
            self._names, self._values.tolist(), (spreads * self._scales).tolist(), remarks, strict=True
        )
        return [Estimate(name, value, spread, not remark, remark) for name, value, spread, remark in rows]

    def determinable(self) -> list[str]:
        """A set of parameters that is identifiable if the rest are fixed. The most influential are taken first."""
        chosen: list[int] = []
        for index in np.argsort(-np.linalg.norm(self._effects, axis=0)).tolist():
            if (
                not (self._at_bound[index] or self._is_unseen[index])
                and self._spreads([*chosen, index]).max() <= LOOSE
            ):
                chosen.append(index)
        return [self._names[index] for index in sorted(chosen)]

    def _spreads(self, free: list[int]) -> Array:
        # The ridge keeps a direction without any effect finite, and far beyond `LOOSE`.
        _, strengths, directions = np.linalg.svd(
            np.vstack([self._effects[:, free], 1e-9 * np.eye(len(free))])
        )
        return np.linalg.norm(directions.T / strengths, axis=1)

    def _remark(self, index: int, spread: float) -> str:
        sizes = np.linalg.norm(self._effects, axis=0)
        if self._is_unseen[index]:
            return ONE_RAMP
        if self._at_bound[index]:
            return "at a bound"
        if spread <= LOOSE:
            return ""
        if sizes[index] * LOOSE < 1:
            return LITTLE_EFFECT
        likeness = np.abs(self._effects[:, index] @ self._effects) / np.maximum(sizes, 1 / LOOSE)
        likeness[index] = -1
        return f"trades off against others, such as {self._names[likeness.argmax()]}"
