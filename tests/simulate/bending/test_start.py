"""The state at t = 0: the working shape of a device, and what is said where there is none."""

from pathlib import Path

import numpy as np
import pytest

from dielast.simulate import Adaptive, Block, Case, Cone, Diaphragm, Mesh, Point, Sheet, Table, solve
from dielast.simulate.cases.config import case_from_config
from dielast.simulate.constitutive.material import MATERIALS
from dielast.simulate.fe.equilibrium.newton import Newton
from dielast.simulate.fe.equilibrium.outcomes import StepFailure

ELASTIC = MATERIALS["elastic"]


def ramp(voltage):
    return Table.from_arrays([0, 1], 1, [0, voltage])


def from_setup(name, material, loading):
    keys = Case(material=material, specimen=Sheet()).config()
    specimen = {"kind": "mesh", "setup": Path(__file__).with_name(name) / "setup.yaml"}
    return case_from_config({**keys, "specimen": specimen}).replace(loading=loading)


def cone(**keys):
    specimen = Cone(thickness=0.1, prestretch=1.2, **keys)
    return solve(Case(material=ELASTIC.replace(jm=30), specimen=specimen, loading=ramp(3)))


def test_a_cone_on_a_negative_spring_is_pulled_out():
    """The deflections are where the spring's line crosses the curves of an independent membrane model."""
    result = cone(bias=100, spring=-200)
    assert (result.status, result.message) == ("ok", "")
    np.testing.assert_allclose(result.curves["deflection"][[0, -1]], [10.14, 13.97], rtol=0.005)


@pytest.mark.parametrize(("bias", "spring"), [(1, -200), (100, -165), (500, -200), (1000, -200)])
def test_a_negative_spring_acts_as_the_force_that_it_ends_with(bias, spring):
    deflection = cone(bias=bias, spring=spring).curves["deflection"][0]
    assert deflection > 0
    assert cone(bias=bias - spring * deflection).curves["deflection"][0] == pytest.approx(
        deflection, rel=1e-3
    )


def test_a_square_frame_buckles_into_a_saddle():
    case = from_setup("square_frame_bifurcation", ELASTIC.replace(mu1=15, eps_eq=4.7, density=0), ramp(2))
    case = case.replace(solver=Adaptive(mesh_tolerance=None))
    result = solve(case)
    assert result.status == "ok" and "buckled on its way to t = 0" in result.notes["buckled"]
    heights = np.array([result.curves[f"probe_{name}_z"][[0, -1]] for name in "ab"])
    assert (heights[0] * heights[1] < 0).all() and (np.abs(heights[:, 1]) < np.abs(heights[:, 0])).all()
    # A frame whose film is stretched a little more one way has no bifurcation, and ends in the same shape.
    leaning = solve(
        case.replace(specimen=case.specimen.replace(prestretch={"film": (3.01, 3 / 1.00333, 1 / 9)}))
    )
    others = [leaning.curves[f"probe_{name}_z"][[0, -1]] for name in "ab"]
    np.testing.assert_allclose(np.sort(heights, axis=0), np.sort(others, axis=0), rtol=0.03)


@pytest.mark.parametrize("cells", [30, 60], ids=["checked at every stage", "checked now and then"])
def test_a_column_that_has_long_been_overloaded_is_eulers_elastica(strips, cells):
    """Its tip has turned by 60° under 1.1517 times Euler's load, and has moved by 0.5932 of its length."""
    load = 1.1517 * np.pi**2 * strips.FILM.mu1 / 3 / (4 * 100**2)
    conditions = {
        "root": {"kind": "displacement", "group": "x0", "x": 0, "y": 0},
        "end": {"kind": "traction", "group": "xmax", "x": -load, "relaxed": True},
    }
    geometry = strips.box("quadrilateral", [np.linspace(0, 100, cells + 1), [0, 1]])
    column = Mesh(
        geometry=geometry, conditions=conditions, probes={"tip": [100, 0.5]}, kinematics="plane_strain"
    )
    tips = []
    for nudge in (0, 1e-12, -1e-12):
        material = strips.FILM.replace(mu1=strips.FILM.mu1 * (1 + nudge))
        result = solve(Case(material=material, specimen=column, loading=ramp(0)))
        assert "buckled" in result.notes
        assert result.statistics["buckled_at_share"] == pytest.approx(1 / 1.1517, rel=0.015)
        tips.append(result.curves["probe_tip_y"][0])
    np.testing.assert_allclose(tips, np.sign(tips[0]) * 59.32, rtol=0.01)


