"""Training that goes on from another model's weights."""

import shutil

import numpy as np
import pytest

from dielast.cli.main import main
from dielast.datasets import Design, open_dataset
from dielast.simulate import VHB4910, Adaptive, Case, InputError
from dielast.surrogates import DeepONetSettings, ExtrapolationWarning, evaluate, load_model, storage, train

SMALL = DeepONetSettings(steps=150, width=16, basis=2, depth=2, learning_rate=0.02)
DESIGN = Design(cases=70, factors={"mu1": (0.7, 1.3)}, base=Case(solver=Adaptive(samples=11)))
HISTORY = [0, 20, 60], [1, 2, 2], 3


@pytest.fixture(scope="module")
def first(store, tmp_path_factory):
    folder, dataset = tmp_path_factory.mktemp("first"), store(DESIGN.sample())
    train(dataset, folder, SMALL)
    return folder, dataset


@pytest.fixture(scope="module")
def stiffer(store):
    base = DESIGN.base.replace(material=VHB4910.replace(mu1=20, nu2=25))
    return store(DESIGN.replace(seed=1, base=base).sample())


def test_a_start_learns_another_material_sooner_and_remembers_what_was_seen(first, stiffer, tmp_path):
    short = SMALL.replace(steps=20, learning_rate=0.01)
    tuned, anew = (
        train(stiffer, tmp_path / "tuned", short, start=first[0]),
        train(stiffer, tmp_path / "anew", short),
    )
    assert tuned.description.training["tuning_loss"] < 0.5 * anew.description.training["tuning_loss"]
    assert tuned.parameters == anew.parameters
    with pytest.warns(ExtrapolationWarning, match="mu1 is 10"):
        tuned.curves(*HISTORY, {"material.mu1": 10})
    scored = evaluate([tmp_path / "tuned"], first[1], tmp_path, split="all")["cases"]
    assert scored["seen_in_training"] == sum(
        record.split != "test" for record in open_dataset(first[1]).records
    )
    with pytest.raises(InputError, match="overwrite=true"):
        train(stiffer, tmp_path / "anew", short, start=first[0])


@pytest.mark.filterwarnings("ignore::dielast.surrogates.ExtrapolationWarning")
@pytest.mark.parametrize("changes", [{"steps": 0}, {"steps": 2, "learning_rate": 1.0}])
def test_weights_that_nothing_improves_are_kept(first, changes, tmp_path):
    model = train(first[1], tmp_path, SMALL.replace(**changes), start=first[0])
    found, expected = (each.curves(*HISTORY, {"material.mu1": 13}) for each in (model, load_model(first[0])))
    np.testing.assert_array_equal(found["force"], expected["force"])
    assert not set(model.description.data.calibration) & set(model.description.data.train)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["start=vhb4910-deeponet"], "give surrogate=deeponet"),
        (["start=vhb4910-node", "surrogate.width=8"], "give surrogate.width=96"),
        (["start=cone-node"], "trained with specimen.kind=cone"),
        (["start=nowhere"], "start=nowhere: no model.json"),
    ],
)
def test_a_start_that_does_not_suit_is_refused(first, keys, message, tmp_path, capsys):
    assert main(["train", f"dataset={first[1]}", f"model={tmp_path}/m", *keys]) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_a_kill_leaves_the_old_model_or_the_new_one(first, tmp_path, killed_at_any_moment, contents):
    folder = shutil.copytree(first[0], tmp_path / "m")
    old, settings = contents(folder), SMALL.replace(steps=1)
    moments = killed_at_any_moment(
        lambda: train(first[1], folder, settings, start=folder, overwrite=True), folder
    )
    new = contents(folder)
    assert new.keys() == old.keys() and new["log.csv"] != old["log.csv"]
    found = [
        {name: text for name, text in contents(each).items() if "checkpoint" not in name} for each in moments
    ]
    assert old in found and new in found and all(each in (old, new) for each in found)
    for moment, expected in zip(moments, found, strict=True):
        storage.load(moment)
        assert contents(moment).items() >= expected.items() and not list(moment.glob(".*"))


def test_a_users_file_is_not_replaced_by_a_log(first, tmp_path):
    (tmp_path / "log.csv").write_text("time,voltage")
    with pytest.raises(InputError, match=r"holds a log\.csv"):
        train(first[1], tmp_path, SMALL)
    assert (tmp_path / "log.csv").read_text() == "time,voltage"
