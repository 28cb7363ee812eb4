"""Further channels in the columns of a table."""

import warnings
from pathlib import Path

import numpy as np
import pytest

from dielast.cli.main import main
from dielast.simulate import Case, Cone, InputError, Mesh, Table
from dielast.simulate.cases.files import read_loading
from dielast.simulate.cases.loading.from_file import read_response, read_table
from dielast.simulate.channels import STRETCH, VOLTAGE, Channel, Channels
from dielast.simulate.errors import InputWarning

SECOND, PUSH = Channel("voltage_b", "kV", is_odd=True), Channel("hub_force", "mN")
LOADS = {"time": [0, 0.5, 2], "voltage": [0, 1, 2], "voltage_b": [0, -1.5, 3], "hub_force": [0, 250, -500]}
HEADER, BODY = "time,voltage,voltage_b,hub_force\n", "0,0,0,0\n0.5,1,-1.5,250\n2,2,3,-500\n"
SCALED = "0,0,0,0\n0.5,1000,-1500,0.25\n2,2000,3000,-0.5\n"


@pytest.fixture
def read(tmp_path):
    """The table in a text. A warning that the test does not expect is an error."""

    def table(text, loads=(VOLTAGE, PUSH, SECOND), **options):
        (tmp_path / "load.csv").write_text(text)
        return read_table(tmp_path / "load.csv", options, Channels(loads), None, False)

    with warnings.catch_warnings(action="error", category=InputWarning):
        yield table


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (HEADER + BODY, {}),
        ("Time (s),Voltage (V),Voltage B [V],Hub force (N)\n" + SCALED, {}),
        ("time_s,voltage_V,voltage_b_V,hub_force/N\n" + SCALED, {}),
        ("Run 4\n\n" + (HEADER + "s,V,V,N\n" + SCALED).replace(",", ";").replace(".", ","), {}),
        ("# time voltage (V) voltage_b (V) hub_force (N)\n" + SCALED.replace(",", " "), {}),
        (HEADER + "0,0,0 V,0 N\n0.5,1,-1.5 kV,0.25 N\n2,2,3000 V,-500 mN\n", {}),
        (HEADER + SCALED, {"units": {"voltage": "V", "voltage_b": "V", "hub_force": "N"}}),
        (BODY, {"columns": list(LOADS), "units": {"hub_force": "mN"}}),
        ("time,CH1 (V),CH2 (V),Load (N)\n" + SCALED,
         {"columns": {"voltage": "CH1", "voltage_b": "CH2", "hub_force": "Load"}}),
        (HEADER + "0,0,0,100\n0.5,1,-3,-150\n2,2,6,600\n",
         {"scale": {"voltage_b": 0.5}, "tare": "hub_force", "negate": "hub_force"}),
    ],
)  # fmt: skip
def test_a_saved_table_equals_the_arrays(read, text, options):
    table, expected = read(text, **options), Table.from_arrays(**LOADS)
    assert table.further == expected.further
    np.testing.assert_allclose(table.values, expected.values)


