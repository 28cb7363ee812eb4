"""Pressure, pre-stretch, restraints and 2-D meshes, against closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

from dielast.simulate import (
    VHB4910_3BRANCH,
    Adaptive,
    Case,
    InputError,
    Material,
    Mesh,
    Paper,
    Point,
    Relaxation,
    Table,
    solve,
)
from dielast.simulate.constitutive.terms import EPSILON_0
from dielast.simulate.fe.equilibrium.newton import Newton
from dielast.simulate.fe.equilibrium.outcomes import Statistics
from dielast.simulate.fe.kernels.tangent import multiply
from dielast.simulate.fe.linear.factorisation import Factorisation
from dielast.simulate.fe.run import build_problem
from dielast.simulate.fe.terms.term import Stage

RUBBER = Material(mu1=100, eps_eq=3)
RISING = ((0, 0), (1, 1))
ARC = np.linspace(0, np.pi / 2, 25)


def fixed(group, *axes):
    return {"kind": "displacement", "group": group, **dict.fromkeys(axes, 0)}


def gas(group, value, follows=RISING):
    return {"kind": "pressure", "group": group, "value": value, "follows": follows}


def electrodes(earth, live):
    return {
        "earth": {"kind": "potential", "group": earth, "value": 0},
        "live": {"kind": "potential", "group": live, "value": 1},
    }


def polar(radius, angle, *rest):
    return radius * np.cos(angle).round(15), radius * np.sin(angle), *rest


def run(specimen, material=RUBBER, voltage=0.0, loading=None, frames=0):
    loading = loading or Table.from_arrays([0, 1], 1.0, voltage)
    return solve(Case(material=material, specimen=specimen, loading=loading, solver=Adaptive(frames=frames)))


def tube_pressure(bore, outer):
    """Rivlin's solution for radii 1 and `outer` in plane strain, as a function of the stretch of the bore."""
    rim = np.sqrt(1 + (bore**2 - 1) / outer**2)
    return RUBBER.mu1 * (np.log(bore / rim) + (rim**-2 - bore**-2) / 2)


@pytest.fixture(params=["tetrahedron", "hexahedron", "triangle", "quadrilateral", "ring"])
def tube(request, grid, section):
    """Makes a tube with a bore of 1 mm and these conditions, with the share of a whole tube that is meshed."""

    def make(outer, conditions):
        radii, keys = np.geomspace(1, outer, 5), {"probes": {"bore": (1, 0, 0), "rim": (outer, 0, 0)}}
        if request.param == "ring":
            conditions = conditions | {"near": fixed("y0", "y"), "far": fixed("ymax", "y")}
            return section(
                radii, [0, 1], "quadrilateral", kinematics="axisymmetric", conditions=conditions, **keys
            ), 1
        keys["conditions"] = conditions | {"mirror_x": fixed("ymax", "x"), "mirror_y": fixed("y0", "y")}
        if request.param in ("triangle", "quadrilateral"):
            return section(radii, ARC, request.param, polar, kinematics="plane_strain", **keys), 0.25
        keys["conditions"] |= {"near": fixed("z0", "z"), "far": fixed("zmax", "z")}
        return grid(radii, ARC, [0, 1], request.param, polar, **keys), 0.25

    return make


@pytest.mark.parametrize("outer", [1.05, 2])
def test_an_inflated_tube_follows_its_closed_form(tube, outer, accuracy):
    peak = tube_pressure(1.6, outer)
    result = run(tube(outer, {"gas": gas("x0", peak)})[0])
    assert result.status == "ok", result.message
    found = tube_pressure(1 + result.curves["probe_bore_x"], outer)
    accuracy("pressure of an inflated tube", found / peak - result.time, 0.005)
    accuracy("bore of an inflated tube", result.curves["probe_bore_x"][-1] / 0.6 - 1, 0.005)


@pytest.mark.parametrize(("direction", "value"), [("radial", 0.5), ("normal", -0.5)])
def test_a_mandrel_feels_the_pressure_that_would_widen_the_tube_as_much(tube, direction, value):
    mandrel = {"kind": "displacement", "group": "x0", direction: value, "follows": "stretch"}
    specimen, share = tube(2, {"mandrel": mandrel})
    result = run(specimen, loading=Table.from_arrays([0, 1], [1, 2]))
    assert result.status == "ok", result.message
    assert result.curves["probe_rim_x"][-1] == pytest.approx(np.sqrt(4 + 1.25) - 2, rel=0.003)
    expected = tube_pressure(1.5, 2) * 2 * np.pi * 1.5 * share
    assert result.force[-1] == pytest.approx(expected, rel=0.005)
    assert result.curves[f"force_mandrel_{direction}"][-1] == pytest.approx(
        np.sign(value) * expected, rel=0.005
    )


