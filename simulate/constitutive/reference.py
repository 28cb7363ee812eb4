"""The law in plain NumPy, as Ghosh and Shrimali state it (arXiv 2411.07900), with isochoric invariants.

The tests hold the compiled `law` to this version. Tensors are (3, 3) and vectors (3,), all Lagrangian. `Cvs` holds
one viscous strain for each of `Material.viscous_branches`. The terms in the pressure are left to the caller. Units
are mm, s, kPa and kV.

A function that takes an `Algebra` also serves UFL, whose parameters are symbols, so it must not branch on them.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.constitutive.material import Material
from dielast.simulate.constitutive.terms import EPSILON_0, Branch, BranchNetworks, Network

type Array = NDArray[np.float64]

IDENTITY = np.eye(3)
_NONE = BranchNetworks()


class Algebra(NamedTuple):
    """The operations in which the energies are written. The defaults are NumPy's."""

    identity: Any = IDENTITY
    dot: Callable[..., Any] = np.dot
    trace: Callable[..., Any] = np.trace
    det: Callable[..., Any] = np.linalg.det
    inv: Callable[..., Any] = np.linalg.inv
    log: Callable[..., Any] = np.log
    expm1: Callable[..., Any] = np.expm1
    where: Callable[..., Any] = np.where


NUMPY = Algebra()
_PRINCIPAL = Algebra(identity=1.0, inv=lambda value: 1 / value)  # for one principal value of each tensor


class Parametric(NamedTuple):
    """Stands in for a `Material` without networks, where its numbers are records or symbols."""

    constants: Any
    viscous_branches: Sequence[Branch]
    depends_on_I2: bool = False
    learned: None = None

    @property
    def branch_networks(self) -> list[BranchNetworks]:
        return [_NONE] * len(self.viscous_branches)


def isochoric(F: Array) -> Array:
    """The isochoric right Cauchy-Green tensor C̄ = J^(-2/3) FᵀF."""
    return NUMPY.det(F) ** (-2 / 3) * F.T @ F


def _power_law(modulus: Any, exponent: Any, I1: Any, on: Algebra = NUMPY) -> Any:
    """3μ/(2α) [(I1/3)^α - 1], also in the limit α = 0."""
    exponent = on.where(abs(exponent) > 1e-30, exponent, 1e-30)
    return 1.5 * modulus / exponent * on.expm1(exponent * on.log(I1 / 3))


def _steps(network: Network, x: Any, power: int = 2) -> Array:
    """Each step (…, step) of a network at `x` (…), or with `power` 3 its integral. A step is three ramps."""
    knots, x = np.array(network.knots), np.asarray(x)[..., None]
    a, b, c = knots[:-2], knots[1:-1], knots[2:]
    inside = np.minimum(x, c)
    first, second = (np.maximum(inside - knot, 0) ** power for knot in (a, b))
    steps = first / ((b - a) * (c - a)) - second / ((b - a) * (c - b))
    return steps if power == 2 else steps / 3 + (x - inside)


def modulus_factor(network: Network | None, w: Any) -> Any:
    """The learned factor on a modulus, where the parametric energy is `w` times the modulus at rest."""
    return 1.0 if network is None else 1 + _steps(network, w) @ np.diff(np.exp([0, *network.weights]))


def viscosity_factor(network: Network | None, x: Any) -> Any:
    """The learned factor on a viscosity."""
    return 1.0 if network is None else np.exp(_steps(network, x) @ np.diff([0, *network.weights]))


def _reshaped(network: Network | None, at_rest: Any, energy: Any) -> Any:
    """The integral of `modulus_factor` over the parametric `energy`."""
    if network is None:
        return energy
    return energy + at_rest * (_steps(network, energy / at_rest, 3) @ np.diff(np.exp([0, *network.weights])))


def _parametric_energy(c: Any, I1: Any, on: Algebra = NUMPY) -> Any:
    """`c` is a `Material.constants`, in which `jm` is 0 if there is no such limit."""
    jm = on.where(c.jm > 0, c.jm, 1e30)
    gent = -c.mu1 * jm / 2 * on.log(1 - (I1 - 3) / jm)
    first = on.where(c.jm > 0, gent, _power_law(c.mu1, c.alpha1, I1, on))
    return first + _power_law(c.mu2, c.alpha2, I1, on)


def equilibrium_energy(m: Material | Parametric, I1: Any, on: Algebra = NUMPY) -> Any:
    """The part of the equilibrium energy that depends on I1 = tr C̄, in µJ/mm³."""
    c = m.constants
    return _reshaped(m.learned.modulus if m.learned else None, c.shear_modulus, _parametric_energy(c, I1, on))


