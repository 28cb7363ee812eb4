"""What the receiver of a dataset does with it."""

import csv
import fcntl
import json
import pickle
import re
import shutil
import zipfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from dielast.datasets import open_dataset
from dielast.datasets.reading import containers
from dielast.datasets.storage.arrays import pack
from dielast.datasets.storage.store import Store
from dielast.datasets.storage.versions import versions
from dielast.simulate import VHB4910, Adaptive, Case, Cone, Cycle, InputError, Mesh, Pulses, Result, solve

BILAYER = Path(__file__).parents[3] / "examples" / "bilayer"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def put(path, case, result):
    Store.for_writing(path).add(*pack(case, result, versions()))


def zipped(folder, name_in_archive):
    with zipfile.ZipFile("by hand.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for file in filter(Path.is_file, folder.rglob("*")):
            name = name_in_archive(file.relative_to(folder).as_posix())
            archive.writestr(name, file.read_bytes())
            archive.writestr("/._".join(f"__MACOSX/{name}".rpartition("/")[::2]), b"")
    return "by hand.zip"


@pytest.mark.parametrize(
    "name_in_archive", [str, "to send/d.zarr/{}".format, lambda name: f"d.zarr/{name}".replace("/", "\\")]
)
@pytest.mark.parametrize("kind", ["store", "export"])
def test_a_folder_that_was_zipped_by_hand_opens(
    original, exports, solved, dielast, assert_same_result, kind, name_in_archive
):
    path = zipped(original if kind == "store" else exports[".zarr"], name_in_archive)
    dataset = pickle.loads(pickle.dumps(open_dataset(path)))
    assert dataset.records == open_dataset(original).records
    for case, result in solved.values():
        assert_same_result(dataset.load(case.id), result)


def test_a_zipped_store_is_verified_and_other_zips_are_explained(store, ids, exports, dielast):
    (store / "cases/@eaDir").mkdir()
    (store / "cases/@eaDir/thumbnail").touch()
    shutil.make_archive("intact", "zip", ".", store.name)
    for path in ("intact.zip", store):
        status, printed = dielast("verify", f"dataset={path}")
        assert status == 0 and "cases/@eaDir is a stray folder" in printed and "7 cases, no damage" in printed
    (store / "cases" / ids["sheet"] / "stress/c.0.0.0").unlink()
    status, printed = dielast("verify", f"dataset={zipped(store, str)}")
    assert status == 1 and printed.startswith(f"case {ids['sheet']}: stress/c.0.0.0 is missing")
    with zipfile.ZipFile("file.zip", "w") as archive:
        archive.write(exports[".nc"], "data.nc")
    status, printed = dielast("info", "dataset=file.zip")
    assert status == 2 and "unpack it" in printed


def test_cases_that_xarray_has_chosen_are_intact(exports, dielast):
    with xr.open_dataset(exports[".nc"], engine="h5netcdf") as data:
        part = data.isel(case=[0, 1, 2]).load()
    part.to_netcdf("part.nc", engine="h5netcdf")
    status, printed = dielast("verify", "dataset=part.nc")
    assert status == 0 and "another program has written this file again, with 3 of the 7" in printed
    part.force.attrs["units"] = "N"
    part.to_netcdf("altered.nc", engine="h5netcdf")
    assert dielast("verify", "dataset=altered.nc")[0] == 1


def test_a_table_of_cases_leaves_none_out(original, solved, dielast):
    assert "1 case without any row" in dielast("export", f"dataset={original}", "out=curves.csv")[1]
    assert dielast("export", f"dataset={original}", "out=cases.csv", "rows=cases")[0] == 0
    with open("cases.csv", newline="") as file:
        rows = {row["case"]: row for row in csv.DictReader(file)}
    assert len(rows) == len(solved)
    for case, result in solved.values():
        row = rows[case.id]
        assert (row["status"], row["reason"], row["loading.kind"]) == (
            result.status,
            result.reason,
            case.loading.kind,
        )
        assert row["critical_voltage"] == str(result.critical_voltage or "")
        assert row["peak_force"] == (str(result.peak("force")) if len(result.time) else "")
        assert row["end_time"] == str(max(result.time.tolist(), default=""))
    exec(re.search(r"```python\n(.*?)```", Path("cases.csv.README.md").read_text(), re.DOTALL)[1], {})
    assert dielast("export", f"dataset={original}", "out=cases.nc", "rows=cases")[0] == 2


@pytest.mark.parametrize("suffix", [".nc", ".zarr.zip", ".csv"])
def test_the_card_prints_a_curve_that_moves_and_makes_batches(dielast, capsys, suffix):
    film, solver = Cone(cells=(4, 1)), Adaptive(samples=5, frames=0)
    for voltage, cycles in ((0, 1), (1, 1), (2, 2), (1.5, 3), (0.5, 2)):
        case = Case(specimen=film, loading=Pulses(voltage=voltage, cycles=cycles), solver=solver)
        put("d.zarr", case, solve(case))
    for voltage in range(3, 30):  # some come first, and have no row
        put("d.zarr", case.replace(loading=Pulses(voltage=voltage)), Result("failed", "crashed"))
    assert dielast("export", "dataset=d.zarr", f"out=d{suffix}")[0] == 0
    loader, batches = re.findall(r"```python\n(.*?)```", Path(f"d{suffix}.README.md").read_text(), re.DOTALL)
    assert "dielast" not in loader + batches and "'deflection'" in loader
    exec(loader + batches, names := {})
    assert np.ptp(np.asarray(names["case"]["deflection"])) > 0.01
    dataset = open_dataset("d.zarr")
    expected = [
        dataset.load(r.id).curves["deflection"].tolist()
        for r in dataset.records
        if r.split == "train" and r.rows
    ]
    found = [
        curves[mask, -1].tolist()
        for curves, mask in zip(names["batch"], names["mask"], strict=True)
        if mask.any()
    ]
    assert len({*map(len, expected)}) > 1 and not names["batch"][~names["mask"]].any()
    for ours, theirs in zip(sorted(found), sorted(expected), strict=True):
        assert ours == pytest.approx(theirs, rel=1e-12)


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_shuffled_reading_decodes_little_and_keeps_little(solved, dielast, monkeypatch, suffix):
    case, result = solved["point"]
    forces = {}
    for number in range(150):
        other = case.replace(loading=Cycle(voltage=number / 100))
        forces[other.id] = result.force + number
        put("d.zarr", other, replace(result, curves={**result.curves, "force": forces[other.id]}))
    assert dielast("export", "dataset=d.zarr", f"out=e{suffix}")[0] == 0
    dataset = open_dataset(f"e{suffix}")
    file, reads = dataset._source._file, Counter()
    read = file.read
    monkeypatch.setattr(file, "read", lambda *block: reads.update([block]) or read(*block))
    shuffled = np.random.default_rng(0).permutation(list(forces)).tolist()
    for name in shuffled:
        np.testing.assert_array_equal(dataset.load(name).force, forces[name])
    assert set(reads.values()) == {1} and max(stop - start for _, start, stop in reads) <= 64
    monkeypatch.setattr(containers, "_KEPT_BYTES", 100_000)
    dataset = open_dataset(f"e{suffix}")
    for name in shuffled[:30]:
        np.testing.assert_array_equal(dataset.load(name).force, forces[name])
        assert sum(block.nbytes for block, _ in dataset._source._file._blocks.values()) <= 100_000


def test_a_stored_case_comes_back_as_it_was_made(exports, solved):
    dataset = open_dataset(exports[".zarr.zip"])
    for case, _ in solved.values():
        assert dataset.case(case.id) == case


def test_simulate_solves_a_stored_case_with_changes(exports, solved, ids, dielast):
    given, (table, result), (point, _) = f"from={exports['.nc']}", solved["table"], solved["point"]
    assert dielast("simulate", given, f"case={table.id[:6]}")[0] == 0
    assert open_dataset("dataset.zarr").load(table.id).force == pytest.approx(result.force, rel=1e-5)
    assert dielast("simulate", given, f"case={table.id}", "material.mu1=9", "solver.samples=7")[0] == 0
    assert dielast("simulate", given, f"case={point.id}", "loading=pulses", "loading.on=3")[0] == 0
    assert {record.id for record in open_dataset("dataset.zarr").records} == {
        table.id,
        table.replace(material=VHB4910.replace(mu1=9), solver=Adaptive(samples=7)).id,
        point.replace(loading=Pulses(on=3)).id,
    }
    swept = "-m", given, f"case={point.id},{ids['slow']}", "loading.voltage=1,2", "dry_run=true"
    assert "4 to solve" in dielast("simulate", *swept)[1]
    for keys, cause in (
        ([given], "give case=ID"),
        ([f"case={table.id}"], "add from=DATASET"),
        ([given, f"case={table.id}", "loading.rate=1"], "a stored table has only its rows"),
        ([given, f"case={point.id}", "loading.rat=1"], "rat is not a known key"),
        ([given, f"case={point.id}", "specimen.kind=block"], "specimen=block"),
    ):
        status, printed = dielast("simulate", *keys)
        assert status == 2 and cause in printed and printed.count("\n") == 1


@pytest.fixture(scope="module")
def bilayer(tmp_path_factory):
    specimen = Mesh.from_config({"setup": BILAYER / "setup.yaml"})
    case = Case(
        specimen=specimen, loading=Pulses(voltage=1, on=0, off=0), solver=Adaptive(samples=3, frames=3)
    )
    put(path := tmp_path_factory.mktemp("bilayer") / "d.zarr", case, solve(case))
    return case, path


def test_a_case_on_a_mesh_comes_back_with_that_mesh_alone(bilayer):
    case, dataset = bilayer[0], open_dataset(bilayer[1])
    for mesh in ("setup.yaml", "bilayer.msh"):
        again = dataset.case(case.id, BILAYER / mesh)
        # The stiffer layer must keep a bulk modulus of its own.
        assert again.id == case.id and again.specimen.materials_in(
            again.material
        ) == case.specimen.materials_in(VHB4910)
    with pytest.raises(InputError, match="name it with mesh=PATH"):
        dataset.case(case.id)
    with pytest.raises(InputError, match="is not the mesh of the case"):
        dataset.case(case.id, BILAYER.parent / "circular_actuator/disc.msh")


def test_a_mesh_has_its_regions_and_electrodes_by_name(bilayer, original, dielast, assert_same_result):
    case, path = bilayer
    assert dielast("export", f"dataset=[{path},{original}]", "out=d.nc")[0] == 0
    assert dielast("verify", "dataset=d.nc")[0] == 0
    assert_same_result(open_dataset("d.nc").load(case.id), open_dataset(path).load(case.id))
    with xr.open_dataset("d.nc", engine="h5netcdf") as data:
        one = data.sel(case=case.id).load()
    assert (
        json.loads(one.region_names.item()) == one.region.flag_meanings.split()[1:] == ["active", "passive"]
    )
    assert json.loads(one.electrode_names.item()) == ["earth", "live"]
    height = one.points.values[: int(one.node_count), 2]
    is_upper = height[one.cells.values[: int(one.cell_count)]].mean(axis=1) > height.max() / 2
    np.testing.assert_array_equal(one.region[: len(is_upper)], np.where(is_upper, 1, 2))
    expected = np.isclose(height, height.max() / 2) + 2 * np.isclose(height, height.max())
    np.testing.assert_array_equal(one.electrode[: len(height)], expected)


def test_a_netcdf_export_is_read_where_no_lock_can_be_had(exports, original, dielast):
    path = shutil.copy(exports[".nc"], "data.nc")
    with open(path, "rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)  # so that HDF5's request fails, as on a file system with no locks
        assert dielast("verify", f"dataset={path}")[0] == 0
        dataset = open_dataset(path)
    with xr.open_dataset(path, engine="h5netcdf") as beside:
        assert (
            beside.sizes["case"] == len(dataset.records) and dataset.records == open_dataset(original).records
        )
