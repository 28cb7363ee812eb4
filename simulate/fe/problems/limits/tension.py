"""The loss of a film's tension, after which it would wrinkle."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.fe.problems.problem import Event, Gauge, Problem
from dielast.simulate.fe.terms.solid import Solid, SolidAccount
from dielast.simulate.jit import kernel

# Times the shear modulus. A film without pre-stretch has round-off for its tension, and one that buckles under less
# than the second has gone slack.
_SLACK, _TAUT = -1e-6, 0.002


@kernel
def least_in_section(stress: NDArray) -> float:
    """The least meridional or hoop stress, of means (place, 6) through a film.

    The stress normal to the film is negligible, so the trace in the section is the meridional stress.
    """
    least = np.inf
    for i in range(len(stress)):
        least = min(least, stress[i, 0] + stress[i, 1], stress[i, 2])
    return least


def with_tension(problem: Problem, tension: Callable[[Solid, SolidAccount], float]) -> Problem:
    """`problem`, which ends where its `tension`, over the shear modulus, becomes negative."""
    wrinkling = Event("loss_of_tension", lambda readings: readings["tension"] - _SLACK, near=_TAUT - _SLACK)
    return replace(
        problem, gauges={**problem.gauges, "tension": Gauge(tension)}, events=(*problem.events, wrinkling)
    )
