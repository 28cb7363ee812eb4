"""Every solve ends, and a body that is stable runs to its end."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from dielast.simulate import (
    VHB4910,
    Adaptive,
    Block,
    Case,
    Cycle,
    Mesh,
    Paper,
    Point,
    Relaxation,
    Sheet,
    Table,
    solve,
)
from dielast.simulate.fe.linear import factorisation
from dielast.simulate.fe.problems import sheet_corner
from dielast.simulate.fe.run import build_problem, solve_problem
from dielast.simulate.integration import step_size

CURVES_ONLY = Adaptive(frames=0)
NEARLY_ELASTIC = VHB4910.replace(mu1=30, mu2=0, nu1=0, nu2=3)


@pytest.mark.parametrize(
    ("material", "prestretch"),
    [(NEARLY_ELASTIC, 2), (VHB4910.replace(mu1=30), 2), (NEARLY_ELASTIC.replace(nu2=0), 3)],
    ids=["nearly elastic", "stiffer VHB", "neo-Hookean"],
)
def test_a_singular_corner_does_not_end_a_sheet(material, prestretch):
    loading = Cycle(voltage=4, trough=1.4)
    result = solve(
        Case(material=material, specimen=Sheet(prestretch=prestretch), loading=loading, solver=CURVES_ONLY)
    )
    assert result.status == "ok", result.message


def silicone_sheet(voltage):
    return Case(
        material=NEARLY_ELASTIC.replace(nu2=0),
        specimen=Sheet(prestretch=2.7, cells=(10, 8, 1)),
        loading=Relaxation(peak=1.3, hold=1, voltage=voltage),
        solver=CURVES_ONLY,
    )


def test_a_corner_that_pulls_in_is_stiffened_and_the_result_says_so():
    result = solve(silicone_sheet(9))
    assert result.status == "ok"
    assert "stiffened" in result.notes
    stored, work = result.curves["stored_energy"], result.curves["work"]
    np.testing.assert_allclose(stored - stored[0], work, atol=0.005 * np.abs(work).max())


def test_a_corner_that_holds_is_left_alone_and_stiffening_it_changes_what_the_manual_says():
    case = silicone_sheet(7)
    plain, unloaded, problem = solve(case), solve(silicone_sheet(0)), build_problem(case)
    assert plain.status == "ok" and "stiffened" not in plain.notes
    stiffened = solve_problem(sheet_corner.stiffened(case, problem), plain.time, np.empty(0), 1e-3)
    assert 0 < stiffened.force[-1] - plain.force[-1] < 0.07 * (unloaded.force[-1] - plain.force[-1])
    assert stiffened.charge[-1] == pytest.approx(plain.charge[-1], rel=0.01)


@pytest.mark.parametrize("rise", [1e-3, 0.0])
def test_a_fast_voltage_on_prestretched_vhb_gives_what_no_lag_gives(rise, films):
    conditions = {
        f"mirror_{axis}": {"kind": "displacement", "group": group, axis: 0}
        for axis, group in zip("xyz", ("plane_x", "plane_y", "midplane"), strict=True)
    } | {
        "frame_x": {"kind": "displacement", "group": "edge_x", "x": 25, "follows": "stretch"},
        "frame_y": {"kind": "displacement", "group": "edge_y", "y": 25, "follows": "stretch"},
        "earth": {"kind": "potential", "group": "midplane", "value": 0},
        "live": {"kind": "potential", "group": "electrode", "value": 0.5},
    }
    film = Mesh.from_file(
        Path(__file__).parents[1] / "meshes/framed_film.msh",
        conditions=conditions,
        probes={"rim": (2.5, 0, 0)},
    )
    loading = Table.from_arrays([0, 100, 1000, 1000 + rise, 1000.01, 1900], [1, *[3] * 5], [0, 0, 0, 3, 3, 3])
    lagging, prompt = (
        solve(Case(material=material.replace(density=0), specimen=film, loading=loading, solver=CURVES_ONLY))
        for material in (VHB4910, VHB4910.replace(eps_neq=0, n_k=0))
    )
    assert lagging.status == prompt.status == "ok", lagging.message + prompt.message
    assert "not resolved below 1.2 µs" in lagging.notes["unresolved_lag"] and not prompt.notes
    rim, expected = (result.curves["probe_rim_x"][-2:] - 5 for result in (lagging, prompt))
    np.testing.assert_allclose(rim, expected, rtol=5e-3)
    # The mesh is coarse, and its electrode is a polygon. It moves about 7% less than a membrane, but creeps alike.
    membrane = films.framed_spot(25, 2.5, stretch=3, ramp=100, rest=900, voltage=3, times=[0.01, 900])
    np.testing.assert_allclose(rim, membrane, rtol=0.1)
    assert rim[1] / rim[0] == pytest.approx(membrane[1] / membrane[0], rel=0.02)
    np.testing.assert_allclose(rim, [0.39, 0.53], atol=0.01)  # the solver's own on this mesh, against drift
    np.testing.assert_allclose(lagging.charge[-2:], prompt.charge[-2:], rtol=2e-3)


@pytest.mark.parametrize("specimen", [Point(), Point(mode="strip"), Block()], ids=["point", "strip", "block"])
@pytest.mark.parametrize("hold", [1e16, 1e22])
def test_a_hold_of_any_length_relaxes_fully(specimen, hold):
    result = solve(Case(specimen=specimen, loading=Table.from_arrays([0, 1, hold], 1.01), solver=CURVES_ONLY))
    m, I1 = VHB4910, 1.01**2 + 2 / 1.01
    assert result.status == "ok", result.message
    assert result.force[0] == pytest.approx(1.2124, rel=1e-3)
    relaxed = (m.mu1 + m.mu2 * (I1 / 3) ** (m.alpha2 - 1)) * (1.01 - 1.01**-2)
    assert result.force[-1] == pytest.approx(relaxed, rel=1e-3)


def test_steps_that_get_nowhere_end_with_a_reason(monkeypatch):
    result = solve(Case(loading=Table.from_arrays([0, 1e300], 1.01)))
    assert (result.status, result.reason) == ("failed", "too_many_steps")
    monkeypatch.setattr(step_size, "most_attempts", lambda tolerance: 15)
    result = solve(Case(specimen=Block(), loading=Table.from_arrays([0, 1e6], 1.01)))
    assert (result.status, result.reason) == ("failed", "too_many_steps")
    assert 0 < result.time[-1] < 1e6


INTERRUPTED_OFTEN = """
import signal
from dielast.simulate import *

