"""Training on cases of an earlier release together with new ones, some of which the solver has refused."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from dielast.cli.main import main
from dielast.datasets import open_dataset
from dielast.datasets.storage.arrays import pack
from dielast.datasets.storage.store import Store
from dielast.datasets.storage.versions import versions
from dielast.simulate import solve
from dielast.surrogates import DeepONetSettings, NodeSettings, load_model, train

RELEASED = Path(__file__).parents[2] / "format1/revision3.zip"


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """Eight released cones and a store of new ones, with the case that was refused."""
    folder, released = tmp_path_factory.mktemp("mixed"), open_dataset(RELEASED)
    assert main(["export", f"dataset={RELEASED}", f"out={folder}/old.nc", "where.loading.kind=pulses"]) == 0
    base = released.case("1219c24edcc4a09a")
    base = base.replace(solver=base.solver.replace(mesh_tolerance=None))
    base = base.replace(material=base.material.replace(density=0))  # which solves what no density does
    drawn = [base.replace(loading=base.loading.replace(voltage=1 + step / 64)) for step in range(1, 60)]
    in_share = {"train": range(70), "validation": range(70, 85)}
    (noted, refused, *_), (tuning, *_) = (
        [case for case in drawn if int(case.physics_id, 16) % 100 in in_share[split]] for split in in_share
    )
    changes = {
        noted: {"notes": {"snapped": "It snapped."}},
        refused: {"status": "failed", "reason": "self_contact"},
        tuning: {},
    }
    for case, change in changes.items():
        Store.for_writing(folder / "new.zarr").add(*pack(case, replace(solve(case), **change), versions()))
    return [folder / "old.nc", folder / "new.zarr"], refused


@pytest.mark.parametrize(
    "settings", [NodeSettings(steps=2, width=8), DeepONetSettings(steps=2, width=8, basis=2)]
)
def test_old_and_new_cases_train_one_model_and_a_refused_one_does_not(mixed, settings, tmp_path, capsys):
    paths, refused = mixed
    train(paths, tmp_path / "model", settings)
    printed = capsys.readouterr().err
    assert "1 self_contact" in printed and "note snapped: 1 case" in printed
    description = json.loads((tmp_path / "model/model.json").read_text())
    sound = [
        record for record in open_dataset(paths).records if record.split == "train" and record.status == "ok"
    ]
    assert {record.solver_revision for record in sound} > {3}
    assert set(description["data"]["train"]) == {record.physics_id for record in sound}
    assert refused.physics_id not in json.dumps(description["data"])
    assert description["has_fields"] == (settings.kind == "deeponet")
    assert len(load_model(tmp_path / "model").predict([refused])) == 1
