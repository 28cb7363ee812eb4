"""Which unknowns a linear solve finds: those that are free, with each set of tied ones as one."""

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.discretisation.ties import Ties

type Mask = NDArray[np.bool_]


class Freedom:
    """All masks are (unknown,). The unknowns of a tie must all be free, or all be prescribed.

    The leader of each tie stands for the others in the matrix.
    """

    def __init__(self, space: Space, is_dirichlet: Mask, ties: Ties, is_negative: Mask) -> None:
        """`is_negative` marks the unknowns that have a negative pivot in a stable state."""
        self.space, self.ties, self.is_free = space, ties, ~is_dirichlet
        self._labels = np.where(is_dirichlet, 0, np.where(is_negative, -1, 1))
        self._labels[ties.members] *= ties.of_members + 2
        self._is_following = np.zeros(space.size, bool)
        self._is_following[ties.members], self._is_following[ties.leaders] = True, False
        self.negative_pivots = self.count(self.is_free & is_negative)

    def matches(self, other: "Freedom") -> bool:
        return self.space is other.space and not self.space.total(int((self._labels != other._labels).any()))

    def independent(self, chosen: Mask) -> NDArray[np.int64]:
        """The indices of this rank's `chosen` unknowns that follow no other."""
        return np.flatnonzero((chosen & ~self._is_following)[: self.space.owned])

    def count(self, chosen: Mask) -> int:
        """How many of the `chosen` unknowns are independent, on all ranks together."""
        return self.space.total(len(self.independent(chosen)))

    def numbers(self, independent: NDArray[np.int64]) -> NDArray[np.int32]:
        """The rows (unknown,) of a matrix of each rank's `independent` unknowns in turn, and -1 for the rest."""
        numbers = np.full(self.space.size, -1.0)
        numbers[independent] = (self.space.comm.exscan(len(independent)) or 0) + np.arange(len(independent))
        return self.spread(numbers).astype(np.int32)

    def spread(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Copy the `values` (unknown,) of the independent unknowns to their followers and ghosts, in place."""
        if self.ties.count:
            values[self.ties.members] = self.ties.led(values)
        return self.space.update_ghosts(values)
