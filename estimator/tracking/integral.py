"""The left side of the flux balance: the integral of the voltage that the winding gets."""

import math

from ..frontend.frames import AMP_SECONDS, RESTING_SIGNS, SHARP_SIGNS, SOFT_SIGNS, VOLT_SECONDS
from ..frontend.framing import SHARP_SHARE
from ..model import states as s
from ..model.iron import flux_and_slopes
from ..model.samples import FloatArray
from ..model.vectors import AXES, length, phase_value, squared, trapezoid_gain, unit
from ..numerics.compiled import Record, kernel
from .known_short import feel_voltage, shunted_a
from .terms import LIGHT_SHARE, loss_siemens, misread, pair, put, put_pair, telling

_PULL_SLACK = 0.01  # of rated current
_LOAD_SMOOTHING_S = 0.002
_STANDSTILL_RAD_S = 3.0
SINE_SHARE = math.pi / 4  # a square wave over its fundamental
_CREEPING_SHARE = 0.025  # of rated speed: below it, a dead time of no known sign rules
_BUILT_IN = 0.002  # a short's negative sequence, below which no balanced part is assumed


@kernel
def _balanced_part(mean: FloatArray) -> float:
    """A short's is as large as its negative sequence, and would lead the map astray."""
    return max(0.0, length(pair(mean, s.SHORT)) - _BUILT_IN)


@kernel
def _unbalanced_wb(
    mean: FloatArray, gain: complex, volt_s: complex, dropped_wb: complex, heat: float
) -> complex:
    """What the unbalance adds to the voltage's integral."""
    of_voltage = heat * pair(mean, s.SHORT) - pair(mean, s.VOLTAGE_GAIN)
    of_drop = gain - pair(mean, s.JOINT)
    return of_voltage * volt_s.conjugate() + of_drop * dropped_wb.conjugate()


@kernel
def _dead_time_v(belief: Record, held_v: float) -> tuple[float, float]:
    """With its doubt. Its harmonics can hide among the slots', so its fundamental counts too."""
    mean, covariance, sharp, sine = belief.mean, belief.covariance, s.DEAD_TIME, s.DEAD_TIME_SINE
    sharp_v2 = mean[sharp] ** 2 + covariance[sharp, sharp]
    whole_v2 = (mean[sharp] + SINE_SHARE * mean[sine]) ** 2 + covariance[sharp, sharp]
    whole_v2 += SINE_SHARE * (2 * covariance[sharp, sine] + SINE_SHARE * covariance[sine, sine])
    return math.sqrt(max(sharp_v2, whole_v2) + held_v**2), math.sqrt(sharp_v2 + held_v**2)


