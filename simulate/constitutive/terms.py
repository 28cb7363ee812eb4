"""The terms of the law. Each declares its parameters and its internal variables here, and nowhere else.

A parameter's type gives its admissible values, `Unit` its unit in datasets, `Fit` the coordinate in which
calibration varies it, and `Otherwise` its value if it is left out. The solvers' records follow from these
declarations, and the layout of their state from `internal_variables`.
"""

from collections import namedtuple
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from math import inf
from typing import Annotated, Any, ClassVar, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from dielast.simulate.settings import NonNegative, Positive, Real, Settings, Unit, added, spelled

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


@dataclass(frozen=True)
class Otherwise:
    """The value, or a function of the term, that stands in for a parameter left out. Without this marker it is 0."""

    value: float | Callable[[Any], float]


_MODULUS = Unit("kPa"), Logarithm(1e-3, 1e6)
_VISCOSITY = Unit("kPa s"), Logarithm(1e-4, 1e11)
_PERMITTIVITY = Unit("epsilon_0"), Logarithm(1e-4, 1e4)
_POWER = Exponent(-20.0, 20.0, 2.0), Otherwise(1.0)


@cache
def _stand_in(term: type[Settings], key: str) -> float | Callable[[Any], float]:
    return (term.marker(key, Otherwise) or Otherwise(0.0)).value


def _tuple_of(name: str, term: type[Settings]) -> Any:
    """A named tuple of the parameters of a `term`, whose defaults are their stand-ins."""
    return namedtuple(name, term.model_fields, defaults=[_stand_in(term, key) for key in term.model_fields])


class LawTerm(Settings):
    """One summand of the free energy, with the evolution equation of its internal variables."""

    def value_of(self, key: str) -> float:
        """A parameter in its declared unit, or what stands in for it."""
        value = getattr(self, key)
        if value is None:
            value = _stand_in(type(self), key)
        return value(self) if callable(value) else value

    def _is_given(self, group: Sequence[str]) -> bool:
        """Whether a group of parameters is given whole. Raises if only a part of it is."""
        missing = [key for key in group if getattr(self, key) is None]
        if 0 < len(missing) < len(group):
            given = ", ".join(key for key in group if key not in missing)
            raise ValueError(
                f"a group of parameters is incomplete: also give {', '.join(missing)}, or leave out {given}"
            )
        return not missing


class Hyperelastic(LawTerm):
    """The equilibrium energy W = Σ 3μ/(2α) [(I1/3)^α - 1], over one or two pairs of μ and α.

    `alpha1` is 1 (neo-Hooke) if it is left out. With `jm`, the first summand is Gent's energy
    -½ μ1 jm ln(1 - (I1 - 3)/jm). `mu_i2` and `alpha_i2` add a summand of the same form in the second invariant I2,
    which is Mooney's if `alpha_i2` is 1 or left out.
    """

    mu1: Annotated[Positive, *_MODULUS]
    mu2: Annotated[NonNegative | None, *_MODULUS] = None
    alpha1: Annotated[Real | None, *_POWER] = None
    alpha2: Annotated[Real | None, *_POWER] = None
    jm: Annotated[Positive | None, Logarithm(1e-2, 1e6)] = added(None)
    mu_i2: Annotated[NonNegative | None, *_MODULUS] = added(None)
    # In equibiaxial tension I2 grows as the square of I1, so a small change of its exponent is a large one.
    alpha_i2: Annotated[Real | None, Exponent(-20.0, 20.0, 0.5), Otherwise(1.0)] = added(None)

    @model_validator(mode="after")
    def _check_energy(self) -> Self:
        if self.alpha_i2 is not None:
            self._is_given(("mu_i2", "alpha_i2"))
        self._is_given(("mu2", "alpha2"))
        if self.jm is not None and self.alpha1 not in (None, 1):
            raise ValueError(f"Gent's limit jm needs alpha1=1, not {self.alpha1:g}")
        return self

    @property
    def shear_modulus(self) -> float:
        """The equilibrium shear modulus at small strain, in kPa."""
        return self.mu1 + (self.mu2 or 0.0) + (self.mu_i2 or 0.0)


