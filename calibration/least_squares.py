"""The least-squares problem, and its solution from one start."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy.optimize import least_squares

from dielast.calibration.lab.measurement import Measurement
from dielast.simulate import InputError, Material
from dielast.simulate.cases.history import Array

# Tikhonov regularisation: moving a parameter by one unit must lower the error by this much.
ANCHOR = 0.002
# The step of the finite differences. It must be far larger than the noise of the adaptive time steps.
STEP = 0.02
_STIFFENINGS = 7  # each by a factor of e, and so by 1,000 in all, as from Pa to kPa

Mapper = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]


class Chart(Protocol):
    """Coordinates (k,) of materials, in a box. See `Coordinates`."""

    origin: Array
    lower: Array
    upper: Array
    stiffer: Array

    def material(self, point: Array) -> Material: ...

    def device(self, point: Array) -> dict[str, float]: ...


@dataclass(frozen=True)
class Minimum:
    """Where a descent ended: the `point` (k,), its `cost`, its `error` without the regularisation, and
    whether it had settled there."""

    point: Array
    cost: float
    error: float
    converged: bool


@dataclass(frozen=True)
class LeastSquares[Coordinates: Chart]:
    """Minimise the mean over `tests` of the squared relative L2 error.

    The squares of `penalty` (r, k) times the move from the origin are added; left out, it is `ANCHOR`. The slopes
    come from `guides`, if these quicker tests with the same rows are given, or are the `known_slopes` (n, k).
    """

    tests: Sequence[Measurement]
    coordinates: Coordinates
    penalty: Array | None = None
    guides: Sequence[Measurement] | None = None
    step: float = STEP
    known_slopes: Array | None = None

    def misfit(self, point: Array) -> Array:
        """The residuals (n,) of all tests at `point` (k,)."""
        material = self.coordinates.material(point)
        try:
            tests = [test.with_numbers(self.coordinates.device(point)) for test in self.tests]
        except InputError:  # no such device can be built, as with a hub beyond its ring
            return np.full(sum(len(test.measured) for test in self.tests), np.nan)
        return self.misfit_of([test.predict(material) for test in tests])

    def misfit_of(self, predictions: Sequence[Array]) -> Array:
        """The residuals (n,) of all tests, from the model's values for each."""
        residuals = [test.residuals(values) for test, values in zip(self.tests, predictions, strict=True)]
        return np.concatenate(residuals) / np.sqrt(len(self.tests))

    def slopes(self, point: Array, misfit: Array, mapper: Mapper = map, *, central: bool = False) -> Array:
        """The derivatives (n, k) of the `misfit` (n,) at `point`. A side where a solve fails is left out."""
        steps = np.where(point + self.step <= self.coordinates.upper, self.step, -self.step)
        steps = np.array([steps, -steps] if central else [steps])
        shifted = [point + shift for side in steps for shift in np.diag(side)]
        shifted = [np.clip(there, self.coordinates.lower, self.coordinates.upper) for there in shifted]
        moves = (np.array(shifted) - point).sum(axis=1).reshape(steps.shape)
        changes = (np.array(list(mapper(self.misfit, shifted))) - misfit).reshape(*steps.shape, -1)
        solved = np.isfinite(changes).all(axis=2)
        moves, changes = moves * solved, np.where(solved[..., None], changes, 0.0)
        return np.einsum("sk,skn->nk", moves, changes) / np.maximum((moves**2).sum(axis=0), 1e-12)

    def descend(
        self,
        start: Array,
        evaluations: int = 60,
        mapper: Mapper = map,
        seen: Callable[[Array, float], None] | None = None,
    ) -> Minimum:
        """Run SciPy's trust-region method from `start` (k,), with at most that many trial points.

        `seen` is told each of them, and its error.
        """
        latest: dict[bytes, Array] = {}
        penalty = ANCHOR * np.eye(len(start)) if self.penalty is None else self.penalty
        guide = replace(self, tests=self.guides) if self.guides else None

        def misfit(point: Array) -> Array:
            if (key := point.tobytes()) not in latest:
                latest.clear()
                latest[key] = self.misfit(point)
                if seen:
                    seen(point, float(np.linalg.norm(latest[key])))
            return latest[key]

        def residuals(move: Array) -> Array:
            return np.append(misfit(start + move), penalty @ (start + move - self.coordinates.origin))

        def jacobian(move: Array) -> Array:
            if self.known_slopes is not None:
                return np.vstack([self.known_slopes, penalty])
            point = start + move
            slopes = (guide or self).slopes(point, guide.misfit(point) if guide else misfit(point), mapper)
            return np.vstack([slopes, penalty])

        # A start that pulls in or locks in some test has no slope to follow, so it is stiffened until it does not.
        for _ in range(_STIFFENINGS):
            start = np.clip(start, self.coordinates.lower + 1e-6, self.coordinates.upper - 1e-6)
            if np.isfinite(misfit(start)).all():
                break
            start = start + self.coordinates.stiffer
        else:
            return Minimum(start, np.inf, np.inf, False)
        # SciPy's first trust region is as wide as the start is far from zero; from zero, it is one unit.
        bounds = (self.coordinates.lower - start, self.coordinates.upper - start)
        found = least_squares(
            residuals, np.zeros(len(start)), jacobian, bounds, ftol=1e-3, xtol=1e-3, max_nfev=evaluations
        )
        return Minimum(
            start + found.x,
            2 * found.cost,
            float(np.linalg.norm(found.fun[: -len(penalty)])),
            found.status > 0,
        )
