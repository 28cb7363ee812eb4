"""A model's state: stepping against whole histories, under torch's transforms, and deployed as ONNX."""

import json
import subprocess
import sys
import warnings

import numpy as np
import onnx
import pytest
import torch
from scipy.optimize import approx_fprime
from torch.torch_version import TorchVersion

from dielast.cli.main import main
from dielast.simulate import InputError
from dielast.simulate.errors import MachineError
from dielast.surrogates import DeepONetSettings, Surrogate, deploy, load_model, storage
from dielast.surrogates.networks.range_watch import OUTSIDE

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
dt, voltage = np.array([[-1e9, np.nan, np.inf, 1e9, 1e-3, 1e-3], [1, 1, 1, 1, np.nan, 1]], "f4")
outputs = session.run(None, {"state": state[[0] * 6], "dt": dt, "voltage": voltage})
lost = np.isnan(np.column_stack(outputs)).mean(axis=1).tolist()
print(json.dumps({"names": [each.name for each in session.get_outputs()], "rows": rows, "lost": lost}))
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
        assert state.dtype == torch.float32 and list(outputs) == [*expected, "outside"]
        for key, values in expected.items():
            np.testing.assert_allclose(outputs[key], values[:, row], atol=1e-4 * np.ptp(values[0].numpy()))


def with_a_clock(name):
    """An untrained DeepONet of that model's domain, with every kind of memory that the domain can have."""
    description, settings = storage.load(name)[0], DeepONetSettings(width=8, basis=2)
    domain = description.domain.replace(has_clock=True, is_symmetric=False, is_lagging=True)
    with torch.random.fork_rng():
        torch.manual_seed(0)
        network = storage.build(settings, domain).requires_grad_(False).eval()
    return Surrogate(description.replace(domain=domain, settings=settings), network)


@pytest.mark.parametrize(
    ("name", "has_clock"),
    [*((name, False) for name in MODELS), ("vhb4910-node", True), ("silicone-cone-node", True)],
)
def test_a_slow_state_keeps_its_rate_at_50_kilohertz(models, name, has_clock):
    model, (duration, extension, _) = with_a_clock(name) if has_clock else models[name], MODELS[name]
    # The hold at 0.3 is one that single precision cannot count from 1 and back without rounding.
    loads, lead = {"voltage": 3, "stretch": [1 + 0.8 * extension, 1 - 0.7 * extension]}, model.domain.lead
    loads["stretch"] = torch.tensor(loads["stretch"])
    single = model.step(model.step(model.start(), duration / 5, **loads)[0], 2 * duration, **loads)[0]

    def after(state, dt=0.0):
        """In double precision, which shows a change that is far below the round-off of an output."""
        return model.step(state.double(), dt, **loads)[1][lead]

    first, expected = after(single), after(single, 3e-3)
    for _ in range(150):
        single = model.step(single, 2e-5, **loads)[0]
    assert single.dtype == torch.float32
    np.testing.assert_allclose(after(single) - first, expected - first, rtol=0.03)


@pytest.mark.parametrize("name", ["cone-node", "vhb4910-node", "vhb4910-deeponet"])
def test_a_dense_table_keeps_relaxing_in_single_precision(models, name):
    model, (duration, extension, _) = models[name], MODELS[name]
    time = np.r_[0, 10, duration + np.linspace(0, 0.04, 2001)]
    dense, coarse = (
        model.curves(at, (1 + 0.8 * extension * (at > 0)).astype(dtype), (3 * (at > 0)).astype(dtype))
        for at, dtype in ((time, "f4"), (time[[0, 1, 2, -1]], "f8"))
    )
    dense, coarse = (each[model.domain.lead] for each in (dense, coarse))
    assert float(dense[-1] - dense[2]) == pytest.approx(float(coarse[-1] - coarse[2]), rel=0.05)


def outside_after(model, time, stretch, voltage):
    state, codes = model.start(), []
    for row in np.broadcast(np.diff(time, prepend=0), voltage, stretch):
        state, outputs = model.step(state, *map(float, row))
        codes.append(int(outputs["outside"]))
    assert codes == sorted(codes)
    return {name for name, code in OUTSIDE.items() if codes[-1] & code}


