"""The operating point at which the model is linearised.

Slopes taken at the measured current would share its noise, and the filter would learn that the
flux does not follow the current. The anchor stands quite still in steady running, and follows
only a move that both the current and the flux show. It holds the map and the resistance likewise:
slopes that followed each new estimate would seem to tell apart what one operating point cannot.
"""

import math

from ..model.iron import SHAPES, SLOPE_D, fill_shapes
from ..model.states import ACCELERATION, MAP, RESISTANCE, SPEED
from ..model.vectors import dragged, length, squared
from ..numerics.compiled import Record, kernel

_LEAST_SLACK = 0.004  # of rated current
RIPPLE_STDS = 3.0
_SMOOTHING_S, _SPEED_SMOOTHING_S, _VOLTAGE_SMOOTHING_S = 0.003, 0.004, 0.002
_MAP_SMOOTHING_S, _SETTLING_S = 0.02, 0.06
_SPEED_SLACK = 0.002, 0.02  # the least and the most, as shares of the speed
_RENEWING_MOVE = 0.15  # of rated current
_QUIET_STDS, _QUIET_DEAD_TIMES, _QUIET_RAD_S = 2.5, 0.5, 10.0
_FAMILIAR_S, _NOVEL_SHARE = 0.2, 0.1  # the latter of rated current, or of the speed
_ROUGHNESS = 0.03  # of an inductance: detail that the map's shapes cannot follow


@kernel
def doubt_slopes(belief: Record, slopes_h: tuple[float, float, float]) -> None:
    """How well the map knows the inductances at the anchor."""
    anchor = belief.anchor
    scales_h = slopes_h[0], slopes_h[1], math.sqrt(slopes_h[0] * slopes_h[1])
    for part in range(3):
        variance_h2 = 0.0
        for one in range(SHAPES):
            row_h = 0.0
            for two in range(SHAPES):
                row_h += (
                    belief.covariance[MAP + one, MAP + two] * anchor.shapes[SLOPE_D + part, two]
                )
            variance_h2 += row_h * anchor.shapes[SLOPE_D + part, one]
        share2 = max(0.0, variance_h2) / scales_h[part] ** 2
        anchor.slope_std[part] = min(1.0, math.sqrt(share2 + _ROUGHNESS**2))


@kernel
def _renew(belief: Record, share: float) -> None:
    anchor = belief.anchor
    anchor.resistance += share * (belief.mean[RESISTANCE] - anchor.resistance)
    for shape in range(SHAPES):
        anchor.weights[shape] += share * (belief.mean[MAP + shape] - anchor.weights[shape])


@kernel
def _steady_weights(belief: Record, share: float) -> None:
    weights = belief.anchor.steady_weights
    for shape in range(SHAPES):
        weights[shape] += share * (belief.mean[MAP + shape] - weights[shape])


@kernel
def drop_anchor(belief: Record, nominal: Record, current_dq_a: complex) -> None:
    anchor = belief.anchor
    _renew(belief, 1.0)
    _steady_weights(belief, 1.0)
    anchor.current_dq_a = anchor.smooth_dq_a = anchor.familiar_a = current_dq_a
    for order in range(len(anchor.swings_a)):
        anchor.swings_a[order] = 0j
    fill_shapes(nominal.iron, current_dq_a, anchor.shapes)


@kernel
def move_anchor(
    belief: Record, nominal: Record, measured_a: complex, predicted_a: complex, step_s: float
) -> tuple[float, float]:
    """Gives how far the anchor moved, and how far the winding's current is from its mean."""
    anchor, least_a = belief.anchor, _LEAST_SLACK * nominal.rated_current_a
    away_a = measured_a - anchor.smooth_dq_a
    seen_a2 = min(squared(away_a), 9 * anchor.ripple_a2 + least_a**2)
    anchor.ripple_a2 += max(5 * step_s, 1 / (belief.age + 2)) * (seen_a2 - anchor.ripple_a2)
    agreed_a = min(length(away_a), 3 * length(predicted_a - anchor.smooth_dq_a))
    away_a *= agreed_a / (length(away_a) + 1e-100)
    ripple_a = RIPPLE_STDS * math.sqrt(anchor.ripple_a2)
    shunted_a = 0.0
    if belief.short.present:
        for lag in range(len(belief.short.lagged_v)):
            shunted_a += abs(belief.short.terms[3 * lag]) * length(belief.short.lagged_v[lag])
        shunted_a *= 2 / nominal.resistance_ohm
    turn_s = 1 / (abs(anchor.speed_rad_s) + 50.0)
    smoothing_s = max(_SMOOTHING_S, 2 * turn_s * (shunted_a > 0))
    target_a = anchor.smooth_dq_a + away_a
    anchor.smooth_dq_a += min(1.0, step_s / smoothing_s) * away_a
    anchor.smooth_dq_a = dragged(anchor.smooth_dq_a, target_a, ripple_a + shunted_a + least_a)
    left = min(0.7, max(0.25, 0.25 * turn_s / smoothing_s))  # of the ripple, by the smoothing
    slack_a = left * max(ripple_a, shunted_a) + least_a
    moved_to_a = dragged(anchor.current_dq_a, anchor.smooth_dq_a, slack_a)
    moved_a = length(moved_to_a - anchor.current_dq_a)
    if moved_a > 0:
        anchor.current_dq_a = moved_to_a
        if belief.short.age_s > _SETTLING_S:  # until then it moves by the short's own current
            anchor.restless += moved_a / (_RENEWING_MOVE * nominal.rated_current_a)
        _renew(belief, min(1.0, moved_a / (_RENEWING_MOVE * nominal.rated_current_a)))
        fill_shapes(nominal.iron, moved_to_a, anchor.shapes)
    return moved_a, max(
        0.0, min(agreed_a, length(measured_a - anchor.smooth_dq_a)) - 0.7 * ripple_a
    )


