"""Time integration of `specimen=point`."""

from collections.abc import Callable
from math import log
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dielast.simulate import endings, law, scheme
from dielast.simulate import tensors as t
from dielast.simulate.case import Case
from dielast.simulate.corners import even_steps, find_corners
from dielast.simulate.homogeneous import (
    EQUIBIAXIAL,
    FOUND,
    MODES,
    NOT_STABLE,
    PURE_SHEAR,
    Instant,
    Test,
    equilibrium,
    has_unknowns,
    instant,
)  # fmt: skip
from dielast.simulate.jit import inlined, kernel
from dielast.simulate.loading import History
from dielast.simulate.material import Material
from dielast.simulate.result import CURVE_UNITS, Result
from dielast.simulate.scheme import DIAGONAL, ERROR, FROM_MIDDLE, GAMMA, load_at
from dielast.simulate.solvers import Paper
from dielast.simulate.specimens import Point, Sheet
from dielast.simulate.tensors import IDENTITY, Symmetric, Vector

_RUNNING, _COMPLETED, _DIVERGED, _PULL_IN, _LIMIT_LOAD, _CRAWLING = range(6)
_REASONS = {
    _DIVERGED: "no_convergence",
    _PULL_IN: "pull_in",
    _LIMIT_LOAD: "limit_load",
    _CRAWLING: "too_many_steps",
}
_ZERO = (0.0, 0.0, 0.0)
_STEPS_AT_A_TIME = 20_000  # a tenth of a second or so; Python sees a signal only between compiled calls
_PATIENCE = 100  # times `scheme.most_attempts`, since a point's steps are cheap


class _March(NamedTuple):
    """Where the integration stands."""

    ending: int
    rows: int  # of the table that are filled
    piece: int
    elapsed: float  # s since the piece's corner
    proposed: float  # s
    attempts: int  # in this piece
    now: Any  # an `Instant`, as `_plain` tuples
    at_corner: Any
    speed: float  # 1/s, of the last step
    peaks: tuple[float, float]  # µJ, mechanical and electric
    energies: tuple[float, float]  # µJ, dissipated and work
    statistics: tuple[int, int, float]  # steps, rejected steps, and the largest |det Cv - 1|


def solve_point(case: Case, progress: Callable[[float], None] | None = None) -> Result:
    """Integrate the homogeneous test of `case`."""
    started = perf_counter()
    specimen = case.specimen
    assert isinstance(specimen, Point)
    test = Test(MODES.index(specimen.mode), specimen.control == "force", float(specimen.force), 1.0)
    count = case.solver.steps if isinstance(case.solver, Paper) else None
    history = case.loading.history()
    table, march, time = _run(
        case.material, test, history, case.output_times(), case.tolerance, count, progress
    )
    steps, rejected, drift = march.statistics
    statistics = {"steps": steps, "rejected_steps": rejected, "det_cv_error": drift}
    result = Result(
        "ok",
        curves=dict(zip(CURVE_UNITS, table[:-1], strict=True)),
        statistics=statistics | {"seconds": perf_counter() - started},
    )
    if march.ending == _COMPLETED:
        return result
    return endings.stopped(result, _REASONS[march.ending], time, Instant(*march.now).voltage)


def homogeneous_sheet(
    material: Material, sheet: Sheet, history: History, times: NDArray[np.float64]
) -> dict[str, NDArray[np.float64]]:
    """What the sheet would do at `times` (n,) in s if all of it kept the width that the grips hold.

    This is pure shear from the relaxed pre-stretch. Gives `force` (n,) in mN, `charge` (n,) in nC and
    Cauchy `stress` (n, 6) in kPa, which are NaN if it diverges.
    """
    test = Test(PURE_SHEAR, False, 0.0, float(sheet.prestretch))
    cube = History(history.time, history.stretch / sheet.prestretch**0.5, history.voltage / sheet.thickness)
    asked, rows = np.unique(np.append(history.time[0], times), return_inverse=True)
    table, march, _ = _run(material, test, cube, asked, 1e-6)
    if march.ending != _COMPLETED:
        table = np.full((len(table), len(asked)), np.nan)
    _, stretch, _, force, charge, *_, lateral_force = table[:, rows[1:]]
    stress = np.zeros((len(times), 6))
    stress[:, 0], stress[:, 1] = lateral_force * sheet.prestretch, force * stretch
    section, face = sheet.width * sheet.thickness, sheet.width * sheet.length
    return {"force": force * section, "charge": charge * face, "stress": stress}


