from pathlib import Path

import numpy as np
import pytest

from dielast.simulate import VHB4910, Adaptive, Case, Cycle, Mesh, Paper, Point, Relaxation, Table, solve
from dielast.simulate.cases.config import case_from_config
from dielast.simulate.constitutive.terms import EPSILON_0

ROOT = Path(__file__).parents[3]
HOLD = Relaxation(peak=1, hold=1)
ROLLERS = {
    "left": {"kind": "displacement", "group": "left", "x": 0},
    "front": {"kind": "displacement", "group": "front", "y": 0},
    "bottom": {"kind": "displacement", "group": "bottom", "z": 0},
}
RIGID = {"all": {"kind": "displacement", "group": "all", "x": 0, "y": 0, "z": 0}}
EARTH = {"earth": {"kind": "potential", "group": "bottom", "value": 0}}
LIVE = {"live": {"kind": "potential", "group": "top", "value": 1}}
PULL = {"pull": {"kind": "displacement", "group": "right", "x": 1, "follows": "stretch"}}
PERMITTIVITY = VHB4910.eps_eq * EPSILON_0


@pytest.fixture(params=["tet_41.msh", "hex.msh"])
def cube(request, meshes):
    def run(conditions, loading=HOLD, material=VHB4910, **settings):
        specimen = Mesh.from_file(meshes / request.param, conditions=conditions, **settings)
        result = solve(Case(material=material, specimen=specimen, loading=loading))
        assert result.status == "ok", result.message
        return result

    return run


@pytest.mark.parametrize("name", ["tet_41.msh", "tet10.msh", "hex.msh", "hex27.msh"])
def test_a_users_cube_matches_the_reference(name, meshes, reference):
    ref = reference("point_pure_shear_hold")
    conditions = {**ROLLERS, **EARTH, **LIVE, **PULL, "back": {"kind": "displacement", "group": 7, "y": 0}}
    result = solve(Case(specimen=Mesh.from_file(meshes / name, conditions=conditions), loading=ref.loading))
    assert ref.error(result) < 0.005
    np.testing.assert_allclose(result.curves["force_left_x"], -result.force, atol=1e-3 * result.force.max())
    np.testing.assert_allclose(result.curves["charge_earth"], -result.charge, atol=1e-3 * result.charge.max())


def test_the_stored_hexahedra_are_in_vtk_order(meshes):
    fields = solve(Case(specimen=Mesh.from_file(meshes / "hex.msh", conditions=ROLLERS), loading=HOLD)).fields
    nodes = fields.points[fields.cells]
    edges = [[0, 1], [1, 2], [2, 3], [3, 0], [4, 5], [5, 6], [6, 7], [7, 4], [0, 4], [1, 5], [2, 6], [3, 7]]
    faces = [[0, 3, 7, 4], [1, 2, 6, 5], [0, 1, 5, 4], [3, 2, 6, 7], [0, 1, 2, 3], [4, 5, 6, 7]]
    np.testing.assert_allclose(nodes[:, 8:20], nodes[:, edges].mean(axis=2), atol=1e-12)
    np.testing.assert_allclose(nodes[:, 20:26], nodes[:, faces].mean(axis=2), atol=1e-12)
    assert (np.linalg.det(nodes[:, [1, 3, 4]] - nodes[:, :1]) > 0).all()


def test_a_traction_with_its_own_history_and_a_unit_scale(cube):
    pull = {"kind": "traction", "group": "right", "x": 8.0, "follows": [[0, 1], [50, 1]]}
    loading = Relaxation(peak=1, hold=50)
    result = cube({**ROLLERS, "pull": pull}, loading, scale=10, probes={"p": [10, 3, 7]})
    point = solve(Case(specimen=Point(control="force", force=8), loading=loading))
    np.testing.assert_allclose(result.curves["probe_p_x"], 10 * (point.stretch - 1), rtol=3e-3)
    np.testing.assert_allclose(result.curves["probe_p_z"], 7 * (point.stretch**-0.5 - 1), rtol=3e-3)
    np.testing.assert_allclose(result.curves["force_left_x"], -800, rtol=1e-3)


