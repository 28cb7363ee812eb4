"""The networks of a learned law, compiled. `layout` describes their tables in the records `m` and `b`.

Records without networks are of another type, for which each function here compiles to nothing.
"""

from collections.abc import Callable
from math import exp, sqrt
from typing import Any

from numba.extending import overload

from dielast.simulate.constitutive import tensors as t
from dielast.simulate.constitutive.hyperelastic import power_law
from dielast.simulate.constitutive.lanes import INLINED, where
from dielast.simulate.constitutive.tensors import IDENTITY, Symmetric, Vector
from dielast.simulate.jit import IS_INTERPRETED, inlined, interpreted

_MARGIN = 1.02  # on what was tested, within which a solve does not count as beyond it
_ZERO: Symmetric = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


def _or_else(plain: Callable[..., Any]) -> Callable[[Any], Any]:
    """Compile a function whose first argument is a record, or `plain` in its place if that has no networks."""

    def define(function: Any) -> Any:
        if IS_INTERPRETED:
            learned = interpreted(function)
            return lambda *given: (learned if "is_learned" in given[0].dtype.names else plain)(*given)
        choose = overload(function, jit_options=INLINED, strict=False)
        choose(lambda *types: function if "is_learned" in types[0].fields else plain)
        return function

    return define


@inlined
def _steps(table: Any, x: float) -> tuple[float, float, float]:
    """The sum of a network's steps at `x`, its slope, and its integral from zero."""
    total = slope = integral = 0 * x
    for j in range(len(table)):
        start, width, first_slope, curvature = table[j, 0], table[j, 1], table[j, 2], table[j, 3]
        inside = where(x - start < width, where(x > start, x - start, 0.0), width)
        rise = inside * (first_slope + curvature / 2 * inside)
        total, slope = total + rise, slope + curvature * inside
        integral += inside * inside * (first_slope / 2 + curvature / 6 * inside) + (x - start - inside) * rise
    return total, slope, integral


@inlined
def _reshaped(table: Any, at_rest: float, energy: float, modulus: float) -> tuple[float, float]:
    total, _, integral = _steps(table, energy / at_rest)
    return energy + at_rest * integral, (1 + total) * modulus


@_or_else(lambda record, at_rest, energy, modulus: (energy, modulus))
def spring(record: Any, at_rest: float, energy: float, modulus: float) -> tuple[float, float]:
    """A spring's energy and modulus with the factor g(W/μ) on the latter. `at_rest` is μ, its modulus at rest."""
    if not record.is_learned:
        return energy, modulus
    return _reshaped(record.modulus_network, at_rest, energy, modulus)


@_or_else(lambda m, energy, modulus: (energy, modulus))
def spring_in_I2(m: Any, energy: float, modulus: float) -> tuple[float, float]:
    """The same for the term in the second invariant."""
    return _reshaped(m.modulus_i2_network, m.mu_i2, energy, modulus)


@_or_else(lambda b, I1e, c, c_by_I1e: (c, c_by_I1e))
def branch_modulus(b: Any, I1e: float, c: float, c_by_I1e: float) -> tuple[float, float]:
    """A Maxwell branch's modulus `c` and its derivative by ln I1e, with the factor of `spring`."""
    if not b.is_learned:
        return c, c_by_I1e
    total, slope, _ = _steps(b.modulus_network, power_law(1.0, b.beta1, I1e)[0])
    return (1 + total) * c, (1 + total) * c_by_I1e + slope * c * c * I1e / (2 * b.nu1)


@_or_else(lambda b, I1v, J2, viscosity: viscosity)
def viscosity(
    b: Any, I1v: float, J2: float, viscosity: tuple[float, float, float]
) -> tuple[float, float, float]:
    """η and its derivatives by ln I1v and by ln J2, from the constant ones of a Maxwell branch."""
    if not b.is_learned:
        return viscosity
    stress = sqrt(where(J2 > 0, J2, 0.0)) / b.nu1
    by_stress, by_strain = _steps(b.stress_network, stress), _steps(b.strain_network, I1v - 3)
    eta = viscosity[0] * exp(by_stress[0] + by_strain[0])
    return eta, eta * by_strain[1] * I1v, eta * by_stress[1] * stress / 2


@_or_else(lambda b: False)
def has_networks(b: Any) -> bool:
    return b.is_learned != 0


@_or_else(lambda m, C, E, stress, D: (stress, D))
def response(m: Any, C: Symmetric, E: Vector, stress: Symmetric, D: Vector) -> tuple[Symmetric, Vector]:
    """`stress` and `D`, with those of the enthalpy -½ Σ a E·(C + b I)⁻¹ E added."""
    for k in range(m.permittivity_terms):
        field = t.apply(t.inverse(t.mix(1.0, C, m.permittivity_network[k, 1], IDENTITY)), E)
        a = m.permittivity_network[k, 0]
        stress, D = t.mix(1.0, stress, a, t.dyad(field)), t.mix_vectors(1.0, D, a, field)
    return stress, D


@_or_else(lambda m, C, permittivity: permittivity)
def permittivity(m: Any, C: Symmetric, permittivity: Symmetric) -> Symmetric:
    """A `permittivity` tensor, with Σ a (C + b I)⁻¹ added."""
    for k in range(m.permittivity_terms):
        inverse = t.inverse(t.mix(1.0, C, m.permittivity_network[k, 1], IDENTITY))
        permittivity = t.mix(1.0, permittivity, m.permittivity_network[k, 0], inverse)
    return permittivity


@_or_else(lambda m, C, E, D: D)
def displacement(m: Any, C: Symmetric, E: Vector, D: Vector) -> Vector:
    """`D`, with the networks' part added."""
    return response(m, C, E, t.scale(C[0], _ZERO), D)[1]


@_or_else(lambda m, I1, C, E: False)
def is_untested(m: Any, I1: float, C: Symmetric, E: Vector) -> bool:
    """Whether a point is stretched further, or thinner along a field that matters, than in any test."""
    if not m.is_learned:
        return False
    if m.tested_I2 and _MARGIN * (m.tested_I2 - 3) < t.adjugate_trace(t.scale(I1 / t.trace(C), C)) - 3:
        return True
    squared = t.dot(E, t.apply(t.inverse(C), E))  # of the true field
    is_felt = m.permittivity_terms > 0 and m.m_k * squared > 0.01 * m.shear_modulus
    return _MARGIN * (m.tested_I1 - 3) < I1 - 3 or (
        is_felt and _MARGIN * t.dot(E, E) < m.tested_along_field * squared
    )
