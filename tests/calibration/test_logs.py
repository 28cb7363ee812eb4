"""Files as machines and people write them. Those in logs/ are made up, mostly from the published VHB 4910."""

from pathlib import Path

import numpy as np
import pytest
import yaml

from dielast.calibration import Search, calibrate, write_calibration
from dielast.calibration.lab.tests_file import read_tests
from dielast.calibration.summary import warnings_of
from dielast.simulate import VHB4910, InputError

LOGS = Path(__file__).with_name("logs")
PULL = {"stretch": np.linspace(1, 2, 6), "stress": np.array([0, 20, 33, 42, 49, 54])}
TWICE = {name: np.tile(values, 2) for name, values in PULL.items()}
TIMED = PULL | {"time": 4.0 * np.arange(6)}


@pytest.fixture
def log(tests_file):
    """The list of tests of a folder in logs/, with changes to its keys."""

    def listed(name, **changes):
        (test,) = yaml.safe_load((LOGS / name / "tests.yaml").read_text(encoding="utf-8"))["tests"]
        return tests_file(test | {"file": LOGS / name / test["file"]} | changes)

    return listed


def assert_is_vhb(path):
    (test,) = read_tests(path)
    assert test.error(test.predict(VHB4910)) < 1e-4 and not test.warnings
    return test


@pytest.mark.parametrize(
    "name",
    [
        *("cp1250-header", "lvm-unit-label", "relaxation-late-start", "repeated-blocks", "true-stress"),
        *("vendor-names-spectrum", "vendor-names-tensile-strain"),
    ],
)
def test_a_log_is_read_as_it_is(log, name):
    assert not assert_is_vhb(log(name)).left_out


@pytest.mark.parametrize(
    ("name", "keys", "left_out"),
    [
        ("after-break", {}, (23, 23, "the specimen has broken or slipped")),
        ("after-break", {"rows": [None, 22]}, (23, 23, "outside `rows`")),
        ("slack", {}, (39, 42, "the specimen is slack")),
    ],
)
def test_rows_that_say_nothing_are_left_out_and_reported(log, tmp_path, name, keys, left_out):
    assert assert_is_vhb(log(name, **keys)).left_out == (left_out,)
    calibration = calibrate(
        log(name, **keys), VHB4910.replace(mu1=20, nu2=12), Search(fit=("mu1", "nu2"), starts=1)
    )
    assert (calibration.material.mu1, calibration.material.nu2) == pytest.approx((13.54, 20.78), rel=1e-3)
    write_calibration(calibration, tmp_path)
    assert left_out[2] in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("name", "message", "cure"),
    [
        ("compression-positive", "Give mode: compression", {"mode": "compression"}),
        ("percent-strain", 'units: {strain: "%"}', {"units": {"strain": "%"}}),
        ("two-tests-no-select", "select: {id: 1}", {"select": {"id": 1}}),
    ],
)
def test_a_refusal_names_the_cure_that_gives_the_right_material(log, name, message, cure):
    with pytest.raises(InputError, match=message):
        read_tests(log(name))
    assert_is_vhb(log(name, **cure))


@pytest.mark.parametrize(
    ("name", "message", "cure", "times"),
    [
        ("bad-time-hint", "columns: {time: null} and `rate`", {"columns": {"time": None}}, [0, 4, 8, 12]),
        ("quoted-number", "remove the quotes", {"rate": 0.05}, [0, 4, 8]),
        ("creep", "creep test, so give one dead load: `stress`", {"stress": 20}, [1, 10, 100, 1000]),
        (
            "actuation",
            "`prestretch`.*`voltage_rate`.*leave out `rate`",
            {"prestretch": 2, "voltage_rate": 0.1, "rate": None},
            [0, 20, 40, 60],
        ),
    ],
)
def test_a_refusal_names_the_cure_that_gives_a_history(log, name, message, cure, times):
    with pytest.raises(InputError, match=message):
        read_tests(log(name))
    (test,) = read_tests(log(name, **cure))
    assert test.history.time[-len(times) :] == pytest.approx(times, abs=1e-6)


def test_clock_times_short_columns_moduli_and_matlab(log):
    assert read_tests(log("clock-time"))[0].history.time.tolist() == [0, 4, 8]
    (curve,) = read_tests(log("wpd-two-curves"))
    assert (curve.history.stretch.tolist(), curve.measured.tolist()) == ([1, 1.5, 2], [0, 40, 54])
    assert read_tests(log("dma"))[0].measured.tolist() == [70, 120, 122, 30, 12, 1.3]
    with pytest.raises(InputError, match=r"MATLAB file cannot be read; export it as \.csv"):
        read_tests(log("mat-file"))


