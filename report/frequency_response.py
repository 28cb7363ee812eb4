"""The amplitude and the phase of a curve under a chirp or a sine, as a lock-in amplifier measures them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from dielast.simulate.cases.loading import Chirp, Sine
from dielast.simulate.errors import InputError
from dielast.simulate.result import Result

WINDOW = 2  # periods of the drive
SETTLED = 0.02  # the largest change over the last third of a sine, as a share of the amplitude
_ROWS_PER_PERIOD = 64
_VOLTAGE = "the source's voltage"
_SQUARE = "the square of the source's voltage"
# The sweep's rate in rad/s² times the square of the group delay. Beyond it, a resonance is about 5% too low.
_FASTEST_SWEEP = 0.2
_FEWEST_PERIODS = 10  # a shorter chirp does not show whether the response keeps up


@dataclass(frozen=True)
class FrequencyResponse:
    """The part of a curve that oscillates at `harmonic` times the drive's frequency.

    Its phase is that by which it leads the same harmonic of the `reference`.
    """

    frequency: NDArray[np.float64]  # (n,), Hz, of the drive, rising
    amplitude: NDArray[np.float64]  # (n,), half of peak to peak, in the curve's unit
    phase: NDArray[np.float64]  # (n,), degrees; a lag is negative
    harmonic: int
    reference: str
    is_steady: NDArray[np.bool_]  # (n,), whether an endless sine would give the same


def chirp_response(chirp: Chirp, result: Result, curve: str, is_symmetric: bool = True) -> FrequencyResponse:
    """The response of the `curve` of `result` along its `chirp`, without the first and the last period.

    `is_symmetric` is that of the specimen's `Symmetries`.
    """
    harmonic, reference = _harmonic(chirp, result, curve, is_symmetric)
    time, phasors = _phasors(chirp, result, curve, harmonic)
    is_steady = np.full(len(time), not _is_too_fast(chirp, time, phasors, harmonic))
    rising = slice(None, None, -1 if chirp.growth < 0 else 1)
    frequency, phasors = (
        chirp.frequency_at(time)[rising],
        phasors[rising] / _drive(chirp, reference, harmonic),
    )
    return FrequencyResponse(frequency, np.abs(phasors), _degrees(phasors), harmonic, reference, is_steady)


def sine_response(
    sines: list[tuple[Sine, Result]], curve: str, is_symmetric: bool = True
) -> FrequencyResponse:
    """The response in the last periods of each of `sines`, which differ in their frequency and their length."""
    sines = sorted(sines, key=lambda pair: pair[0].frequency)
    harmonic, reference = _harmonic(*sines[0], curve, is_symmetric)
    last, is_steady = [], []
    for sine, result in sines:
        phasors = _phasors(sine, result, curve, harmonic)[1] / _drive(sine, reference, harmonic)
        late = phasors[-max(len(phasors) // 3, _ROWS_PER_PERIOD + 1) :]
        last.append(late[-1])
        is_steady.append(sine.cycles > WINDOW and np.abs(late - late[-1]).max() <= SETTLED * abs(late[-1]))
    frequency = np.array([sine.frequency for sine, _ in sines])
    return FrequencyResponse(
        frequency, np.abs(last), _degrees(np.array(last)), harmonic, reference, np.array(is_steady)
    )


def is_measurable(loading: Chirp | Sine, result: Result) -> bool:
    """Whether a load oscillates while any further ones are constant, and `result` lasts for a whole window."""
    if not all(isinstance(signal, float) for signal in loading.channels.values()):
        return False
    oscillates = loading.voltage_amplitude or (isinstance(loading, Sine) and loading.amplitude)
    return bool(oscillates) and _rows(loading, result) > WINDOW * _ROWS_PER_PERIOD


def _rows(loading: Chirp | Sine, result: Result) -> int:
    return int(loading.periods_at(result.time[-1:]).sum() * _ROWS_PER_PERIOD + 1e-6) + 1


def _harmonic(loading: Chirp | Sine, result: Result, curve: str, is_symmetric: bool) -> tuple[int, str]:
    """The multiple of the drive's frequency at which `curve` is driven most, and the load that drives it."""
    if not is_measurable(loading, result):
        raise InputError(
            f"an amplitude needs a load that oscillates for at least {WINDOW} periods, with no other that changes"
        )
    if isinstance(loading, Sine) and loading.amplitude:
        return 1, "the stretch"
    if any(each.name == curve and each.is_odd for each in result.channels.responses):
        return 1, _VOLTAGE
    is_biased = any(loading.channels.get(each.name) for each in result.channels.loads if each.is_odd)
    if (
        is_biased or not is_symmetric
    ):  # another field, or a load of its own, may make it linear in the voltage
        once, twice = (np.median(np.abs(_phasors(loading, result, curve, n)[1])) for n in (1, 2))
        return (1, _VOLTAGE) if once >= twice else (2, _SQUARE)
    # (V + A sin θ)² = V² + A²/2 + 2 V A sin θ - A²/2 cos 2θ
    return 1 if 4 * abs(loading.voltage) >= abs(loading.voltage_amplitude) else 2, _SQUARE


