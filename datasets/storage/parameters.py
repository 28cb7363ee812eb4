"""A stored case's configuration as the columns of a table: numbers and text by dotted key."""

import hashlib
import json
from collections.abc import Mapping
from functools import cache
from typing import Any

from dielast.simulate.cases.specimens import SPECIMENS
from dielast.simulate.cases.variables import dotted

NOTES = "notes."  # before the name of a note, it makes a dotted key


def stated_parameters(config: Mapping[str, Any]) -> dict[str, Any]:
    """Those that a `Case.config()` states. A list's item has its index as the last part, and nulls are left out."""
    flat = {}
    for key, value in dotted(config, is_whole=_is_networks).items():
        if type(value) is dict:
            flat[key] = f"networks {_digest(value)}"
        elif type(value) is list and value and type(value[0]) is list:
            # The rows of a history. Those of a channel are among the curves.
            flat[key] = f"rows {_digest(value)}" if key.startswith("loading.") else str(value)
        elif type(value) is list:
            flat |= {f"{key}.{index}": item for index, item in enumerate(value) if item is not None}
        elif value is not None:
            flat[key] = value
    return flat


def _is_networks(name: str, values: Mapping[str, Any]) -> bool:
    """Whether they are a learned law, which has over a hundred numbers."""
    return name == "learned" and "tested" in values


def _digest(values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:12]


def omitted_numbers(config: Mapping[str, Any]) -> dict[str, float]:
    """The numbers of a specimen that `Case.config()` leaves out at their defaults, such as a mass of 0."""
    specimen = config["specimen"]
    defaults = _numeric_defaults(specimen["kind"]).items()
    return {f"specimen.{name}": default for name, default in defaults if name not in specimen}


@cache
def _numeric_defaults(kind: str) -> dict[str, float]:
    fields = SPECIMENS[kind].model_fields if kind in SPECIMENS else {}
    return {name: field.default for name, field in fields.items() if type(field.default) is float}


def parameters_of(config: Mapping[str, Any]) -> dict[str, Any]:
    """The `stated_parameters` with the `omitted_numbers`."""
    return stated_parameters(config) | omitted_numbers(config)


def shown(value: Any) -> str:
    """A parameter's value as people read it."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)
