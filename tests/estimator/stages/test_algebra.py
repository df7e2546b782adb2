"""The small dense algebra, against numpy and scipy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from turnwatch.estimator.numerics import algebra

seeds, sizes = st.integers(0, 2**32), st.integers(1, 9)


def problem(seed, size):
    """Least squares whose columns are alike and differ in scale, as signatures do."""
    random = np.random.default_rng(seed)
    columns = random.normal(size=(30, size)) + 2 * random.normal(size=(30, 1))
    return columns * 10 ** random.uniform(-2, 2, size), random.normal(size=30), random


@given(seeds, sizes)
def test_factor_and_substitute_solve_the_leading_block(seed, size):
    columns, wanted, _ = problem(seed, size + 2)
    gram, pull = columns.T @ columns, columns.T @ wanted
    root, x = gram.copy(), pull.copy()
    algebra.factor(root, size)
    algebra.substitute(root, x, size)
    assert np.tril(root[:size, :size]) == pytest.approx(np.linalg.cholesky(gram[:size, :size]))
    assert x[:size] == pytest.approx(np.linalg.lstsq(columns[:, :size], wanted)[0])
    assert (x[size:] == pull[size:]).all() and (root[size:] == gram[size:]).all()


@given(seeds, sizes, st.booleans())
def test_the_bounded_minimum_is_scipys(seed, size, starts_on_a_bound):
    columns, wanted, random = problem(seed, size)
    reach = 1 / np.linalg.norm(columns, axis=0)
    low, high = -reach * random.uniform(0, 3, size), reach * random.uniform(0.1, 3, size)
    high[random.random(size) < 0.2] = np.inf
    x = low.copy() if starts_on_a_bound else np.zeros(size)
    value = algebra.bounded_minimum(columns.T @ columns, columns.T @ wanted, low, high, x)
    best = lsq_linear(columns, wanted, (low, high), "bvls", tol=1e-14)
    assert x / reach == pytest.approx(best.x / reach, abs=1e-3)
    assert value == pytest.approx(2 * best.cost - wanted @ wanted, abs=1e-6)


@given(seeds, st.integers(2, 9))
def test_a_variable_with_equal_bounds_stays_put(seed, size):
    columns, wanted, _ = problem(seed, size)
    low, high, x = np.full(size, -np.inf), np.full(size, np.inf), np.zeros(size)
    low[0] = high[0] = x[0] = 0.5
    algebra.bounded_minimum(columns.T @ columns, columns.T @ wanted, low, high, x)
    rest = np.linalg.lstsq(columns[:, 1:], wanted - 0.5 * columns[:, 0])[0]
    assert x == pytest.approx([0.5, *rest])


@given(seeds)
def test_a_repeated_column_and_an_empty_one_do_no_harm(seed):
    columns, wanted, _ = problem(seed, 3)
    misfit = np.linalg.lstsq(columns, wanted)[1][0]
    columns = np.column_stack([columns, columns[:, 0], np.zeros(30)])
    high, x = np.full(5, 1e4), np.zeros(5)
    value = algebra.bounded_minimum(columns.T @ columns, columns.T @ wanted, -high, high, x)
    assert value + wanted @ wanted == pytest.approx(misfit, rel=1e-3)
