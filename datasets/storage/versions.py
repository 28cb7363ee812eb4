"""The versions of the software that solved a case, which are stored with it."""

import platform
from contextlib import suppress
from functools import cache
from importlib import metadata

from dielast.conf import VERSION
from dielast.simulate.run import SOLVER_REVISION

_PACKAGES = ("numpy", "scipy", "numba", "dolfinx-solver-real", "fenics-dolfinx", "fenics-ffcx")


@cache
def versions() -> dict[str, str]:
    """The versions of Python, the installed packages and the solver, which determine a result."""
    found = {"python": platform.python_version(), "dielast": VERSION}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found | {"solver_revision": str(SOLVER_REVISION)}
