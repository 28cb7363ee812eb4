"""Settings of the time integration, and of where its results are sampled."""

from typing import Annotated, Literal

from pydantic import Field, StrictBool

from dielast.simulate.settings import Count, Real, Settings, added, by_kind

FINEST_TOLERANCE = 1e-10


class _Sampling(Settings):
    samples: Annotated[Count, Field(ge=2, le=1_000_000)] = 101
    frames: Annotated[int, Field(strict=True, ge=0, le=10_000)] = 21
    # It only adds curves to a result, so it is no part of a case's id.
    unpowered: StrictBool = Field(default=False, exclude=True)


class Adaptive(_Sampling):
    """Second-order, L-stable steps with error control.

    `tolerance` is the error allowed in one step, relative to the peak so far; left out, it is 1e-6 for
    a point and 1e-3 for finite elements. Curves come at `samples` evenly spaced times and at the breakpoints
    of the load (for a table, at its times), and fields at `frames` of those times. With `unpowered` the case
    is solved without its voltage too, which adds the curves `unpowered_force` and so on. `mesh_tolerance`
    is the error that the mesh may cause before the case is solved on finer cells; None solves it as it is given.
    """

    kind: Literal["adaptive"] = "adaptive"
    tolerance: Annotated[Real, Field(ge=FINEST_TOLERANCE, le=0.1)] | None = None
    mesh_tolerance: Annotated[Real, Field(ge=1e-4, le=0.5)] | None = added(0.02)


class Paper(_Sampling):
    """The paper's Algorithm 1: about `steps` equal backward Euler steps that land on the load's breakpoints."""

    kind: Literal["paper"] = "paper"
    steps: Annotated[Count, Field(le=10_000_000)] = 90


Solver = Adaptive | Paper
SOLVERS = by_kind(Solver)
