"""Solve a case by finite elements."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from dielast.simulate import endings
from dielast.simulate.cases.case import Case
from dielast.simulate.cases.loading import Cycle, Table
from dielast.simulate.cases.solvers import Paper
from dielast.simulate.cases.specimens.actuators import Diaphragm
from dielast.simulate.cases.specimens.cube import Block
from dielast.simulate.compilation import working_clock
from dielast.simulate.constitutive.material import Material
from dielast.simulate.errors import InputError
from dielast.simulate.fe.equilibrium.newton import Newton
from dielast.simulate.fe.equilibrium.outcomes import Statistics, Stop
from dielast.simulate.fe.equilibrium.preload import relaxed
from dielast.simulate.fe.linear.factorisation import borrowed_factorisation
from dielast.simulate.fe.paper.euler import BackwardEuler
from dielast.simulate.fe.problems.problem import Problem
from dielast.simulate.fe.problems.thin import DrawnTaut, without_thin_cells
from dielast.simulate.fe.stepping.controllers import DynamicControl, EqualSteps, ErrorControl
from dielast.simulate.fe.stepping.floor import Floor
from dielast.simulate.fe.stepping.impulses import impulse_times
from dielast.simulate.fe.stepping.march import March
from dielast.simulate.fe.stepping.recorder import Recorder
from dielast.simulate.fe.stepping.two_stages import TrBdf2
from dielast.simulate.fe.stepping.watch import Watch
from dielast.simulate.fe.watches.neglected_inertia import NeglectedInertia
from dielast.simulate.fe.watches.snaps import Snaps
from dielast.simulate.mesh.geometry import Geometry
from dielast.simulate.result import Result

type Observer = Callable[[Newton], Watch]  # makes one more watch for a march

# PETSc and MUMPS keep global state, so the threads of a process take turns.
ONE_AT_A_TIME = threading.RLock()
_PETSC_OUT_OF_MEMORY = 55
_SPARE_TIMES = np.geomspace(1e-4, 1, 900)  # shares of the duration, each 1% after the last


def build_problem(case: Case, finer: Geometry | None = None) -> Problem:
    """The problem that the specimen of `case` poses, on its own cells or on `finer` ones."""
    module = import_module(f"dielast.simulate.fe.problems.{case.specimen.fe_problem}")
    return module.build(case) if finer is None else module.build(case, finer)


def is_out_of_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError) or (
        isinstance(error, PETSc.Error) and error.ierr == _PETSC_OUT_OF_MEMORY
    )


def solve_fe(
    case: Case,
    progress: Callable[[float], None] | None,
    finer: Geometry | None = None,
    observer: Observer | None = None,
) -> Result:
    """Solve `case` on one mesh, on all ranks under `mpiexec`. Each rank gets the whole result."""
    with ONE_AT_A_TIME:
        started = working_clock()
        try:
            problem = build_problem(case, finer)
            setup = working_clock() - started
            result = _solve_case(case, problem, progress, observer)
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            return endings.OUT_OF_MEMORY
        statistics = {**result.statistics, "seconds_setup": setup, "seconds": working_clock() - started}
    notes = endings.notes_of(statistics, result.status, result.reason)
    return replace(
        result, statistics=statistics, notes=notes | case.specimen.notes(case.loading.history(), result)
    )


def _solve_case(
    case: Case, problem: Problem, progress: Callable[[float], None] | None, observer: Observer | None
) -> Result:
    """Solve `problem`, and then its remedy, if it has one for that result."""
    steps = case.solver.steps if isinstance(case.solver, Paper) else None
    times = case.output_times()
    has_own_rows = isinstance(case.loading, Table)
    is_resampled = case.specimen.resamples_early_end and not (has_own_rows or case.is_dynamic)
    recorded = np.union1d(times, times[-1] * _SPARE_TIMES) if is_resampled else times
    solved = partial(
        solve_problem, times=recorded, frame_times=case.frame_times(), tolerance=case.tolerance, paper_steps=steps,
        progress=progress, adds_rows=case.is_dynamic and not has_own_rows,
        lacks_density=_lacks_density(case), observer=observer,
    )  # fmt: skip
    if not case.is_electric:  # with no field nothing lags, and the steps need not allow for it
        constants = problem.solid.materials.constants
        constants["eps_neq"] = constants["n_k"] = 0.0
    try:
        result = solved(problem)
    except DrawnTaut:
        result = solved(problem := without_thin_cells(problem))
    if mended := problem.remedy(problem, result):
        result = max(result, solved(mended), key=_reach)
    result = endings.for_inertia(result)
    return _resampled(result, times, case.solver.samples) if is_resampled else result


def _lacks_density(case: Case) -> bool:
    """Whether it has no inertia, and nobody has said that it should have none."""
    if not case.specimen.takes_density or case.has_density or case.material.density is not None:
        return False
    return any(material.density is None for material in case.specimen.materials_in(case.material))


def _resampled(result: Result, times: NDArray[np.float64], samples: int) -> Result:
    """`result` at `times`. If it stopped early, it also keeps about `samples` rows up to its end."""
    is_kept = np.isin(result.time, times)
    if result.status != "ok" and len(is_kept):
        is_kept[np.searchsorted(result.time, np.linspace(0, result.time[-1], samples))] = True
    return replace(result, curves={name: values[is_kept] for name, values in result.curves.items()})


def _reach(result: Result) -> tuple[bool, float, float, float]:
    """How far a solve got. With no history, the voltage and the share of the loads before it tell."""
    voltage, share = abs(result.critical_voltage or 0.0), result.statistics.get("carried_share", 1.0)
    return result.status == "ok", result.time.max(initial=-np.inf), share, voltage


def solve_problem(
    problem: Problem,
    times: NDArray[np.float64],
    frame_times: NDArray[np.float64],
    tolerance: float,
    paper_steps: int | None = None,
    progress: Callable[[float], None] | None = None,
    adds_rows: bool = False,
    lacks_density: bool = False,
    observer: Observer | None = None,
) -> Result:
    """Solve by the default method, or by the paper's in `paper_steps` steps.

    `Recorder` explains `adds_rows`. If the rubber `lacks_density`, the effect of one is estimated.
    """
    statistics, recorder, stop = Statistics(), Recorder(problem, times, frame_times, adds_rows), None
    statistics.update(steps=0, rejected_steps=0, unknowns=problem.space.total(problem.space.owned))
    progress = progress or (lambda share: None)
    try:
        if paper_steps is None:
            with borrowed_factorisation(problem.freedom()) as linear:
                newton = Newton(
                    relaxed(problem, linear, tolerance, statistics), linear, tolerance, statistics
                )
                _march(newton, recorder, progress, lacks_density, observer)
        else:
            from dielast.simulate.fe.paper.staggered import Staggered

            scheme = BackwardEuler(Staggered(problem, tolerance, statistics))
            March(scheme, EqualSteps(paper_steps, problem.factors.duration), (), recorder, progress).run()
    except Stop as raised:
        stop = raised.args
    result = replace(recorder.result(), statistics={name: float(value) for name, value in statistics.items()})
    return result if stop is None else endings.stopped(result, *stop)


def _march(
    newton: Newton,
    recorder: Recorder,
    progress: Callable[[float], None],
    lacks_density: bool,
    observer: Observer | None,
) -> None:
    problem, control = newton.problem, ErrorControl(newton.tolerance)
    watches: list[Watch] = [NeglectedInertia(newton)] if lacks_density else []
    watches += [observer(newton)] if observer else []
    if problem.is_dynamic:
        control = DynamicControl(newton.tolerance, problem.response_time, impulse_times(problem))
        watches.append(Snaps(newton))
    March(TrBdf2(newton), Floor.under(control, problem), watches, recorder, progress).run()


def compile_fe(case: Case, material: Material) -> None:
    """Compile the kernels for a mild `material` of its kind, and the forms that `case` needs."""
    with ONE_AT_A_TIME:
        solve_fe(Case(material=material, specimen=Block(), loading=Cycle(peak=1.01)), None)
        film, rise = (
            Diaphragm(prestretch=1.5, pressure=0.1, cells=(3, 1)),
            Table.from_arrays([0, 1], 1, [0, 0.1]),
        )
        if case.specimen.takes_density:  # loads on a surface, and inertia or the estimate of it
            solve_fe(Case(material=material, specimen=film, loading=rise), None)
        if case.is_dynamic:
            solve_fe(Case(material=material.replace(density=1000), specimen=film, loading=rise), None)
        if isinstance(case.solver, Paper):
            from dielast.simulate.fe.paper.staggered import Staggered

            with suppress(InputError):  # it will be the result of this case alone
                Staggered(build_problem(case), case.tolerance, Statistics())
