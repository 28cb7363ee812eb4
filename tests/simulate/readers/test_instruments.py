"""Loadings as oscilloscopes, amplifiers and lasers write them."""

import re
import warnings

import numpy as np
import pytest

from dielast.cli.main import main
from dielast.simulate import Adaptive, Case, Circular, InputError, Point, Table, solve
from dielast.simulate.cases.files import read_loading
from dielast.simulate.errors import InputWarning
from dielast.simulate.integration.breakpoints import find_breakpoints
from dielast.simulate.readers.noise import smoothed

PULSE = [[-0.1, 0], [-0.05, 3], [0, 3], [0.05, -1]]
IN_ORDER = {"columns": ["time", "voltage"]}
VOLTS = "-0.1,0\n-0.05,3000\n0,3000\n0.05,-1000\n"
NUMBERED = "X,{},Start,Increment,\nSequence,Volt,-1.0e-01,5.0e-02,\n0,0,\n1,3000,\n2,3000,\n3,-1000,\n"


@pytest.fixture
def read(tmp_path):
    """The history in a text or in columns. A warning that the test does not expect is an error."""

    def history(content, specimen=None, **options):
        if isinstance(content, dict):
            content = "\n".join(
                ",".join(map(str, row)) for row in [content, *zip(*content.values(), strict=True)]
            )
        (tmp_path / "load.csv").write_text(content)
        return read_loading(tmp_path / "load.csv", options, specimen).history()

    with warnings.catch_warnings(action="error", category=InputWarning):
        yield history


SAME = {
    "units in the notes": ("Horizontal Units,s\nVertical Units,V\n\nTIME,CH1\n" + VOLTS, IN_ORDER),
    "the same by name": (
        "Vertical Units,A,V\nTIME,CH1,CH2\n" + VOLTS.replace(",", ",7,"),
        {"columns": {"voltage": "CH2", "stretch": None}},
    ),
    "notes beside the data": (
        "Record Length,4,,-0.1,0\nVertical Units,V,,-0.05,3000\n,,,0,3000\n,,,0.05,-1000\n",
        {"columns": [None, None, None, "time", "voltage"]},
    ),
    "a row of units beats the notes": ("Horizontal Units,us\nVertical Units,CH1:V\nSecond,Volt\n" + VOLTS, IN_ORDER),
    "start and increment": (NUMBERED.format("CH1"), IN_ORDER),
    "the same with spaces": (NUMBERED.format("CH1").replace(",", ", "), IN_ORDER),
    "the same without a time": (NUMBERED.format("CH1"), {"columns": {"voltage": "CH1"}}),
    "the same without options": (NUMBERED.format("Voltage"), {}),
    "a monitor": ("time,voltage (V)\n-0.1,0\n-0.05,7.5\n0,7.5\n0.05,-2.5", {"scale": {"voltage": 400}}),
}  # fmt: skip


@pytest.mark.parametrize(("text", "options"), SAME.values(), ids=SAME)
def test_an_oscilloscopes_pulse(read, text, options):
    history = read(text, **options)
    np.testing.assert_allclose(np.column_stack([history.time, history.voltage]), PULSE, atol=1e-12)


