"""Each kind of test recovers known parameters from noisy data, which SciPy computes from the principal stretches."""

import numpy as np
import pytest
import yaml
from scipy.integrate import solve_ivp
from scipy.interpolate import interp1d
from scipy.optimize import brentq

from dielast.calibration import Search, calibrate, write_calibration
from dielast.calibration.lab.tests_file import read_tests
from dielast.calibration.summary import headlines, not_measured, warnings_of
from dielast.simulate import ELASTIC, VHB4910, InputError, Material
from dielast.simulate.cases.files import material_from_config

EPSILON_0 = 8.8541878128e-3
MU, NU, TAU, EPS = 40.0, np.array([60.0, 30.0]), np.array([2.0, 60.0]), 3.5
BRANCHES = {f"b{i + 1}": {"nu": NU[i], "tau": TAU[i]} for i in range(2)}
TRUE = Material(mu1=MU, branches=BRANCHES, eps_eq=EPS)
START = Material(mu1=70, branches={"b1": {"nu": 35, "tau": 1}, "b2": {"nu": 50, "tau": 120}}, eps_eq=2.5)
MECHANICAL = ("mu1", "branches.b1.nu", "branches.b1.tau", "branches.b2.nu", "branches.b2.tau")
# The exponents of the principal stretches.
UNIAXIAL, PURE_SHEAR, EQUIBIAXIAL = np.array([[1, -0.5, -0.5], [1, 0, -1], [1, 1, -2]])


def nominal_stress(stretch, viscous, field, mode):
    squares = stretch ** (2 * mode)
    cauchy = MU * squares + NU @ (squares / viscous.reshape(2, 3))
    return (cauchy[0] - cauchy[2] - EPS * EPSILON_0 * field**2 / squares[2]) / stretch


def integrated(time, stretch_at, mode, start=1.0):
    """The stretch (n,) and the diagonal of each Cv (n, 6), from a state that has relaxed at `start`."""

    def flow(t, viscous):
        elastic = stretch_at(t, viscous) ** (2 * mode) / viscous.reshape(2, 3)
        return viscous * ((elastic - elastic.mean(axis=1, keepdims=True)) / TAU[:, None]).ravel()

    states = solve_ivp(
        flow,
        (0, time[-1]),
        np.tile(start ** (2 * mode), 2),
        "LSODA",
        time,
        rtol=1e-9,
        atol=1e-11,
        max_step=max(1.0, time[-1] / 400),
    ).y.T
    return np.array([stretch_at(*row) for row in zip(time, states, strict=True)]), states


def balanced(load, viscous, field, mode):
    """The least stretch at which the nominal stress is `load`."""
    grid = np.geomspace(0.2, 6, 60)
    above = next(stretch for stretch in grid if nominal_stress(stretch, viscous, field, mode) > load)
    return brentq(
        lambda stretch: nominal_stress(stretch, viscous, field, mode) - load, 0.2, above, xtol=1e-13
    )


def under_load(time, load, mode, field=lambda t: 0.0, start=1.0):
    return integrated(time, lambda t, viscous: balanced(load, viscous, field(t), mode), mode, start)[0]


def under_stretch(time, knots, stretches, mode=UNIAXIAL, goes_slack=False):
    def stretch_at(t, viscous):
        grips = np.interp(t, knots, stretches)
        return max(grips, balanced(0, viscous, 0, mode)) if goes_slack else grips

    rows = zip(*integrated(time, stretch_at, mode), strict=True)
    return np.interp(time, knots, stretches), np.array([nominal_stress(*row, 0, mode) for row in rows])


def noisy(values, origin=0.0):
    """With noise of 0.2% of the largest signal."""
    return values + np.random.default_rng(0).normal(0, 0.002 * np.abs(values - origin).max(), len(values))


@pytest.fixture
def recovers(tests_file, accuracy, request):
    def check(kind, *tests, fit=MECHANICAL):
        start = Material.from_parameters(TRUE.parameters() | {key: START.parameters()[key] for key in fit})
        calibration = calibrate(tests_file(*tests), start, Search(fit=fit, starts=1))
        found = calibration.material.parameters()
        accuracy(f"parameters from {kind}", [found[key] / TRUE.parameters()[key] - 1 for key in fit], 0.01)
        assert not warnings_of(calibration)
        write_calibration(calibration, request.getfixturevalue("tmp_path") / "fit")
        return calibration

    return check


