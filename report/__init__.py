"""Self-contained HTML reports, and the figures in them."""

from dielast.report.figures import literal, new_figure
from dielast.report.page import Page
from dielast.report.surface import plot_surface

__all__ = ["Page", "literal", "new_figure", "plot_surface"]
