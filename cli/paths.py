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
_KEPT_FOLDERS = {"a calibration": ("material.yaml",), "a run": ("dataset.zarr", "node", "deeponet")}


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
    if "overwrite" not in config:  # the verbs that have this key see to their folders themselves
        for owner, names in _KEPT_FOLDERS.items():
            if all((out / name).exists() for name in ("metrics.json", *names)):
                raise InputError(
                    f"out={out} holds {owner}, whose report would be lost: choose another folder"
                )
    return out


def may_overwrite(config: Mapping[str, Any]) -> bool:
    """The key `overwrite`."""
    if not isinstance(config["overwrite"], bool):
        raise InputError(f"overwrite={config['overwrite']!r}: should be true or false")
    return config["overwrite"]
