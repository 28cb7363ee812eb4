"""Scripts that set no size give true results, or are refused."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from dielast.datasets import open_dataset
from dielast.simulate import (
    VHB4910_3BRANCH,
    Adaptive,
    Case,
    Diaphragm,
    Mesh,
    Pulses,
    Sheet,
    Sine,
    Table,
    solve,
)
from dielast.simulate.cases.files import named_mesh
from dielast.simulate.differences import curve_differences
from dielast.simulate.fe.refinement import control
from dielast.simulate.run import solve_finer

AS_GIVEN = Adaptive(mesh_tolerance=None)
UNIMORPH = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 20, 0.012}; Rectangle(2) = {0, 0.012, 0, 20, 0.1}; Coherence;
Physical Surface("backing") = {1}; Physical Surface("film") = {2};
"""
SETUP = """
file: strip.geo
kinematics: plane_strain
groups: {root: {x: 0}, between: {y: 0.012}, top: {y: 0.112}}
conditions:
  clamp: {kind: displacement, group: root, x: 0, y: 0}
  earth: {kind: potential, group: between, value: 0}
  live: {kind: potential, group: top, value: 1}
materials: {backing: {mu1: 710000.0, kappa: 3300000.0}}
probes: {tip: [19.664, 0]}
"""


def ramp(voltage):
    return Table.from_arrays([0, 100], 1, [0, voltage])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unimorph")
    (folder / "strip.geo").write_text(UNIMORPH)
    (folder / "strip.yaml").write_text(SETUP)
    return folder


@pytest.fixture(scope="module")
def unimorph(folder, strips):
    return Case(
        material=strips.FILM,
        specimen=Mesh.from_config({"setup": str(folder / "strip.yaml")}),
        loading=ramp(2),
    )


@pytest.fixture(scope="module")
def arc(strips):
    return strips.Strip("triangle", 20, 10, 0.1, 0.012, **strips.PET, voltage=2)


def test_a_unimorph_follows_its_arc_with_fields_on_the_given_nodes(unimorph, arc, accuracy):
    refined, given = solve(unimorph), solve(unimorph.replace(solver=AS_GIVEN))
    assert arc.error(given) > 0.05 and "mesh_error" not in given.statistics
    accuracy("a unimorph from a script with no size", arc.error(refined), 0.01)
    for name in ("points", "cells", "region", "electrode", "time"):
        np.testing.assert_array_equal(getattr(refined.fields, name), getattr(given.fields, name))
    fields = refined.fields
    (tip,) = np.flatnonzero((fields.points == [20, 0, 0]).all(axis=1))
    turn = np.radians(arc.turn(2))
    assert fields.displacement[-1, tip, 1] == pytest.approx(-20 * (1 - np.cos(turn)) / turn, rel=0.01)
    # The two sides of the interface keep their own stresses.
    middle = np.flatnonzero(np.isclose(fields.points, [10, 0.012, 0]).all(axis=1))
    film, backing = sorted(np.abs(fields.stress[-1, middle, 0]))
    assert backing > 10 * film


def test_the_cells_depend_on_the_case_alone(unimorph):
    first = solve(unimorph)
    solve(unimorph.replace(loading=ramp(0.5)))
    again = solve(unimorph)
    assert again.statistics["unknowns"] == first.statistics["unknowns"]
    np.testing.assert_array_equal(again.fields.displacement, first.fields.displacement)


def test_a_finer_solve_is_truer(unimorph, arc):
    given = unimorph.replace(solver=AS_GIVEN)
    assert arc.error(solve_finer(given)) < 0.6 * arc.error(solve(given))


def test_two_ranks_refine_too(folder, arc):
    (folder / "ramp.csv").write_text("time,voltage\n0,0\n100,2\n")
    keys = "specimen=mesh specimen.setup=strip.yaml material=elastic"
    keys += " loading=table loading.file=ramp.csv dataset=two.zarr"
    mpiexec, dielast = (Path(sys.executable).with_name(name) for name in ("mpiexec", "dielast"))
    subprocess.run(
        [mpiexec, "-n", "2", dielast, "simulate", *keys.split()], cwd=folder, check=True, timeout=600
    )
    dataset = open_dataset(folder / "two.zarr")
    assert arc.error(dataset.load(dataset.records[0].id)) < 0.01


def test_past_the_budget_it_says_what_would_help(unimorph, monkeypatch):
    monkeypatch.setattr(control, "MOST_REFINEMENTS", 1)
    result = solve(unimorph)
    assert (result.status, result.reason, result.critical_voltage) == ("failed", "mesh_too_coarse", None)
    assert result.time.max(initial=0) == 0
    cure = float(result.message.partition("solver.mesh_tolerance=")[2].split()[0])
    assert solve(unimorph.replace(solver=Adaptive(mesh_tolerance=cure))).status == "ok"


