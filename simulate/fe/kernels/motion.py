"""Inertia and damping.

A mass matrix W is given by `dofs` (cell, axis, node) and `shares` (cell, node, node), which hold for each axis.
`base` is the displacement and the velocity, as (2, unknown).
"""

from math import cos, exp, expm1, sin
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.jit import kernel


@kernel
def inertial_forces(
    dofs: NDArray,
    shares: NDArray,
    x: NDArray,
    base: NDArray,
    step: float,
    mass: float,
    damping: float,
    forces: NDArray,
) -> None:
    """Add W (m a + c v) to `forces`, for a stage of this `step` (s) that ends at `x`."""
    for c in range(len(dofs)):
        for axis in range(dofs.shape[1]):
            for j, dof in enumerate(dofs[c, axis]):
                velocity = (x[dof] - base[0, dof]) / step
                force = mass * (velocity - base[1, dof]) / step + damping * velocity
                for i in range(dofs.shape[2]):
                    forces[np.uint32(dofs[c, axis, i])] += shares[c, j, i] * force


@kernel
def mass_product(dofs: NDArray, shares: NDArray, a: NDArray, b: NDArray) -> float:
    """a · W b."""
    total = 0.0
    for c in range(len(dofs)):
        for axis in range(dofs.shape[1]):
            for j, dof in enumerate(dofs[c, axis]):
                row = 0.0
                for i in range(dofs.shape[2]):
                    row += shares[c, j, i] * b[np.uint32(dofs[c, axis, i])]
                total += a[dof] * row
    return total


@kernel
def fill_motion(
    dofs: NDArray, x: NDArray, base: NDArray, step: float, internal: NDArray, rates: NDArray
) -> None:
    """Fill (u, v) and (v, a) at the `dofs`, after a stage of this `step` (s). After none the body is at rest."""
    for dof in dofs.flat:
        internal[0, dof] = x[dof]
        if step:
            internal[1, dof] = rates[0, dof] = (x[dof] - base[0, dof]) / step
            rates[1, dof] = (rates[0, dof] - base[1, dof]) / step


@kernel
def swing_on(
    unknowns: Any, shares: NDArray, step: float, middle: float, root: complex, before: NDArray, after: NDArray
) -> tuple[float, float, float]:
    """Advance an oscillator with the `root` of its characteristic equation, driven by minus the acceleration.

    The `unknowns` at three levels of a `step` (s), the second at the share `middle`, make a parabola. `before` and
    `after` (3, unknown) hold its velocity, and the two parts of the oscillator's complex state. Returns the sums over
    the `shares` (own unknown,) of the squares of the last part, and of the free and the forced swing.
    """
    (start, between, end), x = unknowns, root * step
    # exp(x) - 1 without cancellation
    growth = complex(expm1(x.real) * cos(x.imag) - 2 * sin(x.imag / 2) ** 2, exp(x.real) * sin(x.imag))
    per_root, displaced, freely, forcedly = 1 / root, 0.0, 0.0, 0.0
    for i in range(len(shares)):
        mean = (end[i] - start[i]) / step
        gain = (mean - (between[i] - start[i]) / (middle * step)) / (1 - middle)
        free, forced = (
            complex(before[1, i] - (mean - gain - before[0, i]), before[2, i]),
            2 * gain / step * per_root,
        )
        swing = free + (free - forced) * growth
        after[0, i], after[1, i], after[2, i] = mean + gain, swing.real, swing.imag
        displaced += shares[i] * swing.imag**2
        freely += shares[i] * ((free - forced).real ** 2 + (free - forced).imag ** 2)
        forcedly += shares[i] * (forced.real**2 + forced.imag**2)
    return displaced, freely, forcedly
