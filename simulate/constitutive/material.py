"""A material: the parameters of all terms of the law, and the published materials."""

from collections.abc import Mapping
from functools import cache
from types import SimpleNamespace
from typing import Any, Self

from pydantic import field_validator, model_validator

from dielast.simulate.constitutive.terms import (
    EPSILON_0,
    Branch,
    BranchNetworks,
    Dielectric,
    Hyperelastic,
    Inertial,
    Learned,
    Maxwell,
    MaxwellBranches,
    Networks,
    Strength,
    Viscous,
    Volumetric,
)
from dielast.simulate.settings import Settings

_MOST_IN_FARADS = 1e-6  # F/m; that is 1e5 ε0, and as a multiple of ε0 it is below what a fit tries
_SOLIDS = (0.5, 9.0)  # g/cm³, from a foamed rubber to copper


# Pydantic lists the keys of the last base class first.
class Material(Learned, Strength, Inertial, Volumetric, Dielectric, MaxwellBranches, Viscous, Hyperelastic):
    """A viscoelastic dielectric (Ghosh and Shrimali, arXiv 2411.07900); docs/model.md has the equations.

    Only `mu1` is needed, and each other group of parameters is given whole or left out. `branches` maps names
    to `{"nu": kPa, "tau": s, "beta": 1}`. Moduli are in kPa, viscosities and `k1` in kPa s, and `k2` in 1/kPa².
    Permittivities are multiples of ε0, and `zeta` is a multiple of ε0 s. `learned` holds the networks that
    `dielast calibrate law=learned` fits. A `density` in kg/m³ gives the rubber inertia, and a solve ends
    where the true field reaches `breakdown` in kV/mm.
    """

    @field_validator("eps_eq")
    @classmethod
    def _check_not_in_farads(cls, given: float | None) -> float | None:
        if given is not None and given < _MOST_IN_FARADS:
            raise ValueError(
                f"permittivities are multiples of ε0, so for {given:g} F/m give {given * 1e9 / EPSILON_0:.4g}"
            )
        return given

    @field_validator("density")
    @classmethod
    def _check_not_in_grams(cls, given: float | None) -> float | None:
        if given is not None and _SOLIDS[0] <= given <= _SOLIDS[1]:
            raise ValueError(
                f"it is in kg/m³, so for {given:g} g/cm³ give {1000 * given:g}, or 0 for no inertia"
            )
        return given

    @model_validator(mode="after")
    def _check_networks(self) -> Self:
        for name in sorted(self.learned.branches.keys() - self.branches.keys()) if self.learned else ():
            raise ValueError(f"learned.branches.{name} belongs to no Maxwell branch: give branches.{name}")
        if self.learned and self.learned.permittivity and not self.is_dielectric:
            raise ValueError("learned.permittivity is a factor on a permittivity: give eps_eq")
        if self.learned and self.learned.modulus_i2 and not self.mu_i2:
            raise ValueError("learned.modulus_i2 is a factor on the term in I2: give mu_i2")
        return self

    def __hash__(self) -> int:
        return hash((*self.parameters().items(), self.learned and self.learned.model_dump_json()))

    @property
    def bulk_modulus(self) -> float:
        """`kappa` in kPa, or 1e4 times the shear modulus where it is left out."""
        return self.value_of("kappa")

    @property
    def depends_on_I2(self) -> bool:
        return bool(self.mu_i2)

    @property
    def constants(self) -> SimpleNamespace:
        """Every parameter outside the branches, and `shear_modulus`, as the law takes them.

        What is left out has its stand-in, and permittivities are absolute, in nC/(kV mm).
        """
        values = {key: scale * self.value_of(key) for key, scale in _scales(type(self)).items()}
        return SimpleNamespace(**values, shear_modulus=self.shear_modulus)

    @property
    def viscous_branches(self) -> list[Branch]:
        """All branches that act in parallel with the equilibrium energy."""
        return [each for each in (self.paper_branch, *(b.branch for b in self.branches.values())) if each]

    @property
    def branch_networks(self) -> list[BranchNetworks]:
        """The networks of each of the `viscous_branches`."""
        learned, names = self.learned.branches if self.learned else {}, [""] * bool(self.paper_branch)
        return [learned.get(name) or BranchNetworks() for name in (*names, *self.branches)]

    def parameters(self) -> dict[str, float]:
        """The parameters that are given, by dotted keys such as `mu1` and `branches.b1.tau`, without `learned`."""
        flat: dict[str, float] = {}
        for key, value in vars(self).items():
            if key == "branches":
                flat |= {
                    f"{key}.{name}.{own}": x
                    for name, branch in value.items()
                    for own, x in vars(branch).items()
                }
            elif value is not None and key != "learned":
                flat[key] = value
        return flat

    @classmethod
    def from_parameters(
        cls, parameters: Mapping[str, float], where: str = "", learned: Networks | None = None
    ) -> Self:
        """The material with these `parameters()` and networks."""
        values: dict[str, Any] = {"learned": learned}
        for key, value in parameters.items():
            *parents, name = key.split(".")
            target = values
            for parent in parents:
                target = target.setdefault(parent, {})
            target[name] = value
        return cls.parse(values, where)


