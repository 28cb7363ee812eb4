"""Compilation of numerical kernels by numba, with a cache on disk.

Under `NUMBA_DISABLE_JIT=1` they run as plain Python, for a debugger.
"""

import hashlib
import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, partial, update_wrapper, wraps
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event

from dielast.simulate.cache import cache_folder, guarded
from dielast.simulate.compilation import announce, off_the_clock

IS_INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]
# A kernel may call the kernels in these folders, and those in its own.
_SHARED_FOLDERS = ("constitutive", "integration")
# Full fast-math would assume away the NaNs by which a failed update is reported.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"contract", "arcp", "nsz"},
}


@cache
def _version_of(source_folder: Path) -> str:
    # Numba notices a change only in a kernel's own file, and would keep a stale copy of those it calls.
    here = Path(__file__)
    folders = (source_folder, *(here.with_name(name) for name in _SHARED_FOLDERS))
    sources = [here, *(path for folder in folders for path in sorted(folder.glob("*.py")))]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    return f"kernels-{numba.__version__}-{digest[:12]}"  # or two environments would overwrite each other's


def interpreted(function: Callable[..., Any]) -> Any:
    """`function` for plain Python. The `exp`, `log` and so on of its module become NumPy's.

    Like compiled code, those take `lanes`, and give NaN where `math` would raise an error.
    """
    for name in ("exp", "expm1", "log", "log1p", "sqrt"):
        if function.__globals__.get(name) is getattr(math, name):
            function.__globals__[name] = getattr(np, name)
    return function


def _without_errors(function: Callable[..., Any]) -> Any:
    """`function` with its floats as NumPy's, so that a division by zero passes silently, as in compiled code."""

    @wraps(function)
    @np.errstate(all="ignore")
    def run(*arguments: Any) -> Any:
        return function(*(np.float64(each) if type(each) is float else each for each in arguments))

    return run


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on its first call, or load it from the cache.

    A kernel that Python calls must return only numbers and plain tuples, and fill the arrays that it is given.
    Numba runs Python code to return anything else, and crashes if a pending signal raises an exception there.
    """
    if IS_INTERPRETED:
        return _without_errors(interpreted(function))
    source = Path(function.__code__.co_filename)
    folder = cache_folder(_version_of(source.parent), f"{source.stem}.{function.__name__}")
    # Numba reads the folder once, as it wraps the function. Other users of numba keep their own folder.
    settings: Any = numba.config
    theirs, settings.CACHE_DIR = settings.CACHE_DIR, str(folder)
    try:
        dispatcher: Any = numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        settings.CACHE_DIR = theirs
    dispatcher.compile = partial(_compile, dispatcher.compile, folder)
    return dispatcher


class _Announcer(event.Listener):
    def on_start(self, event: Any) -> None:
        announce()

    def on_end(self, event: Any) -> None:
        pass


def _compile(compile_or_load: Callable[[Any], Any], folder: Path, signature: Any) -> Any:
    with off_the_clock(), event.install_listener("numba:compile", _Announcer()):
        with suppress(OSError), guarded(folder):
            return compile_or_load(signature)
        return compile_or_load(signature)  # a kernel that a full disk could not take is in memory by now


class _Routine:
    """A function that kernels call. The wrappers for a call from Python are compiled only when there is one."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self._function, self._options = function, options
        self._bare = numba.njit(**{**options, "no_cpython_wrapper": True})(function)
        self._numba_type_ = numba.typeof(self._bare)

    @cached_property
    def _wrapped(self) -> Any:
        return numba.njit(**self._options)(self._function)

    def __call__(self, *arguments: Any) -> Any:
        return self._wrapped(*arguments)


def routine(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a `function` that only kernels call. It must neither allocate an array nor return one."""
    if IS_INTERPRETED:
        return interpreted(function)
    # Numba would count the references to each array argument atomically, which costs a point a third of its time.
    return _Routine(function, {**_OPTIONS, **options, "_nrt": False})


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a `routine` into its callers, so that its tuples stay in registers."""
    return routine(function, forceinline=True)
