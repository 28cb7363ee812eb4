"""Logs of a cube between two driven electrodes, under a traction."""

from pathlib import Path

import numpy as np
import pytest
import yaml

from dielast.calibration import Search, calibrate
from dielast.calibration.lab.tests_file import read_tests
from dielast.simulate import InputError, Material
from dielast.simulate.constitutive.terms import EPSILON_0

RUBBER = Material(mu1=30, eps_eq=3, density=0)
CONDITIONS = {
    **{axis: {"kind": "displacement", "group": axis, axis: 0} for axis in "xyz"},
    "top": {"kind": "potential", "group": "live", "value": 1},
    "bottom": {"kind": "potential", "group": "z", "value": 1, "follows": "voltage_b"},
    "pull": {"kind": "traction", "group": "live", "z": 1, "follows": "load"},
}
HEIGHT = np.array([1, 1.05, 0.95, 0.9, 1.02])
VOLTAGE, SECOND = np.array([0, 6, 6, -4, 0]), np.array([0, 6, -6, 7, 9])


def log(second=SECOND):
    """The closed form of an ideal neo-Hookean dielectric."""
    load = 30 * (HEIGHT - HEIGHT**-2) + 3 * EPSILON_0 * (VOLTAGE - second) ** 2 / HEIGHT**3
    return {"time": np.arange(5), "voltage": VOLTAGE, "voltage_b (V)": 1e3 * second, "Load (Pa)": 1e3 * load}


LOG = log() | {"probe_tip_z": HEIGHT - 1}


@pytest.fixture
def listed(tests_file, tmp_path):
    setup = {"file": str(Path(__file__).parents[1] / "simulate/meshes/hex.msh"), "probes": {"tip": [1, 1, 1]}}
    setup |= {"groups": {axis: {axis: 0} for axis in "xyz"} | {"live": {"z": 1}}, "conditions": CONDITIONS}
    (tmp_path / "setup.yaml").write_text(yaml.safe_dump(setup))
    return lambda file, **keys: tests_file({"file": file, "mode": "mesh", "setup": "setup.yaml"} | keys)


def test_all_loads_act_so_the_motion_gives_modulus_and_permittivity(listed):
    found = calibrate(listed(LOG), RUBBER.replace(mu1=40, eps_eq=2.5), Search(starts=1))
    assert (found.material.mu1, found.material.eps_eq) == pytest.approx((30, 3), rel=0.005)


def test_a_device_needs_no_channel_called_voltage(listed):
    file = {"upper" if name == "voltage" else name: values for name, values in LOG.items()}
    (test,) = read_tests(listed(file, conditions={"top": {"follows": "upper"}}))
    assert test.error(test.predict(RUBBER)) < 0.005 and test.informs(RUBBER) >= {"mu1", "eps_eq"}


def test_a_capacitance_feels_the_other_loads(listed):
    file = log(0 * SECOND) | {"capacitance": 3 * EPSILON_0 / HEIGHT**2}
    (test,) = read_tests(listed(file))
    assert test.predict(RUBBER) == pytest.approx(file["capacitance"], rel=0.003)


def test_what_is_assumed_or_left_unread_is_said(listed):
    (test,) = read_tests(listed(LOG | {"Load (Pa)": LOG["Load (Pa)"] + 900, "hub_force (N)": 1}))
    assert "load of its first row was taken as just applied" in test.notes[0]
    assert "['hub_force (N)'] were not read" in test.notes[1]


@pytest.mark.parametrize(
    ("changes", "keys", "message"),
    [
        ({"voltage_b (V)": None}, {}, "found no voltage_b"),
        ({"time": None}, {"voltage_rate": 1}, "found no time"),
        ({"capacitance": HEIGHT}, {}, "only if nothing else causes a field"),
        ({"Force (N)": HEIGHT}, {}, "conditions that follow the stretch, and there are none"),
        (
            {"charge": HEIGHT},
            {"conditions": {"top": {"value": 0, "follows": "constant"}}},
            "channel voltage, and",
        ),
        (
            {"film_voltage": HEIGHT},
            {"conditions": {"bottom": {"resistance": 5}}},
            "one voltage across the film",
        ),
    ],
)
def test_what_cannot_be_right_is_refused(listed, changes, keys, message):
    with pytest.raises(InputError, match=message):
        read_tests(listed({name: x for name, x in (LOG | changes).items() if x is not None}, **keys))
