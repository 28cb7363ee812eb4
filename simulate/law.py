"""The two-potential law at one material point, compiled. Units are mm, s, kPa and kV.

With C̄ = J^(-2/3) C, I1 = tr C̄, I1e = C̄ : Cv⁻¹ and Ee = E - Ev (Ghosh and Shrimali, arXiv 2411.07900):

    W = Σ 3μ/(2α) [(I1/3)^α - 1] + Σ 3ν/(2β) [(I1e/3)^β - 1]
    ψ = W + p (J - 1) - p²/(2κ) + ½ γ (J - 1 - p/κ)²
        - ½ E·[(eps_eq - m_k) I + m_k C⁻¹] E - ½ Ee·[(eps_neq - n_k) I + n_k C⁻¹] Ee
    Ċv = c/η (C̄ - I1e/3 Cv),  c = Σ ν (I1e/3)^(β-1)
    η = η∞ + (η0 - η∞ + k1 [(tr Cv)^γ1 - 3^γ1]) / (1 + (k2 J2)^γ2),  J2 = ½ c² tr (dev C̄ Cv⁻¹)²
    Ėv = -[n_k I + (eps_neq - n_k) C] Ee / ζ

The term in γ vanishes for the exact solution; see `volumetric`. `m` is one record of `parameters`.
"""

from math import exp, expm1, inf, log, nan, sqrt
from typing import Any, NamedTuple

import numpy as np

from dielast.simulate import tensors as t
from dielast.simulate.jit import inlined
from dielast.simulate.material import ELECTRIC_KEYS, EPSILON_0, Material
from dielast.simulate.tensors import IDENTITY, Symmetric, Vector

SETTLED = 1e30  # s; an electric step after which Ev equals E
AUGMENTATION = 10.0  # γ over μ + ⅔ W. A free film needs 2; with 5, coarse tetrahedra still err near a wrinkle
NEVER = 1e30  # a value of I1
_RELAXED = 1e-24  # the square of an elastic strain that is round-off
_RECORD = np.dtype([(name, "f8") for name in (*Material.model_fields, "k1_at_rest", "stiffens_from")])
# Never under voltage, but the potential's block of the tangent has to be regular.
_VACUUM = {"eps_eq": 1.0, "m_k": 1.0, "eps_neq": 0.0, "n_k": 0.0, "zeta": 1.0}


def parameters(*materials: Material) -> Any:
    """One record per material, with absolute permittivities."""
    records = np.zeros(len(materials), _RECORD)
    for index, material in enumerate(materials):
        values = dict(material) | ({} if material.is_dielectric else _VACUUM)
        values |= {key: EPSILON_0 * values[key] for key in ELECTRIC_KEYS}
        values |= {"kappa": material.bulk_modulus, "k1_at_rest": material.k1 * 3**material.gamma1}
        values["stiffens_from"] = NEVER
        records[index] = tuple(values[name] for name in _RECORD.names or ())
    return records


class State(NamedTuple):
    """A material point at the end of an implicit stage."""

    C: Symmetric
    J: float
    isochoric: float  # J^(-2/3)
    E: Vector
    Cv: Symmetric
    Ee: Vector
    modulus: float  # c, kPa
    fluidity: float  # c/η, 1/s


class Volumetric(NamedTuple):
    """The terms of ψ in p and γ, with their derivatives."""

    stress: float  # by J, kPa
    constraint: float  # by p
    compliance: float  # twice by p and negated, 1/kPa
    stiffening: float  # ∂ψ/∂W
    energy: float  # µJ/mm³


INCOMPRESSIBLE = Volumetric(0.0, 0.0, 0.0, 1.0, 0.0)  # at J = 1, where the caller eliminates the pressure


@inlined
def _cube_root(x: float) -> float:
    return exp(log(x) / 3)


