"""Gent's energy, Maxwell branches and materials with groups left out, on every kind of specimen."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from dielast.simulate import (
    ELASTIC,
    NITRILE,
    VHB4910,
    VHB4910_3BRANCH,
    Adaptive,
    Block,
    Case,
    Cycle,
    InputError,
    Material,
    Paper,
    Point,
    Random,
    Relaxation,
    Sheet,
    Table,
    solve,
)
from dielast.simulate.constitutive.terms import EPSILON_0
from dielast.simulate.fe.run import build_problem

GENT = Material(mu1=50, jm=20, eps_eq=3)
MIXED = VHB4910.replace(
    jm=40, branches={"a": {"nu": 30, "tau": 0.3, "beta": 2}, "b": {"nu": 10, "tau": 20, "beta": -1}}
)


@pytest.mark.parametrize(("kind", "limit"), [(Point, 1e-4), (Block, 0.005)], ids=["point", "block"])
def test_three_branches_match_the_reference(reference, accuracy, kind, limit):
    ref = reference("branches_pure_shear")
    result = solve(Case(material=VHB4910_3BRANCH, specimen=kind(mode="pure_shear"), loading=ref.loading))
    accuracy(f"three branches and Gent: {kind().kind}", ref.error(result), limit)


@pytest.mark.parametrize("specimen", [Point, Block], ids=["point", "block"])
@pytest.mark.parametrize("prestretch", [2.6, 3.1])
def test_a_loaded_gent_film_follows_its_closed_form(specimen, prestretch, accuracy):
    """s/μ + (ε E²/μ) λ³ = (λ - λ⁻⁵) / (1 - (2λ² + λ⁻⁴ - 3)/jm), for the nominal stress s and the nominal field E."""
    material = GENT.replace(kappa=1e8)

    def elastic(stretch):
        return material.mu1 * (stretch - stretch**-5) / (1 - (2 * stretch**2 + stretch**-4 - 3) / material.jm)

    film = specimen(mode="equibiaxial", control="force", force=elastic(prestretch))
    # At a tolerance as large as the limit, round-off would move the block's error between 0.06 and 0.1%.
    solver = Adaptive(tolerance=min(film.default_tolerance, 1e-4))
    loading = Relaxation(peak=1, voltage=50, rise=100)
    result = solve(Case(material=material, specimen=film, loading=loading, solver=solver))
    assert result.status == "ok", result.message
    assert result.stretch[-1] > prestretch + 0.15
    pressures = 3 * EPSILON_0 * result.voltage**2
    exact = np.array([brentq(lambda x, p=p: elastic(x) - film.force - p * x**3, 2, 3.39) for p in pressures])
    accuracy("a loaded Gent film", result.stretch / exact - 1, 1e-3)
    charge = 3 * EPSILON_0 * result.voltage * exact**4
    accuracy("a loaded Gent film", (result.charge - charge) / charge[-1], 1e-3)


@pytest.mark.parametrize("kind", [Point, Block])
def test_a_trial_step_past_gents_limit_is_cut(kind):
    # The load would take a neo-Hookean solid to a stretch of 40, far beyond the limit of 4.75.
    result = solve(
        Case(material=GENT, specimen=kind(control="force", force=2000), loading=Relaxation(peak=1))
    )
    stretch = result.stretch[-1]
    assert result.status == "ok", result.message
    assert 50 * (stretch - stretch**-2) / (1 - (stretch**2 + 2 / stretch - 3) / 20) == pytest.approx(
        2000, rel=0.05
    )


@pytest.mark.parametrize(
    ("specimen", "peak"),
    [
        (Point(), 4.76),
        (Point(mode="equibiaxial"), 3.4),
        (Block(mode="simple_shear"), 5.5),
        (Sheet(prestretch=5), 1.1),
        (Sheet(), 6.8),
    ],
)
def test_a_load_that_prescribes_gents_limit_is_refused(specimen, peak):
    with pytest.raises(InputError, match=r"Gent's limit material\.jm=20"):
        Case.parse({"material": GENT, "specimen": specimen, "loading": Cycle(peak=peak)})


def test_finite_elements_say_when_the_rubber_has_locked():
    assert "gent_limit" in solve(Case(material=GENT, specimen=Block(), loading=Cycle(peak=4.74))).notes
    assert not solve(Case(material=GENT, specimen=Block(), loading=Cycle(peak=3.5))).notes


@pytest.mark.parametrize(
    "material", [VHB4910_3BRANCH, MIXED, ELASTIC], ids=["three branches", "mixed", "elastic"]
)
@pytest.mark.parametrize(
    "specimen",
    [Point(mode="strip"), Block(mode="simple_shear"), Sheet(cells=(3, 3, 1))],
    ids=lambda s: s.kind,
)
def test_work_is_stored_or_dissipated(material, specimen):
    result = solve(
        Case(material=material, specimen=specimen, loading=Random(seed=2, rate=0.2, duration=40, voltage=3))
    )
    assert result.status == "ok", result.message
    stored, dissipated, work = (
        result.curves[name] for name in ("stored_energy", "dissipated_energy", "work")
    )
    np.testing.assert_allclose(stored - stored[0] + dissipated, work, atol=0.005 * np.abs(work).max())
    assert (np.diff(dissipated) >= 0).all() and (dissipated[-1] > 0) == bool(material.viscous_branches)
    assert result.statistics["det_cv_error"] < 1e-10


def test_branches_converge_at_second_order_in_time(in_equal_steps):
    branches = {"a": {"nu": 30, "tau": 8, "beta": 2}, "b": {"nu": 10, "tau": 25}}
    material = GENT.replace(branches=branches, kappa=1e9)
    nu, tau, beta = np.array([[30, 10], [8, 25], [2, 1]])

    def flow(time, viscous):
        elastic = (1.3 + 0.01 * time) / viscous
        return (
            viscous * ((elastic**2 + 2 / elastic) / 3) ** (beta - 1) * (elastic**2 - 1 / elastic) / (3 * tau)
        )

    elastic = 1.7 / solve_ivp(flow, (0, 40), [1.0, 1.0], "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    cauchy = 50 * (1.7**2 - 1 / 1.7) / (1 - (1.7**2 + 2 / 1.7 - 3) / 20)
    cauchy += nu * ((elastic**2 + 2 / elastic) / 3) ** (beta - 1) @ (elastic**2 - 1 / elastic)
    problem = build_problem(
        Case(material=material, specimen=Block(), loading=Table.from_arrays([0, 40], [1.3, 1.7]))
    )
    errors = []
    for count in (16, 32):
        level = in_equal_steps(problem, count)
        errors.append(problem.functionals["force"].weights @ level.state.forces - cauchy / 1.7)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)


def test_a_group_that_is_left_out_equals_one_without_effect(ideal):
    short, loading = Material(mu1=ideal.mu1, eps_eq=ideal.eps_eq), Cycle(peak=1.5, trough=1.2, voltage=4)
    for specimen in (Point(mode="strip"), Sheet(cells=(3, 2, 1))):
        found, expected = (
            solve(Case(material=m, specimen=specimen, loading=loading)) for m in (short, ideal)
        )
        np.testing.assert_allclose(found.force, expected.force, atol=1e-5 * expected.force.max())
        np.testing.assert_allclose(found.charge, expected.charge, rtol=1e-5)


def layers(grid, shape, lower, **conditions):
    """Two unit layers between planes of symmetry, which are pulled along x."""
    conditions |= {axis: {"kind": "displacement", "group": f"{axis}0", axis: 0} for axis in "xyz"}
    conditions["pull"] = {"kind": "displacement", "group": "xmax", "x": 1, "follows": "stretch"}
    return grid([0, 1], [0, 1], [0, 1, 2], shape, conditions=conditions, materials={"layer0": lower})


def electrodes(earth):
    return {
        "earth": {"kind": "potential", "group": earth, "value": 0},
        "live": {"kind": "potential", "group": "z2", "value": 1},
    }


@pytest.mark.parametrize("solver", [Adaptive(), Paper(steps=60)], ids=lambda solver: solver.kind)
def test_volumes_with_different_terms_act_in_parallel(grid, solver):
    loading, lower = Relaxation(peak=2, hold=20), Material(mu1=30, branches={"slow": {"nu": 40, "tau": 9}})
    specimen = layers(grid, "tetrahedron", dict(lower))
    both = solve(Case(material=VHB4910_3BRANCH, specimen=specimen, loading=loading, solver=solver))
    parts = [solve(Case(material=m, loading=loading, solver=solver)).force for m in (lower, VHB4910_3BRANCH)]
    np.testing.assert_allclose(both.force, sum(parts), atol=0.003 * both.force.max())


def test_a_shielded_volume_needs_no_permittivity(grid, shape):
    loading, passive = Relaxation(peak=1.2, voltage=5, rise=5, hold=5), Material(mu1=900, kappa=5000)
    bare, dielectric = (
        solve(Case(specimen=layers(grid, shape, dict(m), **electrodes("z1")), loading=loading))
        for m in (passive, passive.replace(eps_eq=9))
    )
    assert bare.status == "ok" and bare.charge[-1] > 0.1
    np.testing.assert_allclose(bare.charge, dielectric.charge, rtol=1e-3)
    np.testing.assert_allclose(bare.force, dielectric.force, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize(
    "conditions",
    [
        electrodes("z0"),
        electrodes("z1") | {"below": {"kind": "potential", "group": "z0", "value": 0.1}},
        electrodes("z1") | {"ions": {"kind": "space_charge", "group": "layer0", "value": 0.1}},
        electrodes("z1") | {"air": {"kind": "outside_field", "group": "z0", "z": 0.1}},
    ],
    ids=["between the electrodes", "a third electrode", "a charge", "an outside field"],
)
def test_a_volume_that_a_field_can_reach_is_named(grid, shape, conditions):
    specimen = layers(grid, shape, dict(NITRILE), **conditions)
    with pytest.raises(InputError, match=r"reach the volume layer0.*specimen\.materials\.layer0\.eps_eq"):
        Case.parse({"specimen": specimen, "loading": Cycle(voltage=1)})


def test_a_field_reaches_around_the_edge_of_an_electrode(grid, shape):
    conditions = electrodes("half") | {
        "clamp": {"kind": "displacement", "group": "x0", "x": 0, "y": 0, "z": 0}
    }
    patches = [("half", "z1", lambda x, y, z: x < 1)]
    specimen = grid(
        [0, 1, 2],
        [0, 1],
        [0, 1, 2],
        shape,
        None,
        patches,
        conditions=conditions,
        materials={"layer1": {"eps_eq": 3}},
    )
    with pytest.raises(InputError, match=r"reach layer0 \(volume 1\), whose material.*give material\.eps_eq"):
        Case.parse({"material": NITRILE, "specimen": specimen, "loading": Cycle(voltage=1)})
