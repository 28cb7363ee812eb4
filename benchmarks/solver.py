"""Measure the solver, on a machine that does nothing else. With no argument, all of these run.

ratio       the default solver against the paper's, at a time-discretisation error of 0.4% or less
point       one cycle of specimen=point in a warm process
overhead    what `dielast simulate` spends outside the solve
robustness  400 cases of design=study
"""

import argparse
import math
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from sweeps import dielast, print_table
from threadpoolctl import threadpool_limits

from dielast.datasets import open_dataset
from dielast.simulate import Adaptive, Case, Cycle, Paper, Result, Sheet, solve
from dielast.simulate.run import warm_up

ERROR_LIMIT = 0.004
PHASES = ("tangent", "factorise", "solve", "residual")
LOADING = Cycle(rate=0.05, peak=2.25, trough=1.625, voltage=4)
SAMPLING = {"samples": 31, "frames": 0}
SHEETS = {"uniform, no pre-stretch": Sheet(prestretch=1, grading=1), "default": Sheet()}


def timed(case: Case, repeats: int = 1) -> Result:
    """The run of median time, on one thread."""
    with threadpool_limits(1):
        results = sorted(
            (solve(case) for _ in range(repeats)), key=lambda result: result.statistics["seconds"]
        )
    if results[0].status != "ok":
        raise SystemExit(results[0].message)
    return results[repeats // 2]


def error(result: Result, reference: Result) -> float:
    return np.abs(result.force - reference.force).max() / np.abs(reference.force).max()


def ratio(folder: Path) -> None:
    rows = []
    for name, sheet in SHEETS.items():
        case = Case(specimen=sheet, loading=LOADING, solver=Paper(**SAMPLING))
        warm_up(case)
        reference = timed(case.replace(solver=Adaptive(tolerance=3e-6, **SAMPLING)))
        ours, paper = timed(case.replace(solver=Adaptive(**SAMPLING)), 5), timed(case)
        # Backward Euler is first order, which tells how few steps just meet the limit.
        steps = 3 * math.ceil(case.solver.steps * error(paper, reference) / ERROR_LIMIT / 3)
        if steps != case.solver.steps:
            paper = timed(case.replace(solver=case.solver.replace(steps=steps)))
        for solver, result in (("paper", paper), ("default", ours)):
            counts = result.statistics
            rows.append(
                [name, solver, f"{error(result, reference):.2%}"]
                + [int(counts[key]) for key in ("steps", "iterations", "factorisations")]
                + [counts["seconds"], *(counts.get(f"seconds_{phase}", 0.0) for phase in PHASES)]
                + [paper.statistics["seconds"] / counts["seconds"]]
            )
    print_table(
        ("sheet", "solver", "error", "steps", "iterations", "factors", "total, s", *PHASES, "ratio"), rows
    )


def point(folder: Path) -> None:
    case, times = Case(loading=Cycle(peak=3, voltage=4)), []
    for _ in range(501):
        started = time.perf_counter()
        solve(case)
        times.append(time.perf_counter() - started)
    print(f"A cycle to a stretch of 3 at 4 kV takes {1e3 * np.median(times):.2f} ms.")


def overhead(folder: Path) -> None:
    rows = []
    for specimen in ("point", "sheet"):
        case = Case(specimen=Sheet(), loading=LOADING) if specimen == "sheet" else Case(loading=LOADING)
        keys = [f"specimen={specimen}", *(f"loading.{key}={value}" for key, value in LOADING)]
        paths = [folder / f"{specimen}{run}" for run in range(5)]
        whole = np.median([dielast("simulate", *keys, f"dataset={path}").seconds for path in paths])
        # A process's first solve also makes the mesh and loads the compiled kernels.
        first = np.median([open_dataset(path).records[0].statistics["seconds"] for path in paths])
        rows.append((specimen, whole, whole - first, first, timed(case, 5).statistics["seconds"]))
    print_table(
        ("specimen", "whole command, s", "outside the solve, s", "the solve, s", "a later solve, s"), rows
    )


def robustness(folder: Path) -> None:
    seconds = dielast("generate", "design=study", "design.cases=400", f"dataset={folder}/study").seconds
    records = open_dataset(folder / "study").records
    print_table(("ending", "cases"), Counter(record.reason for record in records).items())
    solving = np.mean([record.statistics["seconds"] for record in records])
    print(f"\n{seconds:.0f} s in all, and {solving:.2f} s a solve on average.")


def main() -> None:
    usual = {each.__name__: each for each in (ratio, point, overhead, robustness)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("benchmark", nargs="?", choices=usual)
    chosen = parser.parse_args().benchmark
    for name in [chosen] if chosen else usual:
        print(f"\n## {name}\n", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            usual[name](Path(folder))


if __name__ == "__main__":
    main()
