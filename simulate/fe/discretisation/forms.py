"""Compilation and assembly of UFL forms."""

import fcntl
from typing import Any

import dolfinx
import numpy as np
import ufl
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


def facet_measure(space: Space, facets: NDArray[np.int32]) -> Any:
    """A measure on `facets`. An inner facet is seen from one of its cells, so that it counts once."""
    topology = space.mesh.topology
    topology.create_connectivity(2, 3)
    topology.create_connectivity(3, 2)
    owned = facets[facets < topology.index_map(2).size_local]
    facet_cells, cell_facets = topology.connectivity(2, 3), topology.connectivity(3, 2)
    cells = facet_cells.array[facet_cells.offsets[owned]]
    sides = (cell_facets.array.reshape(cell_facets.num_nodes, -1)[cells] == owned[:, None]).argmax(axis=1)
    pairs = np.column_stack([cells, sides]).astype(np.int32).ravel()
    return ufl.ds(1, domain=space.mesh, subdomain_data=[(1, pairs)], degree=4)
