"""The problems of the block and the sheet."""

from functools import lru_cache
from typing import Any

import dolfinx
import numpy as np
import ufl
from numpy.typing import NDArray

from dielast.simulate import law
from dielast.simulate.case import Case
from dielast.simulate.fe import forms, meshes
from dielast.simulate.fe.problem import CONSTANT, EXTENSION, VOLTAGE, Gauge, Problem, standard_channels
from dielast.simulate.fe.space import Space
from dielast.simulate.loading import History
from dielast.simulate.material import Material
from dielast.simulate.specimens import Block, Sheet

COMPRESSION_THRESHOLD = 0.01  # of the shear modulus; a free edge has zero stress, give or take the mesh
_GRIP_LAYER = (0.15, 0.5)  # distances from the grip, in thicknesses
_FEWEST_ROWS_WITH_LAYER = 8
_ONSET = 0.7  # of the I1 at which necking can begin; any later, a thinned corner can snap back
_CONCENTRATION = 1.3  # of I1 over the body's; below it nothing is stiffened, so the body can still pull in


def _rows(length: float, count: int, grading: float, thickness: float) -> NDArray[np.float64]:
    """The count + 1 coordinates X2 of the mesh. A grip holds the thickness too, in a layer about as wide as
    that. A graded mesh with rows to spare spends two of them on this layer."""
    if grading > 1 and count >= _FEWEST_ROWS_WITH_LAYER:
        rows, layer = meshes.graded(length, count - 2, grading), thickness * np.array(_GRIP_LAYER)
        layer *= min(1.0, (length - rows[-2]) / (2 * layer.max()))
        return np.union1d(rows, length - layer)
    return meshes.graded(length, count, grading)


@lru_cache(maxsize=1)
def _eighth(size: tuple[float, float, float], cells: tuple[int, int, int], grading: float) -> Space:
    x, z = meshes.graded(size[0], cells[0], grading), meshes.graded(size[2], cells[2], 1.0)
    mesh = meshes.box(x, _rows(size[1], cells[1], grading, 2 * size[2]), z)
    # Where the grip meets the free edge the strain is singular, and cells fold unless fully integrated.
    return Space(mesh, lambda centres: (centres[:, :2] < 0.9 * np.array(size[:2])).any(axis=1))


@lru_cache(maxsize=1)
def _cube(cells: tuple[int, int, int]) -> Space:
    return Space(meshes.box(*(np.linspace(0, 1, count + 1) for count in cells)))


def _face(space: Space, axis: int, at: float, size: float = 1.0) -> NDArray[np.bool_]:
    return np.abs(space.points[:, axis] - at) < 1e-9 * size


def _with_stiff_corner(space: Space, material: Material, sheet: Sheet, history: History) -> Any:
    """Materials (cell,) that stiffen where the quarter at the corner could pull in; None with no field.

    A neo-Hookean film necks once m_k E² λ² exceeds μ, and λ has no bound where the grip meets the free edge.
    """
    (m,) = law.parameters(material)
    softening = m["m_k"] * (np.abs(history.voltage).max() / sheet.thickness) ** 2
    if not softening:
        return None
    area = history.stretch * sheet.prestretch**0.5
    body = (sheet.prestretch**2 + (area / sheet.prestretch) ** 2 + area**-2).max()  # its I1
    centres, stiffened = space.points[space.cell_nodes].mean(axis=1), np.repeat(m, len(space.cell_volumes))
    corner = (centres[:, 0] > sheet.width / 4) & (centres[:, 1] > sheet.length / 4)
    stiffened["stiffens_from"][corner] = np.clip(
        _ONSET * (m["mu1"] + m["mu2"]) / softening, _CONCENTRATION * body, law.NEVER
    )
    return stiffened


