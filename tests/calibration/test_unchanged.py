"""A filter, a dropped row or a guessed unit is asked for or certain, and is reported. The logs are made up."""

from pathlib import Path

import numpy as np
import pytest
import yaml

from dielast.calibration import Search, calibrate
from dielast.calibration.lab.tests_file import read_tests
from dielast.calibration.summary import headlines
from dielast.datasets.exports.csv_file import write_csv
from dielast.simulate import ELASTIC, Case, InputError, Material, solve
from dielast.simulate.errors import InputWarning

LOGS = Path(__file__).with_name("logs")
PULL = {"time": [0, 1, 2], "stretch": [1, 1.5, 2]}
STRIP = {"mode": "uniaxial", "area": 2}
SHEET = {"mode": "sheet", "width": 100, "length": 70, "thickness": 1, "prestretch": 1}


@pytest.fixture
def read(tests_file):
    """The test in a list under logs/, or in a mapping, with changes to its keys."""

    def test(listed, **changes):
        if isinstance(listed, str):
            path = LOGS / listed
            (listed,) = yaml.safe_load(path.read_text())["tests"]
            listed["file"] = path.with_name(listed["file"])
        return read_tests(tests_file(listed | changes))[0]

    return test


@pytest.mark.parametrize("name", ["levels", "white"])
def test_a_fast_voltage_is_solved_as_it_is(read, name):
    written = np.loadtxt(LOGS / f"fast-voltage/{name}.csv", delimiter=",", skiprows=1)[:, 1]
    with pytest.warns(InputWarning, match="smooth: 0"):
        test = read(f"fast-voltage/{name}.yaml")
    assert test.history.voltage.tolist() == written.tolist()
    assert test.noise == 0  # or the first start would pass for the best
    for width in (0, 0.001):
        assert read(f"fast-voltage/{name}.yaml", smooth=width).loading == test.loading
    assert "lower the width" in read(f"fast-voltage/{name}.yaml", smooth=20).warnings[0]


def test_a_fast_voltage_gives_the_permittivity(read):
    test = read("fast-voltage/levels.yaml", smooth=0, offset="deflection").simplified()
    # The log is a membrane's, which rests a little lower. A permittivity that is 1% off leaves an error of about 1%.
    assert test.error(test.predict(ELASTIC)) < 0.01


def test_the_width_that_is_advised_keeps_a_short_rise_and_is_reported(read, reference):
    file = Path(__file__).parents[2] / "examples/tutorial/cone.csv"
    cone = {"file": file, "mode": "cone", "scale": {"voltage": 1000}, "offset": "deflection"}
    with pytest.warns(InputWarning, match=r"as in smooth: 0\.01\."):
        read(cone)
    test = read(cone, smooth=0.01)
    assert test.history.voltage == pytest.approx(reference("cone_resistor")["voltage"], abs=0.03)
    assert "smooth: 0.01 has changed the voltage by up to" in test.notes[0]


def test_averaging_keeps_fast_loads_and_is_reported(read):
    time = np.arange(5000) / 100
    stretch = 1 + time / 100 + 0.2 * np.sin(10 * np.pi * time) ** 2 * (time > 40)
    test = read({"file": {"time": time, "stretch": stretch, "stress": 30 * (stretch - 1)}} | SHEET)
    followed = np.interp(time, test.history.time, test.history.stretch)
    assert followed == pytest.approx(stretch, abs=0.01 * np.ptp(stretch))
    assert len(test.measured) < 1500 and "5,000 rows were averaged" in test.notes[0]


def test_temperatures_with_their_unit_in_the_next_row_are_not_pooled(read):
    with pytest.raises(InputError, match="T varies by 10 degrees"):
        read("temperature-column/ramp.yaml")
    one, alone = read("temperature-column/ramp.yaml", select={"T": 23}), read("temperature-column/at23.yaml")
    assert one.measured.tolist() == alone.measured.tolist() and one.temperature == pytest.approx(296.15)
    assert len(read("temperature-column/ramp.yaml", pooled=True).frequency) == 24


@pytest.mark.parametrize(
    "others",
    [
        {"Chamber (°C)": [20, 20, 30]},
        {"Ts (degF)": [68, 68, 86]},
        {"T": [20, 20, 30]},
        {"Temp": [20, np.nan, 30]},
        {"Room temperature": 20, "Sample temperature": [20, 20, 30]},
    ],
)
def test_other_columns_of_temperatures(read, others):
    with pytest.raises(InputError, match=r"line 4: .* varies by 10 degrees"):
        read({"file": PULL | {"stress": [0, 2, 3]} | others, "mode": "uniaxial"})


