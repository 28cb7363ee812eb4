"""The paper's Algorithm 1, as a baseline and a cross-check.

Fixed backward Euler steps. Each Newton iteration updates Cv at the quadrature points, assembles the
residual and the Jacobian that UFL derives from the energy with Cv frozen, and solves by a fresh LU.
"""
