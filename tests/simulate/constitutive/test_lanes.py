"""The functions of four numbers at once, against NumPy's, and the arrays that lanes refuse."""

import math

import numba
import numpy as np
import pytest

from dielast.simulate.constitutive.lanes import WIDTH, check_shape, inverse_cube_root, load, store


@numba.njit
def elementary(x, found):
    for row in range(len(x)):
        lanes = load(x, row)
        store(found[0], row, math.exp(lanes))
        store(found[1], row, math.expm1(lanes))
        store(found[2], row, math.log(lanes))
        store(found[3], row, math.log1p(lanes))
        store(found[4], row, inverse_cube_root(lanes))


def evaluated(x):
    found = np.empty((5, len(x) // WIDTH, WIDTH))
    elementary(x.reshape(-1, WIDTH), found)
    return found.reshape(5, -1)


def test_they_are_right_to_the_last_places():
    rng = np.random.default_rng(0)
    sizes = np.concatenate([10 ** rng.uniform(-300, 300, 4000), 10 ** rng.uniform(-8, 2.8, 20_000)])
    x = np.concatenate([sizes, -sizes, 1 + rng.normal(0, 1e-5, 4000)])
    ranges = np.abs(x) < 700, np.abs(x) < 700, x > 0, x > -1, x > 0
    for found, function, inside in zip(
        evaluated(x), (np.exp, np.expm1, np.log, np.log1p, lambda x: 1 / np.cbrt(x)), ranges, strict=True
    ):
        np.testing.assert_allclose(found[inside], function(x[inside]), rtol=1e-15)


def test_what_has_no_value_gives_nan():
    exp, _, log, _, root = evaluated(np.array([np.nan, -1.0, 0.0, np.inf]))
    assert np.isnan(exp[0]) and exp[2] == 1 and exp[3] > 1e307 and np.isnan([log, root]).all()


@numba.njit
def copy_second_row(source, target):
    check_shape(source, 2)
    check_shape(target, 2)
    store(target, 1, load(source, 1))


@pytest.mark.parametrize(
    ("table", "error", "cause"),
    [
        (np.ones((2, WIDTH), order="F"), numba.TypingError, "C-contiguous"),
        (np.ones((2, 2 * WIDTH))[:, ::2], numba.TypingError, "C-contiguous"),
        (np.ones((2, WIDTH), int), numba.TypingError, "precision"),
        (np.ones((3, 2, WIDTH)), numba.TypingError, r"array \(row, 4\)"),
        (np.ones((2, WIDTH + 1)), ValueError, "width"),
        (np.ones((1, WIDTH)), ValueError, "rows"),
    ],
    ids=["by columns", "strided", "integers", "three axes", "too wide", "too short"],
)
def test_a_table_of_another_layout_is_refused(table, error, cause):
    for tables in ((table, np.ones((2, WIDTH))), (np.ones((2, WIDTH)), table)):
        with pytest.raises(error, match=cause):
            copy_second_row(*tables)


def test_a_read_only_table_is_loaded_but_not_overwritten():
    source, target = np.arange(2.0 * WIDTH).reshape(2, WIDTH), np.zeros((2, WIDTH), np.float32)
    source.flags.writeable = False
    copy_second_row(source, target)
    assert target.tolist() == [[0] * WIDTH, source[1].tolist()]
    with pytest.raises(numba.TypingError, match="read-only"):
        copy_second_row(target, source)
