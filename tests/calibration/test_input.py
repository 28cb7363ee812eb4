from pathlib import Path

import numpy as np
import pytest

from dielast.calibration.lab.tests_file import read_tests
from dielast.calibration.lab.timing import travel
from dielast.simulate import VHB4910, InputError, Relaxation, Sheet, Table
from dielast.simulate.point.baseline import homogeneous_response

EPSILON_0 = 8.8541878128e-3
CURVE = {"stretch": [1, 1.5, 2], "stress": [0, 20, 30]}
PULL = {"file": CURVE, "mode": "uniaxial", "rate": 0.1}


def error_of(path, material=VHB4910):
    (test,) = read_tests(path)
    return test.error(test.predict(material))


def test_the_published_parameters_match_the_machines_file(tests_file):
    file = Path(__file__).parents[1] / "simulate" / "readers" / "machine_export.csv"
    test = {"file": file, "mode": "uniaxial", "length": 60, "area": 15}
    assert error_of(tests_file(test)) < 1e-3
    assert error_of(tests_file(test | {"columns": ["time", "displacement", "force"]})) < 1e-3


@pytest.mark.parametrize(
    ("name", "mode"),
    [("equibiaxial", "equibiaxial"), ("pure_shear_hold", "pure_shear"), ("simple_shear", "simple_shear")],
)
def test_force_and_voltage_scale_with_the_specimen(tests_file, reference, name, mode):
    cube = reference(f"point_{name}")
    file = {"time (min)": cube["time"] / 60, "stretch": cube["stretch"]}
    file |= {"voltage (V)": 500 * cube["voltage"], "force (N)": cube["force"] * 20 * 0.5 / 1000}
    assert error_of(tests_file({"file": file, "mode": mode, "width": 20, "thickness": 0.5})) < 2e-4


def test_a_curve_without_times_that_starts_after_rest(tests_file, reference):
    cube = reference("point_uniaxial_rate_0.05")[3:]
    stress = cube["force"] - VHB4910.m_k * EPSILON_0 * cube["voltage"] ** 2 / cube["stretch"] ** 3
    file = {"stretch": cube["stretch"], "stress": stress}
    assert error_of(tests_file({"file": file, "mode": "uniaxial", "rate": 0.05})) < 2e-4


def test_a_relaxation_test_ramps_before_its_clock_starts(tests_file):
    file = {"time": [1, 10], "stress": [30, 20]}
    (test,) = read_tests(tests_file({"file": file, "mode": "uniaxial", "stretch": 2, "rate": 0.5}))
    history = test.loading.history()
    assert (history.time.tolist(), history.stretch.tolist()) == ([-2, 0, 1, 10], [1, 2, 2, 2])
    assert test.predict(VHB4910).shape == (2,)


def test_a_strip_has_its_field_across_the_thickness(tests_file):
    # A neo-Hookean strip has S11 = μ (λ - w²/λ), and its width solves μ (w² - 1/(λ w)²) = m_k ε0 (λ w E)².
    material = VHB4910.replace(mu2=0, nu1=0, nu2=1e-9)
    stretch, maxwell = np.linspace(1, 2, 5), VHB4910.m_k * EPSILON_0 * (3 / 0.5) ** 2
    width_squared = np.sqrt(material.mu1 / (material.mu1 - maxwell * stretch**2)) / stretch
    file = {"stretch": stretch, "stress": material.mu1 * (stretch - width_squared / stretch)}
    assert error_of(tests_file(PULL | {"file": file, "voltage": 3, "thickness": 0.5}), material) < 1e-5


def test_noise_is_not_counted_as_travel():
    distance = np.linspace(0, 2.5, 20_000)
    stretch = np.interp(distance, [0, 1, 1.8, 2.5], [1, 2, 1.2, 1.9])
    noisy = stretch + np.random.default_rng(0).normal(0, 5e-4, len(stretch))
    assert travel(noisy) == pytest.approx(distance, abs=0.01)
    assert travel(np.array([1, 1, 2, 1.99])) == pytest.approx([0, 0, 1, 1.01])


def test_a_sheets_displacement_counts_from_the_gripped_length(tests_file):
    sheet = {"mode": "sheet", "width": 100, "length": 70, "thickness": 1, "prestretch": 4}
    (test,) = read_tests(
        tests_file({"file": {"time": [0, 9], "displacement": [0, 35], "force (mN)": [0, 9]}} | sheet)
    )
    assert test.loading.history().stretch.tolist() == [1, 2]


def test_a_sheets_long_log_is_averaged(tests_file):
    time = np.linspace(0, 10, 5000)
    file = {"time": time, "stretch": 1 + time / 10, "force (mN)": 300 * time}
    sheet = {"mode": "sheet", "width": 100, "length": 70, "thickness": 1, "prestretch": 1}
    (test,) = read_tests(tests_file({"file": file} | sheet))
    assert len(test.measured) == 500
    assert test.measured == pytest.approx(30 * (test.loading.history().stretch[1:] - 1))


def homogeneous_sheet(material, sheet, history):
    return homogeneous_response(material, sheet.baseline(dict(sheet)), history, history.time).force


def test_the_homogeneous_sheet(reference):
    cube = reference("point_pure_shear_hold")
    history = Table.from_arrays(cube["time"], cube["stretch"], 2 * cube["voltage"]).history()
    force = homogeneous_sheet(VHB4910, Sheet(thickness=2, prestretch=1), history)
    assert force == pytest.approx(200 * cube["force"], abs=1e-4 * 200 * cube["force"].max())

    # With a pre-stretch of 4 it starts relaxed at (4, 1/2, 1/2), and ends relaxed at (4, 1, 1/4).
    history = Relaxation(peak=2, hold=1e6).history()
    force = homogeneous_sheet(VHB4910.replace(mu2=0), Sheet(prestretch=4), history)
    assert force[[0, -1]] == pytest.approx([0, 100 * 13.54 * (1 - 1 / 16)], abs=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rtae": 1}, "test 1: rtae is not a known key"),
        ({"mode": "biaxial"}, "mode='biaxial': should be 'uniaxial'"),
        ({"file": "none.csv"}, "none.csv: no such file"),
        ({"rate": None}, "no time column, so give `rate`"),
        ({"prestretch": 2}, "rate has no meaning for a film that has relaxed"),
        ({"stretch": 2}, "the stretch is given twice"),
        ({"voltage": 4}, "a voltage needs `thickness`"),
        ({"voltage": 4000, "thickness": 1}, "no elastomer bears 4000 kV"),
        ({"mode": "sheet", "width": 10}, "sheet needs length, thickness, prestretch"),
        ({"columns": ["stretch", "sigma"]}, "columns: 'sigma' is not one of"),
        ({"file": {"stretch": [1, 2], "force": [0, 1]}}, "a force needs `area`"),
        ({"file": CURVE | {"stress": 0}}, "every measured value is zero"),
        ({"file": CURVE | {"stretch": 1}}, "0.csv: the stretch never changes"),
        ({"held_out": True}, "every test is held out"),
    ],
)
def test_bad_input_is_named(tests_file, change, message):
    with pytest.raises(InputError, match=f"tests.yaml.*{message}"):
        read_tests(tests_file(PULL | change))