@pytest.mark.parametrize(("head", "options"), [("Voltage (kV)\n", {}), ("", {"columns": ["voltage"]})])
def test_an_interval_gives_the_times_of_one_column(read, head, options):
    history = read(head + "0\n3\n3\n-1\n", interval=0.5, **options)
    assert (history.time.tolist(), history.voltage.tolist()) == ([0, 0.5, 1, 1.5], [0, 3, 3, -1])
    with pytest.raises(InputError, match="`interval`"):
        read(head + "0\n3\n3\n-1\n", **options)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("X,CH1\nSequence,Volt\n0,0\n1,3000", IN_ORDER, "not a unit of time.*`interval`"),
        ("time,voltage (V)\n0,0\n1,4", {"units": {"voltage": "kV"}}, "both in V and in kV.*`scale`"),
        ("time,voltage\n0,0\n1,4", {"scale": {"voltage": 0}}, "would erase"),
        ("time,voltage\n0,0\n1,4", {"scale": {"stretch": 2}}, "no stretch, which `scale` names"),
        ("time,area strain\n0,0\n1,0.2", {}, "only in the mode equibiaxial or pure_shear"),
    ],
)
def test_refusals_name_the_option(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("header", "cure"),
    [("voltage (V)\n0,0\n1,4", "scale: {voltage: 1000}"), ("voltage\n0,0\n1,3000", "units: {voltage: V}")],
)
def test_the_command_doubts_a_voltage_that_drives_no_actuator_once(tmp_path, capsys, header, cure):
    (tmp_path / "load.csv").write_text("time," + header)
    keys = "loading=table", f"loading.file={tmp_path}/load.csv", f"dataset={tmp_path}/d.zarr"
    assert main(["simulate", "-m", *keys, "material.mu1=10,20", "dry_run=true"]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("dielast: warning:") and cure in line


@pytest.mark.parametrize(
    ("mode", "header", "value"),
    [
        ("equibiaxial", "Area strain (%)", 300),
        ("equibiaxial", "Radial strain", 1),
        ("equibiaxial", "Thickness strain (%)", -75),
        ("equibiaxial", "True area strain", np.log(4)),
        ("pure_shear", "Areal strain", 1),
        ("pure_shear", "thickness_strain", -0.5),
    ],
)
def test_other_strains_give_the_stretch_in_the_specimens_mode(read, mode, header, value):
    assert read({"time": [0, 1], header: [0, value]}, Point(mode=mode)).stretch == pytest.approx([1, 2])


def test_a_thinning_that_counts_as_positive_and_a_strain_beside_the_axial_one(read):
    thinning, film = {"time": [0, 1], "thickness strain": [0, 0.75]}, Point(mode="equibiaxial")
    with pytest.raises(InputError, match=r"negate: \[strain\]"):
        read(thinning, film)
    assert read(thinning, film, negate="strain").stretch == pytest.approx([1, 2])
    both = {"time": [0, 1], "radial strain": [0, -0.3], "axial strain": [0, 1], "voltage": [0, 0]}
    assert read(both).stretch.tolist() == [1, 2]


@pytest.mark.parametrize("mark", [0, "", "NaN", -999.999, "9.9E+37"])
def test_lost_readings_are_left_out_and_named(read, mark):
    time = np.arange(100.0)
    strain = (np.interp(time, [0, 40, 60, 99], [0, 1, 1, 0]) + 1e-3 * np.sin(7 * time)).tolist()
    strain[20] = strain[50] = strain[51] = mark
    with pytest.warns(InputWarning, match="lost in lines 22, 52, 53,"):
        history = read({"time": time, "strain": strain})
    assert history.time.tolist() == np.delete(time, [20, 50, 51]).tolist()


def test_zeros_that_are_meant_stay(read):
    time = np.arange(60.0)
    cycles, hold = np.abs(time % 20 - 10) / 10, np.where(time == 30, 0, 1.0)
    assert len(read({"time": time, "strain": cycles}).time) == 60
    assert len(read({"time": time + 9 * (time >= 30) + 9 * (time > 30), "strain": hold}).time) == 60
    with pytest.warns(InputWarning, match="drops to 0 for a moment in line 32"):
        assert read({"time": time, "voltage": hold}).voltage[30] == 0


def test_a_smoothed_log_solves_in_as_few_steps_as_a_clean_one(read):
    time = np.linspace(0, 20, 2000)
    clean = np.interp(time, [0, 2, 2.2, 12, 12.2], [0, 0, 3, 3, 0])
    noise = 0.015 * np.random.default_rng(0).normal(size=len(time))
    log = {"time": time, "voltage": ((clean + noise) / 0.02).round() * 0.02}
    with pytest.warns(InputWarning, match=r"nearly every row is a breakpoint.*loading\.smooth=0\.1"):
        read(log, Circular())
    expected, found = (
        solve(
            Case(specimen=Circular(), loading=Table.from_arrays(time, 1, voltage), solver=Adaptive(frames=0))
        )
        for voltage in (clean, read(log, Circular(), smooth=0.1).voltage)
    )
    assert found.statistics["steps"] < 2 * expected.statistics["steps"]
    assert found.curves["actuation"] == pytest.approx(expected.curves["actuation"], abs=0.002)


TIME = np.linspace(0, 10, 5001)
NOISE = 0.005 * np.random.default_rng(0).normal(size=len(TIME))


@pytest.mark.parametrize(
    ("clean", "noise", "width", "corners"),
    [
        (1.0 * (np.abs(TIME - 5) < 2), NOISE, 0.006, 10),
        (np.sin(3 * TIME) / 2, NOISE, 0.02, 120),
        (np.interp(TIME, [1, 2, 7, 8], [0, 1, 1, 0]), 0.02 * np.sin(100 * np.pi * TIME), 0.1, 10),
    ],
    ids=["steps", "a wave", "mains hum"],
)
def test_smoothing_keeps_the_shape_with_few_corners(clean, noise, width, corners):
    found = smoothed(TIME, clean + noise, width)
    assert np.abs(found - clean).max() < 0.01 and (found - clean).std() < 0.4 * noise.std()
    assert len(find_breakpoints(TIME, found[None], 1e-3)) <= corners


SCREEN = "Record Length,Analog:2,\nVertical Units,{},,\nHorizontal Units,us,\nSource,CH1\n"
REPEATED = (
    "Channel,CH1,,Channel,CH2\nHorizontal Units,s,,Horizontal Units,s\nVertical Units,A,,Vertical Units,V\n"
)
BY_NAME = {"time": "Second", "voltage": "Value", "stretch": None}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (SCREEN.format("CH1:V") + "Second,Value\n0,0\n14,3000", {"columns": BY_NAME}),
        (SCREEN.format("CH1:V") + "Second,Value\n0,0\n14,3", {"columns": BY_NAME, "units": {"voltage": "kV"}}),
        (SCREEN.format("CH1:A, CH2:V")[:-1] + ",CH2\nSecond,Value,Value\n0,0,0\n14,7,3000",
         {"columns": ["time", None, "voltage"]}),
        (SCREEN.format("CH1:V") + "TIME,CH1\n0,0\n14,3000", IN_ORDER | {"units": {"time": "s"}}),
        (REPEATED + "TIME,CH1,CH2\n0,0,0\n14,7,3000", {"columns": {"voltage": "CH2", "stretch": None}}),
        (REPEATED + "TIME,CH1,,TIME,CH2\n0,0,,0,0\n14,7,,14,3000", {"columns": [None, None, None, "time", "voltage"]}),
        (REPEATED + "TIME,CH2\n0,0\n14,3000", IN_ORDER | {"units": {"voltage": "V"}}),
        ("time,voltage\n45000,0\n45000.000162037037,3", {"units": {"time": "s"}, "scale": {"time": 86400}}),
        ("time,voltage\n5e10,0\n50000014000,3", {"units": {"time": "ms"}}),
        ('time "my note" voltage\n0 7 0\n14 7 3', {"columns": {"stretch": None}}),
    ],
)  # fmt: skip
def test_the_cures_and_the_settings_of_an_oscilloscope_give_14_seconds_and_3_kV(read, text, options):
    history = read(text, **options)
    assert (np.ptp(history.time), history.voltage[-1]) == pytest.approx((14, 3))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (SCREEN.format("CH1:V") + "TIME,CH1\n0,0\n14,3000", IN_ORDER, "line 3: 'us' may be .* units: {time: s}"),
        (REPEATED + "TIME,CH2\n0,0\n14,3000", IN_ORDER, "line 3: 'A, V' is not a unit of voltage: set `units`"),
        ("time,voltage\n45000,0\n45000.000162037037,3", {}, "date in days.*scale: {time: 86400}"),
        ("time,voltage\n5e10,0\n50000014000,3", {}, "ticks.*units: {time: ms}"),
        ("time my note voltage\n0 7 0\n14 7 3", {}, "line 1: .* 4 names, but the rows have 3 cells: put quotes"),
        ("time note voltage x\ns - kV m\n0 0 7\n14 3 7", {}, "line 1: .*delete the name and the unit"),
        ("time,voltage\n1,0,0\n2,14,3", {}, "line 1: .*give each column a name"),
        ("time,voltage\n0,0\n1,3\n2,9.9E+37", {}, "line 4: .*mark for no reading"),
    ],
)  # fmt: skip
def test_what_can_be_read_in_two_ways_is_refused(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "options", "message", "cure"),
    [
        ("time,U\n0,0\n1,3", {"columns": {"voltage": "U"}}, "'U' has no unit.* in kV", {"units": {"voltage": "kV"}}),
        ("time,strain,displacement\n0,0,0\n1,1,5", {"length": 9}, "`length` has no effect.*{strain: null}",
         {"columns": {"strain": None, "voltage": None}}),
        ("time,voltage\n1931245200000000,0\n1931245214000000,3", {}, "Unix time in us", {"units": {"time": "us"}}),
    ],
)  # fmt: skip
def test_what_is_assumed_is_reported_until_it_is_confirmed(read, text, options, message, cure):
    with pytest.warns(InputWarning, match=message):
        read(text, **options)
    read(text, **options | cure)


