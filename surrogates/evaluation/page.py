"""The report of an evaluation."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dielast.datasets.storage.audits import MEASURE, audit_table
from dielast.report import Page, axis_label, deformed_points, new_figure, plot_surface
from dielast.simulate.result import Fields
from dielast.surrogates.data.examples import Example, loads_of
from dielast.surrogates.evaluation.scoring import ScoredCase
from dielast.surrogates.evaluation.stability import Call
from dielast.surrogates.evaluation.verdict import telling_quantity, write_verdict
from dielast.surrogates.protocol import Arrays

_Errors = Mapping[str, Mapping[str, Mapping[str, float]]]
_FieldsOf = Callable[[str, Example], tuple[Fields | None, Arrays]]


def write_page(
    path: Path,
    metrics: Mapping[str, Any],
    cases: Sequence[ScoredCase],
    calls: Mapping[str, Sequence[Call]],
    fields_of: _FieldsOf,
) -> None:
    """Write a verdict, plots of typical and worst `cases`, and the tables of `metrics`."""
    page, models, lead = Page("Surrogates against finite elements"), list(metrics["models"]), metrics["lead"]
    shown = [case for case in cases if not case.outside] or list(cases)
    telling = telling_quantity(metrics, shown)
    ranked = sorted(shown, key=lambda case: max(case.errors[model].get(telling, 0.0) for model in models))
    write_verdict(page, metrics, ranked, calls)
    _tables(page, metrics)
    by_kind = [
        [case for case in ranked if case.kind == kind] for kind in sorted({case.kind for case in ranked})
    ]
    page.heading("Typical cases")
    _curves(
        page, [group[len(group) // 2] for group in by_kind], lead, "The median case of each kind of history."
    )
    page.heading("Worst cases")
    _curves(page, ranked[::-1][:3], lead, f"The largest errors in the {telling}.")
    for model in models:
        with_fields = sorted(
            (c for c in shown if "stress" in c.errors[model]), key=lambda c: c.errors[model]["stress"]
        )
        if with_fields:
            page.heading(f"Fields of the {model}")
            for label, case in (("median", with_fields[len(with_fields) // 2]), ("worst", with_fields[-1])):
                _fields(
                    page,
                    case,
                    *fields_of(model, case.example),
                    model,
                    f"The {label} case by its error in stress",
                )
    page.write(path)


def _tables(page: Page, metrics: Mapping[str, Any]) -> None:
    counts = metrics["cases"]
    page.text(
        f"{counts['in_range']} unseen cases lie within the trained ranges, and {counts['extrapolated']} beyond them. "
        f"Left out: {counts['seen_in_training']} that a model has seen, {counts['twins']} that repeat one of those, "
        f"and {counts['unfinished']} that failed or were too unstable to follow. Errors are relative L2 norms over "
        "time, and for fields over the volume too."
    )
    if errors := metrics["errors"]:
        with page.folded("All errors"):
            _error_table(
                page, errors, "Median / 95th percentile / worst, in per cent.", ("median", "p95", "worst")
            )
            if "nearest neighbour" not in errors:
                page.text(
                    "The fitted baselines are left out, since the dataset lacks some of the training cases."
                )
            _coverage_table(page, metrics["coverage"])
        with page.folded("By kind of history"):
            for kind, group in metrics["by_history"].items():
                own = {model: group[model] for model in metrics["models"]}
                _error_table(page, own, f"{kind}: median / 95th percentile, in per cent.")
    if metrics["audit"] and metrics["audit"]["errors"]:
        with page.folded("The data's own error"):
            header, *rows = audit_table(metrics["audit"])
            page.table(header, rows, MEASURE)
    wrong = [
        [model, label, case, "none" if case in scores["unwarned"] else "given"]
        for model, scores in metrics["stability"].items()
        for key, label in (("missed", "missed instability"), ("false_alarms", "false alarm"))
        for case in scores[key]
    ]
    if wrong:
        with page.folded("Wrong calls on stability"):
            page.table(["model", "call", "case", "warning"], wrong)
    for name, group in metrics["extrapolation"].items():
        with page.folded(f"Extrapolation: {name}"):
            _error_table(page, group["errors"], "Median / 95th percentile, in per cent.")
            _coverage_table(page, group["coverage"])


def _percent(value: float) -> str:
    return f"{100 * value:.2g}" if value < 0.995 else f"{100 * value:.0f}"


def _error_table(page: Page, errors: _Errors, caption: str, keys: Sequence[str] = ("median", "p95")) -> None:
    names = list(
        dict.fromkeys(name for each in sorted(errors.values(), key=len, reverse=True) for name in each)
    )
    rows = [
        [name, max(each[name]["cases"] for each in errors.values() if name in each)]
        + [
            "\N{NO-BREAK SPACE}/\N{NO-BREAK SPACE}".join(_percent(each[name][key]) for key in keys)
            if name in each
            else ""
            for each in errors.values()
        ]
        for name in names
    ]
    page.table(["quantity", "cases", *errors], rows, caption)


def _coverage_table(page: Page, coverage: Mapping[str, Mapping[str, float]]) -> None:
    if not coverage:
        page.text("There are no intervals: the dataset had too few cases to calibrate them.")
        return
    names = list(dict.fromkeys(name for each in coverage.values() for name in each))
    rows = [
        [name, *(f"{each[name]:.1%}" if name in each else "" for each in coverage.values())] for name in names
    ]
    page.table(
        ["curve", *coverage], rows, "Fraction of the time for which the 90% interval contains the true value."
    )


def _curves(page: Page, cases: Sequence[ScoredCase], lead: str, caption: str) -> None:
    figure, grid = new_figure(len(cases), 3)
    loads, history = loads_of(cases[0].example.record), cases[0].example.history
    loop = max(loads, key=lambda each: (np.ptp(history.loads[each.name]) > 0, history.applies(each))).name
    for row, case in zip(grid, cases, strict=True):
        result = case.example.result
        for axes, (x, y) in zip(row, (("time", lead), (loop, lead), ("time", "charge")), strict=True):
            axes.plot(result.curves[x], result.curves[y], color="0.75", linewidth=4, label="finite elements")
            for number, (model, prediction) in enumerate(case.predictions.items()):
                style = {"color": f"C{number}", "linestyle": ("-", "--", ":")[number % 3], "linewidth": 1.2}
                axes.plot(result.curves[x], prediction.curves[y], label=model, **style)
                if x == "time":
                    axes.fill_between(
                        result.time,
                        prediction.lower[y],
                        prediction.upper[y],
                        color=style["color"],
                        alpha=0.2,
                        linewidth=0,
                    )
            axes.set(xlabel=axis_label(x, result.units[x]), ylabel=axis_label(y, result.units[y]))
        row[0].set_title(f"{case.kind}, case {case.example.record.id}", fontsize="medium", loc="left")
    grid[0, 1].legend(fontsize="small")
    has_bands = any(np.isfinite(each.lower[lead]).any() for each in cases[0].predictions.values())
    page.figure(figure, caption + " Bands are the 90% intervals." * has_bands)


def _fields(
    page: Page, case: ScoredCase, fields: Fields | None, answer: Arrays, model: str, caption: str
) -> None:
    assert fields is not None
    frame = int(np.abs(fields.stress - fields.stress[0]).mean(axis=(1, 2)).argmax())
    component = int(np.abs(fields.stress[frame]).mean(axis=0)[:3].argmax())
    axis = int(np.ptp(fields.displacement[frame] - fields.displacement[0], axis=0).argmax())
    other = (
        0 if axis == 1 and np.ptp(fields.points[:, 2]) else axis
    )  # a sheet is pulled along 2, and necks along 1
    views: dict[str, Callable[[Mapping[str, Any]], Any]] = {
        f"u{other + 1} (mm)": lambda values: values["displacement"][frame, :, other],
        f"σ{component + 1}{component + 1} (kPa)": lambda values: values["stress"][frame, :, component],
        "σ12 (kPa)": lambda values: values["stress"][frame, :, 3],
    }
    figure, grid = new_figure(len(views), 3, height=8.0)
    deformed, remark = deformed_points(fields, frame)
    # A film that is drawn thicker must not magnify the error too.
    foreseen = deformed + answer["displacement"][frame] - fields.displacement[frame]
    for axes in grid.flat[1:]:
        axes.sharex(grid[0, 0])
        axes.sharey(grid[0, 0])
    for row, (label, view) in zip(grid, views.items(), strict=True):
        expected, found = view(vars(fields)), view(answer)
        # A singular corner would otherwise take up the whole scale of colours.
        ends = np.percentile([expected, found], [1, 99], axis=1)
        low, high, spread = ends.min(), ends.max(), np.percentile(np.abs(found - expected), 99) or 1.0
        panels = ((deformed, expected, "finite elements"), (foreseen, found, model))
        for axes, (shape, values, title) in zip(row, panels, strict=False):
            colours = plot_surface(axes, shape, fields.cells, values, vmin=low, vmax=high)
            axes.set_title(title, fontsize="medium")
        figure.colorbar(colours, ax=row[1], label=label, extend="both")
        colours = plot_surface(
            row[2], deformed, fields.cells, found - expected, cmap="RdBu_r", vmin=-spread, vmax=spread
        )
        row[2].set_title("difference", fontsize="medium")
        figure.colorbar(colours, ax=row[2], label=label, extend="both")
    page.figure(
        figure,
        f"{caption} ({case.example.record.id}), at t = {fields.time[frame]:.4g} s. "
        f"The {model} is drawn in the shape that it predicts. {remark}",
    )
