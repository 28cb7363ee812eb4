"""The functions of four numbers at once, against NumPy's."""

import math

import numba
import numpy as np

from dielast.simulate.constitutive.lanes import WIDTH, load, store


@numba.njit
def elementary(x, found):
    for row in range(len(x)):
        lanes = load(x, row)
        store(found[0], row, math.exp(lanes))
        store(found[1], row, math.expm1(lanes))
        store(found[2], row, math.log(lanes))
        store(found[3], row, math.log1p(lanes))


def evaluated(x):
    found = np.empty((4, len(x) // WIDTH, WIDTH))
    elementary(x.reshape(-1, WIDTH), found)
    return found.reshape(4, -1)


def test_they_are_right_to_the_last_places():
    rng = np.random.default_rng(0)
    sizes = np.concatenate([10 ** rng.uniform(-300, 300, 4000), 10 ** rng.uniform(-8, 2.8, 20_000)])
    x = np.concatenate([sizes, -sizes, 1 + rng.normal(0, 1e-5, 4000)])
    ranges = np.abs(x) < 700, np.abs(x) < 700, x > 0, x > -1
    for found, function, inside in zip(
        evaluated(x), (np.exp, np.expm1, np.log, np.log1p), ranges, strict=True
    ):
        np.testing.assert_allclose(found[inside], function(x[inside]), rtol=1e-15)


def test_what_has_no_value_gives_nan():
    exp, _, log, _ = evaluated(np.array([np.nan, -1.0, 0.0, np.inf]))
    assert np.isnan(exp[0]) and exp[2] == 1 and exp[3] > 1e307 and np.isnan(log).all()
