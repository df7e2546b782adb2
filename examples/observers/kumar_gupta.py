"""Kumar and Gupta (2023), Example 1: two constrained masses with two unknown inputs."""

import numpy as np
from figure import panels, save

from turnwatch.estimator.observers import generalized_observer, generalized_observer_conditions

E = np.diag([1, 1, 1, 1, 0])
A = np.array(
    [[0, 0, 1, 0, 0], [0, 0, 0, 1, 0], [-2, 1, 0.25, 0, 1], [1, -2, 0, 0.25, -1], [1, -1, 0, 0, 0]]
)
C = np.array([[-1, 0, 1, 3, 0], [4, 1, 0, 1, 0], [1, 0, 1, 0, 0]])
F = np.array([[0, 0], [0, 0], [1, 0], [1, 0], [0, 1]])
print(*generalized_observer_conditions(E, A, C, F).values(), sep="\n")

t = np.arange(0, 10, 0.005)
x = np.outer(np.exp(1j * t), np.linalg.solve(1j * E - A, F @ [1, 1])).imag  # for v = sin t
truth = np.column_stack([x, np.sin(t), np.sin(t)])

figure, axes = panels("Kumar and Gupta (2023): H0 holds where H1 fails", 2, 2)
shown = {0: "position x1", 2: "velocity x3", 4: "constraint force x5", 5: "unknown force v1"}
for panel, (column, name) in zip(axes, shown.items(), strict=True):
    panel.plot(t, truth[:, column], "k", label="true")
    panel.set(ylabel=name, xlabel="time (s)")
for algorithm in (1, 2):
    observer = generalized_observer(E, A, None, C, F, algorithm=algorithm)
    estimate = observer.run(None, x @ C.T, 0.005, start=np.ones(len(observer.A)))
    error = np.abs(estimate - truth)[-1].max()
    print(f"algorithm {algorithm}: order {len(observer.A)}, final error {error:.0e}")
    for panel, column in zip(axes, shown, strict=True):
        panel.plot(t, estimate[:, column], "--", label=f"algorithm {algorithm}")
save(figure, "kumar_gupta.png")
