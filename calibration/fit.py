"""The whole fit: a multi-start on simplified tests, and then the best result refined on the full tests."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import repeat
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from dielast.calibration.coordinates import FITTABLE, Coordinates
from dielast.calibration.identifiability import Estimate, Sensitivity
from dielast.calibration.least_squares import LeastSquares
from dielast.calibration.measurements import Measurement, Tension
from dielast.calibration.tests_file import read_tests
from dielast.calibration.workers import Workers, workers_on
from dielast.datasets.errors import SweepStopped
from dielast.datasets.sweeps.cluster import Cluster
from dielast.simulate import VHB4910, InputError, Material
from dielast.simulate.constitutive.terms import ELECTRIC_KEYS
from dielast.simulate.settings import Count, Settings

REFINING_EVALUATIONS = 20


class Search(Settings):
    """The parameters to `fit` (by default, all that the tests bear on), from `starts` seeded starts."""

    fit: tuple[str, ...] | None = None
    starts: Annotated[Count, Field(le=10_000)] = 8
    seed: Annotated[int, Field(strict=True, ge=0)] = 0

    @field_validator("fit", mode="before")
    @classmethod
    def _check(cls, given: Any) -> Any:
        names = [given] if isinstance(given, str) else given
        if isinstance(names, list | tuple):
            for name in names or ["an empty list"]:
                if name not in FITTABLE:
                    raise ValueError(f"{name} is not one of {', '.join(FITTABLE)}")
        return names


@dataclass(frozen=True)
class Comparison:
    """A test, and the model's values (n,) for it before and after the fit, and under the homogeneous fit."""

    test: Measurement
    before: NDArray[np.float64]
    after: NDArray[np.float64]
    homogeneous: NDArray[np.float64] | None


@dataclass(frozen=True)
class Calibration:
    """The fitted `material`. `homogeneous` is the fit that takes sheets for homogeneous, if there are any."""

    material: Material
    start: Material
    homogeneous: Material | None
    estimates: Sequence[Estimate]
    determinable: Sequence[str]
    comparisons: Sequence[Comparison]
    converged: bool
    start_errors: Sequence[float]


def calibrate(
    tests: str | Path,
    start: Material = VHB4910,
    search: Search | None = None,
    *,
    cluster: Cluster | None = None,
) -> Calibration:
    """Fit `start` to the tests that the YAML file `tests` lists, on `cluster` or else in this process."""
    search, measurements = search or Search(), read_tests(Path(tests).expanduser())
    fitted = [test for test in measurements if not test.held_out]
    names = set(search.fit or _informed(fitted))
    _check_electric(start, names | _informed(measurements))
    coordinates = Coordinates(start, names)
    exact = LeastSquares(fitted, coordinates)
    quick = LeastSquares([test.simplified() for test in fitted], coordinates)
    has_sheets = any(isinstance(test, Tension) and test.film for test in fitted)

    def predictions(workers: Workers, name: str, material: Material) -> list[NDArray[np.float64]]:
        return workers.map(f"Solving with the {name}", partial(_predict, material), measurements)

    # Solved here, so that the workers find the kernels and forms compiled.
    before = predictions(Workers(), "starting material", start)
    with workers_on(cluster) as workers:
        minima = workers.map("Fitting from each start", quick.descend, _starts(coordinates, search))
        first = best = min(minima, key=lambda minimum: minimum.cost)
        if any(simplified is not test for simplified, test in zip(quick.tests, fitted, strict=True)):
            refining = partial(workers.map, "Refining on the full tests")
            best = exact.descend(first.point, REFINING_EVALUATIONS, refining)
            if best.cost == np.inf:
                best = exact.descend(coordinates.origin, REFINING_EVALUATIONS, refining)
        if best.cost == np.inf:
            raise SweepStopped("the tests cannot be solved from any start: check their units and voltages")
        material = coordinates.material(best.point)
        homogeneous = coordinates.material(first.point) if has_sheets else None
        after = predictions(workers, "fitted material", material)
        biased = predictions(workers, "homogeneous fit", homogeneous) if homogeneous else repeat(None)
        misfit = exact.misfit(best.point)
        slopes = exact.slopes(
            best.point, misfit, partial(workers.map, "Probing each parameter"), central=True
        )
    sensitivity = Sensitivity(coordinates, best.point, slopes, float(np.linalg.norm(misfit)))
    return Calibration(
        material,
        start,
        homogeneous,
        sensitivity.estimates(),
        sensitivity.determinable(),
        [Comparison(*values) for values in zip(measurements, before, after, biased, strict=False)],
        best.converged,
        [float(np.sqrt(minimum.cost)) for minimum in minima],
    )


def _predict(material: Material, test: Measurement) -> NDArray[np.float64]:
    return test.predict(material)


def _informed(tests: Sequence[Measurement]) -> set[str]:
    return set().union(*(test.informs() for test in tests))


def _check_electric(start: Material, needed: set[str]) -> None:
    if not start.is_dielectric and needed & set(ELECTRIC_KEYS):
        keys = ", ".join(f"material.{key}" for key in ELECTRIC_KEYS)
        raise InputError(f"the material has no electric parameters to start from: give {keys}")


def _starts(coordinates: Coordinates, search: Search) -> list[NDArray[np.float64]]:
    """The starting material, then points scattered by one unit around it. More starts keep the first."""
    scatter = np.random.default_rng(search.seed).normal(size=(search.starts - 1, len(coordinates.names)))
    return [coordinates.origin, *(coordinates.origin + scatter)]
