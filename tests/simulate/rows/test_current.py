"""The current after a corner of the load, against the circuit's own equation."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

from dielast.simulate import ELASTIC, Adaptive, Case, Cone, Material, Pulses, Relaxation, Table, solve
from dielast.simulate.constitutive.terms import EPSILON_0

CONE = Cone(thickness=0.1, prestretch=1.3, bias=1200, cells=(6, 1))
PULSE = Pulses(voltage=2, rise=0.02, on=0.1, off=0)


def solved(specimen, loading, material=ELASTIC, **keys):
    solver = Adaptive(frames=0, mesh_tolerance=None, **keys)
    result = solve(Case(material=material, specimen=specimen, loading=loading, solver=solver))
    assert result.status == "ok", result.message
    return result


def with_rows_after_each_corner(history, earliest, latest):
    time = np.union1d(history.time, history.time[:-1, None] + np.geomspace(earliest, latest, 40))
    return Table.from_arrays(time, 1, np.interp(time, history.time, history.voltage))


def current_of(capacitance, resistance, history, time):
    """In nA, from R İ = V̇ - I/C, for the differential `capacitance` in nC/kV at the film's voltage."""
    current, first, kilovolts_per_nanoampere = np.zeros(len(time)), [0.0], 1e-6 * resistance
    for row, span in enumerate(np.diff(history.time)):
        start, slope = history.voltage[row], np.diff(history.voltage)[row] / span

        def rate(t, now, start=start, slope=slope):
            film = start + slope * t - kilovolts_per_nanoampere * now
            return (slope - now / capacitance(film)) / kilovolts_per_nanoampere

        found = solve_ivp(rate, (0, span), first, method="LSODA", rtol=1e-7, atol=1e-3, dense_output=True)
        rows, first = (time > history.time[row]) & (time <= history.time[row + 1]), found.y[:, -1]
        current[rows] = found.sol(time[rows] - history.time[row])[0]
    return current


@pytest.fixture(scope="module")
def capacitance():
    """That of the cone, from its charge without a circuit."""
    voltage = np.linspace(0, 2.2, 23)
    charge = solved(CONE, Table.from_arrays(voltage, 1, voltage), tolerance=1e-6).charge
    return CubicSpline(voltage, charge).derivative()


@pytest.mark.parametrize("resistance", [1e-4, 1e-3, 0.01, 0.1, 1, 10])
def test_a_cone_s_current_does_not_overshoot_after_a_corner(capacitance, resistance, accuracy):
    history, cone = PULSE.history(), CONE.replace(resistance=resistance)
    named, table = (solved(cone, each) for each in (PULSE, with_rows_after_each_corner(history, 1e-8, 0.019)))
    peak = np.abs(current_of(capacitance, resistance, history, table.time)).max()
    for result in (named, table):
        error = result.curves["current"] - current_of(capacitance, resistance, history, result.time)
        accuracy("current after the corners of a pulse", error / peak, 0.01)
        assert abs(result.peak("current")) == pytest.approx(peak, rel=0.005)


@pytest.mark.parametrize("rc_time", [1e-7, 1e-5, 1e-3])
def test_nor_does_that_of_a_charged_capacitor_under_a_small_ripple(grid, shape, rc_time):
    capacitance = 3 * EPSILON_0 * 10 * 20 / 0.1
    conditions = {axis: {"kind": "displacement", "group": f"{axis}0", axis: 0} for axis in "xyz"} | {
        "earth": {"kind": "potential", "group": "z0", "value": 0},
        "live": {"kind": "potential", "group": "zmax", "value": 1, "resistance": 1e6 * rc_time / capacitance},
    }
    ripple = Table.from_arrays([0, 0.01, 0.02, 0.03], 1, [3, 3.003, 3, 3]).history()
    result = solved(
        grid([0, 10], [0, 20], [0, 0.1], shape, conditions=conditions),
        with_rows_after_each_corner(ripple, rc_time / 10, 0.009),
        Material(mu1=1e8, eps_eq=3),
    )
    since = (result.time[:, None] - ripple.time[:3]).clip(min=0)
    exact = capacitance * -np.expm1(-since / rc_time) @ [0.3, -0.6, 0.3]
    np.testing.assert_allclose(result.curves["current_live"], exact, atol=0.015 * 0.3 * capacitance)


def test_the_small_current_of_a_creeping_film_is_not_taken_for_a_turn():
    material = ELASTIC.replace(branches={"b1": {"nu": 60, "tau": 0.004}}, density=1050)
    result, without_resistor = (
        solved(CONE.replace(mass=20, damping=1, **circuit), Relaxation(peak=1, voltage=2), material)
        for circuit in ({"resistance": 1e-3}, {})
    )
    assert result.statistics["steps"] < 2 * without_resistor.statistics["steps"]
    assert np.trapezoid(
        result.curves["current"][result.time < 1], result.time[result.time < 1]
    ) == pytest.approx(without_resistor.charge[-1] - without_resistor.charge[0], rel=0.02)
