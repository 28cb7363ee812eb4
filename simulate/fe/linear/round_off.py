"""The softest modes of a tangent, where round-off has spoiled them.

A slender body's stiffness in bending is a difference of far larger entries. Their round-off grows with the fourth power
of the slenderness, and beyond some thousands it decides the sign of a pivot. Products that are taken from the strains
do not suffer so, and they give the few spoiled modes their true stiffness (Rayleigh-Ritz).
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.discretisation.cell_matrices import diagonal_entries
from dielast.simulate.fe.discretisation.freedom import Freedom

type Array = NDArray[np.float64]
_MODES = 6
_HARMLESS = 3e-3  # of the softest mode's stiffness
_SAFE, _UNWATCHED = 1e-6, 20  # after a share of round-off below the first, so many tangents need no look


class SoftModes:
    """Mends the solves and the count of negative pivots of one case's factorisations."""

    def __init__(self, freedom: Freedom, is_moving: NDArray[np.bool_]) -> None:
        """`is_moving` (unknown,) marks the free displacements."""
        space = freedom.space
        self._space, self._is_moving, self._unwatched = space, is_moving, 0
        self.were_spoiled, self._count = False, min(_MODES, freedom.count(is_moving))
        self._loads = np.empty((0, space.size))  # of the modes that are mended
        self._modes, self._compliance = self._loads, np.empty((0, 0))

    def _random(self, count: int) -> Array:
        loads = np.random.default_rng(0).normal(size=(count, self._space.size)) * self._is_moving
        return np.array([self._space.update_ghosts(load) for load in loads])

    def are_spoiled(self, solve: Callable[[Array], Array], upper: Array) -> bool:
        """Whether round-off matters in the factors that `solve` applies, of the cells' matrices `upper`."""
        self._modes = self._modes[:0]
        self._unwatched -= 1
        if self.were_spoiled or self._unwatched >= 0:
            return self.were_spoiled
        space, dofs = self._space, self._space.elements.dofs
        load = solve(self._random(1)[0]) * self._is_moving
        mode = solve(load)
        diagonal = np.abs(upper[:, diagonal_entries(dofs.shape[1])])
        noise = np.finfo(float).eps * space.total((diagonal * (mode * self._is_moving)[dofs] ** 2).sum())
        stiffness = abs(space.dot(mode, load))
        self._unwatched = _UNWATCHED if noise <= _SAFE * stiffness else 0
        self.were_spoiled = bool(noise > _HARMLESS * stiffness)
        return self.were_spoiled

    def mend(self, solve: Callable[[Array], Array], multiply: Callable[[Array], Array]) -> int:
        """Find the modes and their true stiffness. Returns how many more of them are unstable than the pivots say."""
        is_warm = self.were_spoiled and len(self._loads) > 0
        modes = self._loads if is_warm else self._random(self._count)
        for _ in range(1 if is_warm else 3):
            loads = self._orthonormal(modes * self._is_moving)
            modes = np.array([solve(load) for load in loads])
        self._loads, self._modes = modes * self._is_moving, modes
        factorised, true = (self._inner(modes, each) for each in (loads, multiply(modes)))
        self._compliance = np.linalg.inv(true) - np.linalg.inv(factorised)
        missed = _negative(true) - _negative(factorised)
        self.were_spoiled |= missed != 0
        return missed

    def mended(self, response: Array, load: Array) -> Array:
        """The factors' `response` (unknown,) to a `load` (unknown,), with what they miss of it."""
        if not len(self._modes):
            return response
        return response + self._compliance @ self._space.dot(self._modes, load) @ self._modes

    def _inner(self, a: Array, b: Array) -> Array:
        products = np.array([self._space.dot(a, row) for row in b])
        return (products + products.T) / 2

    def _orthonormal(self, vectors: Array) -> Array:
        for i, vector in enumerate(vectors):
            for _ in range(2):  # they are nearly parallel at first
                vector -= self._space.dot(vectors[:i], vector) @ vectors[:i]
            vector /= np.sqrt(self._space.dot(vector, vector))
        return vectors


def _negative(matrix: Array) -> int:
    return int((np.linalg.eigvalsh(matrix) < 0).sum())
