"""Inertia and damping.

A mass matrix W is given by `dofs` (cell, axis, node) and `shares` (cell, node, node), which hold for each axis.
`base` is the displacement and the velocity, as (2, unknown).
"""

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
