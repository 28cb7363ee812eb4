"""The criticality, its upper bound, the warning near the limit, and a design's second round there."""

import warnings

import numpy as np
import pytest

from dielast.cli.main import main
from dielast.datasets import Design
from dielast.simulate import VHB4910_3BRANCH, Adaptive, Case, Diaphragm, Pulses, Sine, solve
from dielast.surrogates import ExtrapolationWarning, InstabilityWarning, NearLimitWarning, load_model
from dielast.surrogates.intervals import critical_factor, nearness, widening
from dielast.surrogates.near_limit import near_the_limit
from dielast.surrogates.predictions import judged_history

THIN = {"specimen.thickness": 0.5}
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def model():
    return load_model("diaphragm-node")


def case_of(loading, **keys):
    return Case(
        specimen=Diaphragm(**keys), material=VHB4910_3BRANCH, loading=loading, solver=Adaptive(frames=0)
    )


@pytest.mark.parametrize(
    "case",
    [
        case_of(Pulses(voltage=2.56, on=280, off=2), thickness=0.6, prestretch=2.2, pressure=0.55),
        case_of(Pulses(voltage=4.72, on=280, off=2)),
        case_of(Pulses(voltage=2.29, rise=0.1), thickness=0.5),
    ],
)
def test_a_diaphragm_that_only_just_pulls_in_is_warned_of(model, case):
    assert solve(case).status == "unstable"
    with pytest.warns((InstabilityWarning, NearLimitWarning)):
        model.predict([case])


def test_warnings_and_intervals_grow_with_the_criticality(model):
    with warnings.catch_warnings(action="always", record=True) as raised:
        found = model.predict(
            case_of(Pulses(voltage=voltage)) for voltage in np.arange(3, 5.4, 0.03).tolist()
        )
    assert {each.category for each in raised} == {InstabilityWarning, NearLimitWarning}
    grades = [2 * (each.critical_time is not None) + each.is_near_limit for each in found]
    assert grades == sorted(grades) and set(grades) == {0, 1, 2}
    stable = found[: grades.index(2)]
    for each in stable:
        upper = each.curves["criticality_upper"]
        assert (upper > each.curves["criticality"]).all()
        assert abs(upper.max() - 1) < 0.01 or each.is_near_limit == (upper.max() > 1)
    first, last = (
        (each.upper["deflection"] - each.lower["deflection"]).max() / np.ptp(each.curves["deflection"])
        for each in (stable[0], stable[-1])
    )
    assert last > 1.3 * first  # without the widening, it would be narrower


def test_far_above_the_limit_the_criticality_does_not_fall_again(model):
    state, outputs = model.step(model.start(THIN), dt=2, voltage=[1.5, 3, 4, 5, 7])
    assert outputs["criticality"][0] < 1 < outputs["criticality"][1:].min()
    assert (model.step(state, dt=60, voltage=0)[1]["criticality"][1:] >= 1).all()


def test_cases_that_are_not_searched_are_those_that_the_search_finds_clear(model):
    cases = list(Design.from_settings(model.description.data.design, cases=40, seed=5).sample())
    given = (
        [judged_history(case.loading) for case in cases],
        [model.numbers(case.config()) for case in cases],
    )
    screened, searched = model.verdicts(*given), model.verdicts(*given, np.ones(len(cases)))
    assert [(not each.point, each.is_near) for each in screened] == [
        (not each.point, each.is_near) for each in searched
    ]
    assert [each.peak for each in screened] == pytest.approx([each.peak for each in searched], abs=0.01)


def test_a_second_round_lies_at_the_limit_of_finite_elements(model):
    design = Design.from_settings(
        model.description.data.design, cases=24, seed=5, kinds=["pulses"], cycles=[1, 1]
    )
    chosen = near_the_limit(design, model, 0.05)
    assert 0 < len(chosen) < 8
    case = chosen[0].replace(solver=Adaptive(frames=0), material=chosen[0].material.replace(density=0))
    scaled = (
        case.replace(loading=case.loading.replace(voltage=f * case.loading.voltage)) for f in (0.9, 1.1)
    )
    assert [solve(each).status for each in scaled] == ["ok", "unstable"]


@pytest.mark.parametrize(("key", "message"), [("near=vhb4910-node", "knows stability"), ("band=2", "band=2")])
def test_a_bad_second_round_is_refused(key, message, tmp_path, capsys):
    assert main(["generate", "design=cone", "near=cone-node", key, f"dataset={tmp_path}/d.zarr"]) == 2
    assert message in capsys.readouterr().err


def test_the_bound_keeps_its_level():
    rng = np.random.default_rng(0)
    missed = [(1 / critical_factor(rng.uniform(0.4, 0.9, 59)) - 0.4) / 0.5 for _ in range(1000)]
    assert np.mean(missed) == pytest.approx(0.05, abs=0.004)
    assert critical_factor([0.9] * 8) is None and critical_factor([1.2] * 30) > 1


def test_the_widening_finds_the_power_of_the_errors():
    rng, time = np.random.default_rng(0), np.linspace(0, 1, 20)
    near = [nearness(peak * time) for peak in rng.uniform(0.5, 1, 200)]
    scores = [each**1.3 * rng.random(20) for each in near]
    assert widening([time] * 200, scores, near) == pytest.approx(1.3, abs=0.11)


def test_a_ripple_and_a_first_voltage_that_it_has_not_seen_are_named(model):
    ripple = Sine(frequency=8, cycles=4, voltage=2, voltage_amplitude=0.1)
    with pytest.warns(ExtrapolationWarning):
        (prediction,) = model.predict([case_of(ripple)])
    assert list(prediction.outside) == ["first voltage", "frequency"]
    assert prediction.outside["frequency"].startswith("frequency is 8 Hz")
    with pytest.warns(ExtrapolationWarning, match="first voltage is 2 kV"):
        model.curves([0, 10], 1, 2)
