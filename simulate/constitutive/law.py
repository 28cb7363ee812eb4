"""The sum of the terms at one material point, compiled. Units are mm, s, kPa and kV.

    ψ = W(C̄, Cv, …) + p (J - 1) - p²/(2κ) + ½ γ (J - 1 - p/κ)² + the dielectric term

W is the equilibrium energy plus the energy of each viscous branch. `m` and `branches` are one material's
entries of `Materials`. The arrays `internal`, `rates`, `errors` and `flows` are laid out as `layout` says.
`advance`, `constraint`, `response` and `permittivity` also take the `lanes` of four points of one material.
"""

from math import sqrt
from typing import Any, NamedTuple

from numpy.typing import NDArray

from dielast.simulate.constitutive import dielectric, hyperelastic, learned, viscous
from dielast.simulate.constitutive import tensors as t
from dielast.simulate.constitutive.lanes import inverse_cube_root, read, write
from dielast.simulate.constitutive.layout import BRANCH, ELECTRIC, FLOW
from dielast.simulate.constitutive.tensors import IDENTITY, Symmetric, Vector
from dielast.simulate.jit import inlined

# γ over μ + ⅔ W. A free film needs 2 to pull in at the right voltage; at 5, coarse tetrahedra still err.
AUGMENTATION = 10.0
PRECISE = 1e-12  # a `precision` of `advance` at which its result can be differenced


class State(NamedTuple):
    """A material point at the end of an implicit stage."""

    C: Symmetric
    J: float
    isochoric: float  # J^(-2/3)
    E: Vector
    Ee: Vector
    energy: float  # W, µJ/mm³
    fictitious_stress: Symmetric  # 2 ∂W/∂C̄, kPa


class Constraint(NamedTuple):
    """The terms of ψ in p and γ, with their derivatives."""

    stress: float  # ∂ψ/∂J, kPa
    residual: float  # ∂ψ/∂p
    compliance: float  # -∂²ψ/∂p², 1/kPa
    energy_factor: float  # ∂ψ/∂W, which differs from 1 because γ depends on W
    energy: float  # µJ/mm³


INCOMPRESSIBLE = Constraint(0.0, 0.0, 0.0, 1.0, 0.0)  # for J = 1, where the caller eliminates the pressure


@inlined
def _Cv_start(branch: int) -> int:
    return ELECTRIC.size + branch * BRANCH.size + BRANCH.Cv


@inlined
def _flow_at(flows: NDArray, branch: int) -> viscous.Flow:
    start = branch * FLOW.size
    return viscous.Flow(
        t.symmetric_at(flows, start + FLOW.Cv),
        read(flows, start + FLOW.modulus),
        read(flows, start + FLOW.fluidity),
    )


@inlined
def state_of(m: Any, branches: NDArray, C: Symmetric, E: Vector, Ee: Vector, flows: NDArray) -> State:
    """The state for known internal variables."""
    J = sqrt(t.determinant(t.rows(C)))
    isochoric = inverse_cube_root(J * J)
    energy, modulus = hyperelastic.energy_and_modulus(m, isochoric * t.trace(C))
    energy, modulus = learned.spring(m, m.shear_modulus, energy, modulus)
    stress = t.scale(modulus, IDENTITY)
    if m.mu_i2:
        second, modulus = hyperelastic.power_law(
            m.mu_i2, m.alpha_i2, isochoric * isochoric * t.adjugate_trace(C)
        )
        second, modulus = learned.spring_in_I2(m, second, modulus)
        energy, stress = energy + second, t.mix(1.0, stress, modulus * isochoric, t.complement(C))
    for k in range(m.branch_count):
        flow = _flow_at(flows, k)
        Cv_inverse = t.adjugate(flow.Cv)
        energy += viscous.energy(branches[k], isochoric * t.contract(C, Cv_inverse))
        stress = t.mix(1.0, stress, flow.modulus, Cv_inverse)
    return State(C, J, isochoric, E, Ee, energy, stress)


@inlined
def advance(
    m: Any, branches: NDArray, C: Symmetric, E: Vector,
    base: NDArray, step: float, electric_step: float, flows: NDArray, precision: float,
) -> State:  # fmt: skip
    """Solve the implicit stage y = base + step ẏ for the internal variables y. The steps are in s.

    The branches' solution replaces `flows`, whose fluidities are the first guess, to a relative `precision`.
    If there is no solution, the state's energy is NaN, and so is `flows`.
    """
    J = sqrt(t.determinant(t.rows(C)))
    Cbar = t.scale(inverse_cube_root(J * J), C)
    for k in range(m.branch_count):
        start = k * FLOW.size
        guess = read(flows, start + FLOW.fluidity)
        flow = viscous.implicit_step(
            branches[k], Cbar, t.symmetric_at(base, _Cv_start(k)), step, guess, precision
        )
        t.put(flows, start + FLOW.Cv, flow.Cv)
        write(flows, start + FLOW.modulus, flow.modulus)
        write(flows, start + FLOW.fluidity, flow.fluidity)
    lagging = t.mix_vectors(1.0, E, -1.0, t.vector_at(base, ELECTRIC.Ev))
    return state_of(m, branches, C, E, dielectric.decayed(m, C, electric_step, lagging), flows)


