"""On large meshes a cheaper stand-in replaces the tangent's factors. It may change neither results nor verdicts."""

import numpy as np
import pytest

from dielast.simulate import Block, Case, Cycle, Relaxation, Sheet, solve
from dielast.simulate.fe.equilibrium.newton import Newton
from dielast.simulate.fe.equilibrium.outcomes import Statistics
from dielast.simulate.fe.linear import factorisation
from dielast.simulate.fe.linear.blocks import Entries
from dielast.simulate.fe.linear.factorisation import Factorisation
from dielast.simulate.fe.run import build_problem
from dielast.simulate.fe.terms.term import Stage


def both_ways(case, monkeypatch):
    results = []
    for least in (0, 10**9):
        monkeypatch.setattr(factorisation, "SPLIT_FROM", least)
        results.append(solve(case))
    assert results[0].statistics["split_factorisations"] > 0 == results[1].statistics["split_factorisations"]
    return results


@pytest.mark.parametrize("thickness", [1.0, 0.02])
def test_curves_do_not_depend_on_it(monkeypatch, thickness):
    sheet = Sheet(cells=(5, 5, 1), prestretch=1.5, thickness=thickness)
    split, whole = both_ways(Case(specimen=sheet, loading=Cycle(voltage=5 * thickness)), monkeypatch)
    for name in ("force", "charge"):
        np.testing.assert_allclose(
            split.curves[name], whole.curves[name], atol=2e-3 * whole.curves[name].max()
        )


def test_a_free_film_still_pulls_in_where_the_closed_form_says(ideal, monkeypatch):
    block = Block(mode="equibiaxial", control="force", cells=(3, 3, 2))
    critical = 0.687365 * np.sqrt(ideal.mu1 / (ideal.eps_eq * 8.8541878e-3))
    case = Case(material=ideal, specimen=block, loading=Relaxation(peak=1, rise=100, voltage=1.2 * critical))
    for result in both_ways(case, monkeypatch):
        assert result.reason == "pull_in" and result.critical_voltage == pytest.approx(critical, rel=1e-3)


def test_its_blocks_and_its_count_of_modes_are_those_of_the_dense_tangent(monkeypatch):
    monkeypatch.setattr(factorisation, "SPLIT_FROM", 0)
    problem = build_problem(Case(specimen=Block(cells=(2, 1, 1)), loading=Cycle(voltage=1)))
    space, free, rng = problem.space, ~problem.dirichlet.is_held, np.random.default_rng(0)
    others = free.sum() - free[space.displacement_dofs].sum()
    verdicts = set()
    for field in (0, 5, 15, 25, 40, 80):
        factors = Factorisation(problem.freedom())
        solver, x = Newton(problem, factors, 1e-3, Statistics()), 1e-3 * rng.normal(size=space.size)
        x[space.potential_dofs] += field * space.points[:, 2]
        stage = Stage(problem.factors.values[:, 0], problem.start_bases(), 100.0, 100.0)
        solver.forces(x, stage)
        counted = solver.factorise(stage)
        dense, (i, j) = np.zeros((space.size,) * 2), np.triu_indices(space.elements.dofs.shape[1])
        np.add.at(dense, (space.elements.dofs[:, i], space.elements.dofs[:, j]), factors.upper)
        dense = dense + dense.T - np.diag(dense.diagonal())
        modes = (np.linalg.eigvalsh(dense[free][:, free]) < 0).sum() - others
        assert counted == modes
        verdicts.add((factors.is_split, bool(modes)))
    assert {(True, False), (False, True)} <= verdicts and (True, True) not in verdicts
    entries = Entries(space, *np.zeros((2, space.size), np.int32))
    rows = entries.rows.repeat(np.diff(entries.ends, prepend=0))
    assert len(rows) >= np.count_nonzero(dense)
    np.testing.assert_allclose(entries.values(factors.upper), dense[rows, entries.columns], atol=1e-9)


def test_a_result_does_not_depend_on_the_cases_before_it(monkeypatch):
    monkeypatch.setattr(factorisation, "SPLIT_FROM", 0)
    case = Case(
        specimen=Block(cells=(3, 3, 2), mode="equibiaxial", control="force"),
        loading=Relaxation(peak=1, voltage=3),
    )
    factorisation._kept.clear()
    first = solve(case)
    assert solve(case.replace(loading=Relaxation(peak=1, rise=100, voltage=90))).status == "unstable"
    np.testing.assert_array_equal(solve(case).stretch, first.stretch)
