"""One viscous branch, compiled. `b` is one record of `Materials.branches`.

An implicit step of the flow rule Ċv = c/η (C̄ - I1e/3 Cv), from a known tensor B, has the solution

    Cv = s (B + a C̄),   a = Δt c/η,   s = det(B + a C̄)^(-1/3)

(Shutov, Landgraf and Ihlemann, CMAME 265, 2013). So Cv stays positive definite and unimodular, and the only
unknown is the scalar a. Split C̄⁻¹ B + a I into its mean k, which is linear in a, and its deviator, whose
invariants j2 and j3 do not depend on a. Then

    s⁻³ = k³ - k j2 + j3,   I1e = s² (3k² - j2),   ½ tr (dev C̄ Cv⁻¹)² = s⁴ (k² j2 - 3 k j3 + j2²/3),

and Newton's method on a needs no tensors. Names that end in `_slope` are derivatives by a, and names that
end in `_growth` are derivatives of the logarithm by a.
"""

from math import exp, inf, log, nan
from typing import Any, NamedTuple

from dielast.simulate.constitutive import learned
from dielast.simulate.constitutive import tensors as t
from dielast.simulate.constitutive.hyperelastic import power_law
from dielast.simulate.constitutive.lanes import all_of, inverse_cube_root, where
from dielast.simulate.constitutive.tensors import Symmetric
from dielast.simulate.jit import inlined

_RELAXED = 1e-24  # the square of an elastic strain that is only round-off
_AT_REST = 1e-200  # a value of J2 below which its logarithm has no usable derivative


class Flow(NamedTuple):
    """A branch at the end of an implicit stage."""

    Cv: Symmetric
    modulus: float  # c, kPa
    fluidity: float  # c/η, 1/s


class _Invariants(NamedTuple):
    """What the modulus and the viscosity depend on, for one value of a."""

    is_positive_definite: bool
    s: float
    s_growth: float
    I1e: float
    I1e_growth: float
    strain: float  # ½ tr (dev C̄ Cv⁻¹)²
    strain_growth: float
    I1v: float  # tr Cv
    I1v_growth: float


@inlined
def _invariants(k: float, j2: float, j3: float, trace: float, trace_slope: float) -> _Invariants:
    """`trace` is that of B + a C̄."""
    det, det_slope = k * (k * k - j2) + j3, 3 * k * k - j2
    s, s_growth = inverse_cube_root(det), -det_slope / det / 3
    shear = k * (k * j2 - 3 * j3) + j2 * j2 / 3
    return _Invariants(
        all_of((det > 0) & (det_slope > 0) & (k > 0)),
        s, s_growth,
        s * s * det_slope, 2 * s_growth + 6 * k / det_slope,
        (s * s) * (s * s) * shear, 4 * s_growth + (2 * k * j2 - 3 * j3) / shear,
        s * trace, s_growth + trace_slope / trace,
    )  # fmt: skip


@inlined
def _modulus(b: Any, I1e: float) -> tuple[float, float]:
    """c in kPa, and its derivative by ln I1e."""
    logarithm = log(I1e / 3)
    first = b.nu1 * exp((b.beta1 - 1) * logarithm)
    second = b.nu2 * exp((b.beta2 - 1) * logarithm) if b.nu2 else 0.0
    return learned.branch_modulus(b, I1e, first + second, first * (b.beta1 - 1) + second * (b.beta2 - 1))


@inlined
def _viscosity(b: Any, I1v: float, J2: float) -> tuple[float, float, float]:
    """η in kPa s, and its derivatives by ln I1v and by ln J2."""
    if b.k1 == 0 and b.eta_inf == b.eta0:
        return b.eta0 + 0 * J2, 0 * J2, 0 * J2
    thickening = b.k1 * exp(b.gamma1 * log(I1v)) if b.k1 else 0.0
    is_moving = b.k2 * J2 > _AT_REST
    power, gain = b.gamma2 * log(where(is_moving, b.k2 * J2, 1.0)), thickening - b.k1_at_rest
    thinning = where(is_moving, exp(where(power < 300.0, power, 300.0)), 1.0 if b.gamma2 == 0 else 0.0)
    excess = (b.eta0 - b.eta_inf + where(gain > 0, gain, 0.0)) / (1 + thinning)
    return (
        b.eta_inf + excess,
        b.gamma1 * thickening / (1 + thinning),
        -b.gamma2 * excess * thinning / (1 + thinning),
    )


