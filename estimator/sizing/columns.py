"""A partition's frames as moments, in which the innovation is linear in a short's coefficients."""

import numpy as np

from ..frontend.frames import RING
from ..model.nominal import LAGS
from ..model.samples import FloatArray
from ..numerics.compiled import Records, kernel
from ..tracking.belief import SHORT_TERMS
from ..tracking.filter import transition
from ..tracking.response import add_to_column, push
from ..tracking.terms import flux_of, mixed, slope_errors
from .program import COEFFICIENTS, PATHS


@kernel
def moments(
    steps: Records, nominals: Records, first: int, end: int, errors: FloatArray, fresh: bool
) -> FloatArray:
    """The products of the columns' traces and the innovation. `errors` is carried on to `end`."""
    gram, levels = np.zeros((COEFFICIENTS + 1, COEFFICIENTS + 1)), np.zeros((3, COEFFICIENTS + 1))
    siemens = 1 / nominals[0].resistance_ohm
    for frame in range(first, end):
        step, before = steps[frame % RING], steps[(frame - 1) % RING]
        transition(step, errors, COEFFICIENTS)
        per_a = step.resistance_ohm * step.half_step_s
        for lag in range(LAGS):
            now_a = step.lagged_v[lag] * siemens
            both_a = now_a if fresh and frame == first else now_a + before.lagged_v[lag] * siemens
            for term in range(3):
                column = 3 * lag + term
                add_to_column(errors, levels, column, -flux_of(step, mixed(now_a, term)), 0j)
                add_to_column(errors, levels, SHORT_TERMS + column, 0j, per_a * mixed(both_a, term))
        for part, level_wb in enumerate(slope_errors(step, step.swing_dq_a)):
            add_to_column(errors, levels, PATHS * SHORT_TERMS + part, level_wb, 0j)
        push(step, errors, levels, gram)
    return gram
