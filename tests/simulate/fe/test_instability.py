from pathlib import Path

import numpy as np
import pytest

from dielast.simulate import VHB4910, Adaptive, Block, Case, Mesh, Point, Relaxation, Sheet, Sine, solve
from dielast.simulate.constitutive.terms import EPSILON_0
from dielast.simulate.readers.yaml_file import read_yaml

FREE = [kind(mode="equibiaxial", control="force") for kind in (Point, Block)]


def pull_in_voltage(material):
    return 0.687 * np.sqrt(material.mu1 / (material.eps_eq * EPSILON_0))


@pytest.mark.parametrize("specimen", FREE, ids=lambda specimen: specimen.kind)
@pytest.mark.parametrize(
    "loading",
    [Relaxation(peak=1, voltage=20, rise=100), Sine(voltage_amplitude=12.8)],
    ids=["ramp", "sine that barely passes it"],
)
def test_pull_in_matches_the_closed_form(ideal, specimen, loading, accuracy):
    result = solve(Case(material=ideal, specimen=specimen, loading=loading))
    assert (result.status, result.reason) == ("unstable", "pull_in")
    accuracy("pull-in of a point and a block", result.critical_voltage / pull_in_voltage(ideal) - 1, 0.01)
    assert result.stretch[-1] == pytest.approx(2 ** (1 / 3), rel=0.01)
    assert result.voltage[-1] == pytest.approx(result.critical_voltage)
    assert (np.diff(result.time) > 0).all()
    assert (np.diff(result.stretch) > 0).all()


@pytest.mark.parametrize("specimen", FREE, ids=lambda specimen: specimen.kind)
def test_a_voltage_past_pull_in_from_the_start_leaves_no_history(ideal, specimen):
    result = solve(Case(material=ideal, specimen=specimen, loading=Relaxation(peak=1, voltage=30)))
    assert result.reason == "pull_in"
    assert result.critical_voltage == pytest.approx(pull_in_voltage(ideal), rel=0.01)
    assert len(result.time) == 0


@pytest.mark.parametrize("specimen", FREE, ids=lambda specimen: specimen.kind)
def test_a_voltage_just_below_pull_in_is_stable(ideal, specimen):
    loading = Relaxation(peak=1, voltage=0.99 * pull_in_voltage(ideal), rise=50)
    assert solve(Case(material=ideal, specimen=specimen, loading=loading)).status == "ok"


def test_creep_brings_pull_in_at_the_same_time_to_the_block_and_the_point():
    loading = Relaxation(peak=1, voltage=17, rise=1e-6, hold=1e4)
    point, block = (solve(Case(specimen=specimen, loading=loading)) for specimen in FREE)
    assert point.reason == block.reason == "pull_in"
    assert block.time[-1] == pytest.approx(point.time[-1], rel=0.01)


def test_a_sheet_pulls_in_and_keeps_its_fields():
    result = solve(Case(specimen=Sheet(cells=(6, 5, 1)), loading=Relaxation(peak=1, voltage=30, rise=100)))
    assert result.reason == "pull_in"
    assert result.fields.time[-1] == result.time[-1] < 100


def test_a_fold_at_the_edge_of_an_electrode_is_no_fault_of_the_solver(meshes):
    setup = Path(__file__).parents[3] / "examples/circular_actuator/setup.yaml"
    conditions = read_yaml(setup)["conditions"]
    disc = Mesh.from_file(meshes / "disc.msh", conditions=conditions)
    result = solve(
        Case(specimen=disc, loading=Relaxation(peak=1, voltage=30, rise=100), solver=Adaptive(frames=0))
    )
    assert (result.status, result.reason) == ("unstable", "pull_in")


def column(weight):
    """A plate of 20 × 4 × 1 mm that stands on its clamped end. It is too large for a check at every stage."""
    conditions = {
        "clamp": {"kind": "displacement", "group": "root", "x": 0, "y": 0, "z": 0},
        "upper": {"kind": "body_force", "group": "active", "x": -weight / 80, "follows": "voltage"},
        "lower": {"kind": "body_force", "group": "passive", "x": -weight / 80, "follows": "voltage"},
        "earth": {"kind": "potential", "group": "root", "value": 0},
    }
    return Mesh.from_file(Path(__file__).parents[3] / "examples/bilayer/bilayer.msh", conditions=conditions)


def test_a_column_buckles_at_its_critical_weight(ideal):
    ramp = Relaxation(peak=1, voltage=1, rise=100)  # the "voltage" only drives the weight
    result = solve(Case(material=ideal, specimen=column(0.8), loading=ramp))
    assert result.statistics["unknowns"] > 1500
    assert (result.status, result.reason) == ("unstable", "limit_load")
    # Greenhill's weight for a beam; a plate, which the clamp makes of its root, carries a third more.
    beam = 7.837 * 3 * ideal.mu1 * (4 / 12) / 20**2
    assert beam < result.curves["force_clamp_x"][-1] < 4 / 3 * beam
    at_once = solve(Case(material=ideal, specimen=column(0.8), loading=ramp.replace(rise=0)))
    assert len(at_once.time) == 0
    assert at_once.critical_voltage == pytest.approx(result.critical_voltage, rel=1e-3)


def test_a_negative_instantaneous_permittivity_is_named():
    # Along the field at a stretch of 2 it is (eps_eq + eps_neq - m_k - n_k) + (m_k + n_k) / 4 = -0.3.
    result = solve(Case(material=VHB4910, specimen=Block(), loading=Sine(frequency=1e7, stretch=2)))
    assert (result.status, result.reason) == ("unstable", "negative_permittivity")
