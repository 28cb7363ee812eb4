"""VTK's unstructured grids.

meshio refuses LZ4 and versions from 2.0 on, keeps only the last of several pieces, and skips cells that it lacks.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.errors import InputError
from dielast.simulate.mesh.geometry import UNNUMBERED, Geometry, assemble
from dielast.simulate.mesh.node_sets import with_node_sets
from dielast.simulate.mesh.shapes import CellBlock
from dielast.simulate.mesh.vtk_arrays import VtkFile
from dielast.simulate.mesh.xdmf import group_numbers

# The shape for a type of cell and its count of nodes. Types from 68 on are Lagrange cells, which DOLFINx writes.
_SHAPES = {
    kind: shape
    for shape, kinds in {
        "vertex": [(1, 1)],
        "line": [(3, 2), (21, 3), (68, 2), (68, 3)],
        "triangle": [(5, 3), (22, 6), (69, 3), (69, 6)],
        "quadrilateral": [(8, 4), (9, 4), (23, 8), (28, 9), (70, 4), (70, 9)],
        "tetrahedron": [(10, 4), (24, 10), (71, 4), (71, 10)],
        "hexahedron": [(11, 8), (12, 8), (25, 20), (29, 27), (72, 8), (72, 27)],
        "prism": [(13, 6), (73, 6)],
        "pyramid": [(14, 5)],
    }.items()
    for kind in kinds
}
# The nodes of pixels, voxels and wedges, in the order of `shapes`.
_ORDERS = {(8, 4): [0, 1, 3, 2], (11, 8): [0, 1, 3, 2, 4, 5, 7, 6], (13, 6): [0, 2, 1, 3, 5, 4]}
# Before version 2.1, two edges of a Lagrange hexahedron were the other way round.
_EARLY_ORDERS = _ORDERS | {(72, 27): [*range(18), 19, 18, *range(20, 27)]}
_BOOKKEEPING = ("vtkGhostType", "vtkOriginalCellIds", "vtkOriginalPointIds")
_NO_SETS = (
    "Where meshio writes several sets into one array, their names and their shared members are lost: give the file "
    "that was converted, such as the .inp itself, or write an array of 0 and 1 for each set. "
)


def _array(file: VtkFile, piece: Element, path: str, count: int | None = None) -> NDArray:
    if (array := piece.find(path)) is None:
        raise InputError(f"it has no {path}")
    return _counted(file, array, count)


def _counted(file: VtkFile, array: Element, count: int | None) -> NDArray:
    values = file.values(array)
    if count not in (None, len(values)):
        raise InputError(f"its array {array.get('Name', 'of points')} has {len(values)} entries, not {count}")
    return values


def _cells(file: VtkFile, piece: Element) -> Iterator[tuple[str, NDArray[np.int64]]]:
    """The shape and the nodes (cell, node) of each run of like cells."""
    count = int(piece.attrib["NumberOfCells"])
    types, ends = (_array(file, piece, f"Cells/*[@Name='{name}']", count) for name in ("types", "offsets"))
    offsets = np.append(0, ends.astype(np.int64))
    nodes = _array(file, piece, "Cells/*[@Name='connectivity']").ravel().astype(np.int64)
    if ((nodes < 0) | (nodes >= int(piece.attrib["NumberOfPoints"]))).any():
        raise InputError("an element refers to a node that does not exist")
    kinds = np.column_stack([types.astype(np.int64), np.diff(offsets)])
    orders = _ORDERS if float(file.root.get("version", 0)) >= 2.1 else _EARLY_ORDERS
    for first, last in pairwise([*np.flatnonzero(np.diff(kinds, axis=0, prepend=-1).any(axis=1)), count]):
        number, size = kind = tuple(kinds[first].tolist())
        if kind not in _SHAPES:
            raise InputError(
                f"it has cells of VTK's type {number} with {size} nodes. Save it with first-order cells that are "
                "neither polygons nor polyhedra"
            )
        run = nodes[offsets[first] : offsets[last]].reshape(last - first, size)
        yield _SHAPES[kind], run[:, orders.get(kind, slice(None))]


def _scalars(file: VtkFile, pieces: list[Element], on: str) -> dict[str, NDArray]:
    """The arrays with one number for each "Cell" or "Point", through all pieces."""
    found: dict[str, list[NDArray]] = {}
    for piece in pieces:
        for array in piece.iterfind(f"{on}Data/DataArray"):
            is_scalar = int(array.get("NumberOfComponents") or 1) == 1 and array.get("type") != "String"
            if is_scalar and (name := array.attrib["Name"]) not in _BOOKKEEPING:
                found.setdefault(name, []).append(_counted(file, array, int(piece.attrib[f"NumberOf{on}s"])))
    for name, parts in found.items():
        if len(parts) != len(pieces):
            raise InputError(f"its array {name} is not once in each of its pieces")
    return {name: np.concatenate(parts) for name, parts in found.items()}


def _named_sets(arrays: Mapping[str, NDArray]) -> dict[str, NDArray[np.bool_]]:
    """The members of each array that marks one set: by 1 among 0, or as meshio does, by 0 among -1."""
    # The groups' order is part of a case's id.
    return {
        name: values == values.max()
        for name, values in reversed([*arrays.items()])
        if ":" not in name and set(np.unique(values).tolist()) in ({-1, 0}, {0, 1}, {1})
    }


def _joined(file: VtkFile, pieces: list[Element]) -> tuple[NDArray[np.float64], list[CellBlock]]:
    """The points and the cells of all pieces. A point that an earlier piece has too is that one."""
    places: list[list[float]] = []
    blocks, earlier = [], dict[tuple[float, ...], int]()
    for piece in pieces:
        own = _array(file, piece, "Points/DataArray", int(piece.attrib["NumberOfPoints"])).tolist()
        rows = [earlier.get(tuple(place), row) for row, place in enumerate(own, len(places))]
        earlier |= zip(map(tuple, own), rows, strict=True)
        places += own
        blocks += [CellBlock(shape, np.take(rows, nodes), None) for shape, nodes in _cells(file, piece)]
    return np.array(places, float), blocks


def read_vtu(path: Path) -> Geometry:
    """The geometry in a `.vtu` file. Arrays that mark sets give named groups, and one of whole numbers numbers them."""
    file = VtkFile(path.read_bytes())
    pieces = [
        each for each in file.root.iterfind("UnstructuredGrid/Piece") if int(each.get("NumberOfCells", 0))
    ]
    if not pieces:
        raise InputError("it has no unstructured grid with cells")
    (points, cells), on_cells = _joined(file, pieces), _scalars(file, pieces, "Cell")
    marks = _named_sets(on_cells)
    others = {name: values for name, values in on_cells.items() if name not in marks}
    tags = group_numbers(others or (on_cells if len(on_cells) == 1 else {}))
    members = {} if tags is None else {int(tag): tags == tag for tag in np.unique(tags)}
    names: dict[tuple[int, int], str] = {}
    for name, is_in in marks.items():
        members[tag := 2 * UNNUMBERED - len(names)] = is_in
        names |= {(dimension, tag): name for dimension in range(4)}
    ends = np.cumsum([len(block.nodes) for block in cells])[:-1]
    tagged = [
        CellBlock(block.shape, block.nodes[rows], tag)
        for tag, is_in in members.items()
        for block, rows in zip(cells, np.split(is_in, ends), strict=True)
    ]
    on_points = _named_sets(_scalars(file, pieces, "Point"))
    sets = {name: points[is_in] for name, is_in in on_points.items()}
    geometry = with_node_sets(assemble(points, cells + tagged, names, oriented=False), sets)
    return replace(geometry, advice=_NO_SETS)
