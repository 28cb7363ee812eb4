"""The top of an evaluation's report: a verdict in sentences, and one picture that shows why."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dielast.report import Page, axis_label, new_figure
from dielast.surrogates.evaluation.metrics import describe_data, describe_stability, shortcomings
from dielast.surrogates.evaluation.scoring import EFFECT, TELLING_SHARE, ScoredCase
from dielast.surrogates.evaluation.stability import Call

_FEW_CASES = 20
_NOMINAL_COVERAGE = (0.85, 0.95)


def telling_quantity(metrics: Mapping[str, Any], cases: Sequence[ScoredCase]) -> str:
    """What the voltage does to the leading curve if that is known of many cases, and else that curve."""
    scored = Counter(name for case in cases for name in case.errors[next(iter(metrics["models"]))])
    names = EFFECT + metrics["lead"], metrics["lead"]
    return next((name for name in names if scored[name] >= TELLING_SHARE * len(cases)), "charge")


def write_verdict(
    page: Page, metrics: Mapping[str, Any], cases: Sequence[ScoredCase], calls: Mapping[str, Sequence[Call]]
) -> None:
    """`cases` are those that the verdict is about, ranked by their error."""
    name, models = telling_quantity(metrics, cases), list(metrics["models"])
    errors = {
        predictor: np.sort([c.errors[predictor][name] for c in cases if name in c.errors.get(predictor, {})])
        for predictor in cases[0].errors
    }
    errors = {predictor: values for predictor, values in errors.items() if len(values)}
    for model in (model for model in models if model in errors):
        page.verdict(f"{model}:", " ".join(_sentences(model, name, errors, metrics)))
    page.text(" ".join(describe_data(metrics)))
    if caveats := list(_caveats(name, metrics, len(cases), not errors.keys() <= set(models))):
        page.text(" ".join(caveats))

    figure, (row,) = new_figure(1, 2 + bool(calls), width=11)
    for number, (predictor, values) in enumerate(errors.items()):
        style = {"color": f"C{number}", "linestyle": "-" if predictor in models else ":", "label": predictor}
        row[0].step(
            100 * values.clip(min=1e-7),
            100 * np.linspace(1 / len(values), 1, len(values)),
            where="post",
            **style,
        )
    row[0].set(xscale="log", xlabel=f"error in the {_words(name)} (%)", ylabel="cases with less error (%)")
    if errors:
        row[0].legend(fontsize="x-small", loc="lower right")
    _typical(row[1], cases[len(cases) // 2], metrics["lead"])
    if calls:
        _critical_voltages(row[2], calls, models)
    page.figure(
        figure,
        "The errors of the models and of the baselines, where further left is better, and the case of median error."
        + " On the right, a cross on an axis is a missed instability or a false alarm." * bool(calls),
    )


def _words(name: str) -> str:
    return f"voltage's {name}" if name.startswith(EFFECT) else name


def _sentences(model: str, name: str, errors: Mapping[str, Any], metrics: Mapping[str, Any]) -> list[str]:
    median, p95 = np.percentile(errors[model], [50, 95])
    sentences = [
        f"The error in the {_words(name)} is typically {median:.2%}, and below {p95:.2%} in 95% of the cases."
    ]
    if baselines := {key: np.median(each) for key, each in errors.items() if key not in metrics["models"]}:
        best = min(baselines, key=baselines.__getitem__)
        verb = "beats" if median < baselines[best] else "does not beat"
        sentences.append(f"On that it {verb} the best baseline, {best}, which has {baselines[best]:.2%}.")
    sentences += shortcomings(metrics, model)
    if (share := metrics["coverage"].get(model, {}).get(metrics["lead"])) is not None:
        low, high = _NOMINAL_COVERAGE
        remark = (
            ", so they are too narrow" if share < low else ", so they are cautious" if share > high else ""
        )
        sentences.append(f"The 90% intervals cover {share:.0%}{remark}.")
    if model in metrics["stability"]:
        sentences += describe_stability(metrics["stability"][model])
    else:
        sentences.append(
            "It does not foresee instability, because its training set had too few unstable cases."
        )
    return sentences


def _caveats(name: str, metrics: Mapping[str, Any], count: int, has_baseline: bool) -> list[str]:
    caveats = {
        "There is no baseline, since the dataset lacks some of the training cases.": not has_baseline,
        "All these cases lie beyond the trained ranges.": not metrics["cases"]["in_range"],
        f"With only {count} of them, the cases give a rough picture.": count < _FEW_CASES,
        "What the voltage does is scored in few cases or none, and may be far less accurate: "
        "solve the cases with solver.unpowered=true.": not name.startswith(EFFECT) and name != "charge",
    }
    return [text for text, holds in caveats.items() if holds]


def _typical(axes: Axes, case: ScoredCase, lead: str) -> None:
    result = case.example.result
    axes.plot(result.time, result.curves[lead], color="0.75", linewidth=4, label="finite elements")
    for number, (model, prediction) in enumerate(case.predictions.items()):
        axes.plot(result.time, prediction.curves[lead], f"C{number}", linewidth=1.2, label=model)
    axes.set(xlabel="time (s)", ylabel=axis_label(lead, result.units[lead]))
    axes.legend(fontsize="x-small")


def _critical_voltages(axes: Axes, calls: Mapping[str, Sequence[Call]], models: Sequence[str]) -> None:
    for model, own in calls.items():
        for call in own:
            true, found = call.record.critical_voltage, call.voltage
            if true is not None or found is not None:
                marker = "x" if true is None or found is None else "."
                axes.plot(
                    abs(true or 0), abs(found or 0), marker, color=f"C{models.index(model)}", clip_on=False
                )
    axes.axline((0, 0), slope=1, color="0.75", zorder=1)
    axes.set(
        xlabel="critical voltage, finite elements (kV)",
        ylabel="foreseen (kV)",
        xlim=(0, None),
        ylim=(0, None),
    )
