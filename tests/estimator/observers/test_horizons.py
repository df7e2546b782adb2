import numpy as np
import pytest
from scipy import signal

from turnwatch.estimator import InputError
from turnwatch.estimator.observers import (
    MovingHorizonEstimator,
    MovingHorizonObserver,
    embedded_moving_horizon,
    observer_bank,
    switched_moving_horizon,
)

STEP_S, DWELL = 0.02, 60
MODES = [
    ([[0, 1], [-4, -0.4]], [[0], [1]], [[1, 0]], [[0]]),
    ([[0.0, 1], [-9, -1]], [[0], [2]], [[1, 0]], [[0]]),
    ([[-1.0, 2], [-3, 0]], [[1], [0]], [[1, 0.5]], [[0.1]]),
]


@pytest.mark.parametrize(("horizon", "noisy_states"), [(1, 3), (2, 3), (5, 3), (5, 1)])
def test_the_arrival_cost_reproduces_the_kalman_filter(horizon, noisy_states):
    random = np.random.default_rng(horizon)
    A, B, C = (0.5 * random.normal(size=shape) for shape in [(3, 3), (3, 1), (2, 3)])
    G, R = 0.3 * random.normal(size=(3, noisy_states)), np.array([[0.04, 0.01], [0.01, 0.09]])
    x, mean, P = random.normal(size=3), np.zeros(3), np.eye(3)
    estimator = MovingHorizonEstimator(
        lambda x, u: A @ x + B @ u,
        lambda x, u: C @ x,
        mean,
        horizon,
        start_covariance=P,
        process_covariance=G @ G.T,
        output_covariance=R,
    )
    for u in random.normal(size=(30, 1)):
        y = C @ x + random.multivariate_normal([0, 0], R)
        K = P @ C.T @ np.linalg.inv(C @ P @ C.T + R)
        mean, P = mean + K @ (y - C @ mean), P - K @ C @ P
        assert estimator.update(u, y) == pytest.approx(mean, abs=1e-7)
        x = A @ x + B @ u + G @ random.normal(size=noisy_states)
        mean, P = A @ mean + B @ u, A @ P @ A.T + G @ G.T


def test_contraction_finds_a_pendulums_state():
    def step(x, u):
        return x + 0.05 * np.array([x[1], u[0] - 4 * np.sin(x[0])])

    observer = MovingHorizonObserver(step, lambda x, u: np.sin(x[0]), [0, 0], 10, contraction=0.5)
    x, costs = np.array([0.9, -0.5]), []
    for k in range(70):
        u = [np.cos(0.2 * k)]
        error = np.abs(observer.update(u, np.sin(x[0])) - x).max()
        costs.append(observer.cost)
        x = step(x, u)
    costs = np.array(costs[9:50])
    assert np.all(costs[1:] <= 0.5 * costs[:-1] + 1e-28)
    assert costs[0] > 1 and error < 1e-8


def recording(sequence, drive=1.0):
    t = STEP_S * np.arange(DWELL * len(sequence) + 1)
    u, x, states, outputs = drive * (np.sin(3 * t) + np.cos(7 * t)), [1, -1], [], []
    for index, mode in enumerate(sequence):
        span = slice(index * DWELL, (index + 1) * DWELL + 1)
        _, y, path = signal.lsim(MODES[mode], u[span], t[: DWELL + 1], x)
        x = path[-1]
        states.append(path[:-1])
        outputs.append(y[:-1])
    return u[:-1], np.concatenate(outputs), np.vstack(states), np.repeat(sequence, DWELL)


@pytest.mark.parametrize("drive", [0, 1])
def test_the_switched_observer_is_exact_and_knows_it(drive):
    u, y, states, modes = recording([0, 2, 1, 0], drive)
    found = switched_moving_horizon(MODES, u, y, STEP_S, 30, smallest_state=0.01)
    assert np.array_equal(found.mode, modes) and found.certain.all()
    assert found.state == pytest.approx(states, abs=1e-8)


def test_the_switched_observer_is_not_certain_of_a_machine_at_rest():
    found = switched_moving_horizon(MODES, np.zeros(60), np.zeros(60), STEP_S, [30])
    assert not found.certain.any()


@pytest.mark.parametrize("options", [{}, {"memory": 0.5}, {"partitions": 3, "contraction": 0.5}])
def test_the_embedded_observer_finds_three_modes(options):
    u, y, states, modes = recording([0, 2, 1])
    found = embedded_moving_horizon(MODES, u, y, STEP_S, 30, **options)
    assert np.array_equal(found.mode, modes)
    assert found.state == pytest.approx(states, abs=1e-7)
    assert found.weights.sum(axis=1) == pytest.approx(1)
    assert np.mean(found.weights.argmax(axis=1) == modes) > 0.8


def test_memory_steadies_the_state_under_noise():
    u, y, states, _ = recording([0] * 5)
    y = y + np.random.default_rng(0).normal(scale=0.03, size=len(y))
    errors = [
        np.std(embedded_moving_horizon(MODES[:2], u, y, STEP_S, 20, memory=m).state - states, 0)[1]
        for m in (0, 0.3)
    ]
    assert errors[1] < errors[0]


def test_the_bank_follows_the_mode_after_a_delay():
    u, y, states, modes = recording([0, 0, 1, 1, 2, 2])
    found = observer_bank(MODES, u, y, STEP_S, 20, poles=[-12, -15])
    settled = np.arange(len(y)) % (2 * DWELL) > 90
    assert np.array_equal(found.mode[settled], modes[settled])
    assert found.state[settled] == pytest.approx(states[settled], abs=0.01)


def test_bad_input_is_named():
    with pytest.raises(InputError, match="partition"):
        embedded_moving_horizon(MODES, np.zeros(9), np.zeros(9), STEP_S, [5, 3])
    with pytest.raises(InputError, match="u must have shape"):
        observer_bank(MODES, np.zeros(8), np.zeros(9), STEP_S, 3)
    with pytest.raises(InputError, match="contraction"):
        MovingHorizonObserver(np.add, np.add, [0], 3, contraction=1)
    with pytest.raises(InputError, match="y must have 1"):
        MovingHorizonObserver(np.add, np.add, [0], 3).update([0], [1, 2])