signal.signal(signal.SIGVTALRM, signal.default_int_handler)
solve(Case(specimen={0}))
for moment in range(25):
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.02 + 0.007 * moment)
    try:
        solve(Case(specimen={0}, loading=Cycle(cycles=10_000), solver=Adaptive(tolerance=1e-10)))
    except KeyboardInterrupt:
        print("stopped")
"""


@pytest.mark.parametrize("specimen", ["Point(mode='strip')", "Block(cells=(3, 3, 2))"])
def test_a_long_solve_stops_on_a_signal_at_any_moment(specimen):
    command = [sys.executable, "-P", "-c", INTERRUPTED_OFTEN.format(specimen)]
    run = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert (run.returncode, run.stdout) == (0, "stopped\n" * 25), run.stderr


def test_threads_and_nested_calls_do_not_disturb_each_other():
    sheet, loading = Sheet(cells=(3, 2, 1)), Cycle(peak=1.4, trough=1.2, voltage=3)
    cases = [Case(material=VHB4910.replace(mu1=mu1), specimen=sheet, loading=loading) for mu1 in (10, 40, 90)]
    alone = [solve(case).force for case in cases]
    with ThreadPoolExecutor(3) as threads:
        np.testing.assert_array_equal([result.force for result in threads.map(solve, cases)], alone)
    np.testing.assert_array_equal(solve(cases[0], progress=lambda share: solve(cases[2])).force, alone[0])


@pytest.mark.parametrize("solver", [Adaptive(), Paper(steps=2)], ids=lambda solver: solver.kind)
def test_a_lack_of_memory_is_named(solver):
    from petsc4py import PETSc

    case = Case(specimen=Block(cells=(4, 4, 4)), loading=Cycle(peak=1.05), solver=solver)
    options = PETSc.Options()
    factorisation._kept.clear()
    options["mat_mumps_icntl_23"] = 1  # MUMPS may take one megabyte
    try:
        result = solve(case)
    finally:
        del options["mat_mumps_icntl_23"]
    assert (result.status, result.reason) == ("failed", "out_of_memory")
    assert solve(case).status == "ok"


@pytest.mark.parametrize("kind", [Point, Block])
def test_a_limit_load_under_a_negligible_voltage_is_no_pull_in(ideal, kind):
    softening = ideal.replace(alpha1=0.3)
    specimen = kind(control="force", force=2 * softening.mu1)
    result = solve(Case(material=softening, specimen=specimen, loading=Relaxation(peak=1, voltage=1e-3)))
    assert (result.status, result.reason) == ("unstable", "limit_load")