def balloon_pressure(a, outer, voltage):
    """A thick sphere with radii 1 and `outer` at rest: Green and Shield's pressure, less that of the capacitor."""
    b = np.cbrt(a**3 + outer**3 - 1)
    elastic = 2 * RUBBER.mu1 * (outer / b + (outer / b) ** 4 / 4 - 1 / a - a**-4 / 4)
    slope = (b**2 - a**4 / b**2) / (b - a) ** 2  # of a b / (b - a) by a
    return elastic - RUBBER.eps_eq * EPSILON_0 * voltage**2 * slope / (2 * a**2)


@pytest.mark.parametrize(("outer", "voltage"), [(1.02, 0), (1.02, 0.6), (1.5, 0), (1.5, 12)])
def test_a_balloon_bursts_at_its_limit_pressure(section, flat_shape, outer, voltage, accuracy):
    limit = -minimize_scalar(lambda a: -balloon_pressure(a, outer, voltage), bounds=(1, 2.5)).fun
    if voltage:
        assert limit < -0.9 * minimize_scalar(lambda a: -balloon_pressure(a, outer, 0), bounds=(1, 2.5)).fun
    conditions = {"equator": fixed("y0", "y"), "gas": gas("x0", 1.25 * limit), **electrodes("x0", "xmax")}
    radii, arc = np.linspace(1, outer, 4), np.linspace(0, np.pi / 2, 41)
    balloon = section(radii, arc, flat_shape, polar, kinematics="axisymmetric", conditions=conditions)
    result = run(balloon, voltage=voltage)
    assert result.status == "unstable"
    assert voltage or result.reason == "limit_load"
    accuracy("limit pressure of a balloon", 1.25 * result.time[-1] - 1, 0.01)


def test_a_thin_shell_from_gmsh_takes_its_pressure(meshes):
    """A quarter of a tube with radii 10 and 10.5 mm. Its eight straight cells lie 0.3% inside the circles."""
    conditions = {
        "a": fixed("x0", "x"),
        "b": fixed("y0", "y"),
        "c": fixed("ends", "z"),
        "gas": gas("inner", 1),
    }
    result = run(Mesh.from_file(meshes / "shell.msh", conditions=conditions, probes={"bore": (10, 0, 0)}))
    bore = brentq(lambda stretch: tube_pressure(stretch, 1.05) - 1, 1, 2)
    assert result.curves["probe_bore_x"][-1] == pytest.approx(10 * (bore - 1), rel=0.01)


def test_a_ring_buckles_under_an_outer_pressure_that_follows_it(section):
    """At 3 EI/R³ (Lévy, 1884). Without the load stiffness it would be 4 EI/R³."""
    critical = 3 * (4 * RUBBER.mu1) * 0.02**3 / 12
    conditions = {
        "mirror_x": fixed("ymax", "x"),
        "mirror_y": fixed("y0", "y"),
        "gas": gas("xmax", 2 * critical),
    }
    arc = np.linspace(0, np.pi / 2, 61)
    result = run(
        section([0.99, 1.01], arc, "quadrilateral", polar, kinematics="plane_strain", conditions=conditions)
    )
    assert result.reason == "limit_load"
    assert 2 * result.time[-1] == pytest.approx(1, rel=0.02)


