"""Paths through a loss of static stability."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar

from dielast.simulate import ELASTIC, VHB4910, Cycle, Material, Sheet, Table

OUTER = 10.2  # mm; the inner radius is 10


def balloon_pressure(stretch, m):
    """∫ W'(λ)/(λ³ - 1) dλ through the wall of a sphere, whose inner surface has this `stretch`."""

    def integrand(x):
        return 2 * m.mu1 * (x - x**-5) / (1 - (2 * x**2 + x**-4 - 3) / (m.jm or np.inf)) / (x**3 - 1)

    return quad(integrand, np.cbrt(1 + (stretch**3 - 1) * (10 / OUTER) ** 3), stretch)[0]


def balloon(section, shape, pressure, rise):
    conditions = {
        "equator": {"kind": "displacement", "group": "y0", "y": 0},
        "gas": {"kind": "pressure", "group": "x0", "value": pressure, "follows": [[0, 0], [rise, 1]]},
    }
    keys = {"kinematics": "axisymmetric", "conditions": conditions, "probes": {"wall": (10, 0)}}
    arc = np.linspace(0, np.pi / 2, 17)
    return section([10, OUTER], arc, shape, lambda r, a: (r * np.cos(a), r * np.sin(a)), **keys)


def limit_pressure(material):
    return -minimize_scalar(lambda x: -balloon_pressure(x, material), bounds=(1.1, 1.8)).fun


def test_a_viscous_gent_balloon_lands_on_its_second_branch(section, run, imbalance, accuracy):
    material, rise = Material(mu1=100, jm=40, density=1000, branches={"b1": {"nu": 150, "tau": 0.001}}), 100
    pressure = 1.1 * limit_pressure(material)
    result = run(
        material, balloon(section, "quadrilateral", pressure, rise), Table.from_arrays([0, rise + 0.3])
    )
    exact = brentq(lambda x: balloon_pressure(x, material) - pressure, 2.5, 4.6)
    accuracy(
        "second branch of a Gent balloon", (1 + result.curves["probe_wall_x"][-1] / 10) / exact - 1, 0.01
    )
    assert result.statistics["snapped_at"] == pytest.approx(rise / 1.1, rel=0.005)
    assert "snapped at t = " in result.notes["snapped"] and "stable again" in result.notes["snapped"]
    assert imbalance(result) < 0.005


def test_a_balloon_with_nothing_to_land_on_is_unstable(section, flat_shape, run):
    material = Material(mu1=100, density=1000)
    specimen = balloon(section, flat_shape, 1.25 * limit_pressure(material), 1.0)
    result = run(material, specimen, Table.from_arrays([0, 1]), "unstable")
    assert result.reason == "limit_load" and "did not land" in result.notes["snapped"]
    assert result.statistics["snapped_at"] == pytest.approx(0.8, rel=0.02)


def test_a_column_buckles_in_the_same_way_whatever_the_round_off(section, run):
    """It comes to rest on the elastica, whose tip is 0.593 lengths aside at 1.152 times Euler's load."""
    material = ELASTIC.replace(density=1000, branches={"b1": {"nu": 3500, "tau": 0.003}})
    results = []
    for noise in (0, 1e-12):
        load = 1.152 * np.pi**2 * material.mu1 / 3 / (4 * 100**2) * (1 + noise)
        conditions = {
            "root": {"kind": "displacement", "group": "x0", "x": 0, "y": 0},
            "end": {"kind": "traction", "group": "xmax", "x": -load, "follows": [[0, 0], [10, 1]]},
        }
        keys = {"kinematics": "plane_strain", "conditions": conditions, "probes": {"tip": (10, 0.05)}}
        column = section(np.linspace(0, 10, 13), [0, 0.1], "quadrilateral", **keys)
        results.append(run(material, column, Table.from_arrays(np.linspace(0, 20, 41))))
    first, second = (each.curves["probe_tip_y"] for each in results)
    np.testing.assert_allclose(first, second, atol=0.05)
    assert abs(first[-1]) == pytest.approx(5.93, rel=0.03) and "snapped" in results[0].notes


def test_a_cone_with_inertia_loses_its_tension_where_a_slow_one_does(silicone, run):
    ramp = Table.from_arrays([0, 100], 1, [0, 9])
    slow = run(ELASTIC, silicone.cone.replace(mass=0, damping=0), ramp, "unstable")
    for material in (ELASTIC, silicone.material):
        result = run(material, silicone.cone, ramp, "unstable")
        assert result.reason == slow.reason == "loss_of_tension"
        assert result.critical_voltage == pytest.approx(slow.critical_voltage, rel=2e-3)


def test_a_slow_sheet_does_not_snap(run):
    result = run(VHB4910.replace(density=960), Sheet(cells=(6, 5, 1)), Cycle(voltage=2, trough=1.5))
    assert "snapped" not in result.notes and result.statistics["steps"] < 40
