"""Peaks are those of the whole path, wherever the rows lie."""

import numpy as np
import pytest

from dielast.simulate import (
    ELASTIC,
    VHB4910,
    Adaptive,
    Block,
    Case,
    Cone,
    Cycle,
    Paper,
    Point,
    Sine,
    Table,
    solve,
)
from dielast.simulate.constitutive.terms import EPSILON_0
from dielast.simulate.integration.peaks import NO_RATE, CurvePath, records_on

CONE = Cone(thickness=0.1, prestretch=1.3, bias=1200, mass=20, damping=0.1)
GIVEN_CELLS = Adaptive(frames=0, mesh_tolerance=None)
WEIGHTLESS = ELASTIC.replace(density=0)


def solved(material, specimen, loading, solver=GIVEN_CELLS):
    return solve(Case(material=material, specimen=specimen, loading=loading, solver=solver))


@pytest.mark.parametrize("levels", [4, 5, 9])
@pytest.mark.parametrize("seed", range(5))
def test_the_peaks_of_cubics_and_of_their_rates_are_exact(levels, seed):
    draw = np.random.default_rng(seed)
    times, fine = np.sort(np.r_[0, draw.random(levels - 2), 1]), np.linspace(0, 1, 200_001)
    cubics = [np.polynomial.Polynomial.fromroots([0, draw.random(), 1]) * draw.normal() for _ in range(3)]
    values, rates_of = np.column_stack([each(times) for each in cubics]), np.array([NO_RATE, 0, NO_RATE])
    path = CurvePath(
        times, np.diff(times), np.array([0, levels - 1]), values, np.array([False, False, True]), rates_of
    )
    exact = cubics[0](fine), (cubics[1] + cubics[0].deriv())(fine), np.interp(fine, times, values[:, 2])
    for records, curve in zip(records_on(path), exact, strict=True):
        peak = np.abs(curve).argmax()
        assert records[-1] == pytest.approx([fine[peak], curve[peak]], rel=1e-4, abs=1e-5)


@pytest.fixture(scope="module")
def stepped():
    """A ringing cone under a table of three rows, and under the same load in many rows."""
    cone, dense = CONE.replace(resistance=1), np.r_[np.linspace(0, 0.002, 201), np.arange(21, 3001) / 1e4]
    loadings = (
        Table.from_arrays(time, 1, np.minimum(2, 2000 * time)) for time in (np.array([0, 0.001, 0.3]), dense)
    )
    return [solved(ELASTIC, cone, loading) for loading in loadings]


def test_a_table_answers_at_its_rows_and_has_the_peaks_between_them(stepped):
    sparse, dense = stepped
    assert sparse.time.tolist() == [0, 0.001, 0.3]
    assert sparse.peaks.keys() == sparse.curves.keys() - {"time"}
    for name, peak in sparse.peaks.items():
        curve = dense.curves[name]
        assert peak == pytest.approx(curve[np.abs(curve).argmax()], rel=1e-3), name


def test_the_overshoot_after_a_step_is_that_of_a_damped_oscillator():
    step = Table.from_arrays([0, 0.001, 0.3], 1, [0, 2, 2])
    assert solved(ELASTIC, CONE, step).peak("deflection") == pytest.approx(6.486, abs=0.002)
    small = Table.from_arrays([0, 1e-5, 0.3], 1, [0, 0.5, 0.5])
    static = np.ptp(solved(WEIGHTLESS, CONE.replace(mass=0, damping=0), small).curves["deflection"])
    first, more = (
        solved(WEIGHTLESS, CONE.replace(mass=0, damping=0, bias=bias), small).curves["deflection"][-1]
        for bias in (1200, 1201)
    )
    ratio = CONE.damping / (2 * np.sqrt(1e-3 * CONE.mass / (more - first)))
    result = solved(ELASTIC, CONE, small)
    overshoot = (result.peak("deflection") - result.curves["deflection"][0]) / static - 1
    assert overshoot == pytest.approx(np.exp(-np.pi * ratio / np.sqrt(1 - ratio**2)), rel=0.005)


@pytest.mark.parametrize("time", [0.001, 0.01, 0.02, 0.1])
def test_a_result_that_is_cut_short_has_the_peaks_up_to_there(stepped, time):
    sparse, dense = (each.until(time) for each in stepped)
    whole = stepped[1].curves["deflection"][stepped[1].time <= time]
    assert dense.peak("deflection") == pytest.approx(whole.max(), abs=1e-4)
    assert whole.max() - 0.03 < sparse.peak("deflection") < whole.max() + 1e-3


@pytest.mark.parametrize("specimen", [Point(), Block()], ids=lambda specimen: specimen.kind)
def test_the_force_peaks_where_the_voltage_passes_zero(ideal, specimen):
    result = solved(ideal, specimen.replace(mode="equibiaxial"), Table.from_arrays([0, 1], 1.5, [-10, 13]))
    assert result.peak("force") == pytest.approx(ideal.mu1 * (1.5 - 1.5**-5), rel=1e-3)
    assert result.force.max() < 0.9 * result.peak("force")
    assert result.peak("voltage") == 13 and result.peak("stretch") == 1.5


@pytest.mark.parametrize(
    ("specimen", "solver", "error"),
    [
        (Point(), Adaptive(), 1e-5),
        (Point(), Paper(), 1e-4),
        (Block(), GIVEN_CELLS, 1e-3),
        (Block(), Paper(), 1e-3),
    ],
)
def test_the_charge_peaks_within_a_ramp(ideal, specimen, solver, error):
    """Q = ε λ⁴ V with λ = 1 + t and V = 1 - t is largest at t = 3/5."""
    loading = Table.from_arrays([0, 1], [1, 2], [1, 0])
    result = solved(ideal, specimen.replace(mode="equibiaxial"), loading, solver)
    assert result.peak("charge") == pytest.approx(ideal.eps_eq * EPSILON_0 * 1.6**4 * 0.4, rel=error)


def test_a_point_keeps_its_peaks_through_a_long_march():
    result = solved(VHB4910, Point(), Cycle(cycles=400, rate=1), Adaptive())
    first = solved(VHB4910, Point(), Cycle(rate=1), Adaptive(samples=10_001))
    assert result.statistics["steps"] > 20_000
    assert result.peak("force") == pytest.approx(first.force.max(), rel=1e-4)
    assert result.peak("dissipated_energy") == pytest.approx(result.curves["dissipated_energy"][-1])


@pytest.mark.parametrize("specimen", [Point(), Block()], ids=lambda specimen: specimen.kind)
def test_the_crest_of_a_sine_is_found_between_the_rows(ideal, specimen):
    result = solved(ideal, specimen, Sine(stretch=1.5, amplitude=0.4, phase=5.625, cycles=4))
    assert result.stretch.max() < 1.899
    assert result.peak("stretch") == pytest.approx(1.9) and abs(result.peak("voltage")) == pytest.approx(1)


def test_an_unstable_case_has_no_peak_from_beyond_its_end():
    result = solved(WEIGHTLESS, CONE.replace(mass=0, damping=0), Table.from_arrays([0, 1], 1, [0, 20]))
    assert result.status == "unstable"
    for name in ("voltage", "deflection", "charge"):
        assert result.peak(name) == pytest.approx(result.curves[name][-1], rel=1e-4)
