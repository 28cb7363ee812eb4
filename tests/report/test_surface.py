import itertools

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from dielast.report import new_figure, plot_surface

CORNERS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])
# Each further node is the mean of these corners, as in VTK's documentation of the two cells.
TETRA10 = "01 12 20 03 13 23"
HEXAHEDRON27 = "01 12 23 30 45 56 67 74 04 15 26 37 0374 1265 0154 3267 0123 4567 01234567"


def quadratic(corners, nodes):
    return [*corners, *(corners[[int(digit) for digit in node]].mean(axis=0) for node in nodes.split())]


def box_mesh(cell_type):
    cube = [quadratic(CORNERS, HEXAHEDRON27)]
    if cell_type == "tetra10":
        paths = (np.cumsum([[0, 0, 0], *steps], axis=0) for steps in itertools.permutations(np.eye(3)))
        cube = [quadratic(path, TETRA10) for path in paths]
    nodes = np.concatenate([np.array(cube) + shift for shift in itertools.product(range(2), repeat=3)])
    points, cells = np.unique(nodes.reshape(-1, 3), axis=0, return_inverse=True)
    return points / 2, cells.reshape(nodes.shape[:2])


@pytest.mark.parametrize("cell_type", ["tetra10", "hexahedron27"])
@pytest.mark.parametrize("thin", [0, 1, 2])
def test_pixels_show_the_field_on_the_near_face(cell_type, thin):
    unit, cells = box_mesh(cell_type)
    across, up = (axis for axis in range(3) if axis != thin)
    values = 0.2 * unit[:, across] + 0.4 * unit[:, up] + 0.3 * unit[:, thin]
    points = unit * np.where(np.arange(3) == thin, 0.1, 1.0)
    figure, grid = new_figure()
    mappable = plot_surface(grid[0, 0], points, cells, values, cmap="gray", vmin=0, vmax=1)
    figure.colorbar(mappable)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    grey = np.asarray(canvas.buffer_rgba())[::-1, :, 0] / 255

    probes = np.random.default_rng(0).uniform(0.02, 0.98, (300, 2))
    column, row = grid[0, 0].transData.transform(probes).astype(int).T
    assert grey[row, column] == pytest.approx(probes @ [0.2, 0.4] + 0.3, abs=0.015)
