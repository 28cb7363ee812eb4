import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dielast.calibration import Search, calibrate, write_calibration
from dielast.calibration.coordinates import Coordinates, fit_of
from dielast.calibration.summary import mean_error, warnings_of
from dielast.cli.main import main
from dielast.simulate import ELASTIC, NITRILE, VHB4910, Case, InputError, Table, solve
from dielast.simulate.cases.files import material_from_config

FITTABLE = [name for name in VHB4910.parameters() if fit_of(name)]
PERTURBED = VHB4910.replace(mu1=1.3 * VHB4910.mu1, nu2=0.7 * VHB4910.nu2)
MODULI = Search(fit=("mu1", "nu2"), starts=1)


def values(material):
    return material.model_dump(exclude_none=True)


def as_test(cube, mode, **keys):
    columns = {name: cube[name] for name in ("time", "stretch", "voltage")}
    return {"file": columns | {"stress": cube["force"]}, "mode": mode, "thickness": 1} | keys


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.sets(st.sampled_from(FITTABLE), min_size=1), st.data())
def test_every_point_within_the_bounds_is_a_valid_material(names, data):
    coordinates = Coordinates(VHB4910, names)
    assert values(coordinates.material(coordinates.origin)) == pytest.approx(values(VHB4910))
    point = [
        data.draw(st.floats(*bounds)) for bounds in zip(coordinates.lower, coordinates.upper, strict=True)
    ]
    material = coordinates.material(np.array(point))
    assert all(getattr(material, name) == value for name, value in VHB4910 if name not in names)


