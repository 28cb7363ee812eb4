"""The nodes, elements, sets and surfaces of the instance or of the assembly, each with its own numbers and names."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np

from dielast.simulate.mesh.abaqus.blocks import KeywordBlock, Line, word
from dielast.simulate.mesh.abaqus.elements import Element, listed_elements
from dielast.simulate.mesh.abaqus.placement import Frame, rectangular, system_frame

Kind = Literal["node", "element", "node surface", "element surface"]
_ANALYTICAL_SURFACES = ("SEGMENTS", "CYLINDER", "REVOLUTION", "USER")  # these are no part of the mesh


@dataclass
class Contents:
    """The placed nodes and the elements of all scopes. Sets and elements refer to them by their rows."""

    points: list[list[float]] = field(default_factory=list)
    elements: list[Element] = field(default_factory=list)


@dataclass
class NamedSet:
    """Rows of nodes or of elements, or the faces of a surface of elements."""

    name: str
    rows: set[int] = field(default_factory=set)
    faces: list[Element] = field(default_factory=list)
    is_internal: bool = False


class Scope:
    """What `blocks` define. Only the scope of the assembly has an `instance`, to which it can refer."""

    def __init__(
        self,
        name: str,
        blocks: Sequence[KeywordBlock],
        frame: Frame,
        contents: Contents,
        instance: "Scope | None" = None,
    ) -> None:
        self.name, self._contents, self._instance = name, contents, instance
        self._rows: dict[Kind, dict[int, int]] = {"node": {}, "element": {}}
        self.sets: dict[tuple[Kind, str], NamedSet] = {}  # by their names in capitals
        # An element or a set may come before its nodes.
        listed: dict[KeywordBlock, list[int]] = dict(self._add_nodes(blocks, frame))
        listed |= {block: [*self._add_elements(block)] for block in blocks if block.keyword == "ELEMENT"}
        for block in blocks:
            if block.keyword == "NODE" and (name := block.get("NSET") or ""):
                self._named("node", name, block).rows.update(listed[block])
            elif block.keyword == "ELEMENT" and (name := block.get("ELSET") or ""):
                self._named("element", name, block).rows.update(listed[block])
            elif block.keyword in ("NSET", "ELSET"):
                self._add_set(block)
            elif block.keyword == "SURFACE":
                self._add_surface(block)

    def namesakes(self, key: str) -> dict[Kind, NamedSet]:
        return {kind: self.sets[kind, key] for kind in get_args(Kind) if (kind, key) in self.sets}

    def nodes_of(self, elements: Collection[int]) -> set[int]:
        return {node for row in elements for node in self._contents.elements[row].nodes}

    def _add_nodes(
        self, blocks: Sequence[KeywordBlock], frame: Frame
    ) -> Iterator[tuple[KeywordBlock, list[int]]]:
        system, points = Frame(), self._contents.points
        for block in blocks:
            if block.keyword == "SYSTEM":
                system = system_frame(block)
            elif block.keyword == "NODE":
                # A normal may follow the coordinates.
                lines = (line for line in block.lines() if any(line.fields))
                given = {line.label(line.fields[0]): line.reals(6, start=1)[:3] for line in lines}
                if twice := given.keys() & self._rows["node"].keys():
                    raise block.head.fault(f"this *Node defines node {min(twice)} a second time")
                rows = [*range(len(points), len(points) + len(given))]
                self._rows["node"] |= zip(given, rows, strict=True)
                local = rectangular(np.reshape([*given.values()], (-1, 3)), block)
                points += frame.to_global(system.to_global(local)).tolist()
                yield block, rows

    def _add_elements(self, block: KeywordBlock) -> Iterator[int]:
        elements, numbered = self._contents.elements, self._rows["element"]
        for line, shape, nodes in listed_elements(block):
            element = Element(shape, [self._row("node", node, line) for node in nodes])
            row = numbered.setdefault(line.label(line.fields[0]), len(elements))
            if row == len(elements):
                elements.append(element)
            elif elements[row] != element:
                raise line.fault(f"it defines element {line.fields[0]} a second time")
            yield row

    def _named(self, kind: Kind, name: str, block: KeywordBlock) -> NamedSet:
        named = self.sets.setdefault((kind, name.upper()), NamedSet(name))
        named.is_internal |= block.get("INTERNAL") is not None
        return named

    def _add_set(self, block: KeywordBlock) -> None:
        kind: Kind = "node" if block.keyword == "NSET" else "element"
        source, rows = self._source(block), set()
        if kind == "node" and block.get("ELSET") is not None:
            rows |= self.nodes_of(source._members("element", block.required("ELSET"), block.head))
        for line in block.lines():
            if block.get("GENERATE") is None:
                rows.update(*(source._members(kind, entry, line) for entry in line.fields if entry))
            elif any(line.fields):
                rows.update(source._generated(kind, line))
        self._named(kind, block.required(block.keyword), block).rows |= rows

    def _add_surface(self, block: KeywordBlock) -> None:
        kind, name = word(block.get("TYPE") or "ELEMENT"), block.required("NAME")
        lines = (line for line in block.lines() if any(line.fields))
        if "NODE".startswith(kind):
            rows = (self._members("node", line.fields[0], line) for line in lines)
            self._named("node surface", name, block).rows.update(*rows)
        elif "ELEMENT".startswith(kind):
            self._named("element surface", name, block).faces.extend(
                self._contents.elements[row].face(line)
                for line in lines
                for row in sorted(self._members("element", line.fields[0], line))
            )
        elif kind not in _ANALYTICAL_SURFACES:
            raise block.head.fault(
                f"type={block.get('TYPE')} of *Surface is not understood: use ELEMENT or NODE"
            )

    def _source(self, block: KeywordBlock) -> "Scope":
        """The scope from which a set takes its members."""
        if (name := block.get("INSTANCE")) is None:
            return self
        instance = self._instance or self
        if name.upper() != instance.name.upper():
            raise block.head.fault(f"it refers to the instance {name}, which it does not define")
        return instance

    def _numbered(self, kind: Kind) -> dict[int, int]:
        """The rows by number. In an assembly without nodes or elements of its own, they can only be the instance's."""
        return self._rows[kind] or (self._instance or self)._rows[kind]

    def _resolved(self, kind: Kind, entry: str) -> tuple["Scope", str]:
        """The scope that an entry such as `Assembly.Bar-1.foot` points into, and the rest of the entry."""
        scope = self
        for each in (self, self._instance or self):
            if (kind, entry.upper()) not in scope.sets and entry.upper().startswith(f"{each.name.upper()}."):
                scope, entry = each, entry[len(each.name) + 1 :]
        return scope, entry

    def _row(self, kind: Kind, entry: str, line: Line) -> int:
        scope, number = (self, entry) if entry.isdecimal() else self._resolved(kind, entry)
        if (row := scope._numbered(kind).get(line.label(number))) is None:
            where = " in the assembly; give instance=" if scope._instance and scope._rows[kind] else ""
            article = "a" if kind == "node" else "an"
            raise line.fault(f"{entry} is {article} {kind} that does not exist{where}")
        return row

    def _members(self, kind: Kind, entry: str, line: Line) -> Collection[int]:
        """The rows that a number or the name of a set stands for."""
        scope, name = self._resolved(kind, entry)
        if name.isdecimal():
            return [scope._row(kind, name, line)]
        for each in (scope, scope._instance or scope):
            if named := each.sets.get((kind, name.upper())):
                return named.rows
        raise line.fault(f"it refers to the set {entry}, which it has not defined")

    def _generated(self, kind: Kind, line: Line) -> list[int]:
        """The rows of a range of numbers, which may have gaps."""
        first, last, step, *rest = *line.fields, "", "", ""
        numbers = range(line.label(first), line.label(last or first) + 1, line.label(step or "1") or 1)
        if any(rest) or not numbers:
            raise line.fault("a line of `generate` has the first number, the last one, and perhaps a step")
        rows = self._numbered(kind)
        return [rows[n] for n in min(numbers, rows, key=len) if n in numbers and n in rows]
