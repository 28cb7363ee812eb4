"""Finer cells fill the same body, meet face to face, and keep its groups."""

import numpy as np
import pytest

from dielast.simulate.mesh.files import read_geometry
from dielast.simulate.mesh.shapes import as_simplices, curved_jacobians, edges_of
from dielast.simulate.mesh.splitting import split


def measure(points, elements, dimension):
    """The whole length, area or volume of straight `elements` (element, vertex)."""
    shape = {(2, 4): "quadrilateral", (3, 8): "hexahedron"}.get((dimension, elements.shape[1]))
    corners = points[as_simplices(shape, elements) if shape else elements]
    edges = corners[:, 1:] - corners[:, :1]
    return np.sqrt(np.abs(np.linalg.det(edges @ edges.mT))).sum() / [1, 1, 2, 6][dimension]


def sizes(geometry):
    top, (facets, is_outer) = geometry.dimension, geometry.facets()
    parts = [(geometry.vertices, top), (facets[is_outer], top - 1)]
    parts += [
        (geometry.vertices[g.members] if g.dimension == top else g.members, g.dimension)
        for g in geometry.groups
    ]
    return [measure(geometry.points, *part) for part in parts]


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
@pytest.mark.parametrize("thickness", [1.0, 0.02])
def test_any_edges_can_be_halved(strips, shape, thickness):
    width = [[0, 1, 1.7]] if shape.endswith("hedron") else []
    given = finer = strips.box(shape, [[0, 0.8, 2, 3], *width, [0, 0.4 * thickness, thickness]])
    rng = np.random.default_rng(0)
    for _ in range(3):
        chosen = rng.random((len(finer.cells), len(edges_of(shape)))) < 0.05
        chosen[0, 0], coarser = True, finer
        finer, parents = split(coarser, chosen)
        assert (np.bincount(parents)[chosen.any(axis=1)] > 1).all()
        assert not len(finer.inverted_cells(oriented=False))
    # A hanging node would leave an inner face without a neighbour, and so add to the surface.
    np.testing.assert_allclose(sizes(finer), sizes(given), rtol=1e-9)


@pytest.mark.parametrize("options", ["", "Mesh.RecombineAll = 1;"])
def test_a_scripts_cells_follow_its_curves_and_so_do_finer_ones(tmp_path, options):
    (tmp_path / "disc.geo").write_text(
        f'SetFactory("OpenCASCADE"); Disk(1) = {{0, 0, 0, 2}}; MeshSize{{1}} = 1.6; {options}\n'
    )
    straight, script = read_geometry(tmp_path / "disc.geo")
    curved = script.curved.geometry
    np.testing.assert_array_equal(curved.points[curved.vertices], straight.points[straight.cells])
    finer, _ = split(curved, np.ones((len(curved.cells), len(edges_of(curved.shape))), bool))
    rim = np.unique(finer.facets()[0][finer.facets()[1]])
    np.testing.assert_allclose(np.linalg.norm(finer.points[rim], axis=1), 2, rtol=1e-9)
    np.testing.assert_allclose(np.sort(np.linalg.norm(finer.points, axis=1))[-2 * len(rim) :], 2, rtol=1e-3)
    assert (np.abs(curved_jacobians(finer.shape, finer.points[finer.cells, :2])) > 0).all()
