"""A cheaper stand-in for the factorised tangent, which also proves that a stable state is stable.

With A for the displacement and the pressure, and -C for the potential, the tangent and its stand-in are

    [ A   B ]        [ A - B C⁻¹ Bᵀ   B ]
    [ Bᵀ -C ]  and   [ Bᵀ            -C ].

The second needs only the factors of C, and those of A, mostly in single precision. The state is stable if C is positive
definite, and A + B C⁻¹ Bᵀ has one negative eigenvalue for each pressure. The added term can only remove negative
eigenvalues, and the pressures' own cannot be removed, so it is enough that A has no others.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from dielast.simulate.fe.discretisation.freedom import Freedom
from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.kernels.tangent import multiply
from dielast.simulate.fe.linear.blocks import Entries, Factors
from dielast.simulate.fe.linear.narrow import NarrowFactors

# Of a solve, in its softest modes. Round-off changes the sign of an eigenvalue only where this reaches 1.
_LARGEST_ERROR = 0.05
_SLENDER, _HELD = 12.0, 0.1  # length over thickness, and a share of the nodes


def _is_free_to_bend(space: Space, free: NDArray[np.bool_]) -> bool:
    """Whether the body is slender and little held across its thickness, so that single precision is not worth a try."""
    own, dimension = space.potential_dofs < space.owned, space.mesh.topology.dim
    points, count = space.points[own, :dimension], space.total(int(own.sum()))
    arms = points - space.total(points.sum(axis=0)) / count
    spreads, axes = np.linalg.eigh(space.total(arms.T @ arms))
    held = space.total((~free[space.displacement_dofs[own, :dimension]] @ axes[:, 0] ** 2).sum())
    return bool(spreads[-1] > _SLENDER**2 * spreads[0] and held < _HELD * count)


class SplitFactors:
    """The stand-in, on the free unknowns."""

    def __init__(self, freedom: Freedom) -> None:
        space, free = freedom.space, freedom.is_free
        self._space, self._freedom = space, freedom
        self._displacements = space.is_displacement
        mechanical, electric = free & ~space.is_potential, free & space.is_potential
        self._pressures, self._potentials = (
            freedom.count(mechanical & ~self._displacements),
            freedom.count(electric),
        )
        self._chosen, self._tries_single = mechanical, not _is_free_to_bend(space, free)
        self._mechanical = Factors(freedom, mechanical, single=self._tries_single)
        self._electric = (
            (NarrowFactors.of(freedom, electric) or Factors(freedom, electric)) if self._potentials else None
        )
        rows, columns = (
            np.where(each, 0, -1).astype(np.int32) for each in (electric, free & self._displacements)
        )
        self._entries = Entries(space, rows, columns)
        self._coupling = csr_array((0, space.size))  # Bᵀ

    def begin_case(self) -> None:
        """Try single precision again."""
        if self._tries_single and not self._mechanical.is_single:
            self._replace_mechanical(single=True)

    def _replace_mechanical(self, *, single: bool) -> None:
        del self._mechanical  # its memory is free before the next is made
        self._mechanical = Factors(self._freedom, self._chosen, single=single)

    def factorise(self, upper: NDArray[np.float64]) -> bool:
        """Factorise the cells' upper triangles. Returns whether the tangent is surely stable."""
        pivots = self._mechanical.factorise(upper)
        if self._mechanical.is_single and (pivots is None or not self._is_accurate(upper)):
            self._replace_mechanical(single=False)
            pivots = self._mechanical.factorise(upper)
        if pivots != self._pressures:
            return False
        entries = self._entries
        starts = np.append(0, entries.ends).astype(np.int32)
        shape = len(entries.rows), self._space.size
        self._coupling = csr_array((entries.values(upper), entries.columns, starts), shape)
        return self._electric is None or self._electric.factorise(upper) == self._potentials

    def _is_accurate(self, upper: NDArray[np.float64]) -> bool:
        """Whether single precision is enough. It is not where a slender body bends, or near an instability."""
        space, forces = self._space, np.zeros(self._space.size)
        # The response to random forces consists of the softest modes, on which round-off does most harm.
        soft = self._mechanical.solve(np.random.default_rng(0).normal(size=space.size) * self._displacements)
        multiply(space.elements.dofs, upper, soft, forces)
        error = (self._mechanical.solve(space.accumulate(forces)) - soft) * self._displacements
        return bool(space.dot(error, error) < _LARGEST_ERROR**2 * space.dot(soft * self._displacements, soft))

    def solve(self, load: NDArray[np.float64]) -> NDArray[np.float64]:
        """The response (unknown,) to a `load` (unknown,)."""
        if self._electric is None:
            return self._mechanical.solve(load)
        space, rows = self._space, self._entries.rows
        pull = self._coupling.T @ self._electric.solve(load)[rows]
        response, charges = self._mechanical.solve(load - space.accumulate(pull)), np.zeros(space.size)
        charges[rows] = self._coupling @ response
        return response + self._electric.solve(load - space.accumulate(charges))