@cache
def _scales(kind: type[Material]) -> dict[str, float]:
    """The parameters outside the branches, with the factors from their declared units to the law's."""
    keys = (key for key in kind.model_fields if key not in (*Branch._fields, "branches", "learned"))
    return {key: EPSILON_0 if "epsilon_0" in kind.unit_of(key).split() else 1.0 for key in keys}


def declaration_of(key: str) -> tuple[type[Settings], str] | None:
    """The class that declares the parameter with this dotted key, and its name there. None if there is none."""
    match key.split("."):
        case ["branches", _, name] if name in Maxwell.model_fields:
            return Maxwell, name
        case [name] if name in Material.model_fields and name not in ("branches", "learned"):
            return Material, name
    return None


# Ghosh and Shrimali, arXiv 2411.07900, Table 1.
VHB4910 = Material(
    mu1=13.54, mu2=1.08, alpha1=1.0, alpha2=-2.474,
    nu1=5.42, nu2=20.78, beta1=-10.0, beta2=1.948,
    eta0=7014.0, eta_inf=0.1, gamma1=1.852, gamma2=0.26, k1=3507.0, k2=1.0,
    eps_eq=4.48, m_k=3.08, eps_neq=-2.68, n_k=-0.2788, zeta=3.69e-6,
)  # fmt: skip

# Kumar and Lopez-Pamies, C. R. Mécanique 344 (2016), Table 1. No electric parameters are published.
NITRILE = Material(
    mu1=1080.0, mu2=17.0, alpha1=0.26, alpha2=7.68,
    nu1=1570.0, nu2=590.0, beta1=-10.0, beta2=7.53,
    eta0=2110.0, eta_inf=100.0, gamma1=3.0, gamma2=1.929, k1=442000.0, k2=1.28949e-3,
)  # fmt: skip

# Round values that are typical of a silicone film. They are no measurement of a particular product.
ELASTIC = Material(mu1=350.0, eps_eq=2.8)

# The VHB 4910 of Stewart and Anand's examples (github.com/SolidMechanicsCoupledTheories/FEniCSx_codes). Their Padé
# form of the Arruda-Boyce energy is exactly this sum of a Gent and a neo-Hookean energy.
VHB4910_3BRANCH = Material(
    mu1=10.533577, jm=104.6403, mu2=5.12, alpha2=1.0, eps_eq=4.8,
    branches={
        "b1": Maxwell(nu=26.06, tau=0.6074), "b2": Maxwell(nu=26.53, tau=6.56), "b3": Maxwell(nu=10.83, tau=61.25),
    },
)  # fmt: skip

MATERIALS = {"vhb4910": VHB4910, "nitrile": NITRILE, "elastic": ELASTIC, "vhb4910_3branch": VHB4910_3BRANCH}
