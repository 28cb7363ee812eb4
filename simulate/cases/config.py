"""From plain configuration values, and the files that they name, to a `Case`."""

from collections.abc import Mapping
from typing import Any

from dielast.simulate.cases.case import Case
from dielast.simulate.cases.files import material_from_config, path_at, read_loading
from dielast.simulate.cases.loading import LOADINGS
from dielast.simulate.cases.solvers import SOLVERS
from dielast.simulate.cases.specimens import SPECIMENS
from dielast.simulate.errors import InputError

KINDS: dict[str, dict[str, Any]] = {"specimen": SPECIMENS, "loading": LOADINGS, "solver": SOLVERS}


def case_from_config(config: Mapping[str, Any]) -> Case:
    """Build a case from the groups `material`, `specimen`, `loading` and `solver`, as under `conf/`."""
    groups = {group: _parse_group(group, dict(config[group])) for group in KINDS}
    return Case.parse({"material": material_from_config(config["material"]), **groups})


def _parse_group(group: str, values: dict[str, Any]) -> Any:
    kind = values.get("kind")
    if kind not in KINDS[group]:
        raise InputError(f"{group}.kind={kind!r}: choose from {', '.join(KINDS[group])}")
    if kind == "table":
        options = {key: value for key, value in values.items() if key not in ("kind", "file")}
        return read_loading(path_at(values.get("file"), "loading.file"), options)
    return (
        SPECIMENS[kind].from_config(values)
        if group == "specimen"
        else KINDS[group][kind].parse(values, group)
    )
