"""Paths that a verb's configuration must hold."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dielast.simulate.errors import InputError


def path_of(config: Mapping[str, Any], key: str) -> Path:
    """The one path given under `key`."""
    if not isinstance(config.get(key), str) or not config[key]:
        raise InputError(f"{key} needs one path: give {key}=PATH")
    return Path(config[key])
