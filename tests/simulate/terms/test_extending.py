"""The term and the event that docs/architecture.md adds, and the controllers' promise to change nothing in place."""

import re
from pathlib import Path
from types import SimpleNamespace

import pytest

from dielast.simulate import solve
from dielast.simulate.fe.stepping.controllers import Decision, ErrorControl, Trial
from dielast.simulate.fe.stepping.floor import Floor

PAGE = Path(__file__).parents[3] / "docs/architecture.md"


def test_the_manual_s_term_and_event_work():
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.S)), names)
    case, result = names["case"], names["result"]
    assert result.reason == "limit_load"
    travel = result.curves["deflection"][-1]
    assert travel == pytest.approx(names["STOP"], rel=1e-4)
    # The rubber is elastic, so a linear spring of the secant's rate must give the same state.
    secant = case.specimen.replace(spring=names["HARDENING"] * travel**2)
    ramp = case.loading.from_arrays([0, 1], 1, [0, result.critical_voltage])
    assert solve(case.replace(specimen=secant, loading=ramp)).curves["deflection"][-1] == pytest.approx(
        travel, rel=1e-4
    )


def level(elapsed, is_negative=False):
    solid = SimpleNamespace(has_negative_permittivity=is_negative, energy_scales=(1.0, 1.0), power=0.0)
    return SimpleNamespace(elapsed=elapsed, state=SimpleNamespace(solid=solid))


def steps_under(controller, error, is_negative):
    """The accepted steps through a segment of 1 s, where `error` gives that of a step."""
    state, elapsed, steps = controller.begin(None, 1.0), 0.0, []
    while elapsed < 1:
        state, plan = controller.plan(state, level(elapsed, is_negative), 1.0)
        trial = Trial(level(plan.until, is_negative), False, error(plan.until - elapsed))
        judgement = controller.judge(state, plan, trial)
        assert controller.judge(state, plan, trial) == judgement and judgement.ending is None
        state = judgement.state
        if judgement.decision is Decision.ACCEPT:
            steps.append(plan.until - elapsed)
            elapsed = plan.until
    return steps


def test_the_floor_acts_only_where_the_permittivity_is_negative():
    def error(step):
        return (step / 0.01) ** 3

    plain = ErrorControl(1e-3)
    floored, steps = Floor(plain, 0.05, duration=2.0), steps_under(plain, error, False)
    assert min(steps) > 0.008 and max(steps) <= 0.01
    assert steps_under(floored, error, False) == steps
    assert steps_under(floored, error, True) == pytest.approx([0.05] * 20)
