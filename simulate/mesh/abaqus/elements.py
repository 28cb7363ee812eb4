"""The types of element, the order of their nodes, and their faces."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from dielast.simulate.mesh.abaqus.blocks import KeywordBlock, Line, word
from dielast.simulate.mesh.shapes import SHAPES

_TYPE = re.compile(
    r"(?:(C3D|DC3D|AC3D)|CPS|CPE|CAX|CGAX|DC2D|DCAX|M3D|R3D|SFM3D|STRI|S|(T[23]D))(\d+)[A-Z]*\d?"
)
_SOLIDS = {
    4: "tetrahedron", 10: "tetrahedron", 8: "hexahedron", 20: "hexahedron", 27: "hexahedron", 6: "prism",
    15: "prism", 5: "pyramid",
}  # fmt: skip
_PLANES = {3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral", 9: "quadrilateral"}
_LINES = {2: "line", 3: "line"}
# The file's nodes in VTK's order, where that differs. C3D27 lists its centre, and then the faces S1 to S6.
_ORDERS = {("line", 3): [0, 2], ("hexahedron", 27): [*range(20), 26, 24, 23, 25, 21, 22, 20]}
# The faces S1, S2, … of each shape.
_FACES = {
    "tetrahedron": [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]],
    "hexahedron": [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]],
    "prism": [[0, 1, 2], [3, 5, 4], [0, 3, 4, 1], [1, 4, 5, 2], [2, 5, 3, 0]],
    "pyramid": SHAPES["pyramid"].facets,
    "triangle": SHAPES["triangle"].facets,
    "quadrilateral": SHAPES["quadrilateral"].facets,
}


class Element(NamedTuple):
    shape: str
    nodes: list[int]

    def face(self, line: Line) -> "Element":
        """The face that a line of a `*Surface` names."""
        faces, label = _FACES.get(self.shape, []), re.fullmatch(r"S([1-6])", word("".join(line.fields[1:2])))
        if not label or int(label[1]) > len(faces):
            raise line.fault(
                f"a surface names no face of a {self.shape}, such as S1: use a set of nodes in its place"
            )
        vertices = [self.nodes[vertex] for vertex in faces[int(label[1]) - 1]]
        return Element({2: "line", 3: "triangle", 4: "quadrilateral"}[len(vertices)], vertices)


def listed_elements(block: KeywordBlock) -> Iterator[tuple[Line, str, list[str]]]:
    """The first line, the shape and the nodes in VTK's order of each element, which may take several lines."""
    kind = word(block.required("TYPE"))
    match = _TYPE.fullmatch(kind)
    count = int(match[3]) if match else 0
    if not match or count not in (shapes := _SOLIDS if match[1] else _LINES if match[2] else _PLANES):
        raise block.head.fault(
            f"it has elements of the type {kind}, which are neither solids nor their faces: remove them"
        )
    order, lines = _ORDERS.get((shapes[count], count), range(count)), block.lines()
    for first in lines:
        if not (fields := _without_last_blanks(first)):
            continue
        while len(fields) <= count and (line := next(lines, None)):
            fields += _without_last_blanks(line)
        if len(fields) != count + 1 or not all(fields):
            raise first.fault(
                f"an element of the type {kind} needs a number and {count} nodes, between commas"
            )
        yield first, shapes[count], [fields[1 + node] for node in order]


def _without_last_blanks(line: Line) -> list[str]:
    fields = list(line.fields)
    while fields and not fields[-1]:
        fields.pop()
    return fields
