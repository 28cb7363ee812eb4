"""A film between two driven electrodes that bears a traction, from a design to a deployed step, in closed form."""

import warnings
from dataclasses import replace

import numpy as np
import onnxruntime
import pytest
import torch
from scipy.optimize import newton

from dielast.datasets import Design, open_dataset
from dielast.simulate import ELASTIC, Adaptive, Case, InputError, Table
from dielast.surrogates import (
    DeepONetSettings,
    ExtrapolationWarning,
    NodeSettings,
    Surrogate,
    deploy,
    evaluate,
    storage,
    train,
)
from dielast.surrogates.control.output import write_outcome
from dielast.surrogates.control.run import control
from dielast.surrogates.control.settings import ControlSettings
from dielast.surrogates.control.target import read_target
from dielast.surrogates.data.examples import Example
from dielast.surrogates.data.loads import Loads, Queries
from dielast.surrogates.data.resonance import static_gains
from dielast.surrogates.data.twins import twins_among
from dielast.surrogates.evaluation.run import question_of
from dielast.surrogates.networks.range_watch import OUTSIDE
from dielast.surrogates.solver import Solver
from dielast.surrogates.training.fitting import domain_of

MU, EPS, TRAVEL = 30, 3 * 8.8541878128e-3, "probe_top_z"
TIME = np.array([0, 8, 20, 30.0])
LOADS = {"voltage": [0, 5, 4, -3], "voltage_b": [0, -4, 4, 2], "load": [0, 0, 2, -1.0]}


def travel(voltage, voltage_b, load):
    """Of an ideal dielectric, 1 mm thick."""
    squeeze = EPS * np.subtract(voltage, voltage_b) ** 2
    return newton(lambda x: MU * (x - x**-2) + squeeze / x**3 - load, np.ones_like(squeeze)) - 1


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("film")


@pytest.fixture(scope="module")
def base(driven_film):
    return Case(
        material=ELASTIC.replace(mu1=MU, eps_eq=3, density=0),
        specimen=driven_film.mesh,
        loading=Table.from_arrays(TIME, **LOADS),
        solver=Adaptive(frames=0, samples=31, mesh_tolerance=None),
    )


@pytest.fixture(scope="module")
def model(base, folder, store):
    ranges = {"voltage": (-6, 6), "voltage_b": (-6, 6), "load": (-3, 3)}
    keys = {
        "kinds": ("pulses", "random"),
        "peak": (1, 1),
        "duration": (20, 60),
        "prestretch": None,
        "factors": {},
    }
    store(Design(cases=50, channels=ranges, base=base, **keys).sample(), folder / "film.zarr")
    return train(
        folder / "film.zarr", folder / "node", NodeSettings(steps=200, width=32, latent=3, learning_rate=0.02)
    )


def test_equal_and_opposite_voltages_are_told_apart(model):
    assert {name: each.unit for name, each in model.channels.items()} == {
        "load": "kPa",
        "voltage": "kV",
        "voltage_b": "kV",
    }
    assert -6 <= model.channels["voltage_b"].low < -5 and "cascade" in repr(model)
    expected = travel(**LOADS)
    assert expected[1] < -0.02 < 0.02 < expected[2]
    np.testing.assert_allclose(model.curves(TIME, **LOADS)[TRAVEL], expected, atol=0.05 * np.ptp(expected))


def test_it_is_scored_beside_the_baselines(model, folder):
    metrics = evaluate([folder / "node"], folder / "film.zarr", folder / "scores")
    errors = {name: each[TRAVEL]["median"] for name, each in metrics["errors"].items()}
    assert metrics["lead"] == TRAVEL and errors.keys() == {
        "node",
        "nearest neighbour",
        "POD and kernel ridge",
    }
    assert errors["node"] < 0.05 < errors["POD and kernel ridge"]
    assert "beats the best baseline" in (folder / "scores/report.html").read_text()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("equation", ["relaxing", "cascade", "resonant", None])
