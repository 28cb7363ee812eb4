"""`dielast control`. Each voltage that it writes is solved again here, from its file."""

import json

import numpy as np
import pytest
from scipy.signal import find_peaks

from dielast.cli.main import main
from dielast.simulate import (
    ELASTIC,
    VHB4910_3BRANCH,
    Adaptive,
    Case,
    Circular,
    Cone,
    Diaphragm,
    Sheet,
    Table,
    solve,
)
from dielast.simulate.cases.files import read_loading

STEP = "time,actuation\n0,1\n2,1.1\n102,1.1\n"


@pytest.fixture
def control(tmp_path, capsys):
    def run(text, *keys):
        (tmp_path / "target.csv").write_text(text)
        status = main(["control", f"target={tmp_path}/target.csv", f"out={tmp_path}/out", *keys])
        return status, "".join(capsys.readouterr())

    return run


def response(specimen, loading, material=VHB4910_3BRANCH):
    """On many more rows than the search has seen, and with a tighter tolerance."""
    history = loading.history()
    time = np.union1d(history.time, np.linspace(0, history.time[-1], 500))
    table = Table.from_arrays(
        time, *(np.interp(time, history.time, each) for each in (history.stretch, history.voltage))
    )
    return solve(
        Case(specimen=specimen, material=material, loading=table, solver=Adaptive(frames=0, tolerance=3e-4))
    )


def test_a_step_is_held_where_a_constant_voltage_creeps(control, tmp_path, accuracy):
    status, printed = control(STEP, "model=circular-node")
    assert status == 0, printed
    loading = read_loading(tmp_path / "out/voltage.csv", {})
    result = response(Circular(), loading)
    accuracy("a step that control holds", (result.curves["actuation"][result.time >= 2] - 1.1) / 0.1, 0.02)
    constant = response(
        Circular(), Table.from_arrays([0, 2, 102], 1, np.interp([0, 2, 2], result.time, result.voltage))
    )
    assert constant.status == "unstable" or constant.curves["actuation"][-1] > 1.13
    assert (tmp_path / "out/control.png").read_bytes().startswith(b"\x89PNG")


def test_a_jump_is_met_by_a_jump_of_the_voltage(control, tmp_path):
    status, printed = control("time,actuation\n0,1\n5,1\n5,1.05\n30,1.05\n", "model=circular-node")
    assert status == 0 and "The voltage ends at" in printed, printed
    loading = read_loading(tmp_path / "out/voltage.csv", {})
    result = response(Circular(), loading, VHB4910_3BRANCH.replace(density=0))
    np.testing.assert_allclose(result.curves["actuation"], 1 + 0.05 * (result.time > 5), atol=0.02 * 0.05)
    assert result.voltage[0] == 0 and result.voltage[result.time <= 5].max() < 0.1 * result.voltage.max()


def test_twenty_periods_of_a_sine_are_met(control, tmp_path):
    time = np.linspace(0, 20, 1001)
    wave = 1 + np.minimum(time / 3, 1) * (0.05 + 0.01 * np.sin(2 * np.pi * time))
    text = "time,actuation\n" + "".join(f"{t},{y}\n" for t, y in zip(time, wave, strict=True))
    status, printed = control(text, "model=circular-node")
    assert status == 0, printed
    result = solve(
        Case(
            specimen=Circular(),
            material=VHB4910_3BRANCH,
            loading=read_loading(tmp_path / "out/voltage.csv", {}),
        )
    )
    np.testing.assert_allclose(
        np.interp(time, result.time, result.curves["actuation"]), wave, atol=0.02 * 0.06
    )


def test_a_voltage_keeps_to_its_slew_limit_from_zero_back_to_zero(control, tmp_path):
    text, keys = "time,actuation\n0,1.05\n30,1.05\n", ("start=4", "slew_limit=0.9", "return_time=4")
    status, printed = control(text, "model=circular-node", *keys)
    assert status == 0 and "The voltage ends" not in printed, printed
    loading = read_loading(tmp_path / "out/voltage.csv", {})
    history, result = loading.history(), response(Circular(), loading)
    assert (history.voltage[0], history.voltage[-1], history.time[-1]) == (0, 0, 34)
    assert 0.85 < np.abs(np.diff(history.voltage) / np.diff(history.time)).max() < 0.9 * (1 + 1e-6)
    held = (result.time >= 4) & (result.time <= 30)
    np.testing.assert_allclose(result.curves["actuation"][held], 1.05, atol=0.02 * 0.05)


def test_a_resonant_cone_steps_in_one_period_where_a_plain_step_rings(control, tmp_path):
    keys = {"thickness": 0.1, "prestretch": 1.3, "bias": 1200, "mass": 20, "damping": 0.3, "resistance": 2}
    silicone = ELASTIC.replace(branches={"b1": {"nu": 60, "tau": 0.004}}, density=1050)
    overrides = (f"specimen.{key}={value}" for key, value in keys.items())
    status, printed = control(
        "time,deflection\n0,6.4\n0.25,6.4\n", "model=silicone-cone-node", "start=0.06", *overrides
    )
    assert status == 0, printed
    loading = read_loading(tmp_path / "out/voltage.csv", {})
    plain = Table.from_arrays([0, 0.001, 0.12], 1, np.array([0, 1, 1]) * loading.history().voltage[-1])
    shaped, ringing = (response(Cone(**keys), each, silicone) for each in (loading, plain))
    rest = shaped.curves["deflection"][0]
    shaped_share, ringing_share = (
        (each.curves["deflection"] - rest) / (6.4 - rest) for each in (shaped, ringing)
    )
    first, second = ringing.time[find_peaks(ringing_share, prominence=0.05)[0]]
    assert ringing_share.max() > 1.5 and second - first > 0.06
    assert shaped_share.max() < 1.05
    np.testing.assert_allclose(shaped_share[shaped.time >= 0.06], 1, atol=0.02)