def column(strips, folder, length, voltage, **conditions):
    (folder / "column.geo").write_text(
        f'SetFactory("OpenCASCADE"); Rectangle(1) = {{0, 0, 0, {length}, 0.1}};\n'
    )
    specimen = Mesh.from_file(
        folder / "column.geo",
        kinematics="plane_strain",
        groups={"left": {"x": 0}, "right": {"x": length}, "lower": {"y": 0}, "upper": {"y": 0.1}},
        conditions={
            name: {"kind": "displacement", "group": name, "x": 0, "y": 0} for name in ("left", "right")
        }
        | {"earth": {"kind": "potential", "group": "lower", "value": 0}}
        | {"live": {"kind": "potential", "group": "upper", "value": 1}}
        | conditions,
    )
    euler = 0.1**2 * np.pi / length * np.sqrt(4 / 3 * strips.FILM.mu1 / (strips.FILM.eps_eq * strips.EPS0))
    return solve(Case(material=strips.FILM, specimen=specimen, loading=ramp(voltage * euler))), euler


@pytest.mark.parametrize("voltage", [1.07, 1.4])
def test_a_column_buckles_at_eulers_load(strips, tmp_path, voltage, accuracy):
    """The given cells buckle 22% late, and finer ones have no symmetry."""
    result, euler = column(strips, tmp_path, 20, voltage)
    assert (result.status, result.reason) == ("unstable", "limit_load")
    accuracy("Euler's load from a script with no size", result.critical_voltage / euler - 1, 0.02)
    assert result.voltage[-1] == pytest.approx(result.critical_voltage, rel=0.05)


def test_loads_that_cancel_are_no_bifurcation():
    # The hub comes back through its place at rest, and moves fastest just before `voltage_b` stops rising.
    cones = Mesh.from_config(named_mesh(Path(__file__).parents[3] / "examples/double_cone/setup.yaml"))
    channels = {"hub_force": [[2.162, 0], [3.376, 9.54]], "voltage_b": [[3.434, 0], [5.16, 2.531]]}
    loading = Sine(frequency=0.0376, cycles=1, voltage_amplitude=0.56, channels=channels)
    assert solve(Case(material=VHB4910_3BRANCH, specimen=cones, loading=loading)).status == "ok"


def test_a_column_that_is_truly_imperfect_bends_on(strips, tmp_path):
    push = {"kind": "pressure", "group": "lower", "value": 2e-6}
    result, _ = column(strips, tmp_path, 20, 1.4, push=push)
    # The excess over Euler's strain goes into the length of a cosine.
    sag = 2e-6 * 20**4 / (384 * 350 * 0.1**3 / 3)
    height = np.roots([3 / (4 * 0.1**2), 0, 1 - 1.4**2, -sag]).real.max()
    assert result.status == "ok"
    assert result.fields.displacement[-1, :, 1].max() == pytest.approx(height, rel=0.02)


@pytest.mark.parametrize("is_solid", [False, True])
def test_a_tube_with_few_cells_is_round(strips, tmp_path, is_solid, accuracy):
    """Lamé's solution. Straight cells would make a polygon of the bore."""
    solids = "Cylinder(%d) = {0, 0, 0, 0, 0, 3, %d, Pi/2};" if is_solid else "Disk(%d) = {0, 0, 0, %d};"
    kind = "Volume" if is_solid else "Surface"
    script = f'SetFactory("OpenCASCADE");\n{solids % (1, 10)}\n{solids % (2, 2)}\n'
    script += f"BooleanDifference(3) = {{ {kind}{{1}}; Delete; }}{{ {kind}{{2}}; Delete; }};\n"
    if not is_solid:
        script += "Rectangle(4) = {0, 0, 0, 11, 11};"
        script += "BooleanIntersection{ Surface{3}; Delete; }{ Surface{4}; Delete; }\n"
    (tmp_path / "tube.geo").write_text(script + "Mesh.MeshSizeMin = 3;\n")
    planes = {"x0": 0, "y0": 0} | ({"z0": 0, "z3": 3} if is_solid else {})
    specimen = Mesh.from_file(
        tmp_path / "tube.geo",
        groups={name: {name[0]: at} for name, at in planes.items()} | {"bore": {"radius": 2}},
        conditions={name: {"kind": "displacement", "group": name, name[0]: 0} for name in planes}
        | {"gas": {"kind": "pressure", "group": "bore", "value": 0.35}},
        **({} if is_solid else {"kinematics": "plane_strain"}),
    )
    fields = solve(Case(material=strips.FILM, specimen=specimen, loading=ramp(0))).fields
    points = fields.points * [1, 1, 0]
    exact = 0.35 / (2 * 350) / (1 / 2**2 - 1 / 10**2) * points / (points**2).sum(axis=1, keepdims=True)
    accuracy(
        "a thick tube from a script", np.abs(fields.displacement[-1] - exact) / np.abs(exact).max(), 0.02
    )


@pytest.mark.parametrize("seed", [2, 3, 4, 5])
def test_a_seeded_device_meets_a_converged_mesh(devices, tmp_path, seed):
    device = devices.device(seed)
    assert device.error(solve(device.case(tmp_path)), solve(device.case(tmp_path, is_reference=True))) < 0.02


