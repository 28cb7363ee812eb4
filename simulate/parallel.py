"""Running under `mpiexec`, without starting MPI in a process that was not launched by it."""

import os
from typing import Any


def world_size() -> int:
    """The number of ranks that MPICH's or Open MPI's launcher started, or 1."""
    return int(os.environ.get("PMI_SIZE") or os.environ.get("OMPI_COMM_WORLD_SIZE") or 1)


def communicator() -> Any:
    """The MPI communicator on which one case is solved."""
    from mpi4py import MPI

    return MPI.COMM_WORLD if world_size() > 1 else MPI.COMM_SELF


def is_first_rank() -> bool:
    """Whether this process is the one that prints and writes."""
    return world_size() == 1 or communicator().rank == 0


def from_first_rank[T](value: T) -> T:
    """The first rank's `value`, on every rank."""
    return value if world_size() == 1 else communicator().bcast(value)
