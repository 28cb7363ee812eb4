"""The parts of a case that come from a user's files. The readers are imported late, to keep start-up short."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dielast.simulate.cases.history import separate_repeats
from dielast.simulate.cases.loading import Table
from dielast.simulate.constitutive.material import MATERIALS, Material
from dielast.simulate.errors import InputError, InputWarning
from dielast.simulate.paths import local_path, path_beside


def path_at(value: Any, key: str) -> Path:
    """The path that the configuration gives under `key`."""
    if value is None:
        raise InputError(f"{key} is missing: give {key}=PATH")
    return local_path(str(value), key)


def material_from_config(values: Mapping[str, Any], where: str = "material") -> Material:
    """Build a material from its keys. With a `file`, keys that are not null override the file's."""
    given = {key: value for key, value in values.items() if value is not None}
    if "file" not in values:
        return Material.parse(given, where)
    from dielast.simulate.readers.yaml_file import read_yaml

    path = path_at(given.pop("file", None), f"{where}.file")
    try:
        return Material.parse(merged(read_yaml(path), given), where)
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None


def read_loading(path: Path, options: Mapping[str, Any], specimen: Any = None) -> Table:
    """The loading of `specimen` in the file `path`. `options` are the keys of `TableFormat`."""
    from dielast.simulate.readers.columns import Columns, named_lines
    from dielast.simulate.readers.table_format import TableFormat

    form = TableFormat.parse(options, "loading")
    columns = Columns(path, form)
    columns.leave_out_lost(columns.stretch_source(), "voltage")
    time, stretch = columns.time(), columns.stretch(getattr(specimen, "mode", None))
    absent = [
        name
        for name, there in (("stretch", stretch is not None), ("voltage", "voltage" in columns))
        if not there
    ]
    if len(absent) == 2:
        raise columns.missing("stretch or voltage")
    # A misspelt name must not pass for a load that is absent.
    is_declared = isinstance(form.columns, tuple) or all(name in (form.columns or {}) for name in absent)
    if not is_declared and columns.has_unnamed_columns():
        name = absent[0]
        raise InputError(f"{columns.missing(name)}: {{{name}: NAME}}, or {{{name}: null}} if there is none")
    loads = {} if stretch is None else {"stretch": stretch}
    loads |= {} if "voltage" in absent else {"voltage": columns.voltage()}
    is_slow = bool(getattr(specimen, "fe_problem", None))
    for name, values in loads.items():
        loads[name] = columns.prescribed(name, separate_repeats(time), values, is_slow, "loading.smooth=")
    doubts = [*columns.doubts]
    if columns.lost:
        doubts.append(f"a reading is lost in {named_lines(columns.lost)}, which the loading leaves out")
    # Under its own name, or under none, a column has the unit that the manual gives it.
    doubts += [
        f"{columns.label(name)!r} has no unit, so it was read in {unit}. Confirm or correct that with `units`"
        for name, unit in columns.units_used.items()
        if name in columns.units_assumed and unit != "1" and columns.label(name).casefold() not in ("", name)
    ]
    for doubt in doubts:
        warnings.warn(f"{path}: {doubt}.", InputWarning, stacklevel=2)
    return Table.from_arrays(time, **loads)


def specimen_settings(values: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of a specimen. With `specimen=file` they are that file's, unless they are given too."""
    if values.get("kind") != "file":
        return dict(values)
    path = path_at(values.get("file"), "specimen.file")
    settings = _read_setup(path)
    if "kind" not in settings:
        raise InputError(f"{path}: `kind` must name the specimen, as in kind: cone")
    return merged(
        settings, {key: x for key, x in values.items() if x is not None and key not in ("kind", "file")}
    )


def mesh_settings(values: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of `specimen=mesh`, merged over those of its setup file."""
    settings = {key: value for key, value in values.items() if value is not None}
    if "setup" in settings:
        setup = _read_setup(path_at(settings.pop("setup"), "specimen.setup"))
        settings = merged({key: value for key, value in setup.items() if value is not None}, settings)
    return settings | {"file": path_at(settings.get("file"), "specimen.file")}


def named_mesh(mesh: Any) -> dict[str, Path]:
    """The key of `specimen=mesh` for which `mesh=PATH` stands: `setup` or `file`."""
    path = path_at(mesh, "mesh")
    return {"setup" if path.suffix.lower() in (".yaml", ".yml") else "file": path}


def _read_setup(path: Path) -> dict[str, Any]:
    """The keys of a setup file, with the paths in it made relative to that file."""
    from dielast.simulate.readers.yaml_file import read_yaml

    def anchored(values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        return {
            str(key): path_beside(path.parent, value, key)
            if key in ("file", "facet_file") and isinstance(value, str)
            else anchored(value)
            for key, value in values.items()
        }

    return anchored(read_yaml(path))


def merged(base: Any, changes: Any) -> Any:
    """Nested mappings, with the values of `changes` in place of those of `base`."""
    if not (isinstance(base, Mapping) and isinstance(changes, Mapping)):
        return changes
    return {**base, **{str(key): merged(base.get(str(key)), value) for key, value in changes.items()}}


def volume_changes(group: Any, values: Any) -> Any:
    """A volume's parameters: all of them if they start from a `base` or a `file`, else those that differ."""
    where = f"specimen.materials.{group}"
    if not isinstance(values, Mapping):
        return values
    if "base" not in values:
        return dict(material_from_config(values, where)) if "file" in values else values
    changes = dict(values)
    if (base := str(changes.pop("base") or "none")) == "none":
        return dict(Material.parse(changes, where))
    if base not in MATERIALS:
        raise InputError(f"{where}.base={base!r}: choose from {', '.join(MATERIALS)}, none")
    return dict(MATERIALS[base]) | changes
