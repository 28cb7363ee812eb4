"""Solve a case so that what goes wrong in it becomes its result, and what is wrong with the machine does not."""

from collections.abc import Callable

from dielast.simulate.cases.case import Case
from dielast.simulate.endings import OUT_OF_MEMORY
from dielast.simulate.errors import InputError, MachineError
from dielast.simulate.result import Result
from dielast.simulate.run import solve, solve_finer


def attempt(case: Case, progress: Callable[[float], None] | None = None, *, finer: bool = False) -> Result:
    """The result of `case`, or its `finer` one. It has `failed` if the solver raises.

    Raises `InputError` and `MachineError`.
    """
    try:
        result = (solve_finer if finer else solve)(case, progress=progress)
    except (InputError, MachineError):
        raise
    except (ImportError, MemoryError, OSError) as error:
        raise MachineError(describe_fault(error)) from None
    except Exception as error:
        return Result("failed", "error", f"{type(error).__name__}: {error}"[:2000])
    if result.reason == OUT_OF_MEMORY.reason:
        raise MachineError(result.message)
    return result


def describe_fault(error: Exception) -> str:
    """What to tell someone whose machine raised `error` as it prepared or ran the solver."""
    if isinstance(error, InputError | MachineError):
        return str(error)
    if isinstance(error, MemoryError):
        return OUT_OF_MEMORY.message
    if isinstance(error, ImportError):
        return (
            f"the solver cannot be loaded ({error}); finite elements need DOLFINx 0.11 where they are solved"
        )
    return f"the solver cannot run on this machine ({type(error).__name__}: {' '.join(str(error).split())[:300]})"
