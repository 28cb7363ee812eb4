"""Anderson acceleration that also learns from earlier stages, as interface quasi-Newton methods do."""

from functools import reduce
from operator import iadd

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.kernels.secants import fit_secants

_MEMORY, _FROM_EARLIER_STAGES = 16, 8  # secants
_DAMPING, _DAMPING_OF_EARLIER = 1e-5, 1e-3


class Anderson:
    """Mixes the corrections made with one factorisation, so that their combination has the least norm.

    It keeps secants: how the correction, and the point that it leads to, changed from one iterate to the next.
    Successive stages err in much the same directions, so their secants make up for much of an old tangent.
    """

    def __init__(self, space: Space) -> None:
        self._space = space
        # Each secant has a row. Their round-off is a small error in a small step, and unused rows take no memory.
        self._measures = self._moves = np.empty((0, 0), np.float32)
        self._gram = np.zeros((_MEMORY, _MEMORY))  # of the measures
        self._units = np.ones(_MEMORY)  # of the measures
        self._rows: list[int] = []  # in use, the oldest first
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
        self._earlier = len(self._rows)

    def _keep(self, count: int) -> None:
        first = max(0, len(self._rows) - count)
        self._earlier = max(0, self._earlier - first)
        del self._rows[:first]

    def mix(
        self, measure: NDArray[np.float32], unit: float, target: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """The next iterate, given the `measure` of a correction in this `unit`, and the `target` that it leads to."""
        if self._last is not None:
            self._add(measure, unit, target, *self._last)
        self._last = measure, target
        if not self._rows:
            return target
        products = self._products(measure)
        weights = np.zeros(len(products), np.float32)
        damping = _DAMPING_OF_EARLIER, _DAMPING
        fit_secants(
            self._gram, products, np.array(self._rows), self._earlier, damping, self._units, unit, weights
        )
        # BLAS would round tied unknowns and ghosts unequally, and nothing would bring them together again.
        return target - reduce(iadd, (weights[row] * self._moves[row] for row in self._rows))

    def _add(
        self, measure: NDArray[np.float32], unit: float, target: NDArray[np.float64],
        last_measure: NDArray[np.float32], last_target: NDArray[np.float64],
    ) -> None:  # fmt: skip
        if not len(self._moves):
            self._measures, self._moves = (
                np.zeros((_MEMORY, len(each)), np.float32) for each in (measure, target)
            )
        self._keep(_MEMORY - 1)
        row = min(set(range(_MEMORY)).difference(self._rows))
        np.subtract(measure, last_measure, out=self._measures[row])
        np.subtract(target, last_target, out=self._moves[row], casting="same_kind")
        self._rows.append(row)
        products = self._products(self._measures[row])
        self._gram[row, : len(products)] = self._gram[: len(products), row] = products
        self._units[row] = unit
        if not products[row] > 0:
            self._rows.pop()

    def _products(self, measure: NDArray[np.float32]) -> NDArray[np.float32]:
        """With all rows up to the last that is in use."""
        return self._space.total(self._measures[: max(self._rows) + 1].dot(measure))
