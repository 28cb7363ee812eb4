"""Self-contained HTML reports, and the figures in them."""

from dielast.report.figures import axis_label, literal, new_figure
from dielast.report.frequency_response import chirp_response
from dielast.report.page import Page
from dielast.report.surface import deformed_points, plot_surface

__all__ = ["Page", "axis_label", "chirp_response", "deformed_points", "literal", "new_figure", "plot_surface"]
