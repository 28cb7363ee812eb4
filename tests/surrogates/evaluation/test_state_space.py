"""The linear baseline, on a system that SciPy integrates."""

from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp

from dielast.simulate import ELASTIC, Case, Cone, Pulses, Random
from dielast.surrogates.data.examples import Example
from dielast.surrogates.data.inputs import split_config
from dielast.surrogates.evaluation.run import question_of
from dielast.surrogates.evaluation.scoring import errors_of
from dielast.surrogates.evaluation.state_space import StateSpace, is_dynamic
from dielast.surrogates.training.fitting import domain_of

CAPACITANCE, STIFFNESS = 1.0, 200.0  # nF, mN/mm


def oscillator(seed):
    """A mass on a spring, which the square of the voltage on a capacitor pulls, on uneven rows."""
    random = np.random.default_rng(seed)
    mass, resistance = random.uniform(10, 40), random.uniform(3, 20)
    history = Random(seed=seed, duration=0.3, segments=4, peak=1, voltage=2, rise=0.005).history()

    def slope(time, state):
        film, place, speed = state
        force = 20 * film**2 - STIFFNESS * place - 0.02 * np.sqrt(STIFFNESS * mass) / 3 * speed
        source = np.interp(time, history.time, history.voltage)
        return [(source - film) / (1e-3 * resistance * CAPACITANCE), speed, 1e3 * force / mass]

    time = np.union1d(history.time, history.time[-1] * np.linspace(0, 1, 150) ** 1.2)
    film, place, _ = solve_ivp(slope, time[[0, -1]], [0, 0, 0], t_eval=time, rtol=1e-6, atol=1e-8).y
    voltage = np.interp(time, history.time, history.voltage)
    curves = {"time": time, "stretch": 1 + 0 * time, "voltage": voltage, "force": 0 * time}
    curves |= {"deflection": 5 + place, "charge": CAPACITANCE * film}
    units = dict(zip(curves, ("s", "1", "kV", "mN", "mm", "nC"), strict=True))
    cone = Cone(mass=mass, resistance=resistance)
    config = Case(material=ELASTIC, specimen=cone, loading=Pulses()).config()
    channels = cone.channels._replace(responses=cone.channels.responses[:2])
    record = SimpleNamespace(config=config, curves=units, channels=channels, status="ok", design=None)
    result = SimpleNamespace(curves=curves, units=units, **curves)
    return Example(record, result, history, split_config(config)[0])


def test_a_family_of_oscillators_behind_resistors_is_identified():
    examples = [oscillator(seed) for seed in range(22)]
    train, tuning, tests = examples[:14], examples[14:17], examples[17:]
    domain = domain_of(train)
    assert is_dynamic(domain)
    baseline = StateSpace(domain, train, tuning)
    for example in tests:
        errors = errors_of(*baseline.answer([question_of(example)]), example, None, {})
        assert errors.keys() == {"deflection", "effect on deflection", "charge"}
        assert max(errors.values()) < 0.005, errors
