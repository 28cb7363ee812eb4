"""Films whose figures the tests compute as they run (mm, s, kPa, kV). They are incompressible membranes."""

import membrane
import numpy as np
from numpy.polynomial import Legendre, Polynomial, legendre
from point import EPS0, VHB
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize


def slack_field(mu, eps, prestretch, share):
    """The nominal field at which a neo-Hookean circular actuator loses its tension.

    `share` is the radius of the electrodes over that of the ring. The slack disc pulls on nothing, so the passive film
    is an annulus with a free hole. Its nominal stresses P obey d(R P1)/dR = P2, and the ring holds its hoop stretch at
    `prestretch`. The disc has the hole's hoop stretch λ, at which its stress μ (λ² − λ⁻⁴) − ε E² λ⁴ vanishes.
    """

    def slopes(radius, stretches):
        radial, hoop = stretches
        thinned = (radial * hoop) ** -2  # the squared stretch through the thickness
        p1, p2 = radial - thinned / radial, hoop - thinned / hoop
        p1_by_radial, p1_by_hoop = 1 + 3 * thinned / radial**2, 2 * thinned / (radial * hoop)
        return np.array([(p2 - p1 - p1_by_hoop * (radial - hoop)) / p1_by_radial, radial - hoop]) / radius

    def misfit(hole):
        return solve_ivp(slopes, (share, 1), [hole**-0.5, hole], rtol=1e-10, atol=1e-12).y[1, -1] - prestretch

    stretch = brentq(misfit, prestretch, 3 * prestretch)
    return np.sqrt(mu * (stretch**-2 - stretch**-8) / (eps * EPS0))


def square_deflection(half_side, mu, load, terms=4):
    """The deflection of the centre of a clamped neo-Hookean square, under a dead `load` per volume (mN/mm³).

    Ritz's method minimises the energy over products of `terms` polynomials in x and in y, which vanish on the edge.
    """
    x, weights = legendre.leggauss(24)
    bubble = Polynomial([1, 0, -1]).convert(kind=Legendre)
    even, odd = ([bubble * Legendre.basis(2 * n + parity) for n in range(terms)] for parity in (0, 1))
    (e, de), (o, do) = (
        [np.array([shape.deriv(order)(x) for shape in shapes]) for order in (0, 1)] for shapes in (even, odd)
    )

    def energy(coefficients):
        u, w = coefficients.reshape(2, terms, terms)  # in half sides; v is the mirror image of u
        ux, uy = do.T @ u @ e, o.T @ u @ de
        along_x, along_y = np.array([1 + ux, uy.T, de.T @ w @ e]), np.array([uy, 1 + ux.T, e.T @ w @ de])
        c11, c22, c12 = (along_x**2).sum(0), (along_y**2).sum(0), (along_x * along_y).sum(0)
        stored = (c11 + c22 + 1 / (c11 * c22 - c12**2) - 3) / 2
        return weights @ (stored - load * half_side / mu * e.T @ w @ e) @ weights

    start = np.zeros(2 * terms**2)
    start[terms**2] = 0.3  # a flat membrane has no stiffness
    found = minimize(energy, start, jac="cs", options={"gtol": 1e-6})
    assert found.success, found.message
    centre = np.array([shape(0) for shape in even])
    return half_side * centre @ found.x[terms**2 :].reshape(terms, terms) @ centre


def framed_spot(half_side, electrode, stretch, ramp, rest, voltage, times):
    """How far the rim of a small `electrode` moves, `times` after a `voltage` has come on across 1 mm of VHB 4910.

    A square frame has taken the film to `stretch` in the time `ramp`, and held it for the time `rest`. A ring of the
    same area stands for that frame. Lengths are those at rest.
    """
    knots = [0, ramp, ramp + rest]

    def flow(time, state):
        now = np.interp(time, knots, [1, stretch, stretch])
        return membrane.flow(now, now, state, VHB)

    (viscous,) = membrane.integrate(flow, membrane.at_rest(VHB), knots, knots[-1:])
    sizes = dict(radius=stretch * half_side * 2 / np.sqrt(np.pi), electrode=stretch * electrode)
    found = membrane.device(
        [0, times[-1]], [voltage] * 2, times, prestretch=stretch, viscous=viscous, **sizes
    )
    return (found["actuation"] - 1) * sizes["electrode"]
