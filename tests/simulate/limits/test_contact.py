"""Bodies that pass through themselves or a plane of symmetry, and bodies that only lie close."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from dielast.datasets import open_dataset
from dielast.simulate import ELASTIC, InputError
from dielast.simulate.constitutive.terms import EPSILON_0

FORK = """
Rectangle(1) = {0, -1.2, 0, 10, 2.4}; Rectangle(2) = {2, -GAP/2, 0, 8, GAP};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;}; Mesh.MeshSizeMax = 1.2;
"""
CELLS = {
    "triangle": "",
    "quadrilateral": "Mesh.RecombineAll = 1; Mesh.SubdivisionAlgorithm = 1;",
    "tetrahedron": "Extrude {0, 0, 1} {Surface{3};}",
    "hexahedron": "Rectangle(4) = {0, -1.2, 0, 2, 2.4}; Rectangle(5) = {0, -0.2, 0, 2, 0.4}; Coherence;"
    "Transfinite Curve{:} = 3; Transfinite Surface{:}; Recombine Surface{:};"
    "Extrude {0, 0, 1} {Surface{:}; Layers{1}; Recombine;}",
}


def held(group, **keys):
    return {"kind": "displacement", "group": group, **keys}


def pushed(group, **components):
    return {"kind": "traction", "group": group, "follows": "stretch", **components}


def fork(scripted, shape, gap=0.4, push=0.3):
    is_flat = shape in ("triangle", "quadrilateral")
    specimen = scripted(
        FORK.replace("GAP", str(gap)) + CELLS[shape],
        kinematics="plane_strain" if is_flat else None,
        groups={"root": {"x": 0}, "upper": {"y": 1.2}, "lower": {"y": -1.2}},
        conditions={
            "clamp": held("root", x=0, y=0, z=0),
            "down": pushed("upper", y=-push),
            "up": pushed("lower", y=push),
        },
        probes={"upper": (10, gap / 2, 0), "lower": (10, -gap / 2, 0)},
    )
    assert specimen.geometry.shape == shape
    return specimen


@pytest.mark.parametrize("shape", CELLS)
def test_two_fingers_stop_when_they_have_closed_their_gap(shape, scripted, ramped):
    result = ramped(ELASTIC, fork(scripted, shape), 0, "self_contact", stretch=2)
    assert result.status == "failed" and result.critical_voltage is None
    assert result.curves["probe_lower_y"][-1] - result.curves["probe_upper_y"][-1] == pytest.approx(
        0.4, rel=0.01
    )


@pytest.mark.parametrize("shape", ["triangle", "tetrahedron"])
def test_faces_that_only_lie_close_raise_no_alarm(shape, scripted, ramped):
    ramped(ELASTIC, fork(scripted, shape, gap=0.01, push=-0.3), 0, stretch=2)


def test_a_load_at_the_start_says_what_share_closes_the_gap(scripted, ramped):
    ramp = fork(scripted, "triangle")
    constant = {name: each.replace(follows="constant") for name, each in ramp.conditions.items()}
    share = ramped(ELASTIC, ramp, 0, "self_contact", stretch=2).stretch[-1] - 1
    at_once = ramped(ELASTIC, ramp.replace(conditions=constant), 0, "self_contact")
    assert at_once.statistics["carried_share"] == pytest.approx(share, rel=2e-3)


def unimorph(section, shape, cells=16):
    return section(
        np.linspace(0, 40, cells + 1),
        [0, 0.01, 0.02],
        shape,
        kinematics="plane_strain",
        groups={"inner": {"y": 0.01}},
        conditions={
            "clamp": held("x0", x=0, y=0),
            "earth": {"kind": "potential", "group": "inner", "value": 0},
            "live": {"kind": "potential", "group": "ymax", "value": 1},
        },
        probes={"tip": (40, 0.01)},
    )


def test_a_thin_strip_curls_by_one_turn_and_no_further(section, flat_shape, ramped):
    """Its curvature is 1.5/h times the free strain ε E²/(4μ) of its upper half, if its height is h."""
    full_turn = 0.01 * np.sqrt(2 * np.pi / 40 * 0.02 / 1.5 * 4 * 350 / (2.8 * EPSILON_0))
    rubber, strip = ELASTIC.replace(density=0), unimorph(section, flat_shape, 32)
    ramped(rubber, strip, 0.98 * full_turn)
    result = ramped(rubber, strip, 1.5 * full_turn, "self_contact")
    assert result.voltage[-1] == pytest.approx(full_turn, rel=0.015)
    assert result.curves["probe_tip_x"][-1] == pytest.approx(-40, abs=1)


@pytest.mark.parametrize("mirror", [{"y": 0}, {"normal": 0}], ids=str)
def test_half_a_fork_stops_at_its_plane_of_symmetry(mirror, scripted, ramped):
    half = scripted(
        FORK.replace("GAP", "0.4").replace("0, -1.2, 0, 10, 2.4", "0, 0, 0, 10, 1.2"),
        kinematics="plane_strain",
        groups={"root": {"x": 0}, "upper": {"y": 1.2}, "plane": {"y": 0}},
        conditions={
            "clamp": held("root", x=0, y=0),
            "mirror": held("plane", **mirror),
            "down": pushed("upper", y=-0.3),
        },
        probes={"tip": (10, 0.2)},
    )
    result = ramped(ELASTIC, half, 0, "self_contact", stretch=2)
    assert result.curves["probe_tip_y"][-1] == pytest.approx(-0.2, rel=2e-3)


def test_a_beam_may_hang_over_the_end_of_a_roller(section, flat_shape, ramped):
    conditions = {"root": held("x0", x=0), "roller": held("under", y=0), "down": pushed("ymax", y=-0.3)}
    beam = section(
        np.linspace(0, 10, 11), [0, 1], flat_shape, kinematics="plane_strain", conditions=conditions,
        groups={"under": {"y": 0, "x": (0, 3)}}, probes={"tip": (10, 0)},
    )  # fmt: skip
    assert ramped(ELASTIC, beam, 0, stretch=2).curves["probe_tip_y"][-1] < -0.5


def test_a_ring_stops_at_its_axis(section, flat_shape, ramped):
    conditions = {"base": held("y0", y=0), "bore": held("x0", x=-1, follows="stretch")}
    ring = section([0.1, 2], [0, 1], flat_shape, kinematics="axisymmetric", conditions=conditions)
    assert ramped(ELASTIC, ring, 0, "self_contact", stretch=1.2).stretch[-1] == pytest.approx(1.1, rel=1e-4)


def test_strips_that_cross_between_their_nodes_and_within_one_step_are_found(scripted, ramped):
    """One moves as a rigid body, so that nothing else limits the steps."""
    strips = scripted(
        "Box(1) = {-3, -0.05, 0, 10, 0.1, 0.01}; Box(2) = {-0.05, -3, 1, 0.1, 10, 0.01};"
        "Transfinite Curve{:} = 2; Transfinite Surface{:}; Recombine Surface{:}; Transfinite Volume{:};",
        groups={"lower": {"z": 0}, "upper": {"z": 1.01}},
        conditions={
            "lower": held("lower", x=0, y=0, z=0),
            "upper": held("upper", x=0, y=0, z=-1, follows="stretch"),
        },
    )
    assert ramped(ELASTIC, strips, 0, "self_contact", stretch=40).stretch[-1] == pytest.approx(1.99, rel=1e-4)


def test_two_ranks_find_the_same_contact(scripted, ramped, tmp_path):
    expected = ramped(ELASTIC, fork(scripted, "triangle"), 0, "self_contact", stretch=2)
    (tmp_path / "setup.yaml").write_text(
        "file: body.geo\nkinematics: plane_strain\ngroups: {root: {x: 0}, upper: {y: 1.2}, lower: {y: -1.2}}\n"
        "conditions:\n  clamp: {kind: displacement, group: root, x: 0, y: 0}\n"
        "  down: {kind: traction, group: upper, y: -0.3, follows: stretch}\n"
        "  up: {kind: traction, group: lower, y: 0.3, follows: stretch}\n"
    )
    keys = (
        "specimen=mesh specimen.setup=setup.yaml material=elastic solver.mesh_tolerance=null dataset=two.zarr"
    )
    folder = Path(sys.executable).parent
    command = [folder / "mpiexec", "-n", "2", folder / "dielast", "simulate", *keys.split()]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert "self_contact" in run.stdout, run.stderr
    dataset = open_dataset(tmp_path / "two.zarr")
    assert dataset.load(dataset.records[0].id).stretch[-1] == pytest.approx(expected.stretch[-1], rel=1e-4)


@pytest.mark.parametrize(
    ("shapes", "kinematics"),
    [
        ("Rectangle(1) = {0, 0, 0, 12, 0.4}; Rectangle(2) = {0, 0.4, 0, 12, 0.4};", "plane_strain"),
        ("Rectangle(1) = {0, 0, 0, 12, 4}; Rectangle(2) = {5.3, 4, 0, 0.1, 0.1};", "axisymmetric"),
        ("Rectangle(1) = {0, 0, 0, 4, 4}; Disk(2) = {2, 2, 0, 1};", "plane_strain"),
        ("Box(1) = {0, 0, 0, 3, 3, 1}; Cylinder(2) = {1.5, 1.5, 1, 0, 0, 1, 1};", None),
    ],
    ids=["layers", "a small block", "an inclusion", "solids"],
)
def test_bodies_that_were_never_joined_are_refused(shapes, kinematics, scripted):
    keys = {
        "kinematics": kinematics,
        "groups": {"base": {"y": 0}},
        "conditions": {"a": held("base", x=0, y=0, z=0)},
    }
    with pytest.raises(InputError, match=r"face to face or overlap at .* share no nodes.* Coherence"):
        scripted(shapes, **keys)
    assert len(scripted(shapes + "Coherence;", **keys).geometry.bodies) == 1


def two_rods(scripted, **conditions):
    return scripted(
        "Rectangle(1) = {0, 0, 0, 4, 1}; Rectangle(2) = {0, 1.001, 0, 4, 2}; Mesh.MeshSizeMax = 2;",
        kinematics="plane_strain",
        groups={"root": {"x": 0}, "ends": {"x": 4}, "first": {"x": 0, "y": (0, 1)}},
        conditions={"grip": {"kind": "rigid", "group": "ends", "axis": "x", "force": 1, "follows": "stretch"}}
        | conditions,
        probes={"one": (4, 0.5), "other": (4, 2), "back": (0, 2)},
    )


def test_a_rigid_part_in_two_pieces_moves_as_one(scripted, ramped):
    """Together the rods have the stiffness 4μ A/L, and a little more for their clamped ends."""
    curves = ramped(ELASTIC, two_rods(scripted, root=held("root", x=0)), 0, stretch=2).curves
    assert curves["probe_one_x"][-1] == pytest.approx(curves["probe_other_x"][-1], rel=1e-9)
    assert 0.9 < curves["travel_grip"][-1] * 4 * 350 * 3 / 4 < 1


def test_a_rigid_part_supports_a_body_only_if_another_one_is_held(scripted, ramped):
    curves = ramped(ELASTIC, two_rods(scripted, root=held("first", x=0)), 0, stretch=2).curves
    assert curves["probe_back_x"][-1] == pytest.approx(curves["travel_grip"][-1], rel=1e-3)
    with pytest.raises(InputError, match="can move along x as a rigid body"):
        two_rods(scripted)