def sheet_problem(case: Case, sheet: Sheet) -> Problem:
    """One eighth of the sheet, relaxed at its pre-stretch and about to be released."""
    size = (sheet.width / 2, sheet.length / 2, sheet.thickness / 2)
    space = _eighth(size, sheet.cells, sheet.grading)
    u, potential, material = space.displacement_dofs, space.potential_dofs, case.material
    grip, top, middle = (
        _face(space, 1, size[1], size[1]),
        _face(space, 2, size[2], size[2]),
        _face(space, 2, 0, size[2]),
    )

    stretches = np.array([sheet.prestretch, sheet.prestretch**-0.5, sheet.prestretch**-0.5])
    mean = (stretches**2).mean()
    modulus = material.mu1 * mean ** (material.alpha1 - 1) + material.mu2 * mean ** (material.alpha2 - 1)
    start = np.zeros(space.size)
    start[u] = space.points * (stretches - 1)
    start[space.pressure_dofs] = modulus * (mean - stretches[1] ** 2)

    held, motions = np.zeros(space.size, bool), np.zeros((3, space.size))
    for axis in range(3):
        held[u[_face(space, axis, 0, size[axis]), axis]] = True
    held[u[grip]] = held[potential[top | middle]] = True
    motions[EXTENSION, u[grip, 1]] = size[1] * stretches[1]
    # The lower face is earthed, so the plane of symmetry is at half the voltage.
    motions[VOLTAGE, potential[top]], motions[VOLTAGE, potential[middle]] = 1.0, 0.5
    force, charge = np.zeros((2, space.size))
    force[u[grip, 1]], charge[potential[top]] = 4.0, -4.0

    volumes = space.cell_volumes

    def compressed_area(stress: NDArray[np.float64]) -> float:
        xx, yy, xy = space.cell_average(stress[:, [0, 1, 3]]).T
        lowest = (xx + yy) / 2 - np.hypot((xx - yy) / 2, xy)
        compressed = lowest < -COMPRESSION_THRESHOLD * (material.mu1 + material.mu2)
        return space.total(volumes[compressed].sum()) / space.total(volumes.sum())

    history = case.loading.history()
    return Problem(
        space=space,
        materials=law.parameters(material).repeat(len(volumes)),
        stiffened=_with_stiff_corner(space, material, sheet, history),
        time=history.time,
        channels=standard_channels(history),
        held=held,
        motions=motions,
        loads=np.zeros_like(motions),
        gauges={"force": Gauge("reactions", force, "mN"), "charge": Gauge("reactions", charge, "nC")},
        start=start,
        start_Cv=(*stretches**2, 0.0, 0.0, 0.0),
        copies=8,
        indicators={"compressed_area": compressed_area},
    )


def _face_shares(space: Space, axis: int) -> NDArray[np.float64]:
    """The nodal forces (unknown,) of a unit normal traction on the cube's far face along `axis`."""
    mesh = space.mesh
    facets = dolfinx.mesh.locate_entities_boundary(mesh, 2, lambda x: np.isclose(x[axis], 1.0))
    face = forms.facet_measure(space, facets)
    traction = dolfinx.fem.Constant(mesh, np.eye(3)[axis])
    form = ufl.dot(traction, ufl.TestFunctions(space.mixed)[0]) * face
    return forms.assemble(space, forms.compile_form(space, form))


def block_problem(case: Case, block: Block) -> Problem:
    """The 1 mm cube, held so that it can deform homogeneously."""
    space = _cube(block.cells)
    u, potential, X = space.displacement_dofs, space.potential_dofs, space.points
    near, far = ([_face(space, axis, at) for axis in range(3)] for at in (0.0, 1.0))
    held, (motions, loads) = np.zeros(space.size, bool), np.zeros((2, 3, space.size))
    force, charge = np.zeros((2, space.size))
    gauges = {"force": Gauge("forces", force, "mN"), "charge": Gauge("forces", charge, "nC")}

    field_axis = {"uniaxial": 0, "simple_shear": 1}.get(block.mode, 2)
    electrodes = near[field_axis] | far[field_axis]
    held[u[near[2], 2]] = True
    if block.mode == "simple_shear":
        electrodes = electrodes | near[0] | far[0]
        held[u[electrodes, :2]] = True
        motions[EXTENSION, u[:, 0]] = force[u[:, 0]] = X[:, 1]
    else:
        held[u[near[0], 0]] = held[u[near[1], 1]] = True
        held[u[far[1], 1]] = block.mode == "pure_shear"
        force[u[:, 0]] = X[:, 0]
        for axis in (0, 1) if block.mode == "equibiaxial" else (0,):
            if block.control == "stretch":
                held[u[far[axis], axis]] = True
                motions[EXTENSION, u[:, axis]] = X[:, axis]
            else:
                loads[CONSTANT] += block.force * _face_shares(space, axis)
        if block.control == "force":
            gauges["stretch"] = Gauge("unknowns", _face_shares(space, 0), "1", offset=1.0)
    held[potential[electrodes]] = True
    motions[VOLTAGE, potential], charge[potential] = X[:, field_axis], -X[:, field_axis]

    history = case.loading.history()
    return Problem(
        space=space,
        materials=law.parameters(case.material).repeat(len(space.cell_volumes)),
        time=history.time,
        channels=standard_channels(history),
        held=held,
        motions=motions,
        loads=loads,
        gauges=gauges,
        start=np.zeros(space.size),
    )
