"""The report of a calibration."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dielast.calibration.fit import Calibration, Comparison
from dielast.calibration.identifiability import ERROR_FLOOR, ERROR_GROWTH
from dielast.calibration.measurements import Spectrum, Tension
from dielast.calibration.summary import headlines, percent, warnings_of
from dielast.report import Page, literal, new_figure

_COLUMNS = 3
_PANELS = 12
_LINES: dict[str, dict[str, Any]] = {
    "before": {"label": "start", "color": "0.55", "linestyle": "--"},
    "homogeneous": {"label": "homogeneous fit", "color": "C1", "linestyle": ":"},
    "after": {"label": "fit", "color": "C0"},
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
    page.heading("Parameters")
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
        "Relative L2 error over the rows of each test."
        + " With every material, a sheet is solved by finite elements." * ("homogeneous" in stages),
    )
    for first in range(0, len(comparisons), _PANELS):
        shown = comparisons[first : first + _PANELS]
        figure, grid = new_figure(-(-len(shown) // _COLUMNS), min(len(shown), _COLUMNS))
        for axes, comparison in zip(grid.flat, shown, strict=False):
            _plot(axes, comparison, stages)
        for axes in grid.flat[len(shown) :]:
            axes.remove()
        grid[0, 0].legend(fontsize="small")
        page.figure(figure, "Measurements, and the model before and after the fit.")


def _plot(axes: Axes, comparison: Comparison, stages: Sequence[str]) -> None:
    test = comparison.test
    if isinstance(test, Spectrum):
        order = test.frequency.argsort()
        abscissa = test.frequency[order]
        has_loss = len(test.measured) > len(order)
        axes.set(xscale="log", xlabel="frequency (Hz)", ylabel=f"permittivity{' and loss' * has_loss} (ε0)")
    else:
        assert isinstance(test, Tension)
        order, history = np.arange(len(test.measured)), test.loading.history()
        time, stretch = history.time[-len(order) :], history.stretch[-len(order) :]
        # A hold would be a vertical line against the stretch.
        seen = np.interp(np.linspace(time[0], time[-1], 200), time, stretch)
        is_held = np.histogram(seen, bins=20)[0].max() > 60
        abscissa = time if is_held else stretch
        axes.set(xlabel="time (s)" if is_held else "stretch", ylabel="nominal stress (kPa)")
    for part, values in enumerate(test.measured.reshape(-1, len(order))):
        size = 3 if len(order) < 1000 else 0.5
        axes.plot(
            abscissa, values[order], ".", color="k", markersize=size, label=None if part else "measured"
        )
        for stage in stages:
            style: dict[str, Any] = _LINES[stage] | ({"label": ""} if part else {})
            axes.plot(abscissa, getattr(comparison, stage).reshape(-1, len(order))[part, order], **style)
    axes.set_title(literal(test.label if len(test.label) < 40 else f"…{test.label[-38:]}"), fontsize="medium")


def _add_parameters(page: Page, calibration: Calibration) -> None:
    homogeneous = calibration.homogeneous
    rows = []
    for estimate in calibration.estimates:
        row: list[object] = [estimate.name, getattr(calibration.start, estimate.name), estimate.value]
        if homogeneous:
            biased = getattr(homogeneous, estimate.name)
            row += [biased, f"{biased / estimate.value - 1:+.1%}" if estimate.value else None]
        spread = f"±{estimate.spread:.2g}" if estimate.determined else None
        rows.append([*row, spread, "yes" if estimate.determined else f"no: {estimate.remark}"])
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
        "In kPa, s and ε0. The spread is how far a parameter can move, with the other fitted ones following, "
        f"before the error grows by {ERROR_GROWTH:.0%} of itself (or by {ERROR_FLOOR:.1%} in quadrature). "
        "It is a linear estimate, not a confidence interval.",
    )
    if not all(estimate.determined for estimate in calibration.estimates):
        page.text(
            "Parameters that are not identifiable still reproduce these tests together, but other values would "
            "too, and would differ under other loads. Add rates, holds or modes, or fit fewer parameters."
        )
    fitted = {estimate.name for estimate in calibration.estimates}
    kept = [
        f"{name} = {value:g}" for name, value in calibration.start if name not in fitted and value is not None
    ]
    if kept:
        page.text(f"Not fitted, and so as in the starting material: {', '.join(kept)}.")
    errors = np.array(calibration.start_errors)
    page.text(
        f"{(errors <= 1.01 * errors.min()).sum()} of {len(errors)} starts ended within 1% of the best one."
    )
