import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from dielast.surrogates.control.quadratic import Inequalities, constrained_least_squares


@pytest.mark.parametrize("seed", range(3))
def test_the_solution_is_that_of_a_general_optimiser(seed):
    draw = np.random.default_rng(seed).normal
    matrix, wanted = draw(size=(20, 6)), 10 * draw(size=20)
    tight, loose = (
        Inequalities(draw(size=(12, 6)), np.full(12, 0.1)),
        Inequalities(np.eye(6), np.full(6, 1e3)),
    )
    found, binds = constrained_least_squares(matrix, wanted, [tight, loose])
    expected = minimize(
        lambda x: np.mean((matrix @ x - wanted) ** 2),
        np.zeros(6),
        constraints=LinearConstraint(tight.matrix, ub=tight.bounds),
        tol=1e-10,
    )
    np.testing.assert_allclose(found, expected.x, atol=1e-4)
    assert binds == [True, False]
