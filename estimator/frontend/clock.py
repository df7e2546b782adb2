"""The time between samples, from stamps that may jitter, skip or jump."""

import numpy as np

from ..numerics.compiled import Record, kernel, record_type

SETTLING_STEPS = 24
_LONGEST_GAP_S = 0.1
_LEAP_PERIODS = 64

CLOCK = record_type(
    steps=np.int64,
    first_steps_s=(float, SETTLING_STEPS),
    period_s=float,
    stamp_s=float,
    lead_s=float,  # of the newest stamp over the even grid
    step_s=float,
    lost=np.int64,  # samples missing before the newest
    odd_steps=np.int64,
    strayed=np.bool_,
    stamp_error=float,
    grid_error=float,
)


@kernel
def _settle(clock: Record, stamp_step_s: float) -> None:
    steps_s = clock.first_steps_s
    place = clock.steps - 1
    while place > 0 and steps_s[place - 1] > stamp_step_s:
        steps_s[place] = steps_s[place - 1]
        place -= 1
    steps_s[place] = stamp_step_s
    median_s, total_s, count = steps_s[clock.steps // 2], 0.0, 0
    for place in range(clock.steps):
        if steps_s[place] <= 1.6 * median_s:  # not a gap
            total_s += steps_s[place]
            count += 1
    clock.period_s = total_s / max(count, 1)
    clock.lead_s = clock.stamp_error = clock.grid_error = 0.0
    clock.odd_steps = 0


@kernel
def is_stray(clock: Record, stamp_s: float) -> bool:
    """A stamp that leaps may be corrupt. It is believed when the next one leaps too."""
    periods = (stamp_s - clock.stamp_s) / clock.period_s
    leaps = clock.steps > SETTLING_STEPS and not -3 < periods < _LEAP_PERIODS
    clock.strayed = leaps and not clock.strayed
    return bool(clock.strayed)


@kernel
def tick(clock: Record, stamp_s: float, turn_rad: float, speed_rad_s: float) -> bool:
    """Set `step_s` and `lost` for a new sample. False while the stream has no usable time base.

    A stamp's jitter may be real, or only the logger's. The rotor's turn tells which.
    """
    stamp_step_s = stamp_s - clock.stamp_s
    clock.stamp_s = stamp_s
    if clock.steps <= SETTLING_STEPS:
        if clock.steps > 0:
            _settle(clock, stamp_step_s)
        clock.steps += 1
        return False
    period_s = clock.period_s
    broken = not -3 * period_s < stamp_step_s < _LONGEST_GAP_S
    if broken or period_s <= 0 or clock.odd_steps > 32:
        clock.steps = 1
        return False
    clock.steps += 1
    periods = max(1.0, np.rint((stamp_step_s + clock.lead_s) / period_s))
    if stamp_step_s < 1.5 * period_s:  # else a grid that is a little fast would lock on false gaps
        periods = 1.0
    lead_s = clock.lead_s + stamp_step_s - periods * period_s
    gain = max(0.004, 4 / clock.steps)  # a straight line through all stamps, then the recent ones
    pull_s = gain * lead_s
    clock.period_s += 0.375 * gain**2 * lead_s
    grid_step_s = periods * period_s + pull_s
    clock.lead_s = lead_s - pull_s
    clock.lost = int(periods) - 1
    clock.odd_steps = clock.odd_steps + 1 if periods > 1 or lead_s < -period_s else 0
    if periods == 1:
        stamp_error = abs(turn_rad - speed_rad_s * stamp_step_s)
        if stamp_error < 0.5:
            grid_error = abs(turn_rad - speed_rad_s * grid_step_s)
            clock.stamp_error += 0.005 * (stamp_error - clock.stamp_error)
            clock.grid_error += 0.005 * (grid_error - clock.grid_error)
    stamps_are_real = clock.stamp_error < 0.9 * clock.grid_error and stamp_step_s > 0
    clock.step_s = stamp_step_s if stamps_are_real else max(grid_step_s, 0.1 * period_s)
    return True
