"""The case that `dielast predict` puts to a model. The column `case` of its table is that case's id."""

import csv

import pytest

from dielast.cli.main import main
from dielast.datasets import Design
from dielast.simulate import VHB4910, VHB4910_3BRANCH, Case, Cone, Point, Pulses, Sheet
from dielast.surrogates import NodeSettings, storage, train

CONE = Case(material=VHB4910_3BRANCH, specimen=Cone(), loading=Pulses())


@pytest.fixture
def predict(tmp_path):
    def run(*keys):
        assert main(["predict", *keys, f"out={tmp_path}/p.csv"]) == 0
        with open(tmp_path / "p.csv") as file:
            return list(csv.DictReader(file))

    return run


@pytest.mark.parametrize(
    ("keys", "case"),
    [
        ("model=cone-node loading=pulses", CONE),
        ("model=cone-node loading=pulses specimen=cone material=vhb4910_3branch", CONE),
        (
            "model=cone-node loading=pulses specimen.hub=8 material.mu1=11",
            CONE.replace(specimen=Cone(hub=8), material=VHB4910_3BRANCH.replace(mu1=11)),
        ),
        ("material.mu1=12", Case(material=VHB4910.replace(mu1=12), specimen=Sheet())),
    ],
)
def test_what_is_not_given_comes_from_the_model(keys, case, predict):
    assert predict(*keys.split())[0]["case"] == case.id


def test_the_criticality_rises_with_the_voltage_below_its_bound(predict):
    rows = predict("model=cone-node", "loading=pulses", "loading.voltage=7", "loading.rise=200")
    assert list(rows[0])[-3:] == ["stable", "criticality", "criticality_upper"]
    *_, last = stable = [row for row in rows if row["stable"] == "1"]
    assert 0.9 < float(last["criticality"]) < 1 and rows[len(stable)]["criticality"] == "nan"
    assert all(float(row["criticality"]) < float(row["criticality_upper"]) for row in stable)


def test_each_job_of_a_multirun_has_its_own_choices(tmp_path):
    keys = "model=cone-node", "loading=pulses", "specimen.hub=8,9", f"out={tmp_path}/${{specimen.hub}}.csv"
    assert main(["predict", "-m", *keys]) == 0
    assert CONE.replace(specimen=Cone(hub=9)).id in (tmp_path / "9.csv").read_text()


@pytest.mark.parametrize(("mu1", "answered"), [(15.0, VHB4910.mu1), (40.0, 40.0)])
def test_the_default_material_stands_only_if_the_model_covers_it(mu1, answered, store, predict, tmp_path):
    design = Design(cases=32, factors={"mu1": (0.7, 1.3)}, base=Case(material=VHB4910.replace(mu1=mu1)))
    train(store(design.sample()), tmp_path / "m", NodeSettings(steps=1, width=4))
    # Cases that are solved one by one, which spares a cluster, do not record their design.
    description, network = storage.load(tmp_path / "m")
    data = description.data.replace(design=design.settings())
    storage.save(tmp_path / "m", description.replace(data=data), network)
    expected = Case(material=VHB4910.replace(mu1=answered), specimen=Point())
    assert predict(f"model={tmp_path}/m", "specimen=point")[0]["case"] == expected.id


def test_a_chosen_material_is_whole_and_its_refusal_has_a_cure(tmp_path, capsys):
    (tmp_path / "material").mkdir()
    (tmp_path / "material/mine.yaml").write_text("mu1: 11\neps_eq: 4.8\n")
    keys = "model=cone-node", "loading=pulses", "material=mine", f"out={tmp_path}/p.csv"
    assert main(["predict", "-cd", str(tmp_path), *keys]) == 2
    assert "leave out material=… to take the model's own" in capsys.readouterr().err