def test_any_weights_are_even_in_all_voltages_at_once_and_step_alike(model, equation):
    settings = (
        NodeSettings(width=8, latent=6, equation=equation) if equation else DeepONetSettings(width=8, basis=2)
    )
    domain = model.domain.replace(is_lagging=True, knows_stability=True, resonance=(0.1, 0.2))
    with torch.random.fork_rng():
        torch.manual_seed(0)
        network = storage.build(settings, domain).requires_grad_(False).eval()
    other = Surrogate(model.description.replace(domain=domain, settings=settings), network)
    a, b = np.array(LOADS["voltage"], float), np.array(LOADS["voltage_b"], float)
    curves = other.curves(TIME, voltage=[a, -a, a], voltage_b=[b, -b, -b], load=np.array(LOADS["load"]))
    for name, sign in ((TRAVEL, 1), ("criticality", 1), ("charge_top", -1)):
        given, reversed_, half_reversed = curves[name]
        np.testing.assert_allclose(reversed_, sign * given, atol=1e-9 * given.abs().max())
        assert (half_reversed.abs() - given.abs()).abs().max() > 1e-7 * given.abs().max()
    state = other.start().double()
    for row, dt in enumerate(np.diff(TIME, prepend=0)):
        state, outputs = other.step(state, dt, **{name: each[row] for name, each in LOADS.items()})
        for name in (TRAVEL, "charge_top"):
            assert outputs[name].item() == pytest.approx(
                curves[name][0, row].item(), abs=1e-4 * curves[name].abs().max().item()
            )


def test_a_first_oscillator_is_driven_as_the_loads_move_the_film(model, folder):
    dataset = open_dataset(folder / "film.zarr")
    examples = [Example.load(dataset, record) for record in dataset.records]
    linear, quadratic = static_gains(examples, TRAVEL, [1.0] * 4)
    np.testing.assert_allclose(3 * MU * linear, [0, 1], atol=0.05)
    np.testing.assert_allclose(3 * MU / EPS * quadratic, [[-1, 1], [1, -1]], atol=0.15)
    with torch.random.fork_rng():
        torch.manual_seed(0)
        network = storage.build(
            NodeSettings(width=8, latent=5), model.domain.replace(resonance=(0.1, 0.2))
        ).eval()
    network.prepare(examples)
    held = torch.tensor([[1, 3, 0, 0], [1, 0, 6, -6], [1, 0, 6, 6.0]])[:, None].expand(-1, 2, -1)
    loads = Loads(torch.tensor([[0, 1.0]] * 3).double(), held)
    pushed, opposed, alike = network.remember(loads, torch.empty(3, 0), Queries.nodes(loads))[:, 0, 2]
    assert pushed * opposed < 0 and abs(alike) < 0.2 * abs(opposed)


def test_an_equation_that_does_not_suit_is_refused(model):
    assert "settled" in NodeSettings().network_for(model.domain)[1]
    with pytest.raises(InputError, match="equation=resonant needs cases that ring"):
        storage.build(NodeSettings(equation="resonant"), model.domain)


def test_training_on_equal_signs_does_not_cover_opposite_ones(model, base, store):
    tables = (
        Table.from_arrays([0, 1], 1, [0, a], voltage_b=[0, b], load=0)
        for a, b in [(6, 2), (-2, -6), (-6, -2)]
    )
    dataset = open_dataset(store(base.replace(loading=table) for table in tables))
    examples = sorted(
        (Example.load(dataset, each) for each in dataset.records), key=lambda e: e.history.voltage[-1]
    )
    assert twins_among(examples[:2], examples[2:]) == {examples[0].record.id}
    domain = domain_of(examples)
    other = Surrogate(model.description.replace(domain=domain), storage.build(NodeSettings(width=4), domain))
    with warnings.catch_warnings(action="error"):
        other.curves([0, 1], voltage=[0, -3], voltage_b=[0, -3])
    with pytest.warns(ExtrapolationWarning, match="lowest voltage × voltage_b is -9 kV"):
        other.curves([0, 1], voltage=[0, 3], voltage_b=[0, -3])
    assert other.step(other.start(), 1, 3, voltage_b=[3, -3])[1]["outside"].tolist() == [0, OUTSIDE["value"]]
    with pytest.raises(InputError, match="trained without a load"):
        other.curves([0, 1], voltage=1, voltage_b=1, load=1)


