"""Exports as VTK and the netCDF C library read them, and exports that cannot be finished."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import zarr

from dielast.datasets import open_dataset
from dielast.datasets.exports.deferred_errors import DeferringFile, deferring_errors

SUFFIXES = ".csv", ".zarr", ".zarr.zip", ".nc", ".xdmf"
# VTK and netCDF each bring an HDF5 of their own, so they read in a process that has no other.
PLAY = """
import json, sys
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

reader = vtkXdmfReader(file_name=sys.argv[1])
reader.UpdateInformation()
times, frames = reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS()), []
for time in times:
    reader.UpdateTimeStep(time)
    grid = reader.GetOutputDataObject(0)
    frames.append({name: vtk_to_numpy(grid.point_data.GetArray(name)).tolist() for name in ("displacement", "stress")})
sizes = vtkCellSizeFilter(input_data=grid)
sizes.Update()
volume = vtk_to_numpy(sizes.GetOutput().cell_data.GetArray("Volume")).sum()
print(json.dumps([times, frames, volume]))
"""
LABELS = """
import json, sys
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

reader = vtkXdmfReader(file_name=sys.argv[1])
reader.Update()
grid = reader.GetOutputDataObject(0)
arrays = [(grid.cell_data, "region"), (grid.cell_data, "region_film"), (grid.point_data, "electrode_live")]
found = [grid.GetPoints().GetData(), *(place.GetArray(name) for place, name in arrays)]
print(json.dumps([vtk_to_numpy(each).tolist() for each in found]))
"""
READ_FROM_C = """
import ctypes, json, sys
import netCDF4

library, file = ctypes.CDLL(netCDF4._netCDF4.__file__), ctypes.c_int()
assert library.nc_open(sys.argv[1].encode(), 0, ctypes.byref(file)) == 0

def variable(name):
    number = ctypes.c_int()
    assert library.nc_inq_varid(file, name.encode(), ctypes.byref(number)) == 0
    return number

def text(number, name):
    room = ctypes.create_string_buffer(1_000_000)
    status = library.nc_get_att_text(file, number, name.encode(), room)
    return status or room.value.decode()

with netCDF4.Dataset(sys.argv[1]) as data:
    units = {name: text(variable(name), "units") for name in data.variables}
    cases = {name: data["force"][index].compressed().tolist() for index, name in enumerate(data["case"][:])}
print(json.dumps([units, text(-1, "citation"), text(-1, "card"), cases]))
"""


def read_by(script, path):
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)


def test_vtk_plays_each_case_alone_at_its_own_times(dielast, original, solved, tmp_path):
    status, printed = dielast("export", f"dataset={original}", f"out={tmp_path}/my ü.xdmf")
    assert status == 0 and "my ü.cases" in printed
    for case, result in (solved["sheet"], solved["small"]):
        times, frames, volume = read_by(PLAY, tmp_path / "my ü.cases" / f"{case.id}.xdmf")
        np.testing.assert_allclose(times, result.fields.time)
        for frame, displacement, stress in zip(
            frames, result.fields.displacement, result.fields.stress, strict=True
        ):
            np.testing.assert_array_equal(frame["displacement"], displacement)
            np.testing.assert_array_equal(np.array(frame["stress"])[:, [0, 4, 8, 1, 5, 2]], stress)
        assert volume == pytest.approx(np.ptp(result.fields.points, axis=0).prod(), rel=1e-5)


def test_vtk_finds_regions_and_electrodes_by_name(dielast, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert dielast("export", f"dataset={Path(__file__).parents[2] / 'format2/mesh.nc'}", "out=d.xdmf")[0] == 0
    points, region, film, live = read_by(LABELS, next(Path("d.cases").iterdir()))
    assert region == film == [1, 1] and live == [y > 0.9 for _, y, _ in points]
    exec(re.search(r"```python\n(.*?)```", Path("d.xdmf.README.md").read_text(), re.DOTALL)[1], {})


def test_the_folder_of_cases_is_replaced_only_if_it_holds_nothing_else(dielast, original, ids, tmp_path):
    command = "export", f"dataset={original}", f"out={tmp_path}/a.xdmf"
    assert dielast(*command)[0] == dielast(*command, f"case={ids['small']}")[0] == 0
    assert os.listdir(tmp_path / "a.cases") == [f"{ids['small']}.xdmf"]
    (tmp_path / "a.cases/view.pvsm").write_text("mine")
    assert dielast(*command)[0] == 2 and (tmp_path / "a.cases/view.pvsm").exists()


def test_the_netcdf_library_reads_attributes_as_text(dielast, original, solved, tmp_path):
    citation = "Müller " * 20_000  # more than HDF5 holds in a header
    out = tmp_path / "a.nc"
    assert dielast("export", f"dataset={original}", f"out={out}", f"card.citation={citation[:-1]}")[0] == 0
    units, cited, card, forces = read_by(READ_FROM_C, out)
    assert all(isinstance(each, str) for each in units.values())
    assert units["force"] == "mN"
    assert cited == citation[:-1] and "Müller" in card
    for case, result in (solved["point"], solved["sheet"]):
        np.testing.assert_array_equal(forces[case.id], result.force)
    assert dielast("verify", f"dataset={out}")[0] == 0


def test_split_and_status_can_be_read_without_strings(exports):
    group, records = zarr.open_group(exports[".zarr"], mode="r"), open_dataset(exports[".zarr"]).records
    for name in ("split", "status"):
        flags = group[f"{name}_flag"]
        meanings = dict(zip(flags.attrs["flag_values"], flags.attrs["flag_meanings"].split(), strict=True))
        assert flags.dtype == np.int32
        found = dict(zip(group["case"][:], map(meanings.get, flags[:]), strict=True))
        assert found == {record.id: getattr(record, name) for record in records}


@pytest.mark.parametrize("room", [1000, 30_000])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_full_disk_gets_one_line_and_leaves_nothing(start, original, tmp_path, suffix, room):
    out = tmp_path / "new/folder" / f"a{suffix}"
    script = (
        "import resource, sys; from dielast.cli.main import main; sys.dont_write_bytecode = True;"
        f"resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room})); sys.exit(main())"
    )
    process = start("-P", "-c", script, "export", f"dataset={original}", f"out={out}")
    assert process.finish() == (1, f"dielast: {out}: File too large\n")
    assert not os.listdir(tmp_path)


def test_a_signal_waits_until_hdf5_has_returned(tmp_path):
    class Interrupted(DeferringFile):
        def write(self, data):
            signal.raise_signal(signal.SIGINT)
            return super().write(data)

    with (
        pytest.raises(KeyboardInterrupt),
        deferring_errors() as deferred,
        Interrupted(tmp_path / "a.h5", deferred) as stream,
        h5py.File(stream, "w") as file,
    ):
        file["numbers"] = np.arange(100_000)
    with h5py.File(tmp_path / "a.h5") as file:
        assert file["numbers"][-1] == 99_999