def test_the_command_recovers_parameters_without_seeing_held_out_tests(
    tests_file, reference, tmp_path, capsys
):
    wrong = reference("point_equibiaxial")
    wrong["force"] *= 2
    tests_file(
        as_test(reference("point_pure_shear_hold"), "pure_shear"),
        as_test(wrong, "equibiaxial", held_out=True),
    )
    start = ("material.mu1=25", "material.eta0=2000", "material.m_k=1", "fit=[mu1,eta0,m_k]", "starts=3")
    assert main(["calibrate", f"tests={tmp_path / 'tests.yaml'}", f"out={tmp_path / 'fit'}", *start]) == 0
    assert "50% off 1.csv" in capsys.readouterr().err

    material = material_from_config({"file": tmp_path / "fit" / "material.yaml"})
    assert values(material) == pytest.approx(values(VHB4910), rel=0.01)
    fitted, held_out = json.loads((tmp_path / "fit" / "metrics.json").read_text())["tests"]
    assert (fitted["file"], fitted["held_out"], held_out["held_out"]) == ("0.csv", False, True)
    assert fitted["error_after"] < 1e-3 < 0.1 < fitted["error_before"]
    assert held_out["error_after"] == pytest.approx(0.5, abs=0.005)
    assert "Held-out tests" in (tmp_path / "fit" / "report.html").read_text()


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("fit=[mu3]", "fit: mu3 is not one of"),
        ("out=0.csv/fit", "not a folder"),
        ("tests=no.yaml", "no such"),
    ],
)
def test_bad_input_writes_nothing(tests_file, reference, tmp_path, monkeypatch, capsys, override, message):
    tests_file(as_test(reference("point_equibiaxial"), "equibiaxial"))
    monkeypatch.chdir(tmp_path)
    assert main(["calibrate", "tests=tests.yaml", override]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert sorted(path.name for path in tmp_path.iterdir()) == ["0.csv", "tests.yaml"]


def test_a_voltage_needs_electric_parameters_to_start_from(tests_file, reference):
    with pytest.raises(InputError, match=r"give material\.eps_eq"):
        calibrate(tests_file(as_test(reference("point_equibiaxial"), "equibiaxial")), NITRILE)


def test_debye_spectra_at_two_stretches_give_all_electric_parameters(tests_file):
    # For eps_eq 6, m_k 4, eps_neq -3, n_k -1 and zeta 3e-4; a pre-stretch of √2 makes C33 = 1/4.
    frequency, tests = np.logspace(0, 6, 30), []
    for prestretch, relaxed, step, tau in ((1, 6, 3, 1e-4), (2**0.5, 4.5, 1.5, 2e-4)):
        x = 2 * np.pi * frequency * tau
        file = {"frequency (kHz)": frequency / 1000, "permittivity": relaxed - step * x**2 / (1 + x**2)}
        file["loss"] = step * x / (1 + x**2)
        tests.append({"file": file, "mode": "permittivity", "prestretch": prestretch})
    calibration = calibrate(tests_file(*tests))
    expected = VHB4910.replace(eps_eq=6, m_k=4, eps_neq=-3, n_k=-1, zeta=3e-4)
    assert values(calibration.material) == pytest.approx(values(expected), rel=0.005)
    assert all(estimate.determined for estimate in calibration.estimates)


def test_what_the_data_cannot_tell_is_said(tests_file, reference):
    # With equal exponents only the sum of the moduli counts, and zeta acts within microseconds.
    path = tests_file(as_test(reference("point_pure_shear_hold"), "pure_shear"))
    calibration = calibrate(
        path, VHB4910.replace(alpha2=1, mu2=5), Search(fit=("mu1", "mu2", "nu2", "zeta"), starts=1)
    )
    assert {estimate.name: estimate.remark for estimate in calibration.estimates} == {
        "mu1": "trades off against others, such as mu2",
        "mu2": "trades off against others, such as mu1",
        "nu2": "",
        "zeta": "has little effect on these tests",
    }
    assert calibration.determinable == ["mu1", "nu2"]
    assert calibration.material.zeta == pytest.approx(VHB4910.zeta, rel=0.05)


def test_pascals_taken_for_kilopascals_are_pointed_out(tests_file, reference):
    cube = reference("point_pure_shear_hold")
    cube["force"] *= 1000
    calibration = calibrate(tests_file(as_test(cube, "pure_shear")), search=MODULI)
    assert any("check its units" in warning for warning in warnings_of(calibration))


def test_a_long_noisy_log(tests_file):
    time = np.linspace(0, 50, 100_000)
    stretch = 2 - 0.04 * np.abs(time - 25)
    stress = solve(Case(material=PERTURBED, loading=Table.from_arrays(time, stretch))).force
    noise = np.random.default_rng(0).normal(size=(2, len(time)))
    file = {"time": time.round(2), "stretch": stretch + 1e-4 * noise[0], "stress": stress + 0.5 * noise[1]}
    calibration = calibrate(tests_file({"file": file, "mode": "uniaxial"}), search=MODULI)
    assert values(calibration.material) == pytest.approx(values(PERTURBED), rel=0.002)


def test_a_sheet_is_fitted_through_finite_elements(tests_file, reference):
    curve = reference("sheet_prestretch_2_rate_0.05_0kV")
    sheet = {"width": 100, "length": 70, "thickness": 1, "prestretch": 2, "cells": [10, 9, 1]}
    file = {"time": curve["time"], "stretch": curve["stretch"], "force (mN)": curve["force"]}
    calibration = calibrate(tests_file({"file": file, "mode": "sheet"} | sheet), PERTURBED, MODULI)
    assert values(calibration.material) == pytest.approx(values(VHB4910), rel=0.02)
    assert calibration.homogeneous.mu1 != pytest.approx(VHB4910.mu1, rel=0.1)


def test_measured_curves_at_a_rate_that_was_not_fitted(tests_file, lab):
    rates = {path: float(path.stem.rpartition("_")[2]) for path in (lab / "hossain2012").glob("*.txt")}
    curve = {"mode": "uniaxial", "columns": ["stretch", "stress"]}
    tests = (
        curve | {"file": path, "rate": rate, "held_out": rate == 0.03} for path, rate in sorted(rates.items())
    )
    calibration = calibrate(tests_file(*tests), search=Search(starts=2))
    assert mean_error(calibration, True, "before") == pytest.approx(0.112, abs=0.0005)
    assert mean_error(calibration, True, "after") <= 0.065


def test_measured_coupled_curves_and_a_spectrum(tests_file, lab):
    cycle = {"file": lab / "hypercalibration" / "coupled.csv", "mode": "uniaxial", "rate": 0.2}
    cycle |= {"thickness": 0.5, "units": {"stress": "Pa", "voltage": "V"}}
    spectrum = {"file": lab / "hypercalibration" / "dielectric.csv", "mode": "permittivity"}
    spectrum |= {"columns": {"permittivity": "dielec"}, "select": {"description": "BDS, 20ºC"}}
    path = tests_file(cycle | {"select": {"id": 701}}, cycle | {"select": {"id": 703}}, spectrum)
    calibration = calibrate(path, search=Search(starts=1))
    assert [len(comparison.test.measured) for comparison in calibration.comparisons] == [73, 72, 40]
    assert calibration.comparisons[1].test.loading.history().voltage == pytest.approx(12)
    assert all(comparison.test.error(comparison.after) < 0.03 for comparison in calibration.comparisons)


def test_three_branches_predict_measured_cycles_that_were_not_fitted(tests_file, lab):
    cycle = {"file": lab / "hypercalibration" / "loading.csv", "mode": "uniaxial", "units": {"stress": "Pa"}}
    rates = {116: 0.1, 117: 0.05, 118: 0.03, 126: 0.1, 127: 0.1, 128: 0.01, 129: 0.03, 130: 0.05}
    tests = (
        cycle | {"select": {"id": id}, "rate": rates[id], "held_out": id in (117, 126, 129)} for id in rates
    )
    assert (
        mean_error(calibrate(tests_file(*tests), search=Search(branches=3, starts=2)), True, "after") <= 0.03
    )


def test_a_density_is_kept_and_plays_no_part_in_a_fit(tests_file, tmp_path):
    pull = {"time": [0, 0.001, 0.002], "stretch": [1, 1.1, 1.2], "force (mN)": [0, 300, 550]}
    sheet = {"mode": "sheet", "width": 20, "length": 50, "thickness": 1, "prestretch": 1, "cells": [1, 1, 1]}
    tests = tests_file({"file": pull} | sheet, {"file": pull, "mode": "uniaxial", "area": 20})
    found = []
    for density in (None, 1050):
        out = tmp_path / str(density)
        write_calibration(
            calibrate(tests, ELASTIC.replace(density=density), Search(branches=0, starts=1)), out
        )
        found.append(material_from_config({"file": out / "material.yaml"}))
    assert found[1].density == 1050 and found[1].mu1 == pytest.approx(found[0].mu1, rel=1e-4)
