import csv
import getpass
import hashlib
import os
import re
import shutil
import socket
import subprocess
import zipfile
from importlib import metadata
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
import xarray as xr
import zarr
from packaging.requirements import Requirement

from dielast.datasets import DamagedData, open_dataset
from dielast.datasets.exports.csv_file import write_csv
from dielast.simulate import InputError

FLAT = (".zarr", ".zarr.zip", ".nc")


def open_plainly(path):
    if path.suffix == ".zip":
        return xr.open_zarr(zarr.storage.ZipStore(path, mode="r"))
    return xr.open_zarr(path) if path.is_dir() else xr.open_dataset(path, engine="h5netcdf")


def card_of(path):
    return Path(f"{path}.README.md").read_text()


def loader_of(path):
    return re.search(r"```python\n(.*?)\n```", card_of(path), re.DOTALL)[1]


def copy_of(path, folder):
    return Path((shutil.copytree if path.is_dir() else shutil.copy)(path, folder / path.name))


def read_rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("suffix", FLAT)
def test_xarray_sees_one_flat_dataset(exports, solved, ids, suffix):
    data = open_plainly(exports[suffix]).load()
    assert all(
        "units" in variable.attrs and variable.dims[0] == "case" for variable in data.variables.values()
    )
    assert (data.force.units, data.material_mu1.units, data.loading_rate.units) == ("mN", "kPa", "s-1")
    for case, result in solved.values():
        one, rows = data.sel(case=case.id), len(result.time)
        assert (one.row_count, one.status) == (rows, result.status)
        np.testing.assert_array_equal(one.force[:rows], result.force)
        assert one.force[rows:].isnull().all() and one.time[rows:].isnull().all()
        np.testing.assert_equal(one.loading_rate.item(), getattr(case.loading, "rate", np.nan))
    small, fields = data.sel(case=ids["small"]), solved["small"][1].fields
    frames, nodes, cells = len(fields.time), len(fields.points), len(fields.cells)
    assert frames < data.sizes["frame"] and nodes < data.sizes["node"]
    np.testing.assert_array_equal(small.stress[:frames, :nodes], fields.stress)
    np.testing.assert_array_equal(small.cells[:cells], fields.cells, strict=True)
    assert small.stress.count() == fields.stress.size and (small.cells[cells:] == -1).all()
    assert data.sel(case=ids["point"]).displacement.isnull().all()


@pytest.mark.parametrize("suffix", FLAT)
def test_dielast_reads_an_export_as_it_reads_the_store(
    exports, original, solved, dielast, assert_same_result, suffix
):
    dataset = open_dataset(exports[suffix])
    assert dataset.records == open_dataset(original).records
    for case, result in solved.values():
        assert_same_result(dataset.load(case.id), result)
        assert dataset.loading(case.id) == case.loading
    assert dielast("verify", f"dataset={exports[suffix]}")[0] == 0
    described = (dielast("info", f"dataset={path}")[1].split("\n", 1)[1] for path in (original, dataset.path))
    assert len(set(described)) == 1
    status, printed = dielast("simulate", f"dataset={exports[suffix]}")
    assert status == 2 and "cannot be added to an export" in printed


def link_packages(names, folder):
    """Fill `folder` with links to these installed packages and to what they require, and to no others."""
    for name in names:
        distribution = metadata.distribution(name)
        for top in {file.parts[0] for file in distribution.files} - {"..", "__pycache__"}:
            if not (folder / top).exists():
                (folder / top).symlink_to(distribution.locate_file(top))
        required = map(Requirement, distribution.requires or ())
        link_packages([r.name for r in required if not r.marker or r.marker.evaluate({"extra": ""})], folder)


