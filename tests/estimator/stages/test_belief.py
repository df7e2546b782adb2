"""The slow states' algebra, against least squares on the frames themselves."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from turnwatch.estimator.generated.__main__ import PATH, source
from turnwatch.estimator.model.states import FAST, STATES
from turnwatch.estimator.tracking.belief import Belief, Case

CHANGED = np.array([20, 21, 50])
seeds = st.integers(0, 2**32)
few = settings(max_examples=10)


def two_windows(seed):
    random = np.random.default_rng(seed)
    root = random.normal(size=(STATES, STATES)) / 10 + np.eye(STATES)
    prior = Belief(random.normal(size=STATES), root @ root.T, {"step": Case.of(CHANGED)})
    return prior, [random.normal(size=(30, STATES + 1)) for _ in range(2)]


def corrected(belief, rows):
    return belief.corrected(np.zeros(STATES), rows.T @ rows)


@few
@given(seeds)
def test_two_corrections_are_one_kalman_update(seed):
    prior, windows = two_windows(seed)
    found, rows = corrected(corrected(prior, windows[0]), windows[1]), np.vstack(windows)
    slopes, spread = rows[:, :-1], prior.covariance
    gain = spread @ slopes.T @ np.linalg.inv(slopes @ spread @ slopes.T + np.eye(len(rows)))
    mean = prior.mean - gain @ (slopes @ prior.mean + rows[:, -1])
    np.testing.assert_allclose(found.mean, mean, atol=1e-6)
    np.testing.assert_allclose(found.covariance, spread - gain @ slopes @ spread, atol=1e-6)


@few
@given(seeds)
def test_a_case_holds_the_likelihood_of_a_step(seed):
    prior, windows = two_windows(seed)
    case, rows = (
        corrected(corrected(prior, windows[0]), windows[1]).cases["step"],
        np.vstack(windows),
    )
    slopes = rows[:, :-1]
    weighed = slopes[:, CHANGED].T @ np.linalg.inv(
        slopes @ prior.covariance @ slopes.T + np.eye(60)
    )
    np.testing.assert_allclose(case.gram, weighed @ slopes[:, CHANGED], atol=1e-6)
    np.testing.assert_allclose(case.pull, -weighed @ (slopes @ prior.mean + rows[:, -1]), atol=1e-6)


@few
@given(seeds)
def test_holding_is_a_kalman_update_with_no_gain_for_the_held_states(seed):
    (prior, (rows, _)), held = two_windows(seed), np.arange(10, 40)
    found, slopes, spread = (
        corrected(prior, rows).holding(
            prior, 1.0 * np.isin(np.arange(STATES), held), np.zeros((FAST, STATES))
        ),
        rows[:, :-1],
        prior.covariance,
    )
    gain = spread @ slopes.T @ np.linalg.inv(slopes @ spread @ slopes.T + np.eye(len(rows)))
    gain[held] = 0.0
    kept = np.eye(STATES) - gain @ slopes
    np.testing.assert_allclose(found.mean, kept @ prior.mean - gain @ rows[:, -1], atol=1e-6)
    np.testing.assert_allclose(found.covariance, kept @ spread @ kept.T + gain @ gain.T, atol=1e-6)


def test_the_kernels_are_those_of_the_equations():
    assert PATH.read_text(encoding="utf-8") == source(), "run `make generate`"
