"""Abaqus input files, as far as they describe one mesh with named sets and surfaces.

meshio drops `*Surface`, and silently ignores where an instance is placed.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dielast.simulate.errors import InputError
from dielast.simulate.mesh.geometry import Geometry, assemble, with_node_sets
from dielast.simulate.mesh.shapes import SHAPES, CellBlock

_ELEMENT_TYPE = re.compile(
    r"(?:(C3D|DC3D|AC3D)|CPS|CPE|CAX|CGAX|DC2D|DCAX|M3D|R3D|SFM3D|STRI|S|(T[23]D))(\d+)[A-Z]*\d?"
)
_SOLIDS = {
    4: "tetrahedron",
    10: "tetrahedron",
    8: "hexahedron",
    20: "hexahedron",
    6: "prism",
    15: "prism",
    5: "pyramid",
}
_PLANES = {3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral", 9: "quadrilateral"}
_LINES = {2: "line", 3: "line"}
# The faces S1, S2, … of each shape.
_FACES = {
    "tetrahedron": [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]],
    "hexahedron": [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]],
    "prism": [[0, 1, 2], [3, 5, 4], [0, 3, 4, 1], [1, 4, 5, 2], [2, 5, 3, 0]],
    "pyramid": SHAPES["pyramid"].facets,
    "triangle": SHAPES["triangle"].facets,
    "quadrilateral": SHAPES["quadrilateral"].facets,
}
_UNREAD = ("INCLUDE", "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")
_FLAT = "Write the input file without parts and assemblies, with every node and element listed in it"


class _Section(NamedTuple):
    keyword: str
    options: dict[str, str]
    lines: list[list[str]]


def _sections(text: str) -> Iterator[_Section]:
    for part in re.split(r"(?m)^[ \t]*\*", re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", text))[1:]:
        head, *body = part.split("\n")
        keyword, *options = (word.strip() for word in head.split(","))
        pairs = (option.partition("=") for option in options)
        lines = [
            cells
            for line in body
            if (cells := [cell.strip(' \t"') for cell in line.split(",") if cell.strip()])
        ]
        yield _Section(
            keyword.upper(), {key.strip().upper(): value.strip(' "') for key, _, value in pairs}, lines
        )


class _Sets(dict[str, list[int]]):
    """Sets of nodes or of elements by name, which Abaqus compares without regard to letter case."""

    def named(self, name: str) -> list[int]:
        return self.setdefault(next((key for key in self if key.upper() == name.upper()), name), [])

    def members(self, cell: str) -> list[int]:
        """What a number or a name stands for. Either may come after the name of the instance."""
        for word in (cell, cell.partition(".")[2]):
            if word.isdigit():
                return [int(word)]
            if found := [own for key, own in self.items() if word and key.upper() == word.upper()]:
                return found[0]
        raise InputError(f"it refers to the set {cell}, which it does not define")

    def extend(self, name: str, section: _Section) -> None:
        if "GENERATE" in section.options:
            ranges = ([*map(int, line), 1][:3] for line in section.lines)
            self.named(name).extend(n for first, last, step in ranges for n in range(first, last + 1, step))
        else:
            self.named(name).extend(
                [n for line in section.lines for cell in line for n in self.members(cell)]
            )


def _elements(section: _Section) -> Iterator[tuple[int, str, list[int]]]:
    kind = section.options.get("TYPE", "").upper()
    match = _ELEMENT_TYPE.fullmatch(kind)
    count = int(match[3]) if match else 0
    if not match or count not in (shapes := _SOLIDS if match[1] else _LINES if match[2] else _PLANES):
        raise InputError(
            f"it has elements of the type {kind}, which are neither solids nor their faces: remove them"
        )
    for number, *nodes in (
        np.array([cell for line in section.lines for cell in line], int).reshape(-1, count + 1).tolist()
    ):
        yield number, shapes[count], nodes[:: count - 1] if match[2] else nodes


def read_inp(text: str) -> Geometry:
    """The geometry in the text of an `.inp` file. Its element sets, node sets and surfaces are the groups."""
    sections = list(_sections(text))
    keywords = [section.keyword for section in sections]
    for section in sections:
        is_moved = section.keyword in ("INSTANCE", "SYSTEM") and any(
            float(x) for line in section.lines for x in line
        )
        if section.keyword in _UNREAD or "INPUT" in section.options or is_moved:
            raise InputError(f"its *{section.keyword} makes or moves nodes, which is not followed. {_FLAT}")
    if max(keywords.count("PART"), keywords.count("INSTANCE")) > 1:
        raise InputError(f"it has several parts or instances. {_FLAT}")

    places: dict[int, list[float]] = {}
    elements: dict[int, tuple[str, list[int]]] = {}
    node_sets, element_sets, surfaces, internal = _Sets(), _Sets(), {}, set()
    for section in sections:
        keyword, options, lines = section
        if keyword == "NODE":
            new = {int(line[0]): [*map(float, line[1:4]), 0.0, 0.0][:3] for line in lines}
            if places.keys() & new.keys():
                raise InputError(f"it defines node {min(places.keys() & new.keys())} twice. {_FLAT}")
            places |= new
            node_sets.named(options.get("NSET", "")).extend(new)
        elif keyword == "ELEMENT":
            listed = {number: (shape, nodes) for number, shape, nodes in _elements(section)}
            elements |= listed
            element_sets.named(options.get("ELSET", "")).extend(listed)
        elif keyword in ("NSET", "ELSET"):
            (node_sets if keyword == "NSET" else element_sets).extend(options[keyword], section)
            internal |= {options[keyword]} if "INTERNAL" in options else set()
        elif keyword == "SURFACE" and options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            surfaces[options["NAME"]] = [
                _face(*elements[number], line[1:])
                for line in lines
                for number in element_sets.members(line[0])
            ]
    if not places:
        raise InputError("it has no *Node section")

    groups = {
        name: [elements[number] for number in own]
        for name, own in element_sets.items()
        if name and name not in internal
    }
    groups |= {name: groups.get(name, []) + faces for name, faces in surfaces.items()}
    index, points = {number: row for row, number in enumerate(places)}, np.array(list(places.values()))
    rows = defaultdict(list)
    for tag, members in enumerate([list(elements.values()), *groups.values()]):
        for shape, nodes in members:
            rows[shape, len(nodes), tag].append([index.get(node, -1) for node in nodes])
    blocks = [CellBlock(shape, np.array(nodes), tag or None) for (shape, _, tag), nodes in rows.items()]
    names = {(dimension, tag): name for tag, name in enumerate(groups, 1) for dimension in range(4)}
    sets = {
        name: points[[index[n] for n in own]]
        for name, own in node_sets.items()
        if name and name not in internal
    }
    return with_node_sets(assemble(points, blocks, names, oriented=False), sets)


def _face(shape: str, nodes: list[int], label: list[str]) -> tuple[str, list[int]]:
    if not (label and re.fullmatch(r"[Ss]\d", label[0])):
        raise InputError("one of its surfaces names no face such as S1: use a set of nodes in its place")
    vertices = [nodes[vertex] for vertex in _FACES[shape][int(label[0][1]) - 1]]
    return {2: "line", 3: "triangle", 4: "quadrilateral"}[len(vertices)], vertices