@pytest.mark.parametrize(
    ("keys", "mode", "load"),
    [
        ({"mode": "uniaxial", "force": 600, "area": 10}, UNIAXIAL, 60),
        ({"mode": "equibiaxial", "stress": 60}, EQUIBIAXIAL, 60),
        ({"mode": "compression", "stress": 50}, UNIAXIAL, -50),
    ],
    ids=["uniaxial", "equibiaxial", "compression"],
)
def test_creep(recovers, keys, mode, load):
    time = np.geomspace(0.05, 1000, 900)
    strain = noisy(np.abs(under_load(time, load, mode) - 1))
    recovers("creep", {"file": {"time": time, "strain": strain}} | keys)


@pytest.mark.parametrize("counts_from", [1.0, 1.5], ids=["total stretch", "relative stretch"])
def test_actuation_in_time_at_a_prestretch(recovers, counts_from):
    # Short pulses show the fast branch, and a long one the slow branch.
    time = np.linspace(0, 400, 4001)
    field = interp1d(np.arange(401.0), [9 * (t // 5 % 2 if t < 200 else t < 330) for t in range(401)])
    stretch = noisy(under_load(time, MU * (1.5 - 1.5**-5), EQUIBIAXIAL, field, 1.5), 1.5) / counts_from
    file = {"time": time, "voltage": 0.5 * field(time), "stretch": stretch}
    recovers("actuation", {"file": file, "mode": "equibiaxial", "thickness": 0.5, "prestretch": 1.5})


def test_actuation_against_voltage_under_a_dead_load(recovers):
    time, load = np.linspace(0, 200, 400), MU * (2 - 2**-3)
    field = lambda t: 0.2 * np.minimum(t, 200 - t)  # noqa: E731
    file = {
        "voltage (V)": 100 * field(time),
        "stretch": noisy(under_load(time, load, PURE_SHEAR, field, 2.0), 2),
    }
    keys = {"mode": "pure_shear", "thickness": 0.1, "width": 80, "force": 8 * load, "voltage_rate": 0.02}
    recovers("actuation", {"file": file} | keys, fit=("mu1", "eps_eq", "branches.b2.nu"))


@pytest.mark.parametrize(("mode", "factor"), [("uniaxial", 3), ("simple_shear", 1)])
def test_storage_and_loss_moduli(recovers, mode, factor):
    omega = np.geomspace(1e-3, 30, 60)
    x, scatter = omega[:, None] * TAU, 1 + np.random.default_rng(0).normal(0, 0.002, (2, 60))
    storage, loss = factor * np.array([MU + x**2 / (1 + x**2) @ NU, x / (1 + x**2) @ NU]) * scatter
    file = (
        {"E' (MPa)": storage / 1e3, "tan delta": loss / storage}
        if factor == 3
        else {"G' (Pa)": 1e3 * storage, "G'' (Pa)": 1e3 * loss}
    )
    recovers("storage and loss moduli", {"file": {"Angular frequency (rad/s)": omega} | file, "mode": mode})


@pytest.mark.parametrize("sign", [1, -1], ids=["positive", "negative"])
def test_compression(recovers, sign):
    time = np.linspace(0, 300, 1500)
    stretch, stress = under_stretch(time, [0, 3, 150, 153, 300], [1, 0.6, 0.6, 0.7, 0.7])
    file = {"time": time, "displacement": sign * 12 * (1 - stretch), "force (N)": -sign * 0.6 * noisy(stress)}
    recovers("compression", {"file": file, "mode": "compression", "length": 12, "area": 600})


def test_cycles_in_which_the_strip_goes_slack(recovers):
    time = np.linspace(0, 160, 800)
    stretch, stress = under_stretch(
        time, [0, 4, 80, 84, 100, 104, 160], [1, 3, 3, 1, 1, 2, 2], goes_slack=True
    )
    calibration = recovers(
        "slack cycles",
        {"file": {"time": time, "stretch": stretch, "stress": noisy(stress)}, "mode": "uniaxial"},
    )
    ((first, last, reason),) = calibration.comparisons[0].test.left_out
    slack = np.flatnonzero((stress < 1e-6) & (time > 1)) + 2
    assert (first, last) == pytest.approx((slack[0], slack[-1]), abs=1) and "slack" in reason


def relaxation(time):
    stretch, stress = under_stretch(time, [0, 0.5, time[-1]], [1, 2, 2])
    return {"file": {"time": time, "stretch": stretch, "stress": stress}, "mode": "uniaxial"}


def test_a_low_peak_does_not_hide_in_a_long_hold(tests_file):
    (test,) = read_tests(tests_file(relaxation(np.linspace(0, 3000, 30_001))))
    without_fast_branch = test.predict(TRUE.replace(branches={"b2": BRANCHES["b2"]}))
    evenly = np.linalg.norm(without_fast_branch - test.measured) / np.linalg.norm(test.measured)
    assert evenly < 0.03 < 0.25 < test.error(without_fast_branch)
    assert test.axes().x_is_logarithmic
    # The weights follow the time, and not the rows, and survive the averaging of a long log.
    (sparse,) = read_tests(
        tests_file(relaxation(np.append(np.linspace(0, 0.4, 5), 0.4 + np.geomspace(0.1, 3000, 80))))
    )
    # Nor does it matter that the machine stood idle at first.
    idle = relaxation(np.linspace(0, 3000, 30_001))
    rest = {"time": np.arange(-200, 0, 0.1), "stretch": np.ones(2000), "stress": np.zeros(2000)}
    idle["file"] = {name: np.append(rest[name], values) for name, values in idle["file"].items()}
    for other in (sparse, test.simplified(), *read_tests(tests_file(idle))):
        error = other.error(other.predict(TRUE.replace(branches={"b2": BRANCHES["b2"]})))
        assert error == pytest.approx(test.error(without_fast_branch), rel=0.05)


def test_auto_takes_the_fewest_branches_and_the_file_gives_them_back(tests_file, tmp_path):
    test = relaxation(np.append(np.linspace(0, 0.4, 5), 0.4 + np.geomspace(0.1, 1000, 200)))
    test["file"]["stress"] = noisy(test["file"]["stress"])
    calibration = calibrate(tests_file(test), ELASTIC, Search(branches="auto", starts=2))
    assert list(calibration.errors_by_branches) == [0, 1, 2, 3]
    assert [branch.tau for branch in calibration.material.branches.values()] == pytest.approx(TAU, rel=0.2)
    write_calibration(calibration, tmp_path)
    assert material_from_config({"file": tmp_path / "material.yaml"}) == calibration.material
    changed = material_from_config(
        {"file": tmp_path / "material.yaml", "branches": {"b1": {"nu": 5}, "b2": None}}
    )
    assert (
        dict(changed.branches["b1"]) == dict(calibration.material.branches["b1"]) | {"nu": 5}
        and len(changed.branches) == 1
    )


def test_one_pull_does_not_measure_a_viscosity(tests_file, tmp_path):
    stretch = np.linspace(1, 4, 60)
    stress = 23 * (stretch - stretch**-2) / (1 - (stretch**2 + 2 / stretch - 3) / 45)
    path = tests_file(
        {"file": {"stretch": stretch, "stress": noisy(stress)}, "mode": "uniaxial", "rate": 0.05}
    )
    inherited = calibrate(path, VHB4910, Search(starts=1))
    assert "eps_eq" in not_measured(inherited) and "nu2" not in inherited.determinable
    assert any("not identifiable" in line and "nu2" in line for line in headlines(inherited))
    assert any(
        "viscosity is not measured" in text and "material=elastic" in text for text in warnings_of(inherited)
    )
    write_calibration(inherited, tmp_path)
    text = (tmp_path / "material.yaml").read_text()
    assert "material=elastic" in text and "one ramp at one rate" in next(
        line for line in text.splitlines() if line.startswith("eta0")
    )
    assert yaml.safe_load(text) == inherited.material.parameters()

    assert not calibrate(path, VHB4910, Search(branches="auto", starts=1)).material.viscous_branches
    # This start is beyond its own limit at the peak.
    elastic = calibrate(path, ELASTIC.replace(jm=10), Search(starts=1))
    assert (elastic.material.mu1, elastic.material.jm) == pytest.approx((23, 45), rel=0.01)
    assert not warnings_of(elastic) and list(not_measured(elastic)) == ["eps_eq"]


@pytest.mark.parametrize(
    ("search", "message"),
    [
        ({"fit": ["jm"]}, "jm is not among the parameters of the start.*give material.jm"),
        ({"fit": ["nu2"], "branches": 2}, "nu2 is not among"),
        ({"fit": ["branches"]}, "give branches=N"),
        ({"fit": ["mu1"], "branches": "auto"}, "add branches to `fit`"),
        ({"branches": 13}, "from 0 to 12"),
        ({"branches": True}, "should be auto"),
    ],
)
def test_a_search_that_cannot_be_made_names_the_cure(tests_file, search, message):
    with pytest.raises(InputError, match=message):
        calibrate(tests_file(relaxation(np.linspace(0, 5, 11))), search=Search.parse(search))
