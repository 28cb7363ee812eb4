"""The law in plain NumPy, as Ghosh and Shrimali state it (arXiv 2411.07900), with isochoric invariants.

This version is for reading and for checking: the tests hold the compiled `law` to it. Tensors are (3, 3)
and vectors (3,), all Lagrangian. `Cvs` holds one viscous strain for each of `Material.viscous_branches`.
The terms in the pressure are left to the caller. Units are mm, s, kPa and kV.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.linalg import det, inv
from numpy.typing import NDArray

from dielast.simulate.constitutive.material import Material
from dielast.simulate.constitutive.terms import EPSILON_0, Branch, BranchNetworks, Network

type Array = NDArray[np.float64]

IDENTITY = np.eye(3)
_NONE = BranchNetworks()


def isochoric(F: Array) -> Array:
    """The isochoric right Cauchy-Green tensor C̄ = J^(-2/3) FᵀF."""
    return det(F) ** (-2 / 3) * F.T @ F


def _power_law(modulus: float, exponent: float, I1: float) -> float:
    if exponent == 0:
        return 1.5 * modulus * np.log(I1 / 3)
    return 1.5 * modulus / exponent * ((I1 / 3) ** exponent - 1)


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


def _reshaped(network: Network | None, at_rest: float, energy: float) -> float:
    """The integral of `modulus_factor` over the parametric `energy`."""
    if network is None:
        return energy
    return energy + at_rest * float(
        _steps(network, energy / at_rest, 3) @ np.diff(np.exp([0, *network.weights]))
    )


def _parametric_energy(m: Material, I1: float) -> float:
    first, second = m.power_laws
    if m.jm is not None:
        return -m.mu1 * m.jm / 2 * np.log(1 - (I1 - 3) / m.jm) + _power_law(*second, I1)
    return _power_law(*first, I1) + _power_law(*second, I1)


def equilibrium_energy(m: Material, I1: float) -> float:
    """The equilibrium energy in µJ/mm³, at I1 = tr C̄."""
    return _reshaped(m.learned.modulus if m.learned else None, m.shear_modulus, _parametric_energy(m, I1))


def equilibrium_modulus(m: Material, I1: float) -> float:
    """Twice the derivative of `equilibrium_energy`, in kPa."""
    first, second = (mu * (I1 / 3) ** (alpha - 1) for mu, alpha in m.power_laws)
    modulus = (first if m.jm is None else m.mu1 / (1 - (I1 - 3) / m.jm)) + second
    if m.learned is None:
        return modulus
    return modulus * modulus_factor(m.learned.modulus, _parametric_energy(m, I1) / m.shear_modulus)


def branch_energy(b: Branch, I1e: float, networks: BranchNetworks = _NONE) -> float:
    """The energy of a branch in µJ/mm³, at I1e = C̄ : Cv⁻¹."""
    return _reshaped(
        networks.modulus, b.nu1, _power_law(b.nu1, b.beta1, I1e) + _power_law(b.nu2, b.beta2, I1e)
    )


def branch_modulus(b: Branch, I1e: float, networks: BranchNetworks = _NONE) -> float:
    """c, which is twice the derivative of `branch_energy`, in kPa."""
    modulus = b.nu1 * (I1e / 3) ** (b.beta1 - 1) + b.nu2 * (I1e / 3) ** (b.beta2 - 1)
    return modulus * modulus_factor(networks.modulus, _power_law(1.0, b.beta1, I1e))


def viscosity(b: Branch, F: Array, Cv: Array, networks: BranchNetworks = _NONE) -> float:
    """η in kPa s. It grows with the viscous strain, and falls with the branch's stress (shear thinning)."""
    elastic = isochoric(F) @ inv(Cv)
    stress = branch_modulus(b, np.trace(elastic), networks) * (elastic - np.trace(elastic) / 3 * IDENTITY)
    J2 = max(np.trace(stress @ stress) / 2, 0.0)
    thickening = b.k1 * (np.trace(Cv) ** b.gamma1 - 3**b.gamma1)
    eta = b.eta_inf + (b.eta0 - b.eta_inf + thickening) / (1 + (b.k2 * J2) ** b.gamma2)
    if networks.viscosity_by_stress:
        eta *= viscosity_factor(networks.viscosity_by_stress, np.sqrt(J2) / b.nu1)
    return eta * viscosity_factor(networks.viscosity_by_strain, np.trace(Cv) - 3)


def viscous_rate(b: Branch, F: Array, Cv: Array, networks: BranchNetworks = _NONE) -> Array:
    """The flow rule: Ċv in 1/s."""
    I1e = np.trace(isochoric(F) @ inv(Cv))
    return branch_modulus(b, I1e, networks) / viscosity(b, F, Cv, networks) * (isochoric(F) - I1e / 3 * Cv)


def permittivity_terms(m: Material) -> Array:
    """The pairs (term, 2) of a in ε0 and b, by which a network adds Σ a (C + b I)⁻¹ to the relaxed permittivity."""
    if not (m.learned and (network := m.learned.permittivity)):
        return np.empty((0, 2))
    rises, knots = np.diff(np.exp([0, *network.weights]), prepend=0), np.array([0, *network.knots])
    shares = rises / (rises @ (1 / (1 + knots))) - (knots == 0)
    return np.column_stack([m.polarisation.m_k * shares, knots])


def true_permittivity(m: Material, c: Any) -> Any:
    """The relaxed permittivity in ε0 of the deformed body, where the squared stretch along the field is `c`."""
    eps_eq, m_k, *_ = m.polarisation
    return m_k + (eps_eq - m_k) * c + sum(a * c / (c + b) for a, b in permittivity_terms(m))


def _electric_constants(m: Material) -> list[float]:
    return [EPSILON_0 * value for value in m.polarisation]


def permittivities(m: Material, F: Array) -> tuple[Array, Array]:
    """The relaxed and the lagging permittivity tensor, in nC/(kV mm)."""
    eps_eq, m_k, eps_neq, n_k, _ = _electric_constants(m)
    C_inverse = inv(F.T @ F)
    learned = sum(EPSILON_0 * a * inv(F.T @ F + b * IDENTITY) for a, b in permittivity_terms(m))
    return (eps_eq - m_k) * IDENTITY + m_k * C_inverse + learned, (eps_neq - n_k) * IDENTITY + n_k * C_inverse


def polarisation_rate(m: Material, F: Array, E: Array, Ev: Array) -> Array:
    """Ėv in kV/(mm s)."""
    _, _, eps_neq, n_k, zeta = _electric_constants(m)
    return -(n_k * IDENTITY + (eps_neq - n_k) * F.T @ F) @ (E - Ev) / zeta


def free_energy(m: Material, F: Array, E: Array, Cvs: Sequence[Array], Ev: Array) -> float:
    """ψ in µJ/mm³. The first Piola-Kirchhoff stress is ∂ψ/∂F, and the electric displacement is -∂ψ/∂E."""
    energy = equilibrium_energy(m, np.trace(isochoric(F)))
    for branch, networks, Cv in zip(m.viscous_branches, m.branch_networks, Cvs, strict=True):
        energy += branch_energy(branch, np.trace(isochoric(F) @ inv(Cv)), networks)
    relaxed, lagging = permittivities(m, F)
    return energy - float(E @ relaxed @ E + (E - Ev) @ lagging @ (E - Ev)) / 2