def test_the_support_carries_a_body_force_as_it_grows(cube):
    weight = {"kind": "body_force", "group": "top", "z": -0.5, "follows": [[0, 0], [0.333, 1]]}
    result = cube({**ROLLERS, "weight": weight}, scale=2)
    assert 0.333 in result.time
    np.testing.assert_allclose(
        result.curves["force_bottom_z"], 2 * np.minimum(result.time / 0.333, 1), atol=2e-3
    )


def test_space_charge_between_earthed_faces(cube):
    conditions = {
        **RIGID,
        "earth": {"kind": "potential", "group": "faces", "value": 0},
        "charge": {"kind": "space_charge", "group": "all", "value": 0.2},
    }
    result = cube(conditions, probes={"p": [0.3, 0.6, 0.25]})
    np.testing.assert_allclose(
        result.curves["probe_p_potential"], 0.2 * 0.25 * 0.75 / (2 * PERMITTIVITY), rtol=1e-6
    )
    np.testing.assert_allclose(result.curves["charge_earth"], -0.2, rtol=1e-6)


@pytest.mark.parametrize(("group", "height"), [("top", 1.0), ("middle", 0.5)])
def test_surface_charge_outside_and_inside(cube, group, height):
    result = cube(
        {**RIGID, **EARTH, "charge": {"kind": "surface_charge", "group": group, "value": 0.1}},
        probes={"p": [0.5, 0.5, 1]},
    )
    np.testing.assert_allclose(result.curves["probe_p_potential"], 0.1 * height / PERMITTIVITY, rtol=1e-6)
    np.testing.assert_allclose(result.curves["charge_earth"], -0.1, rtol=1e-6)


def test_two_materials_are_capacitors_in_series(cube):
    result = cube({**RIGID, **EARTH, **LIVE}, HOLD.replace(voltage=2), materials={"lower": {"eps_eq": 9.0}})
    np.testing.assert_allclose(result.charge, 2 * EPSILON_0 / (0.5 / 9.0 + 0.5 / 4.48), rtol=1e-6)


def test_an_inner_electrode_is_two_capacitors_in_parallel(cube):
    conditions = {
        **RIGID,
        "earth": {"kind": "potential", "group": "faces", "value": 0},
        "live": {"kind": "potential", "group": "middle", "value": 1},
    }
    np.testing.assert_allclose(cube(conditions, HOLD.replace(voltage=2)).charge, 8 * PERMITTIVITY, rtol=1e-6)


def test_an_outside_field_pulls_on_the_surface_and_passes_its_flux(cube, ideal):
    field = {"kind": "outside_field", "group": "top", "z": 30.0}
    result = cube({**ROLLERS, **EARTH, "air": field}, material=ideal, probes={"p": [0, 0, 1]})
    stretch = 1 + result.curves["probe_p_z"][-1]
    outside = 30.0 / stretch  # the true field; inside it is smaller by the relative permittivity
    pull = EPSILON_0 * outside**2 * (0.5 - 1 / ideal.eps_eq)
    assert stretch > 1.04
    assert ideal.mu1 * (stretch**2 - 1 / stretch) == pytest.approx(pull, rel=3e-3)
    assert result.curves["charge_earth"][-1] == pytest.approx(EPSILON_0 * outside / stretch, rel=2e-3)


def test_a_load_that_nothing_follows_is_pointed_out(cube):
    assert "follows the loading's stretch" in cube(ROLLERS, Cycle()).notes["unused_load"]


