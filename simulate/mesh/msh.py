"""Gmsh's formats 2.2 and 4.1, as text or binary.

meshio keeps one group per name and per entity, and so loses groups that share a name or a surface.
"""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.errors import InputError
from dielast.simulate.mesh.geometry import Geometry, assemble
from dielast.simulate.mesh.shapes import TO_FIRST_ORDER, CellBlock
from dielast.simulate.readers.text_file import decode

# Element type: shape, and the file's nodes in VTK's order.
_TYPES: dict[int, tuple[str, list[int]]] = {
    15: ("vertex", [0]),
    1: ("line", [0, 1]),
    8: ("line", [0, 1, 2]),
    2: ("triangle", [*range(3)]),
    9: ("triangle", [*range(6)]),
    3: ("quadrilateral", [*range(4)]),
    10: ("quadrilateral", [*range(9)]),
    4: ("tetrahedron", [*range(4)]),
    11: ("tetrahedron", [*range(8), 9, 8]),
    5: ("hexahedron", [*range(8)]),
    12: ("hexahedron", [*range(9), 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15, 22, 23, 21, 24, 20, 25, 26]),
    16: ("quadrilateral", [*range(8)]),
    17: ("hexahedron", [*range(9), 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15]),
    6: ("prism", [*range(6)]),
    7: ("pyramid", [*range(5)]),
}
_INT, _SIZE, _REAL = "<i4", "<u8", "<f8"


class _Numbers:
    """The numbers of one section, in order."""

    def __init__(self, body: bytes, binary: bool) -> None:
        self.binary, self.position = binary, 0
        self.content = body if binary else np.array(body.split(), float)

    def take(self, count: int, kind: str) -> NDArray:
        if self.binary:
            values = np.frombuffer(self.content, kind, count, self.position)
        else:
            values = np.asarray(self.content[self.position : self.position + count]).reshape(count)
        self.position += values.nbytes if self.binary else count
        return values if kind == _REAL else values.astype(np.int64)

    def one(self, kind: str) -> int:
        return int(self.take(1, kind)[0])


def _section(data: bytes, name: str) -> bytes:
    start = re.search(rb"\$" + name.encode() + rb"[ \t]*(\r\n|\n|\r)", data)
    if start is None:
        raise InputError(f"it has no ${name} section")
    end = data.find(b"$End" + name.encode(), start.end())
    if end < 0:
        raise InputError(f"it is cut short in its ${name} section")
    if name in ("Nodes", "Elements") and re.search(rb"\$End%s\s" % name.encode(), data[end + 1 :] + b"\n"):
        raise InputError(f"it has several ${name} sections; save one mesh alone")
    return data[start.end() : end]


def _element_type(number: int) -> tuple[str, list[int]]:
    if number not in _TYPES:
        raise InputError(
            f"it has elements of Gmsh type {number}, such as second-order prisms or cells of third order. "
            + TO_FIRST_ORDER
        )
    return _TYPES[number]


def _read_2(data: bytes, binary: bool) -> tuple[NDArray, NDArray, list[CellBlock]]:
    count, body = re.split(rb"\r\n|\n|\r", _section(data, "Nodes").lstrip(), maxsplit=1)
    if binary:
        nodes = np.frombuffer(body, [("tag", _INT), ("at", _REAL, 3)], int(count))
        tags, points = nodes["tag"], nodes["at"]
    else:
        table = _Numbers(body, False).take(4 * int(count), _REAL).reshape(-1, 4)
        tags, points = table[:, 0].astype(np.int64), table[:, 1:]
    count, body = re.split(rb"\r\n|\n|\r", _section(data, "Elements").lstrip(), maxsplit=1)
    numbers, left = _Numbers(body, binary), int(count)
    rows: dict[tuple[int, int], list[NDArray]] = {}
    while left:
        # Binary files give the type once for a run of elements, and text files on every line.
        head = numbers.take(3, _INT).tolist()
        kind, run, tag_count = head if binary else (head[1], 1, head[2])
        size = len(_element_type(kind)[1])
        for row in numbers.take(run * (binary + tag_count + size), _INT).reshape(run, -1):
            rows.setdefault((kind, int(row[int(binary)]) if tag_count else 0), []).append(row[-size:])
        left -= run
    blocks = [
        CellBlock(_TYPES[kind][0], np.array(elements)[:, _TYPES[kind][1]], tag or None)
        for (kind, tag), elements in rows.items()
    ]
    return tags, points, blocks


