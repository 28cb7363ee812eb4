"""The parts of a case that come from a user's files. The readers are imported late, to keep start-up short."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dielast.simulate.cases.loading import Table
from dielast.simulate.channels import Channels
from dielast.simulate.constitutive.material import MATERIALS, Material
from dielast.simulate.errors import InputError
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
    """The loading of `specimen` in the file `path`. `options` are the keys of `TableFormat`, and `channels`."""
    from dielast.simulate.cases.loading.from_file import read_table

    channels, is_slow = (specimen.channels, bool(specimen.fe_problem)) if specimen else (Channels(), False)
    return read_table(path, options, channels, getattr(specimen, "mode", None), is_slow)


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
