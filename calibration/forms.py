"""Trying forms of the law on the simplified tests: from several starts, with more branches, or with a further term."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dielast.calibration.coordinates import Coordinates
from dielast.calibration.identifiability import is_as_good
from dielast.calibration.lab.measurement import modes_of_strain
from dielast.calibration.least_squares import LeastSquares, Minimum
from dielast.calibration.workers import Workers
from dielast.simulate import Material
from dielast.simulate.cases.history import Array

_SETTLED = 0.01  # an error which, with 1.5 times the noise, no other start can much improve on
_PLAUSIBLE = 0.1  # an error above which two starts may agree merely in having missed the motion
_SYSTEMATIC = 0.01  # a smaller error is within a test's repeatability, so no further term is tried
_HELPS = 0.75  # the share of the error that such a term may leave; any parameter gains a little


@dataclass(frozen=True)
class MultiStart:
    """The minima that the starts of one form of material reach on the simplified tests."""

    start: Material
    quick: LeastSquares[Coordinates]
    minima: Sequence[Minimum]

    @property
    def best(self) -> Minimum:
        return min(self.minima, key=lambda minimum: minimum.cost)


class Interim(NamedTuple):
    """A `material` and the `device`'s numbers that a fit has reached on its way, and their `error` as a share."""

    material: Material
    device: Mapping[str, float]
    error: float


@dataclass
class BestSoFar:
    """Passes on each point that is better than all that it has seen."""

    keep: Callable[[Interim], None] | None
    least: float = np.inf

    def see(self, coordinates: Coordinates, point: Array, error: float) -> None:
        if self.keep and error < self.least:
            self.least = error
            self.keep(Interim(coordinates.material(point), coordinates.device(point), error))

    def see_minimum(self, coordinates: Coordinates, minimum: Minimum) -> None:
        self.see(coordinates, minimum.point, minimum.error)


def fewest_branches(
    forms: Sequence[Material],
    problems: Sequence[LeastSquares[Coordinates]],
    starts: int,
    seed: int,
    workers: Workers,
    so_far: BestSoFar,
) -> tuple[MultiStart, dict[int, float]]:
    """The first form that the next one does not improve on, and the error of each that was tried."""
    tried: list[MultiStart] = []
    for form, problem in zip(forms, problems, strict=True):
        title = f"Fitting branches={len(form.branches)}" if len(forms) > 1 else "Fitting"
        points = _starts(problem.coordinates, starts, seed)
        if any(test.is_slow for test in problem.tests):
            minima = _in_turn(problem, points, workers, title, so_far)
        else:
            seen = partial(so_far.see_minimum, problem.coordinates)
            minima = workers.map(f"{title} from each start", problem.descend, points, seen)
        tried.append(MultiStart(form, problem, minima))
        if len(tried) > 1 and is_as_good(tried[-2].best.error, tried[-1].best.error):
            return tried[-2], _errors(tried)
    return tried[-1], _errors(tried)


def _errors(tried: Sequence[MultiStart]) -> dict[int, float]:
    return {len(each.start.branches): each.best.error for each in tried if np.isfinite(each.best.error)}


def _starts(coordinates: Coordinates, count: int, seed: int) -> list[Array]:
    """The starting material, then points scattered by one unit around it. More starts keep the first."""
    scatter = np.random.default_rng(seed).normal(size=(count - 1, len(coordinates.names)))
    return [coordinates.origin, *(coordinates.origin + scatter)]


def _in_turn(
    problem: LeastSquares[Coordinates], starts: list[Array], workers: Workers, title: str, so_far: BestSoFar
) -> list[Minimum]:
    """Descend from one start after another, until the error is that of the noise, or the best one is reached again."""
    enough = _SETTLED + 1.5 * np.sqrt(np.mean([test.noise**2 for test in problem.tests]))
    minima: list[Minimum] = []
    for number, start in enumerate(starts, 1):
        mapper = partial(workers.map, f"{title} from start {number}: slopes")
        minima.append(problem.descend(start, mapper=mapper, seen=partial(so_far.see, problem.coordinates)))
        least, *others = sorted(minimum.error for minimum in minima)
        if least < enough or (least < _PLAUSIBLE and others and is_as_good(others[0], least)):
            break
    return minima


class Advice(NamedTuple):
    """A further `term` of the energy, with the `keys` that add it, and the errors without and with it."""

    term: str
    keys: Mapping[str, float]
    without: float
    error: float


def helpful_term(material: Material, found: MultiStart, workers: Workers) -> Advice | None:
    """The term that would most lower a systematic miss of `material` in several modes, if one would."""
    tests = [test for test in found.quick.tests if not test.is_slow]
    if len(modes_of_strain(tests)) < 2 or found.best.error < _SYSTEMATIC:
        return None
    terms: dict[str, dict[str, float]] = {}
    if not material.mu_i2:
        terms["a term in the second invariant"] = {"mu_i2": material.shear_modulus / 10, "alpha_i2": 0.5}
    elif material.alpha_i2 is None:
        terms["a free exponent in the second invariant"] = {"alpha_i2": 1.0}
    if material.jm is None and material.alpha1 in (None, 1):
        terms["Gent's limit"] = {"jm": 10 * max(test.reach(material).I1 for test in tests)}
    fitted = {name for name in found.quick.coordinates.names if name in material.parameters()}
    problems = [
        replace(
            found.quick, tests=tests, coordinates=Coordinates(material.replace(**keys), _free(fitted, keys))
        )
        for keys in terms.values()
    ]
    if not problems:
        return None
    without = float(
        np.sqrt(np.mean([np.square(test.residuals(test.predict(material))).sum() for test in tests]))
    )
    minima = workers.map("Trying further terms", _descend, problems)
    (term, keys), problem, minimum = min(
        zip(terms.items(), problems, minima, strict=True), key=lambda x: x[2].error
    )
    if not minimum.error < _HELPS * without or is_as_good(without, minimum.error):
        return None
    values = problem.coordinates.material(minimum.point).parameters()
    return Advice(term, {key: values[key] for key in keys}, without, minimum.error)


def _free(fitted: set[str], added: Mapping[str, float]) -> set[str]:
    """Gent's limit fixes `alpha1`."""
    return (fitted - {"alpha1"} if "jm" in added else fitted) | added.keys()


def _descend(problem: LeastSquares[Coordinates]) -> Minimum:
    return problem.descend(problem.coordinates.origin)
