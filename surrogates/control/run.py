"""Design a voltage on a surrogate, check it by finite elements, and correct it by what they show."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.typing import NDArray

from dielast.datasets.progress import Progress
from dielast.simulate.cases.case import Case
from dielast.simulate.cases.loading import Table
from dielast.simulate.errors import InputError
from dielast.surrogates.control.correction import Aim
from dielast.surrogates.control.knots import knots_for, refined, rows_for
from dielast.surrogates.control.outcome import Attempt, Outcome, best_of
from dielast.surrogates.control.search import Obstacle, VoltageLimits, VoltageSearch
from dielast.surrogates.control.settings import ControlSettings
from dielast.surrogates.control.target import Target
from dielast.surrogates.data import refusals
from dielast.surrogates.model import Surrogate
from dielast.surrogates.networks.network import CurveNetwork
from dielast.surrogates.protocol import Predictor, Question
from dielast.surrogates.solver import Solver

type Array = NDArray[np.float64]
_JUMP = 1e-8  # s; a table puts two rows of one time a nanosecond apart
_RETREAT = 0.04  # the further margin after finite elements have lost stability
_CORRECTION_GAIN, _KNOTS_GAIN = 0.1, 0.25  # the shares of the error that each must remove to be repeated
_SEARCHED_ROWS, _MOST_STEPS = 2000, 20_000  # finite elements are read at each step, so no ringing is hidden


@dataclass(frozen=True)
class _Check:
    """It puts designed voltages to the `model` and to a `reference`, for the specimen of `case`."""

    model: Predictor
    reference: Predictor
    case: Case
    target: Target

    def __call__(self, search: VoltageSearch, voltages: Array) -> Attempt:
        even = rows_for(search.knots, _quickest(search.network), _MOST_STEPS)
        rows = self.target.at(_merged_rows(even, np.union1d(search.knots, self.target.time)))
        config, history = self.case.config(), search.history(voltages, rows.time)
        # The model takes a step for each row, so it is given only the knots, as in the search.
        (predicted,) = self.model.answer(
            [Question(config, search.history(voltages, search.knots), rows.time)]
        )
        (solved,) = self.reference.answer([Question(config, history, rows.time, case=self.case)])
        return Attempt(search, voltages, rows, history, predicted.curves[rows.name], solved)


def control(model: Surrogate, case: Case, target: Target, settings: ControlSettings) -> Outcome:
    """The voltages under which the specimen of `case` follows `target`."""
    numbers, tolerance = model.numbers(case.config()), settings.tolerance
    if case.material.density is None and np.diff(target.time).min() <= _JUMP:
        case = case.replace(material=case.material.replace(density=0))  # only a body without inertia can jump
    target = target if settings.return_time is None else target.prolonged(settings.return_time)
    check = _Check(model, Solver(), case, target)
    search, aim = _first_search(model, check, settings)
    # Unequal, since equal voltages on facing electrodes have no slope to follow.
    voltages = (
        0.4 * search.unit * np.outer(0.5 ** np.arange(len(target.voltages)), np.ones_like(search.knots))
    )
    attempts, has_stalled = list[Attempt](), False
    with Progress("Searching and checking", settings.corrections + 1) as progress:
        while len(attempts) <= settings.corrections and not has_stalled:
            search, voltages = _designed(search, aim.target, voltages)
            attempts.append(latest := check(search, voltages))
            progress.advance()
            if latest.error <= tolerance / 2 or latest.result.status == "failed":
                break
            if latest.result.status != "ok":
                search = replace(search, limits=_retreated(latest))
                continue
            aim = aim.corrected(latest.aim)
            has_stalled = _has_stalled(attempts, aim.last_move / search.scale, tolerance)
    best = best_of(attempts)
    obstacles = _needs(attempts, check, tolerance) if tolerance < best.error < np.inf else ()
    (outside,) = model.domain.outside([numbers], [best.loading])
    return Outcome(tolerance, tuple(attempts), has_stalled, obstacles, outside)


def _first_search(model: Surrogate, check: _Check, settings: ControlSettings) -> tuple[VoltageSearch, Aim]:
    """The search and its aim. Finite elements without a voltage give the scale, and a first correction."""
    network, domain, case, target = model.network, model.domain, check.case, check.target
    if (span := np.ptp(target.time)) > (longest := _MOST_STEPS * float(network.longest_step[0])):
        raise InputError(
            f"the target lasts {span:.4g} s, and control follows this model for at most {longest:.3g} s"
        )
    numbers = model.numbers(case.config())
    parameters, ranges = torch.from_numpy(domain.table([numbers])), domain.ranges_for(numbers)
    trained = np.array([[ranges[name][1]] for name in target.voltages])
    highest = np.full_like(trained, settings.voltage_limit) if settings.voltage_limit else trained
    # What the model or the material cannot bear is refused before the search.
    loads = {**target.loads, **dict(zip(target.voltages, highest, strict=True))}
    refusals.check_channels(domain, loads)
    refusals.check_loads(domain, loads)
    case.replace(loading=Table.from_arrays(target.time, **loads))
    quickest, returns = _quickest(network), settings.return_time is not None
    knots = knots_for(target, quickest, settings.tolerance / 4)
    rows = target.at(rows_for(knots, quickest, _SEARCHED_ROWS))
    limits = VoltageLimits(highest, settings.margin, settings.slew_limit, True, returns)
    search = VoltageSearch(
        network, parameters, rows, 1.0, settings.tolerance, knots, limits, np.minimum(highest, trained).max()
    )
    unpowered = check(search, 0 * highest * knots)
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
    """The voltages (voltage, knot) in kV that bring the surrogate closest to `aim`, with more knots while they help."""
    quickest, knots, before = _quickest(search.network), search.knots, np.inf
    while True:
        guess = np.array([np.interp(knots, search.knots, each) for each in guess])
        search = replace(search, knots=knots, target=aim.at(rows_for(knots, quickest, _SEARCHED_ROWS)))
        guess, rows = search.solve(guess), aim.at(np.union1d(search.target.time, aim.time))
        misses = rows.counts * np.abs(search.curves(guess[None], rows.time)[0] - rows.values) / search.scale
        knots = refined(knots, rows.time, misses / (search.tolerance / 4), quickest)
        if len(knots) == len(search.knots) or misses.max() > (1 - _KNOTS_GAIN) * before:
            return search, guess
        before = misses.max()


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
    critical = abs(unstable.result.critical_voltage or np.inf)
    return replace(limits, highest=(1 - 2 * _RETREAT) * limits.highest.clip(max=critical))


def _has_stalled(attempts: list[Attempt], shift: float, tolerance: float) -> bool:
    """Whether the latest correction has gained little, or the next one, of the size `shift`, could not gain much."""
    *earlier, error = (attempt.error for attempt in attempts)
    is_futile = shift < _CORRECTION_GAIN * error and not error - shift <= tolerance < error
    return bool(is_futile or error > (1 - _CORRECTION_GAIN) * min(earlier, default=np.inf))


def _needs(attempts: list[Attempt], check: _Check, tolerance: float) -> tuple[str, ...]:
    """What the target would need, beyond the limits of the best attempt."""
    best, given = best_of(attempts), attempts[0].search.limits
    obstacles, limits = best.search.obstacles(best.voltages), best.search.limits
    lost = "a voltage at which stability is lost"
    higher = f"more than the limit of {' and '.join(dict.fromkeys(f'{each:.4g}' for each in given.highest.flat))} kV"
    needs = {
        Obstacle.HIGHEST: lost if (limits.highest < given.highest).any() else higher,
        Obstacle.ZERO: "a motion that even zero voltage does not give",
        Obstacle.SLEW: f"a faster change than slew_limit={given.slew or 0:g} kV/s",
        Obstacle.START: "a voltage from its first row on, so give a later start",
        Obstacle.STABILITY: lost,
    }
    if Obstacle.STABILITY in obstacles and limits is given and given.margin:
        # Only finite elements can tell whether the margin is in the way, or the limit behind it.
        search = replace(best.search, limits=replace(limits, margin=0.0))
        bold = check(search, search.solve(best.voltages))
        helps = bold.error < (1 - _CORRECTION_GAIN) * best.error
        if bold.error <= tolerance or (helps and Obstacle.STABILITY not in search.obstacles(bold.voltages)):
            needs[Obstacle.STABILITY] = (
                f"a voltage within margin={given.margin:g} of the foreseen critical one "
                f"(with margin=0, finite elements stay stable and come within {bold.error:.2%} at the first try)"
            )
    return tuple(needs[obstacle] for obstacle in obstacles)