def test_the_ufl_solver_agrees_with_the_kernels_on_an_uneven_state(meshes):
    clamp = {"kind": "displacement", "group": "bottom", "x": 0, "y": 0, "z": 0}
    shear = {"kind": "displacement", "group": "top", "x": 1, "y": 0.3, "z": 0.2, "follows": "stretch"}
    conditions = {"clamp": clamp, "shear": shear, **EARTH, **LIVE}
    specimen = Mesh.from_file(meshes / "tet_41.msh", conditions=conditions, materials={"top": {"mu1": 30}})
    loading = Table.from_arrays([0, 20], [1, 1.4], [1, 5])
    fine, coarse, default = (
        solve(Case(specimen=specimen, loading=loading, solver=solver))
        for solver in (Paper(steps=80), Paper(steps=40), Adaptive(tolerance=1e-5))
    )
    assert 2 * fine.force[-1] - coarse.force[-1] == pytest.approx(default.force[-1], rel=2e-4)
    assert fine.charge[-1] == pytest.approx(default.charge[-1], rel=1e-4)


def example(name, **loading):
    specimen = {"kind": "mesh", "setup": ROOT / "examples" / name / "setup.yaml"}
    loading = {"kind": "relaxation", "peak": 1, **loading}
    return case_from_config(
        {"material": dict(VHB4910), "specimen": specimen, "loading": loading, "solver": {"kind": "adaptive"}}
    )


def test_the_bilayer_example_bends_as_beam_theory_says():
    result = solve(example("bilayer", voltage=0.3, hold=1))
    upper, lower = (mu1 + VHB4910.mu2 + VHB4910.nu1 + VHB4910.nu2 for mu1 in (VHB4910.mu1, 27.0))
    strain, ratio = VHB4910.m_k * EPSILON_0 * (0.3 / 0.5) ** 2 / (6 * upper), upper / lower
    curvature = 24 * strain / (14 + ratio + 1 / ratio)  # Timoshenko's bimetal strip, 1 mm thick
    # The clamp keeps the strip from curling across its width, which bends it further near the root.
    assert 1.0 < -result.curves["probe_tip_z"][0] / (curvature * 20**2 / 2) < 1.15


def test_a_round_electrode_expands_as_an_inclusion_in_a_framed_plate(meshes):
    conditions = example("circular_actuator").specimen.conditions
    disc = Mesh.from_file(meshes / "disc.msh", conditions=conditions, probes={"rim": (6, 0, 0)})
    result = solve(Case(specimen=disc, loading=HOLD.replace(voltage=1, hold=1)))
    modulus = VHB4910.mu1 + VHB4910.mu2 + VHB4910.nu1 + VHB4910.nu2
    strain = VHB4910.m_k * EPSILON_0 / (6 * modulus)
    # Plane stress with Poisson's ratio 1/2; the fringe of the field adds a little.
    assert result.curves["probe_rim_x"][0] == pytest.approx(0.75 * strain * 6 * (1 - (6 / 20) ** 2), rel=0.1)


def test_a_third_party_bilayer_of_hexahedra():
    path = ROOT.parent / "shared" / "meshes" / "bilayer_hex.msh"
    if not path.exists():
        pytest.skip("third-party mesh, which is not part of the project")
    conditions = {
        "clamp": {"kind": "displacement", "group": "fixedup", "x": 0, "y": 0, "z": 0},
        "earth": {"kind": "potential", "group": "midsuf", "value": 0},
        "live": {"kind": "potential", "group": "topsuf", "value": 1},
    }
    specimen = Mesh.from_file(path, conditions=conditions, probes={"tip": [4, 0.4, 40]})
    result = solve(Case(specimen=specimen, loading=HOLD.replace(voltage=0.2)))
    strain = VHB4910.m_k * EPSILON_0 * (0.2 / 0.4) ** 2 / (6 * 40.82)
    assert 1.0 < -result.curves["probe_tip_y"][0] / (1.5 * strain / 0.8 * 40**2 / 2) < 1.15
    assert result.charge[0] == pytest.approx(PERMITTIVITY * 8 * 40 * 0.2 / 0.4, rel=1e-3)
