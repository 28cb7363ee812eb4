"""Equilibrium of a homogeneous, incompressible 1 mm cube at one instant."""

from math import exp, isfinite, sqrt
from typing import Any, NamedTuple

from dielast.simulate import law
from dielast.simulate import tensors as t
from dielast.simulate.jit import inlined, kernel
from dielast.simulate.tensors import Symmetric, Vector

MODES = ("uniaxial", "pure_shear", "equibiaxial", "simple_shear", "strip")
UNIAXIAL, PURE_SHEAR, EQUIBIAXIAL, SIMPLE_SHEAR, STRIP = range(len(MODES))
FOUND, NOT_FOUND, NOT_STABLE = range(3)


class Test(NamedTuple):
    """How the cube is held."""

    mode: int
    force_controlled: bool
    force: float  # the dead load, mN
    prestretch: float  # along 2, at which the cube has relaxed; pure shear keeps it


class Instant(NamedTuple):
    """The cube at one time."""

    stretch: float
    width: float  # the stretch along 2, which is an unknown of a strip
    voltage: float
    force: float
    charge: float
    lateral_force: float
    state: law.State


@kernel
def instant(
    m: Any, mode: int, stretch: float, width: float, voltage: float,
    Cv: Symmetric, Ev: Vector, step: float, guess: float,
) -> Instant:  # fmt: skip
    """The cube after an implicit stage from the base (Cv, Ev), at given stretches."""
    if mode == SIMPLE_SHEAR:
        shear = stretch - 1
        C, direction = (1.0, 1 + shear * shear, 1.0, shear, 0.0, 0.0), (0.0, 1.0, 0.0)
    else:
        width = 1 / sqrt(stretch) if mode == UNIAXIAL else stretch if mode == EQUIBIAXIAL else width
        C = (stretch**2, width**2, 1 / (stretch * width) ** 2, 0.0, 0.0, 0.0)
        direction = (1.0, 0.0, 0.0) if mode == UNIAXIAL else (0.0, 0.0, 1.0)
    state = law.advance(m, C, t.mix_vectors(voltage, direction, 0.0, direction), Cv, Ev, step, step, guess)
    S, D = law.response(m, state, law.INCOMPRESSIBLE)
    # The pressure is whatever frees the faces normal to 3.
    force = S[3] + (stretch - 1) * S[1] if mode == SIMPLE_SHEAR else (C[0] * S[0] - C[2] * S[2]) / stretch
    return Instant(
        stretch, width, voltage, force, t.dot(D, direction), (C[1] * S[1] - C[2] * S[2]) / width, state
    )


@inlined
def has_unknowns(test: Test) -> bool:
    return test.force_controlled or test.mode == STRIP


@kernel
def equilibrium(
    m: Any, test: Test, stretch: float, voltage: float, near: Instant, Cv: Symmetric, Ev: Vector, step: float
) -> tuple[Instant, int]:
    """`instant`, with the stretches that are not prescribed found by Newton's method from `near`."""
    stretch, width, guess = (
        near.stretch if test.force_controlled else stretch,
        near.width,
        near.state.fluidity,
    )
    now = instant(m, test.mode, stretch, width, voltage, Cv, Ev, step, guess)
    if not has_unknowns(test):
        return now, FOUND if isfinite(now.force) else NOT_FOUND
    nudge = 1e-7
    for _ in range(25):
        # The stiffness [[a, b], [c, d]] by log stretches; a prescribed stretch gets a row of the identity.
        a, b, c, d, first, second = 1.0, 0.0, 0.0, 1.0, 0.0, 0.0
        guess = now.state.fluidity
        if test.force_controlled:
            moved = instant(m, test.mode, stretch * (1 + nudge), width, voltage, Cv, Ev, step, guess)
            a, first = (moved.force - now.force) / nudge, now.force - test.force
            c = (moved.lateral_force - now.lateral_force) / nudge if test.mode == STRIP else 0.0
        if test.mode == STRIP:
            moved = instant(m, test.mode, stretch, width * (1 + nudge), voltage, Cv, Ev, step, guess)
            d, second = (moved.lateral_force - now.lateral_force) / nudge, now.lateral_force
            b = (moved.force - now.force) / nudge if test.force_controlled else 0.0
        det = a * d - b * c
        along, across = (b * second - d * first) / det, (c * first - a * second) / det
        size = max(abs(along), abs(across))
        if not size < 0.5:
            break
        stretch, width = stretch * exp(along), width * exp(across)
        now = instant(m, test.mode, stretch, width, voltage, Cv, Ev, step, guess)
        if size < 1e-9:
            return now, FOUND if det > 0 and a > 0 else NOT_STABLE
    return now, NOT_FOUND
