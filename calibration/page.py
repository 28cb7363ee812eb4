"""The report of a calibration."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dielast.calibration.fit import Calibration, Comparison
from dielast.calibration.identifiability import ERROR_FLOOR, ERROR_GROWTH
from dielast.calibration.learned_page import add_learned_functions
from dielast.calibration.summary import headlines, percent, warnings_of
from dielast.report import Page, literal, new_figure

_COLUMNS = 3  # of panels, as many as are legible across the page
_PANELS = 12  # of a figure, which then fits on a screen
_LINES: dict[str, dict[str, Any]] = {
    "before": {"label": "start", "color": "0.55", "linestyle": "--"},
    "homogeneous": {"label": "homogeneous fit", "color": "C1", "linestyle": ":"},
    "parametric": {"label": "parametric fit", "color": "C1", "linewidth": 1.0},
    "after": {"label": "fit", "color": "C9", "linewidth": 1.2},
}


def report_page(calibration: Calibration) -> Page:
    """Data beside the fit, errors, and the parameters."""
    page = Page("Calibration")
    for line in [*headlines(calibration), *(f"Warning: {text}" for text in warnings_of(calibration))]:
        page.text(line)
    for heading, held_out in (("Fitted tests", False), ("Held-out tests", True)):
        if comparisons := [
            comparison for comparison in calibration.comparisons if comparison.test.held_out == held_out
        ]:
            page.heading(heading)
            _add_tests(page, comparisons)
    tests = [comparison.test for comparison in calibration.comparisons]
    if rows := [[test.label, *run] for test in tests for run in test.left_out]:
        page.heading("Rows that were left out")
        page.table(["test", "first line", "last line", "why"], rows, "Lines are counted as in the file.")
    if calibration.parametric:
        add_learned_functions(page, calibration.material, calibration.parametric)
    page.heading("Parameters of the parametric fit" if calibration.parametric else "Parameters")
    _add_parameters(page, calibration)
    return page


def _add_tests(page: Page, comparisons: Sequence[Comparison]) -> None:
    stages = [stage for stage in _LINES if getattr(comparisons[0], stage) is not None]
    page.table(
        ["test", "read as", *(_LINES[stage]["label"] for stage in stages)],
        [
            [
                o.test.label,
                o.test.description,
                *(percent(o.test.error(getattr(o, stage))) for stage in stages),
            ]
            for o in comparisons
        ],
        "Relative L2 error over the rows of each test. Relaxation and creep are weighted by the logarithm of time."
        + " With every material, a sheet is solved by finite elements." * ("homogeneous" in stages),
    )
    panels = [(each, *panel) for each in comparisons for panel in _panels(each)]
    for first in range(0, len(panels), _PANELS):
        shown = panels[first : first + _PANELS]
        figure, grid = new_figure(-(-len(shown) // _COLUMNS), min(len(shown), _COLUMNS))
        for axes, panel in zip(grid.flat, shown, strict=False):
            _plot(axes, *panel, stages)
        for axes in grid.flat[len(shown) :]:
            axes.remove()
        grid[0, 0].legend(fontsize="small")
        page.figure(figure, "Measurements, and the model before and after the fit.")


def _panels(comparison: Comparison) -> list[tuple[str, slice]]:
    """The label of each panel of a test, and the curves that it shows."""
    labels = comparison.test.axes().y_label
    return (
        [(labels, slice(None))]
        if isinstance(labels, str)
        else [(x, slice(i, i + 1)) for i, x in enumerate(labels)]
    )


def _plot(axes: Axes, comparison: Comparison, y_label: str, curves: slice, stages: Sequence[str]) -> None:
    test, (x, x_label, _, x_is_logarithmic, y_is_logarithmic) = comparison.test, comparison.test.axes()
    rows = np.arange(len(x))
    if x_is_logarithmic:
        rows = x.argsort(kind="stable")[np.sort(x) > 1e-8 * x.max() * ("time" in x_label)]
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.set(xscale="log" if x_is_logarithmic else "linear", yscale="log" if y_is_logarithmic else "linear")
    size = 4 if len(x) < 1000 else 2.5
    measured, all_weights = (each.reshape(-1, len(x))[curves] for each in (test.measured, test.weights))
    models = {stage: test.aligned(getattr(comparison, stage)).reshape(-1, len(x))[curves] for stage in stages}
    for part, (values, weights) in enumerate(zip(measured, all_weights, strict=True)):
        used, unused = rows[weights[rows] > 0], rows[weights[rows] == 0]
        axes.plot(x[used], values[used], ".", color="k", markersize=size, label=None if part else "measured")
        if len(unused):
            axes.plot(x[unused], values[unused], "x", color="C3", markersize=size + 1, label="left out")
        for stage in stages:
            style: dict[str, Any] = _LINES[stage] | ({"label": ""} if part else {})
            axes.plot(x[rows], models[stage][part, rows], **style)
    # A start that is far off must not squeeze the measurements into a line.
    seen = np.append(measured, models["after"][np.isfinite(models["after"])])
    if not y_is_logarithmic and (margin := 0.25 * np.ptp(seen)):
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, seen.min() - margin), min(high, seen.max() + margin))
    axes.set_title(literal(test.label if len(test.label) < 40 else f"…{test.label[-38:]}"), fontsize="medium")


def _add_parameters(page: Page, calibration: Calibration) -> None:
    homogeneous, start = calibration.homogeneous, calibration.starts
    rows = []
    for estimate in calibration.estimates:
        row: list[object] = [estimate.name, start[estimate.name], estimate.value]
        if homogeneous:
            biased = homogeneous.parameters().get(estimate.name)
            row += [biased, f"{biased / estimate.value - 1:+.1%}" if biased and estimate.value else None]
        doubt = estimate.remark
        rows.append([*row, None if doubt else f"±{estimate.spread:.2g}", f"no: {doubt}" if doubt else "yes"])
    page.table(
        [
            "parameter",
            "start",
            "fit",
            *["homogeneous fit", "its bias"] * bool(homogeneous),
            "spread",
            "identifiable",
        ],
        rows,
        "In kPa, s and ε0, and in the units of a specimen's keys. "
        "The spread is how far a parameter can move, with the other fitted ones following, "
        f"before the error grows by {ERROR_GROWTH:.0%} of itself (or by {ERROR_FLOOR:.1%} in quadrature). "
        "It is a linear estimate, not a confidence interval.",
    )
    if not all(estimate.determined for estimate in calibration.estimates):
        page.text(
            "Parameters that are not identifiable still reproduce these tests together, but other values would "
            "too, and would differ under other loads. Add rates, holds or modes, or fit fewer parameters."
        )
    fitted = {estimate.name for estimate in calibration.estimates}
    kept = [f"{name} = {value:g}" for name, value in start.items() if name not in fitted]
    if kept:
        page.text(
            f"Not fitted, and so inherited from the starting material without being measured: {', '.join(kept)}."
        )
    errors = np.array(calibration.start_errors)
    page.text(
        f"{(errors <= 1.01 * errors.min()).sum()} of {len(errors)} starts ended within 1% of the best one."
    )
