"""Rigid parts, whose unknowns are tied together."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from dielast.simulate import Case, Cone, Material, Table, solve
from dielast.simulate.fe.linear import factorisation
from dielast.simulate.fe.run import build_problem

RUBBER = Material(mu1=100)
HALVES = [("left", "xmax", lambda x, y, z: y < 1), ("right", "xmax", lambda x, y, z: y > 1)]


def pulled(grid, shape, conditions, **keys):
    """A stocky block, which is clamped at x = 0. Its far face would bulge, were it free to."""
    conditions |= {"root": {"kind": "displacement", "group": "x0", "x": 0, "y": 0, "z": 0}}
    block = grid([0, 1, 2], [0, 1, 2], [0, 1], shape, patches=HALVES, conditions=conditions, **keys)
    result = solve(Case(material=RUBBER, specimen=block, loading=Table.from_arrays([0, 1], [1, 2])))
    assert result.status == "ok", result.message
    return result


def rigid(group, **keys):
    return {"kind": "rigid", "group": group, "axis": "x", "follows": "stretch", **keys}


def moved(group, x, **others):
    return {"kind": "displacement", "group": group, "x": x, "follows": "stretch", **others}


@pytest.mark.parametrize("split_from", [0, factorisation.SPLIT_FROM], ids=["split", "whole"])
@pytest.mark.parametrize(
    "parts",
    [{"grip": rigid("xmax", force=90)}, {"grip": rigid("left", force=70), "other": rigid("right", force=20)}],
    ids=["one", "two that touch"],
)
def test_a_rigid_part_equals_a_grip_that_is_moved_as_far(grid, shape, parts, split_from, monkeypatch):
    monkeypatch.setattr(factorisation, "SPLIT_FROM", split_from)
    result = pulled(grid, shape, dict(parts))
    assert (result.statistics["split_factorisations"] > 0) == (split_from == 0)
    assert np.ptp(result.fields.displacement[-1, result.fields.points[:, 0] == 2, 0]) < 1e-6
    grip = moved("xmax", float(result.curves["travel_grip"][-1]), y=0, z=0)
    assert pulled(grid, shape, {"grip": grip}).curves["force_grip_x"][-1] == pytest.approx(90, rel=1e-3)


def test_a_rigid_part_that_is_held_at_one_edge_passes_all_its_force_there(grid, shape):
    groups = {"edge": {"x": 2, "y": 0}}
    held = pulled(grid, shape, {"plate": rigid("xmax", spring=40), "grip": moved("edge", 0.3)}, groups=groups)
    whole = pulled(grid, shape, {"grip": moved("xmax", 0.3, y=0, z=0)})
    assert held.curves["travel_plate"][-1] == pytest.approx(0.3)
    assert held.curves["force_grip_x"][-1] == pytest.approx(whole.curves["force_grip_x"][-1] + 12, rel=1e-3)


def test_a_rigid_part_cannot_be_given_two_displacements(grid):
    conditions = {"plate": rigid("xmax"), "a": moved("near", 0.3), "b": moved("far", 0.2)}
    with pytest.raises(ValueError, match=r"plate is rigid, .* by conditions\.a and conditions\.b"):
        pulled(grid, "hexahedron", conditions, groups={"near": {"x": 2, "y": 0}, "far": {"x": 2, "y": 2}})


def test_tied_unknowns_stay_equal_to_the_last_bit(in_equal_steps):
    """No correction can bring them together, and the guess of each stage would extrapolate their difference."""
    cone = Cone(cells=(7, 3), mass=5, resistance=2)
    problem = build_problem(Case(specimen=cone, loading=Table.from_arrays([0, 0.01], 1, [0, 3])))
    unknowns = in_equal_steps(problem, 12).state.unknowns
    assert [np.ptp(unknowns[tied.unknowns]) for term in problem.terms if (tied := term.tied())] == [0, 0]


PERIODIC = """
from dataclasses import dataclass, replace
import numpy as np
from dielast.simulate import Block, Case, Material, Table
from dielast.simulate.fe.discretisation.ties import Tied
from dielast.simulate.fe.problems.problem import Dirichlet
from dielast.simulate.fe.run import build_problem, solve_problem
from dielast.simulate.fe.terms.term import Role, Term

@dataclass(frozen=True, eq=False)
class Periodic(Term):
    role = Role.SUPPORT
    axis: int

    def tied(self):
        grid = (8 * self.space.points).round().astype(int)
        (nodes,) = np.nonzero(grid[:, self.axis] % 8 == 0)
        sets = 3 * (np.delete(grid[nodes], self.axis, axis=1) @ [9, 1])[:, None] + np.arange(3)
        return Tied(self.space.displacement_dofs[nodes].ravel(), sets.ravel())

shear = Block(mode="simple_shear", cells=(4, 4, 4))
problem = build_problem(Case(material=Material(mu1=100), specimen=shear, loading=Table.from_arrays([0, 1], [1, 1.5])))
space, patterns = problem.space, problem.dirichlet.patterns
is_held = space.is_potential.copy()
is_held[space.displacement_dofs[(space.points.round(9) % 1 == 0).all(axis=1)]] = True
terms = *problem.terms, *(Periodic(space, axis) for axis in range(3))
cell = replace(problem, terms=terms, dirichlet=Dirichlet(is_held, patterns))
result = solve_problem(cell, np.array([0.0, 1.0]), np.array([1.0]), 1e-4)
sheared = np.abs(result.fields.displacement[-1] - 0.5 * result.fields.points[:, [1]] * [1, 0, 0]).max()
if not space.comm.rank:
    print(cell.ties.count, result.force[-1], result.curves["work"][-1], sheared)
"""


@pytest.mark.parametrize("ranks", [1, 2])
def test_hundreds_of_ties_with_offsets_shear_a_periodic_cube(ranks):
    """Only its corners are held, so that without the ties its faces would be free."""
    launch = [Path(sys.executable).with_name("mpiexec"), "-n", str(ranks), sys.executable, "-c", PERIODIC]
    count, stress, work, error = map(float, subprocess.check_output(launch, timeout=300).split())
    assert count == 3 * (3 * 7**2 + 3 * 7 + 1) and error < 1e-4
    assert (stress, work) == pytest.approx((100 * 0.5, 100 * 0.5**2 / 2), rel=1e-3)
