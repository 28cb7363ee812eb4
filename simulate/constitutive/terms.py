"""The terms of the law. Each declares its parameters and its internal variables here, and nowhere else.

A parameter's type gives its admissible values, `Unit` its unit in datasets, and `Fit` the coordinate in
which calibration varies it. The layout of the solvers' state follows from `internal_variables`.
"""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Self

from pydantic import model_validator

from dielast.simulate.settings import NonNegative, Positive, Real, Settings, Unit

EPSILON_0 = 8.8541878128e-3  # nC / (kV mm)


class Fit:
    """How calibration varies a parameter. A parameter without this marker is never fitted."""


@dataclass(frozen=True)
class Logarithm(Fit):
    """A positive parameter that is fitted by its logarithm, between two bounds."""

    lowest: float
    highest: float


@dataclass(frozen=True)
class Exponent(Fit):
    """A parameter that is fitted linearly between two bounds. A change by `scale` is a large one."""

    lowest: float
    highest: float
    scale: float


@dataclass(frozen=True)
class FractionOf(Fit):
    """A parameter that is fitted as a fraction of the magnitude of an earlier one, which it cannot exceed."""

    whole: str
    sign: int = 1


_MODULUS = Unit("kPa"), Logarithm(1e-3, 1e6)
_VISCOSITY = Unit("kPa s"), Logarithm(1e-4, 1e11)
_PERMITTIVITY = Unit("epsilon_0"), Logarithm(1e-4, 1e4)
_POWER = Exponent(-20.0, 20.0, 2.0)


class Term(Settings):
    """One summand of the free energy, with the evolution equation of its internal variables."""

    internal_variables: ClassVar[dict[str, int]] = {}  # the number of components of each


class Hyperelastic(Term):
    """The equilibrium energy W = Σ 3μ/(2α) [(I1/3)^α - 1], over two pairs of μ and α."""

    mu1: Annotated[Positive, *_MODULUS]
    mu2: Annotated[NonNegative, *_MODULUS]
    alpha1: Annotated[Real, _POWER]
    alpha2: Annotated[Real, _POWER]

    @property
    def shear_modulus(self) -> float:
        """The equilibrium shear modulus at small strain, in kPa."""
        return self.mu1 + self.mu2


class ViscousBranch(Term):
    """The energy W = Σ 3ν/(2β) [(I1e/3)^β - 1] of a spring, in series with a nonlinear dashpot."""

    internal_variables = {"Cv": 6}  # noqa: RUF012

    nu1: Annotated[NonNegative, *_MODULUS]
    nu2: Annotated[NonNegative, *_MODULUS]
    beta1: Annotated[Real, _POWER]
    beta2: Annotated[Real, _POWER]
    eta0: Annotated[Positive, *_VISCOSITY]
    eta_inf: Annotated[NonNegative, Unit("kPa s"), FractionOf("eta0")]
    gamma1: Annotated[NonNegative, Exponent(0.0, 10.0, 1.0)]
    gamma2: Annotated[NonNegative, Exponent(0.0, 4.0, 0.25)]
    k1: Annotated[NonNegative, *_VISCOSITY]
    k2: Annotated[NonNegative, Unit("kPa-2"), Logarithm(1e-12, 1e6)]

    @model_validator(mode="after")
    def _check_viscosity(self) -> Self:
        if self.eta_inf > self.eta0:
            raise ValueError(f"eta_inf={self.eta_inf:g} must not exceed eta0={self.eta0:g}")
        return self


class Dielectric(Term):
    """The electric enthalpy, with a relaxed part in the field E and a lagging part in Ee = E - Ev."""

    internal_variables = {"Ev": 3}  # noqa: RUF012

    eps_eq: Annotated[Positive | None, *_PERMITTIVITY] = None
    m_k: Annotated[NonNegative | None, *_PERMITTIVITY] = None
    eps_neq: Annotated[Real | None, Unit("epsilon_0"), FractionOf("eps_eq", sign=-1)] = None
    n_k: Annotated[Real | None, Unit("epsilon_0"), FractionOf("eps_neq", sign=-1)] = None
    zeta: Annotated[Positive | None, Unit("epsilon_0 s"), Logarithm(1e-12, 1e6)] = None

    @model_validator(mode="after")
    def _check_permittivities(self) -> Self:
        missing = [key for key in ELECTRIC_KEYS if getattr(self, key) is None]
        if len(missing) == len(ELECTRIC_KEYS):
            return self
        if self.eps_eq is None or self.eps_neq is None or self.n_k is None or missing:
            raise ValueError(f"the electric parameters are incomplete: also give {', '.join(missing)}")
        if not self.eps_neq <= self.n_k <= 0:
            raise ValueError(
                f"eps_neq={self.eps_neq:g} and n_k={self.n_k:g} must satisfy eps_neq <= n_k <= 0, "
                "or polarisation grows instead of relaxing"
            )
        if self.eps_eq + self.eps_neq <= 0:
            raise ValueError("eps_eq + eps_neq, the instantaneous permittivity, must be positive")
        return self

    @property
    def is_dielectric(self) -> bool:
        """Whether the electric parameters are given."""
        return self.eps_eq is not None


class Volumetric(Term):
    """The energy ½ κ (J - 1)² of a change of volume, which only the finite elements have."""

    kappa: Annotated[Positive | None, Unit("kPa")] = None


ELECTRIC_KEYS = tuple(Dielectric.model_fields)