def _physical_tags(data: bytes, binary: bool) -> dict[tuple[int, int], list[int | None]]:
    """The groups of each entity, by its dimension and number."""
    physical: dict[tuple[int, int], list[int | None]] = {}
    for section in ("Entities", "PartitionedEntities"):
        if f"${section}".encode() not in data:
            continue
        numbers, is_partitioned = _Numbers(_section(data, section), binary), section != "Entities"
        if is_partitioned:
            numbers.take(2 * numbers.take(2, _SIZE)[1], _INT)  # the ghost entities
        for dimension, count in enumerate(numbers.take(4, _SIZE)):
            for _ in range(count):
                entity, parent_dimension = numbers.one(_INT), dimension
                if is_partitioned:
                    parent_dimension = numbers.take(2, _INT)[0]
                    numbers.take(numbers.one(_SIZE), _INT)
                numbers.take(6 if dimension else 3, _REAL)
                tags = np.abs(numbers.take(numbers.one(_SIZE), _INT)).tolist()
                # A boundary between partitions has the tags of its parent, which belong to another dimension.
                physical[dimension, entity] = tags if parent_dimension == dimension else []
                if dimension:
                    numbers.take(numbers.one(_SIZE), _INT)
    return physical


def _read_4(data: bytes, binary: bool) -> tuple[NDArray, NDArray, list[CellBlock]]:
    physical = _physical_tags(data, binary)
    numbers, tags, points = _Numbers(_section(data, "Nodes"), binary), [], []
    for _ in range(numbers.take(4, _SIZE)[0]):
        (dimension, _, parametric), count = numbers.take(3, _INT), numbers.one(_SIZE)
        width = 3 + parametric * dimension
        tags.append(numbers.take(count, _SIZE))
        points.append(numbers.take(count * width, _REAL).reshape(count, width)[:, :3])
    numbers, blocks = _Numbers(_section(data, "Elements"), binary), []
    for _ in range(numbers.take(4, _SIZE)[0]):
        (dimension, entity, kind), count = numbers.take(3, _INT), numbers.one(_SIZE)
        shape, order = _element_type(kind)
        nodes = numbers.take(count * (1 + len(order)), _SIZE).reshape(count, 1 + len(order))[:, 1:][:, order]
        blocks += [CellBlock(shape, nodes, tag) for tag in physical.get((dimension, entity)) or [None]]
    return np.concatenate(tags), np.vstack(points), blocks


def read_msh(data: bytes, path: Path) -> Geometry:
    """The geometry in the bytes of the `.msh` file at `path`."""
    if not (binary := bool(re.search(rb"\$MeshFormat\s+\S+\s+1\s", data))):
        data = decode(data, path).encode()
    version, *_ = _section(data, "MeshFormat").split()
    if version not in (b"2.2", b"4.1"):
        raise InputError(f"it is in format {version.decode()}; save it as 2.2 or 4.1")
    tags, points, blocks = (_read_2 if version == b"2.2" else _read_4)(data, binary)
    if len(np.unique(tags)) < len(tags):
        raise InputError("two of its nodes have one number")
    named = decode(_section(data, "PhysicalNames"), path) if b"$PhysicalNames" in data else ""
    names = {(int(d), int(tag)): name for d, tag, name in re.findall(r'(\d)[ \t]+(\d+)\s+"([^"]*)"', named)}
    order = np.argsort(tags)

    def indices(nodes: NDArray) -> NDArray:
        found = order[np.searchsorted(tags, nodes, sorter=order).clip(max=len(tags) - 1)]
        return np.where(tags[found] == nodes, found, -1)

    return assemble(
        points, [block._replace(nodes=indices(block.nodes)) for block in blocks], names, oriented=True
    )
