"""The content of `metrics.json`, and its summary for the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dielast.datasets.storage.audits import describe_audits
from dielast.datasets.storage.record import Record
from dielast.datasets.storage.tally import Tally, count_of
from dielast.surrogates.evaluation import scoring
from dielast.surrogates.evaluation.scoring import EFFECT, TELLING_SHARE, ScoredCase
from dielast.surrogates.model import Surrogate
from dielast.surrogates.networks.fields import FIELDS


def metrics_of(
    models: Mapping[str, Surrogate],
    cases: Sequence[ScoredCase],
    candidates: Sequence[Record],
    unseen: Sequence[Record],
    twins: int,
) -> dict[str, Any]:
    inside = [case for case in cases if not case.outside]
    domain = next(iter(models.values())).domain
    beyond = sorted(
        {name for case in cases for name in case.outside}, key=lambda name: (name in domain.ranges, name)
    )
    return {
        "lead": domain.lead,
        "models": {
            name: {
                "network": model.network.name,
                "settings": dict(model.description.settings),
                "training_cases": len(model.description.data.train),
                "has_intervals": None not in model.description.half_widths.values(),
            }
            for name, model in models.items()
        },
        "cases": {
            "in_range": len(inside),
            "extrapolated": len(cases) - len(inside),
            "seen_in_training": len(candidates) - len(unseen),
            "unfinished": len(unseen) - len(cases) - twins,
            "twins": twins,
        },
        "notes": dict(sorted(Tally(case.example.record for case in cases).notes.items())),
        "errors": scoring.statistics(inside),
        "baseline_wins": {name: scoring.baseline_wins(inside or cases, name) for name in models},
        "coverage": scoring.coverage(inside),
        "by_history": {
            kind: scoring.statistics([case for case in inside if case.kind == kind])
            for kind in np.unique([case.kind for case in inside]).tolist()
        },
        "extrapolation": {
            name: {"errors": scoring.statistics(group), "coverage": scoring.coverage(group)}
            for name in beyond
            for group in [[case for case in cases if name in case.outside]]
        },
        "scored": [case.example.record.id for case in cases],
    }


def headline(metrics: Mapping[str, Any]) -> str:
    """The models' median errors, as lines to print."""
    counts, lines = metrics["cases"], []
    if counts["twins"]:
        lines.append(f"Left out {count_of(counts['twins'], 'twin')} of cases that a model has seen")
    groups = {f"{counts['in_range']} unseen cases": metrics["errors"]}
    groups |= {
        f"cases beyond the trained {name}": group["errors"]
        for name, group in metrics["extrapolation"].items()
    }
    for title, errors in groups.items():
        lines += [f"Median relative L2 error on {title}:"] if errors else []
        for model in (model for model in metrics["models"] if model in errors):
            names = (metrics["lead"], EFFECT + metrics["lead"], "charge", *FIELDS)
            counted = {name: errors[model][name]["cases"] for name in names if name in errors[model]}
            shown = [name for name in counted if counted[name] >= TELLING_SHARE * max(counted.values())]
            lines.append(
                f"  {model:<10}" + ", ".join(f"{name} {errors[model][name]['median']:.2%}" for name in shown)
            )
    lines += describe_data(metrics)
    for model in metrics["models"]:
        lines += [f"{model}: {sentence}" for sentence in shortcomings(metrics, model)]
        lines += [f"{model}: {sentence}" for sentence in describe_stability(metrics["stability"].get(model))]
    return "\n".join(lines)


def describe_data(metrics: Mapping[str, Any]) -> list[str]:
    """Sentences on the finite elements that the models are scored against: their own error, and their notes."""
    quantities = (metrics["lead"], "charge", *FIELDS, "critical_voltage")
    sentences = [
        f"The data itself: {describe_audits(metrics['audit'], quantities)}"
        if metrics["audit"]
        else "The data's own error from mesh and steps is not measured: `dielast audit` does that."
    ]
    if notes := ", ".join(f"{count:,} {name}" for name, count in metrics["notes"].items()):
        sentences.append(f"Notes on the scored cases: {notes}.")
    return sentences


def shortcomings(metrics: Mapping[str, Any], model: str) -> list[str]:
    """Sentences on each quantity in which a baseline beats `model`, and on missing intervals."""
    wins: dict[str, list[str]] = {}
    for name, win in metrics["baseline_wins"][model].items():
        medians = f"{100 * win['median']:.3g}% against {100 * win['baseline_median']:.3g}%"
        wins.setdefault(win["baseline"], []).append(f"{name} ({medians})")
    sentences = [f"It loses to {baseline} on {', '.join(names)}." for baseline, names in wins.items()]
    if not metrics["models"][model]["has_intervals"]:
        sentences.append("It has no intervals, because its dataset had too few cases to calibrate them.")
    return sentences


def describe_stability(scores: Mapping[str, Any] | None) -> list[str]:
    """One model's entry under `stability`, if it has one, as sentences."""
    if scores is None:
        return []
    unstable, stable = scores["unstable"], scores["cases"] - scores["unstable"]
    sentences = [
        f"{scores['right']:.1%} of {scores['cases']} cases are rightly called stable or unstable; "
        f"{len(scores['missed'])} of {unstable} instabilities are missed, "
        f"with {count_of(len(scores['false_alarms']), 'false alarm')}."
    ]
    if unstable:
        sentences.append(
            f"Of the unstable cases, {len(scores['unwarned'])} ({scores['unwarned_share']:.1%}) pass with "
            "neither an instability nor a near-limit warning."
        )
    if stable:
        sentences.append(
            f"Of the stable cases, {len(scores['warned'])} ({scores['warned_share']:.1%}) get such a warning."
        )
    voltage, on_ramps = (scores["errors"].get(f"critical voltage{where}") for where in ("", " on a ramp"))
    if voltage:
        worst = scores["worst_overestimate"]
        sentences.append(
            f"The critical voltage has a median error of {voltage['median']:.2%}"
            + (f", and of {on_ramps['median']:.2%} on ramps" if on_ramps else "")
            + (
                f"; on the unsafe side it is up to {worst['share']:.2%} too high, "
                f"{worst['foreseen']:.3g} kV for {worst['true']:.3g} kV."
                if worst
                else "; it is never foreseen too high."
            )
        )
    return sentences
