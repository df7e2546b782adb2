"""Berger and Reis (2018), Examples 3.1 and 3.2."""

import numpy as np
from figure import panels, save

from turnwatch.estimator.observers import ExistenceError, kalman_decomposition, ode_observer

E, A, C = [[0, 1], [0, 0]], np.eye(2), [[0, 1]]
for B in ([[0], [1]], [[0], [0]]):
    print(f"3.1 with B = {B}: blocks of {kalman_decomposition(E, A, B).columns} states")
    try:
        print(f"  accepted, with order {len(ode_observer(E, A, B, C).A)}")
    except ExistenceError as refusal:
        print(f"  refused: {refusal}")

observer = ode_observer(np.eye(3, k=1), np.eye(3), [[0], [0], [1]], [[1, 0, 0]])
t = np.arange(0, 8, 0.01)
u = np.cos(2 * t)
x = np.column_stack([4 * np.cos(2 * t), 2 * np.sin(2 * t), -u])  # -u'', -u', -u
estimate = observer.run(u, x[:, 0], 0.01, start=[3, -3])
print(f"3.2: the error falls to {np.abs(estimate - x)[-1].max():.0e}")

figure, (states, errors) = panels("Berger and Reis (2018), Example 3.2: index 3, no derivative", 2)
for index in range(3):
    states.plot(t, x[:, index], f"C{index}", label=f"x{index + 1}")
    states.plot(t, estimate[:, index], f"C{index}--")
states.set(ylabel="state; dashed: estimate")
errors.semilogy(t, np.linalg.norm(estimate - x, axis=1))
errors.set(ylabel="error", xlabel="time (s)")
save(figure, "berger_reis.png")
