"""Salome's `.med`.

meshio lacks cells with a node in the centre, and gives cells the families of others if a kind of cell has none.
"""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.errors import InputError
from dielast.simulate.mesh.geometry import Geometry, assemble
from dielast.simulate.mesh.node_sets import with_node_sets
from dielast.simulate.mesh.shapes import TO_FIRST_ORDER, CellBlock

_SHAPES = {
    "PO1": "vertex", "SE2": "line", "SE3": "line", "TR3": "triangle", "TR6": "triangle", "QU4": "quadrilateral",
    "QU8": "quadrilateral", "QU9": "quadrilateral", "TE4": "tetrahedron", "T10": "tetrahedron",
    "HE8": "hexahedron", "H20": "hexahedron", "H27": "hexahedron", "PE6": "prism", "PY5": "pyramid",
}  # fmt: skip
# The file's nodes in VTK's order, where that differs: it lists the bottom, the sides in turn, and the top.
_ORDERS = {"H27": [*range(20), 24, 22, 21, 23, 20, 25, 26]}


def read_med(path: Path) -> Geometry:
    """The geometry in a `.med` file, with its named groups of elements and of nodes."""
    import h5py

    # Given a name, HDF5 would ask for a lock, which a cluster may refuse.
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        name, mesh = _only(file["ENS_MAA"], "meshes")
        if mesh.attrs.get("REP", 0):
            raise InputError("its coordinates are not Cartesian")
        if "NOE" not in mesh:
            mesh = _only(mesh, "steps of its mesh")[1]
        families = mesh["FAS"] if "FAS" in mesh else file["FAS"][name]
        on_cells, on_points = (_groups(families.get(kind, {})) for kind in ("ELEME", "NOEUD"))
        points, of_points = _table(mesh["NOE"], "COO")
        kinds = [_cells(kind, cells) for kind, cells in mesh["MAI"].items()]
    blocks = [block for block, _ in kinds] + [
        CellBlock(block.shape, block.nodes[np.isin(of_cells, own)], tag)
        for block, of_cells in kinds
        for tag, own in enumerate(on_cells.values(), 1)
    ]
    names = {(dimension, tag): name for tag, name in enumerate(on_cells, 1) for dimension in range(4)}
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    sets = {name: points[np.isin(of_points, own)] for name, own in on_points.items()}
    return with_node_sets(assemble(points, blocks, names, oriented=False), sets)


def _only(parent: Any, things: str) -> tuple[str, Any]:
    if len(parent) != 1:
        raise InputError(f"it has {len(parent)} {things}; save one alone")
    return next(iter(parent.items()))


def _table(entities: Any, name: str) -> tuple[NDArray, NDArray]:
    """The coordinates or the nodes (entity, column) of these points or cells, and their families (entity,)."""
    rows = entities[name][()].reshape(entities[name].attrs["NBR"], -1, order="F")
    return rows, entities["FAM"][()] if "FAM" in entities else np.zeros(len(rows), int)


def _cells(kind: str, cells: Any) -> tuple[CellBlock, NDArray]:
    if kind not in _SHAPES:
        raise InputError(
            f"it has cells of the kind {kind}, such as second-order prisms or polyhedra. {TO_FIRST_ORDER}"
        )
    nodes, families = _table(cells, "NOD")
    return CellBlock(
        _SHAPES[kind], nodes[:, _ORDERS.get(kind, slice(None))].astype(np.int64) - 1, None
    ), families


def _groups(families: Any) -> dict[str, list[int]]:
    """The families that make up each named group, in the order of the names."""
    groups = defaultdict(list)
    for family in families.values():
        for name in family["GRO"]["NOM"][()] if "GRO" in family else ():
            groups[name.tobytes().decode(errors="replace").strip(" \0")].append(family.attrs["NUM"])
    return dict(sorted(groups.items()))
