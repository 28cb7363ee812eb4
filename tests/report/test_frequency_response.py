"""Amplitude and phase, against those of a linear oscillator that the square of the voltage drives."""

import re

import numpy as np
import pytest
from scipy.signal import lsim

from dielast.cli.main import main
from dielast.datasets.storage.arrays import pack
from dielast.datasets.storage.store import Store
from dielast.datasets.storage.versions import versions
from dielast.report import chirp_response
from dielast.report.frequency_response import sine_response
from dielast.simulate import ELASTIC, Case, Chirp, Cone, InputError, Result, Sine
from dielast.simulate.result import CURVE_UNITS

NATURAL = 20.0  # Hz


def transfer(frequency, damping):
    ratio = frequency / NATURAL
    return 1 / (1 - ratio**2 + 2j * damping * ratio)


def oscillator(loading, damping, force=np.square):
    """Its result, on the output times and some uneven rows between them."""
    history, omega = loading.history(), 2 * np.pi * NATURAL
    fine = np.linspace(0, history.time[-1], int(3000 * history.time[-1]))
    forces = force(np.interp(fine, history.time, history.voltage))
    motion = 7 + lsim(([omega**2], [1, 2 * damping * omega, omega**2]), forces - forces[0], fine)[1]
    time = np.union1d(Case(loading=loading).output_times(), fine[-1] * np.random.default_rng(0).random(50))
    curves = dict.fromkeys(CURVE_UNITS, 0 * time) | {
        "time": time,
        "deflection": np.interp(time, fine, motion),
    }
    return Result("ok", curves=curves, units=CURVE_UNITS | {"deflection": "mm"})


def assert_follows(response, harmonic, size, damping, limit):
    assert response.harmonic == harmonic
    found = response.amplitude * np.exp(1j * np.radians(response.phase))
    assert np.abs(found / (size * transfer(harmonic * response.frequency, damping)) - 1).max() < limit
    assert -185 < response.phase[-1] < -150


@pytest.mark.parametrize(
    ("keys", "harmonic", "size"),
    [
        ({"voltage": 2, "phase": 30}, 1, 4),
        ({"voltage": -1, "start": 60, "stop": 4, "phase": -90}, 1, 2),
        ({"voltage_amplitude": -3, "phase": 50}, 2, 4.5),
    ],
)
def test_a_slow_chirp_gives_the_transfer_function(keys, harmonic, size):
    chirp = Chirp(**{"start": 4, "stop": 60, "duration": 10} | keys)
    result = oscillator(chirp, 0.3)
    response = chirp_response(chirp, result, "deflection")
    is_after_start = response.frequency < 55  # a chirp that starts fast rings at first
    response = type(response)(
        *(x[is_after_start] if isinstance(x, np.ndarray) else x for x in vars(response).values())
    )
    assert_follows(response, harmonic, size, 0.3, 0.04)
    assert response.is_steady.all() and (np.diff(response.frequency) > 0).all()


@pytest.mark.parametrize("duration", [0.5, 4])
def test_a_chirp_that_outruns_a_resonance_is_marked(duration):
    chirp = Chirp(start=3, stop=60, duration=duration)
    response = chirp_response(chirp, oscillator(chirp, 0.03), "deflection")
    assert response.amplitude.max() < 0.9 * 0.5 / 0.06 and not response.is_steady.any()


def test_a_chirp_of_less_than_two_periods_has_no_response():
    chirp = Chirp(start=1, stop=2, duration=1)
    with pytest.raises(InputError, match="at least 2 periods"):
        chirp_response(chirp, oscillator(chirp, 0.3), "deflection")


@pytest.mark.parametrize(
    ("voltage", "force", "is_symmetric", "harmonic", "size"),
    [
        (0, np.square, True, 2, 0.5),
        (1, np.square, True, 1, 2),
        (0, np.positive, False, 1, 1),
        (0, np.square, False, 2, 0.5),
    ],
)
def test_settled_sines_give_the_transfer_function(voltage, force, is_symmetric, harmonic, size):
    sines = [Sine(frequency=each, cycles=max(4, each), voltage=voltage, phase=20) for each in (20, 5, 50, 10)]
    response = sine_response([(s, oscillator(s, 0.2, force)) for s in sines], "deflection", is_symmetric)
    assert_follows(response, harmonic, size, 0.2, 0.01)
    assert response.is_steady.all()


def test_a_resonance_that_still_grows_slowly_has_not_settled():
    sine = Sine(frequency=NATURAL, cycles=40, voltage=2)
    response = sine_response([(sine, oscillator(sine, 0.01))], "deflection")
    assert response.amplitude[0] < 0.95 * 4 / 0.02 and not response.is_steady[0]


def captions(folder, loadings):
    for loading in loadings:
        case = Case(material=ELASTIC, specimen=Cone(), loading=loading)
        Store.for_writing(folder / "a.zarr").add(*pack(case, oscillator(loading, 0.1), versions()))
    assert main(["show", f"dataset={folder}/a.zarr", f"out={folder}/a.html"]) == 0
    return re.findall("<figcaption>Frequency response.(.*?)<", (folder / "a.html").read_text())


def test_the_page_says_what_it_plots_and_what_to_distrust(tmp_path):
    sines = [Sine(frequency=f, cycles=cycles, voltage=1) for f, cycles in ((1, 4), (1, 2), (20, 4), (30, 1))]
    chirp, sweep = captions(tmp_path, [Chirp(start=3, stop=60, duration=1), *sines])
    assert "deflection that oscillates at twice" in chirp and "raise loading.duration" in chirp
    assert "twice" not in sweep and "square of the source" in sweep
    assert "hollow: 1 sine " in sweep and "Left out: 1 sine " in sweep


def test_sines_that_differ_in_more_than_their_frequency_are_no_sweep(tmp_path):
    assert not captions(tmp_path, [Sine(frequency=5), Sine(frequency=6, voltage=1)])
