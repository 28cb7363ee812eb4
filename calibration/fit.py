"""The whole fit: a multi-start on simplified tests, and then the best result refined on the full tests."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import repeat
from operator import methodcaller
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator

from dielast.calibration import branches
from dielast.calibration.coordinates import Coordinates, fit_of
from dielast.calibration.forms import Advice, BestSoFar, Interim, MultiStart, fewest_branches, helpful_term
from dielast.calibration.identifiability import Estimate, Sensitivity
from dielast.calibration.lab.device import PREFIX, Device
from dielast.calibration.lab.measurement import Measurement
from dielast.calibration.lab.tension import Tension
from dielast.calibration.lab.tests_file import read_tests
from dielast.calibration.learning import Validation, flexible, learn
from dielast.calibration.least_squares import LeastSquares, Minimum
from dielast.calibration.workers import Workers, workers_on
from dielast.datasets.clusters.settings import Cluster
from dielast.datasets.errors import SweepStopped
from dielast.simulate import VHB4910, InputError, Material
from dielast.simulate.cases.history import Array
from dielast.simulate.cases.variables import Variable, variable
from dielast.simulate.paths import local_path
from dielast.simulate.settings import Count, Settings

REFINING_EVALUATIONS = 20  # each may cost finite elements, and the refinement begins near its minimum


class Search(Settings):
    """The parameters to `fit` (by default, all that the tests bear on), from `starts` seeded starts.

    `branches` replaces the viscous part of the start by that many Maxwell branches, or with "auto" by the fewest
    that the tests support. In `fit`, "branches" stands for `nu`, `tau` and `beta` of every branch, and keys
    such as "specimen.mass" are numbers of the device whose logs are among the tests.
    `law="learned"` goes on from the best fit with Maxwell branches, and learns networks that reshape it.
    """

    fit: tuple[str, ...] | None = None
    starts: Annotated[Count, Field(le=10_000)] = 8
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    branches: int | Literal["auto"] | None = None
    law: Literal["learned"] | None = None

    @field_validator("fit", mode="before")
    @classmethod
    def _check(cls, given: Any) -> Any:
        names = [given] if isinstance(given, str) else given
        if isinstance(names, list | tuple):
            for name in names or ["an empty list"]:
                if name != "branches" and not (fit_of(str(name)) or str(name).startswith(PREFIX)):
                    known = ", ".join(filter(fit_of, Material.model_fields))
                    raise ValueError(
                        f"{name} is not one of {known}, branches, or a key such as branches.b1.tau or specimen.mass"
                    )
        return names

    @field_validator("branches", mode="before")
    @classmethod
    def _check_count(cls, given: Any) -> Any:
        if given not in (None, "auto") and not (type(given) is int and 0 <= given <= branches.MOST_BRANCHES):
            raise ValueError(
                f"{given!r} should be auto, or a whole number from 0 to {branches.MOST_BRANCHES}"
            )
        return given


@dataclass(frozen=True)
class Comparison:
    """A test, and the model's values (n,) for it before and after the fit, and under the homogeneous fit."""

    test: Measurement
    before: Array
    after: Array
    homogeneous: Array | None
    parametric: Array | None = None  # under the fit from which a law was learned


@dataclass(frozen=True)
class Calibration:
    """The fitted `material`. `homogeneous` is the fit that takes sheets for homogeneous, if there are any.

    `start` has the form that was fitted, and `given` is the material that was asked to start from.
    `errors_by_branches` has the error of each count that "auto" tried.
    If the law is learned, `parametric` is the fit that it started from, and the `estimates` are those of that fit.
    The tests of the `comparisons` have the fitted numbers of a device, which started at `first_guesses`.
    """

    material: Material
    start: Material
    homogeneous: Material | None
    estimates: Sequence[Estimate]
    determinable: Sequence[str]
    comparisons: Sequence[Comparison]
    converged: bool
    start_errors: Sequence[float]
    errors_by_branches: Mapping[int, float]
    parametric: Material | None = None
    given: Material | None = None
    first_guesses: Mapping[str, float] = field(default_factory=dict)
    advice: Advice | None = None
    validation: Validation | None = None

    @property
    def starts(self) -> dict[str, float]:
        """The first values of the material's parameters and of the device's fitted numbers."""
        return self.start.parameters() | dict(self.first_guesses)


