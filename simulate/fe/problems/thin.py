"""The assumed strains of a problem's thin cells, which tetrahedra give up once they are drawn taut.

In a film that has grown far thinner, they would magnify each error of the stress across it into a false instability.
So large a strain dwarfs the one that locks, so the film does not need them.
"""

from dataclasses import replace

import basix
import numpy as np

from dielast.simulate.fe.discretisation.thin_cells import with_assumed_strains
from dielast.simulate.fe.problems.problem import Gauge, Problem
from dielast.simulate.fe.terms.solid import Solid, SolidAccount

_GAUGE = "taut_share"
_TAUT = 5.0  # I1, as at an equibiaxial stretch of 1.55
_MOST = 0.1  # of the thin cells' volume; less may lie in a corner


class DrawnTaut(Exception):
    """The problem must be solved `without_thin_cells`."""


def with_thin_cells(problem: Problem) -> Problem:
    space = problem.space
    elements = with_assumed_strains(space, problem.dirichlet.is_held, problem.solid.prestretch)
    problem = problem.with_solid(thin_elements=elements)
    is_thin = np.isin(np.arange(len(elements.dofs)), elements.term_cells)
    volumes = elements.volumes * is_thin.repeat(np.diff(elements.first_point))
    if space.mesh.basix_cell() != basix.CellType.tetrahedron or not (whole := space.total(volumes.sum())):
        return problem

    def taut_share(solid: Solid, account: SolidAccount) -> float:
        if (share := space.total(volumes @ (solid.first_invariants() > _TAUT)) / whole) > _MOST:
            raise DrawnTaut
        return float(share)

    return replace(problem, gauges={**problem.gauges, _GAUGE: Gauge(taut_share, is_curve=False)})


def without_thin_cells(problem: Problem) -> Problem:
    gauges = {name: gauge for name, gauge in problem.gauges.items() if name != _GAUGE}
    return replace(problem.with_solid(thin_elements=None), gauges=gauges)
