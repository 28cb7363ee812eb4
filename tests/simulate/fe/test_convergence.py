"""Orders of convergence, against solutions that UFL derives from the energy and that SciPy integrates."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from dielast.simulate import VHB4910, Block, Case, Table
from dielast.simulate.constitutive.terms import EPSILON_0
from dielast.simulate.fe.discretisation import forms
from dielast.simulate.fe.equilibrium.continuation import initial_equilibrium
from dielast.simulate.fe.equilibrium.newton import Newton
from dielast.simulate.fe.equilibrium.outcomes import Statistics
from dielast.simulate.fe.equilibrium.stability import Stability
from dielast.simulate.fe.linear.factorisation import Factorisation
from dielast.simulate.fe.problems.problem import CONSTANT, Dirichlet
from dielast.simulate.fe.run import build_problem
from dielast.simulate.fe.terms.dead_loads import DeadLoads

MATERIAL = VHB4910.replace(kappa=1e9)


def exact(X, sin):
    """A deformation with J = 1, a pressure and a potential."""
    u = [0.15 * sin(1.5 * X[1] + X[2]), 0.1 * sin(2 * X[2]), 0 * X[0]]
    return u, 3 * sin(X[0] + 2 * X[1] - X[2]), 3 * sin(X[0] - X[1] + 1.5 * X[2])


def manufactured_loads(space):
    """Body force, traction, space charge and surface charge that make `exact` the first instant."""
    import ufl

    mesh, m = space.mesh, MATERIAL
    u, p, potential = exact(ufl.SpatialCoordinate(mesh), ufl.sin)
    F, E = ufl.variable(ufl.Identity(3) + ufl.grad(ufl.as_vector(u))), ufl.variable(-ufl.grad(potential))
    I1, e = ufl.det(F) ** (-2 / 3) * ufl.inner(F, F), ufl.inv(F).T * E
    terms = (m.mu1, m.alpha1), (m.mu2, m.alpha2), (m.nu1, m.beta1), (m.nu2, m.beta2)
    energy = sum(3 ** (1 - a) / (2 * a) * mu * I1**a for mu, a in terms) + p * ufl.det(F)
    energy += EPSILON_0 / 2 * ((m.m_k - m.eps_eq) * ufl.dot(E, E) - m.m_k * ufl.dot(e, e))
    S, D, N = ufl.diff(energy, F), -ufl.diff(energy, E), ufl.FacetNormal(mesh)
    body_force, space_charge, traction, surface_charge = -ufl.div(S), ufl.div(D), S * N, -ufl.dot(D, N)
    v, _, w = ufl.TestFunctions(space.mixed)
    form = (ufl.dot(body_force, v) - space_charge * w) * ufl.dx(degree=5)
    form += (ufl.dot(traction, v) - surface_charge * w) * ufl.ds(degree=5)
    return forms.assemble(space, forms.compile_form(space, form))


def spatial_errors(cells):
    import dolfinx
    import ufl

    problem = build_problem(Case(material=MATERIAL, specimen=Block(cells=(cells,) * 3)))
    space = problem.space
    u, _, potential = exact(space.points.T, np.sin)
    is_dirichlet, (dirichlet_values, loads) = np.zeros(space.size, bool), np.zeros((2, 3, space.size))
    is_dirichlet[space.nodal_dofs[space.points[:, 2] < 1e-9]] = True
    dirichlet_values[CONSTANT, space.nodal_dofs], loads[CONSTANT] = (
        np.column_stack([*u, potential]),
        manufactured_loads(space),
    )
    terms = problem.solid, DeadLoads(space, loads)
    problem = replace(problem, terms=terms, dirichlet=Dirichlet(is_dirichlet, dirichlet_values))
    solver = Newton(problem, Factorisation(problem.freedom()), 1e-7, Statistics())
    found = dolfinx.fem.Function(space.mixed)
    found.x.array[:] = initial_equilibrium(solver, Stability.unknown(solver))[0].unknowns
    u, p, potential = exact(ufl.SpatialCoordinate(space.mesh), ufl.sin)
    errors = [a - b for a, b in zip(ufl.split(found), (ufl.as_vector(u), p, potential), strict=True)]
    squares = (forms.compile_form(space, ufl.inner(error, error) * ufl.dx(degree=6)) for error in errors)
    return np.sqrt([dolfinx.fem.assemble_scalar(square) for square in squares])


def test_order_in_space(accuracy):
    displacement, pressure, potential = np.log2(spatial_errors(3) / spatial_errors(6))
    accuracy("order in space of u and φ, relative to 3", np.array([displacement, potential]) / 3 - 1, 0.1)
    assert pressure > 1.8


def uniaxial_force(rate, duration, m):
    """The paper's one-dimensional equations, with Cv = diag(s², 1/s, 1/s)."""

    def modulus(stretch, s):
        I1e = (stretch / s) ** 2 + 2 * s / stretch
        return I1e, m.nu1 * (I1e / 3) ** (m.beta1 - 1) + m.nu2 * (I1e / 3) ** (m.beta2 - 1)

    def flow(time, s):
        stretch = 1.3 + rate * time
        I1e, c = modulus(stretch, s)
        J2 = c**2 * ((stretch / s) ** 2 - s / stretch) ** 2 / 3
        excess = m.eta0 - m.eta_inf + m.k1 * ((s**2 + 2 / s) ** m.gamma1 - 3**m.gamma1)
        return (
            c / (m.eta_inf + excess / (1 + (m.k2 * J2) ** m.gamma2)) * (stretch**2 - I1e * s**2 / 3) / (2 * s)
        )

    s = solve_ivp(flow, (0, duration), [1.0], "DOP853", rtol=1e-12, atol=1e-12).y[0, -1]
    stretch = 1.3 + rate * duration
    I1 = stretch**2 + 2 / stretch
    relaxed = m.mu1 * (I1 / 3) ** (m.alpha1 - 1) + m.mu2 * (I1 / 3) ** (m.alpha2 - 1)
    return relaxed * (stretch - stretch**-2) + modulus(stretch, s)[1] * (stretch / s**2 - s / stretch**2)


def test_order_in_time(in_equal_steps):
    problem = build_problem(
        Case(material=MATERIAL, specimen=Block(), loading=Table.from_arrays([0, 40], [1.3, 1.7]))
    )
    errors = []
    for count in (8, 16):
        level = in_equal_steps(problem, count)
        errors.append(
            problem.functionals["force"].weights @ level.state.forces - uniaxial_force(0.01, 40, MATERIAL)
        )
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)
