"""Equilibrium of a homogeneous, incompressible 1 mm cube at one time."""

from math import exp, isfinite, sqrt
from typing import Any, NamedTuple

from numpy.typing import NDArray

from dielast.simulate.constitutive import dielectric, law
from dielast.simulate.constitutive import tensors as t
from dielast.simulate.constitutive.tensors import Vector
from dielast.simulate.jit import inlined, routine

UNIAXIAL, PURE_SHEAR, EQUIBIAXIAL, SIMPLE_SHEAR, STRIP = range(5)
MODES = {
    "uniaxial": UNIAXIAL,
    "pure_shear": PURE_SHEAR,
    "equibiaxial": EQUIBIAXIAL,
    "simple_shear": SIMPLE_SHEAR,
    "strip": STRIP,
}
FOUND, NOT_FOUND, NOT_STABLE, BROKEN_DOWN = range(4)


class Support(NamedTuple):
    """The boundary conditions of the cube."""

    mode: int
    force_controlled: bool
    force: float  # the dead load, mN
    prestretch: float  # along axis 2; the cube has relaxed under it, and pure shear keeps it
    goes_slack: bool = False  # whether it is a thin strip, which buckles away from any compression


class Instant(NamedTuple):
    """The cube at one time."""

    stretch: float
    width: float  # the stretch along axis 2, which is an unknown of a strip
    voltage: float
    force: float
    charge: float
    lateral_force: float
    state: law.State


@inlined
def field(mode: int, voltage: float) -> Vector:
    """The Lagrangian field E in kV/mm."""
    if mode == UNIAXIAL:
        return voltage, 0.0, 0.0
    return (0.0, voltage, 0.0) if mode == SIMPLE_SHEAR else (0.0, 0.0, voltage)


@routine
def instant(
    m: Any, branches: NDArray, mode: int, stretch: float, width: float, voltage: float,
    base: NDArray, step: float, flows: NDArray,
) -> Instant:  # fmt: skip
    """The cube at given stretches, after an implicit stage. The last three arguments are `law.advance`'s."""
    if mode == SIMPLE_SHEAR:
        shear = stretch - 1
        C = (1.0, 1 + shear * shear, 1.0, shear, 0.0, 0.0)
    else:
        width = 1 / sqrt(stretch) if mode == UNIAXIAL else stretch if mode == EQUIBIAXIAL else width
        C = (stretch**2, width**2, 1 / (stretch * width) ** 2, 0.0, 0.0, 0.0)
    state = law.advance(m, branches, C, field(mode, voltage), base, step, step, flows, law.PRECISE)
    S, D = law.response(m, state, law.INCOMPRESSIBLE)
    # The pressure follows from the condition that the faces normal to axis 3 carry no traction.
    force = S[3] + (stretch - 1) * S[1] if mode == SIMPLE_SHEAR else (C[0] * S[0] - C[2] * S[2]) / stretch
    lateral_force = (C[1] * S[1] - C[2] * S[2]) / width
    return Instant(stretch, width, voltage, force, t.dot(D, field(mode, 1.0)), lateral_force, state)


@inlined
def true_field(now: Instant) -> float:
    """Its magnitude in kV/mm."""
    return sqrt(dielectric.true_field_squared(now.state.C, now.state.E))


@inlined
def has_unknowns(support: Support) -> bool:
    """Whether some stretch follows from equilibrium, and is not prescribed."""
    return support.force_controlled or support.mode == STRIP


@routine
def _solve(
    m: Any, branches: NDArray, support: Support, load: tuple[float, float], near: Instant,
    base: NDArray, step: float, flows: NDArray,
) -> tuple[Instant, int]:  # fmt: skip
    """`instant`, with any unknown stretches found by Newton's method from `near`."""
    stretch, width = near.stretch if support.force_controlled else load[0], near.width
    mode, voltage = support.mode, load[1]
    now = instant(m, branches, mode, stretch, width, voltage, base, step, flows)
    if not has_unknowns(support):
        return now, FOUND if isfinite(now.force) else NOT_FOUND
    nudge = 1e-7
    for _ in range(25):
        # The stiffness [[a, b], [c, d]] by log stretches. A prescribed stretch gets a row of the identity.
        a, b, c, d, first, second = 1.0, 0.0, 0.0, 1.0, 0.0, 0.0
        if support.force_controlled:
            moved = instant(m, branches, mode, stretch * (1 + nudge), width, voltage, base, step, flows)
            a, first = (moved.force - now.force) / nudge, now.force - support.force
            c = (moved.lateral_force - now.lateral_force) / nudge if mode == STRIP else 0.0
        if mode == STRIP:
            moved = instant(m, branches, mode, stretch, width * (1 + nudge), voltage, base, step, flows)
            d, second = (moved.lateral_force - now.lateral_force) / nudge, now.lateral_force
            b = (moved.force - now.force) / nudge if support.force_controlled else 0.0
        det = a * d - b * c
        along, across = (b * second - d * first) / det, (c * first - a * second) / det
        size = max(abs(along), abs(across))
        if not size < 0.5:
            break
        stretch, width = stretch * exp(along), width * exp(across)
        now = instant(m, branches, mode, stretch, width, voltage, base, step, flows)
        if size < 1e-9:
            return now, FOUND if det > 0 and a > 0 else NOT_STABLE
    return now, NOT_FOUND


@routine
def equilibrium(
    m: Any, branches: NDArray, support: Support, load: tuple[float, float], near: Instant,
    base: NDArray, step: float, flows: NDArray,
) -> tuple[Instant, int]:  # fmt: skip
    """The cube under `load` (stretch, voltage). A slack one is free of force, and longer than its grips say."""
    now, verdict = _solve(m, branches, support, load, near, base, step, flows)
    if support.goes_slack and verdict == FOUND and now.force < 0:
        free = Support(support.mode, True, 0.0, support.prestretch, False)
        now, verdict = _solve(m, branches, free, load, near, base, step, flows)
    return now, BROKEN_DOWN if verdict == FOUND and true_field(now) > m.breakdown else verdict