def calibrate(
    tests: str | Path,
    start: Material = VHB4910,
    search: Search | None = None,
    *,
    cluster: Cluster | None = None,
    keep: Callable[[Interim], None] | None = None,
) -> Calibration:
    """Fit `start` to the tests that the YAML file `tests` lists, on `cluster` or else in this process.

    `keep` is given the best fit so far whenever there is a new one.
    """
    search, measurements = search or Search(), read_tests(local_path(tests, "tests"))
    fitted, given = [test for test in measurements if not test.held_out], start
    _check_tests(start, search, measurements)
    if search.law == "learned":
        start = flexible(start, fitted) if search.fit is None else start.replace(learned=None)
        if search.branches is None and search.fit is None and any(test.time_scales for test in fitted):
            search = search.replace(branches="auto")
    forms, device = _forms(start, search, fitted), _device_numbers(search, measurements)
    simplified = [test.simplified() for test in fitted]
    problems = [
        LeastSquares(simplified, Coordinates(form, _names(form, search, fitted), device)) for form in forms
    ]
    has_sheets = any(isinstance(test, Tension) and test.needs_elements for test in fitted)

    def predictions(workers: Workers, name: str, material: Material) -> list[Array]:
        return workers.map(f"Solving with the {name}", methodcaller("predict", material), measurements)

    # Solved here, so that the workers find the kernels and forms compiled.
    before = predictions(Workers(), "starting material", start)
    with workers_on(cluster) as workers:
        found, tried = fewest_branches(forms, problems, search.starts, search.seed, workers, BestSoFar(keep))
        coordinates = found.quick.coordinates
        guides = [quick if test.is_slow else test for quick, test in zip(simplified, fitted, strict=True)]
        exact = LeastSquares(
            fitted, coordinates, guides=guides if any(test.is_slow for test in fitted) else None
        )
        best = _refined(found, exact, workers, BestSoFar(keep))  # anew, since these are other errors
        order = list(range(len(best.point)))
        if search.branches is not None and (search.fit is None or "branches" in search.fit):
            order = branches.in_order(coordinates.names, coordinates.material(best.point))
        point = best.point[order]
        material = coordinates.material(point)
        measurements = [test.with_numbers(coordinates.device(point)) for test in measurements]
        homogeneous = coordinates.material(found.best.point[order]) if has_sheets else None
        after = predictions(workers, "fitted material", material)
        biased = predictions(workers, "homogeneous fit", homogeneous) if homogeneous else repeat(None)
        misfit = exact.misfit_of(
            [values for test, values in zip(measurements, after, strict=True) if not test.held_out]
        )
        slopes = exact.slopes(point, misfit, partial(workers.map, "Probing each parameter"), central=True)
        sensitivity = Sensitivity(coordinates, point, slopes, best.error, branches.shows_viscosity(fitted))
        remarked = (
            replace(test, warnings=(*test.warnings, *test.remarks(material))) for test in measurements
        )
        calibration = Calibration(
            material,
            found.start,
            homogeneous,
            sensitivity.estimates(),
            sensitivity.determinable(),
            [Comparison(*values) for values in zip(remarked, before, after, biased, strict=False)],
            best.converged,
            [float(np.sqrt(minimum.cost)) for minimum in found.minima],
            tried if search.branches == "auto" else {},
            given=given,
            first_guesses={each.key: guess for each, guess in device.items()},
        )
        if search.law is None:
            return replace(calibration, advice=helpful_term(material, found, workers))
        learned, validation = learn(material, coordinates.names, fitted, workers)
        pairs = zip(calibration.comparisons, predictions(workers, "learned law", learned), strict=True)
    comparisons = [replace(each, parametric=each.after, after=values) for each, values in pairs]
    return replace(
        calibration, material=learned, parametric=material, comparisons=comparisons, validation=validation
    )


