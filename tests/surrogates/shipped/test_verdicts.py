"""Verdicts on stability and on the trained range, which must hold far above the limit and on any rows."""

import csv
import re
import warnings

import numpy as np
import pytest
import torch

from dielast.cli.main import main
from dielast.simulate import (
    VHB4910_3BRANCH,
    Adaptive,
    Case,
    Circular,
    Cone,
    Diaphragm,
    Pulses,
    Sine,
    Table,
    solve,
)
from dielast.surrogates import ExtrapolationWarning, InstabilityWarning, load_model
from dielast.surrogates.control.search import VoltageLimits, VoltageSearch
from dielast.surrogates.control.settings import ControlSettings
from dielast.surrogates.control.target import read_target
from dielast.surrogates.data.loads import breakpoints_only

SPECIMENS = {"circular": Circular, "cone": Cone, "diaphragm": Diaphragm}
THIN = {"specimen.thickness": 0.5}
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def models():
    return {kind: load_model(f"{kind}-node") for kind in SPECIMENS}


def case_of(specimen, loading, material=VHB4910_3BRANCH):
    return Case(specimen=specimen, material=material, loading=loading, solver=Adaptive(frames=0))


def predictions(models, cases):
    with warnings.catch_warnings(action="ignore"):
        return models[cases[0].specimen.kind].predict(cases)


def warned_voltage(model, time, voltage, parameters):
    with warnings.catch_warnings(action="always", record=True) as raised:
        model.curves(time, 1, voltage, parameters)
    (message,) = (str(each.message) for each in raised if each.category is InstabilityWarning)
    return float(re.search(r"(\S+) kV", message)[1])


@pytest.mark.parametrize(
    ("specimen", "loading"),
    [
        (Diaphragm(thickness=0.75), Pulses(voltage=6)),
        (Diaphragm(prestretch=4), Pulses(voltage=6)),
        (Cone(prestretch=4), Pulses(voltage=7)),
        (Diaphragm(thickness=0.5), Pulses(voltage=7)),
        (Circular(thickness=0.5), Table.from_arrays([0, 2, 60], 1, [0, 5.5, 5.5])),
        (Cone(thickness=0.5), Table.from_arrays([0, 2, 60], 1, [0, -5, -5])),
        (Circular(thickness=0.5), Table.from_arrays([0, 60], 1, 7)),
        (Cone(thickness=0.5), Table.from_arrays([0, 5, 5, 60], 1, [0, 0, 7, 7])),
    ],
)
def test_far_above_its_limit_a_case_is_lost_where_finite_elements_lose_it(models, specimen, loading):
    case = case_of(specimen, loading)
    (prediction,) = predictions(models, [case])
    result = solve(case.replace(material=case.material.replace(density=0)))
    assert prediction.critical_voltage == pytest.approx(result.critical_voltage, rel=0.05)
    assert np.isnan(prediction.curves["charge"][-1])
    history = loading.history()
    parameters = {f"specimen.{key}": getattr(specimen, key) for key in ("thickness", "prestretch")}
    warned = warned_voltage(models[specimen.kind], history.time, history.voltage, parameters)
    assert warned == pytest.approx(prediction.critical_voltage, rel=1e-3)


@pytest.mark.parametrize("kind", SPECIMENS)
@pytest.mark.parametrize("rise", [0, 0.1, 20])
def test_a_higher_voltage_is_lost_no_later(models, kind, rise):
    # On the stiffest film the learned criticality never reaches 1, at any voltage.
    stiff = VHB4910_3BRANCH.replace(mu1=13.6)
    for thickness, prestretch, material in (
        (0.5, 2, VHB4910_3BRANCH),
        (0.75, 3, VHB4910_3BRANCH),
        (1, 4, stiff),
    ):
        specimen = SPECIMENS[kind](thickness=thickness, prestretch=prestretch)
        cases = [
            case_of(specimen, Table.from_arrays([0, rise, 60], 1, [0, peak, peak]), material)
            for peak in (*np.arange(1, 8, 0.5), 12, 100)
        ]
        times = [np.inf if p.critical_time is None else p.critical_time for p in predictions(models, cases)]
        assert times == sorted(times, reverse=True) and times[0] == np.inf and times[-2] <= rise + 1e-6


def test_a_narrow_peak_of_the_criticality_does_not_slip_between_probes(models):
    specimen = Diaphragm(thickness=0.5, prestretch=2, pressure=0.6)
    peaks = np.arange(2.45, 2.85, 0.01).tolist()
    cases = [
        case_of(specimen, Pulses(voltage=v, rise=41, on=0), VHB4910_3BRANCH.replace(mu1=13.6)) for v in peaks
    ]
    is_lost = [each.critical_time is not None for each in predictions(models, cases)]
    assert is_lost == sorted(is_lost) and is_lost[-1] and not is_lost[0]


