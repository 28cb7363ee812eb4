"""What a term states, and the implicit stage that it is asked about."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum, auto
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.discretisation.ties import Tied

type Array = NDArray[np.float64]
_NOTHING = np.empty(0)


class Stage(NamedTuple):
    """One implicit solve: y = base + step ẏ for each term's internal variables y, under these load factors."""

    load_factors: Array  # (factor,)
    bases: tuple[Array, ...]  # one for each term
    step: float  # s
    electric_step: float  # s
    # (unknown,): further forces, such as what is left of those that keep the start in equilibrium.
    imbalance: Array | None = None
    prestretch: float = 1.0  # the power of the pre-stretch that has been applied so far


class Role(IntEnum):
    """How a term counts in the results."""

    BODY = auto()  # a part of the specimen, whose energy and dissipation are in the curves
    LOAD = auto()  # it acts from outside, so the energy that it gives or takes is work
    SUPPORT = auto()  # its forces are reactions


@dataclass(kw_only=True, slots=True)
class Account:
    """A term in an equilibrium. Its numbers are those of all ranks together, and are never changed."""

    internal: Array = field(default_factory=lambda: _NOTHING)  # its state in time, in any shape
    rates: Array = field(default_factory=lambda: _NOTHING)  # of `internal`, per s
    energy: float = 0.0  # µJ, stored
    kinetic_energy: float = 0.0  # µJ
    power: float = 0.0  # µJ/s, dissipated
    peaks: Mapping[str, float] = field(default_factory=dict)  # whose largest values become statistics


NO_ACCOUNT = Account()


class StepError(NamedTuple):
    """The estimated error of a time step, for one term."""

    internal: Array  # in its internal variables
    response: Array  # (unknown,), to all terms' `error_load`. It lacks the errors that a stiff mode has shed
    step: float  # s, of the stages
    mass: float  # kg, of all terms


@dataclass(frozen=True, eq=False)
class Term:
    """One summand of the residual. It overrides what it has.

    `x` begins with the unknowns (unknown,), and `base` is the term's own entry of `Stage.bases`.
    """

    role: ClassVar[Role]
    space: Space

    def tied(self) -> Tied | None:
        """The sets of unknowns that it makes change as one, but for their `Dirichlet.patterns`."""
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

    def account(self, x: Array, stage: Stage, base: Array, reactions: Array) -> Account:
        """Its state, energy and dissipation, once the stage has converged to `x` with these `reactions` (unknown,)."""
        return NO_ACCOUNT

    def error_load(self, errors: Array, step: float) -> Array | float:
        """What `errors` in its base add to its residual, in a stage of this `step` (s)."""
        return 0.0

    def error_size(self, error: StepError, now: Account) -> float:
        """A norm of the error of a step that ends `now`. The controller holds it to the tolerance times `size`."""
        return 0.0

    def size(self, now: Account, first: Account) -> float:
        """The same norm of its change since t = 0."""
        return 0.0

    def rate_error(self, error: StepError, since: float, first_row: float) -> float:
        """If a rate of its state is a curve, the error of that within a step, which counts against `rate_size`.

        The step starts so long `since` a breakpoint of the load, and is first read at `first_row` after that, in s.
        """
        return 0.0

    def rate_size(self, now: Account) -> float:
        return 0.0
