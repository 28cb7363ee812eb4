"""Learn networks on top of a parametric fit. Held-out tests play no part in it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from dielast.calibration.branches import shows_viscosity
from dielast.calibration.coordinates import Coordinates
from dielast.calibration.lab.measurement import Measurement, modes_of_strain
from dielast.calibration.lab.tension import Tension
from dielast.calibration.least_squares import ANCHOR, LeastSquares, Mapper, Vector
from dielast.calibration.workers import Workers
from dielast.simulate import InputError, Material
from dielast.simulate.constitutive import reference
from dielast.simulate.constitutive.terms import LARGEST_WEIGHT, MOST_UNITS, Networks

_STRENGTHS = (1.0, 0.3, 0.1, 0.03, 0.01, 0.003)  # of the regularisation, over the error of the parametric fit
_FROZEN = 1e3  # a strength that keeps the weights at zero
_MOST_FOLDS = 8
_FAILED = 1.0  # the error of a test that cannot be solved
_EVALUATIONS, _LAST_EVALUATIONS = 6, 12  # at each strength, and again at the chosen one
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

    def device(self, point: Vector) -> dict[str, float]:
        return {}

    def penalty(self, strength: float) -> Vector:
        """The matrix (k, k) by which a step of 1 between neighbouring weights costs an error of `strength`."""
        steps = (strength * (np.eye(size) - np.eye(size, k=-1)) for size in self.sizes)
        return block_diag(min(strength, ANCHOR) * np.eye(len(self._base.names)), *steps)


class Validation(NamedTuple):
    """The mean errors of fitted tests that were left out in turn, and the `strength` of the regularisation.

    If no strength predicts them better than the `parametric` law, it is None, and `learned` is the least error found.
    """

    parametric: float
    learned: float
    strength: float | None


def flexible(start: Material, tests: Sequence[Measurement]) -> Material:
    """`start` without networks, and with the terms that make its fit to `tests` a fair start."""
    terms = {"mu2": start.mu1 / 20, "alpha2": 2.0} if start.mu2 is None and start.jm is None else {}
    if start.mu_i2 is None and len(modes_of_strain(tests)) > 1:
        terms |= {"mu_i2": start.mu1 / 20, "alpha_i2": 0.5}
    return start.replace(learned=None, **terms)


def learn(
    start: Material, names: Sequence[str], tests: Sequence[Measurement], workers: Workers
) -> tuple[Material, Validation | None]:
    """`start` with networks. They are fitted to `tests` together with its parameters `names`.

    Their weights stay at zero unless they predict tests better that are left out in turn, which takes at least two.
    """
    coordinates = _coordinates(start, names, tests)
    unlearned = coordinates.material(coordinates.origin)
    if len(tests) < 2:
        return unlearned, None
    # This also compiles the kernels.
    quick = [_stand_in(test, unlearned) for test in tests]
    error = max(
        float(np.linalg.norm(LeastSquares(quick, coordinates).misfit(coordinates.origin))), _LEAST_ERROR
    )
    strengths = [_FROZEN, *(error * share for share in _STRENGTHS)]
    points, errors = _path(quick, coordinates, strengths, workers)
    chosen, means = _strongest_as_good(errors), errors.mean(axis=1)
    if not chosen:
        return unlearned, Validation(means[0], means[1:].min(), None)
    # A sheet's misfit must come from finite elements, but a homogeneous test's slopes are good enough for it.
    own = [test if _is_sheet(test) else each for test, each in zip(tests, quick, strict=True)]
    guides = quick if any(map(_is_sheet, tests)) else None
    problem = LeastSquares(own, coordinates, coordinates.penalty(strengths[chosen]), guides, _STEP)
    learned = coordinates.material(
        problem.descend(points[chosen], _LAST_EVALUATIONS, _in_batches(workers)).point
    )
    if not _mean_error(tests, learned) < _mean_error(tests, unlearned):
        return unlearned, Validation(means[0], means[chosen], None)
    return learned, Validation(means[0], means[chosen], strengths[chosen])


def _is_sheet(test: Measurement) -> bool:
    return isinstance(test, Tension) and test.needs_elements


def _stand_in(test: Measurement, material: Material) -> Measurement:
    """The simplified test. A sheet's values are corrected for what that simplification does with `material`."""
    quick = test.simplified()
    if not _is_sheet(test):
        return quick
    return replace(
        quick, measured=test.measured - np.nan_to_num(test.predict(material) - quick.predict(material))
    )


