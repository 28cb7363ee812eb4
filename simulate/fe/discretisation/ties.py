"""Sets of unknowns that change as one, as a sparse map from each set to its members."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.mesh.geometry import components

type Array = NDArray[np.float64]
type Indices = NDArray[np.int64]


class Tied(NamedTuple):
    """Some of this rank's `unknowns` (member,), ghosts too, and the number from 0 of each one's set on all ranks."""

    unknowns: Indices
    sets: Indices

    @classmethod
    def as_one(cls, chosen: NDArray[np.bool_]) -> "Tied":
        return cls(np.flatnonzero(chosen), np.zeros(chosen.sum(), np.int64))


class Ties:
    """Sets that share an unknown are one tie. One unknown of each tie leads it."""

    def __init__(self, space: Space, every: Sequence[Tied]) -> None:
        starts = np.cumsum([0, *(space.largest(int(each.sets.max(initial=-1))) + 1 for each in every)])
        unknowns = np.concatenate([np.empty(0, np.int64), *(each.unknowns for each in every)])
        sets = np.concatenate([np.empty(0, np.int64), *map(np.add, (each.sets for each in every), starts)])
        self._space, (self.members, first, member) = space, np.unique(unknowns, True, True)
        earliest = sets[first[member]]  # of the sets that each unknown is in
        links = np.vstack(space.comm.allgather(np.column_stack([sets, earliest])[sets != earliest]))
        joined = components(int(starts[-1]), links) if len(links) else np.arange(starts[-1])
        self.count, self.of_members = (
            int(joined.max(initial=-1)) + 1,
            joined[sets[first]],
        )  # (member,), its tie
        self._owned = np.flatnonzero(self.members < space.owned)
        present, first = np.unique(self.of_members[self._owned], return_index=True)
        earlier = space.comm.exscan(np.bincount(present, minlength=self.count))
        is_led_here = np.ones(len(present), bool) if earlier is None else earlier[present] == 0
        self.leaders, self._led = self.members[self._owned[first[is_led_here]]], present[is_led_here]

    def sums(self, values: Array) -> Array:
        """(tie,), of `values` (unknown,)."""
        own = np.bincount(self.of_members[self._owned], values[self.members[self._owned]], self.count)
        return self._space.total(own)

    def gathered(self, load: Array) -> Array:
        """A `load` (unknown,) in which each leader bears that of its whole tie."""
        if self.count:
            load, sums = load.copy(), self.sums(load)
            load[self.leaders] = sums[self._led]
        return load

    def led(self, values: Array) -> Array:
        """The value (member,) that each member's leader has in `values` (unknown,)."""
        of_ties = np.zeros(self.count)
        of_ties[self._led] = values[self.leaders]
        return self._space.total(of_ties)[self.of_members]
