"""What is known about the stability of the equilibria so far, and when it must be checked next.

The pivots of each factorisation count the unstable modes of the tangent. A small problem is factorised at
every stage. A large one is checked only now and then, and is traced back if a check finds it unstable.
"""

_SMALL_PROBLEM = 1500  # unknowns; below this, a factorisation costs about as much as one iteration
# Loads peak at breakpoints, so a check is made there if it is overdue by this many stages.
_UNCHECKED_AT_BREAKPOINT = 6
_TAUT = 0.002  # times the shear modulus; a film that buckles under less tension has gone slack


class Stability:
    """The nonlinear solver reports to it, and the march through time asks it."""

    def __init__(self, unknowns: int) -> None:
        self._checks_every_stage = unknowns < _SMALL_PROBLEM
        self._stages_unchecked = 0  # since the last factorisation
        self._latest_modes = 0
        # The unstable modes of any tangent since `forget`. If they are met within a vanishing step of an
        # equilibrium, that is on the edge of stability, even if no iteration converges to prove it.
        self._modes_met = 0
        self._tension = float("inf")  # of the latest stable equilibrium
        self._met_slack = False  # whether a film has lost its tension in any stage since `forget`

    def note_factorisation(self, modes: int) -> None:
        """Take note of a tangent with this many unstable `modes`, as `Factorisation.factorise` counts them."""
        self._latest_modes, self._stages_unchecked = modes, 0
        if modes and self._modes_met <= 0:
            self._modes_met = modes

    def note_stage(self) -> None:
        """Take note of a stage that has converged."""
        self._stages_unchecked += 1

    def note_instability(self) -> None:
        """Take note of an instability that is known by other means than the pivots."""
        self._modes_met = 1

    def note_slack(self) -> None:
        """Take note of an equilibrium in which a film is under compression."""
        self._met_slack = True

    def note_tension(self, tension: float) -> None:
        """Take note of the least membrane stress of a stable film, over its shear modulus."""
        self._tension = tension

    def forget(self) -> None:
        """Disregard the modes met so far, because a long step says nothing about the state that it starts from."""
        self._modes_met, self._met_slack = 0, False

    def begin_tracing(self) -> bool:
        """Check every stage from now on. Returns whether earlier ones went unchecked, and must be repeated."""
        was_sparse, self._checks_every_stage = not self._checks_every_stage, True
        return was_sparse

    def is_due_at_breakpoint(self, is_final: bool) -> bool:
        return self._stages_unchecked > (0 if is_final else _UNCHECKED_AT_BREAKPOINT)

    @property
    def is_due(self) -> bool:
        """Whether the stage that has just converged must be checked."""
        return self._checks_every_stage or self.is_unstable

    @property
    def is_unstable(self) -> bool:
        """Whether the latest tangent had unstable modes."""
        return self._latest_modes != 0

    @property
    def was_checked_in_step(self) -> bool:
        """Whether a tangent was factorised within the two stages of the last step."""
        return self._stages_unchecked <= 2

    @property
    def met_slack(self) -> bool:
        return self._met_slack or (self.met_unstable_modes and self._tension < _TAUT)

    @property
    def met_unstable_modes(self) -> bool:
        return self._modes_met > 0

    @property
    def met_negative_permittivity(self) -> bool:
        return self._modes_met < 0
