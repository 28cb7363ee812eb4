"""XDMF meshes as meshio and DOLFINx write them. Whole numbers on cells and facets are group numbers.

meshio reads only files of one grid, and DOLFINx writes one for each set of tags.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.errors import InputError
from dielast.simulate.mesh.geometry import Geometry, assemble
from dielast.simulate.mesh.shapes import CellBlock

# Topology: shape, nodes, and its number in a mixed topology.
_TOPOLOGIES = {
    "polyvertex": ("vertex", 1, 1),
    "polyline": ("line", 2, 2),
    "triangle": ("triangle", 3, 4),
    "quadrilateral": ("quadrilateral", 4, 5),
    "tetrahedron": ("tetrahedron", 4, 6),
    "hexahedron": ("hexahedron", 8, 9),
    "edge_3": ("line", 3, 34),
    "quadrilateral_9": ("quadrilateral", 9, 35),
    "triangle_6": ("triangle", 6, 36),
    "tetrahedron_10": ("tetrahedron", 10, 38),
    "wedge": ("prism", 6, 8),
    "pyramid": ("pyramid", 5, 7),
    "quadrilateral_8": ("quadrilateral", 8, 37),
    "hexahedron_20": ("hexahedron", 20, 48),
    "hexahedron_27": ("hexahedron", 27, 50),
}
_BY_NUMBER = {number: (shape, nodes) for shape, nodes, number in _TOPOLOGIES.values()}


def _values(parent: ElementTree.Element, folder: Path) -> NDArray:
    item = parent.find("DataItem")
    if item is None or item.get("Format", "XML") not in ("XML", "HDF"):
        raise InputError(f"its {parent.tag} holds neither XML nor HDF data")
    text = (item.text or "").strip()
    if item.get("Format", "XML") == "XML":
        return np.array(text.split(), float)
    import h5py

    name, _, dataset = text.rpartition(":")
    if not (folder / name).is_file():
        raise InputError(f"its data file {folder / name} does not exist")
    # Given a name, HDF5 would ask for a lock, which a cluster may refuse.
    with (folder / name).open("rb") as stream, h5py.File(stream, "r") as file:
        return np.ravel(file[dataset])


def _elements(topology: ElementTree.Element, folder: Path) -> Iterator[tuple[str, NDArray, NDArray]]:
    """For each shape: its name, its elements' places in the grid, and their nodes."""
    kind = (topology.get("TopologyType") or topology.get("Type") or "").lower()
    if topology.get("Order") or int(topology.get("BaseOffset") or topology.get("Offset") or 0):
        raise InputError("its Topology has an Order or an offset; save it with nodes that count from 0")
    values = _values(topology, folder).astype(np.int64)
    if kind in _TOPOLOGIES:
        nodes = values.reshape(-1, _TOPOLOGIES[kind][1])
        yield _TOPOLOGIES[kind][0], np.arange(len(nodes)), nodes
        return
    starts: dict[int, list[tuple[int, int]]] = {}
    position = place = 0
    while position < len(values):
        number = int(values[position])
        if kind != "mixed" or number not in _BY_NUMBER:
            raise InputError(f"it has {kind} elements of a shape or an order that cannot be read")
        position += 2 if number <= 2 else 1  # vertices and lines give their count of nodes
        starts.setdefault(number, []).append((place, position))
        position, place = position + _BY_NUMBER[number][1], place + 1
    for number, found in starts.items():
        (places, positions), (shape, size) = np.array(found).T, _BY_NUMBER[number]
        yield shape, places, values[positions[:, None] + np.arange(size)]


def _points(geometry: ElementTree.Element, folder: Path) -> NDArray:
    kind = (geometry.get("GeometryType") or geometry.get("Type") or "XYZ").upper()
    if kind not in ("XY", "XYZ"):
        raise InputError(f"its points are of the type {kind}; save them as XYZ or XY")
    return _values(geometry, folder).reshape(-1, len(kind))


def _on_cells(grid: ElementTree.Element, folder: Path, count: int) -> dict[str, NDArray]:
    """The attributes with one number for each of the grid's `count` elements."""
    attributes = (each for each in grid.findall("Attribute") if each.get("Center") == "Cell")
    arrays = {str(each.get("Name")): _values(each, folder) for each in attributes}
    return {name: values for name, values in arrays.items() if len(values) == count}


def group_numbers(on_cells: Mapping[str, NDArray]) -> NDArray | None:
    """That one of a file's arrays on the cells which holds the numbers of their groups, if any does."""
    whole = {
        name: tags for name, tags in on_cells.items() if tags.ndim == 1 and (tags == np.round(tags)).all()
    }
    whole.pop("gmsh:geometrical", None)
    if len(whole) > 1 and "gmsh:physical" not in whole:
        raise InputError(f"several attributes could be its groups ({', '.join(map(str, whole))}); keep one")
    return whole.get("gmsh:physical", next(iter(whole.values()), None))


def read_xdmf(paths: list[Path]) -> Geometry:
    """The geometry in XDMF files that share their points: a mesh, and perhaps its tagged facets."""
    points, blocks = None, []
    sources: dict[tuple[int, int], str] = {}  # the attribute that gave each dimension's number
    for path in paths:
        root = ElementTree.parse(path).getroot()
        for geometry in root.iter("Geometry"):
            these = _points(geometry, path.parent)
            if points is not None and not np.array_equal(points, these):
                raise InputError("its grids do not share their points")
            points = these
        for grid in root.iter("Grid"):
            if (topology := grid.find("Topology")) is None:
                continue
            elements = [*_elements(topology, path.parent)]
            arrays = _on_cells(grid, path.parent, sum(len(places) for _, places, _ in elements))
            if (tags := group_numbers(arrays)) is None:
                blocks += [CellBlock(shape, nodes, None) for shape, _, nodes in elements]
                continue
            source = next(name for name in arrays if arrays[name] is tags)
            for shape, places, nodes in elements:
                for tag in map(int, np.unique(tags[places])):
                    blocks.append(block := CellBlock(shape, nodes[tags[places] == tag], tag))
                    if (first := sources.setdefault((block.dimension, tag), source)) != source:
                        raise InputError(
                            f"its attributes {first} and {source} both have a group {tag}: number them apart"
                        )
    if points is None:
        raise InputError("it has no points")
    # DOLFINx does not keep tetrahedra right-handed.
    return assemble(points, blocks, {}, oriented=False)
