"""Loads that do not depend on the unknowns."""

from dataclasses import dataclass

from dielast.simulate.fe.terms.term import Array, Role, Stage, Term


@dataclass(frozen=True, eq=False)
class DeadLoads(Term):
    """Fixed patterns times the load factors."""

    role = Role.LOAD

    patterns: Array  # (factor, unknown): applied forces in mN, and the negatives of applied charges in nC

    def residual(self, x: Array, stage: Stage, base: Array) -> Array:
        return -stage.load_factors @ self.patterns
