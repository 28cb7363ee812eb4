"""Design a voltage on a surrogate, check it by finite elements, and correct it by what they show."""

from dataclasses import replace
from typing import Annotated

import numpy as np
import torch
from numpy.typing import NDArray
from pydantic import Field

from dielast.datasets.progress import Progress
from dielast.simulate.cases.case import Case
from dielast.simulate.cases.loading import Table
from dielast.simulate.errors import InputError
from dielast.simulate.run import solve
from dielast.simulate.settings import Positive, Real, Settings
from dielast.surrogates.control.correction import Aim
from dielast.surrogates.control.knots import knots_for, refined, rows_for
from dielast.surrogates.control.outcome import Attempt, Outcome, best_of
from dielast.surrogates.control.search import Obstacle, VoltageLimits, VoltageSearch
from dielast.surrogates.control.target import Target
from dielast.surrogates.data.arguments import check_loads
from dielast.surrogates.model import Surrogate
from dielast.surrogates.networks.network import CurveNetwork

type Array = NDArray[np.float64]
_JUMP = 1e-8  # s; a table puts two rows of one time a nanosecond apart
_RETREAT = 0.04  # the further margin after finite elements have lost stability
_CORRECTION_GAIN, _KNOTS_GAIN = 0.1, 0.25  # the shares of the error that each must remove to be repeated
_SEARCHED_ROWS, _MOST_STEPS = 2000, 20_000  # finite elements are read at each step, so no ringing is hidden


class ControlSettings(Settings):
    """`conf/control.yaml` gives the meanings."""

    curve: str | None = None
    start: Real | None = None
    voltage_limit: Positive | None = None
    slew_limit: Positive | None = None
    return_time: Positive | None = None
    margin: Annotated[Real, Field(ge=0, lt=0.8)] = 0.03
    tolerance: Positive = 0.02
    corrections: Annotated[int, Field(strict=True, ge=0, le=20)] = 3


def control(model: Surrogate, case: Case, target: Target, settings: ControlSettings) -> Outcome:
    """The voltage under which the specimen of `case` follows `target`."""
    numbers, tolerance = model._numbers(case.config()), settings.tolerance
    if case.material.density is None and np.diff(target.time).min() <= _JUMP:
        case = case.replace(material=case.material.replace(density=0))  # only a body without inertia can jump
    target = target if settings.return_time is None else target.prolonged(settings.return_time)
    search, aim = _first_search(model, case, target, settings)
    voltages = np.full(len(search.knots), 0.4 * search.unit)
    attempts, has_stalled = list[Attempt](), False
    with Progress("Searching and checking", settings.corrections + 1) as progress:
        while len(attempts) <= settings.corrections and not has_stalled:
            search, voltages = _designed(search, aim.target, voltages)
            attempts.append(latest := _checked(search, voltages, case, target))
            progress.advance()
            if latest.error <= tolerance / 2 or latest.result.status == "failed":
                break
            if latest.result.status != "ok":
                search = replace(search, limits=_retreated(latest))
                continue
            aim = aim.corrected(latest.aim)
            has_stalled = _has_stalled(attempts, aim.last_move / search.scale, tolerance)
    best = best_of(attempts)
    obstacles = _needs(attempts, case, target, tolerance) if tolerance < best.error < np.inf else ()
    outside = model._domain.outside(numbers, best.loading)
    return Outcome(tolerance, tuple(attempts), has_stalled, obstacles, outside)


def _first_search(
    model: Surrogate, case: Case, target: Target, settings: ControlSettings
) -> tuple[VoltageSearch, Aim]:
    """The search and its aim. Finite elements without a voltage give the scale, and a first correction."""
    network, domain = model._network, model._domain
    if not domain.history_ranges["voltage"][1]:
        raise InputError("the model was trained without a voltage")
    if (span := np.ptp(target.time)) > (longest := _MOST_STEPS * float(network.longest_step[0])):
        raise InputError(
            f"the target lasts {span:.4g} s, and control follows this model for at most {longest:.3g} s"
        )
    check_loads(domain, target.stretch, 0.0)
    parameters = torch.from_numpy(domain.table([model._numbers(case.config())]))
    trained = domain.highest_voltage / float(network.voltage_factor(parameters))
    highest = settings.voltage_limit or trained
    # A material that cannot bear this loading is refused before the search.
    case.replace(loading=Table.from_arrays(target.time, target.stretch, highest))
    quickest, returns = _quickest(network), settings.return_time is not None
    knots = knots_for(target, quickest, settings.tolerance / 4)
    rows = target.at(rows_for(knots, quickest, _SEARCHED_ROWS))
    limits = VoltageLimits(highest, settings.margin, settings.slew_limit, True, returns)
    search = VoltageSearch(
        network, parameters, rows, 1.0, settings.tolerance, knots, limits, min(highest, trained)
    )
    unpowered = _checked(search, 0 * knots, case, target)
    rows, resting = unpowered.target, unpowered.predicted - unpowered.bias
    changes = rows.counts * np.abs(rows.values - resting)
    scale = float(max(changes.max(), 1e-3 * np.abs(rows.values).max(), 1e-12))
    from_zero = returns or settings.slew_limit is not None or changes[0] <= scale * settings.tolerance / 2
    limits = replace(limits, starts_at_zero=bool(from_zero))
    return replace(search, scale=scale, limits=limits), Aim(unpowered.aim)


