"""The boundary value problem of the block."""

from functools import lru_cache

import dolfinx
import numpy as np
from numpy.typing import NDArray

from dielast.simulate.cases.case import Case
from dielast.simulate.cases.specimens.cube import Block
from dielast.simulate.constitutive.layout import tabulate
from dielast.simulate.fe.discretisation import meshes, patches
from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.problems.limits.field import with_true_field
from dielast.simulate.fe.problems.limits.samples import Samples
from dielast.simulate.fe.problems.problem import (
    CONSTANT,
    EXTENSION,
    VOLTAGE,
    Dirichlet,
    Functional,
    LoadFactors,
    Problem,
    Start,
)
from dielast.simulate.fe.terms.dead_loads import DeadLoads
from dielast.simulate.fe.terms.solid import Solid


@lru_cache(maxsize=1)
def _cube(cells: tuple[int, int, int]) -> Space:
    return Space(meshes.box(*(np.linspace(0, 1, count + 1) for count in cells)))


def _face_shares(space: Space, axis: int) -> NDArray[np.float64]:
    """The nodal forces (unknown,) of a unit normal traction on the cube's far face along `axis`."""
    facets = dolfinx.mesh.locate_entities_boundary(space.mesh, 2, lambda x: np.isclose(x[axis], 1.0))
    return patches.surface_load(space, patches.surface(space, facets), np.eye(3)[axis])


def build(case: Case) -> Problem:
    """The 1 mm cube, with Dirichlet conditions that let it deform homogeneously."""
    block = case.specimen
    assert isinstance(block, Block)
    space = _cube(block.cells)
    u, potential, X = space.displacement_dofs, space.potential_dofs, space.points
    near, far = ([space.on_plane(axis, at) for axis in range(3)] for at in (0.0, 1.0))
    is_dirichlet, (dirichlet_values, loads) = np.zeros(space.size, bool), np.zeros((2, 3, space.size))
    force, charge = np.zeros((2, space.size))
    functionals = {"force": Functional("forces", force), "charge": Functional("forces", charge)}

    field_axis = {"uniaxial": 0, "simple_shear": 1}.get(block.mode, 2)
    electrodes = near[field_axis] | far[field_axis]
    is_dirichlet[u[near[2], 2]] = True
    if block.mode == "simple_shear":
        electrodes = electrodes | near[0] | far[0]
        is_dirichlet[u[electrodes, :2]] = True
        dirichlet_values[EXTENSION, u[:, 0]] = force[u[:, 0]] = X[:, 1]
    else:
        is_dirichlet[u[near[0], 0]] = is_dirichlet[u[near[1], 1]] = True
        is_dirichlet[u[far[1], 1]] = block.mode == "pure_shear"
        force[u[:, 0]] = X[:, 0]
        for axis in (0, 1) if block.mode == "equibiaxial" else (0,):
            if block.control == "stretch":
                is_dirichlet[u[far[axis], axis]] = True
                dirichlet_values[EXTENSION, u[:, axis]] = X[:, axis]
            else:
                loads[CONSTANT] += block.force * _face_shares(space, axis)
        if block.control == "force":
            functionals["stretch"] = Functional("unknowns", _face_shares(space, 0), offset=1.0)
    is_dirichlet[potential[electrodes]] = True
    dirichlet_values[VOLTAGE, potential], charge[potential] = X[:, field_axis], -X[:, field_axis]

    solid = Solid(space, tabulate(case.material).take(np.zeros(len(space.cell_volumes), int)))
    problem = Problem(
        terms=(solid, DeadLoads(space, loads)),
        factors=LoadFactors.of(case.loading.history()),
        dirichlet=Dirichlet(is_dirichlet, dirichlet_values),
        start=Start(np.zeros(space.size), loads="force" if block.control == "force" else "stretch"),
        functionals=functionals,
        channels=case.channels,
    )
    volumes = space.elements.volumes
    mean = Samples(1, np.zeros(len(volumes), int), np.arange(len(volumes)), volumes / space.volume, space)
    return with_true_field(problem, mean, case.material.constants.breakdown)
