"""A model's state: stepping against whole histories, under torch's transforms, and deployed as ONNX."""

import json
import subprocess
import sys

import numpy as np
import onnx
import pytest
import torch
from scipy.optimize import approx_fprime

from dielast.cli.main import main
from dielast.simulate import InputError
from dielast.surrogates import load_model, storage

# The duration in s, the extension, and a parameter with two values.
MODELS = {
    "cone-node": (30, 0, {"specimen.thickness": [0.7, 1.0]}),
    "silicone-cone-node": (0.1, 0, {"specimen.mass": [12.0, 35.0]}),
    "vhb4910-node": (100, 1, {"specimen.prestretch": [1.2, 1.9]}),
    "vhb4910-deeponet": (100, 1, {"specimen.prestretch": [1.2, 1.9]}),
}
SHARES, VOLTAGE = np.array([[0, 0.01, 0.02, 0.3, 0.3001, 0.6, 1], [0, 3, 3.1, 2, 0.5, 0.5, 3]])
pytestmark = pytest.mark.filterwarnings("ignore::dielast.surrogates.ExtrapolationWarning")

WITHOUT_TORCH = """
import json, sys
sys.modules.update(torch=None, dielast=None, onnx=None)
import numpy as np, onnxruntime
session = onnxruntime.InferenceSession(sys.argv[1])
state, rows = np.zeros((2, session.get_inputs()[0].shape[1]), "f4"), []
for dt, voltage in np.array(json.load(sys.stdin), "f4"):
    state, *curves = session.run(None, {"state": state, "dt": dt, "voltage": voltage})
    rows.append(np.array(curves).tolist())
print(json.dumps({"names": [each.name for each in session.get_outputs()], "rows": rows}))
"""


@pytest.fixture(scope="module")
def models():
    return {name: load_model(name) for name in MODELS}


@pytest.mark.parametrize("name", MODELS)
def test_stepping_gives_the_curves_of_the_whole_history(models, name):
    model, (duration, extension, parameters) = models[name], MODELS[name]
    time, stretch = duration * SHARES, 1 + extension * SHARES
    expected, state = model.curves(time, stretch, VOLTAGE, parameters), model.start(parameters)
    assert not model.start().any()
    for row, dt in enumerate(np.diff(time, prepend=0).tolist()):
        state, outputs = model.step(state, dt=dt, voltage=float(VOLTAGE[row]), stretch=float(stretch[row]))
        assert state.dtype == torch.float32 and outputs.keys() == expected.keys()
        for key, values in expected.items():
            np.testing.assert_allclose(outputs[key], values[:, row], atol=1e-4 * np.ptp(values[0].numpy()))


def test_a_slow_state_keeps_creeping_in_short_steps_of_single_precision(models):
    model = models["cone-node"]
    single, first = model.step(model.step(model.start(), 2, 4)[0], 30, 4)
    double, expected = model.step(single.double(), 0.2, 4)
    for _ in range(200):
        single, outputs = model.step(single, 1e-3, 4)
    creep = expected["deflection"] - first["deflection"]
    assert double.dtype == torch.float64 and creep > 1e-4
    assert outputs["deflection"] - first["deflection"] == pytest.approx(creep, rel=0.02)


@pytest.mark.parametrize("name", MODELS)
def test_transforms_of_a_step_agree_with_differences_and_batches(models, name):
    model, (duration, _, parameters) = models[name], MODELS[name]
    ((key, values),) = parameters.items()

    def answer(inputs):
        state = model.start({key: inputs[0]})
        return next(iter(model.step(state, inputs[1] * duration, inputs[2])[1].values()))[0]

    inputs = torch.tensor([[values[0], 0.0004, 0.2], [values[1], 0.05, 2.0]], dtype=torch.float64)
    torch.testing.assert_close(torch.func.vmap(answer)(inputs), torch.stack(list(map(answer, inputs))))
    differences = approx_fprime(inputs[1], lambda x: float(answer(torch.tensor(x))))
    for derivative in (torch.func.jacrev, torch.func.jacfwd):
        np.testing.assert_allclose(derivative(answer)(inputs[1]), differences, rtol=0.01)