def test_a_pressure_beyond_the_limit_gives_the_share_that_was_carried():
    results = [
        solve(Case(material=ELASTIC, specimen=Diaphragm(pressure=p), loading=ramp(1))) for p in (100, 400)
    ]
    for result, pressure in zip(results, (100, 400), strict=True):
        assert (result.status, result.reason, result.critical_voltage) == ("unstable", "limit_load", None)
        assert f"cannot carry its pressure (specimen.pressure={pressure} kPa): it carried" in result.message
    first, second = (result.statistics["carried_share"] for result in results)
    assert first == pytest.approx(4 * second, rel=0.005)


@pytest.mark.parametrize("kind", [Point, Block])
def test_a_dead_load_beyond_the_limit_has_no_critical_voltage(kind):
    material = ELASTIC.replace(mu1=100, alpha1=0.3)
    stretch = np.geomspace(1, 30, 10_000)
    limit = (100 * ((stretch**2 + 2 / stretch) / 3) ** -0.7 * (stretch - stretch**-2)).max()
    loading = Table.from_arrays([0, 1], 1, [5, 5])
    result = solve(
        Case(
            material=material,
            specimen=kind(mode="uniaxial", control="force", force=2 * limit),
            loading=loading,
        )
    )
    assert (result.reason, result.critical_voltage) == ("limit_load", None)
    assert "cannot carry its force" in result.message
    assert result.statistics["carried_share"] == pytest.approx(0.5, rel=0.005)


def test_an_iteration_that_fails_is_no_evidence_of_instability(monkeypatch):
    converge = Newton.converge

    def failing(self, stage, guess, looseness, hold=None):
        if hold is None and stage.load_factors[1] > 20:
            self.modes_of_tangents.append(1)
            raise StepFailure
        return converge(self, stage, guess, looseness, hold)

    monkeypatch.setattr(Newton, "converge", failing)
    result = solve(
        Case(material=ELASTIC, specimen=Block(mode="equibiaxial", control="force"), loading=ramp(40))
    )
    assert (result.status, result.reason, result.critical_voltage) == ("failed", "no_convergence", None)


@pytest.mark.parametrize(("kappa", "stretch", "is_noted"), [(100, 0.7, True), (100, 0.995, False)])
def test_a_change_of_volume_under_a_field_is_noted(kappa, stretch, is_noted):
    material, press = (
        ELASTIC.replace(mu1=50, kappa=kappa, eps_eq=2),
        Table.from_arrays([0, 1], [1, stretch], 1),
    )
    result = solve(from_setup("compressible_capacitor", material, press))
    assert result.status == "ok" and list(result.notes) == ["volume_change"] * is_noted
    assert not is_noted or "volume changes by 30" in result.notes["volume_change"]


def test_a_large_column_that_is_overloaded_at_once_blames_its_load_and_not_the_voltage(strips):
    euler = np.pi**2 * strips.FILM.mu1 / 3 / (4 * 100**2)
    conditions = {
        "root": {"kind": "displacement", "group": "x0", "x": 0, "y": 0},
        "end": {"kind": "traction", "group": "xmax", "x": -2 * euler},
        "earth": {"kind": "potential", "group": "y0", "value": 0},
        "live": {"kind": "potential", "group": "ymax", "value": 1},
    }
    geometry = strips.box("quadrilateral", [np.linspace(0, 100, 61), [0, 1]])
    column = Mesh(geometry=geometry, conditions=conditions, kinematics="plane_strain")
    result = solve(
        Case(material=strips.FILM, specimen=column, loading=Table.from_arrays([0, 1], 1, [0.1, 0.1]))
    )
    assert result.statistics["unknowns"] > 1500
    assert (result.reason, result.critical_voltage) == ("limit_load", None)
    assert result.statistics["carried_share"] == pytest.approx(0.5, rel=0.01)
