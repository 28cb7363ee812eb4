import json
import multiprocessing
import os
import shutil
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
import zarr

from dielast.datasets import DamagedData, Design, open_dataset
from dielast.datasets.storage import zarr_files
from dielast.datasets.storage.arrays import pack
from dielast.datasets.storage.record import split_of
from dielast.datasets.storage.store import Store
from dielast.simulate import Adaptive, InputError, Result


@pytest.mark.filterwarnings("error")
def test_plain_xarray_opens_the_store(original, solved):
    tree = xr.open_datatree(original, engine="zarr", consolidated=False)
    assert tree.attrs["format_version"] == 3
    for case, result in solved.values():
        group = tree["cases"][case.id]
        assert group.attrs["config"] == case.config()
        assert group.attrs["versions"]["numpy"] == np.__version__
        assert group.curves.dims == ("row", "quantity")
        assert group.curves.units["force"] == "mN"
        np.testing.assert_array_equal(group.curves.sel(quantity="force"), result.force)
    case, result = solved["sheet"]
    stress = tree["cases"][case.id].stress
    assert (stress.dims, stress.units) == (("frame", "node", "component"), "kPa")
    np.testing.assert_array_equal(stress, result.fields.stress)


def test_results_come_back_as_they_were_solved(original, solved, assert_same_result):
    dataset = open_dataset(original)
    assert [record.id for record in dataset.records] == sorted(case.id for case, _ in solved.values())
    for case, result in solved.values():
        assert_same_result(dataset.load(case.id), result)
        assert dataset.load(case.id, fields=False).fields is None
        assert dataset.loading(case.id) == case.loading
    with pytest.raises(InputError, match="has no case"):
        dataset.load("../cases")


def test_a_huge_array_is_split_into_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(zarr_files, "_CHUNK_BYTES", 48)
    values = np.arange(21.0).reshape(7, 3)
    files = zarr_files.ArrayFiles("a", values.shape, "<f8", ("x", "y"), {})
    files.write(tmp_path, values)
    assert zarr.open_array(tmp_path / "a").nchunks_initialized == 4
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "a")[:], values)
    np.testing.assert_array_equal(files.read(zarr_files.files_in(tmp_path)), values)


def test_a_case_takes_few_files(original, ids):
    def files(name):
        return sum(path.is_file() for path in (original / "cases" / ids[name]).rglob("*"))

    assert (files("point"), files("sheet")) == (5, 21)


