"""Anderson acceleration that also learns from earlier stages, as interface quasi-Newton methods do."""

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.discretisation.space import Space

_MEMORY, _FROM_EARLIER_STAGES = 16, 8  # secants
_DAMPING, _DAMPING_OF_EARLIER = 1e-5, 1e-3


class Anderson:
    """Mixes the corrections made with one factorisation, so that their combination has the least norm.

    It keeps secants: how the correction, and the point that it leads to, changed from one iterate to the next.
    Successive stages err in much the same directions, so their secants make up for much of an old tangent.
    """

    def __init__(self, space: Space) -> None:
        self._space = space
        self._measures: list[NDArray[np.float32]] = []  # each of length 1
        self._moves: list[NDArray[np.float32]] = []  # their round-off is a small error in a small step
        self._gram = np.empty((0, 0))
        self._last: tuple[NDArray[np.float32], NDArray[np.float64]] | None = None
        self._earlier = 0  # how many of the secants are from earlier stages

    @property
    def draws_on_earlier_stages(self) -> bool:
        return self._earlier > 0

    def forget(self) -> None:
        """Start afresh."""
        self._keep(0)
        self._last = None

    def begin_stage(self) -> None:
        """Go on with other loads, and the same factorisation."""
        self._keep(_FROM_EARLIER_STAGES)
        self._last = None
        self._earlier = len(self._moves)

    def _keep(self, count: int) -> None:
        first = max(0, len(self._moves) - count)
        self._earlier = max(0, self._earlier - first)
        self._measures, self._moves = self._measures[first:], self._moves[first:]
        self._gram = self._gram[first:, first:]

    def mix(
        self, measure: NDArray[np.float32], unit: float, target: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """The next iterate, given the `measure` of a correction in this `unit`, and the `target` that it leads to."""
        if self._last is not None:
            self._add(measure - self._last[0], target - self._last[1], unit)
        self._last = measure, target
        if not self._moves:
            return target
        damping = np.where(np.arange(len(self._moves)) < self._earlier, _DAMPING_OF_EARLIER, _DAMPING)
        weights = np.linalg.solve(self._gram + np.diag(damping), self._products(measure))
        return target - sum(
            np.float32(unit * weight) * move for weight, move in zip(weights, self._moves, strict=True)
        )

    def _add(self, measure: NDArray[np.float32], move: NDArray[np.float64], unit: float) -> None:
        length = np.sqrt(self._space.total(float(measure @ measure)))
        if not 0 < length < np.inf:
            return
        self._keep(_MEMORY - 1)
        measure /= np.float32(length)
        self._measures.append(measure)
        self._moves.append(np.multiply(move, 1 / (unit * length), dtype=np.float32))
        earlier, self._gram = self._gram, np.empty((len(self._moves),) * 2)
        self._gram[:-1, :-1] = earlier
        self._gram[-1] = self._gram[:, -1] = self._products(measure)

    def _products(self, measure: NDArray[np.float32]) -> NDArray[np.float64]:
        return self._space.total(np.array([float(each @ measure) for each in self._measures]))
