"""Learn networks on top of a parametric fit. Held-out tests play no part in it."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from dielast.calibration.branches import shows_viscosity
from dielast.calibration.coordinates import Coordinates
from dielast.calibration.lab.measurement import Measurement
from dielast.calibration.lab.tension import Tension
from dielast.calibration.least_squares import LeastSquares, Mapper, Vector
from dielast.calibration.workers import Workers
from dielast.datasets.progress import Progress
from dielast.simulate import InputError, Material
from dielast.simulate.constitutive import reference
from dielast.simulate.constitutive.terms import LARGEST_WEIGHT, MOST_UNITS, Networks

# The prior: neighbouring weights differ by about this much. A test is taken to hold this many independent
# errors, however many rows it has, because its misfit is the model's and not noise.
_USUAL_STEP, _INDEPENDENT_ERRORS = 0.5, 20
_EVALUATIONS = (12, 12, 12)  # of each round, after which the penalty follows the error that is left
_STEP = 0.002  # of the differences. Many weights act almost alike, and longer steps blur how they differ
_LEAST_ERROR = 1e-3
_PERMITTIVITY_UNITS = 4
_BATCHES = 8  # of the trial materials that one set of slopes needs
_Path = tuple[str, ...]


class NetworkCoordinates:
    """The coordinates of a parametric fit, followed by the weights of networks with these `knots`."""

    def __init__(self, base: Coordinates, knots: dict[_Path, list[float]], tested: dict[str, float]) -> None:
        self._base, self._knots, self._tested = base, knots, tested
        self.sizes = [len(each) - 2 * (path != ("permittivity",)) for path, each in knots.items()]
        zeros = np.zeros(sum(self.sizes))
        self.origin, self.stiffer = np.append(base.origin, zeros), np.append(base.stiffer, zeros)
        self.lower = np.append(base.lower, zeros - LARGEST_WEIGHT)
        self.upper = np.append(base.upper, zeros + LARGEST_WEIGHT)

    def material(self, point: Vector) -> Material:
        """The material at `point` (k,)."""
        own, *weights = np.split(point, np.cumsum([len(self._base.names), *self.sizes[:-1]]))
        networks: dict[str, Any] = {"tested": self._tested}
        for ((*parents, name), knots), each in zip(self._knots.items(), weights, strict=True):
            target = networks
            for parent in parents:
                target = target.setdefault(parent, {})
            target[name] = {"knots": knots, "weights": each.tolist()}
        return self._base.material(own).model_copy(update={"learned": Networks.parse(networks)})

    def penalty(self, error: float, tests: int) -> Vector:
        """The matrix (k, k) that weighs the prior against a fit of `tests` with this relative `error`."""
        steps = [np.eye(size) - np.eye(size, k=-1) for size in self.sizes]
        noise = max(error, _LEAST_ERROR) / np.sqrt(_INDEPENDENT_ERRORS * tests)
        return noise * block_diag(np.eye(len(self._base.names)), *(each / _USUAL_STEP for each in steps))


def flexible(start: Material) -> Material:
    """`start` without networks, and with an equilibrium energy that can stiffen, so that its fit is a fair start."""
    is_plain = start.mu2 is None and start.jm is None
    return start.replace(learned=None, **({"mu2": start.mu1 / 20, "alpha2": 2.0} if is_plain else {}))


def learn(start: Material, names: Sequence[str], tests: Sequence[Measurement], workers: Workers) -> Material:
    """`start` with networks. They are fitted to `tests` together with its parameters `names`."""
    coordinates = _coordinates(start, names, tests)
    quick = [test.simplified() for test in tests]
    # A sheet's misfit must come from finite elements, but a homogeneous test's slopes are good enough for it.
    own = [
        test if isinstance(test, Tension) and test.needs_elements else each
        for test, each in zip(tests, quick, strict=True)
    ]
    guides = quick if any(a is not b for a, b in zip(own, quick, strict=True)) else None
    point = coordinates.origin
    error = float(
        np.linalg.norm(LeastSquares(own, coordinates).misfit(point))
    )  # this also compiles the kernels
    with Progress("Learning", sum(_EVALUATIONS)) as progress:
        for evaluations in _EVALUATIONS:
            problem = LeastSquares(own, coordinates, coordinates.penalty(error, len(tests)), guides, _STEP)
            found = problem.descend(point, evaluations, _in_batches(workers, progress))
            if np.isfinite(found.cost):
                point, error = found.point, found.error
    learned, unlearned = coordinates.material(point), coordinates.material(coordinates.origin)
    return min(learned, unlearned, key=partial(_mean_error, tests))


def _mean_error(tests: Sequence[Measurement], material: Material) -> float:
    errors = [test.error(test.predict(material)) for test in tests]
    return float(np.mean([np.inf if error is None else error for error in errors]))


def _in_batches(workers: Workers, progress: Progress) -> Mapper:
    """A map whose tasks are large enough for dask, which takes about as long for one as a trial material does."""

    def mapper(function: Any, items: list[Any]) -> list[Any]:
        size = -(-len(items) // _BATCHES)
        batches = [items[first : first + size] for first in range(0, len(items), size)]
        results = workers.map("Learning: slopes", partial(_each, function), batches)
        progress.advance()
        return [result for batch in results for result in batch]

    return mapper


def _each(function: Any, items: list[Any]) -> list[Any]:
    return list(map(function, items))


def _coordinates(start: Material, names: Sequence[str], tests: Sequence[Measurement]) -> NetworkCoordinates:
    """A network for each function that the tests bear on, with knots that span what they reach."""
    reaches = np.array([test.reach(start) for test in tests])
    I1, along_field = float(np.nanmax(reaches[:, 0])), float(np.nanmin(reaches[:, 1]))
    knots: dict[_Path, list[float]] = {}
    if I1 > 3.001:
        knots["modulus",] = _knots(reference.equilibrium_energy(start, I1) / start.shear_modulus, 2.5)
        for name, maxwell in start.branches.items() if shows_viscosity(tests) else ():
            # A branch is stretched that far only in a sudden test, so its knots lie closer to rest.
            branch = maxwell.branch
            stress = reference.branch_modulus(branch, I1) / branch.nu1 * np.sqrt((I1 - 3) * (I1 + 1) / 3)
            knots["branches", name, "modulus"] = _knots(reference.branch_energy(branch, I1) / branch.nu1, 4)
            knots["branches", name, "viscosity_by_stress"] = _knots(stress, 3)
            knots["branches", name, "viscosity_by_strain"] = _knots(I1 - 3, 2.5)
    if along_field < 0.95:
        knots["permittivity",] = _rounded(np.geomspace(along_field, 1, _PERMITTIVITY_UNITS))
    if not knots:
        raise InputError("law=learned needs a fitted test at a finite strain: leave it out for spectra alone")
    return NetworkCoordinates(Coordinates(start, names), knots, {"I1": I1, "along_field": along_field})


def _knots(last: float, power: float) -> list[float]:
    return _rounded(max(last, 1e-4) * np.linspace(0, 1, MOST_UNITS + 2) ** power)


def _rounded(knots: Vector) -> list[float]:
    return [float(f"{knot:.4g}") for knot in knots]