def test_whole_histories_keep_their_precision_and_take_transforms(models):
    def last(voltage):
        return models["cone-node"].curves([0, 2, 30, 60], 1, voltage)["deflection"][-1]

    voltage = torch.tensor([0, 4, 4, 3.0], dtype=torch.float64)
    differences = approx_fprime(voltage, lambda each: float(last(each)))
    np.testing.assert_allclose(torch.func.jacrev(last)(voltage), differences, atol=1e-5)
    assert differences[-1] > 0.5 and last(voltage.float()).dtype == torch.float32
    assert (
        last([0, 4, 4, 3.0]).dtype == torch.float32 and last([0, 4, 4, np.float64(3)]).dtype == torch.float64
    )
    assert torch.func.vmap(last)(torch.stack([voltage / 2, voltage]))[1].item() == pytest.approx(
        last(voltage)
    )
    with pytest.raises(InputError, match=r"torch\.export"), pytest.warns():
        torch.jit.trace(last, voltage)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.start({"thickness": 1}), "thickness is not a parameter"),
        (lambda model: model.start({"specimen.thickness": -1}), "must be positive"),
        (
            lambda model: model.start({"specimen.hub": [6, 7], "specimen.bias": [1, 2, 3]}),
            r"broadcast to \(case,\)",
        ),
        (lambda model: model.step(torch.zeros(1, 3), 1, 1), "take it from start"),
        (lambda model: model.step(model.start(), -1, 1), "dt that is not negative"),
        (lambda model: model.step(model.start(), 1, np.nan), "voltage is not finite"),
        (lambda model: model.step(model.start(), [1, 1], [1, 1, 1]), "must broadcast"),
        (lambda model: model.step(model.start(), 1, 1, stretch=2), "only at a stretch of 1"),
        (lambda model: model.step(model.start(), 1e12, 1), "far too long"),
    ],
)
def test_bad_input_is_named(models, call, message):
    with pytest.raises(InputError, match=message):
        call(models["cone-node"])


def test_a_deployed_step_runs_without_torch_or_dielast(models, tmp_path):
    model, path = models["silicone-cone-node"], tmp_path / "cone.onnx"
    assert main(["deploy", "model=silicone-cone-node", "specimen.mass=14", f"out={path}"]) == 0
    # Each case has its own steps, of which some are cut into several.
    steps = np.random.default_rng(0).uniform(0, 1, (40, 2, 2)).astype("f4") ** [[4], [1]] * [[0.02], [4]]
    command = [sys.executable, "-I", "-c", WITHOUT_TORCH, path]
    found = json.loads(
        subprocess.run(command, input=json.dumps(steps.tolist()), capture_output=True, text=True).stdout
    )
    state, rows = model.start({"specimen.mass": 14}), []
    for dt, voltage in steps.astype("f4"):
        state, outputs = model.step(state, dt, voltage)
        rows.append(torch.stack(list(outputs.values())).numpy())
    assert found["names"] == ["next_state", *outputs]
    assert (np.abs(np.array(found["rows"]) - rows) <= 1e-5 * np.abs(rows).max(axis=0)).all()
    metadata = {each.key: json.loads(each.value) for each in onnx.load(path).metadata_props}
    assert metadata["units"]["deflection"] == "mm" and metadata["parameters"]["specimen.mass"] == 14
    assert metadata["trained_ranges"]["specimen.mass"] == list(model.parameters["specimen.mass"])
    assert b".py" not in path.read_bytes()


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("out=step.pt", ".onnx file"),
        ("specimen.hubs=3", "not a parameter"),
        ("specimen.hub=wide", "should be a number"),
    ],
)
def test_a_bad_deployment_writes_nothing(key, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["deploy", "model=cone-node", key]) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_the_shipped_models_are_small():
    folders = map(storage.folder_of, storage.SHIPPED)
    assert sum(file.stat().st_size for folder in folders for file in folder.iterdir()) < 3e6
