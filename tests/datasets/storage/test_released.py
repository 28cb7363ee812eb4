"""Datasets that releases have written, which every later one must open. Never make these files again."""

import csv
import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from dielast.datasets import open_dataset, sweep
from dielast.datasets.storage.arrays import pack
from dielast.datasets.storage.record import is_outdated, is_partial, unsealed
from dielast.datasets.storage.store import Store
from dielast.datasets.storage.versions import versions
from dielast.simulate import InputError
from dielast.simulate.cases.config import case_from_config

FOLDER = Path(__file__).parents[2] / "format1"


@pytest.mark.parametrize(
    ("release", "names"),
    [
        (1, "format1/dataset.zarr format1/dataset.zarr.zip format1/dataset.nc"),
        (2, "format1/actuator.zarr.zip format1/actuator.nc"),
        (3, "format1/revision3.zip format2/store.zip format2/mesh.nc"),
    ],
)
def test_every_number_that_a_release_stored_is_loaded(release, names):
    for dataset in (open_dataset(FOLDER.parent / name) for name in names.split()):
        assert {record.solver_revision for record in dataset.records} == {release}
        for record in dataset.records:
            result = dataset.load(record.id)
            loaded = dict(result.curves)
            for name in record.arrays.keys() - {"table"}:  # which is a part of the case, and so of its id
                loaded[name] = getattr(result.fields, name.removeprefix("frame_"))
            stored = {
                name: entry for name, entry in (record.curves | record.arrays).items() if name != "table"
            }
            assert {
                name: hashlib.sha256(values.tobytes()).hexdigest() for name, values in loaded.items()
            } == {name: entry["sha256"] for name, entry in stored.items()}
            if record.config["specimen"]["kind"] != "mesh":  # whose file is not stored
                assert dataset.case(record.id).id == record.id