@pytest.mark.parametrize(
    ("name", "time", "stretch", "voltage", "expected"),
    [
        ("silicone-cone-node", np.arange(6) / 140, 1, [0, 3, 2, 3, 2, 3], ()),
        ("silicone-cone-node", np.arange(6) / 180, 1, [0, 3, 2, 3, 2, 3], ["frequency"]),
        ("silicone-cone-node", [0, 0.01, 0.011, 0.012, 0.05], 1, [0, 3, 2, 3, 3], ()),
        (
            "silicone-cone-node",
            [0, 0.1, 0.10025, 0.1005, 0.10075, 0.101],
            1,
            [0, 3, 2.9, 3, 2.9, 3],
            ["frequency"],
        ),
        ("silicone-cone-node", [0, 1e-4, 0.01], 1, [0, 3, 3], ["voltage rate"]),
        ("cone-node", [0, 2, 4], 1, [0, -3, 3], ()),
        ("cone-node", [0, 2, 320], 1, [0, 3, 3], ["duration"]),
        ("vhb4910-node", [0, 20, 30], [1, 2, 1.5], 4, ()),
        ("vhb4910-node", [0, 20, 40], [1, 2, 2], [0, -6, 0], ["voltage"]),
        ("vhb4910-node", [0, 40, 50], [1, 3, 2.4], 4, ["stretch"]),
        ("vhb4910-node", [0, 5, 30], [1, 2, 2], 4, ["stretch rate"]),
        ("vhb4910-node", [0, 20, 40], [1, 2, 1.1], 4, ["unloading"]),
        ("vhb4910-node", 20 * np.arange(8), [1, *[2, 1.6] * 3, 2], 4, ()),
        ("vhb4910-node", 20 * np.arange(9), [1, *[2, 1.6] * 4], 4, ["stretch reversals"]),
    ],
)
def test_a_step_names_what_a_whole_history_is_warned_of(models, name, time, stretch, voltage, expected):
    codes = {"value" if each in ("stretch", "voltage") else each.split()[-1] for each in expected}
    assert outside_after(models[name], time, stretch, voltage) == codes
    with warnings.catch_warnings(action="always", record=True) as raised:
        models[name].curves(time, stretch, voltage)
    warned = {str(each.message).partition(" is ")[0].removeprefix("highest ") for each in raised}
    assert warned == {*expected}


def test_a_voltage_is_watched_as_scaled_to_its_film(models):
    state = models["cone-node"].start({"specimen.thickness": [0.5, 1], "specimen.prestretch": [4, 2]})
    assert models["cone-node"].step(state, 10, 5)[1]["outside"].tolist() == [OUTSIDE["value"], 0]


def test_the_steps_of_a_converter_are_no_rate_but_a_slow_excess_is(models):
    time = 2e-5 * np.arange(1, 41)
    counts = 10 / 4096 * np.random.default_rng(0).integers(0, 3, len(time))
    assert not outside_after(models["vhb4910-node"], time, 1, counts)
    assert outside_after(models["vhb4910-node"], 100 * time, 1, 100 * time * 1.3) == {"rate"}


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
        (lambda model: model.step(model.start(), -1, 1), "must not run backwards"),
        (lambda model: model.step(model.start(), 1, np.nan), "voltage is not finite"),
        (lambda model: model.step(model.start(), [1, 1], [1, 1, 1]), "must broadcast"),
        (lambda model: model.step(model.start(), 1, 1, stretch=2), "only at a stretch of 1"),
        (lambda model: model.step(model.start(), 1e12, 1), "far too long"),
    ],
)
def test_bad_input_is_named(models, call, message):
    with pytest.raises(InputError, match=message):
        call(models["cone-node"])


def test_a_deployed_step_runs_without_torch_or_dielast(exporter, models, tmp_path):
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
    assert found["lost"] == [1, 1, 1, 1, 1, 0] and np.array(rows)[-1, -1].all()
    graph = onnx.load(path)
    metadata = {each.key: json.loads(each.value) for each in graph.metadata_props}
    assert graph.ir_version == 8 and metadata["outside"]["frequency"] == 8
    assert metadata["units"]["deflection"] == "mm" and metadata["parameters"]["specimen.mass"] == 14
    assert metadata["trained_ranges"]["specimen.mass"] == list(model.parameters["specimen.mass"])
    assert b".py" not in path.read_bytes()


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("out=step.pt", ".onnx file"),
        ("specimen.hubs=3", "not a parameter"),
        ("specimen.hub=wide", "should be a number"),
        ("specimen.spring=-60", "only with specimen.spring=0, and cannot answer for -60"),
    ],
)
def test_a_bad_deployment_writes_nothing(exporter, key, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["deploy", "model=cone-node", key]) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_a_torch_that_cannot_export_is_named(models, tmp_path, monkeypatch):
    monkeypatch.setattr(torch, "__version__", TorchVersion("2.9.1"))
    with pytest.raises(MachineError, match=r"deploy needs torch 2\.14, and this is 2\.9\.1"):
        deploy(models["cone-node"], tmp_path / "cone.onnx")


def test_the_shipped_models_are_small():
    folders = map(storage.folder_of, storage.SHIPPED)
    assert sum(file.stat().st_size for folder in folders for file in folder.iterdir()) < 3e6
