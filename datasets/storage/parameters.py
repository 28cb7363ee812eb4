"""A case's configuration as dotted keys with plain values, and the units of those keys."""

import hashlib
import json
from collections.abc import Collection, Mapping
from functools import cache
from typing import Any

from dielast.simulate.cases.config import KINDS
from dielast.simulate.cases.specimens.conditions import CONDITIONS
from dielast.simulate.constitutive.material import declaration_of

NOTES = "notes."  # before the name of a note, it makes a dotted key
_UNSTATED = "mm-s-kPa-kV system"


def flatten(config: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """Numbers and text by dotted key. A list's item has its index as the last part; nulls are left out."""
    flat = {}
    for key, value in config.items():
        if key == "learned" and type(value) is dict and "tested" in value:  # over a hundred numbers
            digest = hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
            flat[f"{prefix}{key}"] = f"networks {digest[:12]}"
        elif type(value) is dict:
            flat.update(flatten(value, f"{prefix}{key}."))
        elif type(value) is list and value and type(value[0]) is list:
            flat[f"{prefix}{key}"] = str(value)  # rows of a history, which may be thousands
        elif type(value) is list:
            flat.update(flatten(dict(enumerate(value)), f"{prefix}{key}."))
        elif value is not None:
            flat[f"{prefix}{key}"] = value
    return flat


def omitted_numbers(config: Mapping[str, Any]) -> dict[str, float]:
    """The numbers of a specimen that `Case.config()` leaves out at their defaults, such as a mass of 0."""
    specimen = config["specimen"]
    defaults = _numeric_defaults(specimen["kind"]).items()
    return {f"specimen.{name}": default for name, default in defaults if name not in specimen}


@cache
def _numeric_defaults(kind: str) -> dict[str, float]:
    fields = KINDS["specimen"][kind].model_fields if kind in KINDS["specimen"] else {}
    return {name: field.default for name, field in fields.items() if type(field.default) is float}


def parameters_of(config: Mapping[str, Any]) -> dict[str, Any]:
    """The values of a `Case.config()` by dotted key, with its `omitted_numbers`."""
    return flatten(config) | omitted_numbers(config)


def units_of(key: str, kinds: Collection[str] = ()) -> str:
    """The units that a numeric key declares. Those of a mesh's condition follow from the `kinds` it has."""
    group, name, *rest = key.split(".")
    if (group, name) == ("specimen", "materials"):
        group, name, *rest = "material", *rest[-3 if rest[-3:-2] == ["branches"] else -1 :]
    if group == "material":
        declared = declaration_of(".".join([name, *rest]))
        return declared[0].unit_of(declared[1]) if declared else _UNSTATED
    if (group, name) == ("specimen", "parameters"):
        return "as in the script"
    if (group, name) == ("specimen", "conditions"):
        kinds = kinds or [kind for kind, each in CONDITIONS.items() if rest[1] in each.model_fields]
        units = {CONDITIONS[kind].unit_of(rest[1]) if kind in CONDITIONS else _UNSTATED for kind in kinds}
        return " or ".join(sorted(units))
    owners = KINDS[group].values()
    return next((owner.unit_of(name) for owner in owners if name in owner.model_fields), _UNSTATED)


def shown(value: Any) -> str:
    """A parameter's value as people read it."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)