def equilibrium_modulus(m: Material, I1: Any) -> Any:
    """Twice the derivative of `equilibrium_energy`, in kPa."""
    c = m.constants
    first = c.mu1 / (1 - (I1 - 3) / c.jm) if c.jm else c.mu1 * (I1 / 3) ** (c.alpha1 - 1)
    modulus = first + c.mu2 * (I1 / 3) ** (c.alpha2 - 1)
    if m.learned is None:
        return modulus
    return modulus * modulus_factor(m.learned.modulus, _parametric_energy(c, I1) / c.shear_modulus)


def energy_in_I2(m: Material | Parametric, I2: Any, on: Algebra = NUMPY) -> Any:
    """The part of the equilibrium energy that depends on I2 = tr C̄⁻¹, in µJ/mm³."""
    c = m.constants
    return _reshaped(
        m.learned.modulus_i2 if m.learned else None, c.mu_i2, _power_law(c.mu_i2, c.alpha_i2, I2, on)
    )


def modulus_in_I2(m: Material, I2: Any) -> Any:
    """Twice the derivative of `energy_in_I2`, in kPa."""
    c, network = m.constants, m.learned.modulus_i2 if m.learned else None
    return c.mu_i2 * (I2 / 3) ** (c.alpha_i2 - 1) * modulus_factor(network, _power_law(1.0, c.alpha_i2, I2))


def relaxed_stresses(m: Material, squares: Array) -> Array:
    """The deviatoric principal Cauchy stresses (…, 3) in kPa, relaxed at isochoric squared stretches (…, 3)."""
    I1, I2 = squares.sum(axis=-1, keepdims=True), (1 / squares).sum(axis=-1, keepdims=True)
    return equilibrium_modulus(m, I1) * (squares - I1 / 3) - modulus_in_I2(m, I2) * (1 / squares - I2 / 3)


def branch_energy(b: Branch, I1e: Any, networks: BranchNetworks = _NONE, on: Algebra = NUMPY) -> Any:
    """The energy of a branch in µJ/mm³, at I1e = C̄ : Cv⁻¹."""
    energy = _power_law(b.nu1, b.beta1, I1e, on) + _power_law(b.nu2, b.beta2, I1e, on)
    return _reshaped(networks.modulus, b.nu1, energy)


def parametric_modulus(b: Branch, I1e: Any) -> Any:
    """`branch_modulus` without networks."""
    return b.nu1 * (I1e / 3) ** (b.beta1 - 1) + b.nu2 * (I1e / 3) ** (b.beta2 - 1)


def branch_modulus(b: Branch, I1e: Any, networks: BranchNetworks = _NONE) -> Any:
    """c, which is twice the derivative of `branch_energy`, in kPa."""
    return parametric_modulus(b, I1e) * modulus_factor(networks.modulus, _power_law(1.0, b.beta1, I1e))


def parametric_viscosity(b: Branch, I1v: float, J2: float) -> float:
    """`viscosity` without networks, at I1v = tr Cv and at the invariant J2 of the branch's stress, in kPa²."""
    thickening = b.k1 * (I1v**b.gamma1 - 3**b.gamma1)
    return b.eta_inf + (b.eta0 - b.eta_inf + thickening) / (1 + (b.k2 * J2) ** b.gamma2)


def viscosity(b: Branch, F: Array, Cv: Array, networks: BranchNetworks = _NONE) -> float:
    """η in kPa s. It grows with the viscous strain, and falls with the branch's stress (shear thinning)."""
    elastic = isochoric(F) @ NUMPY.inv(Cv)
    stress = branch_modulus(b, np.trace(elastic), networks) * (elastic - np.trace(elastic) / 3 * IDENTITY)
    J2 = max(np.trace(stress @ stress) / 2, 0.0)
    eta = parametric_viscosity(b, np.trace(Cv), J2)
    if networks.viscosity_by_stress:
        eta *= viscosity_factor(networks.viscosity_by_stress, np.sqrt(J2) / b.nu1)
    return eta * viscosity_factor(networks.viscosity_by_strain, np.trace(Cv) - 3)


def flow_rule(fluidity: float, Cbar: Any, Cv: Any, I1e: float) -> Any:
    """Ċv in 1/s at the `fluidity` c/η. The strains are tensors, or one principal value of each."""
    return fluidity * (Cbar - I1e / 3 * Cv)


