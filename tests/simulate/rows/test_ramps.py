"""Each ramp of a named loading has rows enough to be drawn."""

import numpy as np
import pytest

from dielast.simulate import ELASTIC, Adaptive, Case, Cone, Cycle, Pulses, Random, Relaxation, Table, solve

LOADINGS = [
    Pulses(),
    Pulses(rise=1e-6, cycles=7),
    Pulses(rise=20, on=0, off=160),
    Cycle(cycles=40, trough=1.5),
    Relaxation(rate=10, voltage=2, rise=0.1),
    *(Random(seed=seed, segments=12, rise=rise) for seed in range(3) for rise in (None, 0.01)),
]


def test_an_elastic_cone_goes_up_and_down_on_one_curve():
    cone, solver = Cone(thickness=0.05, prestretch=1.2, bias=600), Adaptive(frames=0, mesh_tolerance=None)
    result, at_one_voltage = (
        solve(Case(material=ELASTIC, specimen=cone, loading=loading, solver=solver))
        for loading in (Pulses(voltage=3), Table.from_arrays([0, 1], 1, 2.2))
    )
    voltage, deflection, levels = result.voltage, result.curves["deflection"], np.linspace(0, 3, 301)
    up, down = (
        np.interp(levels, voltage[rows], deflection[rows])
        for rows in (np.flatnonzero(result.time <= 2), np.flatnonzero(abs(result.time - 63) <= 1)[::-1])
    )
    assert np.abs(up - down).max() < 0.005 * np.ptp(deflection)
    assert up[220] == pytest.approx(at_one_voltage.curves["deflection"][0], abs=0.005 * np.ptp(deflection))
    assert up[220] == pytest.approx(8.20, abs=0.02)


@pytest.mark.parametrize("loading", LOADINGS, ids=lambda loading: loading.kind)
def test_no_load_moves_by_more_than_a_sixteenth_of_its_ramp_between_rows(loading):
    history, times = loading.history(), Case(loading=loading).output_times()
    assert (np.diff(times) > 0).all() and np.isin(history.time, times).all()
    assert np.abs(times[:, None] - np.linspace(0, times[-1], 101)).min(axis=0).max() < 1e-8 * times[-1]
    ramp = np.searchsorted(history.time, times[1:]) - 1
    for load in (history.stretch, history.voltage):
        moves = np.abs(np.diff(np.interp(times, history.time, load)))
        assert (moves <= 1.021 / 16 * np.abs(np.diff(load))[ramp]).all()


def test_rows_stay_few_where_ramps_are_long_or_very_many_or_few_are_asked_for():
    def rows(loading, **solver):
        return len(Case(loading=loading, solver=Adaptive(**solver)).output_times())

    assert rows(Cycle()) == 101
    assert rows(Pulses(), samples=2) == 5
    assert 8 * 20_000 < rows(Cycle(cycles=10_000)) < 8 * 20_000 + 102


def test_frames_go_to_the_ramps_own_rows_last():
    few, every = (Case(loading=Pulses(), solver=Adaptive(frames=frames)) for frames in (21, 1000))
    assert np.diff(few.frame_times()).min() > 0.03 * 124
    assert np.isin(few.frame_times(), few.output_times()).all()
    np.testing.assert_array_equal(every.frame_times(), every.output_times())