def _flip(file):
    data = bytearray(file.read_bytes())
    data[len(data) // 2] ^= 1
    file.write_bytes(data)


DAMAGE = {
    "missing": lambda file: file.unlink(),
    "empty": lambda file: file.write_bytes(b""),
    "cut": lambda file: file.write_bytes(file.read_bytes()[:-3]),
    "altered": _flip,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_to_any_file_of_a_case_is_found(store, ids, damage):
    dataset = open_dataset(store)
    for file in [path for path in (store / "cases" / ids["sheet"]).rglob("*") if path.is_file()]:
        intact = file.read_bytes()
        DAMAGE[damage](file)
        with pytest.raises(DamagedData, match=ids["sheet"]):
            dataset.load(ids["sheet"])
        file.write_bytes(intact)


def test_verify_names_each_damaged_case_and_export_refuses(store, ids, dielast, tmp_path):
    assert dielast("verify", f"dataset={store}") == (0, f"{store}: 7 cases, no damage\n")
    cases = store / "cases"
    (cases / ids["sheet"] / "stress/c.0.0.0").unlink()
    zarr.open_array(cases / ids["point"] / "curves")[3, 3] = np.nan
    zarr.open_array(cases / ids["slow"] / "curves")[3, 3] += 1e-9
    description = cases / ids["small"] / "zarr.json"
    description.write_text(description.read_text().replace('"mu1": 13.54', '"mu1": 13.55'))
    shutil.copytree(cases / ids["table"], cases / "copy")
    status, printed = dielast("verify", f"dataset={store}")
    assert status == 1
    assert set(printed.splitlines()[:-2]) == {
        f"case {ids['sheet']}: stress/c.0.0.0 is missing",
        f"case {ids['point']}: missing values (NaN) in force",
        f"case {ids['slow']}: force does not match its checksum",
        f"case {ids['small']}: its description is cut or altered",
        f"case copy: it is a duplicate of case {ids['table']}; remove cases/copy",
    }
    with pytest.raises(DamagedData):
        _ = open_dataset(store).records
    assert dielast("info", f"dataset={store}")[0] == 1
    status, printed = dielast("export", f"dataset={store}", f"out={tmp_path}/a.csv", f"case={ids['sheet']}")
    assert status == 1 and ids["sheet"] in printed
    assert os.listdir(tmp_path) == [store.name]


@pytest.mark.parametrize(
    "file", ["cases/{}/curves/c.0.0", "cases/{}/zarr.json", "zarr.json", "cases/zarr.json"]
)
def test_solving_again_mends(store, solved, dielast, assert_same_result, file):
    case, result = solved["point"]
    DAMAGE["cut"](store / file.format(case.id))
    assert dielast("verify", f"dataset={store}")[0] == 1
    assert dielast("simulate", "loading.voltage=4", f"dataset={store}")[0] == 0
    assert dielast("verify", f"dataset={store}")[0] == 0
    assert_same_result(open_dataset(store).load(case.id), result)


@pytest.mark.parametrize("verb", ["info", "verify", "simulate"])
def test_a_newer_format_is_refused(store, dielast, verb):
    zarr.open_group(store).attrs["format_version"] = 4
    status, printed = dielast(verb, f"dataset={store}")
    assert status == 2 and "format version 4" in printed and "upgrade" in printed
    assert json.loads((store / "zarr.json").read_text())["attributes"]["format_version"] == 4


def test_only_a_failed_case_gives_way(store, solved, ids):
    point, result = solved["point"]
    writer = Store.for_writing(store)
    assert writer.add(*pack(point, Result("failed", "crashed"), {})).status == "ok"
    assert writer.add(*pack(solved["failed"][0], result, {})).status == "ok"
    other, numbers = pack(*solved["slow"], {})
    with pytest.raises(InputError, match="another configuration"):
        writer.add(replace(other, id=point.id), numbers)
    for name in ("point", "failed"):
        np.testing.assert_array_equal(open_dataset(store).load(ids[name]).force, result.force)


def test_a_result_that_is_not_finite_is_stored_as_failed(solved):
    case, result = solved["point"]
    record, _ = pack(case, replace(result, curves={**result.curves, "force": result.force + np.inf}), {})
    assert (record.status, record.reason, record.rows) == ("failed", "not_finite", 0)


def _add_all(path, packed, barrier):
    barrier.wait()
    for record, numbers in packed * 5:
        Store.for_writing(path).add(record, numbers)


@pytest.mark.filterwarnings("ignore:.*multi-threaded")
def test_writers_that_race_for_the_same_cases(tmp_path, solved, dielast):
    context, path = multiprocessing.get_context("fork"), tmp_path / "new" / "race.zarr"
    arguments = path, [pack(case, result, {}) for case, result in solved.values()], context.Barrier(4)
    writers = [context.Process(target=_add_all, args=arguments) for _ in range(4)]
    for writer in writers:
        writer.start()
    for writer in writers:
        writer.join()
    assert [writer.exitcode for writer in writers] == [0] * 4
    assert dielast("verify", f"dataset={path}") == (0, f"{path}: 7 cases, no damage\n")
    assert sorted(os.listdir(path)) == ["cases", "zarr.json"]


def test_splits_have_their_shares_and_ignore_the_mesh_and_solver():
    cases = list(Design(cases=1500).sample())
    counts = Counter(split_of(case.physics_id) for case in cases)
    # Three standard deviations of the binomial counts.
    assert abs(counts["train"] - 1050) < 54 and abs(counts["test"] - 225) < 42
    for case in cases[:30]:
        finer = case.replace(specimen=case.specimen.replace(cells=(3, 3, 3)), solver=Adaptive(samples=5))
        first, second = (pack(each, Result("failed"), {})[0] for each in (case, finer))
        assert first.id != second.id and first.split == second.split


def test_info(original, solved, ids, dielast):
    status, printed = dielast("info", f"dataset={original}")
    text = " ".join(printed.split())
    assert status == 0 and "7: 5 ok, 1 unstable, 1 failed" in text and "loading.rate 0.01 to 0.1 s-1" in text
    assert f"{ids['unstable']}: critical voltage {solved['unstable'][1].critical_voltage:.5g} kV" in text
    listed = dielast("info", f"dataset={original}", "list=true")[1].splitlines()
    assert [line.split()[0] for line in listed] == sorted(ids.values())
    assert "prestretch: 1.2" in dielast("info", f"dataset={original}", f"case={ids['sheet'][:8]}")[1]


LOADER = """
import sys, torch
from dielast.datasets import open_dataset

class Forces(torch.utils.data.Dataset):
    def __init__(self, paths):
        datasets = [open_dataset(path) for path in paths]
        self.cases = [(dataset, record.id) for dataset in datasets for record in dataset.records]
    def __len__(self):
        return len(self.cases)
    def __getitem__(self, index):
        dataset, id = self.cases[index]
        return float(dataset.load(id).force.sum())

if __name__ == "__main__":
    forces = Forces(sys.argv[1:])
    expected = [forces[index] for index in range(len(forces))]  # readers are open before the fork
    for method, workers in (("fork", 2), ("spawn", 1)):
        loader = torch.utils.data.DataLoader(
            forces, batch_size=None, num_workers=workers, multiprocessing_context=method, timeout=300
        )
        assert list(loader) == expected
    print(len(expected), "read")
"""


def test_a_torch_data_loader_with_workers(original, exports, start, tmp_path):
    (tmp_path / "loader.py").write_text(LOADER)
    status, printed = start(tmp_path / "loader.py", original, *exports.values()).finish()
    assert status == 0 and "28 read" in printed, printed
