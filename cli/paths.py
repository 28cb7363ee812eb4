"""Paths that a verb's configuration must hold."""

import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dielast.simulate.errors import InputError, InputWarning
from dielast.simulate.paths import local_path

_OF_A_FILE = re.compile(r"\.(csv|h5|hdf5|html|json|mat|npz|onnx|parquet|pdf|png|pth?|txt|xlsx|yaml)")


def path_of(config: Mapping[str, Any], key: str) -> Path:
    """The one path given under `key`."""
    if not isinstance(config.get(key), str) or not config[key]:
        raise InputError(f"{key} needs one path: give {key}=PATH")
    return local_path(config[key], key)


def datasets_of(config: Mapping[str, Any], key: str = "dataset") -> list[Path]:
    """The path or the list of paths given under `key`."""
    listed = config[key] if isinstance(config.get(key), list) else [config.get(key)]
    if not listed or not all(isinstance(each, str) and each for each in listed):
        raise InputError(f"{key} needs a path or a list of them: give {key}=PATH, or '{key}=[a.zarr,b.nc]'")
    return [local_path(str(each), key) for each in listed]


def folder_of(config: Mapping[str, Any], key: str) -> Path:
    """The one path under `key`, at which a folder will be made."""
    path = path_of(config, key)
    if _OF_A_FILE.fullmatch(path.suffix.lower()) and not path.exists():
        message = f"{key}={path} will be a folder, and not a {path.suffix} file."
        warnings.warn(message, InputWarning, stacklevel=1)
    return path


def output_folder(config: Mapping[str, Any]) -> Path:
    """The folder `out`, not yet made. One that cannot be written is refused now, not after the work."""
    out = folder_of(config, "out")
    nearest = next(path for path in (out, *out.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"out={out}: {nearest} is not a folder that can be written to")
    return out
