import json
import shutil
import signal
import subprocess
import sys
import time
import warnings
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
import torch
import xarray
import yaml

from dielast.cli.main import main
from dielast.datasets import DamagedData, Design, open_dataset
from dielast.simulate import Adaptive, Case, Cycle, InputError, Mesh, Point, Relaxation, Sine, solve
from dielast.surrogates import (
    DeepONetSettings,
    ExtrapolationWarning,
    NodeSettings,
    evaluate,
    load_model,
    train,
)
from dielast.surrogates.data.examples import Example
from dielast.surrogates.data.loads import Loads, Queries, fading_memory
from dielast.surrogates.intervals import half_width
from dielast.surrogates.training.field_objective import FieldObjective
from dielast.surrogates.training.objectives import CurveObjective

TINY = DeepONetSettings(steps=3, width=8, basis=2, depth=1)
QUICK = DeepONetSettings(steps=200, width=32, basis=4, depth=2, learning_rate=0.02)


@pytest.mark.parametrize("settings", [NodeSettings(), DeepONetSettings()], ids=lambda settings: settings.kind)
def test_python_and_the_command_line_have_the_same_defaults(settings):
    assert yaml.safe_load((files("dielast.conf") / f"surrogate/{settings.kind}.yaml").read_text()) == dict(
        settings
    )


def test_a_killed_job_resumes_to_the_same_weights(sheets, tmp_path):
    keys = [
        "surrogate=deeponet",
        "surrogate.steps=160",
        "surrogate.width=16",
        "surrogate.basis=4",
        f"dataset={sheets}",
    ]
    killed = tmp_path / "killed"
    job = subprocess.Popen([Path(sys.executable).with_name("dielast"), "train", *keys, f"model={killed}"])
    while not (killed / "log.csv").exists() and job.poll() is None:
        time.sleep(0.01)
    job.send_signal(signal.SIGKILL)
    job.wait()
    assert not (killed / "model.json").exists()
    early_log = (killed / "log.csv").read_text()
    for folder in (killed, tmp_path / "whole"):
        assert main(["train", *keys, f"model={folder}"]) == 0
    assert (killed / "log.csv").read_text().startswith(early_log)
    assert (killed / "weights.safetensors").read_bytes() == (
        tmp_path / "whole/weights.safetensors"
    ).read_bytes()
    assert sorted(path.name for path in killed.iterdir()) == ["log.csv", "model.json", "weights.safetensors"]


def test_training_stops_early_and_keeps_the_best_weights(sheets, tmp_path):
    settings = TINY.replace(steps=400, patience=1, learning_rate=0.3)
    model = train(sheets, tmp_path, settings)
    summary, log = model.description.training, np.genfromtxt(tmp_path / "log.csv", delimiter=",", names=True)
    assert summary["best_step"] == log["step"][log["tuning_loss"].argmin()] < summary["steps"] < 400
    # The stored weights give the lowest loss of the log, and not its last.
    dataset, network = open_dataset(sheets), model.network
    tuning = [
        Example.load(dataset, r) for r in dataset.records if r.physics_id in model.description.data.tuning
    ]
    objectives = CurveObjective(network, tuning), FieldObjective(network, dataset, tuning, fits_scales=False)
    loss = sum(objective.loss(torch.arange(len(tuning)), None).item() for objective in objectives)
    assert loss == pytest.approx(log["tuning_loss"].min(), rel=1e-5)
    assert loss < 0.99 * log["tuning_loss"][-1]


def test_the_intervals_of_a_trained_model_cover_new_cases(store, tmp_path):
    design = Design(cases=1000, factors={"mu1": (0.7, 1.3)}, base=Case(solver=Adaptive(samples=21)))
    model = train(store(design.sample()), tmp_path, QUICK)
    cases, shares = list(design.replace(cases=300, seed=1).sample()), {"force": [], "charge": []}
    with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
        predictions = model.predict(cases)
    for result, prediction in zip(map(solve, cases), predictions, strict=True):
        for name, found in shares.items():
            inside = (prediction.lower[name] <= result.curves[name]) & (
                result.curves[name] <= prediction.upper[name]
            )
            found.append(np.trapezoid(inside.astype(float), result.time) / result.time[-1])
    assert {name: np.mean(found) for name, found in shares.items()} == pytest.approx(
        {"force": 0.9, "charge": 0.9}, abs=0.05
    )