@pytest.mark.parametrize(
    ("suffixes", "back_end"), [((".zarr", ".zarr.zip"), ["zarr"]), ((".nc",), ["h5netcdf", "h5py"])]
)
def test_the_cards_lines_run_with_only_xarray_and_give_no_warning(
    exports, start, tmp_path, suffixes, back_end
):
    link_packages(["xarray", *back_end], tmp_path)
    loaders = [loader_of(exports[suffix]) for suffix in suffixes]
    assert all(len(loader.splitlines()) == 5 for loader in loaders)
    script = [
        f"import sys, importlib.util; sys.path.append({str(tmp_path)!r})",
        "assert not any(map(importlib.util.find_spec, ['dielast', 'dask']))",
        *(f"{loader}\ndata.load(); data.close()" for loader in loaders),
    ]
    status, printed = start(
        "-I", "-S", "-W", "error", "-c", "\n".join(script), cwd=exports[".nc"].parent
    ).finish()
    assert status == 0 and printed.count("mN") == len(suffixes) and "Warning" not in printed, printed


@pytest.mark.parametrize("suffix", FLAT)
def test_the_card_travels_and_names_no_path_or_user(exports, original, suffix):
    path, data = exports[suffix], open_plainly(exports[suffix])
    assert card_of(path).startswith(data.attrs["card"])
    for expected in ("CC-BY-4.0", "arXiv 2411.07900", "| loading.rate | 0.01 to 0.1 | s-1 |", "force (mN)"):
        assert expected in data.attrs["card"]
    text = card_of(path) + str(data.attrs) + "".join(data.record.values)
    assert "cannot open 'form.so'" in text
    assert not any(folder in text for folder in (str(original.parent), str(path.parent), os.getcwd()))
    assert not {getpass.getuser(), socket.gethostname()} & set(re.findall(r"[\w.-]+", text))
    if path.is_dir():
        command = re.search(r"`(find NAME.*?)`", card_of(path))[1].replace("NAME", path.name)
        digest = subprocess.check_output(command, shell=True, cwd=path.parent, text=True).split()[0]
    else:
        digest = hashlib.sha256(path.read_bytes()).hexdigest()
    assert digest in card_of(path)


def test_verify_finds_damage_in_a_zarr_export(exports, ids, dielast, tmp_path):
    path = copy_of(exports[".zarr"], tmp_path)
    position = {name: sorted(ids.values()).index(id) for name, id in ids.items()}
    group = zarr.open_group(path, use_consolidated=False)
    (path / f"stress/c.{position['sheet']}.0.0.0").unlink()
    group["force"][position["point"], -1] = 0.0
    group["loading_rate"][position["slow"]] = 0.02
    group["record"][position["table"]] = str(group["record"][position["small"]])
    status, printed = dielast("verify", f"dataset={path}")
    assert status == 1
    assert set(printed.splitlines()[:-2]) == {
        f"case {ids['sheet']}: missing values (NaN) in stress",
        f"case {ids['point']}: the padding of force is altered",
        f"case {ids['slow']}: loading_rate is missing or altered",
        f"case {ids['table']}: it is a duplicate of case {ids['small']}",
    }
    with pytest.raises(DamagedData, match=ids["sheet"]):
        open_dataset(path).load(ids["sheet"])


@pytest.mark.parametrize("file", ["zarr.json", "force/zarr.json"])
def test_verify_finds_altered_units(exports, dielast, tmp_path, file):
    path = copy_of(exports[".zarr"], tmp_path)
    (path / file).write_text((path / file).read_text().replace('"mN"', '"N"'))
    assert dielast("verify", f"dataset={path}")[0] == 1