def viscous_rate(b: Branch, F: Array, Cv: Array, networks: BranchNetworks = _NONE) -> Array:
    """Ċv in 1/s."""
    I1e = np.trace(isochoric(F) @ NUMPY.inv(Cv))
    return flow_rule(branch_modulus(b, I1e, networks) / viscosity(b, F, Cv, networks), isochoric(F), Cv, I1e)


def permittivity_terms(m: Material | Parametric) -> Array:
    """The pairs (term, 2) of a in nC/(kV mm) and b, of a network's Σ a (C + b I)⁻¹ in the relaxed permittivity."""
    if not (m.learned and (network := m.learned.permittivity)):
        return np.empty((0, 2))
    rises, knots = np.diff(np.exp([0, *network.weights]), prepend=0), np.array([0, *network.knots])
    shares = rises / (rises @ (1 / (1 + knots))) - (knots == 0)
    return np.column_stack([m.constants.m_k * shares, knots])


def permittivities(m: Material | Parametric, C_inverse: Any, on: Algebra = NUMPY) -> tuple[Any, Any]:
    """The relaxed and the lagging permittivity tensor, in nC/(kV mm)."""
    c = m.constants
    learned = (a * on.inv(on.inv(C_inverse) + b * on.identity) for a, b in permittivity_terms(m))
    relaxed = sum(learned, (c.eps_eq - c.m_k) * on.identity + c.m_k * C_inverse)
    return relaxed, (c.eps_neq - c.n_k) * on.identity + c.n_k * C_inverse


def true_permittivities(m: Material, c: Any) -> tuple[Any, Any]:
    """`permittivities` in ε0 of the deformed body, along a principal axis whose squared stretch is `c`."""
    relaxed, lagging = permittivities(m, 1 / c, _PRINCIPAL)
    return c * relaxed / EPSILON_0, c * lagging / EPSILON_0


def true_permittivity(m: Material, c: Any) -> Any:
    """The relaxed one of the `true_permittivities`."""
    return true_permittivities(m, c)[0]


def relaxation_rate(c: Any, C: Any, identity: Any) -> Any:
    """M in 1/s, of Ėv = M (E - Ev), for the constants `c`. With an `identity` of 1, C and M are principal values."""
    return -(c.n_k * identity + (c.eps_neq - c.n_k) * C) / c.zeta


def polarisation_rate(m: Material, F: Array, E: Array, Ev: Array) -> Array:
    """Ėv in kV/(mm s)."""
    return relaxation_rate(m.constants, F.T @ F, IDENTITY) @ (E - Ev)


def invariants(m: Material | Parametric, C: Any, Cvs: Sequence[Any], on: Algebra = NUMPY) -> list[Any]:
    """What the `strain_energy` depends on: I1 = tr C̄, each branch's I1e = C̄ : Cv⁻¹, and perhaps I2 = tr C̄⁻¹."""
    isochoric = on.det(C) ** (-1 / 3)
    first = [isochoric * on.trace(C), *(isochoric * on.trace(on.dot(C, on.inv(Cv))) for Cv in Cvs)]
    return [*first, on.trace(on.inv(C)) / isochoric] if m.depends_on_I2 else first


def strain_energy(m: Material | Parametric, invariants: Sequence[Any], on: Algebra = NUMPY) -> Any:
    """W in µJ/mm³: the equilibrium energy, and that of each branch."""
    I1, *I1es = invariants
    energy = equilibrium_energy(m, I1, on)
    if m.depends_on_I2:
        energy += energy_in_I2(m, I1es.pop(), on)
    for branch, networks, I1e in zip(m.viscous_branches, m.branch_networks, I1es, strict=True):
        energy += branch_energy(branch, I1e, networks, on)
    return energy


def electric_enthalpy(m: Material | Parametric, C_inverse: Any, E: Any, Ee: Any, on: Algebra = NUMPY) -> Any:
    """The dielectric term in µJ/mm³, where the part Ee = E - Ev of the field lags."""
    relaxed, lagging = permittivities(m, C_inverse, on)
    return -(on.dot(E, on.dot(relaxed, E)) + on.dot(Ee, on.dot(lagging, Ee))) / 2


def free_energy(m: Material | Parametric, F: Array, E: Array, Cvs: Sequence[Array], Ev: Array) -> Any:
    """ψ in µJ/mm³. The first Piola-Kirchhoff stress is ∂ψ/∂F, and the electric displacement is -∂ψ/∂E."""
    C = F.T @ F
    return strain_energy(m, invariants(m, C, Cvs)) + electric_enthalpy(m, NUMPY.inv(C), E, E - Ev)
