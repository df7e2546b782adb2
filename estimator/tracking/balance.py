"""The healthy machine's flux balance: Johnson's (2016) voltage equation (5.5), integrated.

    integral of (v - R i) dt  =  exp(j theta) flux(i exp(-j theta))

It holds in any transient, and needs no derivative of a measurement. Its value is taken at the
measured signals, and its slopes against the states at the anchor.
"""

import math

from ..frontend.frames import AMP_SECONDS, RESTING_SIGNS, SHARP_SIGNS, SOFT_SIGNS, VOLT_SECONDS
from ..frontend.framing import SHARP_SHARE
from ..model import states as s
from ..model.iron import (
    FLUX_D,
    FLUX_Q,
    MAGNET,
    SHAPES,
    against,
    fill_shapes,
    flux_and_slopes,
    through,
)
from ..model.nominal import LAGS
from ..model.samples import FloatArray
from ..model.vectors import (
    AXES,
    dragged,
    length,
    phase_value,
    squared,
    trapezoid_gain,
    unit,
    wrapped,
)
from ..numerics.compiled import Record, kernel
from .belief import CURRENT_D, CURRENT_Q

_LOST_SHARE = 0.5  # of rated flux: a doubt so large that the flux implies no current
_NEAR_SHARE, _LONGEST_MOVE = 0.02, 0.5  # of rated current
_NEWTON_STEPS = 5
LIGHT_SHARE = 0.03  # of rated current: below it, dead time rules what flows
_PULL_SLACK = 0.01  # of rated current
_LOAD_SMOOTHING_S = 0.002
_STANDSTILL_RAD_S = 3.0
SINE_SHARE = math.pi / 4  # a square wave over its fundamental
_CREEPING_SHARE = 0.025  # of rated speed: below it, a dead time of no known sign rules
_BUILT_IN = 0.002  # a short's negative sequence, below which no balanced part is assumed


@kernel
def pair(values: FloatArray, place: int) -> complex:
    return complex(values[place], values[place + 1])


@kernel
def mixed(vector: complex, term: int) -> complex:
    """In `a v + b conj(v)`: what goes with a, with b's real part, or with its imaginary part."""
    return vector if term == 0 else vector.conjugate() * (1 + 0j if term == 1 else 1j)


@kernel
def _put(rows: FloatArray, place: int, value: complex) -> None:
    rows[0, place], rows[1, place] = value.real, value.imag


@kernel
def _put_pair(rows: FloatArray, place: int, for_real: complex, for_imaginary: complex) -> None:
    _put(rows, place, for_real)
    _put(rows, place + 1, for_imaginary)


@kernel
def lagged(
    before_v: complex, old_v: complex, new_v: complex, lag_s: float, step: Record
) -> complex:
    """A first-order lag by Tustin's rule, prewarped to be exact at the electrical frequency."""
    if lag_s == 0:
        return new_v
    inertia = lag_s / step.half_step_s
    return complex(((inertia - 1) * before_v + old_v + new_v) * (1 / (inertia + 1)))


@kernel
def shunted_a(short: Record, nominal: Record) -> complex:
    """The current of a known short, which passes the winding by."""
    shunted_v = 0j
    for lag in range(LAGS):
        voltage_v = short.lagged_v[lag]
        shunted_v += short.terms[3 * lag] * voltage_v
        shunted_v += pair(short.terms, 3 * lag + 1) * voltage_v.conjugate()
    return complex(shunted_v * (1 / nominal.resistance_ohm))


@kernel
def _steadied(sequences: Record, vector: complex, slack: float, step: Record) -> complex:
    """A signal less its noise, which a wrong size of short would seem to explain.

    It is the signal's first and third orders as they have been, until it strays from those.
    """
    axis = step.d_axis
    waves = axis, axis.conjugate(), axis * axis * axis
    steady = sequences[0] * waves[0] + sequences[1] * waves[1] + sequences[2] * waves[2]
    gained = (vector - steady) * min(0.1, step.step_s * (0.25 * abs(step.speed_rad_s) + 20))
    for order in range(3):
        sequences[order] += gained * waves[order].conjugate()
    return dragged(steady, vector, slack)