@pytest.mark.parametrize("name", ["dataset.zarr", "dataset.zarr.zip", "dataset.nc"])
def test_format_1_opens(name, dielast):
    assert dielast("verify", f"dataset={FOLDER / name}")[1].endswith("2 cases, no damage\n")
    dataset = open_dataset(FOLDER / name)
    with open(FOLDER / "dataset.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    for record in dataset.records:
        own, result = [row for row in rows if row["case"] == record.id], dataset.load(record.id)
        assert result.force.tolist() == [float(row["force"]) for row in own]
        assert record.split == own[0]["split"]
        if record.config["specimen"]["kind"] == "sheet":
            assert result.fields.stress.shape == (2, 45, 6)


@pytest.mark.parametrize("name", ["actuator.zarr.zip", "actuator.nc"])
def test_exports_of_the_second_release_open_whole_and_merge(name, dielast, tmp_path):
    keys = f"dataset=[{FOLDER / name},{FOLDER / 'dataset.nc'}]", f"out={tmp_path / 'all.zarr'}"
    assert dielast("verify", keys[0])[1].endswith("5 cases, no damage\n") and dielast("merge", *keys)[0] == 0
    dataset = open_dataset(tmp_path / "all.zarr")
    with open(FOLDER / "actuator.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    for record in open_dataset(FOLDER / name).records:
        own, result = [row for row in rows if row["case"] == record.id], dataset.load(record.id)
        assert {curve: values.tolist() for curve, values in result.curves.items()} == {
            curve: [float(row[curve]) for row in own] for curve in record.curves
        }
        assert (result.fields is not None) == (record.config["specimen"]["kind"] == "cone")
    assert all(dataset.case(record.id).id == record.id for record in dataset.records)


@pytest.mark.parametrize("name", ["mesh.nc", "store.zip"])
def test_format_2_opens(name, dielast):
    path = FOLDER.with_name("format2") / name
    assert dielast("verify", f"dataset={path}")[1].endswith("1 case, no damage\n")
    dataset = open_dataset(path)
    fields = dataset.load(dataset.records[0].id).fields
    assert (fields.region_names, fields.region.tolist()) == (("film",), [1, 1])
    assert fields.points[fields.electrode == 1 + fields.electrode_names.index("live"), 1] == pytest.approx(
        [1] * 5
    )


def test_a_sweep_recognises_the_cases_of_format_1():
    path = FOLDER / "dataset.zarr"
    cases = [case_from_config(record.config) for record in open_dataset(path).records]
    assert sweep(cases, path, dry_run=True).skipped == 2


def test_cases_from_before_format_3_have_notes_and_peaks(dielast, tmp_path):
    path = FOLDER / "revision3.zip"
    dataset = open_dataset(path)
    assert {record.id[:4]: list(record.notes) for record in dataset.records if record.notes} == {
        "6a48": ["neglected_inertia"],
        "d20f": ["gent_limit"],
        "ded0": ["compressed"],
        "fb2e": ["compressed"],
    }
    # The fast cone, and the one behind a resistor.
    assert [record.id[:4] for record in dataset.records if is_outdated(record)] == ["537b", "6a48"]
    assert not any(map(is_partial, dataset.records))
    result = dataset.load("1219c24edcc4a09a")
    assert result.peak("deflection") == np.abs(result.curves["deflection"]).max()
    assert result.fields.electric_field is None
    printed = dielast("info", f"dataset={path}")[1]
    assert "format 1" in printed and "2 cases, such as ded0873f77c2d19e. Up to 100% of the sheet" in printed
    keys = "where.notes.compressed=false", "where.notes.neglected_inertia=false"
    assert dielast("export", f"dataset={path}", f"out={tmp_path}/sound.nc", *keys)[0] == 0
    assert len(open_dataset(tmp_path / "sound.nc").records) == len(dataset.records) - 3


@pytest.mark.parametrize(
    ("name", "inner"), [("format1/revision3.zip", "."), ("format2/store.zip", "f2.zarr")]
)
def test_an_earlier_store_takes_new_cases_and_keeps_its_own(
    name, inner, dielast, tmp_path, assert_same_result
):
    released = open_dataset(FOLDER.parent / name)
    shutil.unpack_archive(released.path, tmp_path / "old")
    store = tmp_path / "old" / inner
    assert (
        dielast("simulate", "specimen=block", "loading.voltage=4", "solver.frames=2", f"dataset={store}")[0]
        == 0
    )
    assert ": format 3" in dielast("info", f"dataset={store}")[1]
    assert dielast("export", f"dataset={store}", f"out={tmp_path}/all.nc")[0] == 0
    assert (
        dielast("merge", f"dataset=[{released.path},{tmp_path}/all.nc]", f"out={tmp_path}/merged.zarr")[0]
        == 0
    )
    for path in (store, tmp_path / "all.nc", tmp_path / "merged.zarr"):
        assert dielast("verify", f"dataset={path}")[0] == 0
        mixed = open_dataset(path)
        assert len(mixed.records) == len(released.records) + 1
        for record in released.records:
            assert record in mixed.records
            assert_same_result(mixed.load(record.id), released.load(record.id))
    for verb, out in (("show", "page.html"), ("export", "all.xdmf"), ("export", "all.csv")):
        assert dielast(verb, f"dataset={store}", f"out={tmp_path / out}")[0] == 0


@pytest.mark.parametrize("name", ["format1/dataset.nc", "format1/actuator.nc", "format1/revision3.zip"])
def test_a_released_case_has_the_channels_of_its_specimen(name):
    dataset = open_dataset(FOLDER.parent / name)
    for record in dataset.records:
        assert record.channels == dataset.load(record.id).channels == dataset.case(record.id).channels


@pytest.mark.parametrize(("lost", "is_noticed"), [("charge", True), ("charge_live", False)])
def test_a_released_mesh_has_those_of_its_parts_only_with_their_curves(lost, is_noticed):
    (record,) = open_dataset(FOLDER.with_name("format2") / "mesh.nc").records
    assert {"charge", "charge_live"} <= record.channels.by_name.keys() <= record.curves.keys()
    values = {key: value for key, value in vars(record).items() if key not in ("channels", "left_out")}
    values["curves"] = {name: entry for name, entry in record.curves.items() if name != lost}
    digest = hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()
    narrow = unsealed(json.dumps(values | {"sha256": digest}), record.id)
    assert not is_partial(record) and is_partial(narrow) == (lost in narrow.channels.by_name) == is_noticed


def test_numbers_that_are_refused_as_input_today_still_open(solved, dielast, tmp_path, assert_same_result):
    case, result = solved["sheet"]
    changes = {"material": {"density": 1.05, "eps_eq": 4e-11}, "specimen": {"thickness": 50.0}}
    case = case.model_copy(
        update={key: getattr(case, key).model_copy(update=new) for key, new in changes.items()}
    )
    with pytest.raises(InputError):
        case_from_config(case.config())
    Store.for_writing(store := tmp_path / "old.zarr").add(*pack(case, result, versions()))
    status, printed = dielast("info", f"dataset={store}")
    assert status == 0 and "1.05 kg m-3" in printed
    for verb, out in (("show", "a.html"), ("export", "a.csv"), ("export", "a.nc"), ("merge", "a.zarr")):
        assert dielast(verb, f"dataset={store}", f"out={tmp_path / out}")[0] == 0
    for path in (store, tmp_path / "a.nc", tmp_path / "a.zarr"):
        assert dielast("verify", f"dataset={path}")[0] == 0
        assert_same_result(open_dataset(path).load(case.id), result)
