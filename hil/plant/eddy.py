"""The eddy current's amplitude and mean heat, from a running fit of sinusoids to its waveform.

An average over a period would lag each onset by that period; a fit since the onset does not.
"""

import math

from ...estimator.compiled import kernel
from .records import Record

_MEMORY_RAD = 1.0
_SLOWEST_RAD_S = 20.0  # so that it also forgets at standstill


@kernel
def observe_eddy(drive: Record, now: Record, state: Record, step_s: float) -> None:
    omega = max(abs(drive.pole_pairs * state.shaft_rad_s), _SLOWEST_RAD_S)
    weight = omega * step_s / (_MEMORY_RAD + omega * step_s)
    cos, sin = state.cos, state.sin
    for k in range(3):
        if now.severity[k] > 0:
            contact_a = state.contact_a[k]
            eddy_a = state.current_a[k] - contact_a
            moments = (
                cos * cos,
                cos * sin,
                sin * sin,
                eddy_a * cos,
                eddy_a * sin,
                contact_a * cos,
                contact_a * sin,
            )
            for n, moment in enumerate(moments):
                state.fit[k, n] += weight * (moment - state.fit[k, n])


@kernel
def _amplitude_a(state: Record, phase: int, first_moment: int) -> float:
    # A short arc fits huge sinusoids too, so a young fit leans towards the smallest.
    filled = state.fit[phase, 0] + state.fit[phase, 2]
    ridge = filled * (1e-5 + 0.3 * (1 - filled) ** 8) + 1e-100
    cc, cs, ss = state.fit[phase, 0] + ridge, state.fit[phase, 1], state.fit[phase, 2] + ridge
    with_cos, with_sin = state.fit[phase, first_moment], state.fit[phase, first_moment + 1]
    scaled = math.hypot(ss * with_cos - cs * with_sin, cc * with_sin - cs * with_cos)
    return float(scaled / (cc * ss - cs * cs))


@kernel
def report_eddy(now: Record, state: Record, out: Record) -> None:
    worst = max(now.severity[0], now.severity[1], now.severity[2])
    out.fault_power_w = out.eddy_current_a = 0.0
    for k in range(3):
        out.eddy_currents_a[k] = out.eddy_amplitudes_a[k] = 0.0
        if now.severity[k] == 0:
            for n in range(7):
                state.fit[k, n] = 0.0
            continue
        eddy_a, contact_a = _amplitude_a(state, k, 3), _amplitude_a(state, k, 5)
        out.eddy_currents_a[k] = state.current_a[k] - state.contact_a[k]
        out.eddy_amplitudes_a[k] = eddy_a
        out.fault_power_w += state.shorted_ohm[k] * eddy_a**2 / 2
        out.fault_power_w += now.contact_ohm[k] * contact_a**2 / 2
        if now.severity[k] == worst:
            out.eddy_current_a = eddy_a
