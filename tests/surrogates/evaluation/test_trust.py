"""Ways in which a surrogate, or its score, could be wrong and look right."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

from dielast.cli.main import main
from dielast.datasets import open_dataset
from dielast.datasets.storage.arrays import pack
from dielast.datasets.storage.store import Store
from dielast.datasets.storage.versions import versions
from dielast.simulate import VHB4910, Adaptive, Case, Cycle, InputError, Mesh, Relaxation, Sheet, Sine
from dielast.simulate.cases.config import case_from_config
from dielast.surrogates import DeepONetSettings, ExtrapolationWarning, evaluate, load_model, train
from dielast.surrogates.data.examples import Example
from dielast.surrogates.data.twins import twins_among
from dielast.surrogates.networks.deeponet import DeepONet
from dielast.surrogates.training.field_objective import FieldObjective
from dielast.surrogates.training.fitting import domain_of

TINY = DeepONetSettings(steps=3, width=8, basis=2, depth=1)
FEW = Adaptive(samples=11, frames=2)
pytestmark = pytest.mark.filterwarnings("error::dielast.surrogates.ExtrapolationWarning")


@pytest.fixture(scope="module")
def narrow(store, tmp_path_factory):
    """A model of cycles at 6 kV alone, over two decades of rate and of viscosity."""
    rng = np.random.default_rng(0)
    cases = [
        Case(
            material=VHB4910.replace(eta0=100 * 100 ** rng.random()),
            loading=Cycle(rate=0.01 * 100 ** rng.random(), peak=rng.uniform(1.8, 2.2), voltage=6),
            solver=FEW,
        )
        for _ in range(40)
    ]
    return train(store(cases), tmp_path_factory.mktemp("narrow"), TINY)


@pytest.mark.parametrize(
    ("material", "loading", "named"),
    [
        ({}, {"voltage": 3}, "voltage is 3 kV, but the model was trained only at 6"),
        ({}, {"voltage": 0}, "voltage is 0 kV"),
        ({}, {"rate": 0.006, "trough": 1.9}, "stretch rate is 0.006"),
        ({}, {"peak": 1.3}, "highest stretch is 1.3"),
        ({"eta0": 10}, {}, "material.eta0 is 10"),
    ],
)
def test_an_input_below_the_training_set_is_named(narrow, material, loading, named):
    usual = Case(material=VHB4910.replace(eta0=1000), loading=Cycle(voltage=-6))
    assert not narrow.predict([usual])[0].outside
    case = Case(material=usual.material.replace(**material), loading=usual.loading.replace(**loading))
    with pytest.warns(ExtrapolationWarning, match=named):
        assert len(narrow.predict([case])[0].outside) == 1


def test_fields_that_were_not_there_before_give_a_new_model(sheets, tmp_path):
    assert main(["export", f"dataset={sheets}", f"out={tmp_path}/c.nc", "variables=[force,charge]"]) == 0
    with pytest.raises(InputError, match="no fields"):
        train(tmp_path / "c.nc", tmp_path / "m", TINY).fields([0, 1], 1, 0, [[0, 0, 0]])
    with pytest.raises(InputError, match="other settings or data"):
        train(sheets, tmp_path / "m", TINY)
    model = train(sheets, tmp_path / "m", TINY, overwrite=True)
    fields = model.fields([0, 20], [1, 1.4], 2, [[1, 1, 0]], {"specimen.prestretch": 1.5, "material.mu1": 13})
    assert fields["stress"].shape == (2, 1, 6)


def test_training_says_that_cases_are_outdated_and_notices_their_refresh(sheets, tmp_path, capsys):
    dataset, first = open_dataset(sheets), {"dielast": "0.1.0"}

    def fill(made_by, gain, count=None):
        for record in dataset.records[:count]:
            result = dataset.load(record.id)
            result.curves["charge"][:] *= gain
            Store.for_writing(tmp_path / "d").add(*pack(case_from_config(record.config), result, made_by))

    fill(first, 2.0)
    train(tmp_path / "d", tmp_path / "m", TINY)
    assert "40 finite element cases from an earlier revision" in capsys.readouterr().err
    fill(versions(), 1.0, 20)
    with pytest.raises(InputError, match="several revisions"):
        train(tmp_path / "d", tmp_path / "m", TINY)
    fill(versions(), 1.0)
    with pytest.raises(InputError, match="other settings or data"):
        train(tmp_path / "d", tmp_path / "m", TINY)


def test_fields_of_revisions_with_the_same_meshes_are_learned_together(sheets, tmp_path):
    dataset, mixed = open_dataset(sheets), Store.for_writing(tmp_path / "d")
    for number, record in enumerate(dataset.records):
        made_by = versions() | {"solver_revision": str(2 + number % 2)}
        mixed.add(*pack(case_from_config(record.config), dataset.load(record.id), made_by))
    assert train(tmp_path / "d", tmp_path / "m", TINY).description.has_fields


def test_fields_are_learned_at_each_cases_own_nodes(store):
    sheets = [Sheet(cells=(1, 8, 1), prestretch=1, thickness=thickness) for thickness in (0.2, 1.0)]
    dataset = open_dataset(
        store(Case(specimen=s, loading=Cycle(peak=1.1, voltage=1), solver=FEW) for s in sheets)
    )
    examples = [Example.load(dataset, record) for record in dataset.records]
    network = DeepONet(domain_of(examples), TINY)
    objective = FieldObjective(network, dataset, examples, fits_scales=True)
    for example, unit in zip(examples, objective.unit, strict=True):
        size = [50, 35, example.parameters["specimen.thickness"] / 2]
        np.testing.assert_allclose(
            unit.numpy() * size, dataset.load(example.record.id).fields.points, atol=1e-4
        )
    cases = torch.arange(2)
    apart = [objective.loss(case[None], None).item() for case in cases]
    assert objective.loss(cases, None).item() == pytest.approx(np.mean(apart), rel=1e-4)


@pytest.fixture(scope="module")
def symmetric(store, tmp_path_factory):
    """A folder with a setup whose clamps carry no sideways force, its dataset, and a model of it."""
    folder = tmp_path_factory.mktemp("symmetric")
    shutil.copy(Path(__file__).parents[2] / "simulate/meshes/hex.msh", folder)
    (folder / "setup.yaml").write_text("""