@kernel
def _feel_voltage(short: Record, nominal: Record, slack_v: float, step: Record) -> None:
    now_v = _steadied(short.sequences_v, step.voltage_v, slack_v, step)
    old_v = short.lagged_v[0]
    for lag in range(LAGS):
        step.lagged_v[lag] = lagged(short.lagged_v[lag], old_v, now_v, nominal.lags_s[lag], step)
        short.lagged_v[lag] = step.lagged_v[lag]


@kernel
def _loss_siemens(nominal: Record) -> float:
    return float(nominal.rated_current_a / (nominal.rated_rad_s * nominal.rated_flux_wb))


@kernel
def _balanced_part(mean: FloatArray) -> float:
    """A short's is as large as its negative sequence, and would lead the map astray."""
    return max(0.0, length(pair(mean, s.SHORT)) - _BUILT_IN)


@kernel
def _unbalanced_wb(mean: FloatArray, volt_s: complex, dropped_wb: complex, heat: float) -> complex:
    """What the unbalance adds to the voltage's integral."""
    of_voltage = heat * pair(mean, s.SHORT) - pair(mean, s.VOLTAGE_GAIN)
    of_drop = pair(mean, s.CURRENT_GAIN) - pair(mean, s.JOINT)
    return of_voltage * volt_s.conjugate() + of_drop * dropped_wb.conjugate()


