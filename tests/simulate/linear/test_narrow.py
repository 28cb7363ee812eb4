"""A thin section is factorised without pivoting, and checked less often. Neither may change a result or a verdict."""

import numpy as np
import pytest

from dielast.simulate import (
    VHB4910_3BRANCH,
    Adaptive,
    Case,
    Circular,
    Cone,
    Diaphragm,
    Pulses,
    Sheet,
    Sine,
    solve,
)
from dielast.simulate.fe.equilibrium.newton import Newton
from dielast.simulate.fe.equilibrium.outcomes import Statistics
from dielast.simulate.fe.linear import factorisation, narrow
from dielast.simulate.fe.linear.factorisation import Factorisation
from dielast.simulate.fe.linear.narrow import NarrowFactors
from dielast.simulate.fe.run import build_problem
from dielast.simulate.fe.stepping import two_stages
from dielast.simulate.fe.terms.term import Stage


def actuator(specimen, loading, **solver):
    return Case(
        material=VHB4910_3BRANCH, specimen=specimen, loading=loading, solver=Adaptive(frames=0, **solver)
    )


@pytest.mark.parametrize("kappa", [None, 1e11])
def test_its_solves_and_verdicts_are_those_of_the_dense_tangent(kappa):
    """The hub and the electrode are ties. The fields go up, and come down again after factors that were refused."""
    case = actuator(Cone(cells=(4, 2), resistance=10, mass=5), Pulses())
    problem = build_problem(case.replace(material=case.material.replace(kappa=kappa, branches={})))
    space, freedom, rng = problem.space, problem.freedom(), np.random.default_rng(0)
    own = freedom.independent(freedom.is_free)
    spread = 1.0 * (freedom.numbers(own)[:, None] == np.arange(len(own)))
    linear, factors = Factorisation(freedom), NarrowFactors.of(freedom, freedom.is_free)
    solver, bases = Newton(problem, linear, 1e-3, Statistics()), problem.start_bases()
    verdicts = []
    for field in (0, 2, 200, 400, 1):
        x, load = problem.start.unknowns.copy(), rng.normal(size=space.size)
        x[space.potential_dofs] = field * space.points[:, 1]
        stage = Stage(problem.factors.values[:, 0], [b if len(b) else np.zeros(1) for b in bases], 1.0, 1.0)
        solver.forces(x, stage)
        counted = solver.factorise(stage)
        dense, (i, j) = np.zeros((space.size,) * 2), np.triu_indices(space.elements.dofs.shape[1])
        np.add.at(dense, (space.elements.dofs[:, i], space.elements.dofs[:, j]), linear.upper)
        dense = spread.T @ (dense + dense.T - np.diag(dense.diagonal())) @ spread
        scales = np.abs(dense).max(axis=1) ** -0.5
        modes = (np.linalg.eigvalsh(scales[:, None] * dense * scales) < 0).sum() - freedom.negative_pivots
        verdicts.append(factors.factorise(linear.upper) is not None)
        assert counted == modes and verdicts[-1] == (modes == 0)
        expected = spread @ np.linalg.solve(dense, spread.T @ load)
        np.testing.assert_allclose(-linear.solve(load), expected, atol=1e-6 * np.abs(expected).max())
    assert verdicts == [True, True, False, False, True]
    assert factors.factorise(0 * linear.upper) is None and factors.factorise(linear.upper) is not None


def test_a_wide_front_is_left_to_mumps():
    freedom = build_problem(Case(specimen=Sheet(cells=(5, 5, 1)))).freedom()
    assert NarrowFactors.of(freedom, freedom.is_free) is None


@pytest.mark.parametrize(
    ("specimen", "voltage", "reason"),
    [(Diaphragm(), 4.9, "pull_in"), (Cone(), 5.0, "loss_of_tension"), (Circular(), 4.0, "completed")],
    ids=lambda each: getattr(each, "kind", None),
)
def test_a_hold_ends_as_with_mumps_and_a_check_of_every_stage(specimen, voltage, reason, monkeypatch):
    case = actuator(specimen, Pulses(voltage=voltage, on=300))
    usual = solve(case)
    monkeypatch.setattr(factorisation, "_kept", [])
    monkeypatch.setattr(narrow, "WIDEST", 0)
    monkeypatch.setattr(two_stages, "_leeways", lambda *_: (0, 0))
    wary = solve(case)
    assert usual.reason == wary.reason == reason and usual.time[-1] > 3
    assert usual.time[-1] == pytest.approx(wary.time[-1], rel=0.01)
    assert usual.statistics["factorisations"] < wary.statistics["factorisations"]
    half = np.linspace(0, usual.time[-1] / 2, 20)
    found, expected = (np.interp(half, each.time, each.curves[specimen.curve]) for each in (usual, wary))
    np.testing.assert_allclose(found, expected, atol=2e-3 * np.ptp(expected))


def test_an_actuator_does_not_depend_on_the_cases_before_it():
    case = actuator(Cone(mass=20, resistance=5), Pulses(rise=0.05, on=0.1, off=0.1))
    factorisation._kept.clear()
    first = solve(case)
    assert solve(case.replace(loading=Pulses(voltage=20))).status == "unstable"
    np.testing.assert_array_equal(solve(case).curves["deflection"], first.curves["deflection"])


def test_a_sine_wastes_few_steps_at_its_breakpoints():
    case = actuator(Cone(), Sine(cycles=3, voltage=1.25, voltage_amplitude=1.25, phase=-90))
    found, exact = solve(case), solve(case.replace(solver=Adaptive(frames=0, tolerance=1e-5)))
    assert found.statistics["steps"] + found.statistics["rejected_steps"] < 3 * 20
    errors = found.curves["deflection"] - exact.curves["deflection"]
    assert np.abs(errors).max() < 2e-3 * np.ptp(exact.curves["deflection"])
