"""Quadrature points of a mesh, with the basis functions at them."""

from functools import cache
from typing import Any, NamedTuple

import basix
import basix.ufl
import numpy as np
from numpy.typing import NDArray

from dielast.simulate.constitutive.lanes import WIDTH
from dielast.simulate.fe.kernels.cells import AXES, STRAINS, Elements, in_batches

# Degree 4 integrates the constraint on J exactly. Degree 2 needs 4 points of a tetrahedron, not 14.
FULL_DEGREE, REDUCED_DEGREE = 4, 2


class Rule(NamedTuple):
    """The cells that are integrated to one degree."""

    degree: int
    cells: NDArray[np.int64]  # (cell,)
    points: NDArray[np.int64]  # (cell, point of the rule), indices into the arrays of `Elements`
    to_vertices: NDArray[np.float64]  # (vertex, point of the rule), the least-squares linear fit


class Basis(NamedTuple):
    """The quadratic basis at the same reference points of some cells."""

    values: NDArray[np.float64]  # (point, node), or (cell, point, node) if the cells differ
    gradients: NDArray[np.float64]  # (cell, point, node, 3), 1/mm
    hoop: NDArray[np.float64]  # (cell, point, node), the values over the radius; zero unless axisymmetric
    inverse_jacobians: NDArray[np.float64]  # (cell, point, reference axis, 3)
    measures: NDArray[np.float64]  # (cell, point), the volume in mm³ of a unit of reference volume


@cache
def lagrange_element(cell: basix.CellType, degree: int, shape: tuple[int, ...] | None = None) -> Any:
    """Each is made once, since that takes as long as a step of a small case."""
    return basix.ufl.element("Lagrange", cell, degree, shape=shape)


def evaluate(mesh: Any, cells: NDArray[Any], positions: NDArray[np.float64], is_axisymmetric: bool) -> Basis:
    """The basis of `cells` (cell,) at reference `positions` (point, axis).

    A section in plane strain is 1 mm deep, and an axisymmetric one stands for the whole ring.
    """
    dimension = mesh.topology.dim
    table = lagrange_element(mesh.basix_cell(), 2).tabulate(1, positions)
    geometry = mesh.ufl_domain().ufl_coordinate_element().sub_elements[0].tabulate(1, positions)
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][cells], :dimension]
    jacobians = np.einsum("cgi,jqg->cqij", corners, geometry[1:])
    inverses = np.pad(np.linalg.inv(jacobians), [(0, 0)] * 3 + [(0, 3 - dimension)])
    measures, hoop = np.abs(np.linalg.det(jacobians)), np.zeros((len(cells), len(positions), 1))
    if is_axisymmetric:
        radii = corners[..., 0] @ geometry[0].T
        measures *= 2 * np.pi * radii.clip(min=0)
        np.divide(1, radii, out=hoop[..., 0], where=radii > 0)
    return Basis(table[0], table[1:].transpose(1, 2, 0) @ inverses, hoop * table[0], inverses, measures)


def tabulate(
    mesh: Any, dofs: NDArray[np.int32], reduced: NDArray[np.bool_], is_axisymmetric: bool
) -> tuple[list[Rule], Elements]:
    """The rules in use and their tables, with reduced quadrature in the cells marked by `reduced` (cell,)."""
    cell = mesh.basix_cell()
    quadratic, linear = (lagrange_element(cell, degree) for degree in (2, 1))
    degrees = np.where(reduced, REDUCED_DEGREE, FULL_DEGREE)
    in_use = sorted(set().union(*mesh.comm.allgather(set(degrees.tolist()))))
    schemes = {degree: basix.make_quadrature(cell, degree) for degree in in_use}
    counts = np.array([len(schemes[degree][1]) for degree in degrees], np.int64)
    first_point, first_batch = (np.append(0, each.cumsum()) for each in (counts, -(-counts // WIDTH)))
    count, nodes = first_batch[-1], quadratic.dim
    elements = Elements(
        mesh.topology.dim,
        dofs,
        first_point,
        first_batch,
        volumes=np.empty(first_point[-1]),
        gradients=np.empty((count, 3 * nodes, WIDTH)),
        pressure_basis=np.empty((count, linear.dim, WIDTH)),
        hoop=np.empty((count * is_axisymmetric, nodes, WIDTH)),
        prestretch=np.ones((len(dofs), 3)),
        first_vector=np.zeros(count + 1, np.int64),
        vectors=np.empty((0, AXES + nodes, WIDTH)),
        first_link=np.zeros(1, np.int64),
        links=np.empty((0, 2), np.int64),
        terms=np.empty((0, STRAINS, WIDTH)),
        term_cells=np.empty(0, np.int64),
    )
    rules = []
    for degree, (positions, weights) in schemes.items():
        cells = np.flatnonzero(degrees == degree)
        points = first_point[cells, None] + np.arange(len(weights))
        batches = first_batch[cells, None] + np.arange(-(-len(weights) // WIDTH))
        at = evaluate(mesh, cells, positions, is_axisymmetric)
        basis, root = linear.tabulate(0, positions)[0], np.sqrt(weights)
        elements.gradients[batches] = in_batches(at.gradients.reshape(*points.shape, 3 * nodes))
        elements.pressure_basis[batches], elements.volumes[points] = (
            in_batches(basis[None]),
            at.measures * weights,
        )
        if is_axisymmetric:
            elements.hoop[batches] = in_batches(at.hoop)
        rules.append(Rule(degree, cells, points, np.linalg.pinv(root[:, None] * basis) * root))
    return rules, elements
