"""The observers of Johnson (2016), chapter 4, on a noisy system with three modes."""

import numpy as np
from figure import panels, save
from scipy.signal import lsim

from turnwatch.estimator.observers import (
    embedded_moving_horizon,
    observer_bank,
    switched_moving_horizon,
)

MODES = [
    ([[0.0, 1], [-4, -0.4]], [[0], [1]], [[1, 0]], [[0]]),
    ([[0.0, 1], [-9, -1]], [[0], [2]], [[1, 0]], [[0]]),
    ([[-1.0, 2], [-3, 0]], [[1], [0]], [[1, 0.5]], [[0]]),
]
SEQUENCE, DWELL, STEP_S = [0, 2, 1, 0], 90, 0.02

t = STEP_S * np.arange(DWELL * len(SEQUENCE) + 1)
u, x, y = 3 * np.sin(3 * t) + 3 * np.cos(7 * t), np.array([[1.0, -1.0]]), []
for index, mode in enumerate(SEQUENCE):
    _, output, path = lsim(MODES[mode], u[index * DWELL :][: DWELL + 1], t[: DWELL + 1], x[-1])
    x, y = np.vstack([x, path[1:]]), [*y, *output[:-1]]
t, u, x, modes = t[:-1], u[:-1], x[:-1], np.repeat(SEQUENCE, DWELL)
y = y + np.random.default_rng(0).normal(scale=0.005, size=len(y))

estimates = {
    "switched MHO": switched_moving_horizon(MODES, u, y, STEP_S, partition=30),
    "EMHO": embedded_moving_horizon(MODES, u, y, STEP_S, partition=30),
    "MEMHO": embedded_moving_horizon(MODES, u, y, STEP_S, partition=30, memory=0.3),
    "observer bank": observer_bank(MODES, u, y, STEP_S, window=20, poles=[-12, -15]),
}
figure, (which, error) = panels("Johnson (2016), chapter 4: state and mode together", 2)
which.plot(t, modes, "k", linewidth=3, label="true")
for index, (name, found) in enumerate(estimates.items(), start=1):
    print(f"{name}: the right mode {np.mean(found.mode == modes):.0%} of the time")
    which.plot(t, found.mode + 0.05 * index, label=name)
    error.semilogy(t, np.linalg.norm(found.state - x, axis=1))
which.set(ylabel="mode (offset to show)", yticks=[0, 1, 2])
error.set(ylabel="state error", xlabel="time (s)")
save(figure, "switched_observers.png")