@kernel
def quiet_voltage_v(anchor: Record, frame: Record, step: Record) -> complex:
    """The winding's voltage as it has been, until it strays further than noise and dead time do."""
    now_v = step.voltage_v * step.d_axis.conjugate()
    slack_v = _QUIET_STDS * frame.voltage_noise_v + _QUIET_DEAD_TIMES * step.dead_time_v
    share = min(1.0, step.step_s * (abs(step.speed_rad_s) + _QUIET_RAD_S))
    anchor.winding_dq_v += share * (now_v - anchor.winding_dq_v)
    anchor.winding_dq_v = dragged(anchor.winding_dq_v, now_v, 2 * slack_v)
    return complex(dragged(anchor.winding_dq_v, now_v, slack_v) * step.d_axis)


@kernel
def note_novelty(anchor: Record, nominal: Record, step: Record) -> None:
    """Noise and unbalance are measured where the machine runs, so are less sure after a move."""
    moved_a = anchor.current_dq_a - anchor.familiar_a
    sped_rad_s = anchor.held_rad_s - anchor.familiar_rad_s
    away2 = squared(moved_a) / nominal.rated_current_a**2
    away2 += (sped_rad_s / (abs(anchor.held_rad_s) + 0.05 * nominal.rated_rad_s)) ** 2
    share = min(1.0, step.step_s / _FAMILIAR_S)
    # A long move is no stranger than a short one, once it is over.
    followed = max(share, 1 - _NOVEL_SHARE / math.sqrt(away2 + 1e-100))
    anchor.familiar_a += followed * moved_a
    anchor.familiar_rad_s += followed * sped_rad_s
    anchor.novelty = max(anchor.novelty * (1 - share), min(1.0, away2 / _NOVEL_SHARE**2))
    step.novelty = anchor.novelty


@kernel
def follow_speed(belief: Record, frame: Record, step: Record) -> None:
    anchor, mean = belief.anchor, belief.mean
    calm = 1 / (1 + 0.1 * (step.white[0] ** 2 + step.white[1] ** 2))
    belief.short.age_s += frame.step_s
    anchor.restless *= 1 - min(0.5, frame.step_s / _MAP_SMOOTHING_S)
    if belief.short.present:  # then only a change of load teaches the map more than it misleads
        calm *= min(1.0, anchor.restless) ** 2
    _steady_weights(belief, calm * min(0.5, frame.step_s / _MAP_SMOOTHING_S))
    sped_rad_s = mean[ACCELERATION] * frame.step_s
    follows = max(min(1.0, frame.step_s / _SPEED_SMOOTHING_S), 2 / (belief.age + 8))
    anchor.speed_rad_s += sped_rad_s + follows * (mean[SPEED] - anchor.speed_rad_s - sped_rad_s)
    size_rad_s, jitter_rad_s = (
        abs(anchor.speed_rad_s),
        2 * math.sqrt(belief.covariance[SPEED, SPEED]),
    )
    slack_rad_s = min(max(_SPEED_SLACK[0] * size_rad_s, jitter_rad_s), _SPEED_SLACK[1] * size_rad_s)
    held_rad_s = dragged(anchor.held_rad_s + 0j, anchor.speed_rad_s + 0j, slack_rad_s).real
    anchor.held_rad_s, anchor.sped_rad_s = held_rad_s, abs(held_rad_s - anchor.held_rad_s)
    follows = min(1.0, frame.step_s / _VOLTAGE_SMOOTHING_S)
    anchor.voltage_dq_v += follows * (
        frame.voltage_v * step.d_axis.conjugate() - anchor.voltage_dq_v
    )
