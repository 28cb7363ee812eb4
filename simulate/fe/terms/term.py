"""What a term states, and the implicit stage that it is asked about."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.discretisation.space import Space

type Array = NDArray[np.float64]
_NOTHING = np.empty(0)


class Stage(NamedTuple):
    """One implicit solve: y = base + step ẏ for each term's internal variables y, under these load factors."""

    load_factors: Array  # (factor,)
    bases: tuple[Array, ...]  # one for each term
    step: float  # s
    electric_step: float  # s
    # (unknown,): what is left of the forces that keep the start in equilibrium before it is released.
    imbalance: Array | float = 0.0
    prestretch: float = 1.0  # the power of the pre-stretch that has been applied so far


class Role(Enum):
    """How a term counts in the results."""

    BODY = auto()  # a part of the specimen, whose energy and dissipation are in the curves
    LOAD = auto()  # it acts from outside, so the energy that it gives or takes is work
    SUPPORT = auto()  # its forces are reactions


@dataclass(frozen=True, kw_only=True)
class Account:
    """A term in an equilibrium. Its numbers are those of all ranks together."""

    internal: Array = field(default_factory=lambda: _NOTHING)  # its state in time, in any shape
    rates: Array = field(default_factory=lambda: _NOTHING)  # of `internal`, per s
    energy: float = 0.0  # µJ, stored
    power: float = 0.0  # µJ/s, dissipated
    peaks: Mapping[str, float] = field(default_factory=dict)  # whose largest values become statistics


NO_ACCOUNT = Account()


@dataclass(frozen=True, eq=False)
class Term:
    """One summand of the residual. It overrides what it has.

    `x` begins with the unknowns (unknown,), and `base` is the term's own entry of `Stage.bases`.
    """

    role: ClassVar[Role]
    space: Space

    def tied_unknowns(self) -> NDArray[np.bool_] | None:
        """The unknowns (unknown,) that it makes into one."""
        return None

    def negative_pivots(self) -> NDArray[np.bool_] | bool:
        """The unknowns (unknown,) in which a stable state is a maximum. Each that is free has a negative pivot."""
        return False

    def residual(self, x: Array, stage: Stage, base: Array) -> Array | float:
        """The forces in mN and the negated charges in nC (unknown,) with which it resists."""
        return 0.0

    def add_tangent(self, x: Array, stage: Stage, base: Array, upper: Array) -> None:
        """Add the symmetric part of the residual's derivative to the cells' upper triangles (cell, entry)."""

    def start(self) -> Array:
        """Its internal variables before t = 0."""
        return _NOTHING

    def time_steps(self, step: float, electric_step: float) -> Array | float:
        """Which of these steps, in s, each of its internal variables takes."""
        return step

    def account(self, x: Array, stage: Stage, base: Array) -> Account:
        """Its state, energy and dissipation, once the stage has converged to `x`."""
        return NO_ACCOUNT

    def error_energies(self, errors: Array, step: float) -> tuple[float, float]:
        """The mechanical and the electric energy in µJ of `errors` in its internal variables.

        They count as an implicit `step` in s from the last residual would leave them.
        """
        return 0.0, 0.0
