"""Salome's `.med` and VTK's `.vtu`, which meshio reads."""

from collections import ChainMap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.errors import InputError
from dielast.simulate.mesh.geometry import UNNUMBERED, Geometry, assemble, with_node_sets
from dielast.simulate.mesh.shapes import TO_FIRST_ORDER, CellBlock
from dielast.simulate.mesh.xdmf import group_numbers

_SHAPES = {
    "vertex": "vertex", "line": "line", "line3": "line", "triangle": "triangle", "triangle6": "triangle",
    "quad": "quadrilateral", "quad8": "quadrilateral", "quad9": "quadrilateral", "tetra": "tetrahedron",
    "tetra10": "tetrahedron", "hexahedron": "hexahedron", "hexahedron20": "hexahedron",
    "hexahedron27": "hexahedron", "wedge": "prism", "pyramid": "pyramid",
}  # fmt: skip


def _read(module: str, path: Path, cure: str) -> Any:
    import meshio

    try:
        # `meshio.read` would end the program on a file that it cannot read.
        mesh = getattr(meshio, module).read(str(path))
    except Exception as error:  # meshio passes on whatever its XML and HDF5 readers raise
        raise InputError(
            f"it cannot be read as .{module} ({type(error).__name__}: {error}). {cure}"
        ) from None
    for block in mesh.cells:
        if block.type not in _SHAPES:
            raise InputError(f"it has cells of the kind {block.type}. {cure}")
    return mesh


def _block(cells: Any, rows: Any, tag: int | None) -> CellBlock:
    return CellBlock(_SHAPES[cells.type], cells.data[rows].astype(np.int64), tag)


def _named_sets(arrays: Mapping[str, NDArray]) -> dict[str, dict[str, NDArray[np.bool_]]]:
    """For each array that marks named sets, their members.

    Such an array has only 0 and 1. Or meshio has joined the names of several sets by hyphens, and numbered them.
    """
    sets = {}
    for name, values in arrays.items():
        parts, found = name.split("-"), set(np.unique(values).tolist())
        if values.ndim > 1 or ":" in name:
            continue
        if len(parts) > 1 and found <= set(range(-1, len(parts))):
            sets[name] = {part: values == number for number, part in enumerate(parts)}
        elif found in ({-1, 0}, {0, 1}, {1}):
            sets[name] = {name: values == max(found)}
    return sets


def read_vtu(path: Path) -> Geometry:
    """The geometry in a `.vtu` file. Arrays that mark sets give named groups, and one of whole numbers numbers them."""
    mesh = _read("vtu", path, "Save it with first-order cells")
    on_cells = {name: np.concatenate(parts).squeeze() for name, parts in mesh.cell_data.items()}
    marks = _named_sets(on_cells)
    others = {name: values for name, values in on_cells.items() if name not in marks}
    tags = group_numbers(others or (on_cells if len(on_cells) == 1 else {}))
    members = {} if tags is None else {int(tag): tags == tag for tag in np.unique(tags)}
    names: dict[tuple[int, int], str] = {}
    for name, is_in in ChainMap(*marks.values()).items():
        members[tag := 2 * UNNUMBERED - len(names)] = is_in
        names |= {(dimension, tag): name for dimension in range(4)}
    ends = np.cumsum([len(cells) for cells in mesh.cells])[:-1]
    blocks = [_block(cells, slice(None), None) for cells in mesh.cells]
    for tag, is_in in members.items():
        blocks += [
            _block(cells, rows, tag) for cells, rows in zip(mesh.cells, np.split(is_in, ends), strict=True)
        ]
    on_points = _named_sets({name: values.squeeze() for name, values in mesh.point_data.items()})
    sets = {name: mesh.points[is_in].astype(float) for name, is_in in ChainMap(*on_points.values()).items()}
    return with_node_sets(assemble(mesh.points, blocks, names, oriented=False), sets)


def read_med(path: Path) -> Geometry:
    """The geometry in a `.med` file, with its named groups of elements and of nodes."""
    mesh = _read("med", path, TO_FIRST_ORDER)
    on_cells, on_points = (_families(getattr(mesh, name, {})) for name in ("cell_tags", "point_tags"))
    blocks = [_block(cells, slice(None), None) for cells in mesh.cells]
    for cells, families in zip(mesh.cells, mesh.cell_data.get("cell_tags", ()), strict=False):
        blocks += [_block(cells, np.isin(families, own), tag) for tag, own in enumerate(on_cells.values(), 1)]
    names = {(dimension, tag): name for tag, name in enumerate(on_cells, 1) for dimension in range(4)}
    points: NDArray[np.float64] = np.pad(mesh.points, ((0, 0), (0, 3 - mesh.points.shape[1])))
    sets = {name: points[np.isin(mesh.point_data["point_tags"], own)] for name, own in on_points.items()}
    return with_node_sets(assemble(points, blocks, names, oriented=False), sets)


def _families(groups_of_family: dict[int, list[str]]) -> dict[str, list[int]]:
    """The families that make up each named group."""
    names = sorted({name for groups in groups_of_family.values() for name in groups})
    return {name: [family for family, groups in groups_of_family.items() if name in groups] for name in names}
