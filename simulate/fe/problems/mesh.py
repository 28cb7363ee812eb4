"""The problem that a user's mesh and conditions pose."""

from collections import Counter
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import dolfinx
import numpy as np
import ufl
from numpy.typing import NDArray

from dielast.simulate.cases.case import Case
from dielast.simulate.cases.specimens.conditions import DIRICHLET_KINDS, DRIVERS, Condition
from dielast.simulate.cases.specimens.mesh import Mesh
from dielast.simulate.constitutive.layout import tabulate
from dielast.simulate.constitutive.terms import EPSILON_0
from dielast.simulate.fe.discretisation import forms, meshes
from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.problems.problem import EXTENSION, VOLTAGE, Functional, Problem, standard_factors
from dielast.simulate.mesh.geometry import Geometry, Group


@lru_cache(maxsize=1)
def _space(geometry: Geometry, scale: float, interfaces: frozenset[tuple[int, int]]) -> Space:
    joined = geometry.adjoining_cells(g for g in geometry.groups if (g.dimension, g.tag) in interfaces)
    is_whole = len(joined) == len(geometry.adjoining_cells())
    return Space(
        meshes.from_arrays(scale * geometry.points, geometry.cells), joined=None if is_whole else joined
    )


def _entities(space: Space, group: Group) -> NDArray[np.int32]:
    """This rank's mesh entities of `group`."""
    mesh, dimension = space.mesh, group.dimension
    if dimension == 3:
        return np.flatnonzero(np.isin(mesh.topology.original_cell_index, group.members)).astype(np.int32)
    mesh.topology.create_connectivity(dimension, 3)
    mesh.topology.create_connectivity(dimension, 0)
    vertices = group.members[:, [0, 1, 3, 2]] if group.members.shape[1] == 4 else group.members
    vertices = np.ascontiguousarray(vertices[: None if space.comm.rank == 0 else 0])
    local, marks = dolfinx.io.distribute_entity_data(
        mesh, dimension, vertices, np.ones(len(vertices), np.int32)
    )
    return dolfinx.mesh.meshtags_from_entities(
        mesh, dimension, dolfinx.graph.adjacencylist(local), marks
    ).indices


def _nodes(space: Space, group: Group) -> NDArray[np.int32]:
    entities = _entities(space, group)
    space.mesh.topology.create_connectivity(group.dimension, 3)
    return dolfinx.fem.locate_dofs_topological(space.nodal, group.dimension, entities)


def _measure(space: Space, group: Group) -> Any:
    entities = _entities(space, group)
    if group.dimension == 3:
        return ufl.dx(1, domain=space.mesh, subdomain_data=[(1, entities)], degree=4)
    return forms.facet_measure(space, entities)


def _dead_load(space: Space, condition: Condition, measure: Any) -> NDArray[np.float64]:
    v, _, w = ufl.TestFunctions(space.mixed)
    values = dolfinx.fem.Constant(space.mesh, np.array([condition.components.get(i, 0.0) for i in range(4)]))
    work = sum(values[i] * v[i] for i in range(3)) - values[3] * w
    return forms.assemble(space, forms.compile_form(space, work * measure))


def _outside_field(space: Space, condition: Condition, measure: Any, factor: int) -> Callable[..., NDArray]:
    """The Maxwell traction and the flux of a field in the air, which both follow the deformed surface."""
    unknowns, field = dolfinx.fem.Function(space.mixed), dolfinx.fem.Constant(space.mesh, np.zeros(3))
    v, _, w = ufl.TestFunctions(space.mixed)
    F = ufl.Identity(3) + ufl.grad(ufl.split(unknowns)[0])
    e, area = ufl.inv(F).T * field, ufl.cofac(F) * ufl.FacetNormal(space.mesh)
    traction = e * ufl.dot(e, area) - ufl.dot(e, e) / 2 * area
    compiled = forms.compile_form(space, EPSILON_0 * (ufl.dot(traction, v) + ufl.dot(e, area) * w) * measure)
    amplitude = np.array([condition.components.get(i, 0.0) for i in range(3)])

    def load(x: NDArray[np.float64], load_factors: NDArray[np.float64]) -> NDArray[np.float64]:
        unknowns.x.array[:], field.value = x, load_factors[factor] * amplitude
        return forms.assemble(space, compiled)

    return load