@inlined
def constraint(m: Any, s: State, p: float) -> Constraint:
    """The augmented Lagrangian of the constraint J - 1 = p/κ.

    Finite elements enforce the constraint only weakly. Without γ, a change of volume that the pressure space
    cannot represent costs no energy, and a field or a compression makes it unstable. These grow with the
    stress, so γ follows μ + ⅔ W, which is μ I1/3 for neo-Hooke. γ acts in series with κ, which keeps ψ
    concave in p.
    """
    penalty = AUGMENTATION * (m.shear_modulus + 2 * s.energy / 3)
    share, excess = m.kappa / (m.kappa + penalty), s.J - 1 - p / m.kappa
    gamma = share * penalty
    return Constraint(
        p + gamma * excess,
        share * excess,
        share / m.kappa,
        1 + AUGMENTATION / 3 * (share * excess) * (share * excess),
        p * p / (2 * m.kappa) + (p + gamma * excess / 2) * excess,
    )


@inlined
def response(m: Any, s: State, volume: Constraint) -> tuple[Symmetric, Vector]:
    """The total second Piola-Kirchhoff stress in kPa, and the Lagrangian electric displacement in nC/mm²."""
    C_inverse, factor = t.inverse(s.C), volume.energy_factor * s.isochoric
    spherical = volume.stress * s.J - factor * t.contract(s.C, s.fictitious_stress) / 3
    mechanical = t.mix(factor, s.fictitious_stress, spherical, C_inverse)
    electric = dielectric.stress(m, C_inverse, s.E, s.Ee)
    D = dielectric.displacement(m, C_inverse, s.E, s.Ee)
    return learned.response(m, s.C, s.E, t.mix(1.0, mechanical, 1.0, electric), D)


@inlined
def permittivity(m: Any, s: State, electric_step: float, field: Vector) -> Vector:
    """The change of D that a change `field` of E causes within an implicit stage."""
    lagging = dielectric.decayed(m, s.C, electric_step, field)
    return learned.displacement(m, s.C, field, dielectric.displacement(m, t.inverse(s.C), field, lagging))


@inlined
def set_lag(internal: NDArray, E: Vector, Ee: Vector) -> None:
    """Change `internal`, so that the part `Ee` of the field `E` is yet to relax. Both are in kV/mm."""
    t.put(internal, ELECTRIC.Ev, t.mix_vectors(1.0, E, -1.0, Ee))


@inlined
def fill_internal(m: Any, s: State, flows: NDArray, internal: NDArray) -> None:
    """Write the internal variables of a state to `internal`."""
    set_lag(internal, s.E, s.Ee)
    for k in range(m.branch_count):
        t.put(internal, _Cv_start(k), _flow_at(flows, k).Cv)


@inlined
def fill_rates(m: Any, s: State, volume: Constraint, flows: NDArray, rates: NDArray) -> float:
    """Write the rates of the internal variables to `rates`, and return the dissipated power in µJ/(mm³ s)."""
    Ev_rate, power = dielectric.rate_and_power(m, s.C, s.Ee)
    t.put(rates, ELECTRIC.Ev, Ev_rate)
    for k in range(m.branch_count):
        Cv_rate, viscous_power = viscous.rate_and_power(_flow_at(flows, k), t.scale(s.isochoric, s.C))
        t.put(rates, _Cv_start(k), Cv_rate)
        power += volume.energy_factor * viscous_power
    return power


@inlined
def energies(m: Any, s: State, volume: Constraint) -> tuple[float, float, float]:
    """The stored energy ψ + E·D, its mechanical part and its relaxed electric part, in µJ/mm³."""
    mechanical, (relaxed, lagging) = s.energy + volume.energy, dielectric.energies(m, s.C, s.E, s.Ee)
    return mechanical + relaxed + lagging, mechanical, relaxed


@inlined
def error_energies(m: Any, s: State, flows: NDArray, errors: NDArray, step: float) -> tuple[float, float]:
    """The mechanical and the electric energy, in µJ/mm³, of `errors` in the internal variables.

    Each error is damped as by one implicit stage, so that a stiff variable which has settled does not shorten
    the step (Hosea and Shampine, Applied Numerical Mathematics 20, 1996).
    """
    mechanical = 0.0
    for k in range(m.branch_count):
        mechanical += viscous.error_energy(_flow_at(flows, k), t.symmetric_at(errors, _Cv_start(k)), step)
    return mechanical, dielectric.error_energy(m, s.C, t.vector_at(errors, ELECTRIC.Ev), step)


@inlined
def volume_drift(m: Any, flows: NDArray) -> float:
    """The largest |det Cv - 1| of the branches."""
    drift = 0.0
    for k in range(m.branch_count):
        drift = max(drift, abs(t.determinant(t.rows(_flow_at(flows, k).Cv)) - 1))
    return drift
