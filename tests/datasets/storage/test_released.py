"""Datasets that releases have written, which every later one must open. Never make these files again."""

import csv
from pathlib import Path

import pytest

from dielast.datasets import open_dataset, sweep
from dielast.simulate.cases.config import case_from_config

FOLDER = Path(__file__).parents[2] / "format1"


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