class Viscous(LawTerm):
    """The paper's viscous branch, whose viscosity depends on the strain and on the stress.

    The spring has the energy W = Σ 3ν/(2β) [(I1e/3)^β - 1]. `reference.viscosity` gives the dashpot's η.
    """

    internal_variables: ClassVar[dict[str, int]] = {
        "Cv": 6
    }  # of each branch, with their numbers of components

    nu1: Annotated[NonNegative | None, *_MODULUS] = None
    nu2: Annotated[NonNegative | None, *_MODULUS] = None
    beta1: Annotated[Real | None, *_POWER] = None
    beta2: Annotated[Real | None, *_POWER] = None
    eta0: Annotated[Positive | None, *_VISCOSITY] = None
    eta_inf: Annotated[NonNegative | None, Unit("kPa s"), FractionOf("eta0")] = None
    gamma1: Annotated[NonNegative | None, Exponent(0.0, 10.0, 1.0), Otherwise(1.0)] = None
    gamma2: Annotated[NonNegative | None, Exponent(0.0, 4.0, 0.25), Otherwise(1.0)] = None
    k1: Annotated[NonNegative | None, *_VISCOSITY] = None
    k2: Annotated[NonNegative | None, Unit("kPa-2"), Logarithm(1e-12, 1e6)] = None

    @model_validator(mode="after")
    def _check_viscosity(self) -> Self:
        if (branch := self.paper_branch) and branch.eta_inf > branch.eta0:
            raise ValueError(f"eta_inf={branch.eta_inf:g} must not exceed eta0={branch.eta0:g}")
        return self

    @property
    def paper_branch(self) -> "Branch | None":
        """The branch, or None if its parameters are left out."""
        return Branch(*map(self.value_of, Branch._fields)) if self._is_given(_VISCOUS_GROUP) else None


# A key that is `added` later is optional, also where the others are given.
_VISCOUS_GROUP = [key for key, field in Viscous.model_fields.items() if field.exclude_if is None]
# Any viscous branch, as the law takes it: a spring in series with a dashpot, with a Cv of its own.
Branch: Any = _tuple_of("Branch", Viscous)


class Maxwell(Settings):
    """A branch with the modulus `nu` (kPa), the exponent `beta`, and the constant viscosity `nu` × `tau` (s)."""

    nu: Annotated[Positive, *_MODULUS]
    tau: Annotated[Positive, Unit("s"), Logarithm(1e-9, 1e9)]
    beta: Annotated[Real, Exponent(-20.0, 20.0, 1.0)] = 1.0

    @property
    def branch(self) -> Branch:
        eta = self.nu * self.tau
        return Branch(nu1=self.nu, beta1=self.beta, eta0=eta, eta_inf=eta)


_BranchName = Annotated[
    str, spelled("[A-Za-z0-9_]{1,40}", "a name has up to 40 letters, digits and underscores")
]


