"""Compilation of numerical kernels, cached on disk."""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

_SHARED_KERNELS = ("jit.py", "tensors.py", "law.py", "scheme.py", "homogeneous.py", "fe/quadrature.py")


def cache_folder() -> Path:
    """Where compiled kernels and forms are kept: `dielast` under XDG_CACHE_HOME."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "dielast"


@cache
def _kernel_folder() -> str:
    # Numba notices a change only in a kernel's own file, and would keep a stale copy of those it calls.
    source = b"".join((Path(__file__).parent / name).read_bytes() for name in _SHARED_KERNELS)
    return str(cache_folder() / f"kernels-{hashlib.sha256(source).hexdigest()[:12]}")


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    # Numba reads the folder once, as it wraps the function. Other users of numba keep theirs.
    settings: Any = numba.config
    theirs, settings.CACHE_DIR = settings.CACHE_DIR, _kernel_folder()
    try:
        # Full fast-math would assume away the NaNs by which a failed update is reported.
        relaxed = {"contract", "arcp", "nsz"}
        return numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=relaxed, **options)(function)
    finally:
        settings.CACHE_DIR = theirs


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on its first call."""
    return _compile(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile `function` into the kernels that call it, so that its tuples stay in registers."""
    return _compile(function, forceinline=True)
