"""Compilation and assembly of UFL forms."""

import os
from contextlib import nullcontext
from typing import Any

import dolfinx
import numpy as np
from numpy.typing import NDArray

from dielast.simulate.cache import cache_folder, guarded
from dielast.simulate.compilation import announce, off_the_clock
from dielast.simulate.errors import MachineError
from dielast.simulate.fe.discretisation.space import Space


def compile_form(space: Space, form: Any) -> Any:
    """Compile `form`, or load it from the disk cache."""
    folder = cache_folder("ufl-forms")
    options = {"cache_dir": folder, "cffi_extra_compile_args": ["-O3", "-fno-math-errno", "-g0"]}
    try:
        # The other ranks wait for the first.
        with off_the_clock(), guarded(folder) if space.comm.rank == 0 else nullcontext():
            if not any(folder.glob("*.so")):
                announce()
            return dolfinx.fem.form(form, jit_options=options)
    except Exception as error:  # cffi, setuptools and DOLFINx each have their own
        cause = " ".join(str(error).split())[:300]
        compiler = f"CC={os.environ['CC']}" if "CC" in os.environ else "a C compiler"
        raise MachineError(f"a form cannot be compiled ({cause}): it needs {compiler}, and room") from error


def assemble(space: Space, compiled: Any) -> NDArray[np.float64]:
    """The vector (unknown,) of a compiled linear form."""
    vector = np.zeros(space.size)
    dolfinx.fem.assemble_vector(vector, compiled)
    return space.accumulate(vector)