class MaxwellBranches(LawTerm):
    """Any number of Maxwell branches, by name. They act beside the paper's branch, or in its place."""

    branches: dict[_BranchName, Maxwell] = added({})

    @field_validator("branches", mode="before")
    @classmethod
    def _without_nulls(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return {} if given is None else given
        named = {str(name): branch for name, branch in given.items() if branch is not None}
        return dict(sorted(named.items()))  # an id does not depend on their order, so no result may


class Polarisation(NamedTuple):
    """The five electric parameters, with those that are left out filled in."""

    eps_eq: float
    m_k: float
    eps_neq: float
    n_k: float
    zeta: float


ELECTRIC_KEYS = Polarisation._fields


class Dielectric(LawTerm):
    """The electric enthalpy, with a relaxed part in the field E and a lagging part in Ee = E - Ev.

    `eps_eq` alone is an ideal dielectric, whose true permittivity depends on neither strain nor time.
    """

    internal_variables: ClassVar[dict[str, int]] = {"Ev": 3}

    # Without a permittivity this is a vacuum. No field reaches it, but the tangent must be regular.
    eps_eq: Annotated[Positive | None, *_PERMITTIVITY, Otherwise(1.0)] = None
    m_k: Annotated[NonNegative | None, *_PERMITTIVITY, Otherwise(lambda term: term.value_of("eps_eq"))] = None
    eps_neq: Annotated[Real | None, Unit("epsilon_0"), FractionOf("eps_eq", sign=-1)] = None
    n_k: Annotated[Real | None, Unit("epsilon_0"), FractionOf("eps_neq", sign=-1)] = None
    zeta: Annotated[Positive | None, Unit("epsilon_0 s"), Logarithm(1e-12, 1e6), Otherwise(1.0)] = None

    @model_validator(mode="after")
    def _check_permittivities(self) -> Self:
        if self._is_given(ELECTRIC_KEYS[1:]):
            self._is_given(ELECTRIC_KEYS)
        eps_eq, _, eps_neq, n_k, _ = self.polarisation
        if not eps_neq <= n_k <= 0:
            raise ValueError(
                f"eps_neq={eps_neq:g} and n_k={n_k:g} must satisfy eps_neq <= n_k <= 0, "
                "or polarisation grows instead of relaxing"
            )
        if eps_eq + eps_neq <= 0:
            raise ValueError("eps_eq + eps_neq, the instantaneous permittivity, must be positive")
        return self

    @property
    def is_dielectric(self) -> bool:
        """Whether a permittivity is given."""
        return self.eps_eq is not None

    @property
    def polarisation(self) -> Polarisation:
        return Polarisation(*map(self.value_of, ELECTRIC_KEYS))


MOST_UNITS = 7  # of a network
LARGEST_WEIGHT = 10.0
_Weights = Annotated[
    tuple[Annotated[Real, Field(ge=-LARGEST_WEIGHT, le=LARGEST_WEIGHT)], ...],
    Field(min_length=1, max_length=MOST_UNITS),
]


class Network(Settings):
    """A positive factor of one variable, from one hidden layer of smooth steps.

    Step k rises from `knots[k]` to `knots[k + 2]`, along two parabolas. The factor is 1 up to the first knot,
    and each step leads it on to the exponential of its weight. So it is constant beyond the last knot. For a
    modulus the steps add up to the factor, and for a viscosity to its logarithm.
    """

    knots: tuple[NonNegative, ...]
    weights: _Weights
    knots_to_spare: ClassVar[int] = 2

    @model_validator(mode="after")
    def _check_knots(self) -> Self:
        if len(self.knots) != len(self.weights) + self.knots_to_spare:
            raise ValueError(
                f"{len(self.weights)} weights need {len(self.weights) + self.knots_to_spare} knots"
            )
        if any(later < earlier + 1e-12 for earlier, later in pairwise(self.knots)):
            raise ValueError("the knots must rise")
        return self


class LogisticNetwork(Network):
    """The same with the steps x/(x + knot), which also apply to a tensor. The factor is scaled to 1 at x = 1."""

    knots: tuple[Positive, ...]
    knots_to_spare = 0


class BranchNetworks(Settings):
    """Factors on a Maxwell branch: on its modulus by its energy, and on its viscosity by √J2/ν and by I1v - 3."""

    modulus: Network | None = None
    viscosity_by_stress: Network | None = None
    viscosity_by_strain: Network | None = None


class Tested(Settings):
    """The largest I1 and I2 of the tests that were learned from, and the least squared stretch along their fields."""

    I1: Annotated[Real, Field(ge=3)]
    I2: Annotated[Real, Field(ge=3)] | None = added(None)
    along_field: Annotated[Positive, Field(le=1)] = 1.0


class Networks(Settings):
    """Factors on the two equilibrium moduli by W/μ, on the branches, and on `m_k` by the squared stretch."""

    tested: Tested
    modulus: Network | None = None
    modulus_i2: Network | None = added(None)
    branches: dict[str, BranchNetworks] = Field(default_factory=dict)
    permittivity: LogisticNetwork | None = None


class Learned(LawTerm):
    """Networks that reshape the other terms. Whatever their weights, moduli and viscosities stay positive."""

    learned: Networks | None = added(None)


class Volumetric(LawTerm):
    """The energy ½ κ (J - 1)² of a change of volume, which only the finite elements have."""

    kappa: Annotated[
        Positive | None, Unit("kPa"), Otherwise(lambda material: 1e4 * material.shear_modulus)
    ] = None


class Inertial(LawTerm):
    """The kinetic energy ½ ρ |v|², which only the finite elements have.

    A density of 0 makes a solve quasi-static on purpose. Without any, it ends where a rubber's inertia would matter.
    """

    density: Annotated[NonNegative | None, Unit("kg m-3")] = added(None)


class Strength(LawTerm):
    """The true electric field at which the rubber breaks down. It adds no energy, and only ends a solve."""

    breakdown: Annotated[Positive | None, Unit("kV mm-1"), Otherwise(inf)] = added(None)
