"""The law in plain NumPy, as Ghosh and Shrimali state it (arXiv 2411.07900), with isochoric invariants.

This version is for reading and for checking: the tests hold the compiled `law` to it. Tensors are (3, 3)
and vectors (3,), all Lagrangian. `Cvs` holds one viscous strain for each of `Material.viscous_branches`.
The terms in the pressure are left to the caller. Units are mm, s, kPa and kV.
"""

from collections.abc import Sequence

import numpy as np
from numpy.linalg import det, inv
from numpy.typing import NDArray

from dielast.simulate.constitutive.material import Material
from dielast.simulate.constitutive.terms import EPSILON_0, Branch, Hyperelastic

type Array = NDArray[np.float64]

IDENTITY = np.eye(3)


def isochoric(F: Array) -> Array:
    """The isochoric right Cauchy-Green tensor C̄ = J^(-2/3) FᵀF."""
    return det(F) ** (-2 / 3) * F.T @ F


def _power_law(modulus: float, exponent: float, I1: float) -> float:
    if exponent == 0:
        return 1.5 * modulus * np.log(I1 / 3)
    return 1.5 * modulus / exponent * ((I1 / 3) ** exponent - 1)


def equilibrium_energy(m: Hyperelastic, I1: float) -> float:
    """The equilibrium energy in µJ/mm³, at I1 = tr C̄."""
    first, second = m.power_laws
    if m.jm is not None:
        return -m.mu1 * m.jm / 2 * np.log(1 - (I1 - 3) / m.jm) + _power_law(*second, I1)
    return _power_law(*first, I1) + _power_law(*second, I1)


def equilibrium_modulus(m: Hyperelastic, I1: float) -> float:
    """Twice the derivative of `equilibrium_energy`, in kPa."""
    first, second = (mu * (I1 / 3) ** (alpha - 1) for mu, alpha in m.power_laws)
    return (first if m.jm is None else m.mu1 / (1 - (I1 - 3) / m.jm)) + second


def branch_energy(b: Branch, I1e: float) -> float:
    """The energy of a branch in µJ/mm³, at I1e = C̄ : Cv⁻¹."""
    return _power_law(b.nu1, b.beta1, I1e) + _power_law(b.nu2, b.beta2, I1e)


def branch_modulus(b: Branch, I1e: float) -> float:
    """c, which is twice the derivative of `branch_energy`, in kPa."""
    return b.nu1 * (I1e / 3) ** (b.beta1 - 1) + b.nu2 * (I1e / 3) ** (b.beta2 - 1)


def viscosity(b: Branch, F: Array, Cv: Array) -> float:
    """η in kPa s. It grows with the viscous strain, and falls with the branch's stress (shear thinning)."""
    elastic = isochoric(F) @ inv(Cv)
    stress = branch_modulus(b, np.trace(elastic)) * (elastic - np.trace(elastic) / 3 * IDENTITY)
    J2 = max(np.trace(stress @ stress) / 2, 0.0)
    thickening = b.k1 * (np.trace(Cv) ** b.gamma1 - 3**b.gamma1)
    return b.eta_inf + (b.eta0 - b.eta_inf + thickening) / (1 + (b.k2 * J2) ** b.gamma2)


def viscous_rate(b: Branch, F: Array, Cv: Array) -> Array:
    """The flow rule: Ċv in 1/s."""
    I1e = np.trace(isochoric(F) @ inv(Cv))
    return branch_modulus(b, I1e) / viscosity(b, F, Cv) * (isochoric(F) - I1e / 3 * Cv)


def _electric_constants(m: Material) -> list[float]:
    return [EPSILON_0 * value for value in m.polarisation]


def permittivities(m: Material, F: Array) -> tuple[Array, Array]:
    """The relaxed and the lagging permittivity tensor, in nC/(kV mm)."""
    eps_eq, m_k, eps_neq, n_k, _ = _electric_constants(m)
    C_inverse = inv(F.T @ F)
    return (eps_eq - m_k) * IDENTITY + m_k * C_inverse, (eps_neq - n_k) * IDENTITY + n_k * C_inverse


def polarisation_rate(m: Material, F: Array, E: Array, Ev: Array) -> Array:
    """Ėv in kV/(mm s)."""
    _, _, eps_neq, n_k, zeta = _electric_constants(m)
    return -(n_k * IDENTITY + (eps_neq - n_k) * F.T @ F) @ (E - Ev) / zeta


def free_energy(m: Material, F: Array, E: Array, Cvs: Sequence[Array], Ev: Array) -> float:
    """ψ in µJ/mm³. The first Piola-Kirchhoff stress is ∂ψ/∂F, and the electric displacement is -∂ψ/∂E."""
    energy = equilibrium_energy(m, np.trace(isochoric(F)))
    for branch, Cv in zip(m.viscous_branches, Cvs, strict=True):
        energy += branch_energy(branch, np.trace(isochoric(F) @ inv(Cv)))
    relaxed, lagging = permittivities(m, F)
    return energy - float(E @ relaxed @ E + (E - Ev) @ lagging @ (E - Ev)) / 2