@inlined
def _coefficients(b: Any, at: _Invariants) -> tuple[float, float, float, float]:
    """c and c/η, each followed by its derivative by a."""
    c, c_by_I1e = _modulus(b, at.I1e)
    c_slope, J2 = c_by_I1e * at.I1e_growth, c * c * at.strain
    eta, eta_by_I1v, eta_by_J2 = learned.viscosity(b, at.I1v, J2, _viscosity(b, at.I1v, J2))
    # At rest the slope by J2 is infinite, but it multiplies no flow.
    by_J2 = where(J2 > _AT_REST, eta_by_J2 * (at.strain_growth + 2 * c_slope / c), 0.0)
    eta_slope = eta_by_I1v * at.I1v_growth + by_J2
    return c, c_slope, c / eta, (c_slope - c / eta * eta_slope) / eta


@inlined
def _linear_step(b: Any, Cbar: Symmetric, base: Symmetric, step: float) -> Flow:
    """A neo-Hookean spring and a constant viscosity give a constant c/η, so a is known."""
    Cv = t.mix(1.0, base, step * b.nu1 / b.eta0, Cbar)
    det = t.determinant(t.rows(Cv))
    one = where((det > 0) & (Cv[0] > 0) & (t.adjugate(Cv)[2] > 0), 1.0, nan)
    return Flow(t.scale(one * inverse_cube_root(det), Cv), one * b.nu1, one * b.nu1 / b.eta0)


@inlined
def implicit_step(
    b: Any, Cbar: Symmetric, base: Symmetric, step: float, guess: float, precision: float
) -> Flow:
    """The branch after a `step` in s from B = `base`, or NaN if there is no solution. `guess` is for c/η.

    The root of a - Δt c/η is found by Newton's method, which falls back on bisection if it leaves the bracket.
    Its relative error is about `precision`.
    """
    if b.beta1 == 1 and b.nu2 == 0 and b.k1 == 0 and b.eta_inf == b.eta0 and not learned.has_networks(b):
        return _linear_step(b, Cbar, base, step)
    Cbar_inverse = t.adjugate(Cbar)
    deviator = t.deviator(t.product(t.rows(Cbar_inverse), base))
    j2, j3 = t.second_invariant(deviator), t.determinant(deviator)
    base_mean = t.contract(Cbar_inverse, base) / 3
    a, lower, upper = step * guess, 0.0, inf
    for _ in range(80):
        at = _invariants(base_mean + a, j2, j3, t.trace(base) + a * t.trace(Cbar), t.trace(Cbar))
        if not at.is_positive_definite:
            break
        c, c_slope, fluidity, fluidity_slope = _coefficients(b, at)
        change = (step * fluidity - a) / (1 - step * fluidity_slope)
        is_done = change * change <= precision * a * a  # this last change leaves its own square
        if all_of(is_done):
            Cv, s = t.mix(1.0, base, a + change, Cbar), at.s * (1 + at.s_growth * change)
            s *= (4 - t.determinant(t.rows(Cv)) * s * s * s) / 3  # one Newton step on det Cv = 1
            return Flow(t.scale(s, Cv), c + c_slope * change, fluidity + fluidity_slope * change)
        is_short = step * fluidity > a
        lower, upper = where(is_short, a, lower), where(is_short, upper, a)
        safe = where(upper < inf, (lower + upper) / 2, step * fluidity)
        a = where(is_done, a, where((lower < a + change) & (a + change < upper), a + change, safe))
    return Flow(t.scale(nan, base), nan * a, nan * a)


@inlined
def energy(b: Any, I1e: float) -> float:
    """The energy of the branch's spring, in µJ/mm³."""
    plain = power_law(b.nu1, b.beta1, I1e)[0] + power_law(b.nu2, b.beta2, I1e)[0]
    return learned.spring(b, b.nu1, plain, plain)[0]


@inlined
def rate_and_power(flow: Flow, Cbar: Symmetric) -> tuple[Symmetric, float]:
    """Ċv in 1/s, and the dissipated power J2/η in µJ/(mm³ s)."""
    Cv_inverse = t.adjugate(flow.Cv)
    strain = t.second_invariant(t.deviator(t.product(t.rows(Cbar), Cv_inverse)))
    # On a very long hold, the time step would multiply round-off into a strain.
    fluidity = 0.0 if strain < _RELAXED else flow.fluidity
    rate = t.mix(fluidity, Cbar, -fluidity * t.contract(Cbar, Cv_inverse) / 3, flow.Cv)
    return rate, flow.modulus * fluidity * strain


@inlined
def error_energy(flow: Flow, error: Symmetric, step: float) -> float:
    """The energy in µJ/mm³ of an `error` in Cv, after it has decayed for one implicit `step`."""
    strain = t.second_invariant(t.product(t.rows(error), t.adjugate(flow.Cv)))
    return flow.modulus * strain / (2 * (1 + step * flow.fluidity) ** 2)
