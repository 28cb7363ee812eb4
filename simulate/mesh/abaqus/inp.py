"""From the part, its instance and the assembly to one geometry with named groups."""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

import numpy as np

from dielast.simulate.errors import InputError
from dielast.simulate.mesh.abaqus.blocks import KeywordBlock, read_blocks
from dielast.simulate.mesh.abaqus.elements import Element
from dielast.simulate.mesh.abaqus.placement import Frame, instance_frame
from dielast.simulate.mesh.abaqus.scope import Contents, Kind, NamedSet, Scope
from dielast.simulate.mesh.geometry import Geometry, assemble
from dielast.simulate.mesh.node_sets import with_node_sets
from dielast.simulate.mesh.shapes import CellBlock


def read_inp(path: Path) -> Geometry:
    """The geometry in an `.inp` file. Its element sets, node sets and surfaces are the groups."""
    return _geometry(read_blocks(path))


@lru_cache(maxsize=1)  # A sweep reads one file for each of its cases.
def _geometry(blocks: tuple[KeywordBlock, ...]) -> Geometry:
    contents = Contents()
    sets = [*_visible_sets(*_scopes(blocks, contents))]
    if not contents.points:
        raise InputError("it has no *Node section")
    points, groups, node_sets = np.array(contents.points), defaultdict[str, list[Element]](list), {}
    # Surfaces come last: the groups' numbers are part of a case's id.
    for kind, name, named in sorted(sets, key=lambda each: each[0].endswith("surface")):
        if kind == "element surface":  # also an internal one, which CAE makes for the faces under a load
            groups[name] += named.faces
        elif kind == "element" and not named.is_internal:
            groups[name] += [contents.elements[row] for row in named.rows]
        elif not named.is_internal:
            node_sets[name] = points[[*named.rows]]
    rows = defaultdict(list)
    for tag, members in enumerate([contents.elements, *groups.values()]):
        for shape, nodes in members:
            rows[shape, len(nodes), tag].append(nodes)
    cells = [CellBlock(shape, np.array(nodes), tag or None) for (shape, _, tag), nodes in rows.items()]
    names = {(dimension, tag): name for tag, name in enumerate(groups, 1) for dimension in range(4)}
    return with_node_sets(assemble(points, cells, names, oriented=False), node_sets)


def _by_owner(blocks: tuple[KeywordBlock, ...]) -> dict[KeywordBlock | None, list[KeywordBlock]]:
    """The blocks within each `*Part` and each `*Instance`, and under None all others."""
    owned: dict[KeywordBlock | None, list[KeywordBlock]] = {None: []}
    owner = None
    for block in blocks:
        if block.keyword in ("INSTANCE", "PART"):
            if block.keyword == "INSTANCE" and any(each and each.keyword == "INSTANCE" for each in owned):
                raise _several(block)
            owned[owner := block] = []
        elif block.keyword in ("ENDPART", "ENDINSTANCE", "ASSEMBLY"):
            owner = None
        else:
            owned[owner].append(block)
    return owned


def _several(second: KeywordBlock) -> InputError:
    return second.head.fault(
        "it has several parts or instances. Merge them, or write the input file without parts and assemblies"
    )


def _scopes(blocks: tuple[KeywordBlock, ...], contents: Contents) -> tuple[Scope, Scope]:
    """The instance and the assembly, which add their nodes and elements to `contents`."""
    owned = _by_owner(blocks)
    parts = [owner for owner in owned if owner and owner.keyword == "PART"]
    placing = next((owner for owner in owned if owner and owner.keyword == "INSTANCE"), None)
    if placing:
        part = placing.required("PART")
        parts = [each for each in parts if each.required("NAME").upper() == part.upper()]
        if not parts:
            raise placing.head.fault(f"it refers to the part {part}, which it does not define")
    if parts[1:]:
        raise _several(parts[1])
    if not parts:  # Abaqus makes such a file an instance of this name.
        name, inner, outer = "PART-1-1", owned[None], []
    else:
        name, inner, outer = (placing or parts[0]).required("NAME"), owned[parts[0]], owned[None]
    if placing:
        # A coordinate system ends with the part.
        inner = [*inner, KeywordBlock("SYSTEM", (), placing.head), *owned[placing]]
    for block in outer:
        if block.keyword == "SYSTEM" and any(any(line.reals(6)) for line in block.lines()):
            raise block.head.fault("*System is understood only within a part or an instance")
    instance = Scope(name, inner, instance_frame(placing) if placing else Frame(), contents)
    assembly = next((block.get("NAME") for block in blocks if block.keyword == "ASSEMBLY"), None)
    return instance, Scope(assembly or "Assembly", outer, Frame(), contents, instance)


def _visible_sets(instance: Scope, assembly: Scope) -> Iterator[tuple[Kind, str, NamedSet]]:
    """Every set under the name of its group. The assembly keeps a name that both use, as it does in Abaqus."""
    for (kind, key), named in instance.sets.items():
        is_hidden = _is_hidden(kind, key, instance, assembly)
        yield kind, f"{instance.name}.{named.name}" if is_hidden else named.name, named
    for (kind, key), named in assembly.sets.items():
        is_repeated = (kind, key) in instance.sets and not _is_hidden(kind, key, instance, assembly)
        yield kind, instance.sets[kind, key].name if is_repeated else named.name, named


def _is_hidden(kind: Kind, key: str, instance: Scope, assembly: Scope) -> bool:
    """Whether the assembly gives the name of one of the instance's sets or surfaces to something else."""
    if not (others := assembly.namesakes(key)):
        return False
    own = instance.namesakes(key)
    if kind.endswith("surface"):
        return any(
            (other.rows, other.faces) != (own[kind].rows, own[kind].faces) for other in others.values()
        )
    inner, outer = _region(own, instance), _region(others, assembly)
    return any(inner[each] != outer[each] for each in inner.keys() & outer.keys())


def _region(namesakes: dict[Kind, NamedSet], scope: Scope) -> dict[Kind, set[int]]:
    """The nodes that the sets of one name stand for, and the elements if they have any."""
    region = {kind: named.rows for kind, named in namesakes.items() if not kind.endswith("surface")}
    if "element" in region and "node" not in region:
        region["node"] = scope.nodes_of(region["element"])
    return region
