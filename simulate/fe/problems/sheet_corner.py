"""The remedy for a sheet that pulls in where its grip meets its free edge: that corner is stiffened.

A neo-Hookean film necks once m_k E² λ² exceeds μ, and λ has no bound in that corner.
"""

from dataclasses import replace

import numpy as np

from dielast.simulate.cases.case import Case
from dielast.simulate.cases.solvers import Paper
from dielast.simulate.cases.specimens.sheet import Sheet
from dielast.simulate.constitutive.layout import NEVER, Materials
from dielast.simulate.fe.problems.problem import Event, Gauge, Problem
from dielast.simulate.fe.terms.solid import Solid, SolidAccount
from dielast.simulate.result import Result

_ENDINGS = ("pull_in", "limit_load", "no_convergence")  # that the corner can cause
_ONSET = 0.7  # times the I1 at which necking can begin. If stiffening began later, the corner could snap back
_CONCENTRATION = 1.3  # times the body's I1. Below that nothing is stiffened, so the body can still pull in
_LARGEST_CORNER = 0.1  # of the volume; if more needs the stiffening, it is the body that pulls in
_BODY_PULLS_IN = Event("pull_in", lambda readings: _LARGEST_CORNER - readings["stiffened_share"])


def remedy(case: Case, problem: Problem, result: Result) -> Problem | None:
    """The `stiffened` problem, if the corner may have ended the solve."""
    if result.reason not in _ENDINGS or isinstance(case.solver, Paper):
        return None
    return stiffened(case, problem)


def stiffened(case: Case, problem: Problem) -> Problem | None:
    """`problem`, stiffened where the quarter at the corner could pull in; None without a field."""
    sheet, space, history = case.specimen, problem.space, case.loading.history()
    assert isinstance(sheet, Sheet)
    m = case.material.constants
    softening = m.m_k * (np.abs(history.voltage).max() / sheet.thickness) ** 2
    if not softening:
        return None
    area = history.stretch * sheet.prestretch**0.5
    body = (sheet.prestretch**2 + (area / sheet.prestretch) ** 2 + area**-2).max()  # its I1
    centres = space.points[space.cell_nodes].mean(axis=1)
    corner = (centres[:, 0] > sheet.width / 4) & (centres[:, 1] > sheet.length / 4)
    constants, branches = problem.solid.materials
    constants = constants.copy()
    constants["stiffens_from"][corner] = np.clip(
        _ONSET * m.shear_modulus / softening, _CONCENTRATION * body, NEVER
    )
    return replace(
        problem.with_solid(materials=Materials(constants, branches)),
        gauges={**problem.gauges, "stiffened_share": Gauge(_stiffened_share, is_curve=False)},
        events=(*problem.events, _BODY_PULLS_IN),
    )


def _stiffened_share(solid: Solid, account: SolidAccount) -> float:
    space = solid.space
    onsets = solid.materials.constants["stiffens_from"].repeat(np.diff(space.elements.first_point))
    is_stiffened = solid.first_invariants() > onsets
    return space.total(space.elements.volumes[is_stiffened].sum()) / space.volume