@kernel
def integrate_voltage(belief: Record, nominal: Record, frame: Record, step: Record) -> None:
    """Carry the stator's flux and the rotor through one frame, and note the slopes of that."""
    mean, anchor, step_s = belief.mean, belief.anchor, frame.step_s
    step.step_s, step.speed_rad_s = step_s, anchor.speed_rad_s
    step.half_step_s = 0.5 * step_s * trapezoid_gain(anchor.speed_rad_s * step_s)
    step.shrink = 1 - min(0.3, 0.5 * anchor.speed_rad_s**2 * frame.spread_s2)
    mean[s.ANGLE] += step_s * (mean[s.SPEED] + 0.5 * step_s * mean[s.ACCELERATION])
    mean[s.SPEED] += step_s * mean[s.ACCELERATION]
    if frame.lost_rad != 0:  # the rotor and the flux went on through rows that never came
        mean[s.ANGLE] += frame.lost_rad
        turned_wb = pair(mean, s.STATOR_FLUX) * unit(frame.lost_rad)
        mean[s.STATOR_FLUX], mean[s.STATOR_FLUX + 1] = turned_wb.real, turned_wb.imag
    mean[s.ENCODER_OFFSET] -= frame.jump_rad
    step.d_axis = unit(mean[s.ANGLE])
    nominal_ohm = nominal.resistance_ohm
    if not math.isnan(frame.temp_c):
        nominal_ohm = nominal.resistance_at_zero_c_ohm + nominal.resistance_ohm_per_k * frame.temp_c
    step.resistance_ohm = ohm = nominal_ohm * min(3.0, max(0.3, 1 + mean[s.RESISTANCE]))

    sharp_s, volt_s = frame.integral[SHARP_SIGNS], frame.integral[VOLT_SECONDS]
    soft_s = frame.integral[SOFT_SIGNS] - sharp_s
    offset_a = pair(mean, s.CURRENT_OFFSET)
    per_alpha = per_beta = 0j  # how an offset moves the dead time's pattern
    for phase in range(3):
        along = AXES[phase] * (2 / 3 * mean[s.DEAD_TIME] * frame.sign_slope_s_a[phase])
        per_alpha += along * phase_value(1 + 0j, phase)
        per_beta += along * phase_value(1j, phase)
    lost_wb = mean[s.DEAD_TIME] * sharp_s + mean[s.DEAD_TIME_SHAPE] * soft_s
    lost_wb -= mean[s.DEAD_TIME_SPARED] * frame.integral[RESTING_SIGNS]
    per_a = 1 / math.sqrt(
        squared(anchor.current_dq_a) + (6 * SHARP_SHARE * nominal.rated_current_a) ** 2
    )
    lost_wb += mean[s.DEAD_TIME_SINE] * per_a * frame.integral[AMP_SECONDS]
    lost_wb -= per_alpha * offset_a.real + per_beta * offset_a.imag
    lost_wb += pair(mean, s.VOLTAGE_OFFSET) * step_s
    step.voltage_v = frame.voltage_v - lost_wb * (1 / step_s)
    step.voltage_v *= unit(-anchor.speed_rad_s * mean[s.DELAY])
    step.current_a = frame.current_a - offset_a
    current_q_a = (step.current_a * step.d_axis.conjugate()).imag
    # A ripple of the torque is too quick to move the rotor.
    slack_a = _PULL_SLACK * nominal.rated_current_a + 2 * math.sqrt(anchor.ripple_a2)
    current_q_a = min(current_q_a + slack_a, max(current_q_a - slack_a, belief.current_q_a))
    pulled_a, belief.current_q_a = (
        (belief.age > 0) * (current_q_a - belief.current_q_a),
        current_q_a,
    )
    step.pulled_rad_s = pulled_a * nominal.rated_rad_s / nominal.rated_current_a
    mean[s.ACCELERATION] += mean[s.AGILITY] * step.pulled_rad_s
    shunted_v = pair(mean, s.SHORT) * step.voltage_v.conjugate()
    belief.stray_a = (shunted_v + _balanced_part(mean) * step.voltage_v) / nominal.resistance_ohm
    belief.stray_a += (
        mean[s.IRON_LOSS] * loss_siemens(nominal) * (step.voltage_v - ohm * step.current_a)
    )
    gain = misread(mean, anchor.speed_rad_s / nominal.rated_rad_s)
    belief.stray_a += gain * step.current_a.conjugate()
    step.pulsed_a = anchor.pulsed_dq_a * step.d_axis * step.shrink
    belief.stray_a += pair(mean, s.PULSE_SKEW) * step.pulsed_a.conjugate()
    winding_as = frame.integral[AMP_SECONDS] - offset_a * step_s
    if belief.short.present:
        feel_voltage(
            belief.short, nominal, 2.5 * frame.voltage_noise_v + 0.3 * abs(mean[s.DEAD_TIME]), step
        )
        before_a, belief.short.current_a = belief.short.current_a, shunted_a(belief.short, nominal)
        shunted_as = step.half_step_s * (before_a + belief.short.current_a)
        winding_as -= (1 + belief.short.resistance_error) * shunted_as
    step.voltage_change_v = (
        length(step.voltage_v - belief.voltage_v * unit(step.speed_rad_s * step_s)) / frame.samples
    )
    belief.voltage_v = step.voltage_v
    heat = ohm / nominal.resistance_ohm
    change_wb = volt_s - lost_wb - ohm * winding_as
    change_wb += _unbalanced_wb(mean, gain, volt_s - lost_wb, ohm * winding_as, heat)
    back = unit(-anchor.held_rad_s * step_s)
    pulsed_wb = ohm * step.pulsed_a * (1 + back) * step.half_step_s
    change_wb += pair(mean, s.PULSE_SKEW) * pulsed_wb.conjugate()
    mean[s.STATOR_FLUX] += change_wb.real
    mean[s.STATOR_FLUX + 1] += change_wb.imag

    step.twist = 1 + 0j if belief.age == 0 else step.d_axis * back * anchor.d_axis.conjugate()
    anchor.d_axis, turned = step.d_axis, step.d_axis * (1 + back) * step.half_step_s
    told = telling(anchor.current_dq_a, LIGHT_SHARE * nominal.rated_current_a)
    steady_as = anchor.current_dq_a * turned * (step.shrink * told)
    anchor.load_a2 += min(1.0, step_s / _LOAD_SMOOTHING_S) * (
        squared(step.current_a) - anchor.load_a2
    )
    load_a2 = min(anchor.load_a2, squared(step.current_a))
    # Round zero current the signs are mostly noise, and the loop feeds that noise back.
    signed = 1 - 1 / (1 + (load_a2 / (10 * SHARP_SHARE * nominal.rated_current_a) ** 2) ** 4)
    held_v = belief.short.held_std[s.DEAD_TIME - s.RESISTANCE] * belief.short.present
    step.dead_time_v, step.sharp_v = _dead_time_v(belief, held_v)
    step.unsigned_v = (1 - signed) * step.dead_time_v
    creeping_rad_s = _STANDSTILL_RAD_S + (1 - signed) * _CREEPING_SHARE * nominal.rated_rad_s
    step.turning = 1 - 1 / (1 + (anchor.held_rad_s / creeping_rad_s) ** 4)
    feed, first = step.feed, s.MOVING
    put(feed, s.RESISTANCE - first, -nominal_ohm * steady_as)
    put_pair(feed, s.DEAD_TIME - first, -signed * sharp_s, -signed * soft_s)
    put(feed, s.DEAD_TIME_SPARED - first, signed * frame.integral[RESTING_SIGNS])
    put(feed, s.DEAD_TIME_SINE - first, -steady_as * per_a)
    put_pair(feed, s.VOLTAGE_OFFSET - first, -step_s + 0j, -1j * step_s)
    ohm = nominal_ohm * min(3.0, max(0.3, 1 + anchor.resistance))
    drop = ohm * step_s
    put_pair(feed, s.CURRENT_OFFSET - first, drop + per_alpha, 1j * drop + per_beta)
    flux_wb = flux_and_slopes(nominal.iron, anchor.current_dq_a, anchor.shapes, anchor.weights)[0]
    steady_wb = 1j * anchor.held_rad_s * flux_wb * turned * step.shrink + ohm * steady_as
    for place, gained_wb in (
        (s.SHORT, steady_wb * (ohm / nominal.resistance_ohm)),
        (s.JOINT, -ohm * steady_as),
        (s.CURRENT_GAIN, ohm * steady_as),
        (s.VOLTAGE_GAIN, -steady_wb),
        (s.SKEW, ohm * steady_as * (anchor.held_rad_s / nominal.rated_rad_s)),
        (s.PULSE_SKEW, pulsed_wb),
    ):
        mirrored_wb = step.turning * gained_wb.conjugate()
        put_pair(feed, place - first, mirrored_wb, 1j * mirrored_wb)
