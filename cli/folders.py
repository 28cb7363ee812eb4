"""The folder that a verb writes its report into."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dielast.cli.paths import path_of
from dielast.simulate.errors import InputError


def output_folder(config: Mapping[str, Any]) -> Path:
    """The folder `out`, not yet made. One that cannot be written is refused now, not after the work."""
    out = path_of(config, "out")
    nearest = next(path for path in (out, *out.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"out={out}: {nearest} is not a folder that can be written to")
    return out
