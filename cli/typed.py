"""What the user has typed, so that a verb can say where that has no effect. Defaults need no such word."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from dielast.simulate.errors import InputWarning

_KEY = "typed"  # of a job's configuration
_SETS_NO_KEY = re.compile(r"~|\+\w+=")  # a deletion, or a variable of the user's for interpolations


def with_typed(config: Mapping[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """`config`, with the keys that these `overrides` set."""
    typed: dict[str, str] = {}
    for key, _, value in (each.partition("=") for each in overrides if not _SETS_NO_KEY.match(each)):
        # Scripts replace a path by giving it again, but a second number was probably meant as a sweep.
        if typed.get(key := key.lstrip("+"), value) != value and "." in key:
            _warn(f"{key}={typed[key]}", f"{key}={value} comes after it; -m {key}=a,b sweeps over several")
        typed[key] = value
    for key in (key for key, value in typed.items() if value == "null"):
        group, _, name = key.partition(".")
        keys = (group in ("material", "specimen") and name and config.get(group)) or {}
        if file := keys.get("setup") or (keys.get("kind") != "mesh" and keys.get("file")):
            _warn(f"{key}=null", f"null keeps what {file} says; take it out of that file")
    return {**config, _KEY: frozenset(key for key, value in typed.items() if value != "null")}


def is_typed(config: Mapping[str, Any], key: str) -> bool:
    return key in config.get(_KEY, ())


def warn_of_unused(config: Mapping[str, Any], reasons: Mapping[str, str]) -> None:
    """Warn of each typed key that is, or lies below, one of those that have no effect for these `reasons`."""
    for key in sorted(config.get(_KEY, ())):
        if owner := next((each for each in reasons if f"{key}.".startswith(f"{each}.")), None):
            _warn(key, reasons[owner])


def _warn(typed: str, reason: str) -> None:
    warnings.warn(f"{typed} has no effect, since {reason}.", InputWarning, stacklevel=1)