@pytest.mark.parametrize("kind", SPECIMENS)
def test_the_critical_point_of_a_ramp_is_the_same_on_any_rows(models, kind):
    ramps = [np.linspace([0, 0], [200, 8.0977], rows).T for rows in (2, 11, 101, 3001)]
    ramps.append(np.linspace([0, 0], [200, 8.0977], 700, dtype=np.float32).T)
    cases = [case_of(SPECIMENS[kind](), Table.from_arrays(time, 1, voltage)) for time, voltage in ramps]
    found = np.array([(each.critical_time, each.critical_voltage) for each in predictions(models, cases)])
    np.testing.assert_allclose(found / found[0], 1, rtol=1e-4)
    assert found[0, 1] == pytest.approx(solve(cases[0]).critical_voltage, rel=0.005)


@pytest.mark.parametrize("loading", [Pulses(voltage=6), Sine(voltage=3, voltage_amplitude=3, phase=-90)])
def test_the_critical_point_does_not_depend_on_the_output_times(models, loading):
    cases = [case_of(Diaphragm(), loading).replace(solver=Adaptive(samples=n)) for n in (3, 101, 2000)]
    voltages = [each.critical_voltage for each in predictions(models, cases)]
    np.testing.assert_allclose(voltages, voltages[0], rtol=1e-5)


def test_a_spike_that_takes_no_time_is_seen_despite_repeated_rows(models):
    step = warned_voltage(models["cone"], [0, 5, 5, 9], [0, 0, 7, 7], THIN)
    spike = warned_voltage(models["cone"], [0, 5, 5, 5, 5, 5, 9], [0, 0, 0, 7, 7, 0, 0], THIN)
    assert spike == pytest.approx(step, rel=1e-3)


def test_a_hold_is_lost_at_its_own_voltage(models):
    (prediction,) = predictions(models, [case_of(Circular(), Pulses(voltage=5.7))])
    assert prediction.critical_voltage == 5.7


def test_a_dense_curve_is_not_taken_for_a_straight_line():
    time = np.linspace(0, 10, 20_001)
    history = Table.from_arrays(time, 1, np.sin(np.pi * time / 10)).history()
    kept = breakpoints_only(history, 1e-5)
    np.testing.assert_allclose(np.interp(time, kept.time, kept.voltage), history.voltage, atol=1e-5)


def test_the_table_of_a_case_far_above_its_limit_ends_there(tmp_path, capsys):
    keys = "model=diaphragm-node specimen=diaphragm specimen.thickness=0.75 material=vhb4910_3branch loading=pulses"
    assert main(["predict", *keys.split(), "loading.voltage=6", f"out={tmp_path}/p.csv"]) == 0
    assert capsys.readouterr().out.endswith("; unstable\n")
    with open(tmp_path / "p.csv") as file:
        rows = list(csv.DictReader(file))
    assert all((row["stable"] == "1") == (float(row["time"]) < 1.27) for row in rows)


def test_control_sees_an_instability_between_its_rows(models, tmp_path):
    model, knots = models["diaphragm"], np.array([0, 2, 60.0])
    (tmp_path / "target.csv").write_text("time,deflection\n0,5\n2,6\n60,6\n")
    target = read_target(tmp_path / "target.csv", model.domain, ControlSettings(), {})
    parameters = torch.from_numpy(model.domain.table([model.domain.defaults | THIN]))
    limits = VoltageLimits(np.array([[7.0]]), 0.03, None, True, False)
    search = VoltageSearch(model.network, parameters, target, 1.0, 0.02, knots, limits, 3.0)
    low, high = search.criticalities(np.array([[[0, 1.5, 1.5]], [[0, 7, 7]]])).max(axis=1)
    assert low < 1 < high


@pytest.mark.parametrize(
    ("rise", "voltage", "within", "beyond", "named"),
    [
        (2, 0.8, (0.5, 4), (1, 2), "voltage is 0.8 kV"),
        (0.03, 1.2, (1, 2.5), (0.5, 4), "voltage rate is 40 kV/s"),
    ],
)
def test_a_voltage_is_checked_as_scaled_to_its_film(models, rise, voltage, within, beyond, named):
    def curves(film):
        parameters = dict(zip(("specimen.thickness", "specimen.prestretch"), film, strict=True))
        return models["cone"].curves([0, rise, 60], 1, [0, voltage, voltage], parameters)

    curves(within)
    with pytest.warns(ExtrapolationWarning, match=f"{named}.*scaled to this specimen"):
        curves(beyond)


def test_the_highest_voltage_is_scaled_too(models):
    domain, history = models["diaphragm"].domain, Pulses(voltage=7).history()
    thick, thin = domain.outside(
        [domain.defaults | {"specimen.prestretch": 2}, domain.defaults | THIN], [history] * 2
    )
    assert not thick and list(thin) == ["voltage"]
