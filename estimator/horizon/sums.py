"""What the sum of three measured currents says of the sensors' gains."""

import numpy as np

from ..generated.kernels import sum_jacobian
from ..model.samples import FloatArray
from ..numerics.compiled import Record
from ..tracking.belief import inverse
from .sweep import WIDTH

_LEAST_SHARE = 3e-4  # of rated current: the noise of a frame's sum


def sum_moments(
    nominal: Record, moments: FloatArray, about: FloatArray, speed_rad_s: float
) -> FloatArray | float:
    """In the form of the frames' own, and weighed by what a sinusoid leaves of the sum."""
    frames, least_a2 = moments[0, 0], (_LEAST_SHARE * nominal["rated_current_a"]) ** 2
    if frames < 12:
        return 0.0
    terms = moments[:3, :3] + np.diag([0, 1, 1]) * (frames * least_a2)
    left_a2 = moments[3, 3] - moments[3, :3] @ inverse(terms) @ moments[3, :3]
    slopes = np.zeros((4, WIDTH))
    sum_jacobian(speed_rad_s / nominal["rated_rad_s"], slopes)
    slopes[:, -1] = slopes[:, :-1] @ about - (0, 0, 0, 1)
    return np.asarray(slopes.T @ (moments / (3 * left_a2 / frames + least_a2)) @ slopes)