def _quickest(network: CurveNetwork) -> float:
    """The shortest time in s that it resolves."""
    return min(network.resolution, float(network.longest_step[0]))


def _designed(search: VoltageSearch, aim: Target, guess: Array) -> tuple[VoltageSearch, Array]:
    """The voltages (knot,) in kV that bring the surrogate closest to `aim`, with more knots while they help."""
    quickest, knots, before = _quickest(search.network), search.knots, np.inf
    while True:
        guess = np.interp(knots, search.knots, guess)
        search = replace(search, knots=knots, target=aim.at(rows_for(knots, quickest, _SEARCHED_ROWS)))
        guess, rows = search.solve(guess), aim.at(np.union1d(search.target.time, aim.time))
        misses = rows.counts * np.abs(search.curves(guess[None], rows.time)[0] - rows.values) / search.scale
        knots = refined(knots, rows.time, misses / (search.tolerance / 4), quickest)
        if len(knots) == len(search.knots) or misses.max() > (1 - _KNOTS_GAIN) * before:
            return search, guess
        before = misses.max()


def _checked(search: VoltageSearch, voltages: Array, case: Case, target: Target) -> Attempt:
    even = rows_for(search.knots, _quickest(search.network), _MOST_STEPS)
    rows = target.at(_merged_rows(even, np.union1d(search.knots, target.time)))
    loading = Table.from_arrays(rows.time, rows.stretch, np.interp(rows.time, search.knots, voltages))
    predicted, result = search.curves(voltages[None], rows.time)[0], solve(case.replace(loading=loading))
    return Attempt(search, voltages, rows, loading.history(), predicted, result)


def _merged_rows(optional: Array, needed: Array) -> Array:
    """Both kinds of times (n,) in s, without those `optional` ones that differ from a needed one by round-off."""
    after = np.searchsorted(needed, optional).clip(1, len(needed) - 1)
    distance = np.minimum(optional - needed[after - 1], needed[after] - optional)
    return np.union1d(needed, optional[distance > 1e-9 * np.ptp(needed)])


def _retreated(unstable: Attempt) -> VoltageLimits:
    """Tighter limits than those under which finite elements lost stability."""
    search, limits = unstable.search, unstable.search.limits
    if search.network.domain.knows_stability:
        kept = 1 - search.criticalities(unstable.voltages[None]).max()
        return replace(limits, margin=max(limits.margin, kept) + _RETREAT)
    return replace(
        limits, highest=(1 - 2 * _RETREAT) * abs(unstable.result.critical_voltage or limits.highest)
    )


def _has_stalled(attempts: list[Attempt], shift: float, tolerance: float) -> bool:
    """Whether the latest correction has gained little, or the next one, of the size `shift`, could not gain much."""
    *earlier, error = (attempt.error for attempt in attempts)
    is_futile = shift < _CORRECTION_GAIN * error and not error - shift <= tolerance < error
    return bool(is_futile or error > (1 - _CORRECTION_GAIN) * min(earlier, default=np.inf))


def _needs(attempts: list[Attempt], case: Case, target: Target, tolerance: float) -> tuple[str, ...]:
    """What the target would need, beyond the limits of the best attempt."""
    best, given = best_of(attempts), attempts[0].search.limits
    obstacles, limits = best.search.obstacles(best.voltages), best.search.limits
    lost = "a voltage at which stability is lost"
    higher = f"more than the limit of {given.highest:.4g} kV"
    needs = {
        Obstacle.HIGHEST: lost if limits.highest < given.highest else higher,
        Obstacle.ZERO: "a motion that even zero voltage does not give",
        Obstacle.SLEW: f"a faster change than slew_limit={given.slew or 0:g} kV/s",
        Obstacle.START: "a voltage from its first row on, so give a later start",
        Obstacle.STABILITY: lost,
    }
    if Obstacle.STABILITY in obstacles and limits == given and given.margin:
        # Only finite elements can tell whether the margin is in the way, or the limit behind it.
        search = replace(best.search, limits=replace(limits, margin=0.0))
        bold = _checked(search, search.solve(best.voltages), case, target)
        helps = bold.error < (1 - _CORRECTION_GAIN) * best.error
        if bold.error <= tolerance or (helps and Obstacle.STABILITY not in search.obstacles(bold.voltages)):
            needs[Obstacle.STABILITY] = (
                f"a voltage within margin={given.margin:g} of the foreseen critical one "
                f"(with margin=0, finite elements stay stable and come within {bold.error:.2%} at the first try)"
            )
    return tuple(needs[obstacle] for obstacle in obstacles)
