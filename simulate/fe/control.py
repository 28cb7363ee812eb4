"""The lengths of the finite elements' time steps."""

from math import inf

from dielast.simulate import scheme

_MAX_FAILURES = 12  # in a row
_MAX_FAILURES_IN_PIECE = 200
_USUAL_REJECTIONS = 5  # for their error, in one piece
# TR-BDF2 damps a mode that grows in the time τ once its step exceeds 11.7 τ.
_DAMPING_STEP = 17.0


class StepControl:
    """Proposes steps in a smooth piece of the load, and judges them by their errors, given in tolerances.

    Where the instantaneous permittivity is negative, uneven fields grow within `growth_time` (s), and only
    longer steps follow the smooth solution. While `is_floored`, errors therefore cut no step below `floor`.
    """

    def __init__(self, tolerance: float, growth_time: float) -> None:
        self._tolerance, self._floor = tolerance, _DAMPING_STEP * growth_time
        self._proposed = self._step = inf
        self._failures = self._failures_in_piece = self._rejections = self.attempts = 0
        self.is_floored = False
        self.is_unresolved = False  # whether the last step passed only for the floor

    @property
    def floor(self) -> float:
        """The shortest time in s that a step gives the polarisation."""
        return self._floor if self.is_floored else 0.0

    @property
    def is_at_floor(self) -> bool:
        return min(self._proposed, self._step) <= self.floor

    @property
    def needs_floor(self) -> bool:
        """Whether the floor is off, and would alter the current step."""
        return not self.is_floored and self._step < self._floor

    @property
    def looseness(self) -> float:
        """Of the iteration. What it leaves over passes for an error of the step, and can keep steps short."""
        return 1.0 if self._rejections <= _USUAL_REJECTIONS else 0.1

    def begin(self, length: float) -> None:
        """A corner starts a transient, so only a piece much shorter than the last steps is taken whole."""
        self.attempts = self._failures_in_piece = self._rejections = 0
        if self._proposed == inf:
            self._proposed = length / 8 * (self._tolerance / 1e-3) ** (1 / 3)
        elif length >= self._proposed / 4:
            self._proposed = min(self._proposed, length) / 2

    def next_time(self, elapsed: float, length: float) -> float:
        """Where the next step ends, in s after the corner."""
        self.attempts += 1
        self._step = scheme.fit_step(self._proposed, length - elapsed)
        return length if self._step == length - elapsed else elapsed + self._step

    def is_striding(self, elapsed: float) -> bool:
        """Whether the step is too long to tell anything about the stability of its start."""
        return self._step > 0.01 * elapsed and self._failures < 4

    def fail(self, elapsed: float) -> None:
        """Take note that the step found no equilibrium."""
        self._failures += 1
        self._failures_in_piece += 1
        # The first step of a piece is a guess, and on a long hold may be out by many decades.
        self._proposed = self._step / 3 ** (1 if elapsed else self._failures)

    def judge(self, error: float) -> bool:
        """Whether a step with this error stands."""
        stands = error <= 1 or self.is_at_floor
        self.is_unresolved = stands and (error > 1 or 2 * self._step < self.floor)
        self._proposed = max(self._step * scheme.step_factor(error), min(self.floor, 2 * self._step))
        if stands:
            self._failures = 0
        else:
            self._rejections += 1
        return stands

    def redo_first(self, first_step: float, first_error: float, error: float) -> bool:
        """Whether to take the piece's first step again, now that the second shows its error."""
        if first_step <= 1.2 * self.floor:  # `fit_step` may have lengthened it
            return False
        shorter = min(self._step * scheme.step_factor(error), first_step * scheme.step_factor(first_error))
        self._proposed = max(shorter, self.floor)
        return True

    def is_stuck(self, elapsed: float, length: float) -> bool:
        return (
            self._failures > _MAX_FAILURES
            or self._failures_in_piece > _MAX_FAILURES_IN_PIECE
            or scheme.has_collapsed(self._proposed, elapsed, length, self._tolerance)
        )
