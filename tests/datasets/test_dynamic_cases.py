"""Inertia, circuits and chirps in designs, summaries and exports."""

import csv
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from dielast.cli.verbs.datasets import generate
from dielast.datasets import Design, Summary, open_dataset
from dielast.datasets.storage.arrays import pack
from dielast.datasets.storage.store import Store
from dielast.datasets.storage.versions import versions
from dielast.simulate import ELASTIC, Adaptive, Case, Chirp, Cone, InputError, Mesh, Pulses, solve
from dielast.simulate.cases.variables import unit_of

CONE = Cone(thickness=0.1, prestretch=1.3, bias=1000, cells=(4, 1))
PLAIN = Case(
    material=ELASTIC,
    specimen=CONE,
    loading=Chirp(start=5, stop=20, duration=0.1),
    solver=Adaptive(tolerance=0.01, samples=5, frames=2),
)
DYNAMIC = PLAIN.replace(
    material=ELASTIC.replace(density=1050),
    specimen=CONE.replace(mass=20, damping=0.5, resistance=10, leakage=1e3),
)
UNITS = {
    "material.density": "kg m-3",
    "specimen.mass": "g",
    "specimen.damping": "mN s mm-1",
    "specimen.resistance": "Mohm",
    "specimen.leakage": "Mohm",
    "film_voltage": "kV",
    "current": "nA",
    "kinetic_energy": "uJ",
}


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    path = tmp_path_factory.mktemp("dynamic") / "mixed.zarr"
    for case in (PLAIN, DYNAMIC):
        Store.for_writing(path).add(*pack(case, solve(case), versions()))
    return path


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_an_export_has_the_keys_and_curves_that_only_some_cases_have(suffix, mixed, dielast, tmp_path):
    out = tmp_path / f"data{suffix}"
    assert (
        dielast("export", f"dataset={mixed}", f"out={out}")[0] == dielast("verify", f"dataset={out}")[0] == 0
    )
    with xr.open_dataset(out, engine={".nc": "h5netcdf", ".zarr": "zarr"}[suffix]) as data:
        assert {key: data[key.replace(".", "_")].units for key in UNITS} == UNITS
        plain, dynamic = data.sel(case=PLAIN.id), data.sel(case=DYNAMIC.id)
        assert (plain.specimen_mass, dynamic.specimen_mass, dynamic.material_density) == (0, 20, 1050)
        assert (
            np.isnan(plain.specimen_leakage) and np.isnan(plain.current).all() and dynamic.current.max() > 0
        )
    assert open_dataset(out).loading(DYNAMIC.id) == DYNAMIC.loading


def test_a_mass_of_zero_is_a_value_like_any_other(mixed, dielast, tmp_path):
    dielast("export", f"dataset={mixed}", f"out={tmp_path}/all.csv")
    rows = {row["case"]: row for row in csv.DictReader((tmp_path / "all.csv").read_text().splitlines())}
    assert all(rows[DYNAMIC.id][key] for key in UNITS)
    assert (rows[PLAIN.id]["specimen.mass"], rows[PLAIN.id]["current"]) == ("0.0", "")
    dielast("export", f"dataset={mixed}", f"out={tmp_path}/one.zarr", "where.specimen.mass=0")
    assert [record.id for record in open_dataset(tmp_path / "one.zarr").records] == [PLAIN.id]
    assert "specimen.mass" not in dielast("info", f"dataset={tmp_path}/one.zarr")[1]


def test_the_card_of_fields_has_the_keys(mixed, dielast, tmp_path):
    dielast("export", f"dataset={mixed}", f"out={tmp_path}/data.xdmf")
    assert "| specimen.resistance | 0 to 10 | Mohm |" in (tmp_path / "data.xdmf.README.md").read_text()


def voltage_design(specimen, **keys):
    base = Case(material=ELASTIC, specimen=specimen, loading=Pulses())
    return Design.parse(
        {"cases": 8, "kinds": ["pulses"], "prestretch": None, "factors": {}, "base": base} | keys
    )


@pytest.mark.parametrize(
    ("specimen", "key", "unit"),
    [
        *((CONE, key, unit) for key, unit in UNITS.items() if "." in key),
        (CONE.as_mesh(), "specimen.conditions.hub.mass", "g"),
        (CONE.as_mesh(), "specimen.conditions.live.leakage", "Mohm"),
        (
            CONE.as_mesh().replace(materials={"film": {"mu1": 300}}),
            "specimen.materials.film.density",
            "kg m-3",
        ),
    ],
)
def test_a_key_that_is_zero_or_null_can_be_drawn(specimen, key, unit):
    values = set()
    for case in voltage_design(specimen, ranges={key: (20, 30)}).sample():
        value = case.config()
        for part in key.split("."):
            value = value[part]
        values.add(value)
    assert len(values) == 8 and min(values) >= 20 and max(values) <= 30 and unit_of(key) == unit


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"factors": {"density": (0.9, 1.1)}}, "give material.density"),
        ({"ranges": {"specimen.conditions.hub.dimension": (1, 2)}}, "is not a number"),
        ({"ranges": {"specimen.conditions.rim.mass": (1, 2)}}, "is not a number"),
        ({"ranges": {"specimen.materials.glue.density": (1, 2)}}, "is not a number"),
    ],
)
def test_what_cannot_be_drawn_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        voltage_design(CONE.as_mesh(), **keys)


def test_the_silicone_cone_has_its_material_and_fast_histories(dielast, monkeypatch):
    cases = []
    monkeypatch.setattr(
        generate, "sweep", lambda design, *_, **__: cases.extend(design.sample()) or Summary(Path())
    )
    assert dielast("generate", "design=silicone_cone", "design.cases=96")[0] == 0
    silicone = ELASTIC.replace(density=1050, branches={"b1": {"nu": 60, "tau": 0.004}})
    assert {case.material.replace(mu1=350) for case in cases} == {silicone}
    assert all(case.specimen.mass >= 10 and case.specimen.resistance >= 1 for case in cases)
    assert (
        min(Counter(case.loading.kind for case in cases)[kind] for kind in ("pulses", "chirp", "random")) > 28
    )
    for history in (case.loading.history() for case in cases):
        assert 0.0999 < history.time[-1] <= 1 and history.voltage[0] == pytest.approx(0, abs=1e-12)
    ends = np.array([(c.loading.start, c.loading.stop) for c in cases if c.loading.kind == "chirp"])
    assert ends.min(axis=1).max() < 10 and ends.max(axis=1).min() > 30
    assert 0.3 < np.mean(ends[:, 0] < ends[:, 1]) < 0.7


@pytest.mark.parametrize(
    ("charge", "is_symmetric"),
    [({"value": 0}, True), ({"value": 5, "follows": "voltage"}, True), ({"value": 5}, False)],
)
def test_only_a_constant_charge_breaks_the_symmetry_of_a_conductor(charge, is_symmetric):
    mesh = CONE.as_mesh()
    mesh = mesh.replace(conditions=mesh.conditions | {"live": {"kind": "charge", "group": "upper"} | charge})
    config = mesh.config(ELASTIC)
    assert Mesh.symmetries(config).is_symmetric == Mesh.symmetries(config).is_settled == is_symmetric
    assert "potential_live" in Mesh.channels_of(config).by_name


@pytest.mark.parametrize("command", ["simulate specimen=point", "simulate specimen=block", "study"])
def test_a_homogeneous_test_refuses_a_density(command, dielast, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, printed = dielast(*command.split(), "material.density=1000")
    assert status == 2 and printed.count("\n") == 1 and "material.density=null" in printed
