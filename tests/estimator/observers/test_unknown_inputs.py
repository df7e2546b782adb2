from dataclasses import replace

import numpy as np
import pytest
from descriptor_systems import System, Units, mixing, random_system, scrambled, tracking_error
from scipy import signal
from scipy.linalg import block_diag

from turnwatch.estimator.observers import (
    ExistenceError,
    generalized_observer,
    generalized_observer_conditions,
    pi_observer,
    proportional_observer,
)

KOENIG = (
    np.diag([1, 1, 0, 0]),
    [[0, 0, 1, 0], [1, 0, 0, 0], [-1, 0, 0, 1], [0, 1, 1, 1]],
    [0, 0, 0, -1],
    [0, 1, 0, 0],
)
KOENIG_N, POLES = [1, 0, 0, 0], np.array([-22, -18, -26, -19, -33])
KUMAR_E = np.diag([1.0, 1, 1, 1, 0])
KUMAR_A = np.array(
    [[0, 0, 1, 0, 0], [0, 0, 0, 1, 0], [-2, 1, 0.25, 0, 1], [1, -2, 0, 0.25, -1], [1, -1, 0, 0, 0]]
)
KUMAR_C = np.array([[-1, 0, 1, 3, 0], [4, 1, 0, 1, 0], [1, 0, 1, 0, 0]])
KUMAR_F = np.array([[0, 0], [0, 0], [1, 0], [1, 0], [0, 1]])


def koenig_errors(observer):
    """The largest errors after 2 s. By hand, the plant is x2'' + x2' + x2 = u + f."""
    t = np.arange(0, 4, 0.001)
    u, f = np.ones_like(t), 5 + 2 * np.sin(4 * t)
    x1, x2 = signal.lsim(([[-1.0, -1], [1, 0]], [[1], [0]], np.eye(2), [[0], [0]]), u + f, t)[1].T
    estimate = observer.run(u, x2, 0.001)
    truth = np.column_stack([x1, x2, u - x1 - x2, x1, f])[:, : estimate.shape[1]]
    return np.abs(estimate - truth)[2000:].max(axis=0)


def test_koenigs_observer_has_his_poles_and_tracks_his_input():
    observer = pi_observer(*KOENIG, KOENIG_N, poles=POLES)
    assert np.sort(observer.poles) == pytest.approx(np.sort(POLES))
    errors = koenig_errors(observer)
    assert errors[4] < 1.2  # a lag of about 0.13 s
    assert koenig_errors(pi_observer(*KOENIG, KOENIG_N, poles=10 * POLES))[4] < 0.13
    assert errors[0] < koenig_errors(proportional_observer(*KOENIG, poles=POLES[:4]))[0] / 4


def test_koenigs_reduced_observer_lags_as_its_three_poles_dictate():
    observer = pi_observer(*KOENIG, KOENIG_N, reduced=True, poles=POLES[:3])
    expected = 2 * abs(1 - np.prod(POLES[:3] / (POLES[:3] - 4j)))
    assert koenig_errors(observer)[4] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("reduced", [False, True])
def test_random_pi_observers_track_states_and_constant_inputs(reduced):
    for seed in range(100):
        random = np.random.default_rng(seed)
        plant = random_system(random, trivial_parts=False)
        E, A, B, C, D = scrambled(plant, random).matrices
        # f enters so that it moves the outputs at rest.
        C, D = np.vstack([C, random.normal(size=C.shape[1])]), np.zeros((len(C) + 1, B.shape[1]))
        N = A @ random.normal(size=(A.shape[1], 1))
        observer = pi_observer(E, A, B, C, N, reduced=reduced)
        augmented = System(
            block_diag(E, 1),
            np.pad(np.hstack([A, N]), ((0, 1), (0, 0))),
            np.pad(B, ((0, 1), (0, 0))),
            np.pad(C, ((0, 0), (0, 1))),
            D,
        )
        assert len(observer.A) == 1 + (np.linalg.matrix_rank(E) if reduced else E.shape[1])
        assert observer.poles.real.max() < -0.01, seed
        assert tracking_error(augmented, observer, [0, 0.3 + 0.7j]) < 1e-6, seed


@pytest.mark.parametrize("reduced", [False, True])
def test_random_proportional_observers(reduced):
    for seed in range(100):
        random = np.random.default_rng(seed)
        system = scrambled(random_system(random, trivial_parts=False), random)
        system = replace(system, D=0 * system.D)
        units = Units.draw(system, random, 4)
        design = proportional_observer(*units.apply(system).matrices[:4], reduced=reduced)
        assert units.undo(design).poles.real.max() < -0.01, seed
        assert tracking_error(system, units.undo(design)) < 1e-7, seed


