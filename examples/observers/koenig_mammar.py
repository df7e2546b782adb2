"""Koenig and Mammar (2002), section IV: varying parameters, and the unknown input 5 + 2 sin 4t."""

import numpy as np
from figure import panels, save
from scipy.integrate import solve_ivp

from turnwatch.estimator.observers import pi_observer, proportional_observer

E = np.diag([1, 1, 0, 0])
A = np.array([[0, 0, 1, 0], [1, 0, 0, 0], [-1, 0, 0, 1], [0, 1, 1, 1]])
B, N, C = np.array([0, 0, 0, -1]), np.array([1, 0, 0, 0]), np.array([0, 1, 0, 0])
POLES = np.array([-22, -18, -26, -19, -33])
RIPPLE_HZ = np.random.default_rng(0).uniform(0, 2, A.shape)  # the paper does not give its own


def unknown_input(t):
    return 5 + 2 * np.sin(4 * t)


def solution(t, slow):
    """The whole state and the first two derivatives, for u = 1 and entries that vary by 2 %."""
    varied = A * (1 + 0.02 * np.sin(2 * np.pi * RIPPLE_HZ * t))
    x = np.append(slow, np.linalg.solve(varied[2:, 2:], -varied[2:, :2] @ slow - B[2:]))
    return x, (varied @ x + N * unknown_input(t))[:2]


t = np.arange(0, 5, 0.001)
slow = solve_ivp(lambda t, x: solution(t, x)[1], (0, 5), [0, 0], t_eval=t, rtol=1e-9, atol=1e-9).y.T
x = np.array([solution(*point)[0] for point in zip(t, slow, strict=True)])
observers = {
    "proportional": proportional_observer(E, A, B, C, poles=POLES[:4]),
    "PI": pi_observer(E, A, B, C, N, poles=POLES),
    "PI, poles doubled": pi_observer(E, A, B, C, N, poles=2 * POLES),
    "PI, reduced order": pi_observer(E, A, B, C, N, reduced=True, poles=POLES[:3]),
}
print("poles:", np.sort(observers["PI"].poles.real).round(6))

figure, (first, second) = panels("Koenig and Mammar (2002): a PI observer finds the input", 2)
first.axhline(0, color="black", linewidth=0.5)
second.plot(t, unknown_input(t), "k", label="true")
for index, (name, observer) in enumerate(observers.items()):
    estimate = observer.run(np.ones_like(t), x @ C, 0.001)
    error = estimate[:, 0] - x[:, 0]
    print(f"{name}: rms error of x1 after 1 s is {np.sqrt(np.mean(error[1000:] ** 2)):.3f}")
    first.plot(t, error, f"C{index}", label=name)
    if estimate.shape[1] > 4:
        second.plot(t, estimate[:, 4], f"C{index}")
first.set(ylabel="error of x1")
second.set(ylabel="unknown input", xlabel="time (s)")
save(figure, "koenig_mammar.png")
