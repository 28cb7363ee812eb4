"""Logs of devices. Those in reference/ are from an independent membrane, from which a solid differs by about 1%."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml

from dielast.calibration import Search, calibrate, write_calibration
from dielast.calibration.coordinates import Coordinates
from dielast.calibration.lab.tests_file import read_tests
from dielast.calibration.summary import headlines, warnings_of
from dielast.cli.main import main
from dielast.datasets import open_dataset
from dielast.simulate import ELASTIC, VHB4910_3BRANCH, InputError, Material
from dielast.simulate.cases.config import case_from_config
from dielast.simulate.cases.variables import variable
from dielast.simulate.constitutive.terms import EPSILON_0

RING = Path(__file__).with_name("logs") / "ring-actuator-log"
GENT = Material(mu1=30, jm=120, eps_eq=4.7)  # of the logs in RING
FILMS = {"circular": {}, "cone": {"bias": 500, "spring": 10}, "diaphragm": {"pressure": 0.35}}
SILICONE = ELASTIC.replace(density=1050, branches={"b1": {"nu": 60, "tau": 0.004}})
CONE = {"mode": "cone", "thickness": 0.1, "prestretch": 1.3, "bias": 1200, "mass": 20, "damping": 0.3}
LOG = {"time": [0, 1, 2], "voltage": [0, 1, 2], "deflection": [2, 2.1, 2.3]}


def columns(log, *names):
    return {name: log[name] for name in ("time", "voltage", *names)}


def error_of(path, material):
    (test,) = read_tests(path)
    return test.error(test.predict(material))


@pytest.mark.parametrize("mode", FILMS)
def test_motion_charge_and_capacitance_follow_the_membrane(tests_file, reference, mode):
    log = reference(f"{mode}_vhb4910_3branch")
    file = columns(log, log.dtype.names[3]) | {"charge (pC)": 1e3 * log["charge"]}
    film = {"mode": mode, "thickness": 0.5, **FILMS[mode]}
    assert error_of(tests_file({"file": file} | film), VHB4910_3BRANCH) < 0.02
    # A meter also reads where there is no voltage, but the reference has a charge only where there is one.
    (test,) = read_tests(tests_file({"file": columns(log) | {"capacitance (nF)": log["time"]}} | film))
    found, is_on = test.predict(VHB4910_3BRANCH), log["voltage"] != 0
    assert found[is_on] == pytest.approx(log["charge"][is_on] / log["voltage"][is_on], rel=0.01)
    if mode == "circular":
        assert found == pytest.approx(
            4.8 * EPSILON_0 * np.pi * 12.5**2 * 18 * log["actuation"] ** 4, rel=0.01
        )


def test_the_current_with_and_without_a_resistor(tests_file, reference):
    log = reference("cone_resistor")[:60]
    file = columns(log, "film_voltage") | {"current (µA)": 1e3 * (log["voltage"] - log["film_voltage"]) / 40}
    assert error_of(tests_file({"file": file, "resistance": 40, "leakage": 1000} | CONE), SILICONE) < 0.01
    # A stiff film is a capacitor, ε A / t.
    time, capacitance = np.linspace(0, 1, 40), 3 * EPSILON_0 * np.pi * 25**2 * 9
    file = {"time": time, "voltage": time**2, "current": 2 * capacitance * time}
    assert (
        error_of(tests_file({"file": file, "mode": "diaphragm", "pressure": 0}), Material(mu1=1e4, eps_eq=3))
        < 0.01
    )


def test_a_trial_is_solved_to_its_end_and_the_fitted_device_is_judged(tests_file):
    file = {"time": [0, 1e-3, 2e-3], "voltage": [0, 2, 2], "deflection": [5.5, 6, 6]}
    (test,) = read_tests(tests_file({"file": file, "mode": "cone", "thickness": 0.1, "prestretch": 1.3}))
    for material, key in ((ELASTIC, "density"), (ELASTIC.replace(density=0, breakdown=20), "breakdown")):
        assert np.isfinite(test.predict(material)).all()
        assert f"material.{key}" in " ".join(test.remarks(material))


def test_a_film_on_a_ring_gives_its_modulus_but_only_over_its_permittivity():
    found = calibrate(RING / "circular.yaml", GENT.replace(mu1=20), Search(fit=("mu1",)))
    assert found.material.mu1 == pytest.approx(30, rel=0.01) and not warnings_of(found)
    assert len(found.start_errors) == 1  # no other start could do better
    both = calibrate(RING / "circular.yaml", GENT.replace(mu1=40), Search(fit=("mu1", "eps_eq")))
    assert both.material.eps_eq / both.material.mu1 == pytest.approx(4.7 / 30, rel=0.01)
    assert [each.remark for each in both.estimates] == [
        f"trades off against others, such as {x}" for x in ("eps_eq", "mu1")
    ]
    assert "mode: circular" in read_tests(RING / "tests.yaml")[0].notes[0]


def test_a_ringing_cone_gives_its_numbers_which_other_verbs_take(tests_file, reference, tmp_path, capsys):
    log = reference("cone_resistor")[:100]
    noise = 0.005 * np.random.default_rng(0).normal(size=(2, 100))
    file = {
        "time": log["time"],
        "voltage": log["voltage"] + 3 * noise[0],
        "laser": log["deflection"] - 9 + noise[1],
    }
    guess = {
        "mass": 26,
        "resistance": 30,
        "leakage": 1000,
        "cells": [6, 1],
        "offset": "deflection",
        "smooth": 0.003,
    }
    path = tests_file(CONE | guess | {"file": file, "columns": {"deflection": "laser"}})
    calibration = calibrate(path, SILICONE, Search(fit=("specimen.mass", "specimen.resistance")))
    write_calibration(calibration, tmp_path)
    written = yaml.safe_load((tmp_path / "specimen.yaml").read_text())
    assert [written["mass"], written["resistance"]] == pytest.approx([20, 40], rel=0.03)
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert metrics["tests"][0]["offsets"]["deflection"] == pytest.approx(-9, abs=0.05)
    assert [(each["start"], each["determined"]) for each in metrics["parameters"]] == [(26, True), (30, True)]
    assert any("radius = 25, hub = 10" in line for line in headlines(calibration))

    keys = [
        f"{group}{key}"
        for group in ("material", "specimen")
        for key in ("=file", f".file={tmp_path}/{group}.yaml")
    ]
    keys += [f"dataset={tmp_path}/d.zarr"]
    assert main(["simulate", *keys, "specimen.bias=900", "loading=pulses", "loading.voltage=0"]) == 0
    (record,) = open_dataset(tmp_path / "d.zarr").records
    assert record.config["specimen"] == written | {"bias": 900}
    assert main(["generate", *keys, "design=cone", "design.cases=2", "dry_run=true"]) == 0
    assert "specimen.thickness stays at 0.1" in capsys.readouterr().err


def test_a_tared_laser_beside_a_test_of_the_material(tests_file):
    log = np.loadtxt(RING / "cone.csv", delimiter=",", skiprows=1)
    file = {"Voltage (V)": log[:, 1], "Displacement (um)": 1e3 * (log[0, 2] - log[:, 2])}
    cone = {"file": file, "mode": "cone", "voltage_rate": 0.1, "scale": {"voltage": 1000}}
    with pytest.raises(InputError, match=r"starts at 0.*tare: \[displacement\]"):
        read_tests(tests_file(cone))
    with pytest.raises(InputError, match=r"negate: \[displacement\]"):
        read_tests(tests_file(cone | {"tare": "displacement"}))
    stretch = np.linspace(1, 3, 9)
    stress = 30 * (stretch - stretch**-2) / (1 - (stretch**2 + 2 / stretch - 3) / 120)
    pull = {"file": {"stretch": stretch, "stress": stress}, "mode": "uniaxial", "rate": 0.1}
    path = tests_file(cone | {"tare": "displacement", "negate": "displacement"}, pull)
    found = calibrate(path, GENT.replace(mu1=40, eps_eq=3), Search(fit=("mu1", "eps_eq")))
    assert [each.value for each in found.estimates if each.determined] == pytest.approx([30, 4.7], rel=0.01)


def test_a_devices_numbers_keep_their_signs_and_their_declared_bounds(tests_file):
    (test,) = read_tests(tests_file({"file": LOG, "mode": "cone", "spring": -2}))
    guesses = {variable(key, "cone"): test.numbers[key] for key in ("specimen.prestretch", "specimen.spring")}
    box = Coordinates(GENT, [], guesses)
    assert np.array([box.values(box.lower), box.values(box.upper)]) == pytest.approx(
        np.array([[1, -2e-4], [10, -2e4]])
    )
    tried = test.with_numbers(box.device(box.lower) | {"specimen.resistance": 5.0}).specimen
    assert tried == test.specimen.replace(prestretch=1, spring=tried.spring) and -1e-3 < tried.spring < 0


def test_a_users_mesh(tests_file, tmp_path):
    """A free cube between electrodes, whose nominal field is √(μ/ε (λ⁻² - λ⁻⁸)) at the stretch λ across it."""
    conditions = {axis: {"kind": "displacement", "group": axis, axis: 0} for axis in "xyz"}
    conditions["earth"] = {"kind": "potential", "group": "z", "value": 0}
    conditions["top"] = {"kind": "potential", "group": "live", "value": 1}
    groups = {axis: {axis: 0} for axis in "xyz"} | {"live": {"z": 1}}
    setup = {"file": str(Path(__file__).parents[1] / "simulate/meshes/hex.msh"), "groups": groups}
    setup |= {"conditions": conditions, "probes": {"tip": [1, 1, 1]}}
    (tmp_path / "setup.yaml").write_text(yaml.safe_dump(setup))
    stretch = np.linspace(1, 1.1, 6)
    field = np.sqrt(30 / (4.7 * EPSILON_0) * (stretch**-2 - stretch**-8))
    file = {"time": np.arange(6), "voltage": field / 2, "probe_tip_z (um)": 1e3 * (stretch**-2 - 1)}
    listed = {"file": file, "mode": "mesh", "setup": "setup.yaml", "conditions": {"top": {"value": 1.5}}}
    found = calibrate(
        tests_file(listed), GENT.replace(jm=None), Search(fit=("specimen.conditions.top.value",))
    )
    write_calibration(found, tmp_path / "out")
    config = {"material": {"mu1": 30}, "loading": None, "solver": {"kind": "adaptive"}}
    case = case_from_config(config | {"specimen": {"kind": "file", "file": tmp_path / "out/specimen.yaml"}})
    assert case.specimen.conditions["top"].value == pytest.approx(2, rel=0.005)
    (test,) = read_tests(tests_file(listed | {"file": file | {"travel_top": stretch}}))
    assert "the columns ['travel_top'] were not read" in test.notes[0]
    with pytest.raises(InputError, match=r"'travel_top' is not one of .*probe_tip_z"):
        read_tests(tests_file(listed | {"columns": {"travel_top": "probe_tip_z"}}))


@pytest.mark.parametrize(
    ("changes", "search", "message"),
    [
        ([{"electrode": 5}], {}, "electrode is not a known key"),
        ([{"file": {"time": [0, 1], "voltage": [0, 1]}}], {}, "found no deflection, charge"),
        ([{"file": {"time": [0, 1], "votlage": [0, 1], "charge": [0, 1]}}], {}, "found no voltage"),
        ([{"file": LOG | {"voltage": [0, 1e3, 2e3]}}], {}, "no elastomer bears 2000 kV"),
        ([{"file": LOG | {"charge": 0}}], {}, "the charge never changes"),
        ([{"offset": "charge"}], {}, "`offset` names charge"),
        ([{"mode": "mesh"}], {}, "needs `setup`"),
        (
            [{"mode": "circular", "file": LOG | {"stretch": [3, 3.1, 3.2]}}],
            {},
            "counts from the mounted film",
        ),
        ([{}], {"fit": ["specimen.mass"]}, "specimen.mass needs a first guess.*specimen.thickness"),
        ([{"mass": 1}, {"mass": 2}], {"fit": ["specimen.mass"]}, "one number for all logs"),
        ([{}], {"law": "learned"}, "held_out: true"),
    ],
)
def test_bad_input_is_named(tests_file, changes, search, message):
    with pytest.raises(InputError, match=message):
        calibrate(
            tests_file(*({"file": LOG, "mode": "cone"} | each for each in changes)),
            GENT,
            Search.parse(search),
        )