def _refined(
    found: MultiStart, exact: LeastSquares[Coordinates], workers: Workers, so_far: BestSoFar
) -> Minimum:
    """The best fit of the tests themselves, from that of the simplified ones."""
    best = found.best
    if any(quick is not test for quick, test in zip(found.quick.tests, exact.tests, strict=True)):
        refining = partial(workers.map, "Refining on the full tests")
        seen = partial(so_far.see, exact.coordinates)
        best = exact.descend(best.point, REFINING_EVALUATIONS, refining, seen)
        if best.cost == np.inf:
            best = exact.descend(exact.coordinates.origin, REFINING_EVALUATIONS, refining, seen)
    if best.cost == np.inf:
        causes = (
            f". With the start, {test.label}: {remark}"
            for test in exact.tests
            for remark in test.remarks(found.start)
        )
        raise SweepStopped(
            f"the tests cannot be solved from any start: check their units and voltages{next(causes, '')}"
        )
    return best


def _forms(start: Material, search: Search, tests: Sequence[Measurement]) -> list[Material]:
    """The starting materials to try, with ever more branches."""
    if search.branches is None:
        return [start]
    if search.branches != "auto":
        return [branches.with_branches(start, search.branches, tests)]
    if search.fit is not None and "branches" not in search.fit:
        raise InputError("branches=auto must fit the branches that it tries: add branches to `fit`")
    counts = range(branches.MOST_CHOSEN + 1 if branches.shows_viscosity(tests) else 1)
    return [
        branches.with_branches(start, count, tests)
        for count in counts
        if count or search.fit != ("branches",)
    ] or [start]


def _names(form: Material, search: Search, tests: Sequence[Measurement]) -> set[str]:
    """The parameters to fit."""
    informed = set[str]().union(*(test.informs(form) for test in tests))
    if search.fit is None:
        return informed
    names = {name for name in search.fit if name != "branches" and not name.startswith(PREFIX)}
    for name in sorted(names - form.parameters().keys()):
        raise InputError(
            f"fit: {name} is not among the parameters of the start, which are {', '.join(form.parameters())}. "
            + ("Leave it out" if search.branches is not None else f"Leave it out, or give material.{name}")
        )
    if "alpha1" in names and form.jm:
        raise InputError("fit: Gent's limit jm fixes alpha1 at 1, so leave alpha1 out")
    names |= {name for name in informed if name.startswith("branches.") and "branches" in search.fit}
    if not names and "branches" in search.fit:
        raise InputError("fit: the start has no Maxwell branches that these tests bear on: give branches=N")
    return names


def _device_numbers(search: Search, tests: Sequence[Measurement]) -> dict[Variable, float]:
    """The first guesses of the numbers of the device that are to be fitted. All logs that have one share it."""
    numbers, fitted = {}, [test for test in tests if isinstance(test, Device) and not test.held_out]
    kinds = {key: test.specimen.kind for test in fitted for key, value in test.numbers.items() if value}
    for name in (name for name in search.fit or () if name.startswith(PREFIX)):
        guesses = {test.numbers[name] for test in tests if test.numbers.get(name)}
        if len(guesses) > 1:
            raise InputError(f"fit: {name} is one number for all logs, but they give {sorted(guesses)}")
        if name not in kinds:
            raise InputError(
                f"fit: {name} needs a first guess other than 0, among the keys of a device's log that is not held "
                f"out{f'. Those have {", ".join(kinds)}' * bool(kinds)}"
            )
        # A script declares nothing about its parameters.
        numbers[variable(name, kinds[name]) or Variable(name, "")] = guesses.pop()
    return numbers


def _check_tests(start: Material, search: Search, tests: Sequence[Measurement]) -> None:
    """Refuse what no value of the parameters could mend."""
    for test in tests:
        if isinstance(test, Device):
            try:
                test.case(start.replace(jm=None))
            except InputError as error:
                raise InputError(f"{test.label}: {error}") from None
        elif test.is_electric and not start.is_dielectric:
            raise InputError(
                "a test has a voltage, but the material has no permittivity to start from: give material.eps_eq"
            )
        if search.law == "learned" and test.is_slow and not test.held_out:
            raise InputError(
                f"law=learned would need thousands of finite element solves of {test.label}: give it held_out: true"
            )
