"""Solve a case so that whatever goes wrong in it becomes its result."""

from collections.abc import Callable

from dielast.simulate.cases.case import Case
from dielast.simulate.errors import InputError
from dielast.simulate.result import Result
from dielast.simulate.run import solve


def attempt(case: Case, progress: Callable[[float], None] | None = None) -> Result:
    """The result of `case`, `failed` if the solver raises. Bad input and missing packages still raise."""
    try:
        return solve(case, progress=progress)
    except (InputError, ImportError):
        raise
    except Exception as error:
        return failure(error)


def failure(error: Exception) -> Result:
    """The result of a case whose solver raised `error`."""
    if isinstance(error, InputError):
        return Result("failed", "bad_input", str(error))
    return Result("failed", "error", f"{type(error).__name__}: {error}"[:2000])


def missing_package(error: ImportError) -> str:
    """What to tell someone whose solver cannot be imported."""
    return f"the solver cannot be loaded ({error}); finite elements need DOLFINx 0.11 where they are solved"