def test_pi_observer_names_the_condition_that_fails():
    with pytest.raises(ExistenceError, match=r"impulse observability \(9\)"):
        pi_observer([[0, 1], [0, 0]], np.eye(2), [0, 1], [0, 1], [1, 0])
    with pytest.raises(ExistenceError, match=r"R-detectability \(10\).*s = "):
        pi_observer(np.eye(2), [[0, 1], [-1, -1]], None, [0, 1], [0, 1])  # a zero at the origin


def test_kumars_example_fails_h1_and_meets_h0():
    found = generalized_observer_conditions(KUMAR_E, KUMAR_A, KUMAR_C, KUMAR_F)
    assert [bool(found[name]) for name in ("H0", "H1", "H2")] == [True, False, True]
    assert found["H1"].detail == "rank 6, needs 7"


@pytest.mark.parametrize(("algorithm", "order"), [(1, 4), (2, 2)])
def test_kumars_example_converges(algorithm, order):
    observer = generalized_observer(KUMAR_E, KUMAR_A, None, KUMAR_C, KUMAR_F, algorithm=algorithm)
    t = np.arange(0, 15, 0.005)
    x = np.imag(np.outer(np.exp(1j * t), np.linalg.solve(1j * KUMAR_E - KUMAR_A, KUMAR_F.sum(1))))
    truth, y = np.column_stack([x, np.sin(t), np.sin(t)]), x @ KUMAR_C.T
    assert len(observer.A) == order
    assert np.abs(observer.run(None, y, 0.005) - truth)[-300:].max() < 1e-3
    assert np.abs(signal.dlsim(observer.discretise(0.005), y)[1] - truth)[-300:].max() < 0.05
    with_slopes = np.hstack([y, np.gradient(y, t, axis=0, edge_order=2)])
    assert np.abs(signal.lsim(observer.to_scipy(), with_slopes, t)[1] - truth)[-300:].max() < 1e-3


def random_unknown_input_system(random):
    rows, rank, n, q, p = (random.integers(low, low + 3) for low in (4, 2, 4, 1, 2))
    E = mixing(random, rows)[:, :rank] @ mixing(random, n)[:rank]
    C = random.normal(size=(p, rank)) @ E[:rank] if random.random() < 0.5 else mixing(random, n)[:p]
    G = np.outer(random.normal(size=p), random.normal(size=q)) * random.integers(2)
    A, B, F = (random.normal(size=(rows, columns)) for columns in (n, 1, q))
    if random.random() < 0.5:  # one state acts on the derivatives only, as a constraint force does
        A = np.column_stack([A, E @ random.normal(size=n)])
        E, C = np.pad(E, ((0, 0), (0, 1))), np.pad(C, ((0, 0), (0, 1)))
    T = mixing(random, E.shape[1])
    return E @ T, A @ T, B, C @ T, F, G


def papers_verdicts(E, A, C, F, G):
    """H0 and H1 exactly as printed."""

    def rank(*rows):
        return np.linalg.matrix_rank(np.block([list(row) for row in rows]), tol=1e-9)

    e, f, c, g, unknowns = 0 * E, 0 * F, 0 * C, 0 * G, E.shape[1] + F.shape[1]
    h1 = rank((E, A, F, f), (e, E, f, F), (c, C, G, g), (c, c, g, G)) - rank((E, F), (c, G))
    h0 = rank((E, A, F, f, e), (e, E, f, F, A), (c, C, G, g, c), (c, c, g, G, C), (e, e, f, f, E))
    return h0 - rank((E, F, A), (c, G, C), (e, f, E)) == unknowns, h1 == unknowns


def test_random_generalized_observers():
    verdicts = []
    for seed in range(300):
        E, A, B, C, F, G = random_unknown_input_system(np.random.default_rng(seed))
        found = generalized_observer_conditions(E, A, C, F, G)
        assert (found["H0"].holds, found["H1"].holds) == papers_verdicts(E, A, C, F, G), seed
        verdicts.append(tuple(map(bool, found.values())))
        if not (found["H0"] and found["H2"]):
            with pytest.raises(ExistenceError, match="H2" if found["H0"] else "H0"):
                generalized_observer(E, A, B, C, F, G)
            continue
        joined = System(
            np.hstack([E, 0 * F]), np.hstack([A, F]), B, np.hstack([C, G]), 0 * G[:, :1]
        )
        for algorithm in (1, 2):
            observer = generalized_observer(E, A, B, C, F, G, algorithm=algorithm)
            assert np.all(observer.poles.real < 0), seed
            assert tracking_error(joined, observer) < 1e-6, seed
            assert not (found["H1"] and observer.W[: E.shape[1]].any()), seed
    assert verdicts.count((True, False, True)) > 30
    assert verdicts.count((True, True, True)) > 30
    assert len(set(verdicts)) >= 4
