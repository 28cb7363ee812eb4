"""What an evaluation says about a model's faults."""

from types import SimpleNamespace

import pytest

from dielast.surrogates.evaluation.metrics import describe_stability
from dielast.surrogates.evaluation.scoring import ScoredCase, baseline_wins
from dielast.surrogates.evaluation.stability import Call, stability_metrics


def call(name, true, foreseen, is_near=False):
    """From the true and the foreseen critical voltage, each None for a stable case."""
    record = SimpleNamespace(id=name, critical_voltage=true)
    return Call(
        record, 10.0, true and 5.0, foreseen and 5.0, foreseen, False, is_near or foreseen is not None
    )


def test_the_unsafe_side_is_told_apart():
    unstable = [call("low", 5, 2), call("high", -4, -6), call("near", 5, None, True), call("silent", 5, None)]
    stable = [call("alarm", None, 3), call("close", None, None, True), *[call("clear", None, None)] * 3]
    scores = stability_metrics(unstable + stable)
    assert (scores["missed"], scores["unwarned"], scores["unwarned_share"]) == (
        ["near", "silent"],
        ["silent"],
        0.25,
    )
    assert (scores["warned"], scores["warned_share"]) == (["alarm", "close"], 0.4)
    assert scores["worst_overestimate"] == pytest.approx(
        {"case": "high", "share": 0.5, "foreseen": 6, "true": 4}
    )
    text = " ".join(describe_stability(scores))
    assert (
        "1 (25.0%) pass with neither" in text
        and "2 (40.0%)" in text
        and "50.00% too high, 6 kV for 4 kV" in text
    )
    assert "never foreseen too high" in describe_stability(stability_metrics(unstable[:1]))[-1]
    assert stability_metrics(stable)["unwarned_share"] is None


def test_each_quantity_goes_to_its_best_baseline():
    errors = {
        "net": {"force": 0.01, "stress": 0.2, "charge": float("nan")},
        "other net": {"force": 0.001},
        "near": {"force": 0.1, "stress": 0.15, "charge": 0.5},
        "pod": {"force": 0.02, "stress": 0.1},
    }
    wins = baseline_wins([ScoredCase(None, errors, {"net": None, "other net": None})], "net")
    assert {name: win["baseline"] for name, win in wins.items()} == {"stress": "pod", "charge": "near"}