def test_the_tangent_includes_the_loads(section, flat_shape):
    """The pressure has a potential here, because the edges of its surface are held."""
    conditions = {
        "ring": fixed("xmax", "x", "y"),
        "gas": gas("y0", 40, "constant"),
        "hub": {"kind": "rigid", "group": "x0", "axis": "y", "spring": 70},
    }
    keys = {"kinematics": "axisymmetric", "conditions": conditions, "prestretch": {"all": 1.5}}
    specimen = section([1, 2, 3], [0, 0.5], flat_shape, **keys)
    problem = build_problem(Case(material=RUBBER, specimen=specimen, loading=Table.from_arrays([0, 1])))
    solver = Newton(problem, Factorisation(problem.freedom()), 1e-3, Statistics())
    stage, free = (
        Stage(problem.factors.values[:, 0], problem.start_bases(), 1.0, 1.0),
        ~problem.dirichlet.is_held,
    )
    x = problem.start.unknowns + 0.01 * free * np.random.default_rng(0).normal(size=len(free))

    def residual(x):
        return solver.imbalance(x, stage, solver.forces(x, stage)[0])

    hub = problem.terms[-1].part.unknowns  # they move as one
    units = np.vstack([np.eye(len(x))[free & ~hub], hub])
    differences = np.array([residual(x + 1e-6 * unit) - residual(x - 1e-6 * unit) for unit in units]) / 2e-6
    residual(x)
    solver.factorise(stage)
    tangent = np.zeros_like(units)
    for unit, product in zip(units, tangent, strict=True):
        multiply(problem.space.elements.dofs, solver.linear.upper, unit, product)
    np.testing.assert_allclose(tangent @ units.T, differences @ units.T, atol=2e-6 * np.abs(tangent).max())


def plate(grid, shape, conditions, **keys):
    mirrors = {f"mirror_{axis}": fixed(f"{axis}0", axis) for axis in "xyz"}
    return grid([0, 1, 2], [0, 1], [0, 0.5], shape, conditions=mirrors | conditions, **keys)


@pytest.mark.parametrize("spring", [0, 0.6, -0.04])
def test_a_rigid_part_stops_where_the_rubber_and_the_spring_balance_its_force(grid, shape, spring):
    """A strip in pure shear, so thin that its clamps disturb little."""
    conditions = {
        "grip": {"kind": "rigid", "group": "xmax", "axis": "x", "force": 0.24, "spring": spring},
        "root": fixed("x0", "x", "y", "z"),
        **{name: fixed(name, name[0]) for name in ("y0", "ymax", "z0")},
    }
    strip = grid(1 - np.cos(np.linspace(0, np.pi, 41)), [0, 1], [0, 0.002], shape, conditions=conditions)
    travel = brentq(lambda u: 0.2 * ((1 + u / 2) - (1 + u / 2) ** -3) + spring * u - 0.24, 0, 9)
    assert run(strip).curves["travel_grip"][-1] == pytest.approx(travel, rel=0.005)


@pytest.mark.parametrize("stretches", [3.0, (1.5, 4.0, 1 / 6)])
def test_a_pre_stretch_has_relaxed_and_pulls_on_its_frame(grid, shape, stretches):
    frame = {"end": fixed("xmax", "x"), "side": fixed("ymax", "y")}
    result = run(plate(grid, shape, frame, prestretch={"layer0": stretches}), VHB4910_3BRANCH)
    x, y, z = np.square(stretches if isinstance(stretches, tuple) else (3, 3, 1 / 9))
    m = VHB4910_3BRANCH
    modulus = m.mu1 / (1 - (x + y + z - 3) / m.jm) + m.mu2
    np.testing.assert_allclose(result.curves["force_end_x"], modulus * (x - z) * 0.5, rtol=1e-3)
    np.testing.assert_allclose(result.curves["force_side_y"], modulus * (y - z) * 1.0, rtol=1e-3)
    assert result.curves["dissipated_energy"][-1] < 1e-9 * result.curves["stored_energy"][0]


def test_a_pre_stretch_that_nothing_holds_springs_back(grid, shape):
    specimen = plate(grid, shape, {}, prestretch={"layer0": 2}, probes={"corner": (2, 1, 0.5)})
    curves = run(specimen, VHB4910_3BRANCH).curves
    np.testing.assert_allclose(
        [curves[f"probe_corner_{axis}"][0] for axis in "xyz"], [-1, -0.5, 1.5], rtol=1e-4
    )


def test_a_relaxed_load_gives_what_a_point_gives_after_a_long_wait(grid, shape):
    weight = {"kind": "traction", "group": "xmax", "x": 40, "relaxed": True}
    conditions = {"weight": weight, "side": fixed("ymax", "y"), **electrodes("z0", "zmax")}
    specimen = plate(grid, shape, conditions, probes={"end": (2, 0, 0)})
    time, field = np.array([0, 1, 30]), np.array([0, 4, 4])
    result = run(
        specimen, VHB4910_3BRANCH.replace(kappa=1e8), loading=Table.from_arrays(time, 1.0, field / 2)
    )
    waited = Table.from_arrays([-1e4, *time], 1.0, [0, *field])
    point = run(Point(mode="pure_shear", control="force", force=40), VHB4910_3BRANCH, loading=waited)
    expected = np.interp(time, point.time, point.stretch)
    found = 1 + np.interp(time, result.time, result.curves["probe_end_x"]) / 2
    np.testing.assert_allclose(found, expected, atol=0.005 * np.ptp(expected))


