"""Quadrature points of a mesh, with the basis functions at them."""

from typing import Any, NamedTuple

import basix
import basix.ufl
import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.kernels.cells import Elements

# Degree 4 integrates the constraint on J exactly. Degree 2 needs 4 points of a tetrahedron, not 14.
FULL_DEGREE, REDUCED_DEGREE = 4, 2


class Rule(NamedTuple):
    """The cells that are integrated to one degree."""

    degree: int
    cells: NDArray[np.int64]  # (cell,)
    points: NDArray[np.int64]  # (cell, point of the rule), indices into the arrays of `Elements`
    to_vertices: NDArray[np.float64]  # (vertex, point of the rule), the least-squares linear fit


def tabulate(mesh: Any, dofs: NDArray[np.int32], reduced: NDArray[np.bool_]) -> tuple[list[Rule], Elements]:
    """The rules in use and their tables, with reduced quadrature in the cells marked by `reduced` (cell,)."""
    cell = mesh.basix_cell()
    quadratic, linear = (basix.ufl.element("Lagrange", cell, degree) for degree in (2, 1))
    geometry = mesh.ufl_domain().ufl_coordinate_element().sub_elements[0]
    degrees = np.where(reduced, REDUCED_DEGREE, FULL_DEGREE)
    in_use = sorted(set().union(*mesh.comm.allgather(set(degrees.tolist()))))
    schemes = {degree: basix.make_quadrature(cell, degree) for degree in in_use}
    first_point = np.cumsum([0, *(len(schemes[degree][1]) for degree in degrees)])
    count = first_point[-1]
    elements = Elements(
        dofs, first_point, np.empty((count, quadratic.dim, 3)), np.empty((count, linear.dim)), np.empty(count)
    )
    rules = []
    for degree, (positions, weights) in schemes.items():
        cells = np.flatnonzero(degrees == degree)
        points = first_point[cells, None] + np.arange(len(weights))
        corners = mesh.geometry.x[mesh.geometry.dofmaps[0][cells]]
        jacobians = np.einsum("cgi,jqg->cqij", corners, geometry.tabulate(1, positions)[1:])
        basis, root = linear.tabulate(0, positions)[0], np.sqrt(weights)
        elements.gradients[points] = quadratic.tabulate(1, positions)[1:].transpose(1, 2, 0) @ np.linalg.inv(
            jacobians
        )
        elements.pressure_basis[points] = basis
        elements.volumes[points] = np.abs(np.linalg.det(jacobians)) * weights
        rules.append(Rule(degree, cells, points, np.linalg.pinv(root[:, None] * basis) * root))
    return rules, elements
