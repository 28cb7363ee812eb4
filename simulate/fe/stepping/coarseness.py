"""An estimate of the error that too coarse a mesh makes in a body that bends.

Each cell is too stiff in bending by a share that follows from its shape and its turn. Taking that stiffness away would
move the body, by little if tension or bulk carries the load, and the tangent tells how far. The constants are fitted to
exact arcs and elasticas, and mostly err on the high side.
"""

import basix
import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.discretisation import patches, quadrature
from dielast.simulate.fe.equilibrium.iteration import Iteration
from dielast.simulate.fe.equilibrium.newton import Newton
from dielast.simulate.fe.equilibrium.outcomes import Equilibrium, StepFailure

_THICK = 4.0  # times the square of the turn over a cell's thickness
_LONG = 0.1  # times the fourth power of the turn along a cell
_FEW = 2.0  # times the cube of the cell's length over the size of the body
_LOCKING = 1.5  # for simplices, times the square of that turn times the cell's length over its thickness
_AT_A_CLAMP = 7.0  # for simplices, times the cell's length beyond two thicknesses, over the size of the body
_FARTHER = 1.2  # than the displacement at the last estimate


class Coarseness:
    """Watches the equilibria of one case. The statistic `mesh_error` is its largest error over its displacement."""

    def __init__(self, newton: Newton) -> None:
        self._newton, self._reach = newton, 0.0
        space, cell = newton.space, newton.space.mesh.basix_cell()
        self._is_simplex = cell in (basix.CellType.triangle, basix.CellType.tetrahedron)
        self._cells, (positions, weights) = (
            np.arange(len(space.cell_nodes), dtype=np.int32),
            basix.make_quadrature(cell, 2),
        )
        self._gradients = quadrature.evaluate(space.mesh, self._cells, positions, False).gradients
        self._weights = weights / weights.sum()
        self._means = np.tensordot(self._weights, self._gradients, (0, 1))[:, None]
        self._gradients -= self._means
        points = space.points[space.cell_nodes, : space.mesh.topology.dim]
        arms = points - points.mean(axis=1, keepdims=True)
        extents = np.ptp(arms @ np.linalg.eigh(arms.swapaxes(1, 2) @ arms)[1], axis=1)
        self._lengths, self._slenderness = extents[:, -1], extents[:, -1] / extents[:, 0]

    @classmethod
    def of(cls, solver: Iteration) -> "Coarseness | None":
        """None unless the body may bend."""
        return cls(solver) if isinstance(solver, Newton) and solver.solid.thin_elements is not None else None

    def is_due(self) -> bool:
        """Whether the equilibrium that was just found has moved much farther than that of the last estimate."""
        return self._largest(self._displacements()) > max(
            _FARTHER * self._reach, 1e-9 * self._newton.space.extent
        )

    def estimate(self, state: Equilibrium) -> None:
        """Raise the statistic for the `state` that was just found, whose tangent must be the latest."""
        newton, u = self._newton, self._displacements()
        try:  # inertia would hide the error, which shows in time
            if newton.problem.is_dynamic and newton.static_modes(state):
                return
        except StepFailure:
            return
        moved = (newton.beside if newton.problem.is_dynamic else newton).linear.solve(self._excess_forces(u))[
            newton.space.displacement_dofs
        ]
        self._reach = self._largest(u)
        newton.statistics["mesh_error"] = max(
            newton.statistics["mesh_error"], self._largest(moved) / self._reach
        )

    def _displacements(self) -> NDArray[np.float64]:
        return self._newton.solid.found.iterate[self._newton.space.displacement_dofs]

    def _largest(self, displacements: NDArray[np.float64]) -> float:
        return self._newton.space.largest(np.linalg.norm(displacements, axis=1).max(initial=0.0))

    def _excess_forces(self, u: NDArray[np.float64]) -> NDArray[np.float64]:
        """The forces (unknown,) of the excess stiffness at the displacements `u` (node, 3)."""
        space, slenderness = self._newton.space, self._slenderness
        nodal = u[space.cell_nodes].swapaxes(1, 2)[:, None]
        bends = nodal @ self._gradients  # F less its mean in the cell
        current = bends @ np.linalg.inv(np.eye(3) + nodal @ self._means)
        # The squares of the angles that the cell's length and its thickness span, as seen from the centre of its arc.
        along, across = (
            6 * np.square(each).sum(axis=(2, 3)) @ self._weights
            for each in (current, (current + current.mT) / 2)
        )
        excess = _THICK * across + _LONG * along**2
        excess += _FEW * (self._lengths / space.extent) ** 3
        if self._is_simplex:
            excess += _LOCKING * along * slenderness**2
            excess += _AT_A_CLAMP * self._lengths * (1 - 2 / slenderness).clip(min=0) / space.extent
        moduli = self._newton.solid.materials.constants["shear_modulus"]
        stiffness = (
            2
            * excess
            * moduli
            * space.cell_volumes
            * np.divide(across, along, out=0 * along, where=along > 0)
        )
        forces = np.einsum(
            "c,q,cqnj,cqij->cni", stiffness, self._weights, self._gradients, bends, optimize=True
        )
        return patches.on_nodes(space, self._cells, forces)
