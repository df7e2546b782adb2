import numpy as np
import pytest
from scipy.linalg import block_diag

from turnwatch.estimator import InputError
from turnwatch.estimator.observers import (
    ExistenceError,
    distance_to_indistinguishability,
    distance_to_uncontrollability,
    distance_to_unobservability,
    p_robustness,
)

A, B = np.array([[1, 1, 1], [0.1, 3, 5], [0, -1, -1]]), np.array([[1], [0.1], [0]])


def algorithm_1(A, B, **options):
    M = np.hstack([A, B])
    shift = np.eye(*M.shape)
    return p_robustness(M, np.eye(M.size).reshape(-1, *M.shape), [shift, 1j * shift], **options)


def assert_loses_rank(M, found):
    remainder = M - found.perturbation - found.eigenvalue * np.eye(*M.shape)
    assert np.linalg.norm(remainder, -2) <= 1e-12 * np.linalg.norm(M)
    assert np.linalg.norm(found.perturbation) == pytest.approx(found.distance)
    assert found.perturbation.dtype == float


def test_the_first_example_of_the_thesis():
    found = distance_to_uncontrollability(A, B)
    assert found.distance == pytest.approx(0.057337, abs=5e-7)
    assert found.eigenvalue == pytest.approx(0.9824 + 0.9731j, abs=1e-4)
    assert found.perturbation[:, 3] == pytest.approx([1.1427e-3, 15.754e-3, 49.685e-3], rel=1e-4)
    assert_loses_rank(np.hstack([A, B]), found)
    assert_loses_rank(np.vstack([A.T, B.T]), distance_to_unobservability(A.T, B.T))
    for starts in ([1j * np.eye(3, 4)], 24):
        general = algorithm_1(A, B, starts=starts)
        assert general.converged and general.distance == pytest.approx(0.057337, abs=5e-7)


def test_the_second_example_of_the_thesis():
    A0, A1 = [[-1, 2], [0, -2]], [[-3, 0.1], [5, -1]]
    found = distance_to_indistinguishability(A0, [1, 0], A1, [1, 1])
    assert found.distance == pytest.approx(0.071821, abs=5e-7)
    assert found.eigenvalue == pytest.approx(-0.9065, abs=1e-4)
    assert not found.perturbation[:2, 2:].any() and not found.perturbation[2:4, :2].any()
    assert_loses_rank(np.vstack([block_diag(A0, A1), [1, 0, 1, 1]]), found)


def test_modes_meet_halfway_unless_one_is_nearly_unobservable():
    assert distance_to_indistinguishability(-1, 9, -3, 9).distance == pytest.approx(np.sqrt(2))
    assert distance_to_indistinguishability(-1, 9, -3, 0.1).distance == pytest.approx(0.1)
    spin = np.array([[0, 1], [-1, 0]])
    found = distance_to_indistinguishability(5 * spin, [9, 0], 5.2 * spin, [0, 9])
    assert found.distance == pytest.approx(0.2, rel=1e-3)


def test_no_eigenvalue_or_plane_on_a_fine_grid_does_better():
    for seed in range(16):
        random = np.random.default_rng(seed)
        a, b = random.normal(size=(3, 3)), random.normal(size=(3, 1 + seed % 2))
        a = a - a.T if seed % 4 == 0 else a
        units = 10 ** random.uniform(-3, 3, 3) if seed % 3 == 0 else np.ones(3)
        a, b = a * units / units[:, None], b / units[:, None]
        M, found = np.hstack([a, b]), distance_to_uncontrollability(a, b)
        assert_loses_rank(M, found)
        shifted = M - np.linspace(-5, 5, 2001)[:, None, None] * np.eye(*M.shape)
        planes = np.linalg.qr(random.normal(size=(5000, 3, 3))).Q
        rows = planes[:, :, :2].swapaxes(1, 2)
        leaks = np.concatenate([rows @ a @ planes[:, :, 2:], rows @ b], axis=2)
        best = min(
            np.linalg.svd(shifted, compute_uv=False).min(), np.linalg.norm(leaks, axis=(1, 2)).min()
        )
        assert found.distance <= best * (1 + 1e-6), seed


def test_algorithm_1_agrees_with_the_subspace_search():
    for seed in range(6):
        random = np.random.default_rng(seed)
        a, b = random.normal(size=(4, 4)), random.normal(size=(4, 1))
        assert algorithm_1(a, b).distance == pytest.approx(
            distance_to_uncontrollability(a, b).distance
        )


@pytest.mark.parametrize("factor", [1e-150, 1e-9, 1e9, 1e150])
def test_the_distance_follows_a_common_factor(factor):
    found = distance_to_uncontrollability(factor * (A + 1e3 * np.eye(3)), factor * B)
    assert found.distance / factor == pytest.approx(0.057337, abs=5e-7)


@pytest.mark.parametrize(
    ("a", "b", "distance"),
    [
        ([[7]], [[3, 4]], 5),
        (A, np.zeros((3, 1)), 0),
        (A, np.zeros((3, 0)), 0),
        (np.zeros((2, 2)), np.zeros((2, 2)), 0),
        (np.eye(3), B, 0),
        (np.zeros((2, 2)), np.diag([3, 2]), 2),
        ([[0, 100], [-100, 0]], [3, 4], 5),
    ],
)
def test_closed_forms(a, b, distance):
    assert distance_to_uncontrollability(a, b).distance == pytest.approx(distance, abs=1e-12)


def test_other_structures_and_properties():
    M = np.array([[3.0, 1], [1, 2]])
    every = np.eye(4).reshape(4, 2, 2)
    assert p_robustness(M, every, []).distance == pytest.approx(np.linalg.norm(M, -2))
    assert p_robustness(M, [[[5, 0], [0, 0]]], []).distance == pytest.approx(2.5)
    damped = np.array([[-0.1, 2], [-2, -0.1]])  # to instability: R on the imaginary axis
    assert p_robustness(damped, every, [1j * np.eye(2)]).distance == pytest.approx(0.1 * 2**0.5)
    complex_too = np.concatenate([every, 1j * every])
    assert p_robustness(damped, complex_too, [1j * np.eye(2)]).distance == pytest.approx(0.1)


def test_bad_input_is_named():
    with pytest.raises(ExistenceError, match="Assumption 3"):
        p_robustness(np.eye(2), [[[0, 1], [0, 0]]], [], starts=3)
    with pytest.raises(InputError, match="structure must be a list"):
        p_robustness(np.eye(2), [np.eye(3)], [])
    with pytest.raises(InputError, match="square"):
        distance_to_uncontrollability(np.ones((2, 3)), np.ones(2))
    with pytest.raises(InputError, match="B must have shape"):
        distance_to_uncontrollability(A, np.ones((2, 1)))
