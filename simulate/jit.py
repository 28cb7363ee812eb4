"""Compilation of numerical kernels, cached on disk."""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

_SHARED_KERNELS = ("jit.py", "tensors.py", "law.py", "scheme.py", "homogeneous.py", "fe/quadrature.py")


def cache_folder() -> Path:
    """Where compiled kernels and forms are kept: `dielast` under XDG_CACHE_HOME."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "dielast"


@cache
def _kernel_folder() -> str:
    # Numba notices a change only in a kernel's own file, and would keep a stale copy of those it calls.
    source = b"".join((Path(__file__).parent / name).read_bytes() for name in _SHARED_KERNELS)
    return str(cache_folder() / f"kernels-{hashlib.sha256(source).hexdigest()[:12]}")


class _Cache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first import its whole compiler, which takes longer than a solve. Cached code needs
        # only the runtime, and a compilation does that import itself.
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    # Numba reads the folder once, as it wraps the function. Other users of numba keep theirs.
    settings: Any = numba.config
    theirs, settings.CACHE_DIR = settings.CACHE_DIR, _kernel_folder()
    try:
        # Full fast-math would assume away the NaNs by which a failed update is reported.
        relaxed = {"contract", "arcp", "nsz"}
        compiled = numba.njit(nogil=True, error_model="numpy", fastmath=relaxed, **options)(function)
        compiled._cache = _Cache(function)
        return compiled
    finally:
        settings.CACHE_DIR = theirs


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on its first call.

    One that Python calls must return only numbers and plain tuples, and fill arrays that it is given. Numba
    runs Python code to hand back anything else, and crashes if a signal that came meanwhile raises there.
    """
    return _compile(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile `function` into the kernels that call it, so that its tuples stay in registers."""
    return _compile(function, forceinline=True)