def test_an_offset_is_pointed_out_and_can_be_tared(log, tests_file):
    calibration = calibrate(log("preload"), search=Search(fit=("mu1",), starts=1))
    assert any("6.7% of its peak" in text and "tare: [force]" in text for text in warnings_of(calibration))
    assert_is_vhb(log("preload", tare=["force"]))
    file = {"time": TIMED["time"], "displacement": 50 * PULL["stretch"], "stress": PULL["stress"]}
    (test,) = read_tests(tests_file({"file": file, "mode": "uniaxial", "length": 50}))
    assert "tare: [displacement]" in test.warnings[0]


@pytest.mark.parametrize(
    ("test", "message", "cure"),
    [
        ({"file": TWICE, "rate": 0.05}, "line 8: the stretch jumps back", {"rows": [8, None]}),
        ({"file": TWICE, "rate": 0.05}, "pooled: true", {"pooled": True}),
        (
            {"file": TIMED | {"Temp. (°C)": [20, 20, 20, 60, 60, 60]}},
            "line 5: .* varies by 40 degrees",
            {"rows": [2, 4]},
        ),
        (
            {"file": TIMED | {"stress": -PULL["stress"]}},
            r"opposite signs.*negate: \[stress\]",
            {"negate": ["stress"]},
        ),
        (
            {"file": TIMED | {"stretch": 100 * PULL["stretch"]}},
            'units: {stretch: "%"}',
            {"units": {"stretch": "%"}},
        ),
        ({"file": TIMED, "mode": "compression"}, "Give mode: uniaxial", {"mode": "uniaxial"}),
        (
            {"file": TIMED | {"stretch": 2, "time": TIMED["time"] + 1.8e9, "stress": 60 - PULL["stress"]}},
            r"tare: \[time\]",
            {"tare": "time"},
        ),
        ({"file": {"frequency": [1, 2], "G'": [5, 6]}}, "Give mode: simple_shear", {"mode": "simple_shear"}),
        (
            {"file": {"frequency": [1, 2], "eps'": [5, 4], "eps''": [-1, -1]}, "mode": "permittivity"},
            r"negate: \[loss\]",
            {"negate": "loss"},
        ),
        (
            {"file": {"time": [1, 2], "strain": [-0.1, -0.2]}, "stress": 9},
            "give mode: compression",
            {"mode": "compression"},
        ),
    ],
)
def test_what_would_be_fitted_wrongly_is_refused_with_a_cure(tests_file, test, message, cure):
    with pytest.raises(InputError, match=message):
        read_tests(tests_file({"mode": "uniaxial"} | test))
    read_tests(tests_file({"mode": "uniaxial"} | test | cure))


def test_tests_at_different_temperatures_are_pointed_out(tests_file):
    tests = ({"file": TIMED | {"temp": kelvin}, "mode": "uniaxial"} for kelvin in (293, 333))
    calibration = calibrate(tests_file(*tests), search=Search(fit=("mu1",), starts=1))
    assert any("temperatures differ by 40" in text for text in warnings_of(calibration))


@pytest.mark.parametrize("rows", [40, 4000])
def test_a_noisy_log_that_breaks_loses_only_what_follows(tests_file, rows):
    rng, stretch = np.random.default_rng(0), np.linspace(1, 5, rows)
    stress = 20 * (stretch - stretch**-2) * (stretch < 4) + rng.normal(0, 0.3, rows)
    file = {"time": 10 * stretch, "stretch": stretch + rng.normal(0, 1e-3, rows), "stress": stress}
    (test,) = read_tests(tests_file({"file": file, "mode": "uniaxial"}))
    assert 3.85 < test.history.stretch[-1] < 4.01 and [rows.reason for rows in test.left_out] == [
        "the specimen has broken or slipped"
    ]


def test_a_specimen_that_carries_compression_or_relaxes_deeply_keeps_its_rows(tests_file, reference):
    cycle = reference("point_uniaxial_rate_0.05")
    melt = {"time": [0, 1, 2, 100, 1000], "stretch": [1, 1.5, 2, 2, 2], "stress": [0, 50, 90, 10, 2]}
    for file in ({"time": cycle["time"], "stretch": cycle["stretch"], "stress": cycle["force"]}, melt):
        assert not read_tests(tests_file({"file": file, "mode": "uniaxial"}))[0].left_out
