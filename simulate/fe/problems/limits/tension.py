"""The loss of a film's tension, after which it would wrinkle."""

from collections.abc import Callable
from dataclasses import replace
from math import hypot, sqrt

import numpy as np
from numpy.typing import NDArray

from dielast.simulate.cases.specimens.specimen import Wrinkling
from dielast.simulate.constitutive import tensors as t
from dielast.simulate.fe.kernels.cells import TRIAL
from dielast.simulate.fe.problems.limits.films import Films
from dielast.simulate.fe.problems.limits.samples import Samples
from dielast.simulate.fe.problems.problem import Event, Gauge, Problem
from dielast.simulate.fe.terms.solid import Solid, SolidAccount
from dielast.simulate.jit import kernel

type _Reading = Callable[[Solid, SolidAccount], float]

# Times the shear modulus. A film without pre-stretch has round-off for its tension, and one that buckles under less
# than the second has gone slack.
_ROUND_OFF, _TAUT = 1e-6, 0.002


@kernel
def _least_in_section(stress: NDArray) -> float:
    """The stress normal to a film is negligible, so the trace in its section is the meridional stress."""
    least = np.inf
    for i in range(len(stress)):
        least = min(least, stress[i, 0] + stress[i, 1], stress[i, 2])
    return least


@kernel
def _least_reserve(
    stress: NDArray, F: NDArray, tangents: NDArray, moduli: NDArray, borne: NDArray, noise: NDArray
) -> float:
    """The least principal stress in the planes of `Films` plus what they may bear, over their moduli."""
    least = np.inf
    for i in range(len(stress)):
        rows = t.vector_at(F[i], 0), t.vector_at(F[i], 3), t.vector_at(F[i], 6)
        sigma, one, other = (
            t.symmetric_at(stress[i], 0),
            t.vector_at(tangents[i, 0], 0),
            t.vector_at(tangents[i, 1], 0),
        )
        a = t.dot(rows[0], one), t.dot(rows[1], one), t.dot(rows[2], one)
        b = t.dot(rows[0], other), t.dot(rows[1], other), t.dot(rows[2], other)
        b = t.mix_vectors(1.0, b, -t.dot(a, b) / t.dot(a, a), a)
        along, across = t.dot(a, t.apply(sigma, a)) / t.dot(a, a), t.dot(b, t.apply(sigma, b)) / t.dot(b, b)
        shear = t.dot(a, t.apply(sigma, b)) / sqrt(t.dot(a, a) * t.dot(b, b))
        mean, radius = (along + across) / (2 * moduli[i]), hypot((along - across) / 2, shear) / moduli[i]
        least = min(least, mean - radius + borne[i] + noise[i] * max(1.0, mean + radius))
    return least


def with_ring_tension(problem: Problem, rings: Samples, modulus: float, wrinkling: Wrinkling) -> Problem:
    """`problem`, with the curve `tension`: the least membrane stress in its `rings`, over the `modulus` (kPa)."""

    def tension(solid: Solid, account: SolidAccount) -> float:
        return _least_in_section(rings.of(account.stress)) / modulus

    return _judged(replace(problem, gauges={**problem.gauges, "tension": Gauge(tension)}), tension, wrinkling)


def with_film_tension(problem: Problem, films: Films | None, wrinkling: Wrinkling) -> Problem:
    """`problem`, in which the `films` of a user's mesh can go slack."""
    if films is None:
        return problem
    means, *constants = films

    def reserve(solid: Solid, account: SolidAccount) -> float:
        F = solid.found.trial[:, TRIAL.F : TRIAL.F + 9].copy()
        return _least_reserve(means.of(account.stress), means.of(F), *constants)

    return _judged(problem, reserve, wrinkling)


def _judged(problem: Problem, tension: _Reading, wrinkling: Wrinkling) -> Problem:
    """The statistic `slackness` is the most by which the `tension` was negative. Unless ignored, that ends a solve."""
    gauge = Gauge(lambda solid, account: -tension(solid, account) - _ROUND_OFF, is_curve=False)
    event = Event("loss_of_tension", lambda readings: -readings["slackness"], near=_TAUT + _ROUND_OFF)
    return replace(
        problem,
        gauges={**problem.gauges, "slackness": gauge},
        events=problem.events if wrinkling == "ignore" else (*problem.events, event),
    )
