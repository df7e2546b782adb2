"""Two low-side shunts, which read too little where a leg's duty leaves them no time to settle.

Three sensors have their sum to vouch for them. Two are believed up to a proven duty.
"""

import math

from ..frontend.frames import ALL_SENSORS
from ..model.vectors import AXES, length, phase_value
from ..numerics.compiled import Record, kernel
from .noise import add_along, flux_of

_SAFE_DUTY, _FADING_DUTY = 0.88, 0.05  # the latter from a sound reading to none
_FADED_SHARE = 0.08  # of rated current
_PROVED, _REFUTED = 0.0005, 0.01  # of duty, by one frame


@kernel
def doubt_shunts(state: Record, nominal: Record, frame: Record, step: Record) -> None:
    step.faded, step.unproven, voltage_v = 0, 0.0, length(frame.voltage_v)
    duty = min(1.0, 1 / 2 + math.sqrt(3) / 2 * voltage_v / (step.shrink * nominal.bus_v))
    share = min(1.0, (duty - _SAFE_DUTY - state.proven_duty) / _FADING_DUTY)
    if frame.missing_sensor == ALL_SENSORS or share <= 0:
        return
    step.unproven = share
    least_a, misfit_wb = (
        _FADED_SHARE * nominal.rated_current_a,
        complex(state.misfit[0], state.misfit[1]),
    )
    for phase in range(3):
        if phase == frame.missing_sensor or phase_value(frame.voltage_v, phase) < voltage_v / 4:
            continue  # the leg is not the highest, and has not just been
        per_a = flux_of(step, 2 / 3 * (AXES[phase] - AXES[frame.missing_sensor]))
        lost_a = (misfit_wb / per_a).real
        usual_a = phase_value(state.current.held * step.d_axis, phase)
        if abs(usual_a) > 2 * least_a:
            step.faded += (abs(lost_a) > least_a) * (1 if lost_a * usual_a > 0 else -1)
            state.proven_duty += _PROVED * share
        doubt_a = abs(phase_value(step.current_a, phase) + lost_a) + length(step.current_a) / 3
        add_along(state.noise, per_a, (share * doubt_a) ** 2)
    state.proven_duty = max(0.0, state.proven_duty - _REFUTED * (step.faded > 0))
