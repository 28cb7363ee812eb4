"""Datasets of format 1, which every release must open. Never make these files again."""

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


def test_a_sweep_recognises_the_cases_of_format_1():
    path = FOLDER / "dataset.zarr"
    cases = [case_from_config(record.config) for record in open_dataset(path).records]
    assert sweep(cases, path, dry_run=True).skipped == 2
