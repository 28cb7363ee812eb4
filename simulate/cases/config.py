"""From plain configuration values, and the files that they name, to a `Case`."""

import warnings
from collections.abc import Mapping
from typing import Any

from dielast.simulate.cases.case import Case
from dielast.simulate.cases.files import (
    material_from_config,
    mesh_settings,
    named_mesh,
    path_at,
    read_loading,
    specimen_settings,
)
from dielast.simulate.cases.loading import LOADINGS, Loading, Pulses
from dielast.simulate.cases.solvers import SOLVERS
from dielast.simulate.cases.specimens import SPECIMENS, Specimen
from dielast.simulate.errors import InputError, InputWarning

KINDS: dict[str, dict[str, Any]] = {"specimen": SPECIMENS, "loading": LOADINGS, "solver": SOLVERS}


def at_rest(specimen: Specimen) -> Loading:
    """A loading that `specimen` accepts, and that leaves it alone."""
    return Pulses(voltage=0, channels={each.name: each.rest for each in specimen.channels.further_loads})


def case_from_config(config: Mapping[str, Any]) -> Case:
    """Build a case from the groups `material`, `specimen`, `loading` and `solver`, as under `conf/`.

    If the loading is None, all loads are at rest.
    """
    specimen = parse_group("specimen", specimen_settings(config["specimen"]))
    loading = (
        at_rest(specimen)
        if config["loading"] is None
        else parse_group("loading", dict(config["loading"]), specimen)
    )
    groups = {
        "specimen": specimen,
        "loading": loading,
        "solver": parse_group("solver", dict(config["solver"])),
    }
    return Case.parse({"material": material_from_config(config["material"]), **groups})


def stored_case(config: Mapping[str, Any], mesh: Any = None, owner: str = "design") -> Case:
    """A case at rest with the material, the specimen and the solver of a stored `Case.config()`.

    That has only the checksum of a user's mesh, so `mesh` must name the file, or a setup file that names it.
    """
    specimen = {key: value for key, value in config["specimen"].items() if not key.endswith("sha256")}
    is_stored_mesh = "sha256" in config["specimen"]
    if is_stored_mesh:
        if mesh is None:
            raise InputError(f"the {owner} is on a user's mesh, which is not stored: name it with mesh=PATH")
        path = path_at(mesh, "mesh")
        named = mesh_settings(named_mesh(mesh))
        specimen |= {key: named[key] for key in ("file", "facet_file") if key in named}
    try:
        case = case_from_config({**config, "specimen": specimen, "loading": None})
    except InputError as error:
        if is_stored_mesh and path.is_file():
            raise InputError(f"mesh={mesh} is not the mesh of the {owner}: {error}") from None
        raise
    if is_stored_mesh and case.config()["specimen"]["sha256"] != config["specimen"]["sha256"]:
        raise InputError(f"mesh={mesh} is not the mesh of the {owner}")
    return case


def solved_case(config: Mapping[str, Any], loading: Loading, mesh: Any = None) -> Case:
    """The case whose `config()` this is, with the keys that were left to their defaults left so again."""
    case = stored_case(config, mesh, "case")
    material, solver = case.material, case.solver
    # Left out, the bulk modulus follows a change of the shear modulus, and that of each volume of a mesh.
    if material.replace(kappa=None).bulk_modulus == material.kappa:
        material = material.replace(kappa=None)
    if getattr(solver, "tolerance", None) == case.specimen.default_tolerance:
        solver = solver.replace(tolerance=None)
    case = case.replace(material=material, loading=loading, solver=solver)
    if case.config()["specimen"].get("mesh_sha256") != config["specimen"].get("mesh_sha256"):
        message = (
            f"mesh={mesh} is the case's script, but this Gmsh meshes it otherwise, so the case has a new id."
        )
        warnings.warn(message, InputWarning, stacklevel=3)
    return case


def parse_group(group: str, values: dict[str, Any], specimen: Any = None) -> Any:
    """The specimen, the loading or the solver of these keys. A table is read for its `specimen`."""
    kind = values.get("kind")
    if kind not in KINDS[group]:
        raise InputError(f"{group}.kind={kind!r}: choose from {', '.join(KINDS[group])}")
    if kind == "table":
        options = {key: value for key, value in values.items() if key not in ("kind", "file")}
        return read_loading(path_at(values.get("file"), "loading.file"), options, specimen)
    return (
        SPECIMENS[kind].from_config(values)
        if group == "specimen"
        else KINDS[group][kind].parse(values, group)
    )
