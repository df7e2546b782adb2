from itertools import permutations, product

import numpy as np
import pytest
from descriptor_systems import mixing

from turnwatch.estimator import InputError
from turnwatch.estimator.observers import (
    extended_gramians,
    invariant_subspace_test,
    set_transition_observability,
    state_and_mode_observability,
    switching_time_observability,
    time_varying_observability,
)

THESIS = [
    ([[1, 0], [0, 0]], None, [1, 1]),
    ([[4, 0], [1, 3]], None, [0, 1]),
    ([[2, 0], [1, 0]], None, [0, 1]),
]


def test_the_set_transition_examples_give_their_two_verdicts():
    assert not set_transition_observability(THESIS, safe={0, 1})
    assert set_transition_observability(THESIS, safe={1})


def test_the_examples_have_the_ranks_3_4_4():
    assert "rank 3, needs 4" in state_and_mode_observability([THESIS[0], THESIS[2]]).detail
    assert state_and_mode_observability([THESIS[1], THESIS[2]])
    assert state_and_mode_observability([THESIS[1], THESIS[0]])


def printed_verdicts(modes):
    """The thesis's rank tests to the letter, which small integers make exact."""
    rank = np.linalg.matrix_rank
    obs = [np.vstack([C @ np.linalg.matrix_power(A, k) for k in range(4)]) for A, _, C in modes]
    markov = [o @ B for o, (_, B, _) in zip(obs, modes, strict=True)]
    pairs = list(permutations(range(3), 2))
    driven = all(rank(obs[i]) == 2 and np.any(markov[i] != markov[j]) for i, j in pairs)
    transitions = [
        rank(np.block([[obs[a], obs[c]], [obs[b], obs[2]]])) == 4
        for (a, b), c in product([(0, 1), (1, 0)], [0, 1])
    ]
    return (
        all(rank(np.hstack([obs[i], obs[j]])) == 4 for i, j in pairs),
        driven,
        driven,
        all(rank(obs[i] - obs[j]) == 2 for i, j in pairs),
        rank(obs[0]) == rank(obs[1]) == 2 and all(transitions),
    )


def test_verdicts_match_the_printed_tests_in_any_coordinates_and_units():
    seen = []
    for seed in range(120):
        random = np.random.default_rng(seed)
        shapes = [(2, 2), (2, 1), (1, 2)]
        modes = [[random.integers(-2, 3, shape) for shape in shapes] for _ in range(3)]
        T = mixing(random, 2) * 10 ** random.uniform(-4, 4, 2)
        inverse, rate = np.linalg.inv(T), 10 ** random.uniform(-4, 6)
        moved = [(rate * inverse @ A @ T, inverse @ B, C @ T) for A, B, C in modes]
        verdicts = (
            state_and_mode_observability(moved),
            state_and_mode_observability(moved, with_input=True),
            invariant_subspace_test(moved),
            switching_time_observability(moved),
            set_transition_observability(moved, [0, 1]),
        )
        seen.append(printed_verdicts(modes))
        assert tuple(map(bool, verdicts)) == seen[-1], seed
    assert np.any(seen, axis=0).all() and not np.all(seen, axis=0).any()


def test_stiff_modes_keep_their_slow_poles():
    first, second = (np.diag(poles) for poles in ([-40, -900, -4e6], [-45, -800, -2e6]))
    C = np.ones(3)
    assert state_and_mode_observability([(first, None, C), (second, None, C)])
    second[0, 0] = -40
    assert not state_and_mode_observability([(first, None, C), (second, None, C)])


def test_only_an_input_separates_modes_that_differ_in_b_or_d():
    for other in ((-1, 2, 1, 0), (-1, 1, 1, 1)):
        modes = [(-1, 1, 1, 0), other]
        assert not state_and_mode_observability(modes)
        assert state_and_mode_observability(modes, with_input=True)
        assert invariant_subspace_test(modes)
    assert not invariant_subspace_test([(-1, 1, 1), (-1, 2, 0.5)])


def test_gramians_match_their_closed_forms():
    seen, steered = extended_gramians((-1, 1, 1), (lambda t: -2 * t, 0, lambda t: 0), 0, 2)
    assert seen == pytest.approx(np.diag([(1 - np.exp(-4)) / 2, 0]))
    assert steered[0, 0] == pytest.approx((1 - np.exp(-4)) / 2)
    seen, _ = extended_gramians((0, None, np.sin), (0, None, np.cos), 0, np.pi / 2)
    assert seen == pytest.approx(np.array([[np.pi / 4, -0.5], [-0.5, np.pi / 4]]))


def test_time_varying_tests():
    still, swinging = (-1, 1, 1), (lambda t: -1 + np.sin(t), 1, 1)
    assert time_varying_observability([still, swinging], [0, 1, 2], with_input=True)
    # A growing gain undoes the faster decay, so the two give the same outputs.
    assert not time_varying_observability([still, (-2, 1, np.exp)], [0, 1])
    undriven = [(-1, 0, 1), (-2, 0, 1)]
    assert time_varying_observability(undriven, [0, 1])
    assert "controllability" in time_varying_observability(undriven, [0, 1], with_input=True).detail
    assert not time_varying_observability([THESIS[0], THESIS[2]], [0, 1])
    assert time_varying_observability([THESIS[1], THESIS[2]], [0, 1])
    assert time_varying_observability([(-40, 1, 1), (-4e6, 1, 1)], [0, 0.025], with_input=True)


def test_bad_input_is_named():
    with pytest.raises(InputError, match="same states"):
        state_and_mode_observability([THESIS[0], (1, None, 1)])
    with pytest.raises(InputError, match="safe"):
        set_transition_observability(THESIS, [0, 1, 2])
    with pytest.raises(InputError, match="increasing"):
        time_varying_observability(THESIS, [1, 1])
