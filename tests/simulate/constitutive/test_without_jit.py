"""Under NUMBA_DISABLE_JIT=1 the solvers run as plain Python, and give the results of the compiled code."""

import os
import pickle
import subprocess
import sys
from pathlib import Path
from runpy import run_path

import numpy as np
import pytest

from dielast.simulate import ELASTIC, VHB4910, Adaptive, Block, Case, Cone, Cycle, Point, Table, solve

Strip = run_path(str(Path(__file__).parents[2] / "reference/bent_strips.py"))["Strip"]
STEP = {"knots": [0, 0.01, 0.5], "weights": [0.5]}
LEARNED = ELASTIC.replace(
    branches={"a": {"nu": 100, "tau": 50}},
    learned={
        "tested": {"I1": 9},
        "modulus": STEP,
        "branches": {"a": {"modulus": STEP, "viscosity_by_stress": STEP, "viscosity_by_strain": STEP}},
        "permittivity": {"knots": [0.5], "weights": [0.3]},
    },
)
LOOSE = Adaptive(tolerance=0.03, samples=3, frames=0)
RAMP = Table.from_arrays([0, 1], 1, [0, 1])
CASES = {
    "point": Case(loading=Cycle(voltage=3), solver=LOOSE),
    "near Gent's limit": Case(
        material=ELASTIC.replace(jm=0.01),
        specimen=Point(control="force", force=5e3),
        loading=RAMP,
        solver=LOOSE,
    ),
    "pull-in": Case(
        material=ELASTIC,
        specimen=Point(mode="equibiaxial", control="force"),
        loading=Table.from_arrays([0, 1], 1, [0, 200]),
        solver=LOOSE,
    ),
    "learned point": Case(material=LEARNED, loading=Cycle(voltage=3), solver=LOOSE),
    "block": Case(
        material=VHB4910.replace(zeta=10),
        specimen=Block(),
        loading=Table.from_arrays([0, 1], [1, 1.005], [0, 1]),
        solver=LOOSE,
    ),
    "learned cone": Case(material=LEARNED, specimen=Cone(cells=(3, 1), bias=50), loading=RAMP, solver=LOOSE),
    "thin cells": Strip("quadrilateral", 2, 2, 0.1, 0.1, 350, voltage=0.1).case().replace(solver=LOOSE),
}
PLAIN = """
import pickle, sys
from dielast.simulate import solve
from dielast.simulate.jit import IS_INTERPRETED

assert IS_INTERPRETED
with open(sys.argv[1], "wb") as file:
    pickle.dump({name: solve(case) for name, case in pickle.load(sys.stdin.buffer).items()}, file)
"""


@pytest.fixture(scope="module")
def plain_results(tmp_path_factory):
    path = tmp_path_factory.mktemp("plain") / "results.pickle"
    subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", PLAIN, path],
        input=pickle.dumps(CASES),
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        cwd=path.parent,
        check=True,
    )
    return pickle.loads(path.read_bytes())


@pytest.mark.parametrize("name", CASES)
def test_plain_python_gives_the_compiled_results(plain_results, name):
    plain, compiled = plain_results[name], solve(CASES[name])
    assert (plain.status, plain.reason) == (compiled.status, compiled.reason)
    assert (compiled.status == "ok") == (name != "pull-in")
    # Where a solve stops depends on round-off, within the shortest step.
    rows = slice(None if compiled.status == "ok" else -1)
    assert plain.time[-1] == pytest.approx(compiled.time[-1], rel=1e-3)
    for curve in ("charge", "stored_energy", "work"):
        expected = compiled.curves[curve][rows]
        np.testing.assert_allclose(
            plain.curves[curve][rows], expected, rtol=0, atol=1e-6 * np.abs(expected).max()
        )
