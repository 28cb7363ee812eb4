"""From plain configuration values, and the files that they name, to a `Case`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dielast.simulate.case import Case
from dielast.simulate.errors import InputError
from dielast.simulate.loading import LOADINGS
from dielast.simulate.material import NITRILE, VHB4910, Material
from dielast.simulate.mesh.specimen import Mesh
from dielast.simulate.solvers import Adaptive, Paper
from dielast.simulate.specimens import Block, Point, Sheet

_KINDS: dict[str, dict[str, Any]] = {
    "specimen": {"point": Point, "block": Block, "sheet": Sheet, "mesh": Mesh},
    "loading": LOADINGS,
    "solver": {"adaptive": Adaptive, "paper": Paper},
}


def case_from_config(config: Mapping[str, Any]) -> Case:
    """Build a case from the groups `material`, `specimen`, `loading` and `solver`, as under `conf/`."""
    groups = {group: _parse_group(group, dict(config[group])) for group in _KINDS}
    return Case.parse({"material": material_from_config(config["material"]), **groups})


def material_from_config(values: Mapping[str, Any], where: str = "material") -> Material:
    """Build a material from its keys. With a `file`, keys that are not null override the file's."""
    given = {key: value for key, value in values.items() if value is not None}
    if "file" not in values:
        return Material.parse(given, where)
    from dielast.simulate.yaml_file import read_yaml

    path = _path(given.pop("file", None), f"{where}.file")
    try:
        return Material.parse({**read_yaml(path), **given}, where)
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None


def _parse_group(group: str, values: dict[str, Any]) -> Any:
    kind = values.get("kind")
    if kind not in _KINDS[group]:
        raise InputError(f"{group}.kind={kind!r}: choose from {', '.join(_KINDS[group])}")
    if kind == "table":
        from dielast.simulate.tables import read_loading

        options = {key: value for key, value in values.items() if key not in ("kind", "file")}
        return read_loading(_path(values.get("file"), "loading.file"), options)
    if kind == "mesh":
        return _mesh_from_config(values)
    return _KINDS[group][kind].parse(values, group)


def _mesh_from_config(values: dict[str, Any]) -> Mesh:
    settings = {key: value for key, value in values.items() if value is not None}
    if "setup" in settings:
        settings = _merged(_read_setup(_path(settings.pop("setup"), "specimen.setup")), settings)
    if isinstance(materials := settings.get("materials"), Mapping):
        settings["materials"] = {key: _volume_changes(key, changes) for key, changes in materials.items()}
    return Mesh.from_file(_path(settings.pop("file", None), "specimen.file"), **settings)


def _read_setup(path: Path) -> dict[str, Any]:
    """The keys of a setup file, with the paths in it made relative to that file."""
    from dielast.simulate.yaml_file import read_yaml

    def anchored(values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        return {
            str(key): path.parent / value
            if key in ("file", "facet_file") and isinstance(value, str)
            else anchored(value)
            for key, value in values.items()
        }

    return anchored(read_yaml(path))


def _merged(base: Any, changes: Any) -> Any:
    if not (isinstance(base, Mapping) and isinstance(changes, Mapping)):
        return changes
    return {**base, **{str(key): _merged(base.get(str(key)), value) for key, value in changes.items()}}


def _volume_changes(group: Any, values: Any) -> Any:
    """A volume's parameters: whole if they start from a `base` or a `file`, else only those that differ."""
    where = f"specimen.materials.{group}"
    if not isinstance(values, Mapping):
        return values
    if "base" not in values:
        return dict(material_from_config(values, where)) if "file" in values else values
    changes, presets = dict(values), {"vhb4910": VHB4910, "nitrile": NITRILE}
    if (base := str(changes.pop("base"))) not in presets:
        raise InputError(f"{where}.base={base!r}: choose from {', '.join(presets)}")
    return dict(presets[base]) | changes


def _path(value: Any, key: str) -> Path:
    if value is None:
        raise InputError(f"{key} is missing: give {key}=PATH")
    return Path(str(value)).expanduser()
