"""Self-contained HTML reports, and the figures in them."""

from dielast.report.figures import axis_label, literal, new_figure
from dielast.report.page import Page
from dielast.report.surface import deformed_points, plot_surface

__all__ = ["Page", "axis_label", "deformed_points", "literal", "new_figure", "plot_surface"]
