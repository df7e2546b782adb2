"""Johnson (2016), section 3.6: how far two systems are from losing a property."""

import numpy as np
from figure import panels, save
from scipy.linalg import block_diag

from turnwatch.estimator.observers import (
    distance_to_indistinguishability,
    distance_to_uncontrollability,
)

A, B = [[1, 1, 1], [0.1, 3, 5], [0, -1, -1]], [[1], [0.1], [0]]
A0, C0, A1, C1 = [[-1, 2], [0, -2]], [1, 0], [[-3, 0.1], [5, -1]], [1, 1]
examples = {
    "uncontrollability": (np.hstack([A, B]), distance_to_uncontrollability(A, B)),
    "indistinguishability": (
        np.vstack([block_diag(A0, A1), C0 + C1]),
        distance_to_indistinguishability(A0, C0, A1, C1),
    ),
}

figure, axes = panels("Johnson (2016): the perturbed system loses rank at one eigenvalue", 2)
for panel, (name, (M, found)) in zip(axes, examples.items(), strict=True):
    print(f"distance to {name}: {found.distance:.6f}")
    offsets = np.linspace(-0.5, 0.5, 401)
    shifts = (found.eigenvalue + offsets)[:, None, None] * np.eye(*M.shape)
    for label, matrix in (("as given", M), ("perturbed", M - found.perturbation)):
        smallest = np.linalg.svd(matrix - shifts, compute_uv=False)[:, -1]
        panel.plot(found.eigenvalue.real + offsets, smallest, label=label)
    panel.set(
        title=f"distance to {name}: {found.distance:.6f}",
        xlabel=f"Re λ, at Im λ = {abs(found.eigenvalue.imag):.3f}",
        ylabel="least singular value",
    )
save(figure, "distances.png")