@pytest.mark.parametrize("prestretch", [1.1, 2.0])
def test_a_taut_film_of_irregular_tetrahedra_pulls_in_where_it_should(strips, tmp_path, prestretch, accuracy):
    """Under dead loads the film stays taut, so any earlier instability would be the cells' own."""
    (tmp_path / "film.geo").write_text(
        'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 10, 7, 0.05}; Mesh.MeshSizeMin = 2.2;\n'
    )
    pull = 350 * (prestretch - prestretch**-5)
    planes = {"x0": {"x": 0}, "y0": {"y": 0}, "z0": {"z": 0}}
    specimen = Mesh.from_file(
        tmp_path / "film.geo",
        groups=planes | {"x1": {"x": 10}, "y1": {"y": 7}, "z1": {"z": 0.05}, "pin": {"nearest": (0, 0, 0)}},
        conditions={
            name: {"kind": "displacement", "group": name, **held}
            for name, held in planes.items()
            if name != "z0"
        }
        | {"pin": {"kind": "displacement", "group": "pin", "z": 0}}
        | {axis: {"kind": "traction", "group": f"{axis}1", axis: pull} for axis in "xy"}
        | {f"at{i}": {"kind": "potential", "group": f"z{i}", "value": i} for i in (0, 1)},
    )
    stretch = np.linspace(prestretch, 2 * prestretch, 10_000)
    squares = (350 * (stretch - stretch**-5) - pull) / stretch**3 / (strips.FILM.eps_eq * strips.EPS0)
    exact = 0.05 * np.sqrt(squares.max())
    result = solve(Case(material=strips.FILM, specimen=specimen, loading=ramp(1.2 * exact), solver=AS_GIVEN))
    assert result.reason == "pull_in"
    accuracy("pull-in of thin, irregular tetrahedra", result.critical_voltage / exact - 1, 0.01)


def test_a_diaphragm_gets_the_cells_that_its_waves_need(strips):
    film = Diaphragm(thickness=0.1, prestretch=1.3, pressure=0.3)
    case = Case(
        material=strips.FILM.replace(density=1100),
        specimen=film,
        loading=Sine(voltage=1, frequency=4000, cycles=10),
    )
    fine = solve(case.replace(specimen=film.replace(cells=(150, 1)), solver=AS_GIVEN))
    given, refined = (
        curve_differences(solve(each), fine)["deflection"] for each in (case.replace(solver=AS_GIVEN), case)
    )
    assert given > 0.1 and refined < 0.02


def test_a_diaphragm_that_snaps_is_not_blamed_on_its_cells():
    film = Diaphragm(thickness=0.95, prestretch=2.57, pressure=0.32)
    loading, rubber = Pulses(voltage=6.35, rise=0.11, on=1, off=0), VHB4910_3BRANCH.replace(density=960)
    result = solve(Case(material=rubber, specimen=film, loading=loading, solver=Adaptive(frames=0)))
    assert (result.reason, result.statistics["refinements"]) == ("loss_of_tension", 0)
    assert "snapped" in result.notes


def test_a_sheet_whose_corner_pulls_in_keeps_the_curves_that_hold(monkeypatch):
    monkeypatch.setattr(control, "MOST_REFINEMENTS", 1)
    case = Case(
        specimen=Sheet(cells=(5, 4, 1)), loading=Table.from_arrays(np.arange(101), 1, 0.4 * np.arange(101))
    )
    result, given = (
        solve(case.replace(solver=Adaptive(mesh_tolerance=0.05))),
        solve(case.replace(solver=AS_GIVEN)),
    )
    assert given.reason == "pull_in"
    assert (result.reason, result.critical_voltage) == ("mesh_too_coarse", None)
    assert 0 < result.voltage[-1] < given.critical_voltage


def test_a_case_says_so_if_its_unpowered_twin_ends_early(strips):
    """A pull that follows the voltage keeps the strip straight, and without that its other load buckles it."""
    conditions = {
        "root": {"kind": "displacement", "group": "x0", "x": 0, "y": 0},
        "push": {"kind": "traction", "group": "xmax", "x": -1, "follows": "stretch"},
        "pull": {"kind": "traction", "group": "xmax", "x": 1, "follows": "voltage"},
        "earth": {"kind": "potential", "group": "y0", "value": 0},
    }
    geometry = strips.box("quadrilateral", [np.linspace(0, 10, 11), [0, 0.1]])
    specimen = Mesh(geometry=geometry, conditions=conditions, kinematics="plane_strain")
    loading = Table.from_arrays([0, 1], [1, 2], [0, 2])
    result = solve(
        Case(material=strips.FILM, specimen=specimen, loading=loading, solver=Adaptive(unpowered=True))
    )
    assert result.status == "ok" and "unpowered_force" not in result.curves
    assert "buckles" in result.notes["unpowered_failed"]