@inlined
def _flow(
    m: Any, Cbar: Symmetric, base: Symmetric, step: float, guess: float
) -> tuple[Symmetric, float, float]:
    """Cv, c and c/η after an implicit step of the flow rule from `base`; NaN if there is no solution.

    Cv is the unimodular part of base + a C̄, where a = step c/η (Shutov, Landgraf and Ihlemann, CMAME 265,
    2013). The invariants of C̄ Cv⁻¹ are rational in a, so Newton's method on a needs no tensors.
    """
    Cbar_inverse = t.adjugate(Cbar)
    deviator = t.deviator(t.product(t.rows(Cbar_inverse), base))
    j2, j3 = t.second_invariant(deviator), t.determinant(deviator)
    base_mean = t.contract(Cbar_inverse, base) / 3
    a, lower, upper = step * guess, 0.0, inf
    for _ in range(80):
        mean = base_mean + a
        det, det_slope = mean * (mean * mean - j2) + j3, 3 * mean * mean - j2
        if not (det > 0 and det_slope > 0 and mean > 0):
            break
        shrink, log_slope = 1 / _cube_root(det), det_slope / det
        # Names that end in _growth are derivatives of the logarithm by a.
        log_I1e, I1e_growth = log(det_slope * shrink**2 / 3), 6 * mean / det_slope - 2 * log_slope / 3
        first, second = m.nu1 * exp((m.beta1 - 1) * log_I1e), m.nu2 * exp((m.beta2 - 1) * log_I1e)
        c, c_slope = first + second, (first * (m.beta1 - 1) + second * (m.beta2 - 1)) * I1e_growth
        shear = mean * (mean * j2 - 3 * j3) + j2 * j2 / 3
        thinning, thinning_slope = (1.0 if m.gamma2 == 0 else 0.0), 0.0
        loading = m.k2 * shear * shrink**4 * c * c
        if loading > 1e-200:  # at rest the slope is infinite, but multiplies no flow
            thinning = exp(min(m.gamma2 * log(loading), 300.0))
            loading_growth = (2 * mean * j2 - 3 * j3) / shear - 4 * log_slope / 3 + 2 * c_slope / c
            thinning_slope = m.gamma2 * thinning * loading_growth
        size = t.trace(base) + a * t.trace(Cbar)
        thickening = m.k1 * exp(m.gamma1 * log(size * shrink))
        excess = (m.eta0 - m.eta_inf + max(0.0, thickening - m.k1_at_rest)) / (1 + thinning)
        thickening_slope = thickening * m.gamma1 * (t.trace(Cbar) / size - log_slope / 3)
        eta, eta_slope = m.eta_inf + excess, (thickening_slope - excess * thinning_slope) / (1 + thinning)
        fluidity = c / eta
        fluidity_slope = (c_slope - fluidity * eta_slope) / eta
        change = (step * fluidity - a) / (1 - step * fluidity_slope)
        if abs(change) <= 1e-6 * a:  # so the error left after this last change is about 1e-12
            Cv = t.mix(1.0, base, a + change, Cbar)
            shrink *= 1 - log_slope * change / 3
            shrink *= (4 - t.determinant(t.rows(Cv)) * shrink**3) / 3
            return t.scale(shrink, Cv), c + c_slope * change, fluidity + fluidity_slope * change
        if step * fluidity > a:
            lower = a
        else:
            upper = a
        if lower < a + change < upper:
            a += change
        else:
            a = step * fluidity if upper == inf else (lower + upper) / 2
    return t.scale(nan, base), nan, nan


@inlined
def _relaxation_rate(m: Any, C: Symmetric) -> Symmetric:
    """M in Ėv = M Ee, 1/s."""
    return t.mix(-m.n_k / m.zeta, IDENTITY, (m.n_k - m.eps_neq) / m.zeta, C)


@inlined
def _damped(m: Any, C: Symmetric, step: float, field: Vector) -> Vector:
    """(I + step M)⁻¹ field."""
    return t.apply(t.inverse(t.mix(1.0, IDENTITY, step, _relaxation_rate(m, C))), field)


@inlined
def _polarisation(eps: float, coupling: float, C_inverse: Symmetric, field: Vector) -> Vector:
    return t.mix_vectors(eps - coupling, field, coupling, t.apply(C_inverse, field))


@inlined
def advance(
    m: Any,
    C: Symmetric,
    E: Vector,
    Cv: Symmetric,
    Ev: Vector,
    step: float,
    electric_step: float,
    guess: float,
) -> State:
    """Solve y = base + step ẏ for both internal variables, from the base (Cv, Ev). `guess` is for c/η."""
    J = sqrt(t.determinant(t.rows(C)))
    isochoric = 1 / _cube_root(J * J)
    new_Cv, modulus, fluidity = _flow(m, t.scale(isochoric, C), Cv, step, guess)
    Ee = _damped(m, C, electric_step, t.mix_vectors(1.0, E, -1.0, Ev))
    return State(C, J, isochoric, E, new_Cv, Ee, modulus, fluidity)


