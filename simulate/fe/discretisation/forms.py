"""Compilation and assembly of UFL forms."""

import fcntl
from typing import Any

import dolfinx
import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.discretisation.space import Space
from dielast.simulate.jit import cache_folder


def compile_form(space: Space, form: Any) -> Any:
    """Compile `form`, or load it from the disk cache."""
    folder = cache_folder() / "forms"
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "lock", "a") as lock:
        if space.comm.rank == 0:
            # FFCx waits on any source file that lacks its mark of completion, even if its compiler was
            # killed. This lock dies with its process, so whoever holds it may clear such files.
            fcntl.flock(lock, fcntl.LOCK_EX)
            for source in folder.glob("*.c"):
                if not source.with_suffix(".c.cached").exists():
                    source.unlink()
        options = {"cache_dir": folder, "cffi_extra_compile_args": ["-O3", "-fno-math-errno", "-g0"]}
        return dolfinx.fem.form(form, jit_options=options)


def assemble(space: Space, compiled: Any) -> NDArray[np.float64]:
    """The vector (unknown,) of a compiled linear form."""
    vector = np.zeros(space.size)
    dolfinx.fem.assemble_vector(vector, compiled)
    return space.accumulate(vector)
