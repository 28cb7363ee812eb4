import numpy as np
import pytest

from dielast.simulate import VHB4910, Adaptive, Case, Cycle, Paper, Point, Relaxation, Table, solve
from dielast.simulate.constitutive.terms import EPSILON_0


def test_matches_the_reference(point_reference, accuracy):
    ref = point_reference
    result = solve(Case(material=ref.material, specimen=Point(mode=ref.mode), loading=ref.loading))
    accuracy("point against Radau", ref.error(result), 1e-4)


def test_error_falls_at_second_order_in_the_steps(reference):
    ref = reference("point_pure_shear_hold")
    results = [
        solve(Case(specimen=Point(mode=ref.mode), loading=ref.loading, solver=Adaptive(tolerance=tolerance)))
        for tolerance in (1e-6, 1e-7, 1e-8, 1e-9)  # looser ones step over the microsecond transients
    ]
    slope = np.polyfit(
        np.log([r.statistics["steps"] for r in results]), np.log([ref.error(r) for r in results]), 1
    )[0]
    assert slope == pytest.approx(-2, abs=0.2)


def test_backward_euler_is_first_order(reference):
    ref = reference("point_uniaxial_rate_0.05")
    coarse, fine = (ref.error(solve(Case(loading=ref.loading, solver=Paper(steps=n)))) for n in (400, 800))
    assert coarse / fine == pytest.approx(2, abs=0.1)


def test_a_long_table_costs_what_its_shape_needs():
    cycle = Cycle(cycles=3, voltage=2)
    rows, time = cycle.history(), np.linspace(0, 120, 120_001)
    dense = solve(Case(loading=Table.from_arrays(time, np.interp(time, rows.time, rows.stretch), 2.0)))
    sparse = solve(Case(loading=cycle))
    assert dense.statistics["steps"] == pytest.approx(sparse.statistics["steps"], abs=2)
    np.testing.assert_allclose(np.interp(sparse.time, time, dense.force), sparse.force, atol=1e-6)


def test_a_short_pulse_in_a_long_hold_is_not_stepped_over():
    time, stretch = [0, 500, 501, 502, 1000], [1, 1, 2, 1, 1]
    pulse = solve(Case(loading=Table.from_arrays(time, stretch)))
    alone = solve(Case(loading=Table.from_arrays([0, 1, 2], [1, 2, 1])))
    np.testing.assert_allclose(pulse.force[2:4], alone.force[1:], rtol=1e-4)


def test_a_repeated_time_is_a_jump_that_meets_the_instantaneous_permittivity():
    result = solve(Case(loading=Table.from_arrays([0, 100, 100, 200], 1.0, [0, 0, 2, 2])))
    np.testing.assert_allclose(result.charge / (2 * EPSILON_0), [0, 0, 1.80, 4.48], rtol=1e-3)


def test_a_clock_that_does_not_start_at_zero_changes_nothing():
    time, stretch = np.array([0.0, 20, 40]), [1, 2, 1]
    early, late = (solve(Case(loading=Table.from_arrays(time + start, stretch, 3.0))) for start in (0, 1.8e9))
    np.testing.assert_allclose(late.force, early.force, rtol=1e-9)


def test_a_strip_of_ideal_dielectric_follows_its_closed_form(ideal):
    result = solve(Case(material=ideal, specimen=Point(mode="strip"), loading=Cycle(voltage=5)))
    stretch, maxwell = result.stretch, ideal.eps_eq * EPSILON_0 * 5**2 / ideal.mu1
    width = (stretch**2 * (1 - maxwell * stretch**2)) ** -0.25
    force = ideal.mu1 * (stretch - 1 / (stretch**3 * width**2) - maxwell * stretch * width**2)
    np.testing.assert_allclose(result.force, force, atol=1e-8)


def test_a_dead_load_creeps_to_the_relaxed_stretch():
    material, stretch = VHB4910.replace(mu2=0), 1.5
    load = material.mu1 * (stretch - stretch**-2)
    case = Case(
        material=material, specimen=Point(control="force", force=load), loading=Relaxation(peak=1, hold=1e5)
    )
    result = solve(case)
    assert result.stretch[0] < 1.2
    assert result.stretch[-1] == pytest.approx(stretch, rel=1e-4)
    np.testing.assert_allclose(result.force, load, rtol=1e-8)


def test_an_exponent_of_zero_is_the_limit_of_its_neighbours():
    zero, near = (solve(Case(material=VHB4910.replace(alpha2=alpha))) for alpha in (0.0, 1e-7))
    np.testing.assert_allclose(zero.curves["stored_energy"], near.curves["stored_energy"], rtol=1e-6)
