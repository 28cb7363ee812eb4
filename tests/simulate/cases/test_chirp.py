import numpy as np
import pytest
from scipy.signal import chirp as scipy_chirp

from dielast.simulate import Adaptive, Case, Chirp, Sine

SWEEPS = [(1, 100, 2), (300, 0.001, 1), (5, 5, 1.3), (5, 5 + 1e-7, 1), (0.01, 20, 0.3)]


@pytest.mark.parametrize(("start", "stop", "duration"), SWEEPS)
def test_the_history_is_a_logarithmic_chirp_between_its_rows_too(start, stop, duration):
    history = Chirp(
        start=start, stop=stop, duration=duration, voltage=1, voltage_amplitude=2, phase=30
    ).history()
    assert history.time[[0, -1]].tolist() == [0, duration] and (history.stretch == 1).all()
    middles = (history.time[1:] + history.time[:-1]) / 2
    wave = scipy_chirp(middles, start, duration, stop, "logarithmic", phi=30 - 90)
    assert np.abs(np.interp(middles, history.time, history.voltage) - 1 - 2 * wave).max() < 2 * 6e-6


@pytest.mark.parametrize(("start", "stop", "duration"), SWEEPS)
def test_results_come_32_times_a_period_and_at_few_more_times(start, stop, duration):
    chirp = Chirp(start=start, stop=stop, duration=duration)
    times = Case(loading=chirp, solver=Adaptive(samples=51)).output_times()
    periods = chirp.periods_at(times)
    assert times[[0, -1]].tolist() == [0, duration]
    assert np.diff(periods).max() < 1 / 32 and np.diff(times).max() < duration / 50
    assert len(times) < 32 * periods[-1] + 53


def test_at_one_frequency_it_is_a_sine():
    chirp, sine = (
        Chirp(start=2, stop=2, duration=1.5, phase=-90).history(),
        Sine(frequency=2, phase=-90).history(),
    )
    assert np.interp(sine.time, chirp.time, chirp.voltage) == pytest.approx(sine.voltage, abs=1e-5)


@pytest.mark.parametrize("keys", [{"stop": 1e4}, {"stop": 1e308, "duration": 1e300}])
def test_too_many_periods_are_refused(keys):
    with pytest.raises(ValueError, match="the limit is 1,000"):
        Chirp(**keys)
