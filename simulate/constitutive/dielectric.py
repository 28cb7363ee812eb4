"""The dielectric term, compiled. `m` is one record of `Materials.constants`.

The evolution equation Ėv = M Ee is linear in Ee = E - Ev, so an implicit step has a closed form.
"""

from typing import Any

import numpy as np

from dielast.simulate.constitutive import learned
from dielast.simulate.constitutive import tensors as t
from dielast.simulate.constitutive.tensors import IDENTITY, Symmetric, Vector
from dielast.simulate.jit import inlined

SETTLED = 1e30  # s; a time step after which Ev equals E


@inlined
def _relaxation_rate(m: Any, C: Symmetric) -> Symmetric:
    """M, in 1/s."""
    return t.mix(-m.n_k / m.zeta, IDENTITY, (m.n_k - m.eps_neq) / m.zeta, C)


@inlined
def decayed(m: Any, C: Symmetric, step: float, field: Vector) -> Vector:
    """(I + Δt M)⁻¹ field, which is what an implicit `step` in s leaves of a lagging field."""
    return t.apply(t.inverse(t.mix(1.0, IDENTITY, step, _relaxation_rate(m, C))), field)


@inlined
def _relaxed(m: Any, C_inverse: Symmetric, E: Vector) -> Vector:
    return t.mix_vectors(m.eps_eq - m.m_k, E, m.m_k, t.apply(C_inverse, E))


@inlined
def _lagging(m: Any, C_inverse: Symmetric, Ee: Vector) -> Vector:
    return t.mix_vectors(m.eps_neq - m.n_k, Ee, m.n_k, t.apply(C_inverse, Ee))


@inlined
def displacement(m: Any, C_inverse: Symmetric, E: Vector, Ee: Vector) -> Vector:
    """The Lagrangian electric displacement D, in nC/mm²."""
    return t.mix_vectors(1.0, _relaxed(m, C_inverse, E), 1.0, _lagging(m, C_inverse, Ee))


@inlined
def stress(m: Any, C_inverse: Symmetric, E: Vector, Ee: Vector) -> Symmetric:
    """The electric part of the second Piola-Kirchhoff stress, in kPa."""
    return t.mix(m.m_k, t.dyad(t.apply(C_inverse, E)), m.n_k, t.dyad(t.apply(C_inverse, Ee)))


@inlined
def rate_and_power(m: Any, C: Symmetric, Ee: Vector) -> tuple[Vector, float]:
    """Ėv in kV/(mm s), and the dissipated power in µJ/(mm³ s)."""
    rate = t.apply(_relaxation_rate(m, C), Ee)
    return rate, m.zeta * t.dot(rate, t.apply(t.inverse(C), rate))


@inlined
def energies(m: Any, C: Symmetric, E: Vector, Ee: Vector) -> tuple[float, float]:
    """The relaxed and the lagging part of the stored energy ψ + E·D, in µJ/mm³."""
    C_inverse = t.inverse(C)
    lagging = t.dot(t.mix_vectors(1.0, E, -0.5, Ee), _lagging(m, C_inverse, Ee))
    return t.dot(E, learned.displacement(m, C, E, _relaxed(m, C_inverse, E))) / 2, lagging


@inlined
def error_energy(m: Any, C: Symmetric, error: Vector, step: float) -> float:
    """The energy in µJ/mm³ of an `error` in Ev, after it has decayed for one implicit `step`."""
    field = decayed(m, C, step, error)
    return abs(t.dot(field, _lagging(m, t.inverse(C), field))) / 2


@inlined
def true_field(F: t.Matrix, C: Symmetric, E: Vector) -> Vector:
    """F⁻ᵀ E in kV/mm. It is taken as F C⁻¹ E, since the law's C may be an assumed one."""
    pulled = t.apply(t.inverse(C), E)
    return t.dot(F[0], pulled), t.dot(F[1], pulled), t.dot(F[2], pulled)


@inlined
def true_field_squared(C: Symmetric, E: Vector) -> float:
    return t.dot(E, t.apply(t.inverse(C), E))


@inlined
def is_softening(m: Any, C: Symmetric, E: Vector) -> bool:
    """Whether the Maxwell stress exceeds a quarter of the shear modulus. An instability is then a pull-in."""
    return m.m_k * true_field_squared(C, E) > m.shear_modulus / 4


@inlined
def has_negative_permittivity(m: Any, C: Symmetric) -> bool:
    """Whether the instantaneous permittivity fails to be positive definite."""
    coupling = m.m_k + m.n_k
    eps = learned.permittivity(m, C, t.mix(m.eps_eq + m.eps_neq - coupling, IDENTITY, coupling, t.inverse(C)))
    return not (eps[0] > 0 and t.adjugate(eps)[2] > 0 and t.determinant(t.rows(eps)) > 0)


def growth_time(m: Any) -> float:
    """The longest time in s, at any stretch, in which a field grows where the permittivity is negative."""
    c = np.geomspace(1e-3, 1e3, 400)  # the squared stretch along the field
    relaxed = m["eps_eq"] - m["m_k"] + m["m_k"] / c
    for a, b in m["permittivity_network"] if "is_learned" in m.dtype.names else ():
        relaxed = relaxed + a / (c + b)
    lagging = m["eps_neq"] - m["n_k"] + m["n_k"] / c
    grows = (relaxed > 0) & (relaxed + lagging < 0)
    times = m["zeta"] * (relaxed + lagging)[grows] / (relaxed * lagging * c)[grows]
    return float(times.max(initial=0.0))
