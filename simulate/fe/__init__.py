"""Finite elements: the only subpackage that imports DOLFINx and PETSc."""

import os

# The DOLFINx wheel exports the symbols of its own HDF5, and an h5py loaded after it would bind to those.
import h5py  # noqa: F401

from dielast.simulate.errors import InputError
from dielast.simulate.parallel import world_size

if world_size() == 1:
    os.environ.setdefault(
        "UCX_TLS", "self,sm"
    )  # otherwise even a lone MPI process listens on every interface

try:
    import petsc4py
    from mpi4py import MPI  # noqa: F401  (DOLFINx needs MPI loaded first)
except ImportError as error:
    raise InputError(f"finite elements need DOLFINx 0.11, which is not installed ({error})") from None

# PETSc would otherwise abort the process on SIGPIPE, which a worker gets when a peer goes away.
petsc4py.init(["dielast", "-no_signal_handler"])
