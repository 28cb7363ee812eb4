"""Films, tubes and laminates on tetrahedra and hexahedra, against their closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq

from dielast.simulate import Adaptive, Block, Case, Paper, Point, Relaxation, solve
from dielast.simulate.constitutive.terms import EPSILON_0

CURVES_ONLY = Adaptive(frames=0)


def fixed(group, *axes):
    return {"kind": "displacement", "group": group, **dict.fromkeys(axes, 0)}


def electrode(group, value):
    return {"kind": "potential", "group": group, "value": value}


def ramp(voltage):
    return Relaxation(peak=1, voltage=voltage, rise=1, hold=1)


def free_film(grid, shape, aspect, cells):
    """One eighth of a film 1 mm thick, whose plane of symmetry keeps it from wrinkling."""
    side = np.linspace(0, aspect / 2, cells[0] + 1)
    conditions = {f"mirror_{axis}": fixed(f"{axis}0", axis) for axis in "xyz"}
    conditions |= {"earth": electrode("z0", 0), "live": electrode("zmax", 0.5)}
    probes = {"corner": (aspect / 2, aspect / 2, 0.5)}
    return grid(side, side, np.linspace(0, 0.5, cells[1] + 1), shape, conditions=conditions, probes=probes)


@pytest.mark.parametrize(
    ("aspect", "cells"), [(1, (1, 1)), (1, (3, 3)), (30, (2, 1)), (1000, (1, 1)), (1000, (6, 1))]
)
def test_a_free_film_pulls_in_at_the_exact_voltage(ideal, grid, shape, aspect, cells, accuracy):
    exact = 0.68736 * np.sqrt(ideal.mu1 / (ideal.eps_eq * EPSILON_0))  # Zhao and Suo, 2007
    film = free_film(grid, shape, aspect, cells)
    result = solve(Case(material=ideal, specimen=film, loading=ramp(1.2 * exact), solver=CURVES_ONLY))
    assert result.reason == "pull_in"
    accuracy("pull-in of a free film", result.critical_voltage / exact - 1, 0.002)
    assert 1 + result.curves["probe_corner_x"][-1] / (aspect / 2) == pytest.approx(2 ** (1 / 3), rel=0.01)


@pytest.mark.parametrize(("mode", "load"), [("equibiaxial", 4), ("strip", 3)])
def test_a_strongly_stretched_block_pulls_in_with_the_point(ideal, mode, load):
    keys = {"mode": mode, "control": "force", "force": load * ideal.mu1}
    point, block = (
        solve(Case(material=ideal, specimen=specimen, loading=ramp(20), solver=CURVES_ONLY))
        for specimen in (Point(**keys), Block(**keys, cells=(2, 2, 1)))
    )
    assert point.reason == block.reason == "pull_in"
    assert block.critical_voltage == pytest.approx(point.critical_voltage, rel=0.002)


def test_a_thick_tube_under_a_radial_field(ideal, grid, shape, accuracy):
    """Plane strain, with radii 1 and 2 at rest (Zhu, Stoyanov, Kofod and Suo, J. Appl. Phys. 108, 2010)."""
    eps = ideal.eps_eq * EPSILON_0

    def voltage_at(inner):
        outer = np.sqrt(inner**2 + 3)
        elastic = np.log(2 * inner / outer) + (4 / outer**2 - 1 / inner**2) / 2
        return np.log(outer / inner) * np.sqrt(2 * ideal.mu1 * elastic / (eps * (inner**-2 - outer**-2)))

    conditions = {
        "a": fixed("y0", "y"),
        "b": fixed("ymax", "x"),
        "c": fixed("z0", "z"),
        "d": fixed("zmax", "z"),
    }
    tube = grid(
        np.geomspace(1, 2, 4),
        np.linspace(0, np.pi / 2, 17),
        [0, 0.2],
        shape,
        lambda r, angle, z: (r * np.cos(angle), r * np.sin(angle), z),
        conditions=conditions | {"earth": electrode("xmax", 0), "live": electrode("x0", 1)},
        probes={"bore": (1, 0, 0.1)},
    )
    result = solve(Case(material=ideal, specimen=tube, loading=ramp(voltage_at(1.4)), solver=CURVES_ONLY))
    assert result.status == "ok", result.message
    inner = np.array([brentq(lambda a, V=V: voltage_at(a) - V, 1 + 1e-9, 1.5) for V in result.voltage[1:]])
    accuracy("thick tube", (result.curves["probe_bore_x"][1:] - (inner - 1)) / 0.4, 0.01)
    charge = np.pi / 2 * 0.2 * eps * result.voltage[1:] / np.log(np.sqrt(inner**2 + 3) / inner)
    accuracy("thick tube", result.charge[1:] / charge - 1, 0.01)


def cantilever(grid, shape, thickness, passive, length=20):
    """In plane strain: an active layer of 0.5 mm on a passive one, with one cell through each."""
    conditions = {"clamp": fixed("x0", *"xyz"), "front": fixed("y0", "y"), "back": fixed("ymax", "y")}
    return grid(
        np.linspace(0, length, 21),
        [0, 1],
        [-thickness, 0, 0.5],
        shape,
        conditions=conditions | {"earth": electrode("z1", 0), "live": electrode("zmax", 1)},
        materials={} if passive is None else {"layer0": passive},
        probes={f"at{x}": (x, 0.5, 0) for x in (8, 10, 12)},
    )


@pytest.mark.parametrize(
    ("thickness", "mu", "poisson"),
    [(0.5, 333.0, 0.5), (0.5, None, 0.5), (0.025, 2e6 / 2.8, 0.4)],
    ids=["on silicone", "on itself", "on PET"],
)
def test_a_cantilever_follows_laminate_theory(ideal, grid, shape, thickness, mu, poisson, accuracy):
    active = ideal.replace(mu1=100, eps_eq=3, m_k=3)
    passive = mu and {
        "mu1": mu,
        "kappa": 2 * mu * (1 + poisson) / (3 - 6 * poisson) if poisson < 0.5 else None,
    }
    maxwell, top, bottom = 3 * EPSILON_0 * (0.5 / 0.5) ** 2, 4 * 100, 2 * (mu or 100) / (1 - poisson)
    A, B, D = (top * 0.5**n / n - bottom * (-thickness) ** n / n for n in (1, 2, 3))
    strain, curvature = np.linalg.solve([[A, B], [B, D]], [maxwell * 0.5, maxwell * 0.5**2 / 2])

    result = solve(
        Case(material=active, specimen=cantilever(grid, shape, thickness, passive), loading=ramp(0.5))
    )
    assert result.status == "ok", result.message
    deflections = [result.curves[f"probe_at{x}_z"][-1] for x in (8, 10, 12)]
    accuracy("cantilever: curvature", -np.diff(deflections, 2) / 2**2 / curvature - 1, 0.01)
    fields = result.fields
    for is_active, heights in ((True, (0, 0.5)), (False, (-thickness, 0))):
        nodes = np.unique(fields.cells[(fields.points[fields.cells, 2].mean(axis=1) > 0) == is_active])
        for z in heights:
            here = nodes[np.isclose(fields.points[nodes][:, [0, 2]], [10, z], atol=1e-9).all(axis=1)]
            expected = (top if is_active else bottom) * (strain + curvature * z) - is_active * maxwell
            assert len(here) == 3
            accuracy("cantilever: stress", fields.stress[-1, here, 0] / expected - 1, 0.05)


def test_the_papers_method_has_the_same_stabilisation_and_jumps(ideal, grid):
    """A strong field on half of a buried electrode, where changes of volume are far from even."""
    conditions = {"clamp": fixed("z0", *"xyz"), "earth": electrode("z0", 0), "live": electrode("half", 1)}
    body = grid(
        [0, 1, 2],
        [0, 1],
        [0, 0.5, 1],
        "tetrahedron",
        patches=[("half", "z1", lambda x, y, z: x < 1)],
        conditions=conditions,
    )
    case = Case(material=ideal.replace(kappa=200), specimen=body, loading=ramp(6))
    ours, theirs = (
        solve(case.replace(solver=solver)) for solver in (Adaptive(tolerance=1e-5), Paper(steps=10))
    )
    for name in ("displacement", "pressure", "stress"):
        expected = getattr(ours.fields, name)[-1]
        np.testing.assert_allclose(
            getattr(theirs.fields, name)[-1], expected, atol=1e-3 * np.abs(expected).max()
        )
    stored, work = ours.curves["stored_energy"], ours.curves["work"]
    np.testing.assert_allclose(stored, work, atol=1e-4 * work[-1])
    # The electrode's nodes stand twice, except along its edge, around which the body is whole.
    doubled = np.unique(ours.fields.points.round(9), axis=0, return_counts=True)
    assert {tuple(point) for point in doubled[0][doubled[1] == 2]} == {
        (x, y, 0.5) for x in (0, 0.5) for y in (0, 0.5, 1)
    }


@pytest.mark.parametrize("thickness", [0.05, 0.005])
def test_a_constant_load_on_a_thin_film_equals_a_ramped_one(ideal, grid, shape, thickness, films):
    def deflection(follows):
        conditions = {
            "a": fixed("x0", "x"),
            "b": fixed("y0", "y"),
            "c": fixed("xmax", *"xyz"),
            "d": fixed("ymax", *"xyz"),
        }
        conditions["load"] = {"kind": "traction", "group": "z0", "z": 20 * thickness, "follows": follows}
        side = np.linspace(0, 15, 4)
        film = grid(side, side, [0, thickness], shape, conditions=conditions, probes={"centre": (0, 0, 0)})
        result = solve(
            Case(
                material=ideal.replace(mu1=400, density=0), specimen=film, loading=ramp(0), solver=CURVES_ONLY
            )
        )
        assert result.status == "ok", result.message
        return result.curves["probe_centre_z"][-1]

    assert deflection("constant") == pytest.approx(deflection([[0, 0], [1, 1]]), rel=2e-3)
    membrane = films.square_deflection(half_side=15, mu=400, load=20)  # only load over thickness counts
    assert deflection("constant") == pytest.approx(membrane, rel=0.02)
