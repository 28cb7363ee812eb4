"""The checks that an equilibrium is stable and short of every event. Each takes a `Stability` and returns the next.

The pivots of each factorisation count the unstable modes of the tangent. A small problem is factorised in
each step that changes its loads. A large or a dynamic one is checked only now and then. If a check fails after steps
that had none, the solve goes back and traces them, with a check of every stage.
"""

from typing import NamedTuple

from dielast.simulate.fe.equilibrium.iteration import Iteration
from dielast.simulate.fe.equilibrium.outcomes import Equilibrium, StepFailure
from dielast.simulate.fe.terms.term import Array, Stage

# Loads peak at breakpoints, so a check is made there if it is overdue by this many stages.
_UNCHECKED_AT_BREAKPOINT = 6


class Stability(NamedTuple):
    """What is known about the equilibria so far. Modes are counted as by `Factorisation.factorise`."""

    checks_often: bool
    is_tracing: bool = False
    has_gap: bool = False  # whether a whole step has gone unchecked since the last check
    tangents: int = 0  # how many of the solver's `modes_of_tangents` this has taken in
    latest_modes: int = 0
    stages_unchecked: int = 0  # since the last factorisation
    near_event: str | None = None  # the reason of an event that the latest stable equilibrium is near
    # Evidence, from converged equilibria.
    unstable_modes: int = 0
    passed_event: str | None = None
    # Hints, from the tangents of any iterates. They may choose a remedy, but prove nothing.
    met_unstable_iterate: bool = False
    met_negative_permittivity: bool = False

    @classmethod
    def unknown(cls, solver: Iteration) -> "Stability":
        """Before the first stage."""
        return cls(solver.is_small)

    def informed(self, solver: Iteration) -> "Stability":
        """With all tangents that `solver` has made since."""
        if not (modes := solver.modes_of_tangents[self.tangents :]):
            return self
        return self._replace(
            tangents=self.tangents + len(modes),
            latest_modes=modes[-1],
            stages_unchecked=0,
            met_unstable_iterate=self.met_unstable_iterate or max(modes) > 0,
            met_negative_permittivity=self.met_negative_permittivity or min(modes) < 0,
        )

    def afresh(self) -> "Stability":
        """Without evidence and hints, because a long step says nothing about the state that it starts from."""
        return self._replace(
            unstable_modes=0, passed_event=None, met_unstable_iterate=False, met_negative_permittivity=False
        )

    def tracing(self, is_tracing: bool = True) -> "Stability":
        """With a check of every stage from now on, or no longer."""
        return self._replace(is_tracing=is_tracing)

    @property
    def is_complete(self) -> bool:
        """Whether the equilibria before this step are known to be stable."""
        return self.is_tracing or (self.checks_often and not self.has_gap)

    def is_due_at_breakpoint(self, is_final: bool) -> bool:
        return self.stages_unchecked > (0 if is_final else _UNCHECKED_AT_BREAKPOINT)

    @property
    def was_checked_in_step(self) -> bool:
        """Whether a tangent was factorised within the two stages of the last step."""
        return self.stages_unchecked <= 2


class Refused(Exception):
    """A stage has no acceptable solution. It `is_suspect` if one was found that is not surely stable."""

    def __init__(self, stability: Stability, is_suspect: bool = False) -> None:
        super().__init__(stability, is_suspect)
        self.stability, self.is_suspect = stability, is_suspect

    @property
    def calls_for_tracing(self) -> bool:
        """Whether stability may have been lost at any of the stages that went unchecked."""
        return self.is_suspect and not self.stability.is_complete


def solve_stably(
    solver: Iteration,
    stability: Stability,
    stage: Stage,
    before: Array,
    guess: Array,
    looseness: float = 1.0,
    leeway: int = 0,
) -> tuple[Equilibrium, Stability]:
    """`solver.solve` with the checks that are due, or `Refused`. The body comes from the iterate `before`.

    `leeway` is the number of stages in a row, up to this one, that a small problem may leave unchecked.
    """
    try:
        state = solver.solve(stage, guess, looseness)
    except StepFailure:
        raise Refused(stability.informed(solver)) from None
    stability = stability.informed(solver)
    unchecked = stability.stages_unchecked + 1
    if stability.is_tracing or stability.latest_modes or (stability.checks_often and unchecked > leeway):
        stability = checked(solver, stability._replace(stages_unchecked=unchecked), stage)
    else:
        stability = stability._replace(stages_unchecked=unchecked, has_gap=stability.has_gap or leeway > 1)
    solver.raise_peaks(state)
    problem, passed, near = solver.problem, None, None
    for event in problem.events:
        if (margin := event.margin(state.readings)) < 0:
            passed = passed or event.reason
        near = event.reason if margin < event.near else near
    if not passed and problem.touches_itself and problem.touches_itself(before, state.unknowns):
        passed = "self_contact"
    if passed:
        if not (stability.is_complete or problem.is_dynamic):  # it may have buckled unseen on its way here
            stability = checked(solver, stability, stage)
        raise Refused(stability._replace(passed_event=passed))
    return state, stability if near == stability.near_event else stability._replace(near_event=near)


def checked(solver: Iteration, stability: Stability, stage: Stage) -> Stability:
    """Raise `Refused` unless the equilibrium just found for `stage` is stable."""
    if not stability.stages_unchecked:
        return stability
    try:
        modes = solver.unstable_modes(stage)
    except StepFailure:
        raise Refused(stability.informed(solver), is_suspect=True) from None
    stability = stability.informed(solver)
    if modes:
        known = stability.unstable_modes
        raise Refused(stability._replace(unstable_modes=known if known > 0 else modes), is_suspect=True)
    return stability._replace(has_gap=False) if stability.has_gap else stability
