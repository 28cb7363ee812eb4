"""Mesh a `.geo` script: python gmsh_process.py SCRIPT OUT LISTING ARCS PARAMETERS FORMAT.

If FORMAT is not empty, SCRIPT is a CAD file of that format, and is not run.
LISTING receives the names of the files that Gmsh has read, and ARCS the edges that lie on curves.
A fault is the last line of the errors.
It runs in a process of its own, because Gmsh keeps global state and a script can end the program.
"""

import json
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray


def _has_meshed_itself(model: Any, log: str) -> bool:
    """Whether the script has meshed the whole model, and not only merged a mesh on which its options are to act."""
    entities = model.getEntities(model.getDimension())
    is_merged = all(model.getType(*entity).startswith("Discrete") for entity in entities)
    is_whole = all(len(model.mesh.getElementTypes(*entity)) for entity in entities)
    return is_whole and (not is_merged or "Done meshing" in log)


def _centres(model: Any) -> dict[int, NDArray[np.float64]]:
    """The centres (cell, 3) of the cells of each type."""
    kinds = model.mesh.getElementTypes(model.getDimension())
    return {
        kind: model.mesh.getBarycenters(kind, -1, fast=False, primary=False).reshape(-1, 3) for kind in kinds
    }


def _coincide(first: dict[int, NDArray[np.float64]], second: dict[int, NDArray[np.float64]]) -> bool:
    from scipy.spatial import KDTree

    return first.keys() == second.keys() and all(
        len(own) == len(second[kind])
        and KDTree(own).query(second[kind])[0].max() <= 1e-12 * np.abs(own).max()
        for kind, own in first.items()
    )


def _write(gmsh: Any, out: str) -> None:
    for group in gmsh.model.getPhysicalGroups():  # those of a merged .med file have names padded with spaces
        if (name := gmsh.model.getPhysicalName(*group)).endswith(" "):
            gmsh.model.removePhysicalName(name)
            gmsh.model.setPhysicalName(*group, name.rstrip())
    for option, setting in {"MshFileVersion": 4.1, "Binary": 1}.items():
        gmsh.option.setNumber(f"Mesh.{option}", setting)
    gmsh.write(out)


def _arcs(model: Any) -> NDArray[np.float64]:
    """The ends and the middles (arc, 3, 3) of the edges of a first-order mesh that stand for curves."""
    mesh, kinds = model.mesh, model.mesh.getElementTypes(model.getDimension())
    if any(mesh.getElementProperties(kind)[2] > 1 for kind in kinds):
        return np.empty((0, 3, 3))
    mesh.setOrder(2)
    lines = [np.empty((0, 3), np.uint64)]
    for kind in mesh.getElementTypes():
        lines.append(
            mesh.getElementEdgeNodes(kind).reshape(-1, 3) if mesh.getElementProperties(kind)[1] else lines[0]
        )
        if mesh.getElementProperties(kind)[0] == "Quadrilateral 9":  # it may be cut into triangles
            lines.append(mesh.getElementsByType(kind)[1].reshape(-1, 9)[:, [0, 2, 8, 1, 3, 8]].reshape(-1, 3))
    tags, places, _ = mesh.getNodes()
    order = tags.argsort()
    arcs = places.reshape(-1, 3)[
        order[np.searchsorted(tags, np.unique(np.vstack(lines), axis=0), sorter=order)]
    ]
    sags, chords = (
        np.linalg.norm(each, axis=1)
        for each in (arcs[:, 2] - arcs[:, :2].mean(axis=1), arcs[:, 0] - arcs[:, 1])
    )
    return arcs[sags > 1e-6 * chords]


def mesh(
    script: str, out: str, listing: str, arcs: str, parameters: dict[str, float], cad_format: str
) -> None:
    import gmsh

    def load(values: dict[str, float]) -> None:
        gmsh.initialize(
            ["gmsh", *(word for name in values for word in ("-setnumber", name, repr(values[name])))], False
        )
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.logger.start()
        if cad_format:
            gmsh.option.setString("Geometry.OCCTargetUnit", "MM")
            gmsh.model.occ.importShapes(script, highestDimOnly=False, format=cad_format)
            gmsh.model.occ.synchronize()
        else:
            gmsh.merge(script)

    if parameters:
        load({})
        known = gmsh.parser.getNames()
        for name in sorted(parameters.keys() - set(known)):
            raise ValueError(f"it has no parameter {name}; its variables are: {', '.join(known) or 'none'}")
        gmsh.logger.stop()
        gmsh.finalize()
    load(parameters)
    log = "\n".join(gmsh.logger.get())
    Path(listing).write_text(json.dumps(re.findall(r"Reading '(.*)'\.\.\.", log)))
    if skipped := re.search(r"Skipping unknown (\w+ -?\d+) in (physical \w+ \d+)", log):
        raise ValueError(f"its {skipped[2]} lists the {skipped[1]}, which does not exist")
    for name, value in parameters.items():
        if list(gmsh.parser.getNumber(name)) != [value]:
            raise ValueError(
                f"it overwrites the parameter {name}: declare it as DefineConstant[ {name} = … ];"
            )
    own = _centres(gmsh.model) if _has_meshed_itself(gmsh.model, log) else None
    if own:
        _write(gmsh, out)
    # A case's id depends on the numbers of the nodes, which are those of this meshing unless it changes the cells.
    gmsh.model.mesh.generate(gmsh.model.getDimension())
    if not own or _coincide(own, _centres(gmsh.model)):
        _write(gmsh, out)
    else:
        gmsh.logger.stop()
        gmsh.finalize()
        load(parameters)
    np.save(arcs, _arcs(gmsh.model))


if __name__ == "__main__":
    try:
        mesh(sys.argv[1], sys.argv[2], sys.argv[3], sys.argv[4], json.loads(sys.argv[5]), sys.argv[6])
    except ImportError:
        sys.exit("meshing it needs Gmsh: pip install gmsh")
    except OSError as error:
        sys.exit(
            f"Gmsh cannot be loaded ({error}). On Debian: apt-get install libglu1-mesa libxcursor1 libxft2 libxinerama1"
        )
    except Exception as error:  # Gmsh raises nothing more specific
        sys.exit(" ".join(str(error).split()))