@kernel
def _telling(current_a: complex, light_a: float) -> float:
    """From 1 down to 0 for a current that shows less than the model's errors would seem to."""
    return 1 - 1 / (1 + (squared(current_a) / light_a**2) ** 2)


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
    slack_a = _PULL_SLACK * nominal.rated_current_a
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
        mean[s.IRON_LOSS] * _loss_siemens(nominal) * (step.voltage_v - ohm * step.current_a)
    )
    belief.stray_a += pair(mean, s.CURRENT_GAIN) * step.current_a.conjugate()
    winding_as = frame.integral[AMP_SECONDS] - offset_a * step_s
    if belief.short.present:
        _feel_voltage(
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
    change_wb += _unbalanced_wb(mean, volt_s - lost_wb, ohm * winding_as, heat)
    mean[s.STATOR_FLUX] += change_wb.real
    mean[s.STATOR_FLUX + 1] += change_wb.imag

    back = unit(-anchor.held_rad_s * step_s)
    step.twist = 1 + 0j if belief.age == 0 else step.d_axis * back * anchor.d_axis.conjugate()
    anchor.d_axis, turned = step.d_axis, step.d_axis * (1 + back) * step.half_step_s
    telling = _telling(anchor.current_dq_a, LIGHT_SHARE * nominal.rated_current_a)
    steady_as = anchor.current_dq_a * turned * (step.shrink * telling)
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
    _put(feed, s.RESISTANCE - first, -nominal_ohm * steady_as)
    _put_pair(feed, s.DEAD_TIME - first, -signed * sharp_s, -signed * soft_s)
    _put(feed, s.DEAD_TIME_SPARED - first, signed * frame.integral[RESTING_SIGNS])
    _put(feed, s.DEAD_TIME_SINE - first, -steady_as * per_a)
    _put_pair(feed, s.VOLTAGE_OFFSET - first, -step_s + 0j, -1j * step_s)
    ohm = nominal_ohm * min(3.0, max(0.3, 1 + anchor.resistance))
    drop = ohm * step_s
    _put_pair(feed, s.CURRENT_OFFSET - first, drop + per_alpha, 1j * drop + per_beta)
    flux_wb = flux_and_slopes(nominal.iron, anchor.current_dq_a, anchor.shapes, anchor.weights)[0]
    steady_wb = 1j * anchor.held_rad_s * flux_wb * turned * step.shrink + ohm * steady_as
    for place, gained_wb in (
        (s.SHORT, steady_wb * (ohm / nominal.resistance_ohm)),
        (s.JOINT, -ohm * steady_as),
        (s.CURRENT_GAIN, ohm * steady_as),
        (s.VOLTAGE_GAIN, -steady_wb),
    ):
        mirrored_wb = step.turning * gained_wb.conjugate()
        _put_pair(feed, place - first, mirrored_wb, 1j * mirrored_wb)


@kernel
def _slopes_of(step: Record) -> tuple[float, float, float]:
    return step.slopes_h[0], step.slopes_h[1], step.slopes_h[2]


@kernel
def flux_of(step: Record, current_a: complex) -> complex:
    """What a small current adds to the flux, both in the stator's frame."""
    return complex(step.d_axis * through(_slopes_of(step), current_a * step.d_axis.conjugate()))


@kernel
def slope_errors(step: Record, current_dq_a: complex) -> tuple[complex, complex, complex]:
    """The stator's flux that a current adds for each unit of error in the three inductances."""
    slopes_h = _slopes_of(step)
    flux_wb = through(slopes_h, current_dq_a)
    crossed_wb = 1j * math.sqrt(slopes_h[0] * slopes_h[1]) * current_dq_a.conjugate()
    return step.d_axis * flux_wb.real, step.d_axis * 1j * flux_wb.imag, step.d_axis * crossed_wb


@kernel
def _harmonics_wb(belief: Record, nominal: Record, step: Record) -> complex:
    """Also notes their slopes, and those of the encoder's ripple."""
    axis, flux_wb = step.d_axis, 0j
    third = axis * axis * axis
    sixth, shaft = third * third, unit(belief.mean[s.ANGLE] / nominal.pole_pairs)
    for order, turn in enumerate((sixth, sixth * sixth, shaft)):
        for side, wave in enumerate((turn.conjugate(), turn)):
            place, wave_wb = s.HARMONICS + 4 * order + 2 * side, nominal.rated_flux_wb * axis * wave
            _put_pair(step.slopes, place, wave_wb, 1j * wave_wb)
            flux_wb += pair(belief.mean, place) * wave_wb
    for order, wave in enumerate((shaft, shaft * shaft, axis, axis * axis)):
        place = s.ENCODER_RIPPLE + 2 * order
        step.slopes[2, place], step.slopes[2, place + 1] = wave.real, wave.imag
    return flux_wb


@kernel
def flux_misfit_wb(
    belief: Record, nominal: Record, frame: Record, step: Record, shapes: FloatArray
) -> complex:
    """The current that the flux implies less the measured one, times the inductance there.

    Flux is the cause. A short's current is no part of it, however far off the map that would lead.
    """
    mean, axis, anchor = belief.mean, step.d_axis, belief.anchor
    to_rotor = axis.conjugate() * (1 / step.shrink)
    winding_a = (step.current_a - belief.stray_a - belief.short.current_a) * to_rotor
    # This form of the delay is exact for both sequences, which keeps its slope true at any size.
    late_rad = anchor.speed_rad_s * mean[s.DELAY]
    flux_wb = pair(mean, s.STATOR_FLUX) * (1 - late_rad**2 / 2 + late_rad**4 / 24)
    flux_wb -= mean[s.DELAY] * (1 - late_rad**2 / 6) * frame.voltage_v
    flux_wb = (flux_wb - _harmonics_wb(belief, nominal, step)) * to_rotor
    # A voltage that is held, or averaged, over a sample differs from the sinusoid through it.
    flux_wb *= 1 - mean[s.HOLD] * (anchor.speed_rad_s * frame.period_s) ** 2
    flux_wb -= pair(mean, s.REMAINDER)
    doubt_wb2 = belief.covariance[0, 0] + belief.covariance[1, 1] + frame.drift_doubt_wb2
    lost = doubt_wb2 > (_LOST_SHARE * nominal.rated_flux_wb) ** 2 or belief.open_phases.any()
    # The newest weights set the flux at the anchor. Steadier ones give its change from there.
    for shape in range(SHAPES):
        shape_wb = complex(anchor.shapes[FLUX_D, shape], anchor.shapes[FLUX_Q, shape])
        flux_wb -= shape_wb * (mean[s.MAP + shape] - anchor.steady_weights[shape])
    at_a, slopes_h, implied_a = belief.implied_a, (1.0, 1.0, 0.0), 0j
    for attempt in range(_NEWTON_STEPS + 1):  # it mostly starts at its answer
        lost = lost or attempt == _NEWTON_STEPS
        at_a = winding_a if lost else at_a
        fill_shapes(nominal.iron, at_a, shapes)
        mapped_wb, slopes_h = flux_and_slopes(nominal.iron, at_a, shapes, anchor.steady_weights)
        move_a = against(slopes_h, flux_wb - mapped_wb)
        implied_a, moved = at_a + move_a, length(move_a) / nominal.rated_current_a
        if lost or moved < _NEAR_SHARE:
            break
        at_a += move_a * min(1.0, _LONGEST_MOVE / moved)
    belief.implied_a = winding_a if lost else implied_a
    step.slopes_h[0], step.slopes_h[1], step.slopes_h[2] = slopes_h
    # The swing too is taken from the flux. That of the measured current would share its noise.
    step.swing_dq_a = (belief.implied_a - anchor.current_dq_a) * step.shrink
    misfit_wb = through(slopes_h, implied_a - winding_a) * axis * step.shrink
    if belief.short.present:
        noise_a = math.sqrt((belief.noise[CURRENT_D] + belief.noise[CURRENT_Q]) / frame.samples)
        swing_a = _steadied(belief.short.sequences_a, step.swing_dq_a * axis, 3 * noise_a, step)
        step.swing_dq_a = swing_a * axis.conjugate()
        errors = slope_errors(step, step.swing_dq_a)
        for part in range(3):
            misfit_wb -= belief.short.slope_error[part] * errors[part]
    return complex(misfit_wb)


@kernel
def angle_misfit_rad(belief: Record, frame: Record, step: Record) -> float:
    mean = belief.mean
    expected_rad = mean[s.ANGLE] - mean[s.ENCODER_OFFSET] + mean[s.WOBBLE]
    expected_rad -= mean[s.ENCODER_DELAY] * step.speed_rad_s
    for place in range(s.ENCODER_RIPPLE, s.HARMONICS):
        expected_rad += mean[place] * step.slopes[2, place]
    return 0.0 if math.isnan(frame.angle_rad) else wrapped(frame.angle_rad - expected_rad)


@kernel
def linearise(belief: Record, nominal: Record, frame: Record, step: Record) -> None:
    """The slopes of the model's flux and angle against each state."""
    anchor, rows, axis = belief.anchor, step.slopes, step.d_axis * step.shrink
    steady_a = anchor.current_dq_a
    flux_wb, slopes_h = flux_and_slopes(nominal.iron, steady_a, anchor.shapes, anchor.weights)
    _put_pair(rows, s.STATOR_FLUX, -1 + 0j, -1j)
    _put(rows, s.ANGLE, axis * (1j * flux_wb - through(slopes_h, 1j * steady_a)))
    _put_pair(rows, s.REMAINDER, axis, 1j * axis)
    ohm = nominal.resistance_ohm * min(3.0, max(0.3, 1 + anchor.resistance))
    steady_v = 1j * anchor.held_rad_s * flux_wb + ohm * steady_a
    for place, stray_a in (  # what each pair adds to the current that is read
        (s.CURRENT_OFFSET, 1 + 0j),
        (s.SHORT, (steady_v * axis).conjugate() * (step.turning / nominal.resistance_ohm)),
        (s.CURRENT_GAIN, (steady_a * axis).conjugate() * step.turning),
    ):
        _put_pair(rows, place, -flux_of(step, stray_a), -flux_of(step, 1j * stray_a))
    _put(
        rows,
        s.IRON_LOSS,
        -axis * through(slopes_h, 1j * anchor.held_rad_s * flux_wb * _loss_siemens(nominal)),
    )
    telling = _telling(steady_a, 2 * LIGHT_SHARE * nominal.rated_current_a)
    _put(rows, s.DELAY, axis * steady_v)
    _put(rows, s.HOLD, axis * flux_wb * (anchor.held_rad_s * frame.period_s) ** 2)
    for shape in range(SHAPES):
        shape_wb = complex(anchor.shapes[FLUX_D, shape], anchor.shapes[FLUX_Q, shape])
        _put(rows, s.MAP + shape, axis * shape_wb * (1.0 if shape == MAGNET else telling))
    rows[2, s.ANGLE], rows[2, s.WOBBLE], rows[2, s.ENCODER_OFFSET] = 1.0, 1.0, -1.0
    rows[2, s.ENCODER_DELAY] = -anchor.held_rad_s
