"""What every kind of measured test has in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from dielast.simulate import Material
from dielast.simulate.cases.history import Array, History
from dielast.simulate.cases.loading import Table
from dielast.simulate.cases.specimens import Point
from dielast.simulate.constitutive.terms import Branch, Hyperelastic
from dielast.simulate.point.cube import Support
from dielast.simulate.point.march import COMPLETED
from dielast.simulate.point.run import integrate

# A fit magnifies the error of time steps: at the default of 1e-3, it moved a sheet's mu1 by 2%.
FE_TOLERANCE = 1e-4


class LeftOut(NamedTuple):
    """Consecutive lines of a file that are not compared with the model."""

    first: int
    last: int
    reason: str

    def __str__(self) -> str:
        lines = f"line {self.first}" if self.first == self.last else f"lines {self.first} to {self.last}"
        return f"{lines}: {self.reason}"


class Axes(NamedTuple):
    """How a test is plotted. `measured` is one or more curves over `x` (n,), one after the other.

    With a `y_label` for each curve, each has a panel of its own.
    """

    x: Array
    x_label: str
    y_label: str | tuple[str, ...]
    x_is_logarithmic: bool = False
    y_is_logarithmic: bool = False


class Reach(NamedTuple):
    """The largest I1 and I2, and the least squared stretch along a field."""

    I1: float
    I2: float
    along_field: float

    @classmethod
    def of(cls, mode: str, stretch: Array, field: Array, width: float = 1.0) -> Self:
        """Of a point in this `mode`, at the rows (n,) of its history. `width` is that of pure shear."""
        if mode == "simple_shear":
            invariant = 3 + float(((stretch - 1) ** 2).max())
            return cls(invariant, invariant, 1.0)
        widths: Any = {"pure_shear": width, "equibiaxial": stretch}.get(mode, stretch**-0.5)
        thinning = (stretch * widths) ** -2
        return cls(
            float((stretch**2 + widths**2 + thinning).max()),
            float((stretch**-2 + widths**-2 + 1 / thinning).max()),
            float(thinning[field != 0].min(initial=1.0)),
        )


@dataclass(frozen=True, kw_only=True)
class Measurement(ABC):
    """One test: its `file` as the user wrote it, how that was read, and the `measured` values (n,).

    `weights` (n,) are those of the squared errors, and are zero for rows that are left out. An error is relative
    to the departure of the measured values from `origin`.
    """

    file: str
    label: str
    description: str
    held_out: bool
    measured: Array
    weights: Array
    origin: float | Array = 0.0
    noise: float = 0.0  # the part of its error that no model can remove, where that is estimated
    assumed_units: tuple[str, ...] = ()
    temperature: float | None = None  # K
    left_out: tuple[LeftOut, ...] = ()
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # on what was assumed
    cures: ClassVar[str] = "`rows` leaves out faulty rows."  # of a poor fit

    @abstractmethod
    def predict(self, material: Material) -> Array:
        """The model's values (n,) for `measured`; NaN where the solve did not get there."""

    @abstractmethod
    def informs(self, material: Material) -> set[str]:
        """Those of the material's parameters that this kind of test can say something about."""

    @abstractmethod
    def axes(self) -> Axes: ...

    @property
    def is_electric(self) -> bool:
        """Whether a material needs a permittivity for this test."""
        return False

    @property
    def is_slow(self) -> bool:
        """Whether even its `simplified` form needs finite elements."""
        return False

    @property
    def mode_of_strain(self) -> str | None:
        """ "uniaxial", "pure_shear" or "equibiaxial", whichever has its invariants, or "mesh". None at small strain."""
        return None

    @property
    def numbers(self) -> dict[str, float]:
        """Those of its device that a fit may vary, by keys such as `specimen.mass`."""
        return {}

    def with_numbers(self, numbers: Mapping[str, float]) -> Self:
        """The same test of a device with these `numbers`, as far as it has them. Raises `InputError` if none can."""
        return self

    def offsets(self, predicted: Array) -> dict[str, float]:
        """By how much the model is shifted for each curve whose zero is arbitrary."""
        return {}

    def aligned(self, predicted: Array) -> Array:
        """The model's values (n,) with their `offsets`."""
        return predicted

    def remarks(self, material: Material) -> list[str]:
        """What the solver has to say about this test with `material`."""
        return []

    @property
    def time_scales(self) -> tuple[float, float] | None:
        """The shortest and the longest mechanical relaxation time in s that it can show, if it shows any."""
        return None

    @property
    def steady_rate(self) -> float | None:
        """Its rate of stretch in 1/s, if it is only one ramp. One ramp cannot tell viscosity from elasticity."""
        return None

    def reach(self, material: Material) -> Reach:
        """How far the test stretches a `material` that follows it."""
        return Reach(3.0, 3.0, 1.0)

    def simplified(self) -> Self:
        """A simplified test that is quick to predict, or the test itself if it is."""
        return self

    def residuals(self, predicted: Array) -> Array:
        """(n,), scaled so that their norm is the weighted relative L2 error."""
        root = np.sqrt(self.weights)
        return (
            root
            * (self.aligned(predicted) - self.measured)
            / np.linalg.norm(root * (self.measured - self.origin))
        )

    def error(self, predicted: Array) -> float | None:
        """The weighted relative L2 error as a fraction, or None where the solve failed."""
        error = float(np.linalg.norm(self.residuals(predicted)))
        return error if np.isfinite(error) else None


def modes_of_strain(tests: Iterable[Measurement]) -> set[str]:
    return {test.mode_of_strain for test in tests if test.mode_of_strain}


def mode_like(mode: str, stretch: Array) -> str:
    """The `Measurement.mode_of_strain` of a point in this `mode`. A compressed button spreads equibiaxially."""
    if mode in ("uniaxial", "strip"):
        return "uniaxial" if stretch.mean() >= 1 else "equibiaxial"
    return "equibiaxial" if mode == "equibiaxial" else "pure_shear"


def is_viscous(key: str) -> bool:
    """Whether a parameter belongs to a viscous branch."""
    return key in Branch._fields or key.startswith("branches.")


@dataclass(frozen=True, kw_only=True)
class LoadedTest(Measurement):
    """A test at finite strain under `loading`, whose first rows may lead up to the measured ones."""

    loading: Table

    @cached_property
    def history(self) -> History:
        return self.loading.history()

    @property
    def is_electric(self) -> bool:
        return bool(self.history.voltage.any())

    def informs(self, material: Material) -> set[str]:
        keys = {key for key in material.parameters() if key in Hyperelastic.model_fields or is_viscous(key)}
        keys -= {"alpha1"} if material.jm else set()  # Gent's energy leaves it no freedom
        return keys | {"eps_eq" if material.m_k is None else "m_k"} if self.is_electric else keys


def unbroken(material: Material) -> Material:
    """The specimen of a test did not break down, so a trial that would is no worse for that."""
    return material.replace(breakdown=None) if material.breakdown else material


def point_curve(material: Material, support: Support, history: History, name: str) -> Array:
    """A curve (n,) of a material point at the rows of `history`, with NaN where the solve did not get."""
    curves, end, _ = integrate(unbroken(material), support, history, history.time, Point.default_tolerance)
    return padded(curves[name], len(history.time), end.ending == COMPLETED)


def padded(values: Array, rows: int, is_complete: bool) -> Array:
    """A solver's curve as (rows,). The last row of an incomplete one is where it stopped, and not a row asked for."""
    return values if is_complete else np.append(values[:-1], np.full(rows - len(values[:-1]), np.nan))
