"""Surrogates, and cases with inertia or a circuit."""

import numpy as np
import pytest

from dielast.cli.main import main
from dielast.datasets import Design
from dielast.simulate import ELASTIC, VHB4910_3BRANCH, Adaptive, Case, Chirp, Cone, InputError, Pulses
from dielast.surrogates import NodeSettings, load_model, train

SLOW = Case(material=VHB4910_3BRANCH, specimen=Cone(), loading=Pulses())


@pytest.mark.parametrize("key", ["mass", "damping", "resistance", "leakage", "density"])
def test_a_quasi_static_model_refuses_dynamics(key):
    model, group = load_model("cone-node"), "material" if key == "density" else "specimen"
    with pytest.raises(InputError, match=f"trained without {group}.{key}"):
        model.predict([SLOW.replace(**{group: getattr(SLOW, group).replace(**{key: 10})})])
    with pytest.raises(InputError, match=f"{group}.{key} is not a parameter"):
        model.curves([0, 10], 1, [0, 2], {f"{group}.{key}": 10})


def test_a_slow_chirp_is_predicted_at_its_output_times():
    case = SLOW.replace(
        loading=Chirp(start=0.01, stop=0.04, duration=100, voltage=2, voltage_amplitude=2, phase=-90)
    )
    (prediction,) = load_model("cone-node").predict([case])
    assert np.array_equal(prediction.curves["time"], case.output_times())
    assert np.corrcoef(prediction.curves["deflection"], prediction.curves["voltage"] ** 2)[0, 1] > 0.5


@pytest.mark.filterwarnings("ignore::dielast.surrogates.ExtrapolationWarning")
def test_training_takes_uneven_rows_and_learns_to_ring(store, tmp_path):
    cone = Cone(thickness=0.1, prestretch=1.3, bias=1000, cells=(3, 1), mass=20, resistance=10)
    solver = Adaptive(tolerance=0.02, samples=5, frames=0)
    base = Case(material=ELASTIC.replace(density=1050), specimen=cone, loading=Pulses(), solver=solver)
    histories = {
        "kinds": ("pulses", "chirp"),
        "duration": (0.04, 0.06),
        "cycles": (1, 1),
        "frequency": (5, 30),
    }
    design = Design(cases=12, voltage=(1, 2), prestretch=None, factors={}, base=base, **histories)
    dataset = store(cases := list(design.sample()))
    model = train(dataset, tmp_path / "model", NodeSettings(steps=3, width=8))
    # The reference membrane of such a cone rings at about 15 Hz.
    assert 10 < model.domain.resonance[0] <= model.domain.resonance[1] < 25
    case = next(case for case in cases if case.loading.kind == "pulses")
    ahead, reverse = model.predict(
        [case, case.replace(loading=case.loading.replace(voltage=-case.loading.voltage))]
    )
    for name, sign in (("deflection", 1), ("film_voltage", -1), ("current", -1)):
        assert np.ptp(ahead.curves[name]) > 0
        assert reverse.curves[name] == pytest.approx(sign * ahead.curves[name], rel=1e-4, abs=1e-6)
    assert main(["evaluate", f"dataset={dataset}", f"model={tmp_path}/model", f"out={tmp_path}/scores"]) == 0
    assert "linear state space" in (tmp_path / "scores/metrics.json").read_text()
