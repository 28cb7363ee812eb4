"""The problem of a ready-made actuator: that of its mesh, with its own curve and a watch on its tension."""

from dataclasses import replace

from dielast.simulate.cases.case import Case
from dielast.simulate.cases.specimens.actuators import Actuator
from dielast.simulate.channels import CHARGE, FORCE
from dielast.simulate.fe.problems.limits.field import with_true_field
from dielast.simulate.fe.problems.limits.samples import rings
from dielast.simulate.fe.problems.limits.tension import with_ring_tension
from dielast.simulate.fe.problems.mesh import problem_on
from dielast.simulate.fe.problems.problem import Functional, Problem
from dielast.simulate.mesh.geometry import Geometry


def given_cells(case: Case) -> Geometry:
    assert isinstance(case.specimen, Actuator)
    return case.specimen.as_mesh().grouped


def build(case: Case, finer: Geometry | None = None) -> Problem:
    actuator = case.specimen
    assert isinstance(actuator, Actuator)
    problem = problem_on(actuator.as_mesh().on_cells(finer), case)
    space, curve = problem.space, problem.functionals[actuator.mesh_curve]
    if length := actuator.reference_length:
        curve = Functional("departure", curve.weights / length, offset=1.0)

    places = rings(space, actuator.edges, actuator.mounted_thickness)

    known = {**problem.functionals, actuator.curve: curve}
    functionals = {each.name: known[each.name] for each in (FORCE, CHARGE, *case.channels.responses)}
    start = problem.start._replace(loads=actuator.describe_load(), first_share=actuator.first_share)
    problem = replace(problem, functionals=functionals, channels=case.channels, start=start)
    problem = with_ring_tension(problem, places, case.material.shear_modulus, actuator.wrinkling)
    return with_true_field(problem, places, case.material.constants.breakdown)