def test_the_work_of_pressure_spring_and_voltage_is_stored_or_dissipated(section, flat_shape, accuracy):
    """The work is summed here from the enclosed volume and the hub's travel, not from the solver's forces."""
    hub = {
        "kind": "rigid",
        "group": "x0",
        "axis": "y",
        "force": 90,
        "spring": 25,
        "follows": ((0, 0), (20, 1)),
    }
    conditions = {
        "hub": hub,
        "ring": fixed("xmax", "x", "y"),
        "gas": gas("y0", 3, ((0, 0), (10, 1), (20, 0.3))),
    }
    keys = {
        "kinematics": "axisymmetric",
        "prestretch": {"all": 2},
        "conditions": conditions | electrodes("y0", "ymax"),
    }
    specimen = section(3.5 - 2.5 * np.cos(np.linspace(0, np.pi, 17)), [0, 0.1], flat_shape, **keys)
    ramp = Table.from_arrays(np.linspace(0, 20, 201), 1.0, np.linspace(0, 2, 201))
    result = run(specimen, VHB4910_3BRANCH, loading=ramp, frames=201)
    assert result.status == "ok", result.message
    fields, time, curves = result.fields, result.time, result.curves
    np.testing.assert_array_equal(fields.time, time)
    face = np.flatnonzero(fields.points[:, 1] < 1e-9)
    face = face[fields.points[face, 0].argsort()]
    r, z = (fields.points[face, i] + fields.displacement[:, face, i] for i in (0, 1))
    volume, travel = np.trapezoid(2 * np.pi * r * z, r, axis=1), curves["travel_hub"]
    works = [
        np.trapezoid(3 * np.interp(time, [0, 10, 20], [0, 1, 0.3]), volume),
        np.trapezoid(90 * time / 20, travel),
        -25 * travel[-1] ** 2 / 2,
        np.trapezoid(result.voltage, result.charge),
    ]
    assert min(np.abs(works)) > 0.05 * sum(works)
    absorbed = curves["stored_energy"][-1] - curves["stored_energy"][0] + curves["dissipated_energy"][-1]
    errors = np.array([absorbed, curves["work"][-1]]) / sum(works) - 1
    accuracy("energy balance with pressure and a spring", errors, 0.005)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"conditions": {"a": gas("x1", 1)}}, "lies inside the body, where there is no pressure"),
        ({"conditions": {"a": {"kind": "rigid", "group": "xmax", "force": 1}}}, "a.axis is missing"),
        (
            {"conditions": {"a": {"kind": "spring", "group": "xmax", "x": 1}}},
            "a spring belongs to a rigid part",
        ),
        ({"conditions": {"a": {"kind": "displacement", "at": [0, 0, 0], "x": 0}}}, "`groups` chooses"),
        ({"conditions": {"a": gas("xmax", 1) | {"relaxed": True}}}, "that is constant can be relaxed"),
        ({"prestretch": {"layer0": (2, 2, 1)}}, "must keep the volume"),
        ({"prestretch": {"film": 2}}, "no volume group 'film'"),
        ({"kinematics": "axisymmetric"}, "this one is a solid"),
        ({"parameters": {"thickness": 1}}, "needs a .geo script"),
    ],
)
def test_a_setup_that_makes_no_sense_is_refused(grid, keys, message):
    specimen = plate(grid, "hexahedron", {})
    conditions = dict(specimen.conditions) | keys.get("conditions", {})
    with pytest.raises(InputError, match=message):
        specimen.replace(**keys | {"conditions": conditions})


def test_the_papers_method_refuses_what_it_lacks(grid):
    with pytest.raises(InputError, match="no follower pressure: use solver=adaptive"):
        Case(specimen=plate(grid, "hexahedron", {"gas": gas("xmax", 1)}), loading=Relaxation()).replace(
            solver=Paper()
        )
