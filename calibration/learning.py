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
from dielast.calibration.identifiability import is_as_good
from dielast.calibration.lab.measurement import Measurement, modes_of_strain
from dielast.calibration.lab.tension import Tension
from dielast.calibration.least_squares import ANCHOR, LeastSquares, Mapper
from dielast.calibration.workers import Workers
from dielast.simulate import InputError, Material
from dielast.simulate.cases.history import Array
from dielast.simulate.constitutive import reference
from dielast.simulate.constitutive.terms import LARGEST_WEIGHT, MOST_UNITS, Networks

_STRENGTHS = (0.3, 0.1, 0.03, 0.01)  # of the regularisation, over the error of the parametric fit
_LEAVING_OUT = "Learning: leaving out tests in turn"
_MOST_FOLDS = 5  # the usual number; each costs a fit for every strength
_FAILED = 1.0  # the error of a test that cannot be solved, as if it were predicted as zero
_EVALUATIONS = 12  # of each descent, which begins at the minimum of a similar problem
_STEP = 0.002  # of the differences. Many weights act almost alike, and longer steps blur how they differ
_LEAST_ERROR = 1e-3  # a perfect parametric fit must not switch the regularisation off
_PERMITTIVITY_UNITS = 4  # fewer than for a modulus, since few tests bear on it
_BATCHES = 8  # of the trial materials of one set of slopes; more would wait for dask
_Path = tuple[str, ...]


class NetworkCoordinates:
    """The coordinates of a parametric fit, followed by the weights of networks with these `knots`."""

    def __init__(self, base: Coordinates, knots: dict[_Path, list[float]], tested: dict[str, float]) -> None:
        self.base, self._knots, self._tested = base, knots, tested
        self.sizes = [len(each) - 2 * (path != ("permittivity",)) for path, each in knots.items()]
        zeros = np.zeros(sum(self.sizes))
        self.origin, self.stiffer = np.append(base.origin, zeros), np.append(base.stiffer, zeros)
        self.lower = np.append(base.lower, zeros - LARGEST_WEIGHT)
        self.upper = np.append(base.upper, zeros + LARGEST_WEIGHT)

    def material(self, point: Array) -> Material:
        """The material at `point` (k,)."""
        own, *weights = np.split(point, np.cumsum([len(self.base.names), *self.sizes[:-1]]))
        networks: dict[str, Any] = {"tested": self._tested}
        for ((*parents, name), knots), each in zip(self._knots.items(), weights, strict=True):
            target = networks
            for parent in parents:
                target = target.setdefault(parent, {})
            target[name] = {"knots": knots, "weights": each.tolist()}
        return self.base.material(own).model_copy(update={"learned": Networks.parse(networks)})

    def device(self, point: Array) -> dict[str, float]:
        return {}

    def penalty(self, strength: float, anchor: float) -> Array:
        """The matrix (k, k) by which a step of 1 between neighbouring weights costs an error of `strength`.

        A move of a parameter by one unit costs `anchor`.
        """
        steps = (strength * (np.eye(size) - np.eye(size, k=-1)) for size in self.sizes)
        return block_diag(anchor * np.eye(len(self.base.names)), *steps)


class Validation(NamedTuple):
    """The mean errors of fitted tests that were left out in turn, and the `strength` of the regularisation.

    If no strength predicts them better than the `parametric` law, it is None, and `learned` is the least error found.
    """

    parametric: float
    learned: float
    strength: float | None


class _Fold(NamedTuple):
    kept: list[Measurement]
    left_out: list[Measurement]

    def error(self, material: Material) -> float:
        return min(_mean_error(self.left_out, material), _FAILED)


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
    strengths = [error * share for share in _STRENGTHS]
    points, errors = _path(quick, coordinates, strengths, workers)
    means = errors.mean(axis=1).tolist()
    # Of the fits that predict equally well, the first is the most regular.
    chosen = next(number for number, mean in enumerate(means) if is_as_good(mean, min(means)))
    if not chosen:
        return unlearned, Validation(means[0], min(means[1:]), None)
    strength = strengths[chosen - 1]
    first = min(points[chosen], key=lambda point: _mean_error(quick, coordinates.material(point)))
    # A sheet's misfit must come from finite elements, but a homogeneous test's slopes are good enough for it.
    own = [test if _is_sheet(test) else each for test, each in zip(tests, quick, strict=True)]
    guides = quick if any(map(_is_sheet, tests)) else None
    problem = LeastSquares(
        own, coordinates, coordinates.penalty(strength, min(strength, ANCHOR)), guides, _STEP
    )
    learned = coordinates.material(problem.descend(first, _EVALUATIONS, _in_batches(workers)).point)
    if not _mean_error(tests, learned) < _mean_error(tests, unlearned):
        return unlearned, Validation(means[0], means[chosen], None)
    return learned, Validation(means[0], means[chosen], strength)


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
) -> tuple[list[list[Array]], Array]:
    """Each fold's fit (k,) without networks and then with each strength, and the errors (fit, fold) of its tests.

    A fold goes on from its own last fit. The path ends once the errors have twice failed to fall.
    """
    folds = np.arange(len(tests)) % _MOST_FOLDS
    splits = [
        _Fold(list(compress(tests, folds != i)), list(compress(tests, folds == i))) for i in np.unique(folds)
    ]
    fits = [workers.map(_LEAVING_OUT, partial(_without_networks, coordinates), splits)]
    for strength in strengths:
        starts = [(fold, point) for fold, (point, _) in zip(splits, fits[-1], strict=True)]
        fits.append(workers.map(_LEAVING_OUT, partial(_with_networks, coordinates, strength), starts))
        errors = np.array([[error for _, error in each] for each in fits])
        if errors[1:].mean(axis=1).argmin() < len(errors) - 3:
            break
    return [[point for point, _ in each] for each in fits], errors


def _without_networks(coordinates: NetworkCoordinates, fold: _Fold) -> tuple[Array, float]:
    point = LeastSquares(fold.kept, coordinates.base).descend(coordinates.base.origin, _EVALUATIONS).point
    return np.append(point, np.zeros(sum(coordinates.sizes))), fold.error(coordinates.base.material(point))


def _with_networks(
    coordinates: NetworkCoordinates, strength: float, start: tuple[_Fold, Array]
) -> tuple[Array, float]:
    """The slopes take most of the time, and one strength is close to the last, so they are taken only once."""
    fold, point = start
    problem = LeastSquares(fold.kept, coordinates, coordinates.penalty(strength, ANCHOR), step=_STEP)
    point = (
        replace(problem, known_slopes=problem.slopes(point, problem.misfit(point)))
        .descend(point, _EVALUATIONS)
        .point
    )
    return point, fold.error(coordinates.material(point))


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


def _rounded(knots: Array) -> list[float]:
    return [float(f"{knot:.4g}") for knot in knots]
