"""A model answers the question that was asked, or refuses it."""

import csv

import numpy as np
import pytest
import torch

from dielast.cli.main import main
from dielast.datasets import Design
from dielast.simulate import (
    ELASTIC,
    VHB4910_3BRANCH,
    Adaptive,
    Case,
    Cone,
    InputError,
    Mesh,
    Pulses,
    Relaxation,
)
from dielast.surrogates import NodeSettings, load_model, storage, train
from dielast.surrogates.near_limit import near_the_limit

BAR = """
Point(1) = {0, 0, 0, 2}; Point(2) = {1, 0, 0, 2}; Point(3) = {1, 1, 0, 2}; Point(4) = {0, 1, 0, 2};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1}; Physical Surface("bar") = {1};
Physical Curve("bottom") = {1}; Physical Curve("right") = {2}; Physical Curve("left") = {4};
"""
SETUP = """
file: bar.geo
kinematics: plane_strain
conditions:
  wall: {kind: displacement, group: left, x: 0}
  floor: {kind: displacement, group: bottom, y: 0}
  pull: {kind: displacement, group: right, x: 1, follows: stretch}
"""
LOADING = "loading=relaxation loading.peak=1.3 loading.voltage=0"
pytestmark = pytest.mark.filterwarnings("ignore::dielast.surrogates.ExtrapolationWarning")


@pytest.fixture(scope="module")
def cone():
    return load_model("cone-node")


@pytest.fixture(scope="module")
def bar(store, tmp_path_factory):
    """A folder with a model of a bar, in whose design only the pull and the history vary."""
    folder = tmp_path_factory.mktemp("bar")
    (folder / "bar.geo").write_text(BAR)
    setups = {"trained": SETUP, "half": SETUP.replace("x: 1,", "x: 0.5,"), "large": SETUP + "scale: 2"}
    for name, setup in (setups | {"clamped": SETUP.replace("x: 0}", "x: 0, y: 0}")}).items():
        (folder / f"{name}.yaml").write_text(setup)
    specimen = Mesh.from_config({"setup": folder / "trained.yaml"})
    base = Case(
        material=ELASTIC, specimen=specimen, solver=Adaptive(mesh_tolerance=None, samples=11, frames=0)
    )
    ranges = {"specimen.conditions.pull.x": (0.3, 1.2)}
    keys = {"kinds": ["relaxation"], "peak": (1.2, 1.4), "voltage": (0, 0), "factors": {}}
    design = Design(cases=24, base=base, ranges=ranges, **keys)
    train(store(design.sample()), folder / "model", NodeSettings(steps=1, width=8))
    # Cases that are solved one by one, which spares a cluster, do not record their design.
    description, network = storage.load(folder / "model")
    data = description.data.replace(design=design.settings())
    storage.save(folder / "model", description.replace(data=data), network)
    return folder


@pytest.fixture
def dielast(bar, monkeypatch, capsys):
    monkeypatch.chdir(bar)
    return lambda words: (main(words.split()), capsys.readouterr().err)


@pytest.mark.parametrize(
    ("keys", "setup"),
    [
        ("mesh=bar.geo", "trained"),
        ("mesh=half.yaml", "half"),
        ("mesh=trained.yaml specimen.conditions.pull.x=0.5", "half"),
        ("specimen.setup=half.yaml", "half"),
    ],
)
def test_a_setup_that_is_named_is_used_whole(dielast, keys, setup):
    assert dielast(f"predict model=model {LOADING} {keys} out=p.csv")[0] == 0
    with open("p.csv") as file:
        *_, last = csv.DictReader(file)
    case = Case(
        material=ELASTIC,
        specimen=Mesh.from_config({"setup": f"{setup}.yaml"}),
        loading=Relaxation(peak=1.3, voltage=0),
    )
    assert last["case"] == case.id
    history, pull = case.loading.history(), {"specimen.conditions.pull.x": case.specimen.conditions["pull"].x}
    force = load_model("model").curves(history.time, history.stretch, 0, pull)["force"]
    assert float(last["force"]) == pytest.approx(float(force[-1]), rel=1e-4)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"predict {LOADING} mesh=large.yaml", "only with specimen.scale=1, and cannot answer for 2"),
        (f"predict {LOADING} mesh=clamped.yaml", "trained without specimen.conditions.wall.y"),
        ("control target=any.csv mesh=large.yaml", "only with specimen.scale=1"),
        ("evaluate fresh=2 mesh=large.yaml", "only with specimen.scale=1"),
    ],
)
def test_a_setup_that_the_model_cannot_follow_is_refused(dielast, words, message):
    status, printed = dielast(f"{words} model=model out=refused.csv")
    assert status == 2 and message in printed


def test_a_number_that_was_fixed_is_refused_by_every_call(cone, deeponet):
    case = Case(material=VHB4910_3BRANCH.replace(eps_eq=2.4), specimen=Cone(), loading=Pulses())
    trained, design = VHB4910_3BRANCH.eps_eq, Design.from_settings(cone.description.data.design, cases=2)
    for call in (
        lambda: cone.predict([case]),
        lambda: cone.curves([0, 2], 1, [0, 3], {"material.eps_eq": [trained, 2.4]}),
        lambda: cone.start({"material.eps_eq": 2.4}),
        lambda: near_the_limit(design.replace(base=case), cone, 0.08),
        lambda: deeponet.fields([0, 2], 1, 0, [[0, 0, 0]], {"specimen.thickness": 2.4}),
    ):
        with pytest.raises(InputError, match=r"trained only with \S+, and cannot answer for 2\.4:"):
            call()
    same, plain = (
        cone.curves([0, 2], 1, [0, 3], each) for each in ({"material.eps_eq": np.float32(trained)}, {})
    )
    assert torch.equal(same["deflection"], plain["deflection"])
    with pytest.raises(InputError, match="no derivative"):
        cone.curves([0, 2], 1, [0, 3], {"material.eps_eq": torch.tensor(trained, requires_grad=True)})


def test_a_load_that_was_never_applied_is_refused(cone, bar):
    with pytest.raises(InputError, match="only at a stretch of 1"):
        cone.curves([0, 2], [1, 1.2], [0, 3])
    model = load_model(bar / "model")
    with pytest.raises(InputError, match="without a voltage"):
        model.step(model.start({"specimen.conditions.pull.x": 1}), 1, 3)


@pytest.mark.parametrize("words", ["predict loading=pulses", "control target=any.csv"])
def test_a_verb_writes_nothing_for_a_number_that_was_fixed(words, tmp_path, capsys):
    assert main([*words.split(), "model=cone-node", "material.eps_eq=2.4", f"out={tmp_path}/p.csv"]) == 2
    assert "cannot answer for 2.4" in capsys.readouterr().err and not list(tmp_path.iterdir())