def _run(
    material: Material,
    test: Test,
    history: History,
    times: NDArray,
    tolerance: float,
    steps: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> tuple[NDArray[np.float64], _March, float]:
    """The table (curve, time) with the lateral force last, the end of the march, and its time in s."""
    loads = np.stack([history.stretch, history.voltage])
    corners = find_corners(history.time, loads, tolerance)
    fixed = corners[:0] if steps is None else even_steps(history.time, corners, steps)
    table = np.empty((len(times) + 1, len(CURVE_UNITS) + 1))
    records, time = law.parameters(material), history.time
    march = _March(*_begin(records, test, time, loads, table))
    while march.ending == _RUNNING:
        march = _March(*_advance(records, test, time, loads, corners, fixed, tolerance, times, table, march))
        if progress and march.ending == _RUNNING:
            progress((time[corners[march.piece]] + march.elapsed - time[0]) / (time[-1] - time[0]))
    return table[: march.rows].T.copy(), march, time[corners[march.piece]] + march.elapsed


@inlined
def _Ev(now: Instant) -> Vector:
    return t.mix_vectors(1.0, now.state.E, -1.0, now.state.Ee)


@inlined
def _distance(before: Instant, after: Instant) -> float:
    return max(abs(log(after.stretch / before.stretch)), abs(log(after.width / before.width)))


@kernel
def _hold(
    m: Any, test: Test, stretch: float, voltage: float, near: Instant, Cv: Symmetric, Ee: Vector
) -> Any:
    """Equilibrium with no time for Cv or Ee to change."""
    E = instant(m, test.mode, 1.0, 1.0, voltage, IDENTITY, _ZERO, 0.0, 0.0).state.E
    return equilibrium(m, test, stretch, voltage, near, Cv, t.mix_vectors(1.0, E, -1.0, Ee), 0.0)


@inlined
def _instability(m: Any, now: Instant) -> int:
    return _PULL_IN if law.is_electrically_soft(m, now.state) else _LIMIT_LOAD


@kernel
def _switch_on(m: Any, test: Test, stretch: float, voltage: float) -> tuple[Instant, int]:
    """The first instant, reached from rest along stable equilibria."""
    Cv = (1 / test.prestretch, test.prestretch**2, 1 / test.prestretch, 0.0, 0.0, 0.0)
    now = instant(m, test.mode, 1.0, test.prestretch, 0.0, Cv, _ZERO, 0.0, 0.0)
    done, step = 0.0, 1.0
    for _ in range(_STEPS_AT_A_TIME):
        share = min(1.0, done + step)
        partial = Test(test.mode, test.force_controlled, share * test.force, test.prestretch)
        new, outcome = _hold(m, partial, 1 + share * (stretch - 1), share * voltage, now, Cv, _ZERO)
        if outcome == FOUND and (not has_unknowns(test) or _distance(now, new) < 0.05):
            now, done, step = new, share, 2 * step
            if done == 1:
                return now, _RUNNING
        elif step > 1e-9:
            step /= 4
        else:
            return now, _instability(m, now) if has_unknowns(test) else _DIVERGED
    return now, _CRAWLING


@kernel
def _step(
    m: Any,
    test: Test,
    start: Instant,
    h: float,
    middle_load: Any,
    end_load: Any,
    peaks: Any,
    tolerance: float,
) -> Any:
    """One trial step: its three nodes, the power dissipated at them, the outcome and error/tolerance."""
    stage = DIAGONAL * h
    Cv0, Ev0, power0 = law.rates(m, start.state)
    base = t.mix(1.0, start.state.Cv, stage, Cv0), t.mix_vectors(1.0, _Ev(start), stage, Ev0)
    middle, outcome = equilibrium(m, test, middle_load[0], middle_load[1], start, base[0], base[1], stage)
    if outcome != FOUND:
        return (start, start, start), _ZERO, outcome, np.inf
    base = (
        t.mix(FROM_MIDDLE, middle.state.Cv, 1 - FROM_MIDDLE, start.state.Cv),
        t.mix_vectors(FROM_MIDDLE, _Ev(middle), 1 - FROM_MIDDLE, _Ev(start)),
    )
    end, outcome = equilibrium(m, test, end_load[0], end_load[1], middle, base[0], base[1], stage)
    if outcome != FOUND:
        return (start, start, start), _ZERO, outcome, np.inf
    Cv1, Ev1, power1 = law.rates(m, middle.state)
    Cv2, Ev2, power2 = law.rates(m, end.state)
    Cv_error = t.mix(h, t.mix(ERROR[0], Cv0, ERROR[1], Cv1), h * ERROR[2], Cv2)
    Ev_error = t.mix_vectors(h, t.mix_vectors(ERROR[0], Ev0, ERROR[1], Ev1), h * ERROR[2], Ev2)
    mechanical, electric = law.error_energies(m, end.state, Cv_error, Ev_error, stage)
    power = (power0, power1, power2)
    error = scheme.relative_error(h * t.dot(ERROR, power), mechanical, electric, _raise_peaks(m, end, peaks))
    # An elastic cube has no error in Cv, yet the integral of its work needs short steps too.
    return (start, middle, end), power, FOUND, max(error, (_distance(start, end) / 2) ** 3) / tolerance


@kernel
def _euler_step(m: Any, test: Test, start: Instant, h: float, end_load: Any) -> Any:
    """One backward Euler step, in the form of `_step`, with the middle node on the chord."""
    end, outcome = equilibrium(m, test, end_load[0], end_load[1], start, start.state.Cv, _Ev(start), h)
    Cv = t.mix(1 - GAMMA, start.state.Cv, GAMMA, end.state.Cv)
    Ee = t.mix_vectors(1 - GAMMA, start.state.Ee, GAMMA, end.state.Ee)
    stretch = start.stretch + GAMMA * (end.stretch - start.stretch)
    middle, _ = _hold(m, test, stretch, start.voltage + GAMMA * (end.voltage - start.voltage), start, Cv, Ee)
    power = law.rates(m, end.state)[2]
    return (start, middle, end), (power, power, power), outcome, 0.0 if outcome == FOUND else np.inf


@inlined
def _raise_peaks(m: Any, now: Instant, peaks: tuple[float, float]) -> tuple[float, float]:
    _, mechanical, electric = law.energies(m, now.state, law.INCOMPRESSIBLE)
    return max(peaks[0], mechanical), max(peaks[1], electric)


@kernel
def _work_until(s: float, test: Test, nodes: Any) -> float:
    a, b, c = nodes
    pulled = scheme.work_until(s, (a.force, b.force, c.force), b.stretch - a.stretch, c.stretch - a.stretch)
    charged = scheme.work_until(
        s, (a.voltage, b.voltage, c.voltage), b.charge - a.charge, c.charge - a.charge
    )
    return (2 if test.mode == EQUIBIAXIAL else 1) * pulled + charged


@kernel
def _between(m: Any, test: Test, nodes: Any, s: float, load: Any) -> tuple[Instant, int]:
    """The cube at the fraction `s` of a step: internal variables are interpolated, and the rest solved."""
    w, (a, b, c) = scheme.weights(s), nodes
    Cv = t.mix(1.0, t.mix(w[0], a.state.Cv, w[1], b.state.Cv), w[2], c.state.Cv)
    Ee = t.mix_vectors(1.0, t.mix_vectors(w[0], a.state.Ee, w[1], b.state.Ee), w[2], c.state.Ee)
    return _hold(m, test, load[0], load[1], b, Cv, Ee)


@kernel
def _write(row: NDArray, m: Any, time: float, now: Instant, dissipated: float, work: float) -> None:
    row[:] = (
        time,
        now.stretch,
        now.voltage,
        now.force,
        now.charge,
        law.energies(m, now.state, law.INCOMPRESSIBLE)[0],
        dissipated,
        work,
        now.lateral_force,
    )


@kernel
def _loads_at(time: NDArray, loads: NDArray, first: int, last: int, elapsed: float) -> tuple[float, float]:
    return load_at(time, loads[0], first, last, elapsed), load_at(time, loads[1], first, last, elapsed)


@inlined
def _plain(now: Instant) -> Any:
    return (*now[:6], now.state[:8])


@inlined
def _named(plain: Any) -> Instant:
    stretch, width, voltage, force, charge, lateral_force, state = plain
    return Instant(stretch, width, voltage, force, charge, lateral_force, law.State(*state))


@kernel
def _begin(records: Any, test: Test, time: NDArray, loads: NDArray, table: NDArray) -> Any:
    """The fields of the `_March` at the first instant, which is written to `table` if there is one."""
    m = records[0]
    now, ending = _switch_on(m, test, loads[0, 0], loads[1, 0])
    _write(table[0], m, time[0], now, 0.0, 0.0)
    peaks = _raise_peaks(m, now, (scheme.RESTING_ENERGY * (m.mu1 + m.mu2), 0.0))
    rows = 1 if ending == _RUNNING else 0
    return ending, rows, 0, 0.0, np.inf, 0, _plain(now), _plain(now), 0.0, peaks, (0.0, 0.0), (0, 0, 0.0)


@kernel
def _advance(
    records: Any, test: Test, time: NDArray, loads: NDArray, corners: NDArray,
    fixed_steps: NDArray, tolerance: float, times: NDArray, table: NDArray, march: _March,
) -> Any:  # fmt: skip
    """Go on from `march` for up to `_STEPS_AT_A_TIME` steps, and fill `table` at `times`.

    Returns the fields of the next `_March`.
    """
    m, most_attempts = records[0], _PATIENCE * scheme.most_attempts(tolerance)
    ending, count, piece, elapsed, proposed, attempts = march[:6]
    now, at_corner, speed, peaks = _named(march.now), _named(march.at_corner), march.speed, march.peaks
    (dissipated, work), (steps, rejected, drift) = march.energies, march.statistics
    for _ in range(_STEPS_AT_A_TIME):
        first, last = corners[piece], corners[piece + 1]
        length = time[last] - time[first]
        h = scheme.fit_step(length / fixed_steps[piece] if len(fixed_steps) else proposed, length - elapsed)
        until = length if h == length - elapsed else elapsed + h
        end_load = _loads_at(time, loads, first, last, until)
        if len(fixed_steps):
            nodes, power, outcome, error = _euler_step(m, test, now, h, end_load)
        else:
            middle_load = _loads_at(time, loads, first, last, elapsed + GAMMA * h)
            nodes, power, outcome, error = _step(m, test, now, h, middle_load, end_load, peaks, tolerance)
            attempts += 1
        row = count
        while error <= 1 and row < len(times) and times[row] - time[first] <= until:
            at = times[row] - time[first]
            s = (at - elapsed) / h
            then, outcome = _between(m, test, nodes, s, _loads_at(time, loads, first, last, at))
            so_far = dissipated + scheme.dissipated_until(s, h, power)
            _write(table[row], m, times[row], then, so_far, work + _work_until(s, test, nodes))
            row, error = row + 1, error if outcome == FOUND else np.inf
        proposed = h * scheme.step_factor(error)
        if error <= 1:
            count = row
            dissipated += scheme.dissipated_until(1.0, h, power)
            work += _work_until(1.0, test, nodes)
            speed, now, elapsed, steps = _distance(now, nodes[2]) / h, nodes[2], until, steps + 1
            peaks = _raise_peaks(m, now, peaks)
            drift = max(drift, abs(t.determinant(t.rows(now.state.Cv)) - 1))
            if has_unknowns(test) and max(now.stretch, now.width) > scheme.RUNAWAY_STRETCH:
                ending = _instability(m, now)
        else:
            rejected += 1
            if len(fixed_steps) or scheme.has_collapsed(proposed, elapsed, length, tolerance):
                runs_away = scheme.is_running_away(speed, _distance(at_corner, now) / elapsed)
                folds = has_unknowns(test) and (outcome == NOT_STABLE or runs_away)
                ending = _instability(m, now) if folds else _DIVERGED
        if ending == _RUNNING and elapsed >= length:
            piece, elapsed, attempts, at_corner, speed = piece + 1, 0.0, 0, now, 0.0
            if piece == len(corners) - 1:
                ending = _COMPLETED
                break
        if ending == _RUNNING and attempts > most_attempts:
            ending = _CRAWLING
        if ending != _RUNNING:
            if time[first] + elapsed > table[count - 1, 0]:
                _write(table[count], m, time[first] + elapsed, now, dissipated, work)
                count += 1
            break
    return (
        ending, count, piece, elapsed, proposed, attempts, _plain(now), _plain(at_corner),
        speed, peaks, (dissipated, work), (steps, rejected, drift),
    )  # fmt: skip
