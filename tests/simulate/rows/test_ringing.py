"""Ringing is as accurate at any amplitude, and over many periods as over few."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from dielast.simulate import ELASTIC, Adaptive, Case, Cone, Diaphragm, Pulses, Relaxation, Table, solve
from dielast.simulate.fe.run import build_problem

FILM = {"thickness": 0.1, "prestretch": 1.3}
CONE = Cone(**FILM, bias=1200, cells=(4, 1))
HEAVY, DENSITY = ELASTIC.replace(density=1050), 1050e-9  # kg/mm³
GRAMS, DAMPING, RISE = 20, 0.0127, 0.002


def solved(material, specimen, loading, **keys):
    solver = Adaptive(frames=0, mesh_tolerance=None, **keys)
    result = solve(Case(material=material, specimen=specimen, loading=loading, solver=solver))
    assert result.status == "ok", result.message
    return result


def motion_of(result, curve="deflection"):
    return result.curves[curve] - result.curves[curve][0]


@pytest.fixture(scope="module")
def film_force():
    """The force in mN with which the cone resists a deflection at a voltage, fitted to static solves."""
    voltages, biases = np.sqrt(np.linspace(0, 4, 4)), np.linspace(1050, 1350, 6)
    ramp = Table.from_arrays(voltages, 1, voltages)
    deflections = np.array(
        [
            solved(ELASTIC, CONE.replace(bias=bias), ramp, tolerance=1e-7).curves["deflection"]
            for bias in biases
        ]
    )
    fits = [Polynomial.fit(each, biases, 5) for each in deflections.T]
    weights = np.linalg.inv(np.vander(voltages**2))
    return lambda deflection, voltage: np.polyval(weights @ [fit(deflection) for fit in fits], voltage**2)


def oscillator(film_force, voltages, time):
    """The motion in mm of the hub as one mass on that spring, while the voltage goes from one value to another."""
    rest = brentq(lambda w: film_force(w, voltages[0]) - CONE.bias, 4, 8)
    step = np.diff(np.square(voltages))[0]
    # A motion far below the round-off of the deflection is scaled up from one that is still linear.
    scale = min(1.0, step / 1e-3)
    grid = np.linspace(-0.2, 1, 13) * min(1, step / scale)
    before, after = (
        Polynomial.fit(grid, [film_force(rest + w, np.sqrt(square)) - CONE.bias for w in grid], 4)
        for square in voltages[0] ** 2 + np.array([0, step / scale])
    )

    def rates(t, state):
        share = (np.interp(t, [0, RISE], voltages) ** 2 - voltages[0] ** 2) / step
        force = (1 - share) * before(state[0]) + share * after(state[0])
        return state[1], -(force + DAMPING * state[1]) / (1e-3 * GRAMS)

    found = solve_ivp(
        rates, (0, time[-1]), [0, 0], "DOP853", time, rtol=1e-7, atol=1e-12, first_step=RISE / 10
    )
    return scale * found.y[0]


@pytest.mark.parametrize(
    ("voltages", "duration"),
    [((0, 2), 3.56), ((0, 0.02), 3.56), ((0, 0.005), 0.6), ((0, 0.0005), 0.6), ((1.5, 1.500001), 0.6)],
    ids=["0.6 mm", "60 nm", "4 nm", "40 pm", "0.5 nm under a bias voltage"],
)
def test_a_cone_rings_as_its_oscillator_does(film_force, voltages, duration, accuracy):
    time = np.arange(0, duration, RISE)
    loading = Table.from_arrays(time, 1, np.interp(time, [0, RISE], voltages))
    result = solved(ELASTIC, CONE.replace(mass=GRAMS, damping=DAMPING), loading)
    exact = oscillator(film_force, voltages, time)
    accuracy("ringing of a cone at any amplitude", (motion_of(result) - exact) / exact.max(), 0.002)


@pytest.mark.parametrize(("cell", "strain"), [("triangle", 1e-3), ("quadrilateral", 1e-8)])
def test_a_rod_with_a_density_keeps_its_phase(section, cell, strain, accuracy):
    """Against the series of its modes, after a tug at its end."""
    length, modulus = 20.0, 4 * HEAVY.mu1
    omegas = (np.arange(200) + 0.5) * np.pi / length * np.sqrt(modulus / DENSITY)
    period = 2 * np.pi / omegas[0]
    knots = period * np.array([0, 1 / 3, 2 / 3])  # a triangle, which leaves out every third mode
    pull = {
        "kind": "traction",
        "group": "xmax",
        "x": strain * modulus,
        "follows": [*zip(knots, (0, 1, 0), strict=True)],
    }
    conditions = {name: {"kind": "displacement", "group": name, name[0]: 0} for name in ("x0", "y0")}
    keys = {
        "kinematics": "plane_strain",
        "conditions": conditions | {"pull": pull},
        "probes": {"end": (length, 0)},
    }
    rod = section(np.linspace(0, length, 13), [0, 0.02], cell, **keys)
    time = np.linspace(0, 12 * period, 400)
    result = solved(HEAVY, rod, Table.from_arrays(time))
    since = (time[:, None, None] - knots[:, None]).clip(min=0)
    modes = (since - np.sin(omegas * since) / omegas) @ (2 * modulus / DENSITY / length / omegas**2)
    exact = strain * modes @ [1, -2, 1] / knots[1]
    accuracy("ringing of a rod", (motion_of(result, "probe_end_x") - exact) / exact.max(), 0.02)


def test_a_viscous_diaphragm_rings_alike_at_any_amplitude():
    material, time = HEAVY.replace(branches={"b1": {"nu": 60, "tau": 0.004}}), np.arange(0, 0.03, 1e-4)
    diaphragm = Diaphragm(**FILM, pressure=1.2, cells=(6, 1))
    larger, smaller = (
        motion_of(
            solved(material, diaphragm, Table.from_arrays(time, 1, np.interp(time, [0, RISE], [0, volts])))
        )
        / volts**2
        for volts in (0.2, 0.002)
    )
    assert np.abs(larger - smaller).max() < 0.01 * larger.max()


@pytest.mark.parametrize("voltage", [0, 2])
def test_a_body_at_rest_is_not_followed_in_its_round_off(voltage):
    result = solved(HEAVY, CONE.replace(mass=GRAMS), Relaxation(peak=1, voltage=voltage, hold=100))
    assert result.statistics["steps"] < 20 and np.abs(motion_of(result)).max() < 1e-9


def test_a_body_whose_viscosity_far_outweighs_its_inertia_takes_long_steps():
    material = HEAVY.replace(branches={"b1": {"nu": 1e8, "tau": 1e-6}})
    heavy, light = (
        solved(each, Diaphragm(**FILM, pressure=1.2, cells=(6, 1)), Pulses(voltage=2, rise=0.01, on=2, off=2))
        for each in (material, material.replace(density=None))
    )
    assert heavy.statistics["steps"] < 3 * light.statistics["steps"]


def test_an_elastic_body_with_mass_gains_an_order_in_time(in_equal_steps):
    cone, ramp = CONE.replace(mass=GRAMS, damping=0.1), Table.from_arrays([0, 0.04], 1, [0, 4])
    problem = build_problem(Case(material=ELASTIC, specimen=cone, loading=ramp))
    curve = list(problem.functionals).index("deflection") - len(problem.functionals)
    coarse, fine, finest = (in_equal_steps(problem, count).outputs[curve] for count in (20, 40, 80))
    assert np.log2((coarse - fine) / (fine - finest)) == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize("thickness", [0.02, 0.002])
@pytest.mark.parametrize("is_relaxed", [False, True])
def test_nor_is_a_slender_beam_that_rests_under_a_load(section, thickness, is_relaxed):
    conditions = {
        "root": {"kind": "displacement", "group": "x0", "x": 0, "y": 0},
        "tip": {"kind": "traction", "group": "xmax", "y": thickness**2 / 2, "relaxed": is_relaxed},
    }
    keys = {"kinematics": "plane_strain", "conditions": conditions, "probes": {"tip": (20, 0)}}
    result = solved(
        HEAVY, section(np.linspace(0, 20, 21), [0, thickness], "quadrilateral", **keys), Pulses(voltage=0)
    )
    assert result.curves["probe_tip_y"][0] > 0.5
    assert result.statistics["steps"] < 20 and np.abs(motion_of(result, "probe_tip_y")).max() < 1e-6
