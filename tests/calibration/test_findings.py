"""Logs that a fit would silently get wrong, and what it says of its own result. Those in logs/ are closed forms."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.special import erf

from dielast.calibration import Search, calibrate, write_calibration
from dielast.calibration.lab.softening import softened_rows
from dielast.calibration.lab.tests_file import read_tests
from dielast.calibration.summary import headlines, limits_of, not_measured, warnings_of
from dielast.simulate import (
    ELASTIC,
    NITRILE,
    VHB4910,
    VHB4910_3BRANCH,
    Case,
    InputError,
    Material,
    Table,
    solve,
)

LOGS = Path(__file__).with_name("logs")
ONE_BRANCH = Search(branches=1, starts=1)


def values(material, *names):
    return [
        material.parameters()[name if name in Material.model_fields else f"branches.b1.{name}"]
        for name in names
    ]


@pytest.mark.parametrize("name", ["area", "named", "radial", "thickness"])
def test_each_kind_of_strain_gives_the_modulus(name):
    (test,) = read_tests(LOGS / "area-strain" / f"{name}.yaml")
    assert test.error(test.predict(Material(mu1=100, eps_eq=3))) < 1e-3


def test_a_lost_reading_is_left_out():
    calibration = calibrate(LOGS / "dropout/tests.yaml", ELASTIC, ONE_BRANCH)
    assert list(map(str, calibration.comparisons[0].test.left_out)) == [
        "line 32: the reading of the displacement is lost"
    ]
    assert values(calibration.material, "mu1", "nu", "tau") == pytest.approx([100, 15, 20], rel=0.05)


@pytest.mark.parametrize(
    "keys", [{}, {"columns": {"frequency": "f"}}, {"columns": {"force": "F", "frequency": "f"}}]
)
def test_a_frequency_f_beside_a_force_F(tests_file, keys):
    (test,) = read_tests(tests_file({"file": LOGS / "dma-f-and-F/sweep.csv", "mode": "simple_shear"} | keys))
    assert test.error(test.predict(Material(mu1=300, branches={"b": {"nu": 200, "tau": 0.05}}))) < 1e-4


def test_a_blocked_force_on_a_relaxed_film(tests_file):
    calibration = calibrate(LOGS / "blocked-force/pre.yaml", ELASTIC.replace(mu1=20, eps_eq=4), ONE_BRANCH)
    assert values(calibration.material, "mu1", "nu", "tau", "eps_eq") == pytest.approx(
        [20, 30, 20, 4.7], rel=0.01
    )
    assert not warnings_of(calibration)
    assert "`prestretch`" in read_tests(LOGS / "blocked-force/tests.yaml")[1].warnings[0]

    # The error is relative to what the voltage does, and a tared force says nothing about the modulus.
    listed = yaml.safe_load((LOGS / "blocked-force/pre.yaml").read_text())["tests"][1]
    listed |= {"file": LOGS / "blocked-force/blocked.csv", "stretch": None}
    (test,), (tared,) = (read_tests(tests_file(listed | keys)) for keys in ({}, {"tare": ["force"]}))
    assert test.error(test.predict(Material(mu1=20, eps_eq=1.1 * 4.7))) == pytest.approx(0.1, rel=1e-3)
    assert tared.error(tared.predict(Material(mu1=99, eps_eq=4.7))) < 1e-4
    assert test.informs(VHB4910).isdisjoint({"nu1", "eta0"})
    with pytest.raises(InputError, match="Both must count from the state at rest"):
        read_tests(tests_file(listed | {"stretch": 1}))


def test_softening_is_refused_and_each_cure_works(tests_file):
    cures = r"Mullins.*compared_rows: \[43, 82\].* rows: \[null, 12\].*compared_rows: \[null, null\]"
    with pytest.raises(InputError, match=cures):
        read_tests(LOGS / "mullins/tests.yaml")
    cycles = {"file": LOGS / "mullins/cycles.csv", "mode": "uniaxial"}
    softened = tests_file(cycles | {"compared_rows": [43, 82]})
    calibration = calibrate(softened, ELASTIC.replace(jm=100), Search(branches="auto", starts=1))
    assert not warnings_of(calibration) and not calibration.material.branches
    assert calibration.comparisons[0].test.left_out == ((2, 42, "outside `compared_rows`"),)
    for cure, compared in (({"rows": [None, 12]}, 11), ({"compared_rows": [None, None]}, 81)):
        assert np.count_nonzero(read_tests(tests_file(cycles | cure))[0].weights) == compared
    with pytest.raises(InputError, match="leaves no line"):
        read_tests(tests_file(cycles | {"compared_rows": [90, None]}))


def test_softening_is_told_from_viscosity():
    rng = np.random.default_rng(0)

    def cycles(material, turns, rate):
        stretch = np.interp(np.arange(25 * len(turns) + 1) / 25, np.arange(len(turns) + 1), [1, *turns])
        time = np.append(0, np.abs(np.diff(stretch)).cumsum()) / rate
        stress = solve(Case(material=material, loading=Table.from_arrays(time, stretch))).force
        return time, stretch, stress + 0.003 * stress.max() * rng.normal(size=len(time))

    for material in (VHB4910, NITRILE, VHB4910_3BRANCH) * 40:
        peak = rng.uniform(1.2, 3.5)
        trough = 1 + (peak - 1) * rng.choice([0, 0.3, 0.6])
        assert softened_rows(*cycles(material, [peak, trough, peak], 10 ** rng.uniform(-3, 0))) is None
    # Ogden and Roxburgh's factor on a rubber that is also viscous. The last loading goes on to a new peak.
    time, stretch, stress = cycles(Material(mu1=10, branches={"b": {"nu": 3, "tau": 5}}), [2, 1, 3], 0.1)
    energy = stretch**2 + 2 / stretch - 3
    factor = 1 - erf((np.maximum.accumulate(energy) - energy) / 0.8) / 3
    assert softened_rows(time, stretch, factor * stress) == range(26, 63)


def test_only_what_the_fit_left_alone_is_not_measured():
    start = ELASTIC.replace(jm=100, mu2=20, alpha2=-1)
    calibration = calibrate(LOGS / "not-measured/tests.yaml", start, Search(starts=1))
    assert list(not_measured(calibration)) == ["eps_eq"]
    assert "These are not identifiable from the data: mu2, alpha2." in headlines(calibration)
    # The start has no branch, so none of a branch's values can be inherited from it.
    assert list(not_measured(calibrate(LOGS / "dma-f-and-F/tests.yaml", ELASTIC, ONE_BRANCH))) == ["eps_eq"]


def test_a_systematic_miss_names_the_second_invariant_which_then_fits():
    path, start = LOGS / "second-invariant/tests.yaml", ELASTIC
    without = calibrate(path, start, Search(starts=1))
    assert any("second invariant" in line and "material.mu_i2=" in line for line in headlines(without))
    found = calibrate(path, start.replace(**without.advice.keys), Search(starts=1))
    assert max(each.test.error(each.after) for each in found.comparisons) < 0.005
    assert values(found.material, "mu1", "mu_i2", "alpha_i2") == pytest.approx([300, 16, 1], rel=0.01)
    assert not limits_of(found)


def test_uniaxial_tension_alone_leaves_equibiaxial_tension_unmeasured(tests_file, tmp_path):
    pull, spread = (
        {"file": LOGS / f"second-invariant/{mode}.csv", "mode": mode, "rate": 0.01}
        for mode in ("uniaxial", "equibiaxial")
    )
    write_calibration(
        calibrate(tests_file(pull, spread | {"held_out": True}), ELASTIC, Search(starts=1)), tmp_path
    )
    assert (
        "uniaxial tension alone, so it is unmeasured in equibiaxial tension"
        in (tmp_path / "material.yaml").read_text()
    )


def test_treloars_rubber_in_three_modes_with_pure_shear_held_out(tests_file, lab):
    curve = {"columns": ["stress", "stretch"], "units": {"stress": "MPa"}, "rate": 0.01}
    tests = (
        curve | {"file": lab / f"treloar/{mode}.txt", "mode": mode, "held_out": mode == "pure_shear"}
        for mode in ("uniaxial", "pure_shear", "equibiaxial")
    )
    start = ELASTIC.replace(jm=100, mu2=50, alpha2=-1, mu_i2=20, alpha_i2=0.5)
    found = calibrate(tests_file(*tests), start, Search(starts=1))
    assert max(each.test.error(each.after) for each in found.comparisons) < 0.025
