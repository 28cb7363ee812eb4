"""Figures that touch neither pyplot nor a notebook's backend."""

from typing import Any

from matplotlib.figure import Figure
from numpy.typing import NDArray


def new_figure(
    rows: int = 1, columns: int = 1, width: float | None = None, height: float | None = None
) -> tuple[Figure, NDArray[Any]]:
    """A figure and its axes (rows, columns). `width` and `height` are the whole figure's, in inches."""
    size = (width or min(11.0, 2.0 + 3.6 * columns), height or 0.4 + 3.0 * rows)
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False)
    for axes in grid.flat:
        axes.grid(color="0.92")
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def axis_label(name: str, unit: str) -> str:
    """`name`, with its unit if it has one."""
    return literal(name if unit == "1" else f"{name} ({unit})")


def literal(text: str) -> str:
    """A user's `text` for a title or label: matplotlib reads `$` as mathematics and hides `_labels`."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped
