"""Loads that do not depend on the unknowns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.discretisation import patches
from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.terms.term import Array, Role, Stage, Term


@dataclass(frozen=True, eq=False)
class DeadLoads(Term):
    """Fixed patterns times the load factors."""

    role = Role.LOAD

    patterns: Array  # (factor, unknown): applied forces in mN, and the negatives of applied charges in nC
    spread: tuple["SpreadLoad", ...] = ()  # those of the loads in the patterns that act between the nodes too

    def residual(self, x: Array, stage: Stage, base: Array) -> Array:
        return (-stage.load_factors).dot(self.patterns)


class SpreadLoad(NamedTuple):
    """A uniform load on some cells or facets of the mesh."""

    factor: int
    entities: NDArray[np.int32]  # (entity,)
    is_in_volume: bool
    density: Array  # (4,), the force and the negated charge, for each unit of volume or area

    def on(self, space: Space) -> Array:
        """The loads (unknown,)."""
        if self.is_in_volume:
            return patches.volume_load(space, self.entities, self.density)
        return patches.surface_load(space, patches.surface(space, self.entities), self.density)