def test_verify_finds_an_altered_chunk_in_single_files(exports, ids, dielast, tmp_path):
    netcdf, zipped = copy_of(exports[".nc"], tmp_path), copy_of(exports[".zarr.zip"], tmp_path)
    position = sorted(ids.values()).index(ids["sheet"])
    with h5py.File(netcdf) as file, zipfile.ZipFile(zipped) as archive:
        offsets = {
            netcdf: file["stress"].id.get_chunk_info_by_coord((position, 0, 0, 0)).byte_offset,
            zipped: archive.getinfo(f"stress/c.{position}.0.0.0").header_offset,
        }
    for path, offset in offsets.items():
        data = bytearray(path.read_bytes())
        data[offset + 200] ^= 1
        path.write_bytes(data)
        status, printed = dielast("verify", f"dataset={path}")
        assert status == 1 and printed.startswith(f"case {ids['sheet']}: stress") and "1 fault" in printed
        cut = path.with_name(f"cut-{path.name}")
        cut.write_bytes(data[: len(data) // 2])
        status, printed = dielast("verify", f"dataset={cut}")
        assert status == 1 and "cut or altered" in printed


def test_a_newer_export_is_refused(exports, tmp_path):
    path = copy_of(exports[".nc"], tmp_path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 4
    with pytest.raises(InputError, match="format version 4"):
        open_dataset(path)


def test_csv_has_a_row_for_each_case_and_time(original, solved, ids, dielast, tmp_path, monkeypatch):
    out = tmp_path / "my curves, ü.csv"
    assert dielast("export", f"dataset={original}", f"out={out}")[0] == 0
    rows = read_rows(out)
    assert list(rows[0])[:6] == ["case", "time", "stretch", "voltage", "force", "charge"]
    for case, result in solved.values():
        own = [row for row in rows if row["case"] == case.id]
        assert [float(row["force"]) for row in own] == result.force.tolist()
        assert all(row["status"] == result.status for row in own)
    assert {row["case"] for row in rows if row["'=force on/top"]} == {ids["table"]}
    assert {row["loading.rate"] for row in rows if row["case"] == ids["slow"]} == {"0.01"}
    monkeypatch.chdir(tmp_path)
    exec(loader_of(out), {})


def test_text_stays_text(original, dielast, tmp_path):
    names = ["=1+1", "@a", " -b", 'c,"d"\ne']
    write_csv(
        tmp_path / "a.csv", ["case", "time"], ({"case": name, "time": np.array([-1.0])} for name in names)
    )
    rows = read_rows(tmp_path / "a.csv")
    assert [row["case"] for row in rows] == ["'=1+1", "'@a", "' -b", names[3]] and rows[0]["time"] == "-1.0"
    title = "card.title=<b>Müller</b> [a](b), 2026"
    assert dielast("export", f"dataset={original}", f"out={tmp_path}/b.csv", title)[0] == 0
    assert card_of(tmp_path / "b.csv").startswith(r"# &lt;b&gt;Müller&lt;/b&gt; \[a\](b), 2026")


def test_meshio_reads_the_xdmf_series(original, solved, dielast, tmp_path, monkeypatch):
    case, result = solved["sheet"]
    fields, out = result.fields, tmp_path / "a&b: c.xdmf"
    assert dielast("export", f"dataset={original}", f"out={out}", f"case={case.id}")[0] == 0
    with meshio.xdmf.TimeSeriesReader(out) as series:
        points, (cells,) = series.read_points_cells()
        np.testing.assert_array_equal(points, fields.points)
        np.testing.assert_array_equal(cells.data, fields.cells)
        assert (cells.type, series.num_steps) == ("tetra10", len(fields.time))
        for frame in range(series.num_steps):
            time, found, _ = series.read_data(frame)
            assert time == fields.time[frame]
            for name in ("displacement", "potential", "pressure"):
                np.testing.assert_array_equal(found[name], getattr(fields, name)[frame])
            xx, yy, zz, xy, yz, xz = fields.stress[frame].T
            np.testing.assert_array_equal(found["stress"].T, [xx, xy, xz, xy, yy, yz, xz, yz, zz])
    status, printed = dielast("export", f"dataset={original}", f"out={out}")
    assert status == 0 and "2 cases" in printed and "5 cases without fields" in printed
    monkeypatch.chdir(tmp_path)
    exec(loader_of(out), {})


@pytest.mark.parametrize(
    ("selection", "expected"),
    [
        (["status=unstable"], {"unstable"}),
        (["status=ok", "where.loading.rate=[0.02,null]"], {"point", "sheet", "small"}),
        (["where.specimen.kind=sheet", "+where.specimen.prestretch=[1,1.1]"], {"small"}),
        (["where.specimen.cells.1=2"], {"sheet"}),
    ],
)
def test_selecting_cases(original, ids, dielast, tmp_path, selection, expected):
    assert dielast("export", f"dataset={original}", f"out={tmp_path}/a.csv", *selection)[0] == 0
    assert {row["case"] for row in read_rows(tmp_path / "a.csv")} == {ids[name] for name in expected}


def test_selecting_a_split_and_variables_from_an_export(exports, ids, dielast, tmp_path):
    whole, out = open_plainly(exports[".nc"]), tmp_path / "part.nc"
    split = whole.split.sel(case=ids["sheet"]).item()
    arguments = f"dataset={exports['.zarr']}", f"out={out}", f"split={split}", "variables=[force,stress]"
    assert dielast("export", *arguments)[0] == 0
    part = open_plainly(out)
    assert list(part.case) == list(whole.case[whole.split == split]) != list(whole.case)
    assert {"time", "force", "stress", "points", "cells"} <= set(part) and not {"charge", "pressure"} & set(
        part
    )
    assert part.attrs["licence"] == "CC-BY-4.0"
    assert dielast("verify", f"dataset={out}")[0] == 0
    loaded, original = (open_dataset(path).load(ids["sheet"]) for path in (out, exports[".zarr"]))
    assert list(loaded.curves) == ["time", "stretch", "voltage", "force"] and loaded.fields is None
    np.testing.assert_array_equal(loaded.force, original.force)


def test_a_users_mesh_keeps_its_curves_and_units(dielast, tmp_path):
    setup = Path(__file__).parents[3] / "examples" / "bilayer" / "setup.yaml"
    keys = "specimen=mesh loading=relaxation loading.peak=1 loading.hold=1 loading.voltage=1 solver.frames=2"
    assert dielast("simulate", *keys.split(), f"specimen.setup={setup}", f"dataset={tmp_path}/d.zarr")[0] == 0
    assert dielast("export", f"dataset={tmp_path}/d.zarr", f"out={tmp_path}/d.nc")[0] == 0
    data = open_plainly(tmp_path / "d.nc")
    names = "probe_tip_z", "specimen_conditions_live_value", "specimen_materials_passive_mu1"
    assert [data[name].units for name in names] == ["mm", "kV", "kPa"]
    assert b"examples" not in (tmp_path / "d.nc").read_bytes()


def test_cases_that_fill_several_chunks(original, solved, dielast, tmp_path, monkeypatch, assert_same_result):
    monkeypatch.setattr("dielast.datasets.exports.flat_writer._CASES_PER_CHUNK", 3)
    assert dielast("export", f"dataset={original}", f"out={tmp_path}/a.nc")[0] == 0
    dataset = open_dataset(tmp_path / "a.nc")
    for case, result in solved.values():
        assert_same_result(dataset.load(case.id), result)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["out=a.txt"], "must end in"),
        (["out=notes.csv"], "not an earlier export"),
        (["out=mixed.zarr"], "write over the dataset"),
        (["out=notes.csv/a.csv"], "is not a folder"),
        (["out=a.csv", "split=tset"], "split"),
        (["out=a.csv", "variables=[stress]"], "only curves"),
        (["out=a.nc", "variables=[froce]"], "froce"),
        (["out=a.nc", "where.loading.rat=[0,1]"], "where.loading.rat"),
        (["out=a.nc", "where.loading.rate=[1,0]"], "[lowest,highest]"),
        (["out=new/a.nc", "where.loading.rate=[5,6]"], "none of the 7 cases"),
        (["out=a.xdmf", "status=unstable"], "has fields"),
        ([], "out is missing"),
    ],
)
def test_a_bad_export_writes_nothing(store, dielast, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    Path("notes.csv").write_text("mine")
    status, printed = dielast("export", "dataset=mixed.zarr", *arguments)
    assert status == 2 and cause in printed and printed.count("\n") == 1
    assert sorted(os.listdir()) == ["mixed.zarr", "notes.csv"] and Path("notes.csv").read_text() == "mine"
