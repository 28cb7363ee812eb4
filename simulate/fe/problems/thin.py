"""The assumed strains of a problem's thin cells, which tetrahedra give up once they are drawn taut.

A taut film does not lock, since its strain dwarfs the one that would. With assumed strains it converges more slowly,
and once it has grown far thinner they magnify each error of the stress across it into a false instability.
"""

from dataclasses import replace

import basix
import numpy as np

from dielast.simulate.constitutive.tensors import COMPONENTS
from dielast.simulate.fe.discretisation.thin_cells import with_assumed_strains
from dielast.simulate.fe.problems.problem import Gauge, Problem
from dielast.simulate.fe.terms.solid import Solid, SolidAccount

_GAUGE = "tautness"
_THINNED, _CORNER = (
    5.0,
    0.1,
)  # I1, as at an equibiaxial stretch of 1.55, in more than this share of the thin cells
_TAUT = 0.03  # the mean tension over the shear modulus
_BENT = 6.0  # compression counts so many times against tension; a bent body has about as much of each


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

    shares, moduli = space.cell_volumes * is_thin / whole, problem.solid.materials.constants["shear_modulus"]
    least = _TAUT * space.total(shares @ moduli)

    def tautness(solid: Solid, account: SolidAccount) -> float:
        """It reaches 1 in a taut film."""
        stresses = np.linalg.eigvalsh(space.cell_average(account.stress)[:, COMPONENTS])
        tension = space.total(shares @ (stresses[:, 2].clip(min=0) + _BENT * stresses[:, 0].clip(max=0)))
        thinned = space.total(volumes @ (solid.first_invariants() > _THINNED)) / whole
        if (reading := float(max(tension / least, thinned / _CORNER))) > 1:
            raise DrawnTaut
        return reading

    return replace(problem, gauges={**problem.gauges, _GAUGE: Gauge(tautness, is_curve=False)})


def without_thin_cells(problem: Problem) -> Problem:
    gauges = {name: gauge for name, gauge in problem.gauges.items() if name != _GAUGE}
    return replace(problem.with_solid(thin_elements=None), gauges=gauges)