@inlined
def _term(modulus: float, exponent: float, logarithm: float) -> float:
    if modulus == 0:
        return 0.0
    return 1.5 * modulus * (logarithm if exponent == 0 else expm1(exponent * logarithm) / exponent)


@inlined
def overstretch(m: Any, s: State) -> float:
    """I1/I* - 1 where that is positive. W then gains ½ μ I* (I1/I* - 1)², with I* = `stiffens_from`.

    This is no property of a rubber: a specimen sets I* in the cells around a singular corner.
    """
    return max(0.0, s.isochoric * t.trace(s.C) / m.stiffens_from - 1)


@inlined
def _strain_energy(m: Any, s: State) -> float:
    """W, µJ/mm³."""
    total = log(s.isochoric * t.trace(s.C) / 3)
    elastic = log(s.isochoric * t.contract(s.C, t.adjugate(s.Cv)) / 3)
    equilibrium = _term(m.mu1, m.alpha1, total) + _term(m.mu2, m.alpha2, total)
    equilibrium += (m.mu1 + m.mu2) * m.stiffens_from * overstretch(m, s) ** 2 / 2
    return equilibrium + _term(m.nu1, m.beta1, elastic) + _term(m.nu2, m.beta2, elastic)


@inlined
def volumetric(m: Any, s: State, p: float) -> Volumetric:
    """The augmented Lagrangian of the constraint J - 1 = p/κ.

    Finite elements hold the constraint only weakly. Without γ, a change of volume that the pressure cannot
    see costs nothing, and a field or a compression drives it. Those grow with the stress, so γ follows
    μ + ⅔ W, which is μ I1/3 for neo-Hooke. It acts in series with κ, which keeps ψ concave in p.
    """
    spring = AUGMENTATION * (m.mu1 + m.mu2 + 2 * _strain_energy(m, s) / 3)
    share, excess = m.kappa / (m.kappa + spring), s.J - 1 - p / m.kappa
    gamma = share * spring
    return Volumetric(
        p + gamma * excess,
        share * excess,
        share / m.kappa,
        1 + AUGMENTATION / 3 * (share * excess) ** 2,
        p * p / (2 * m.kappa) + (p + gamma * excess / 2) * excess,
    )


@inlined
def response(m: Any, s: State, v: Volumetric) -> tuple[Symmetric, Vector]:
    """The total second Piola-Kirchhoff stress in kPa, and the Lagrangian electric displacement in nC/mm²."""
    C_inverse, Cv_inverse = t.inverse(s.C), t.adjugate(s.Cv)
    I1, I1e = s.isochoric * t.trace(s.C), s.isochoric * t.contract(s.C, Cv_inverse)
    log_I1 = log(I1 / 3)
    modulus = m.mu1 * exp((m.alpha1 - 1) * log_I1) + m.mu2 * exp((m.alpha2 - 1) * log_I1)
    modulus += 2 * (m.mu1 + m.mu2) * overstretch(m, s)
    elastic = t.mix(modulus, IDENTITY, s.modulus, Cv_inverse)
    spherical = v.stress * s.J - v.stiffening * (modulus * I1 + s.modulus * I1e) / 3
    mechanical = t.mix(v.stiffening * s.isochoric, elastic, spherical, C_inverse)
    electric = t.mix(m.m_k, t.dyad(t.apply(C_inverse, s.E)), m.n_k, t.dyad(t.apply(C_inverse, s.Ee)))
    relaxed = _polarisation(m.eps_eq, m.m_k, C_inverse, s.E)
    lagging = _polarisation(m.eps_neq, m.n_k, C_inverse, s.Ee)
    return t.mix(1.0, mechanical, 1.0, electric), t.mix_vectors(1.0, relaxed, 1.0, lagging)