def _drive(loading: Chirp | Sine, reference: str, harmonic: int) -> complex:
    """The phasor of that harmonic of the `reference`, over its size."""
    sine = -1j * np.exp(1j * np.radians(loading.phase))
    if harmonic == 2:
        return sine**2
    if isinstance(loading, Sine) and loading.amplitude:
        return sine * np.sign(loading.amplitude)
    return (
        sine * np.sign(loading.voltage_amplitude) * (np.sign(loading.voltage) if reference == _SQUARE else 1)
    )


def _phasors(
    loading: Chirp | Sine, result: Result, curve: str, harmonic: int
) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
    """The times (n,) in s of the middles of the windows, and the complex amplitude (n,) of `curve` in each."""
    periods, passed = np.arange(_rows(loading, result)) / _ROWS_PER_PERIOD, loading.periods_at(result.time)
    # A solver's rows may be closer together than their phases can tell.
    passed, rows = np.unique(passed.round(9), return_index=True)
    values = CubicSpline(passed, result.curves[curve][rows])(periods)
    # A triangle over two periods rejects the mean and the other harmonics, even while they drift.
    weights = np.bartlett(WINDOW * _ROWS_PER_PERIOD + 1)
    mixed = values * np.exp(-2j * np.pi * harmonic * periods)
    middles = periods[_ROWS_PER_PERIOD:-_ROWS_PER_PERIOD]
    time = np.interp(middles, passed, result.time[rows])
    return time, np.convolve(mixed, 2 * weights / weights.sum(), "valid")


def _degrees(phasors: NDArray[np.complex128]) -> NDArray[np.float64]:
    """Their angles without jumps. Each is taken to lag behind the one before, or to lead it only a little."""
    changes = np.diff(np.degrees(np.angle(phasors)), prepend=0.0)
    return np.cumsum((changes + 240) % 360 - 240)


def _is_too_fast(
    chirp: Chirp, time: NDArray[np.float64], phasors: NDArray[np.complex128], harmonic: int
) -> bool:
    """Whether the frequency moves on before the response has built up, anywhere on its highest peak."""
    if len(time) < (_FEWEST_PERIODS - WINDOW) * _ROWS_PER_PERIOD:
        return True
    sweep_rate = 2 * np.pi * harmonic * chirp.frequency_at(time) * abs(chirp.growth) / chirp.duration
    # The response lags by its group delay, which is the rate of its phase over that of the sweep.
    phase_rate = np.gradient(np.radians(_degrees(phasors)), time)
    is_on_peak = np.abs(phasors) > np.abs(phasors).max() / np.sqrt(2)
    return bool((phase_rate**2 > _FASTEST_SWEEP * sweep_rate)[is_on_peak].any())