def test_the_value_in_reach_is_that_under_the_highest_voltage(control, tmp_path):
    status, printed = control(
        "time,actuation\n0,1\n2,1\n10,1.2\n", "model=circular-node", "voltage_limit=2", "start=9.9"
    )
    metrics = json.loads((tmp_path / "out/metrics.json").read_text())
    most = response(Circular(), Table.from_arrays([0, 0.1, 10], 1, [0, 2, 2])).curves["actuation"][-1]
    assert metrics["worst"] == pytest.approx(
        {"time": 10, "target": 1.2, "reached": most}, abs=0.02 * (most - 1)
    )
    assert status == 1 and f"the target is 1.2, and {metrics['worst']['reached']:.4g} is reached" in printed
    assert len(metrics["errors"]) == 1  # no correction can help


def test_a_margin_in_the_way_is_named_and_a_lower_one_meets_the_target(control):
    text = "time,actuation\n0,1\n2,1.1\n10,1.1\n"
    status, printed = control(text, "model=circular-node", "margin=0.4")
    assert status == 1 and "within margin=0.4 of the foreseen" in printed and "is lost" not in printed, (
        printed
    )
    assert control(text, "model=circular-node", "margin=0")[0] == 0


@pytest.mark.parametrize(
    ("specimen", "keys"),
    [
        (Cone(thickness=0.7, hub=8), ["specimen.thickness=0.7", "specimen.hub=8"]),
        (Diaphragm(), ["specimen=diaphragm"]),
    ],
)
def test_other_actuators_follow_a_wave_given_in_another_unit(specimen, keys, control, tmp_path):
    rest = response(specimen, Table.from_arrays([0, 1])).curves["deflection"][0]
    time = np.linspace(0, 60, 241)
    wave = rest + 0.5 * np.minimum(time / 3, 1) + 0.25 * (1 - np.cos(time / 5))
    text = "Time (s);Deflection (um)\n" + "".join(
        f"{t};{1e3 * y:.1f}\n" for t, y in zip(time, wave, strict=True)
    )
    status, printed = control(text, f"model={specimen.kind}-node", *keys)
    assert status == 0, printed
    result = response(specimen, read_loading(tmp_path / "out/voltage.csv", {}))
    np.testing.assert_allclose(result.curves["deflection"], np.interp(result.time, time, wave), atol=0.02)


def test_a_voltage_cancels_the_relaxation_of_a_sheet(control, tmp_path):
    text = "time,stretch,force\n0,1,0\n30,2.3,2970\n300,2.3,2970\n"
    status, printed = control(text, "model=vhb4910-node", "start=250", "tolerance=0.05")
    assert status == 0, printed
    result = solve(Case(specimen=Sheet(), loading=read_loading(tmp_path / "out/voltage.csv", {})))
    np.testing.assert_allclose(result.force[result.time >= 250], 2970, rtol=0.005)


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        (STEP, ["voltage_limit=3"], "more than the limit of 3 kV"),
        (STEP.replace("1.1", "1.6"), ["voltage_limit=9"], "a voltage at which stability is lost"),
        (STEP + "102.1,1\n110,1\n", [], "a motion that even zero voltage does not give"),
        (STEP, ["slew_limit=0.5"], "it needs a faster change than slew_limit=0.5 kV/s."),
        (STEP.replace("0,1\n", "0,1.1\n"), ["return_time=5"], "a voltage from its first row on"),
    ],
)
def test_a_target_out_of_reach_is_named(text, keys, cause, control, tmp_path):
    status, printed = control(text, "model=circular-node", "corrections=2", *keys)
    assert status == 1 and "out of reach" in printed and cause in printed, printed
    metrics = json.loads((tmp_path / "out/metrics.json").read_text())
    assert (metrics["is_met"], metrics["status"]) == (False, "ok")
    assert "voltage_limit=3" not in keys or metrics["peak_voltage"] <= 3


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (
            STEP.replace("actuation", "height"),
            [],
            "no column is named after a curve of the model: actuation, charge",
        ),
        ("time,actuation\n0,0\n2,0.1\n", [], "line 2: actuation is a ratio of lengths"),
        ("time,charge (mm)\n0,0\n2,1\n", [], "not a unit of charge"),
        (STEP, ["curve=force"], "curve=force: the model has actuation, charge"),
        (STEP, ["start=200"], "not before the end of the target"),
        (STEP, ["specimen.thikness=1"], "specimen.thikness is not a known key"),
        (STEP, ["specimen=cone"], "cannot answer for specimen.kind=cone"),
        (STEP, ["margin=2"], "margin=2"),
        (STEP, ["return_time=1e9"], "the target lasts 1e+09 s"),
        (STEP, ["slew_limit=0"], "slew_limit=0"),
        (STEP, ["table.units.time=ms", "start=1"], "the end of the target, at 0.102 s"),
    ],
)
def test_bad_input_is_named(text, keys, message, control, tmp_path):
    status, printed = control(text, "model=circular-node", *keys)
    assert status == 2 and message in printed, printed
    assert not (tmp_path / "out/voltage.csv").exists()