@inlined
def permittivity(m: Any, s: State, electric_step: float, field: Vector) -> Vector:
    """The change of D that a change `field` of E brings about within an implicit stage."""
    C_inverse = t.inverse(s.C)
    lagging = _polarisation(m.eps_neq, m.n_k, C_inverse, _damped(m, s.C, electric_step, field))
    return t.mix_vectors(1.0, _polarisation(m.eps_eq, m.m_k, C_inverse, field), 1.0, lagging)


@inlined
def rates(m: Any, s: State, stiffening: float = 1.0) -> tuple[Symmetric, Vector, float]:
    """Ċv in 1/s, Ėv in kV/(mm s), and the dissipated power in µJ/(mm³ s)."""
    Cbar, Cv_inverse = t.scale(s.isochoric, s.C), t.adjugate(s.Cv)
    strain = t.second_invariant(t.deviator(t.product(t.rows(Cbar), Cv_inverse)))
    # On a very long hold, the step would multiply round-off into a strain.
    fluidity = 0.0 if strain < _RELAXED else s.fluidity
    Cv_rate = t.mix(fluidity, Cbar, -fluidity * t.contract(Cbar, Cv_inverse) / 3, s.Cv)
    Ev_rate = t.apply(_relaxation_rate(m, s.C), s.Ee)
    viscous = stiffening * s.modulus * fluidity * strain
    return Cv_rate, Ev_rate, viscous + m.zeta * t.dot(Ev_rate, t.apply(t.inverse(s.C), Ev_rate))


@inlined
def energies(m: Any, s: State, v: Volumetric) -> tuple[float, float, float]:
    """In µJ/mm³: the stored energy ψ + E·D, its mechanical part, and its electric part once relaxed."""
    mechanical, C_inverse = _strain_energy(m, s) + v.energy, t.inverse(s.C)
    relaxed = t.dot(s.E, _polarisation(m.eps_eq, m.m_k, C_inverse, s.E)) / 2
    lagging = t.dot(t.mix_vectors(1.0, s.E, -0.5, s.Ee), _polarisation(m.eps_neq, m.n_k, C_inverse, s.Ee))
    return mechanical + relaxed + lagging, mechanical, relaxed


@inlined
def is_electrically_soft(m: Any, s: State) -> bool:
    """Whether the electric stress exceeds a quarter of the shear modulus: then an instability is a pull-in."""
    return m.m_k * t.dot(s.E, t.apply(t.inverse(s.C), s.E)) > (m.mu1 + m.mu2) / 4


@inlined
def has_negative_permittivity(m: Any, s: State) -> bool:
    """Whether the instantaneous permittivity fails to be positive definite."""
    coupling = m.m_k + m.n_k
    eps = t.mix(m.eps_eq + m.eps_neq - coupling, IDENTITY, coupling, t.inverse(s.C))
    return not (eps[0] > 0 and t.adjugate(eps)[2] > 0 and t.determinant(t.rows(eps)) > 0)


def growth_time(m: Any) -> float:
    """The longest time in s, at any stretch, in which a field grows where `has_negative_permittivity`."""
    c = np.geomspace(1e-3, 1e3, 400)  # the squared stretch along the field
    relaxed = m["eps_eq"] - m["m_k"] + m["m_k"] / c
    lagging = m["eps_neq"] - m["n_k"] + m["n_k"] / c
    grows = (relaxed > 0) & (relaxed + lagging < 0)
    times = m["zeta"] * (relaxed + lagging)[grows] / (relaxed * lagging * c)[grows]
    return float(times.max(initial=0.0))


@inlined
def error_energies(
    m: Any, s: State, Cv_error: Symmetric, Ev_error: Vector, step: float
) -> tuple[float, float]:
    """The mechanical and electric energies, in µJ/mm³, of errors in Cv and Ev.

    Each error is damped as by one implicit stage, lest a stiff but settled variable cut the step
    (Hosea and Shampine, Applied Numerical Mathematics 20, 1996).
    """
    strain = t.second_invariant(t.product(t.rows(Cv_error), t.adjugate(s.Cv)))
    field = _damped(m, s.C, step, Ev_error)
    electric = -t.dot(field, _polarisation(m.eps_neq, m.n_k, t.inverse(s.C), field)) / 2
    return s.modulus * strain / (2 * (1 + step * s.fluidity) ** 2), abs(electric)