def _path(
    tests: Sequence[Measurement],
    coordinates: NetworkCoordinates,
    strengths: Sequence[float],
    workers: Workers,
) -> tuple[list[Vector], Vector]:
    """The fits (k,) under ever weaker regularisation, and the errors (strength, fold) of the tests left out of each.

    The path ends once these have twice failed to fall. A fold goes on from its own last fit, so it never sees the
    values of its tests. It borrows only the slopes from the fit of all tests, since those are what takes time.
    """
    folds = np.arange(len(tests)) % _MOST_FOLDS
    of_rows = folds.repeat([len(test.measured) for test in tests])
    points, own, errors = [coordinates.origin], [coordinates.origin] * (folds.max() + 1), []
    for strength in strengths:
        problem = LeastSquares(tests, coordinates, coordinates.penalty(strength), step=_STEP)
        found = problem.descend(points[-1], 1 if strength == _FROZEN else _EVALUATIONS, _in_batches(workers))
        tasks = []
        for fold, point in enumerate(own):
            kept, left_out = (list(compress(tests, rows)) for rows in (folds != fold, folds == fold))
            slopes = found.slopes[of_rows != fold] * np.sqrt(len(tests) / len(kept))
            tasks.append((replace(problem, tests=kept, known_slopes=slopes), point, left_out))
        results = workers.map("Learning: leaving out tests in turn", _validate, tasks)
        own = [point for point, _ in results]
        points.append(found.point)
        errors.append([error for _, error in results])
        if np.mean(errors, axis=1).argmin() < len(errors) - 2:
            break
    return points[1:], np.array(errors)


def _validate(
    task: tuple[LeastSquares[NetworkCoordinates], Vector, list[Measurement]],
) -> tuple[Vector, float]:
    problem, start, left_out = task
    point = problem.descend(start, _EVALUATIONS).point
    return point, min(_mean_error(left_out, problem.coordinates.material(point)), _FAILED)


def _strongest_as_good(errors: Vector) -> int:
    """The first row of `errors` (strength, fold) that is within one standard error of the best, fold by fold."""
    excess = errors - errors[errors.mean(axis=1).argmin()]
    standard_errors = excess.std(axis=1, ddof=1) / np.sqrt(errors.shape[1])
    return int((excess.mean(axis=1) <= standard_errors).argmax())


def _mean_error(tests: Sequence[Measurement], material: Material) -> float:
    errors = [test.error(test.predict(material)) for test in tests]
    return float(np.mean([np.inf if error is None else error for error in errors]))


def _in_batches(workers: Workers) -> Mapper:
    """A map whose tasks are large enough for dask, which takes about as long for one as a trial material does."""

    def mapper(function: Any, items: list[Any]) -> list[Any]:
        size = -(-len(items) // _BATCHES)
        batches = [items[first : first + size] for first in range(0, len(items), size)]
        results = workers.map("Learning: slopes", partial(_each, function), batches)
        return [result for batch in results for result in batch]

    return mapper


def _each(function: Any, items: list[Any]) -> list[Any]:
    return list(map(function, items))


def _coordinates(start: Material, names: Sequence[str], tests: Sequence[Measurement]) -> NetworkCoordinates:
    """A network for each function that the tests bear on, with knots that span what they reach."""
    reaches = np.array([test.reach(start) for test in tests])
    (I1, I2, _), along_field = np.nanmax(reaches, axis=0).tolist(), float(np.nanmin(reaches[:, 2]))
    tested = {"I1": I1, "along_field": along_field}
    knots: dict[_Path, list[float]] = {}
    if I1 > 3.001:
        knots["modulus",] = _knots(reference.equilibrium_energy(start, I1) / start.shear_modulus, 2.5)
        if start.mu_i2 and len(modes_of_strain(tests)) > 1:  # one mode cannot tell I2 from I1
            knots["modulus_i2",] = _knots(reference.energy_in_I2(start, I2) / start.mu_i2, 2.5)
            tested["I2"] = I2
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
    return NetworkCoordinates(Coordinates(start, names), knots, tested)


def _knots(last: float, power: float) -> list[float]:
    return _rounded(max(last, 1e-4) * np.linspace(0, 1, MOST_UNITS + 2) ** power)


def _rounded(knots: Vector) -> list[float]:
    return [float(f"{knot:.4g}") for knot in knots]
