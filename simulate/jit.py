"""Compilation of numerical kernels by numba, with a cache on disk."""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

# A kernel may call the kernels in these folders, and those in its own.
_SHARED_FOLDERS = ("constitutive", "integration")
# Full fast-math would assume away the NaNs by which a failed update is reported.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "arcp", "nsz"}}


def cache_folder() -> Path:
    """Where compiled kernels and forms are kept: `dielast` under XDG_CACHE_HOME."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "dielast"


@cache
def _kernel_folder(source_folder: Path) -> str:
    # Numba notices a change only in a kernel's own file, and would keep a stale copy of those it calls.
    here = Path(__file__)
    folders = (source_folder, *(here.with_name(name) for name in _SHARED_FOLDERS))
    sources = [here, *(path for folder in folders for path in sorted(folder.glob("*.py")))]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    return str(cache_folder() / f"kernels-{digest[:12]}")


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on its first call, or load it from the cache.

    A kernel that Python calls must return only numbers and plain tuples, and fill the arrays that it is given.
    Numba runs Python code to return anything else, and crashes if a pending signal raises an exception there.
    """
    # Numba reads the folder once, as it wraps the function. Other users of numba keep their own folder.
    settings: Any = numba.config
    theirs, settings.CACHE_DIR = (
        settings.CACHE_DIR,
        _kernel_folder(Path(function.__code__.co_filename).parent),
    )
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        settings.CACHE_DIR = theirs


def routine(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a `function` that only kernels call. It must not allocate an array."""
    # Numba would count the references to each array argument atomically, which costs a point a third of its time.
    options["_nrt"] = False
    return numba.njit(**_OPTIONS, **options)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a `routine` into its callers, so that its tuples stay in registers."""
    return routine(function, forceinline=True)
