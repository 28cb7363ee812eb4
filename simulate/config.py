"""From plain configuration values, and the files that they name, to a `Case`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dielast.simulate.case import Case
from dielast.simulate.errors import InputError
from dielast.simulate.loading import LOADINGS
from dielast.simulate.material import Material
from dielast.simulate.solvers import Adaptive, Paper
from dielast.simulate.specimens import Block, Point, Sheet

_KINDS: dict[str, dict[str, Any]] = {
    "specimen": {"point": Point, "block": Block, "sheet": Sheet},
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
    return _KINDS[group][kind].parse(values, group)


def _path(value: Any, key: str) -> Path:
    if value is None:
        raise InputError(f"{key} is missing: give {key}=PATH")
    return Path(str(value)).expanduser()