@pytest.mark.parametrize(
    ("loads", "message"),
    [
        ({"voltage": 1, "load": 0}, "takes the load voltage_b: give it in kV"),
        ({"voltage_b": 1, "load": 0}, "takes the load voltage: give it in kV"),
        (
            {"voltage": 1, "voltage_c": 1, "load": 0},
            "no load called voltage_c; it takes load, voltage, voltage_b",
        ),
    ],
)
def test_a_missing_or_unknown_load_is_refused(model, loads, message):
    for call in (lambda: model.curves([0, 1], **loads), lambda: model.step(model.start(), 1, **loads)):
        with pytest.raises(InputError, match=message):
            call()


def test_the_solver_answers_as_a_predictor(base, store):
    dataset = open_dataset(store([base.replace(solver=base.solver.replace(unpowered=True))]))
    question = question_of(Example.load(dataset, dataset.records[0]))
    (found,) = Solver().answer([replace(question, case=base)])
    np.testing.assert_allclose(found.curves[TRAVEL], travel(**LOADS), atol=1e-4)
    np.testing.assert_allclose(
        found.effects[TRAVEL], travel(**LOADS) - travel(0 * TIME, 0, LOADS["load"]), atol=1e-4
    )


@pytest.mark.parametrize(("voltages", "given"), [(None, ""), (["voltage_b"], ",1")])
def test_control_finds_the_voltages_that_the_table_does_not_give(model, base, tmp_path, voltages, given):
    rows = (f"\n{row}{given}" for row in ("0,0,0", "10,-0.005,0", "30,0.005,1"))
    (tmp_path / "target.csv").write_text(f"time,{TRAVEL},load" + ",voltage" * bool(given) + "".join(rows))
    settings = ControlSettings(voltages=voltages, tolerance=0.05)
    outcome = control(model, base, read_target(tmp_path / "target.csv", model.domain, settings, {}), settings)
    write_outcome(tmp_path / "out", outcome)
    assert outcome.is_met
    found = np.genfromtxt(tmp_path / "out/voltage.csv", delimiter=",", names=True)
    reached = travel(found["voltage"], found["voltage_b"], found["load"])
    np.testing.assert_allclose(reached, np.interp(found["time"], [0, 10, 30], [0, -0.005, 0.005]), atol=4e-4)
    assert found["load"][-1] == 1 and (not given or (found["voltage"] == 1).all())


def test_each_load_is_an_input_of_the_deployed_step(exporter, model, tmp_path):
    metadata = deploy(model, tmp_path / "film.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "film.onnx")
    assert [each.name for each in session.get_inputs()] == ["state", "dt", "voltage", "voltage_b", "load"]
    assert metadata["units"]["load"] == "kPa" and 2 < metadata["trained_ranges"]["highest load"][1] <= 3
    state, rows = np.zeros((1, metadata["state_size"]), "f4"), []
    for row, dt in enumerate(np.diff(TIME, prepend=0)):
        feed = {
            name: np.array([each], "f4")
            for name, each in {"dt": dt, **{k: v[row] for k, v in LOADS.items()}}.items()
        }
        state, found = session.run(["next_state", TRAVEL], {"state": state, **feed})
        rows.append(found[0])
    np.testing.assert_allclose(rows, model.curves(TIME, **LOADS)[TRAVEL], atol=1e-5)
