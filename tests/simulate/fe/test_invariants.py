import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from dielast.simulate import VHB4910, Adaptive, Block, Case, Point, Random, Sheet, solve
from dielast.simulate.constitutive.layout import ELECTRIC
from dielast.simulate.fe.equilibrium.newton import Newton
from dielast.simulate.fe.equilibrium.outcomes import Statistics
from dielast.simulate.fe.kernels.cells import TRIAL
from dielast.simulate.fe.kernels.tangent import multiply
from dielast.simulate.fe.linear.factorisation import Factorisation
from dielast.simulate.fe.run import build_problem
from dielast.simulate.fe.terms.term import Stage

FACTORS = {"mu1": 2, "nu1": 3, "nu2": 3, "eta0": 30, "k1": 10, "k2": 10, "gamma2": 2, "zeta": 1e5, "m_k": 1.2}
materials = st.fixed_dictionaries({key: st.floats(-1, 1) for key in FACTORS}).map(
    lambda powers: VHB4910.replace(
        **{key: getattr(VHB4910, key) * FACTORS[key] ** powers[key] for key in FACTORS}
    )
)
loadings = st.builds(
    Random, seed=st.integers(0, 10**6), duration=st.floats(10, 200), peak=st.floats(1.1, 1.6)
)
modes = st.sampled_from(["uniaxial", "pure_shear", "equibiaxial", "simple_shear", "strip"])


def check_balance(result):
    assert result.status == "ok", result.message
    stored, dissipated, work = (
        result.curves[name] for name in ("stored_energy", "dissipated_energy", "work")
    )
    np.testing.assert_allclose(stored - stored[0] + dissipated, work, atol=0.005 * np.abs(work).max())
    assert dissipated[0] == 0 < dissipated[-1]
    assert np.diff(dissipated).min() >= -1e-14 * dissipated[-1]
    assert result.statistics["det_cv_error"] < 1e-10


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(materials, loadings, modes)
def test_energy_balances_at_a_point(material, loading, mode):
    check_balance(solve(Case(material=material, specimen=Point(mode=mode), loading=loading)))


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(
    materials,
    loadings,
    st.builds(Block, mode=modes) | st.builds(Sheet, cells=st.just((3, 2, 1)), prestretch=st.floats(1, 2)),
)
def test_energy_balances_in_finite_elements(material, loading, specimen):
    check_balance(
        solve(Case(material=material, specimen=specimen, loading=loading, solver=Adaptive(frames=0)))
    )


@pytest.fixture
def strained():
    """A solver, and an uneven state with flow and lagging polarisation, far from equilibrium."""
    problem = build_problem(Case(specimen=Block()))
    space, rng = problem.space, np.random.default_rng(0)
    x = rng.normal(size=space.size)
    x[space.displacement_dofs] = space.points * [0.4, -0.1, -0.2] + 0.01 * rng.normal(size=space.points.shape)
    bases = problem.start_bases()
    bases[0][:, ELECTRIC.Ev : ELECTRIC.Ev + 3] = rng.normal(size=3)
    solver = Newton(problem, Factorisation(problem.freedom()), 1e-3, Statistics())
    return solver, x, Stage(problem.factors.values[:, 0], bases, 5.0, 1e-6)


def test_a_rigid_rotation_turns_the_forces_and_changes_nothing_else(strained):
    solver, x, stage = strained
    space, rotation = solver.space, Rotation.from_rotvec([0.9, -1.7, 0.4]).as_matrix()
    u = space.displacement_dofs
    forces, _ = solver.forces(x, stage)
    internal = solver.solid.found.trial[:, TRIAL.Ee :].copy()
    x[u] = (space.points + x[u]) @ rotation.T - space.points + [1, 2, 3]
    forces[u] = forces[u] @ rotation.T
    np.testing.assert_allclose(solver.forces(x, stage)[0], forces, atol=1e-10)
    np.testing.assert_allclose(solver.solid.found.trial[:, TRIAL.Ee :], internal, atol=1e-10)


def test_the_tangent_is_the_derivative_of_the_forces(strained):
    solver, x, stage = strained
    space, upper = solver.space, solver.linear.upper
    unit = 1e-6 * np.eye(space.size)
    differences = (
        np.array([solver.forces(x + d, stage)[0] - solver.forces(x - d, stage)[0] for d in unit]) / 2e-6
    )
    solver.forces(x, stage)
    solver.factorise(stage)
    tangent = np.zeros((space.size, space.size))
    for column, product in zip(np.eye(space.size), tangent, strict=True):
        multiply(space.elements.dofs, upper, column, product)
    # Dissipation makes the true tangent slightly unsymmetric. The kernel keeps the charges' derivatives.
    expected, potential = (differences + differences.T) / 2, space.potential_dofs
    expected[:, potential], expected[potential] = differences[:, potential], differences[:, potential].T
    np.testing.assert_allclose(tangent, expected, rtol=1e-4, atol=2e-5)
