"""The boundary value problem of the sheet, on the eighth that its three planes of symmetry leave."""

from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.cases.case import Case
from dielast.simulate.cases.specimens.sheet import Sheet
from dielast.simulate.constitutive.layout import tabulate
from dielast.simulate.constitutive.reference import relaxed_stresses
from dielast.simulate.fe.discretisation import meshes
from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.fe.problems import sheet_corner
from dielast.simulate.fe.problems.limits.field import with_true_field
from dielast.simulate.fe.problems.limits.samples import EDGE_ZONE, Samples, beyond_zones
from dielast.simulate.fe.problems.problem import (
    EXTENSION,
    VOLTAGE,
    Dirichlet,
    Functional,
    Gauge,
    LoadFactors,
    Problem,
    Start,
)
from dielast.simulate.fe.terms.motion import RubberMass
from dielast.simulate.fe.terms.solid import Solid, SolidAccount
from dielast.simulate.mesh.geometry import Geometry

COMPRESSION_THRESHOLD = (
    0.01  # times the shear modulus; the stress at a free edge is zero only up to the mesh error
)
_GRIP_LAYER = (0.15, 0.5)  # distances from the grip, in thicknesses
_FEWEST_ROWS_WITH_LAYER = 8
_RELEASED_AT_ONCE = 0.5  # of the pre-strain; with more, the corner's cells fold in the first iterations


def _rows(length: float, count: int, grading: float, thickness: float) -> NDArray[np.float64]:
    """The count + 1 coordinates X2 of the mesh.

    A grip also fixes the thickness, which causes a boundary layer about as wide as the sheet is thick. A graded
    mesh with enough rows spends two of them on this layer.
    """
    if grading > 1 and count >= _FEWEST_ROWS_WITH_LAYER:
        rows, layer = meshes.graded(length, count - 2, grading), thickness * np.array(_GRIP_LAYER)
        layer *= min(1.0, (length - rows[-2]) / (2 * layer.max()))
        return np.union1d(rows, length - layer)
    return meshes.graded(length, count, grading)


def _size(sheet: Sheet) -> tuple[float, float, float]:
    return sheet.width / 2, sheet.length / 2, sheet.thickness / 2


def _axes(
    size: tuple[float, float, float], cells: tuple[int, int, int], grading: float
) -> list[NDArray[np.float64]]:
    x, z = meshes.graded(size[0], cells[0], grading), meshes.graded(size[2], cells[2], 1.0)
    return [x, _rows(size[1], cells[1], grading, 2 * size[2]), z]


def given_cells(case: Case) -> Geometry:
    sheet = case.specimen
    assert isinstance(sheet, Sheet)
    return Geometry(*meshes.tetrahedra(*_axes(_size(sheet), sheet.cells, sheet.grading)), (), "tetrahedron")


@lru_cache(maxsize=1)
def _eighth(size: tuple[float, float, float], cells: tuple[int, int, int], grading: float) -> Space:
    mesh = meshes.box(*_axes(size, cells, grading))
    # Where the grip meets the free edge the strain is singular, and cells fold unless fully integrated.
    return Space(mesh, lambda centres: (centres[:, :2] < 0.9 * np.array(size[:2])).any(axis=1))


@lru_cache(maxsize=1)
def _away_from_grip(space: Space, size: tuple[float, float, float]) -> Samples:
    zones = np.full(len(space.cell_volumes), min(EDGE_ZONE * 2 * size[2], size[1] / 2))
    return beyond_zones(space, lambda points: size[1] - points[:, 1], zones)[0]


def build(case: Case, finer: Geometry | None = None) -> Problem:
    """One eighth of the sheet, relaxed at its pre-stretch and about to be released."""
    sheet = case.specimen
    assert isinstance(sheet, Sheet)
    size = _size(sheet)
    if finer is None:
        space = _eighth(size, sheet.cells, sheet.grading)
    else:
        space = Space(meshes.from_arrays(finer.points, finer.cells, finer.shape))
    u, potential, material = space.displacement_dofs, space.potential_dofs, case.material
    grip, top, middle = (
        space.on_plane(1, size[1], size[1]),
        space.on_plane(2, size[2], size[2]),
        space.on_plane(2, 0, size[2]),
    )

    stretches = np.array([sheet.prestretch, sheet.prestretch**-0.5, sheet.prestretch**-0.5])
    start = np.zeros(space.size)
    start[u] = space.points * (stretches - 1)
    start[space.pressure_dofs] = -relaxed_stresses(material, stretches**2)[1]

    is_dirichlet, dirichlet_values = np.zeros(space.size, bool), np.zeros((3, space.size))
    for axis in range(3):
        is_dirichlet[u[space.on_plane(axis, 0, size[axis]), axis]] = True
    is_dirichlet[u[grip]] = is_dirichlet[potential[top | middle]] = True
    dirichlet_values[EXTENSION, u[grip, 1]] = size[1] * stretches[1]
    # The lower face is earthed, so the plane of symmetry is at half the voltage.
    dirichlet_values[VOLTAGE, potential[top]], dirichlet_values[VOLTAGE, potential[middle]] = 1.0, 0.5
    force, charge = np.zeros((2, space.size))
    force[u[grip, 1]], charge[potential[top]] = 4.0, -4.0

    volumes = space.cell_volumes

    def compressed_area(solid: Solid, account: SolidAccount) -> float:
        xx, yy, xy = space.cell_average(account.stress[:, [0, 1, 3]]).T
        lowest = (xx + yy) / 2 - np.hypot((xx - yy) / 2, xy)
        compressed = lowest < -COMPRESSION_THRESHOLD * material.shear_modulus
        return space.total(volumes[compressed].sum()) / space.volume

    materials = tabulate(material).take(np.zeros(len(volumes), int))
    solid = Solid(space, materials, relaxed_at=(*stretches**2, 0.0, 0.0, 0.0))
    first_share = _RELEASED_AT_ONCE / max(sheet.prestretch - 1, _RELEASED_AT_ONCE)
    problem = Problem(
        terms=(solid, *RubberMass.of(solid)),
        factors=LoadFactors.of(case.loading.history()),
        dirichlet=Dirichlet(is_dirichlet, dirichlet_values),
        start=Start(start, loads="pre-stretch", first_share=first_share),
        functionals={
            "force": Functional("reactions", force),
            "charge": Functional("reactions", charge),
        },
        gauges={"compressed_area": Gauge(compressed_area)},
        remedy=partial(sheet_corner.remedy, case),
        copies=8,
    )
    return with_true_field(problem, _away_from_grip(space, size), material.constants.breakdown)
