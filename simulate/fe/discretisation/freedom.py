"""Which unknowns a linear solve finds: those that are free, with each set of tied ones as one."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.discretisation.space import Space

type Mask = NDArray[np.bool_]


def joined_with(space: Space, chosen: Mask, ties: Iterable[Mask]) -> Mask:
    """The `chosen` unknowns (unknown,), and all that a chain of `ties` links to one of them."""
    apart = list(ties)
    while touching := [i for i, tie in enumerate(apart) if space.total(int((tie & chosen).any()))]:
        chosen = chosen | apart.pop(touching[0])
    return chosen


class Freedom:
    """All masks are (unknown,). The unknowns of a tie must all be free, or all be prescribed.

    One unknown of each tie leads it, and stands for the others in the matrix.
    """

    def __init__(self, space: Space, is_dirichlet: Mask, ties: list[Mask], is_negative: Mask) -> None:
        """`is_negative` marks the unknowns that have a negative pivot in a stable state."""
        self.space, self.is_free, self._is_following = space, ~is_dirichlet, np.zeros(space.size, bool)
        self._labels = np.where(is_dirichlet, 0, np.where(is_negative, -1, 1))  # times 2, 3, … in the ties
        self._ties: list[tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]] = []
        for tie in ties:
            if space.total(int((tie & (self._labels**2 == 1)).any())):
                members = np.flatnonzero(joined_with(space, tie, ties))
                owned = members[members < space.owned]
                leader = owned[: int(space.is_first_with(len(owned) > 0))]
                self._ties.append((members, owned, leader))
                self._labels[members] *= len(self._ties) + 1
                self._is_following[members], self._is_following[leader] = True, False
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

    def gathered(self, load: NDArray[np.float64]) -> NDArray[np.float64]:
        """A `load` (unknown,) in which each leader bears that of its whole tie."""
        load = load.copy() if self._ties else load
        for _, owned, leader in self._ties:
            load[leader] = self.space.total(load[owned].sum())
        return load

    def spread(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Copy the `values` (unknown,) of the independent unknowns to their followers and ghosts, in place."""
        for members, _, leader in self._ties:
            values[members] = self.space.total(values[leader].sum())
        return self.space.update_ghosts(values)
