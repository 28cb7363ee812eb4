"""Time the sheet beside FElupe, on a law that both have: neo-Hooke with one Maxwell branch, and no voltage.

It needs `pip install felupe[autodiff] pypardiso`, or without the second uses SciPy's solver. Errors are in force,
against dielast on 10,080 tetrahedra at a tolerance of 1e-4, so FElupe also checks that from outside.
"""

import time
from importlib.util import find_spec

import numpy as np
from sweeps import print_table
from threadpoolctl import threadpool_limits

from dielast.simulate import Adaptive, Case, Cycle, Material, Sheet, solve
from dielast.simulate.run import warm_up

MODULUS, BRANCH_MODULUS, RELAXATION_TIME = 15.0, 30.0, 10.0  # kPa, kPa, s
SHEET, LOADING = Sheet(prestretch=1), Cycle(rate=0.05, peak=2.25, trough=1.625)
TIMES = np.linspace(0, 37.5, 16)
# Hexahedra along the width and the length, and backward Euler steps between two of `TIMES`.
PEER_SETTINGS = (((14, 12), 4), ((14, 12), 40))


def with_dielast(cells: tuple[int, int, int], tolerance: float) -> tuple[np.ndarray, float]:
    branches = {"b1": {"nu": BRANCH_MODULUS, "tau": RELAXATION_TIME}}
    case = Case(
        material=Material.parse({"mu1": MODULUS, "branches": branches}),
        specimen=SHEET.replace(cells=cells),
        loading=LOADING,
        solver=Adaptive(tolerance=tolerance, samples=len(TIMES), frames=0),
    )
    warm_up(case)
    result = solve(case)
    return np.interp(TIMES, result.time, result.force), result.statistics["seconds"]


def with_felupe(cells: tuple[int, int], substeps: int) -> tuple[np.ndarray, float]:
    import felupe as fem

    options = {}
    if find_spec("pypardiso"):
        from pypardiso import spsolve

        options["solver"] = spsolve
    started, times = time.perf_counter(), np.linspace(0, TIMES[-1], substeps * (len(TIMES) - 1) + 1)
    # An eighth, graded towards the free edge and the grip.
    x, y = (
        size / 2 * (1 - np.linspace(1, 0, count + 1) ** 2)
        for size, count in zip((SHEET.width, SHEET.length), cells, strict=True)
    )
    field = fem.FieldContainer(
        [fem.Field(fem.RegionHexahedron(fem.Grid(x, y, np.array([0, SHEET.thickness / 2]))), dim=3)]
    )
    boundaries = fem.dof.symmetry(field[0])
    boundaries["clamp"] = fem.Boundary(field[0], fy=y[-1], skip=(0, 1, 0))
    boundaries["pull"] = fem.Boundary(field[0], fy=y[-1], skip=(1, 0, 1))
    branch = {"mu": BRANCH_MODULUS, "eta": BRANCH_MODULUS * RELAXATION_TIME, "dtime": times[1]}
    law = fem.Hyperelastic(fem.finite_strain_viscoelastic, nstatevars=6, **branch) & fem.NeoHooke(mu=MODULUS)
    solid = fem.SolidBodyNearlyIncompressible(law, field, bulk=1e4 * (MODULUS + BRANCH_MODULUS))
    solid.results.statevars[[0, 3, 5]] = 1.0  # Cv is the identity
    history = LOADING.history()
    moves = y[-1] * (np.interp(times[1:], history.time, history.stretch) - 1)
    step = fem.Step([solid], ramp={boundaries["pull"]: moves}, boundaries=boundaries)
    curve = fem.CharacteristicCurve([step], boundary=boundaries["pull"]).evaluate(
        verbose=0, tol=1e-4, **options
    )
    return np.append(0, 4 * np.array(curve.y)[:, 1])[::substeps], time.perf_counter() - started


def main() -> None:
    if not find_spec("felupe"):
        print("FElupe is not installed, so it is left out.")
        return
    with threadpool_limits(1):
        runs = {
            f"dielast, {6 * a * b} tetrahedra": with_dielast((a, b, 1), 1e-3) for a, b in ((8, 8), (14, 12))
        }
        reference = with_dielast((30, 28, 2), 1e-4)[0]
        for cells, substeps in PEER_SETTINGS:
            name = f"FElupe, {cells[0] * cells[1]} hexahedra, {substeps * (len(TIMES) - 1)} steps"
            print(f"solving with {name}", flush=True)
            runs[name] = with_felupe(cells, substeps)
    unit = runs["dielast, 1008 tetrahedra"][1]
    rows = [
        (name, f"{np.abs(force - reference).max() / reference.max():.2%}", seconds / unit, seconds)
        for name, (force, seconds) in runs.items()
    ]
    print_table(("solver", "error", "relative time", "time, s"), rows)


if __name__ == "__main__":
    main()
