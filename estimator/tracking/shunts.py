"""Two low-side shunts, which read too little where a leg's duty leaves them no time to settle.

Three sensors have their sum to vouch for them. Two are believed up to a proven duty.
"""

import math

from ..frontend.frames import ALL_SENSORS
from ..model.vectors import AXES, length, phase_value
from ..numerics.compiled import Record, kernel

SAFE_DUTY = 0.88
_FADING_DUTY = 0.05  # from a sound reading to none
_TOP_SHARE = 0.2  # of the voltage: above it a leg is the highest, or has just been
_FADED_SHARE = 0.08  # of rated current
_PROVED, _REFUTED = 0.0005, 0.01  # of duty, by one frame


@kernel
def fading_a(
    belief: Record, nominal: Record, frame: Record, step: Record, missing_a: complex
) -> tuple[complex, complex]:
    """How far each of the two readings may be off, as vectors of current.

    `missing_a` is what the flux implies and the sensors did not read.
    """
    step.faded, step.fading_a = 0, 0.0
    duty = 0.5 + math.sqrt(0.75) * length(frame.voltage_v) / (step.shrink * nominal.bus_v)
    duty = min(1.0, duty)
    if frame.missing_sensor == ALL_SENSORS or duty <= belief.proven_duty:
        return 0j, 0j
    share = min(1.0, (duty - belief.proven_duty) / _FADING_DUTY)
    least_a, first_a, second_a = _FADED_SHARE * nominal.rated_current_a, 0j, 0j
    for turn in (1, 2):
        phase = (frame.missing_sensor + turn) % 3
        if phase_value(frame.voltage_v, phase) > _TOP_SHARE * length(frame.voltage_v):
            lost_a = phase_value(missing_a, phase)
            true_a = phase_value(step.current_a, phase) + lost_a
            usual_a = phase_value(belief.anchor.current_dq_a * step.d_axis, phase)
            if abs(usual_a) > 2 * least_a:
                step.faded += (abs(lost_a) > least_a) * (1 if lost_a * usual_a > 0 else -1)
                belief.proven_duty += _PROVED * share
            doubt_a = share * (abs(true_a) + 0.3 * length(step.current_a))
            step.fading_a += doubt_a
            first_a, second_a = (
                2 / 3 * (AXES[phase] - AXES[frame.missing_sensor]) * doubt_a,
                first_a,
            )
    belief.proven_duty = max(SAFE_DUTY, belief.proven_duty - _REFUTED * (step.faded > 0))
    return first_a, second_a
