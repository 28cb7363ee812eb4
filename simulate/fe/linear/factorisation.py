"""A symmetric factorisation of the tangent on the free unknowns, kept for many solves."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from dielast.simulate.fe.discretisation.freedom import Freedom
from dielast.simulate.fe.kernels.tangent import multiply
from dielast.simulate.fe.linear.blocks import Factors
from dielast.simulate.fe.linear.narrow import NarrowFactors
from dielast.simulate.fe.linear.round_off import SoftModes

if TYPE_CHECKING:
    from dielast.simulate.fe.linear.split import SplitFactors

SPLIT_FROM = 4000  # unknowns; below this, the whole factorisation is cheap enough
_SHORT_OF_MEMORY_FROM = 100_000  # unknowns
_SETBACKS = 3  # after which a case does without split factors


class Factorisation:
    """The tangent's factors, or cheaper ones for as long as they serve: split on a large mesh, or narrow on a thin one.

    Those can only confirm stability. Every other verdict comes from MUMPS, on the whole tangent in double precision.
    """

    def __init__(self, freedom: Freedom) -> None:
        self.freedom = freedom
        self.space = space = freedom.space
        cells, size = space.elements.dofs.shape
        self.upper = np.empty((cells, size * (size + 1) // 2))
        self.is_moving = freedom.is_free & space.is_displacement
        self._whole: Factors | None = None
        self._split: SplitFactors | None = None
        self._narrow = NarrowFactors.of(freedom, freedom.is_free)
        self._keeps_both = space.total(space.owned) < _SHORT_OF_MEMORY_FROM
        self.begin_case()

    def begin_case(self) -> None:
        """Forget how the last case went, on which no result may depend."""
        self._setbacks = 0 if self.space.total(self.space.owned) >= SPLIT_FROM else _SETBACKS
        if self._split:
            self._split.begin_case()
        self._soft = SoftModes(self.freedom, self.is_moving)
        self._latest: Factors | NarrowFactors | SplitFactors | None = None

    @property
    def is_split(self) -> bool:
        """Whether the latest factors are the split ones."""
        return self._latest is not None and self._latest is self._split

    def note_setback(self) -> None:
        """Take note of an iteration that has failed, for which split factors may be to blame."""
        self._setbacks += self.is_split

    def factorise(self, exact_products: Callable[[NDArray], NDArray], is_verdict: bool) -> int | None:
        """Factorise the cells' matrices in `upper`. Returns the number of unstable modes, or None if singular.

        More negative pivots than the terms state mean unstable modes, and fewer a permittivity that is not positive.
        `exact_products` applies the tangent to changes (change, unknown) without the round-off of its matrix.
        """
        self._latest, was_tried = None, self._setbacks < _SETBACKS
        if was_tried and self._factorise_split():
            self._latest = self._split
        elif (
            self._narrow
            and not (is_verdict or self._soft.were_spoiled)
            and self._narrow.factorise(self.upper) is not None
        ):
            self._latest = self._narrow
        if self._latest and not self._soft.are_spoiled(self._latest.solve, self.upper):
            return 0
        self._latest, self._split = None, self._split if self._keeps_both else None
        self._latest = self._whole = self._whole or Factors(self.freedom, self.freedom.is_free)
        pivots = self._whole.factorise(self.upper)
        if pivots is not None and (self._soft.are_spoiled(self._whole.solve, self.upper) or is_verdict):
            pivots += self._soft.mend(self._whole.solve, exact_products)
        if was_tried:  # an iterate that is far off may be unstable, but a stable one would fail again
            self._setbacks += _SETBACKS if pivots == self.freedom.negative_pivots else 1
        return None if pivots is None else pivots - self.freedom.negative_pivots

    def _factorise_split(self) -> bool:
        from dielast.simulate.fe.linear.split import SplitFactors  # SciPy is slow to load

        self._whole = self._whole if self._keeps_both else None
        self._split = self._split or SplitFactors(self.freedom)
        try:
            return self._split.factorise(self.upper)
        except PETSc.Error:  # a PETSc that was built without MUMPS in single precision
            return False

    def solve(self, residual: NDArray[np.float64]) -> NDArray[np.float64]:
        """The change of the free unknowns that would cancel `residual`."""
        assert self._latest is not None
        return -self._soft.mended(self._latest.solve(residual), residual)

    def follow(self, moved: NDArray[np.float64]) -> NDArray[np.float64]:
        """`moved`, a change of the Dirichlet unknowns, with the linearised response of the free ones added."""
        forces = np.zeros(self.space.size)
        multiply(self.space.elements.dofs, self.upper, moved, forces)
        return moved + self.solve(self.space.accumulate(forces))


_kept: list[Factorisation] = []


@contextmanager
def borrowed_factorisation(freedom: Freedom) -> Iterator[Factorisation]:
    """A factorisation for these unknowns. The last one is reused if it fits, since cases mostly share a mesh.

    It belongs to the caller alone until the block ends, and is discarded if the block raises.
    """
    linear = _kept.pop() if _kept else None
    if linear is None or not linear.freedom.matches(freedom):
        del linear  # its memory is free before the next is made
        linear = Factorisation(freedom)
    linear.begin_case()
    yield linear
    _kept[:] = [linear]
