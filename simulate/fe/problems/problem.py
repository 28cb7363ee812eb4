"""A boundary value problem, stated as vectors over the unknowns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.cases.loading import History
from dielast.simulate.constitutive.layout import Materials
from dielast.simulate.constitutive.tensors import IDENTITY
from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.integration.breakpoints import load_at

# Each load is a sum of fixed patterns times load factors. A user's own histories come after these three factors.
EXTENSION, VOLTAGE, CONSTANT = range(3)


class Functional(NamedTuple):
    """An output curve that is linear in one vector of an equilibrium: `offset` + `weights` · vector."""

    source: str  # "unknowns", "forces" (the internal ones), or "reactions" (internal minus applied forces)
    weights: NDArray[np.float64]  # (unknown,)
    unit: str
    offset: float = 0.0


@dataclass(frozen=True)
class Problem:
    """Dirichlet conditions, loads and outputs. Before t = 0 all load factors are zero, and x is `start`."""

    space: Space
    materials: Materials  # one for each cell
    time: NDArray[np.float64]  # (row,), s
    load_factors: NDArray[np.float64]  # (factor, row), linear between rows
    is_dirichlet: NDArray[np.bool_]  # (unknown,)
    # (factor, unknown): the Dirichlet unknowns are start + load_factors · dirichlet_values.
    dirichlet_values: NDArray[np.float64]
    loads: NDArray[np.float64]  # (factor, unknown): applied forces, and the negatives of applied charges
    functionals: Mapping[str, Functional]
    start: NDArray[np.float64]  # (unknown,)
    start_Cv: tuple[float, ...] = IDENTITY
    copies: int = 1  # how many mirror images make the whole specimen
    # Loads that depend on the deformation, as functions of the unknowns and the load factors.
    follower_loads: Sequence[Callable[[NDArray[np.float64], NDArray[np.float64]], NDArray[np.float64]]] = ()
    # `materials` with a singular corner stiffened, which are tried if that corner may have ended the solve.
    stiffened: Materials | None = None
    # If more than this fraction of the volume needs the stiffening, it is the body that pulls in.
    most_stiffened: float = 1.0
    # Dimensionless curves that are not smooth in time, as functions of the Cauchy stress (point, 6).
    indicators: Mapping[str, Callable[[NDArray[np.float64]], float]] = field(default_factory=dict)

    def load_factors_at(self, rows: tuple[int, int], elapsed: float) -> NDArray[np.float64]:
        """The load factors (factor,) at `elapsed` (s) after the first of `rows`, and not after the second."""
        return np.array([load_at(self.time, values, *rows, elapsed) for values in self.load_factors])

    def applied(self, x: NDArray[np.float64], load_factors: NDArray[np.float64]) -> NDArray[np.float64]:
        """All applied loads (unknown,)."""
        return load_factors @ self.loads + sum(load(x, load_factors) for load in self.follower_loads)

    def mismatch(self, x: NDArray[np.float64], load_factors: NDArray[np.float64]) -> NDArray[np.float64]:
        """The change (unknown,) of `x` that would make it meet the Dirichlet conditions."""
        return np.where(self.is_dirichlet, self.start + load_factors @ self.dirichlet_values - x, 0.0)

    def start_internal(self) -> NDArray[np.float64]:
        """The internal variables (point, component) before t = 0."""
        return np.tile(self.materials.relaxed(self.start_Cv), (len(self.space.elements.volumes), 1))


def standard_factors(history: History) -> NDArray[np.float64]:
    """The first three load factors (3, row): the stretch minus 1, the voltage, and 1."""
    return np.stack([history.stretch - 1, history.voltage, np.ones_like(history.time)])
