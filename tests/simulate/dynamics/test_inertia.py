"""Vibrations, against independent references and closed forms."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from dielast.simulate import (
    ELASTIC,
    VHB4910,
    Block,
    Case,
    Circular,
    Cone,
    Cycle,
    Diaphragm,
    Paper,
    Point,
    Pulses,
    Random,
    Sheet,
    Sine,
    Table,
)
from dielast.simulate.fe.run import build_problem

REFERENCE = Path(__file__).parents[2] / "reference"
HEAVY = ELASTIC.replace(density=1050)
DENSITY = 1050e-9  # kg/mm³


def frequency_near(result, curve, guess, since):
    """The peak of the windowed spectrum within 10% of `guess`, in rad/s."""
    time = np.linspace(since, result.time[-1], 4000)
    values = np.interp(time, result.time, result.curves[curve])
    window = np.blackman(len(time))
    values = (values - np.average(values, weights=window)) * window
    found = minimize_scalar(lambda w: -abs(values @ np.exp(1j * w * time)), bounds=(0.9 * guess, 1.1 * guess))
    return found.x


@pytest.mark.parametrize("name", ["cone_ringing", "cone_resistor", "diaphragm_ringing"])
def test_the_references_with_inertia(name, silicone, run, accuracy):
    specimen = {
        "cone_ringing": silicone.cone,
        "cone_resistor": silicone.cone.replace(resistance=40, leakage=1000),
        "diaphragm_ringing": Diaphragm(**silicone.film, pressure=1.2),
    }[name]
    expected = np.genfromtxt(REFERENCE / f"{name}.csv", delimiter=",", names=True)
    result = run(silicone.material, specimen, Table.from_arrays(expected["time"], 1, expected["voltage"]))
    found = {"film_voltage": result.voltage, **result.curves}
    for curve in ("deflection", "film_voltage", "charge"):
        accuracy("actuators with inertia", (found[curve] - expected[curve]) / np.ptp(expected[curve]), 0.02)
    assert not result.notes


def test_a_taut_disc_rings_at_the_frequency_of_a_drum(run, accuracy):
    exact = 2.4048 * np.sqrt(HEAVY.mu1 * (1.5**2 - 1.5**-4) / DENSITY) / 20
    period = 2 * np.pi / exact
    kick = Pulses(voltage=0.5, rise=0.4 * period, on=0, off=6 * period)
    result = run(
        HEAVY, Diaphragm(thickness=0.05, prestretch=1.5, radius=20, pressure=0.01, cells=(10, 1)), kick
    )
    accuracy("natural frequencies", frequency_near(result, "deflection", exact, period) / exact - 1, 0.005)


def test_a_cantilever_rings_at_its_first_two_frequencies(section, run, accuracy):
    exact = np.array([1.87510, 4.69409]) ** 2 * np.sqrt(4 * HEAVY.mu1 * 0.05**2 / 12 / DENSITY) / 20**2
    period = 2 * np.pi / exact[1]
    conditions = {
        "root": {"kind": "displacement", "group": "x0", "x": 0, "y": 0},
        "tap": {
            "kind": "traction",
            "group": "xmax",
            "y": 1e-5,
            "follows": [[0, 0], [period / 2, 1], [period, 0]],
        },
    }
    keys = {"kinematics": "plane_strain", "conditions": conditions, "probes": {"tip": (20, 0)}}
    beam = section(20 * np.linspace(0, 1, 41) ** 1.3, [0, 0.05], "quadrilateral", **keys)
    result = run(HEAVY, beam, Pulses(voltage=0, rise=period, on=0, off=20 * period))
    found = [frequency_near(result, "probe_tip_y", each, period) for each in exact]
    accuracy("natural frequencies", found / exact - 1, 0.005)
    assert not result.notes


def test_a_volume_s_own_density_and_a_rigid_mass_give_the_frequency_of_a_loaded_rod(grid, shape, run):
    """A column in plane strain, of which only the upper layer has inertia. It carries as much mass again."""
    from scipy.optimize import brentq

    length, width = 20.0, 0.05
    speed, mass = np.sqrt(4 * ELASTIC.mu1 / DENSITY), DENSITY * length * width**2
    # The lower layer is a spring, as stiff as the upper one.
    phase = brentq(lambda x: (np.cos(x) - x * np.sin(x)) - x * (np.sin(x) + x * np.cos(x)), 0.1, 1)
    exact = phase * speed / length
    period = 2 * np.pi / exact
    tap = [[0, 0], [period / 2, 1], [period, 0]]
    conditions = {
        name: {"kind": "displacement", "group": name, name[0]: 0} for name in ("x0", "y0", "ymax", "z0")
    } | {
        "top": {
            "kind": "rigid",
            "group": "zmax",
            "axis": "z",
            "force": 1e-3,
            "mass": 1e3 * mass,
            "follows": tap,
        }
    }
    heights = [0, length, 1.5 * length, 2 * length - 4 * width, 2 * length]
    own = {f"layer{n}": {"density": 1050} for n in (1, 2, 3)}
    rod = grid([0, width], [0, width], heights, shape, conditions=conditions, materials=own)
    result = run(ELASTIC, rod, Pulses(voltage=0, rise=period, on=0, off=4 * period))
    assert frequency_near(result, "travel_top", exact, period) == pytest.approx(exact, rel=0.005)


def test_an_undamped_cone_keeps_its_energy(silicone, run, accuracy):
    cone = silicone.cone.replace(damping=0, cells=(6, 1))
    result = run(HEAVY, cone, Pulses(voltage=3, rise=0.01, on=0, off=3.1))
    time, curves = result.time, result.curves
    deflection = curves["deflection"][time > 0.02]
    assert (np.diff(np.sign(deflection - deflection.mean())) > 0).sum() >= 50
    assert len(time) > 20 * 50
    # That of the vibration alone: the bias only lends what it gives.
    energy = (curves["stored_energy"] + curves["kinetic_energy"] - cone.bias * curves["deflection"])[
        time > 0.02
    ]
    accuracy(
        "energy of an undamped cone over 50 periods", np.ptp(energy) / curves["kinetic_energy"].max(), 0.01
    )


def test_a_small_vibration_decays_as_its_damper_says(silicone, run):
    cone = silicone.cone.replace(damping=0.1, cells=(6, 1))
    result = run(ELASTIC, cone, Pulses(voltage=0.2, rise=0.01, on=0, off=0.6))
    assert np.ptp(result.curves["deflection"]) < 0.01
    time, curves = result.time, result.curves
    peaks = np.flatnonzero(np.diff(np.sign(np.diff(curves["kinetic_energy"]))) < 0) + 1
    peaks = peaks[time[peaks] > 0.03]
    rate = -np.polyfit(time[peaks], np.log(curves["kinetic_energy"][peaks]), 1)[0]
    assert rate == pytest.approx(cone.damping / (1e-3 * cone.mass), rel=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_work_equals_the_energies(seed, silicone, run, imbalance, accuracy):
    cone = silicone.cone.replace(cells=(8, 1), resistance=10, leakage=200)
    diaphragm = Diaphragm(**silicone.film, cells=(8, 1), pressure=1.2, resistance=1)
    voltage = {"seed": seed, "peak": 1, "voltage": 3, "segments": 4}
    material, specimen, loading = [
        (silicone.material, cone, Random(**voltage, duration=0.15, rise=0.003)),
        (silicone.material, diaphragm, Random(**voltage, duration=0.02, rise=0.002)),
        (VHB4910.replace(density=960), Circular(cells=(10, 1), resistance=3), Random(**voltage, duration=0.05)),
        (VHB4910.replace(density=960), Sheet(cells=(3, 2, 1)), Random(seed=seed, rate=30, duration=0.03, segments=3)),
    ][seed]  # fmt: skip
    result = run(material, specimen, loading)
    accuracy("energy balance with inertia and resistors", imbalance(result), 0.005)
    assert (
        result.curves["kinetic_energy"].max() > 0 and (np.diff(result.curves["dissipated_energy"]) >= 0).all()
    )


def test_a_grip_that_starts_at_once_sends_a_wave_and_no_ringing_pressure(section, run, imbalance):
    """Until its echo returns, a long strip resists with its impedance times the speed of the grip."""
    speed, transit = 100.0, 40 / np.sqrt(4 * HEAVY.mu1 / DENSITY)
    conditions = {name: {"kind": "displacement", "group": name, name[0]: 0} for name in ("x0", "y0")}
    conditions["grip"] = {"kind": "displacement", "group": "xmax", "x": 1, "follows": "stretch"}
    strip = section(
        np.linspace(0, 40, 81), [0, 0.1], "quadrilateral", kinematics="plane_strain", conditions=conditions
    )
    time = np.linspace(0, 1.5 * transit, 31)
    result = run(HEAVY, strip, Table.from_arrays(time, 1 + speed * time))
    exact = np.sqrt(4 * HEAVY.mu1 * DENSITY) * speed * 0.1
    np.testing.assert_allclose(result.force[5:], exact, rtol=0.05)
    assert result.force[1:].mean() == pytest.approx(exact, rel=0.02) and imbalance(result) < 0.005


def test_order_in_time(silicone, in_equal_steps, accuracy):
    cone = silicone.cone.replace(resistance=40, leakage=300, cells=(4, 1))
    loading = Table.from_arrays([0, 0.04], 1, [0, 4])
    problem = build_problem(Case(material=silicone.material, specimen=cone, loading=loading))
    coarse, fine, finest = (np.array(in_equal_steps(problem, count).outputs) for count in (120, 240, 480))
    curves = [
        list(problem.functionals).index(name) - len(problem.functionals)
        for name in ("deflection", "film_voltage")
    ]
    orders = np.log2((coarse - fine)[curves] / (fine - finest)[curves])
    accuracy("order in time with inertia and a circuit, relative to 2", orders / 2 - 1, 0.05)


def test_a_vanishing_density_and_resistance_give_the_quasi_static_result(silicone, run):
    cone, material = Cone(**silicone.film, bias=1200), silicone.material
    for loading in (Pulses(voltage=3), Sine(frequency=20, voltage=2, cycles=2)):
        expected = run(material.replace(density=None), cone, loading)
        found = run(material.replace(density=1e-9), cone.replace(resistance=1e-9), loading)
        rows = np.isin(found.time, expected.time)
        for name in ("deflection", "charge", "dissipated_energy"):
            curve = expected.curves[name]
            np.testing.assert_allclose(found.curves[name][rows], curve, atol=5e-3 * np.ptp(curve))
        assert found.statistics["steps"] < 2 * expected.statistics["steps"]


@pytest.mark.parametrize(
    "keys", [{"specimen": Point()}, {"specimen": Block()}, {"specimen": Sheet(), "solver": Paper()}], ids=str
)
def test_what_has_no_inertia_refuses_a_density(keys):
    with pytest.raises(ValueError, match=r"no inertia: .*material\.density=null"):
        Case(material=HEAVY, **keys)


@pytest.mark.parametrize(
    ("hub", "loading", "is_refused"),
    [
        ({}, Sine(frequency=5, voltage=2, cycles=1), False),
        ({}, Sine(frequency=100, voltage=2, cycles=1), True),
        ({}, Sine(frequency=1000, voltage=2, cycles=1), True),
        ({}, Table.from_arrays(np.linspace(0, 0.04, 41), 1, np.r_[np.linspace(0, 0.5, 31), [2] * 10]), True),
        ({"mass": 0.05, "damping": 0.01}, Pulses(voltage=2, rise=0.002, on=0.012, off=0), True),
        ({"mass": 5, "damping": 0.1}, Pulses(voltage=2, rise=0.004, on=0.04, off=0), False),
    ],
    ids=["5 Hz", "100 Hz", "1 kHz", "a late step", "a light hub", "a heavy hub"],
)
def test_a_case_that_needs_its_inertia_ends_there(hub, loading, is_refused, silicone, run):
    cone, material = Cone(**silicone.film, bias=1200, cells=(8, 1), **hub), silicone.material
    still, heavy = (run(material.replace(density=each), cone, loading) for each in (0, 1000))
    status = "failed" if is_refused else "ok"
    light = run(material.replace(density=None), cone, loading, status, frames=5)
    curve = still.curves["deflection"]
    changes = np.abs(np.interp(still.time, heavy.time, heavy.curves["deflection"]) - curve)
    changes /= np.abs(curve - curve[0]).max()
    assert is_refused == (changes.max() > 0.05) == (light.reason == "needs_inertia")
    assert is_refused == ("material.density" in light.message)
    assert 0.5 < light.statistics["neglected_inertia"] / changes.max() < 2
    assert not (light.notes or still.notes or heavy.notes)

    kept = len(light.time)
    assert changes[:kept].max() < 0.05 and light.fields.time[-1] <= light.time[-1]
    np.testing.assert_allclose(light.curves["deflection"], curve[:kept], rtol=1e-3)
    assert not isinstance(loading, Table) or light.time[-1] == pytest.approx(0.03)


def test_a_density_of_zero_holds_for_volumes_that_give_none(section, run):
    conditions = {"clamp": {"kind": "displacement", "group": "x0", "x": 0, "y": 0}}
    conditions["end"] = {"kind": "traction", "group": "xmax", "y": 0.01, "follows": "stretch"}
    beam = section(
        np.linspace(0, 20, 6), [0, 1], "quadrilateral", kinematics="plane_strain", conditions=conditions,
        materials={"all": {"density": None}},
    )  # fmt: skip
    blow = Table.from_arrays([0, 1e-3], [1, 2])
    assert run(ELASTIC, beam, blow, "failed").reason == "needs_inertia"
    run(ELASTIC.replace(density=0), beam, blow)


def test_slow_cases_need_no_inertia_even_as_they_pull_in(silicone, run):
    ramp = Table.from_arrays([0, 10], 1, [0, 9])
    burst = run(ELASTIC, Diaphragm(**silicone.film, pressure=1.2), ramp, "unstable")
    pulled = run(VHB4910, Sheet(cells=(3, 2, 1)), Cycle(rate=0.1, voltage=2, trough=1.5))
    assert "density" not in burst.message + pulled.message
