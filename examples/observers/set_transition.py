"""Johnson (2016), section 2.3.1: can a move from a safe mode to a failure mode be seen?"""

import numpy as np
from figure import panels, save
from scipy.linalg import expm

from turnwatch.estimator.observers import set_transition_observability

MODES = [
    (np.array([[1, 0], [0, 0]]), None, [1, 1]),
    (np.array([[4, 0], [1, 3]]), None, [0, 1]),
    (np.array([[2, 0], [1, 0]]), None, [0, 1]),  # the thesis misprints this A
]
for safe in ({0, 1}, {1}):
    print(f"safe modes {safe}: {set_transition_observability(MODES, safe)}")

figure, (axes,) = panels("Johnson (2016): leaving mode 1 shows, but 0 and 2 look alike", 1)
t = np.linspace(0, 2, 201)
for second, style in ((0, "-"), (2, "--")):
    active = [MODES[1 if now < 1 else second] for now in t]
    y = [C @ expm(A * (now - 1)) @ [0, 1] for now, (A, _, C) in zip(t, active, strict=True)]
    axes.plot(t, y, style, label=f"mode 1, then {second}")
axes.set(ylabel="output", xlabel="time (s)")
save(figure, "set_transition.png")