def test_scales_and_ranges_come_from_the_training_split_alone(sheets, trained):
    dataset, domain = open_dataset(sheets), load_model(trained["node"]).domain
    records = [record for record in dataset.records if record.split == "train"]
    moduli = [record.config["material"]["mu1"] for record in records]
    assert domain.ranges["material.mu1"] == (min(moduli), max(moduli))
    squares = [np.mean(dataset.load(record.id).force ** 2) for record in records]
    assert domain.outputs["force"].scale == pytest.approx(np.sqrt(np.mean(squares)))


def test_another_model_is_not_overwritten_unasked(sheets, tmp_path):
    train(sheets, tmp_path, TINY)
    weights = (tmp_path / "weights.safetensors").read_bytes()
    with pytest.raises(InputError, match="overwrite=true"):
        train(sheets, tmp_path, TINY.replace(seed=1))
    assert (tmp_path / "weights.safetensors").read_bytes() == weights
    train(sheets, tmp_path, TINY.replace(seed=1), overwrite=True)
    assert (tmp_path / "weights.safetensors").read_bytes() != weights


def test_a_multirun_trains_each_setting_from_an_export(sheets, tmp_path):
    assert main(["export", f"dataset={sheets}", f"out={tmp_path}/sent.nc"]) == 0
    keys = [
        "surrogate.steps=2",
        "surrogate.width=4,6",
        f"dataset={tmp_path}/sent.nc",
        f"model={tmp_path}/w${{surrogate.width}}",
    ]
    assert main(["train", "-m", *keys]) == 0
    assert [load_model(tmp_path / f"w{width}").description.settings.width for width in (4, 6)] == [4, 6]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["device=cuda:99"], "device=cuda:99 cannot be used"),
        (["surrogate.steps=0"], "surrogate.steps=0"),
        (["threads=0"], "threads=0"),
    ],
)
def test_bad_input_writes_nothing(keys, message, sheets, tmp_path, capsys):
    assert main(["train", f"dataset={sheets}", f"model={tmp_path}/m", *keys]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_dataset_that_mixes_specimens_is_refused(store, tmp_path):
    mixed = store(Case(specimen=Point(mode=mode)) for mode in ("uniaxial", "equibiaxial"))
    with pytest.raises(InputError, match=r"mixes specimen\.mode=\w+ .* cannot tell apart"):
        train(mixed, tmp_path / "m", TINY)


def test_damaged_cases_are_refused(sheets, tmp_path):
    copy = shutil.copytree(sheets, tmp_path / "copy.zarr")
    victim = next(record.id for record in open_dataset(copy).records if record.split == "train")
    largest = max(
        (
            path
            for path in copy.rglob("*")
            if victim in str(path) and path.is_file() and path.name != "zarr.json"
        ),
        key=lambda path: path.stat().st_size,
    )
    largest.write_bytes(largest.read_bytes()[:-40])
    with pytest.raises(DamagedData, match=victim):
        train(copy, tmp_path / "m", TINY)


def test_a_damaged_or_newer_model_is_refused(trained, tmp_path):
    copy = shutil.copytree(trained["node"], tmp_path / "copy")
    weights = copy / "weights.safetensors"
    weights.write_bytes(weights.read_bytes()[:-1] + b"\x01")
    with pytest.raises(DamagedData, match="altered"):
        load_model(copy)
    (copy / "model.json").write_text(json.dumps({"format_version": 5}))
    with pytest.raises(InputError, match=r"format version 5.*upgrade"):
        load_model(copy)


def median(metrics, name):
    return metrics["errors"]["deeponet"][name]["median"]


def test_free_actuation_is_learned_as_a_stretch(store, tmp_path):
    specimen, solver = Point(mode="equibiaxial", control="force"), Adaptive(samples=21)
    dataset = store(
        Case(specimen=specimen, loading=Relaxation(peak=1, voltage=v, rise=10), solver=solver)
        for v in np.linspace(3, 10, 40).tolist()
    )
    train(dataset, tmp_path / "m", QUICK)
    assert median(evaluate([tmp_path / "m"], dataset, tmp_path), "stretch") < 0.05


def test_maxwell_branches_go_from_a_design_through_an_export_to_a_surrogate(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    case = ["material=vhb4910_3branch", "specimen=point", "solver.samples=21"]
    factors = ["+design.factors.branches.b2.nu=[0.3,3]", "+design.factors.jm=[0.2,1]"]
    assert main(["generate", *case, *factors, "cluster.workers=1", "dataset=d.zarr"]) == 0
    assert main(["export", "dataset=d.zarr", "out=d.nc"]) == 0
    with xarray.open_dataset("d.nc", engine="h5netcdf") as data:
        assert (data.material_branches_b2_nu.units, data.material_branches_b2_tau.units) == ("kPa", "s")
    model = train("d.nc", "m", QUICK)
    assert set(model.parameters) == {f"material.{key}" for key in ("mu1", "jm", "eps_eq", "branches.b2.nu")}
    assert median(evaluate(["m"], "d.nc", "."), "force") < 0.05
    assert main(["predict", "model=m", *case, "material.branches.b2.nu=40", "out=p.csv"]) == 0
    assert main(["predict", "material.jm=100", "out=p.csv"]) == 2
    assert "trained without material.jm" in capsys.readouterr().err


def test_lagging_polarisation_is_learned(store, tmp_path):
    loadings = [Sine(frequency=f, cycles=2) for f in np.geomspace(5e4, 5e5, 40).tolist()]
    dataset = store(Case(loading=loading, solver=Adaptive(samples=21)) for loading in loadings)
    train(dataset, tmp_path / "m", QUICK)
    # A charge that could not lag behind the voltage would be about 30% off.
    assert median(evaluate([tmp_path / "m"], dataset, tmp_path), "charge") < 0.05


def test_a_users_mesh_is_learned_with_its_probes(store, tmp_path):
    conditions = {
        "clamp": {"kind": "displacement", "group": "bottom", "x": 0, "y": 0, "z": 0},
        "pull": {"kind": "displacement", "group": "top", "z": 1, "follows": "stretch"},
        "earth": {"kind": "potential", "group": "bottom", "value": 0},
        "live": {"kind": "potential", "group": "top", "value": 1},
    }
    path = Path(__file__).parents[2] / "simulate/meshes/hex.msh"
    mesh = Mesh.from_file(path, conditions=conditions, probes={"p": [1, 1, 1]})
    base = Case(specimen=mesh, solver=Adaptive(samples=15, frames=5, mesh_tolerance=None))
    dataset = store(Design(cases=40, kinds=("relaxation",), peak=(1.1, 1.3), factors={}, base=base).sample())
    train(dataset, tmp_path / "m", QUICK)
    metrics = evaluate([tmp_path / "m"], dataset, tmp_path)
    assert (
        max(median(metrics, name) for name in ("force", "charge", "probe_p_x", "displacement", "potential"))
        < 0.1
    )
    other = Case(
        specimen=Mesh.from_file(path.with_name("tet_41.msh"), conditions=conditions, probes=mesh.probes),
        loading=Cycle(),
    )
    with pytest.raises(InputError, match="not the mesh that the model was trained on"):
        load_model(tmp_path / "m").predict([other])


def test_the_sensors_are_exponential_averages_on_any_grid():
    steps = Loads(
        torch.tensor([[0.0, 1, 4, 10]]).double(), torch.tensor([[0.0, 2, 8, 8]])[..., None].expand(1, 4, 2)
    )
    times = torch.tensor([[0.5, 4, 7]]).double()
    queries = Queries.locate(steps, times)
    memory = fading_memory(
        steps, steps.values[..., :1], queries, queries.values[..., :1], torch.tensor([3.0])
    )
    expected = 2 * 3 * -np.expm1(-np.array([0.5, 4, 4]) / 3) * np.exp([0, 0, -1])
    np.testing.assert_allclose(memory.ravel(), expected, rtol=1e-6)


def test_intervals_keep_their_level_when_errors_go_by_case():
    rng, time = np.random.default_rng(0), np.linspace(0, 1, 5)
    widths = [half_width([time] * 19, np.repeat(rng.random((19, 1)), 5, axis=1)) for _ in range(2000)]
    assert np.mean(widths) == pytest.approx(0.9, abs=0.005)  # of uniform scores, the width is the coverage
    assert half_width([time] * 8, rng.random((8, 5))) is None