@pytest.mark.parametrize(
    ("name", "unit", "header", "factor"),
    [
        ("force_a", "kV", "force_a (kV)", 1),
        ("load", "kPa", "Load (bar)", 100),
        ("displacement", "mm", "displacement (µm)", 1e-3),
        ("strain", "mm", "strain (cm)", 10),
        ("push_n", "mN", "push_n", 1),
        ("field", "kV mm-1", "field (V/µm)", 1),
        ("field", "kV mm-1", "field [kV mm-1]", 1),
        ("weight", "mN mm-3", "weight (N/m³)", 1e-6),
        ("corona", "nC mm-2", "corona (C/m^2)", 1e3),
    ],
)
def test_the_channel_decides_the_unit_and_its_name_does_not(read, name, unit, header, factor):
    loads = (
        read(f"time,push (N),{header}\n0,0,0\n1,1,2\n", (Channel(name, unit), Channel("push", "mN")))
        .history()
        .loads
    )
    assert {key: x[1] for key, x in loads.items()} == pytest.approx(
        {"stretch": 1, "voltage": 0, "push": 1000, name: 2 * factor}
    )


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time,voltage,hub_force\n0,0,0\n1,1,1", {}, r"line 1: .*found no voltage_b.*\+loading.channels.voltage_b="),
        ("time,voltage_b,hub_force\n0,0,0\n1,1,1", {}, "found no voltage.*{voltage: null}"),
        (HEADER.replace("_force", "_force (kPa)") + BODY, {}, "'kPa' is not a unit of hub_force"),
        (HEADER.replace("hub_force", "F") + BODY, {"columns": {"hub_force": "F"}}, "the hub_force has no unit"),
        (BODY, {"columns": list(LOADS)}, "the hub_force has no unit"),
        (HEADER + BODY, {"columns": ["time", "voltage", "hub_force", "voltage_b"]}, "the header has 'voltage_b'"),
        (HEADER + BODY, {"units": {"voltage_c": "V"}}, "'voltage_c' is not one of .*voltage_b"),
        (HEADER + BODY, {"channels": {"hub_force": 1}}, "gives the hub_force itself"),
        (HEADER + BODY, {"channels": 1}, "loading.channels needs names"),
    ],
)  # fmt: skip
def test_what_is_missing_or_contradictory_is_refused(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_only_the_loads_of_the_specimen_are_needed_and_others_are_named(read):
    assert read("time,voltage_b\n0,0\n1,2", (SECOND,)) == Table.from_arrays([0, 1], voltage_b=[0, 2])
    assert read(HEADER + BODY, columns={"voltage_b": None}) == Table.from_arrays(**LOADS | {"voltage_b": 0})
    with pytest.warns(InputWarning, match=r"\['voltage_b', 'hub_force'\] were not read.*loads are voltage\."):
        assert read(HEADER + BODY, Cone().channels.loads) == Table.from_arrays(
            LOADS["time"], 1, LOADS["voltage"]
        )
    with pytest.warns(InputWarning, match="peaks at 3000 kV.*units: {voltage_b: V}"):
        read("time,voltage_b\n0,0\n1,3000", (SECOND,))


def test_a_log_loses_a_blank_row_but_keeps_a_load_that_switches_off(read):
    cells = ["" if row == 10 else 0 if row == 30 else 5 for row in range(60)]
    with (
        pytest.warns(InputWarning, match="lost in line 12"),
        pytest.warns(InputWarning, match="0 .* line 32"),
    ):
        table = read("time,hub_force\n" + "".join(f"{t},{x}\n" for t, x in enumerate(cells)), (PUSH,))
    assert table.history().loads["hub_force"].tolist() == [x for x in cells if x != ""]


def test_the_command_adds_a_channel_to_a_table(tmp_path, capsys):
    (tmp_path / "setup.yaml").write_text(f"""
file: {Path(__file__).parents[1] / "meshes/hex.msh"}
groups: {{low: {{z: 0}}, high: {{z: 1}}}}
conditions:
  clamp: {{kind: displacement, group: low, x: 0, y: 0, z: 0}}
  earth: {{kind: potential, group: low, value: 0, follows: constant}}
  live: {{kind: potential, group: high, value: 1, follows: voltage_b}}
  hub: {{kind: rigid, group: high, axis: z, force: 1, follows: hub_force}}
""")
    (tmp_path / "load.csv").write_text("time,voltage_b (V)\n0,0\n2,2000\n")
    keys = [
        "simulate",
        "specimen=mesh",
        f"specimen.setup={tmp_path}/setup.yaml",
        "loading=table",
        "dry_run=true",
    ]
    keys += [f"loading.file={tmp_path}/load.csv", f"dataset={tmp_path}/d.zarr"]
    assert main(keys) == 2 and "found no hub_force" in capsys.readouterr().err
    assert main([*keys, "+loading.channels.hub_force=[[0,0],[1,4]]"]) == 0
    specimen = Mesh.from_config({"setup": tmp_path / "setup.yaml"})
    loading = read_loading(tmp_path / "load.csv", {"channels": {"hub_force": [[0, 0], [1, 4]]}}, specimen)
    history = loading.history()
    assert Case(specimen=specimen, loading=loading).output_times().tolist() == [0, 1, 2]
    assert (history.loads["voltage_b"].tolist(), history.loads["hub_force"].tolist()) == (
        [0, 1, 2],
        [0, 4, 4],
    )


def test_a_response_with_given_loads_beside_it(tmp_path):
    path, travel = tmp_path / "target.csv", Channel("travel_hub", "mm")
    path.write_text("time (ms),hub_force (N),Travel hub (µm)\n0,0,100\n500,0.2,300\n")
    found, curves = read_response(path, {}, [Channel("charge_a", "nC"), travel], [STRETCH, PUSH])
    assert found == travel and {name: x[1] for name, x in curves.items()} == pytest.approx(
        {"time": 0.5, "travel_hub": 0.3, "stretch": 1, "hub_force": 200}
    )
    with pytest.raises(InputError, match="found no voltage_b"):
        read_response(path, {}, [travel], [SECOND])