def test_an_interval_does_not_join_two_specimens(read):
    file = {"id": [1, 1, 2, 2], "stretch": [1, 2, 1, 2], "stress": [0, 3, 0, 4]}
    with pytest.raises(InputError, match="id changes"):
        read({"file": file, "mode": "uniaxial", "interval": 1})


def test_unix_time_in_milliseconds_gives_the_relaxation_time(read):
    found = calibrate(LOGS / "epoch/milliseconds.yaml", ELASTIC, Search(branches=1, starts=1))
    assert found.material.branches["b1"].tau == pytest.approx(1.5, rel=0.005)
    test, confirmed = found.comparisons[0].test, read("epoch/milliseconds.yaml", units={"time": "ms"})
    assert "Unix time in ms" in test.warnings[0] and not confirmed.warnings
    assert test.history.time == pytest.approx(read("epoch/seconds.yaml").history.time, abs=1e-6, rel=0)


def test_stamps_of_whole_seconds_are_refused_and_the_interval_cures_them(read):
    with pytest.raises(InputError, match=r"line 3: .*too few digits.*`interval`: 0\.2\."):
        read("whole-seconds/log.yaml")
    cured, control = read("whole-seconds/log.yaml", interval=0.2), read("whole-seconds/control.yaml")
    assert cured.history.time == pytest.approx(control.history.time)


def test_a_header_that_ends_in_empty_columns(read):
    test, by_position = read("long-header/tests.yaml"), read("long-header/by_position.yaml")
    assert test.measured.tolist() == by_position.measured.tolist()
    assert test.error(test.predict(Material(mu1=40, branches={"b": {"nu": 60, "tau": 0.3}}))) < 1e-5
    assert "Torque, NormalStress" in test.warnings[0]


def test_a_force_needs_its_unit_unless_dielast_wrote_it(read, tmp_path):
    pull = {"file": PULL | {"force": [0, 2, 3]}} | STRIP
    with pytest.raises(InputError, match=r"line 1: the force has no unit.*{force: N} or units: {force: mN}"):
        read(pull)
    assert read(pull, units={"force": "N"}).measured.tolist() == [0, 1000, 1500]
    assert read(pull, units={"force": "mN"}).measured.tolist() == [0, 1, 1.5]
    with pytest.raises(InputError, match="the force has no unit"):
        read({"file": {"case": 1} | pull["file"]} | STRIP)

    case = Case(material=ELASTIC)
    curves = {"case": case.id, **solve(case).curves}
    write_csv(tmp_path / "export.csv", list(curves), [curves])
    test = read({"file": tmp_path / "export.csv", "mode": "uniaxial", "area": 1})
    assert test.error(test.predict(ELASTIC)) < 1e-6 and not test.assumed_units


def test_units_that_are_assumed_are_reported_after_a_good_fit_too(tests_file):
    file = {"time": [0, 1, 2], "strain": [0, 0.5, 1], "stress": [0, 19, 31.5]}
    found = calibrate(tests_file({"file": file, "mode": "uniaxial"}), ELASTIC, Search(fit=("mu1",), starts=1))
    assert any("time in s, strain as a fraction, stress in kPa" in line for line in headlines(found))


def test_a_zero_is_lost_unless_the_voltage_explains_it(read):
    voltage = np.where(np.arange(40) == 20, 0, 2.0)
    test = read({"file": {"time": np.arange(40), "voltage": voltage, "charge": 3 * voltage}, "mode": "cone"})
    assert test.measured.tolist() == (3 * voltage).tolist() and not test.left_out
    strain = np.arange(40) / 40 * (voltage > 0)
    pull = read({"file": {"time": np.arange(40), "strain": strain, "stress": 9 * strain}, "mode": "uniaxial"})
    assert [rows.first for rows in pull.left_out] == [22]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"thickness": 50, "width": 10}, "For 50 µm, give thickness=0.05"),
        ({"file": {"frequency": [1, 2], "E'": [5, 6]}, "smooth": 1}, "smooth has no meaning for a spectrum"),
    ],
)
def test_keys_that_cannot_be_meant(read, keys, message):
    with pytest.raises(InputError, match=message):
        read({"file": PULL | {"stress": [0, 2, 3]}, "mode": "uniaxial"} | keys)