@pytest.mark.parametrize("rows_per_second", [1.3, 2, 2.5, 5, 40])
def test_a_coarse_clock_is_refused_with_its_interval(read, rows_per_second):
    time = (np.arange(round(30 * rows_per_second)) + 0.5) / rows_per_second
    log = {"time": time // 1, "voltage": np.abs(time - 15) / 5}
    with pytest.raises(InputError, match="too few digits") as refusal:
        read(log)
    interval = float(re.search(r"`interval`: ([\d.]+)\. ", str(refusal.value))[1])
    assert read(log, interval=interval).time == pytest.approx(time - time[0], rel=0.02)


def test_a_coarse_clock_is_refused_under_a_wave_that_repeats_with_each_tick(read):
    with pytest.raises(InputError, match="too few digits"):
        read({"time": np.arange(50) // 5, "voltage": np.sin(0.4 * np.pi * np.arange(50))})


@pytest.mark.parametrize(
    "table",
    [
        {"time": np.arange(1, 41) // 2, "voltage": np.arange(40) // 2 / 10},
        {"time": np.arange(1, 41) // 2, "voltage": np.arange(40) % 2},
        {"time": [0, 1, 1, 1, 2], "stretch": [1, 1, 2, 2, 2], "voltage": [0, 0, 0, 3, 3]},
        {"time": [0, 1, 1.000001, 2], "voltage": [0, 1, 2, 3]},
    ],
    ids=["stairs", "a sawtooth", "two jumps at once", "a jump within a ramp"],
)
def test_jumps_are_no_coarse_clock(read, table):
    assert read(table).time == pytest.approx(table["time"], abs=1e-8)


@pytest.mark.parametrize("pattern", ["1111110" * 6, "1111101111" + "0" * 10 + "1" * 20])
def test_a_drive_of_two_levels_loses_no_row(read, pattern):
    strain = [0.1 * int(bit) for bit in pattern]
    with pytest.warns(InputWarning, match="drops to 0 for a moment"):
        assert read({"time": np.arange(len(strain)), "strain": strain}).stretch - 1 == pytest.approx(strain)
