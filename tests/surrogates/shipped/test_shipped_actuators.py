"""The shipped models of actuators, against an independent membrane model and against finite elements."""

import csv
from pathlib import Path

import numpy as np
import pytest
import torch

from dielast.cli.main import main
from dielast.simulate import VHB4910_3BRANCH, Adaptive, Case, Circular, Cone, Diaphragm, Pulses, solve
from dielast.surrogates import InstabilityWarning, load_model

ACTUATORS = {
    "circular": Circular(thickness=0.5),
    "cone": Cone(thickness=0.5, bias=500),
    "diaphragm": Diaphragm(thickness=0.5, pressure=0.35),
}
TIME, VOLTAGE = np.array([[0, 0.5, 20, 21, 60], [0, 3, 2.5, 0.5, 3.5]])
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module", params=ACTUATORS)
def actuator(request):
    return ACTUATORS[request.param], load_model(f"{request.param}-node")


def case_of(specimen, loading):
    return Case(specimen=specimen, material=VHB4910_3BRANCH, loading=loading, solver=Adaptive(frames=0))


@pytest.mark.parametrize(
    "kind", ["circular", "diaphragm"]
)  # the reference's cone has a spring, and the design none
def test_the_effect_of_the_voltage_matches_the_membrane_model(kind):
    path = Path(__file__).parents[2] / "reference" / f"{kind}_vhb4910_3branch.csv"
    time, _, voltage, motion, charge = np.loadtxt(path, delimiter=",", skiprows=1).T
    specimen, model = ACTUATORS[kind], load_model(f"{kind}-node")
    parameters = {key: getattr(specimen, key[9:]) for key in model.parameters if key.startswith("specimen.")}
    curves = model.curves(time, 1, voltage, parameters)
    assert np.linalg.norm(curves[specimen.curve].numpy() - motion) < 0.02 * np.linalg.norm(motion - motion[0])
    assert np.linalg.norm(curves["charge"].numpy() - charge) < 0.01 * np.linalg.norm(charge)


def test_an_instability_is_foreseen_where_finite_elements_find_it(actuator):
    specimen, model = actuator
    case = case_of(specimen, Pulses(voltage=3.4, rise=40))
    result = solve(case)
    with pytest.warns(InstabilityWarning, match="foresees a loss of stability at t = "):
        (prediction,) = model.predict([case])
    assert result.status == "unstable"
    assert prediction.critical_voltage == pytest.approx(result.critical_voltage, rel=0.03)
    assert prediction.critical_time == pytest.approx(result.time[-1], rel=0.03)
    is_after = prediction.curves["time"] > prediction.critical_time
    for values in (prediction.curves[specimen.curve], prediction.lower["charge"]):
        np.testing.assert_array_equal(np.isnan(values), is_after)
    with pytest.warns(InstabilityWarning):
        model.curves([0, 40], 1, [0, 3.4], {"specimen.thickness": 0.5})
    (safe,) = model.predict([case_of(specimen, Pulses(voltage=0.7 * result.critical_voltage, rise=40))])
    assert safe.critical_time is None and np.isfinite(safe.curves["charge"]).all()


def test_nothing_moves_without_a_voltage_and_its_sign_only_turns_the_charge(actuator):
    specimen, model = actuator
    idle = model.curves(TIME, 1, 0)
    assert np.ptp(idle[specimen.curve].numpy()) < 2e-6 * idle[specimen.curve][0]
    plus, minus = (model.curves(TIME, 1, sign * VOLTAGE) for sign in (1, -1))
    assert torch.equal(plus[specimen.curve], minus[specimen.curve])
    assert torch.equal(plus["charge"], -minus["charge"])


def test_the_answer_depends_neither_on_the_grid_nor_on_the_future(actuator):
    specimen, model = actuator
    coarse = model.curves(TIME, 1, VOLTAGE)[specimen.curve].numpy()
    dense = np.linspace(0, 60, 1201)
    fine = model.curves(dense, 1, np.interp(dense, TIME, VOLTAGE))[specimen.curve].numpy()
    np.testing.assert_allclose(np.interp(TIME, dense, fine), coarse, atol=0.005 * np.ptp(coarse))
    other = model.curves([0, 0.5, 20, 22, 200], 1, [0, 3, 2.5, 3, 1])[specimen.curve].numpy()
    np.testing.assert_allclose(other[:3], coarse[:3], rtol=1e-5)


def test_gradients_are_those_of_finite_differences(actuator):
    specimen, model = actuator

    def motion(factor, thickness):
        return model.curves(TIME, 1, factor * torch.tensor(VOLTAGE), {"specimen.thickness": thickness})[
            specimen.curve
        ][-1]

    at = torch.tensor([0.9, 0.9], requires_grad=True)
    (gradient,) = torch.autograd.grad(motion(*at), at)
    differences = [
        (motion(*(at.detach() + step)) - motion(*(at.detach() - step))) / 0.02 for step in 0.01 * torch.eye(2)
    ]
    np.testing.assert_allclose(gradient, differences, rtol=0.02)


def test_predict_says_that_a_case_is_unstable(tmp_path, capsys):
    keys = "model=cone-node specimen=cone material=vhb4910_3branch loading=pulses loading.rise=20 loading.voltage=7"
    assert main(["predict", *keys.split(), f"out={tmp_path}/p.csv"]) == 0
    printed = capsys.readouterr()
    assert "foresees a loss of stability" in printed.err and printed.out.endswith("; unstable\n")
    with open(tmp_path / "p.csv") as file:
        rows = list(csv.DictReader(file))
    assert [(row["stable"], row["deflection"] == "nan") for row in (rows[0], rows[-1])] == [
        ("1", False),
        ("0", True),
    ]
