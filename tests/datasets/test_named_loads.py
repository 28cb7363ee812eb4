"""Further channels in designs, stores and exports, on a film between two driven electrodes that bears a traction."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml

from dielast.datasets import Design, open_dataset
from dielast.datasets.storage.arrays import pack
from dielast.datasets.storage.record import is_partial
from dielast.datasets.storage.store import Store
from dielast.datasets.storage.versions import versions
from dielast.datasets.sweeps.auditing import compared
from dielast.datasets.sweeps.unused import unused_keys
from dielast.report import chirp_response
from dielast.simulate import ELASTIC, Adaptive, Case, Chirp, InputError, Table, solve
from dielast.simulate.cases.config import at_rest
from dielast.simulate.run import solve_finer

EPS0 = 8.8541878128e-3
RUBBER = ELASTIC.replace(mu1=30, eps_eq=3, density=0)
RANGES = {"voltage": (-6, 6), "voltage_b": (-6, 6), "load": (-3, 9)}


@pytest.fixture(scope="module")
def setup(driven_film):
    return driven_film.setup


@pytest.fixture(scope="module")
def base(driven_film):
    film, solver = driven_film.mesh, Adaptive(frames=0, mesh_tolerance=None)
    return Case(material=RUBBER, specimen=film, loading=at_rest(film), solver=solver)


def design_on(base, **keys):
    packaged = yaml.safe_load((Path(__file__).parents[2] / "conf/design/channels.yaml").read_text())
    return Design.parse(packaged | {"channels": RANGES, "base": base} | keys, "design")


@pytest.fixture(scope="module")
def cases(base):
    """Two tables with other columns, and three that were drawn."""
    tables = (
        Table.from_arrays([0, 1, 2], 1, [0, 8, -5], voltage_b=[0, -8, 6], load=[0, 9, -3]),
        Table.from_arrays([0, 1], 1, [0, 4], load=[0, 5]).replace(channels={"voltage_b": -2}),
    )
    return [*(base.replace(loading=table) for table in tables), *design_on(base, cases=3).sample()]


@pytest.fixture(scope="module")
def stored(cases, tmp_path_factory):
    path = tmp_path_factory.mktemp("loads") / "film.zarr"
    for case in cases:
        Store.for_writing(path).add(*pack(case, solve(case), versions()))
    return path


def misfit(curves):
    """Of the closed form of an ideal neo-Hookean dielectric, over its modulus."""
    s, across = 1 + curves["probe_top_z"], curves["voltage"] - curves["voltage_b"]
    return np.abs(30 * (s - s**-2) + 3 * EPS0 * across**2 / s**3 - curves["load"]).max() / 30


@pytest.mark.parametrize("suffix", [".nc", ".zarr.zip"])
def test_a_case_comes_back_whole_from_an_export_and_a_merge(suffix, stored, cases, setup, dielast, tmp_path):
    out, merged = tmp_path / f"film{suffix}", tmp_path / "merged.zarr"
    assert dielast("export", f"dataset={stored}", f"out={out}")[0] == 0
    assert dielast("merge", f"dataset={out}", f"out={merged}")[0] == 0
    assert dielast("verify", f"dataset=[{stored},{out},{merged}]")[1].endswith("5 cases, no damage\n")
    for dataset in map(open_dataset, (stored, out, merged)):
        assert {record.channels for record in dataset.records} == {cases[0].channels}
        for case in cases:
            result = dataset.load(case.id)
            assert result.channels == case.channels and misfit(result.curves) < 3e-3
            assert dataset.loading(case.id) == case.loading
        assert [dataset.case(case.id, setup).id for case in cases[1:3]] == [case.id for case in cases[1:3]]


def test_an_export_states_the_units_of_its_loads_and_keeps_them_all(stored, cases, dielast, tmp_path):
    assert dielast("export", f"dataset={stored}", f"out={tmp_path}/a.nc", "variables=probe_top_z")[0] == 0
    with xr.open_dataset(tmp_path / "a.nc") as data:
        assert (data["load"].units, data.voltage_b.units) == ("kPa", "kV")
        assert "s, 1, kV, kPa, kV" in data.table.units and "voltage, load, voltage_b" in data.table.long_name
    narrow = open_dataset(tmp_path / "a.nc")
    assert all(is_partial(record) and record.channels == cases[0].channels for record in narrow.records)
    assert all(misfit(narrow.load(case.id).curves) < 3e-3 for case in cases)
    assert dielast("export", f"dataset={stored}", f"out={tmp_path}/a.csv")[0] == 0
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [float(row["voltage_b"]) for row in rows if row["case"] == cases[0].id] == [0, -8, 6]
    card = (tmp_path / "a.csv.README.md").read_text()
    assert "| load | load | kPa | 0 | no |" in card and "| voltage_b | load | kV | 0 | yes |" in card
    assert "['time', 'voltage', 'load', 'voltage_b', 'probe_top_z']" in card


def test_info_and_show_name_the_loads(stored, cases, dielast, tmp_path):
    assert "voltage (kV), load (kPa), voltage_b (kV)" in dielast("info", f"dataset={stored}")[1]
    one = yaml.safe_load(dielast("info", f"dataset={stored}", f"case={cases[0].id}")[1])
    assert {"name": "voltage_b", "unit": "kV", "is_odd": True} in one["channels"]["loads"]
    assert dielast("show", f"dataset={stored}", f"out={tmp_path}/a.html", f"case={cases[1].id}")[0] == 0
    assert "<td>loading.channels.voltage_b</td><td>-2</td><td>kV</td>" in (tmp_path / "a.html").read_text()


def test_a_stored_table_is_solved_again_with_another_channel(stored, cases, setup, dielast, tmp_path):
    keys = f"from={stored}", f"case={cases[1].id}", f"mesh={setup}", f"dataset={tmp_path}/again.zarr"
    status, printed = dielast("simulate", *keys, "loading.channels.voltage_b={kind:sine,high:3}")
    again = cases[1].replace(
        loading=cases[1].loading.replace(channels={"voltage_b": {"kind": "sine", "high": 3}})
    )
    assert status == 0 and f"case {again.id}" in printed and "peak probe_top_z" in printed


def test_an_audit_finds_no_error_in_what_is_given(stored, cases):
    dataset = open_dataset(stored)
    record = next(record for record in dataset.records if record.id == cases[0].id)
    errors = compared(record, dataset.load(record.id), solve_finer(cases[0]))["errors"]
    assert errors["probe_top_z"] < 3e-3 and not errors.keys() & {"stretch", *RANGES}


def test_an_amplitude_is_not_measured_while_another_load_changes(base):
    chirp = Chirp(start=1, stop=3, channels={"voltage_b": 0, "load": [[0, 0], [2, 1]]})
    result = replace(solve(base), curves={"time": np.linspace(0, 2, 99), "probe_top_z": np.zeros(99)})
    with pytest.raises(InputError, match="no other that changes"):
        chirp_response(chirp, result, "probe_top_z")


def test_channels_start_from_rest_fill_their_ranges_and_are_independent(base):
    histories = [case.loading.history() for case in design_on(base, cases=150).sample()]
    assert not any(load[0] != (name == "stretch") for each in histories for name, load in each.loads.items())
    assert all((each.stretch == 1).all() and 9.99 < each.time[-1] <= 300 for each in histories)
    assert all(any(each.loads[name].any() for name in RANGES) for each in histories)
    evenly = [each.at(np.linspace(0, each.time[-1], 50)).loads for each in histories]
    samples = np.array([np.concatenate([each[name] for each in evenly]) for name in RANGES])
    for name, (low, high) in RANGES.items():
        values = np.concatenate([each.loads[name] for each in histories])
        assert low <= values.min() < 0.95 * low and 0.95 * high < values.max() <= high
        assert 5 < sum(not each.loads[name].any() for each in histories) < 30
        assert sum(each.loads[name].min() < 0 < each.loads[name].max() for each in histories) > 15
    assert np.abs(np.corrcoef(samples) - np.eye(3)).max() < 0.15
    assert min((samples[0] * samples[1] > 4).mean(), (samples[0] * samples[1] < -4).mean()) > 0.05


def test_a_design_of_channels_keeps_its_cases(base, setup):
    design = design_on(base, cases=12)
    drawn = list(design.sample())
    again = Design.from_settings(design.settings(), cases=5, mesh=setup)
    assert [case.id for case in again.sample()] == [case.id for case in drawn[:5]]
    assert "".join(case.physics_id[:2] for case in drawn) == "44fe8875e8131762cc58c3ae"
    held = design_on(base, cases=12, channels=RANGES | {"load": 2}).sample()
    assert all((case.loading.history().loads["load"] == 2).all() for case in held)


def test_beside_channels_a_design_draws_only_the_loads_that_conditions_follow(base):
    def histories(specimen, **channels):
        design = Design(cases=6, factors={}, channels=channels, base=base.replace(specimen=specimen))
        return [case.loading.history() for case in design.sample()], unused_keys(design)

    conditions, further = dict(base.specimen.conditions), {"voltage_b": (0, 1), "load": (0, 1)}
    earthed = conditions | {"top": conditions["top"].replace(value=0, follows="constant")}
    drawn, unused = histories(base.specimen.replace(conditions=earthed), **further)
    assert all((each.stretch == 1).all() and not each.voltage.any() for each in drawn)
    assert {"design.rate", "design.voltage"} <= unused.keys() and "design.rise" not in unused
    pulled = conditions | {"side": {"kind": "traction", "group": "z1", "x": 1, "follows": "stretch"}}
    drawn, unused = histories(base.specimen.replace(conditions=pulled), **further)
    assert all(each.stretch.max() > 1 and each.loads["load"][0] == 0 for each in drawn)
    assert not {"design.rate", "design.voltage", "design.rise"} & unused.keys()
    with pytest.raises(ValueError, match="needs histories without a stretch"):
        histories(base.specimen.replace(conditions=pulled), voltage=(0, 1), **further)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("", "the channel load, which nothing draws: give its range in kPa"),
        (
            "+design.channels.load=1 +design.channels.lod=[0,1]",
            "lod is no load of the specimen, which takes voltage",
        ),
        ("+design.channels.load=[2,1]", "load=[2, 1] must be [lowest, highest], or one number"),
        ("+design.channels.load=high", "or one number"),
        ("+design.channels.load=1 +design.ranges.loading.channels.load=[0,1]", "is not a number"),
        ("+design.channels.load=1 +design.channels.voltage=[0,1] design.voltage=[1,2]", "has no effect"),
        ("+loading.channels.load=1", "+design.channels.NAME=[a,b]"),
    ],
)
def test_a_design_that_misses_a_channel_is_refused(keys, message, setup, dielast, tmp_path):
    given = "design=channels", "specimen=mesh", f"specimen.setup={setup}", "+design.channels.voltage_b=[-1,1]"
    status, printed = dielast("generate", *given, *keys.split(), f"dataset={tmp_path}/a.zarr")
    assert status == 2 and message in printed and printed.count("\n") == 1 and not list(tmp_path.iterdir())
