"""The case that `simulate` is given: by its groups, or as a stored one with changes."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from dielast.cli.overrides import GROUPS, STORED
from dielast.cli.paths import datasets_of
from dielast.cli.typed import is_typed, warn_of_unused
from dielast.datasets.exports.selection import names_of
from dielast.datasets.reading.dataset import Dataset
from dielast.datasets.reading.union import open_source
from dielast.simulate.cases.case import Case
from dielast.simulate.cases.config import case_from_config, parse_group
from dielast.simulate.cases.files import material_from_config, named_mesh, specimen_settings
from dielast.simulate.cases.loading import Table
from dielast.simulate.cases.variables import changed, dotted
from dielast.simulate.endings import in_volts
from dielast.simulate.errors import InputError, InputWarning

_NO_DEVICE_BEARS = 500.0  # kV, and in a cube kV/mm


def typed_case(config: Mapping[str, Any]) -> Case:
    if config["from"] is not None:
        case = _stored_with_changes(config)
    elif key := next((key for key in ("case", "mesh") if is_typed(config, key)), None):
        hint = "; a mesh of your own is specimen=mesh specimen.file=PATH" * (key == "mesh")
        raise InputError(f"{key}={config[key]} is for solving a stored case again: add from=DATASET{hint}")
    else:
        case = case_from_config(config)
    if case.specimen.fe_problem is None:
        reasons = {"solver.frames": "a point has no fields", "material.kappa": "a point is incompressible"}
        warn_of_unused(config, reasons)
    loads = case.loading.history().loads
    peak = float(np.abs([loads[each.name] for each in case.channels.voltages]).max(initial=0.0))
    if peak >= _NO_DEVICE_BEARS and case.loading.kind != "table":  # whose reader has its own doubts
        warnings.warn(f"no rubber bears {peak:g} kV; {in_volts(peak)}.", InputWarning, stacklevel=1)
    return case


def _stored_with_changes(config: Mapping[str, Any]) -> Case:
    kept = [group for group in GROUPS if config[group].get("kind") == STORED]
    if not kept:
        raise InputError(
            "from has no effect, since the material, the specimen, the loading and the solver are all chosen: "
            f"leave one out, or in a file write it as {{kind: {STORED}}}"
        )
    paths = datasets_of(config, "from")
    source = open_source(paths, "from")
    if config["case"] is None and len(source.names()) != 1:
        raise InputError("from needs one of its cases: give case=ID; `dielast info list=true` shows the ids")
    (name,) = names_of(source, None if config["case"] is None else (str(config["case"]),))
    stored = Dataset(paths, source).case(name, config["mesh"])
    if stored.specimen.kind != "mesh":
        warn_of_unused(config, {"mesh": f"case {name} is not on a user's mesh"})
    elif "specimen" in kept and not _agrees_with(stored, config["mesh"]):
        warnings.warn(
            f"mesh={config['mesh']} only names the file, and case {name} keeps its own setup, which differs. To "
            f"use that one whole, add specimen=mesh specimen.setup={config['mesh']}.",
            InputWarning,
            stacklevel=1,
        )
    parts: dict[str, Any] = {}
    for group in GROUPS:
        if group in kept:
            parts[group] = _changed(group, getattr(stored, group), config[group])
        elif group == "material":
            parts[group] = material_from_config(config[group])
        else:
            keys = specimen_settings(config[group]) if group == "specimen" else dict(config[group])
            parts[group] = parse_group(group, keys, parts.get("specimen"))
    return Case.parse(parts)


def _agrees_with(stored: Case, mesh: Any) -> bool:
    """Whether `mesh` is a bare file, or the very setup of the `stored` case."""
    if "setup" not in (named := named_mesh(mesh)):
        return True
    with suppress(InputError):
        specimen = parse_group("specimen", {"kind": "mesh", **named})
        return specimen.config(stored.material) == stored.specimen.config(stored.material)
    return False


def _changed(group: str, stored: Any, keys: Mapping[str, Any]) -> Any:
    # A waveform that states its kind takes the place of whatever its channel had.
    typed = {key: value for key, value in keys.items() if key != "kind"}
    changes = dotted(typed, is_whole=lambda _, part: group == "loading" and "kind" in part)
    if isinstance(stored, Table) and (own := [key for key in changes if not key.startswith("channels.")]):
        raise InputError(
            f"loading.{min(own)}: a stored table has only its rows; choose another with loading=…"
        )
    try:
        return changed(stored, changes)
    except InputError as error:
        raise InputError(f"the stored {group}: {error}") from None
