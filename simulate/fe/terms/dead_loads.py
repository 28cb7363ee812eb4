"""Loads that do not depend on the unknowns."""

from dataclasses import dataclass

from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.terms.term import Array, Role, Stage, Term


@dataclass(frozen=True, eq=False)
class DeadLoads(Term):
    """Fixed patterns times the load factors."""

    role = Role.LOAD

    patterns: Array  # (factor, unknown): applied forces in mN, and the negatives of applied charges in nC

    @classmethod
    def of(cls, space: Space, patterns: Array) -> tuple["DeadLoads", ...]:
        """The term, or none if all `patterns` are zero."""
        return (cls(space, patterns),) if space.total(int(patterns.any())) else ()

    def residual(self, x: Array, stage: Stage, base: Array) -> Array:
        return (-stage.load_factors).dot(self.patterns)