file: hex.msh
conditions:
  clamp: {kind: displacement, group: bottom, x: 0, y: 0, z: 0}
  pull: {kind: displacement, group: top, x: 0, z: 1, follows: stretch}
  lower: {kind: potential, group: bottom, value: 0}
  upper: {kind: potential, group: top, value: 1}
""")
    keys = {
        **Case(solver=FEW.replace(mesh_tolerance=None)).config(),
        "specimen": {"kind": "mesh", "setup": folder / "setup.yaml"},
    }
    base, rng = case_from_config(keys), np.random.default_rng(1)
    assert isinstance(base.specimen, Mesh)
    loadings = [Relaxation(peak=rng.uniform(1.1, 1.2), hold=5, voltage=rng.uniform(1, 3)) for _ in range(30)]
    train(store((base.replace(loading=each) for each in loadings), folder / "d"), folder / "m", TINY)
    return folder


def test_a_reaction_that_symmetry_cancels_is_known_to_be_zero(symmetric):
    curves = load_model(symmetric / "m").curves([0, 1.5, 5], [1, 1.15, 1.15], 2)
    assert curves["force_clamp_z"].any()
    errors = evaluate([symmetric / "m"], symmetric / "d", symmetric / "scores")["errors"]["deeponet"]
    assert "force_clamp_z" in errors
    for name in ("force_clamp_x", "force_clamp_y", "force_pull_x"):
        assert not curves[name].any()
        assert name not in errors


def test_bounds_do_not_overwrite_electrodes_named_lower_and_upper(symmetric):
    keys = ["specimen=mesh", "loading=relaxation", "loading.peak=1.15", "loading.hold=5", "loading.voltage=2"]
    files = f"specimen.setup={symmetric}/setup.yaml", f"model={symmetric}/m", f"out={symmetric}/p.csv"
    assert main(["predict", *keys, *files]) == 0
    with open(symmetric / "p.csv") as file:
        first = next(csv.DictReader(file))
    curves = load_model(symmetric / "m").curves([0, 1.5], [1, 1.15], 2)
    for name in ("charge", "charge_lower", "charge_upper"):
        assert float(first[name]) == pytest.approx(curves[name][0].item(), rel=1e-4)
    assert {"charge.lower", "charge.upper", "force_lower", "charge_lower_upper"} <= first.keys()


BASE = Case(loading=Cycle(trough=1.5, voltage=3), solver=FEW)


@pytest.mark.parametrize(
    ("seen", "other", "is_twin"),
    [
        (BASE, {"material": VHB4910.replace(kappa=1e3)}, True),
        (BASE, {"loading": BASE.loading.replace(voltage=-3)}, True),
        (BASE, {"loading": BASE.loading.replace(cycles=3)}, True),
        (
            BASE,
            {"loading": BASE.loading.replace(cycles=2, voltage=-3), "material": VHB4910.replace(kappa=1)},
            True,
        ),
        (Case(loading=Relaxation(hold=100)), {"loading": Relaxation(hold=37)}, True),
        (Case(loading=Sine(cycles=3)), {"loading": Sine(cycles=1)}, True),
        (Case(), {"material": VHB4910.replace(eps_eq=6)}, True),
        (BASE, {"material": VHB4910.replace(eps_eq=6)}, False),
        (BASE, {"material": VHB4910.replace(k1=3600)}, False),
        (BASE, {"loading": BASE.loading.replace(peak=2.1)}, False),
        (BASE, {"loading": BASE.loading.replace(voltage=3.1)}, False),
    ],
)
def test_what_counts_as_a_twin(store, seen, other, is_twin):
    new = seen.replace(**other)
    dataset = open_dataset(store([seen, new]))
    examples = {record.id: [Example.load(dataset, record)] for record in dataset.records}
    assert twins_among(examples[new.id], examples[seen.id]) == ({new.id} if is_twin else set())


@pytest.mark.filterwarnings("ignore::dielast.surrogates.ExtrapolationWarning")
def test_twins_are_left_out_of_the_scores_and_counted(store, tmp_path):
    voltages = np.linspace(1, 4, 60).tolist()
    path = store(BASE.replace(loading=BASE.loading.replace(voltage=s * v)) for v in voltages for s in (1, -1))
    train(path, tmp_path / "m", TINY)
    metrics, records = evaluate([tmp_path / "m"], path, tmp_path), open_dataset(path).records
    seen = {abs(r.config["loading"]["voltage"]) for r in records if r.split != "test"}
    tests = [r for r in records if r.split == "test"]
    assert metrics["scored"] == [r.id for r in tests if abs(r.config["loading"]["voltage"]) not in seen]
    assert metrics["cases"]["twins"] == len(tests) - len(metrics["scored"]) > 0