def _probe(space: Space, point: NDArray[np.float64]) -> NDArray[np.float64]:
    """Weights (4, unknown) that give the displacement and the potential at `point`."""
    geometry = space.mesh.geometry
    corners = geometry.x[geometry.dofmaps[0]]
    distances = [np.inf] * len(corners)
    margin = 0.1 * np.ptp(corners, axis=1).max(axis=1, keepdims=True)
    for cell in np.flatnonzero(
        ((corners.min(axis=1) - margin <= point) & (point <= corners.max(axis=1) + margin)).all(axis=1)
    ):
        distances[cell] = float(
            np.linalg.norm(dolfinx.geometry.compute_distance_gjk(corners[cell], point[None]))
        )
    weights = np.zeros((4, space.size))
    if np.argmin(space.comm.allgather(min(distances, default=np.inf))) == space.comm.rank:
        cell = np.argmin(distances)
        basis = space.nodal.ufl_element().tabulate(
            0, geometry.cmaps[0].pull_back(point[None], corners[cell])
        )[0, 0]
        for component, row in enumerate(weights):
            row[space.nodal_dofs[space.cell_nodes[cell], component]] = basis
    return np.array([space.accumulate(row) for row in weights])


def build(case: Case) -> Problem:
    """The problem on the user's mesh, with an output for every reaction, electrode and probe."""
    specimen = case.specimen
    assert isinstance(specimen, Mesh)
    space, history, time = (
        _space(specimen.geometry, specimen.scale, specimen.interfaces()),
        case.loading.history(),
        case.load_times(),
    )
    own_rows = {c.follows: c.own_history() for c in specimen.conditions.values() if c.follows not in DRIVERS}
    drivers = [*DRIVERS, *own_rows]
    histories = [*((history.time, values) for values in standard_factors(history)), *own_rows.values()]
    is_dirichlet, (dirichlet_values, loads) = (
        np.zeros(space.size, bool),
        np.zeros((2, len(drivers), space.size)),
    )
    functionals, followers = {}, []
    supports = Counter(
        i for c in specimen.conditions.values() if c.kind in DIRICHLET_KINDS for i in c.components
    )

    for name, condition in sorted(specimen.conditions.items()):
        factor, group = drivers.index(condition.follows), specimen.group(condition)
        if condition.kind == "outside_field":
            followers.append(_outside_field(space, condition, _measure(space, group), factor))
        elif condition.kind not in DIRICHLET_KINDS:
            loads[factor] += _dead_load(space, condition, _measure(space, group))
        else:
            nodes = _nodes(space, group)
            for component, value in condition.components.items():
                dofs, weights = space.nodal_dofs[nodes, component], np.zeros(space.size)
                is_dirichlet[dofs], dirichlet_values[factor, dofs], weights[dofs] = True, value, 1.0
                if supports[component] == 1:
                    # A single support carries the whole load. The sum over all nodes gives that to round-off.
                    weights[space.nodal_dofs[:, component]] = 1.0
                if component == 3:
                    functionals[f"charge_{name}"] = Functional("reactions", -weights, "nC")
                else:
                    functionals[f"force_{name}_{'xyz'[component]}"] = Functional("reactions", weights, "mN")
    if not case.is_electric:
        is_dirichlet[space.potential_dofs] = True
    for name, point in sorted(specimen.probes.items()):
        parts = zip(
            ("x", "y", "z", "potential"),
            _probe(space, np.array(point)),
            ("mm", "mm", "mm", "kV"),
            strict=True,
        )
        functionals |= {
            f"probe_{name}_{part}": Functional("unknowns", weights, unit) for part, weights, unit in parts
        }

    # The curves `force` and `charge` are the work conjugates of the stretch and of the voltage.
    force, charge = np.zeros((2, space.size))
    travel = sum(
        float(np.linalg.norm(list(c.components.values())))
        for c in specimen.conditions.values()
        if c.kind == "displacement" and c.follows == "stretch"
    )
    force[space.displacement_dofs] = dirichlet_values[EXTENSION, space.displacement_dofs] / (travel or 1.0)
    charge[space.potential_dofs] = -dirichlet_values[VOLTAGE, space.potential_dofs]

    materials, index = specimen.volume_materials(case.material)
    return Problem(
        space=space,
        materials=tabulate(*materials).take(index[space.mesh.topology.original_cell_index]),
        time=time,
        load_factors=np.array([np.interp(time, *rows) for rows in histories]),
        is_dirichlet=is_dirichlet,
        dirichlet_values=dirichlet_values,
        loads=loads,
        functionals={
            "force": Functional("reactions", force, "mN"),
            "charge": Functional("reactions", charge, "nC"),
            **functionals,
        },
        start=np.zeros(space.size),
        follower_loads=tuple(followers),
    )
