"""What the model does not know, as variance: how its states drift, and how noisy a frame is."""

import math

import numpy as np

from ..frontend.encoder import BANDWIDTH_RAD_S
from ..frontend.frames import ALL_SENSORS
from ..frontend.framing import SHARP_SHARE
from ..model import states as s
from ..model.iron import MAGNET
from ..model.samples import FloatArray
from ..model.vectors import AXES, length, phase_value, squared
from ..numerics.compiled import Record, kernel
from .belief import CURRENT_D, CURRENT_Q, DRIFT, ENCODER, HELD, SWAY, TIMING, UNSIGNED, WANDER
from .terms import flux_of

_REMAINDER_SPAN = 0.5  # of rated current: the move after which the map's remainder is a new one
_REMAINDER_STD = 0.02  # of the flux that rated current would add
_TRAIL = 0.03  # of rated current: about how far the anchor trails a move
_HARMONIC_STD_PER_MOVE = 0.008, 0.002  # of rated flux: over rated current, and over the speed
_RIPPLE_PER_SPEED = 0.1
_WOBBLE_S, _ACCELERATION_S = 0.01, 0.2
_ROUNDING_SWAY = 0.7  # of a count: a sway that needs no swaying rotor
_ACCELERATION_STD = 2.0  # rated speeds a second
_SPEED_WALK = 0.003  # squared rated speeds a second
_SENSORLESS_WALK = 0.03
OUTLIER_SHARE = 0.15  # of a misfit is taken for noise, so that a gross one moves the belief little
_YOUNG_SHARE = 0.03
_UNSIGNED_WALK_S, _UNSIGNED_STEP = 5.0, 0.1  # to wander by its own size, and a share of that
_COARSE_PER_S = 0.1  # what lies between the samples is lost, where the rotor turns 1 rad in each
_DEAD_TIME_LEFT = 0.2
_MOST_TIMING_SHARE, _SMEARED_S = 0.4, 0.0005
_TIMING_LEFT = 0.5  # of a frame's error that grows with the voltage: what stays in the flux
_NEW_SHARE, _NO_GROUND = 0.2, 0.05  # of a prior's variance as the load grows by its own size
_TAUGHT_BY = np.array(
    [
        [s.RESISTANCE, s.DEAD_TIME, s.DEAD_TIME_SHAPE, s.DEAD_TIME_SPARED, s.DEAD_TIME_SINE],
        [s.DELAY, s.HOLD, s.IRON_LOSS, s.ENCODER_DELAY, s.MAP + MAGNET],
    ]
)
_SWINGING_IRON = 0.03  # of the flux of a short's current, which sweeps across the map


@kernel
def add_along(matrix: FloatArray, place: int, direction: complex, variance: float) -> None:
    shared = variance * direction.real * direction.imag
    matrix[place, place] += variance * direction.real**2
    matrix[place + 1, place + 1] += variance * direction.imag**2
    matrix[place, place + 1] += shared
    matrix[place + 1, place] += shared


@kernel
def set_fading(step: Record, nominal: Record, frame: Record, moved_a: float) -> None:
    step.fading[0] = 1 / (1 + step.step_s / _ACCELERATION_S)
    count_s = frame.roughness_rad / (abs(step.speed_rad_s) + 1.0)  # a rounding lasts that long
    step.fading[1] = 1 / (1 + step.step_s / max(_WOBBLE_S, count_s))
    step.fading[2] = 1 / (1 + moved_a / (_REMAINDER_SPAN * nominal.rated_current_a))


@kernel
def _drift_of_flux(belief: Record, nominal: Record, frame: Record, step: Record) -> float:
    """Gives the share that unknown signs of the dead time have in the drift."""
    covariance = belief.covariance
    dead_v2 = step.dead_time_v**2
    white_wb2 = belief.noise[DRIFT] * frame.step_s + frame.drift_doubt_wb2
    white_wb2 += _TIMING_LEFT * belief.noise[TIMING] * squared(frame.voltage_v)
    white_wb2 += (frame.unclear_rad * nominal.rated_flux_wb) ** 2
    white_wb2 += (0.3 * frame.lost_rad * nominal.rated_flux_wb) ** 2
    covariance[0, 0] += white_wb2
    covariance[1, 1] += white_wb2
    # With no known sign, the dead time is also a voltage that wanders, and ends with the load.
    offset_v2 = step.unsigned_v**2 * frame.step_s / _UNSIGNED_WALK_S
    offset_v2 += (
        _UNSIGNED_STEP**2 * step.dead_time_v * max(0.0, belief.unsigned_v - step.unsigned_v)
    )
    belief.unsigned_v = step.unsigned_v
    covariance[s.VOLTAGE_OFFSET, s.VOLTAGE_OFFSET] += offset_v2
    covariance[s.VOLTAGE_OFFSET + 1, s.VOLTAGE_OFFSET + 1] += offset_v2
    unsigned_wb2 = 0.0
    for phase in range(3):
        own_wb2 = belief.noise[UNSIGNED] * dead_v2 * frame.unsigned_s2[phase]
        unsigned_wb2 += own_wb2
        own_wb2 += dead_v2 * frame.sign_timing_s2[phase]
        if belief.open_phases[phase]:  # while it carries nothing, its voltage is anything
            carried = phase_value(step.current_a, phase) / (
                4 * SHARP_SHARE * nominal.rated_current_a
            )
            if (
                belief.open_phases[phase] > 1
                and length(step.current_a) > 4 * SHARP_SHARE * nominal.rated_current_a
            ):
                carried = 0.0  # its current is still dying
            else:
                belief.open_phases[phase] = 1
            own_wb2 += nominal.rated_flux_wb**2 / (1 + carried**2) ** 4
        add_along(covariance, s.STATOR_FLUX, AXES[phase], 4 / 9 * own_wb2)
    return float(unsigned_wb2 / (unsigned_wb2 + 4.5 * white_wb2))


@kernel
def add_drift(
    belief: Record, nominal: Record, frame: Record, step: Record, moved_a: float
) -> float:
    """Widen the belief by one frame. Gives the share of `_drift_of_flux`."""
    covariance, step_s, rated_a = belief.covariance, frame.step_s, nominal.rated_current_a
    rated_rad_s, sensorless = nominal.rated_rad_s, math.isnan(frame.angle_rad)
    walk = (_SENSORLESS_WALK if sensorless else _SPEED_WALK) * rated_rad_s**2
    if not sensorless:
        # Either the rotor or the encoder swayed; both get the doubt, and the flux decides.
        sway_rad2 = max(0.0, frame.sway_rad2 - (_ROUNDING_SWAY * frame.roughness_rad) ** 2)
        walk += 0.1 * BANDWIDTH_RAD_S**3 * belief.noise[SWAY] * sway_rad2
        # A rotor that passes many counts leaves only what the samples alias of their rounding.
        count_rad, rad_s = frame.roughness_rad + 1e-9, abs(step.speed_rad_s)
        slow_rad = rad_s * frame.period_s + count_rad / (1 + rad_s * _WOBBLE_S / count_rad)
        slow_rad2 = min(count_rad, slow_rad) ** 2 / 24
        covariance[s.WOBBLE, s.WOBBLE] += (1 - step.fading[1] ** 2) * slow_rad2
        covariance[s.ANGLE, s.ANGLE] += frame.unclear_rad**2 + (0.02 * frame.lost_rad) ** 2
        jump_rad2 = max(frame.jump_rad**2, frame.unclear_rad**2)
        covariance[s.ENCODER_OFFSET, s.ENCODER_OFFSET] += jump_rad2
    covariance[s.SPEED, s.SPEED] += walk * step_s
    fresh = 1 - step.fading[0] ** 2
    covariance[s.ACCELERATION, s.ACCELERATION] += fresh * (_ACCELERATION_STD * rated_rad_s) ** 2
    sped = belief.anchor.sped_rad_s / (abs(step.speed_rad_s) + 0.05 * rated_rad_s)
    wander_wb2 = (
        belief.noise[WANDER] * step_s
        + (belief.flux_std_per_speed * nominal.rated_flux_wb) ** 2 * sped
    )
    # What the dead time's model leaves is a voltage, so its flux changes most at a low speed.
    dead_wb2 = (
        _DEAD_TIME_LEFT**2
        * belief.mean[s.DEAD_TIME] ** 2
        / (step.speed_rad_s**2 + (0.02 * rated_rad_s) ** 2)
    )
    dead_wb2 *= sped + moved_a / (length(belief.anchor.current_dq_a) + 0.05 * rated_a)
    wander_wb2 += dead_wb2
    coarse_wb = nominal.rated_flux_wb * (step.speed_rad_s * frame.period_s) ** 4
    wander_wb2 += _COARSE_PER_S * coarse_wb**2 * step_s
    for axis in range(2):
        std = belief.anchor.slope_std[axis]
        moved_a2 = (1 - step.fading[2] ** 2) * (_REMAINDER_STD * rated_a) ** 2
        moved_a2 += moved_a * (std**2 * _TRAIL * rated_a + 0.05**2 * moved_a)
        place = s.REMAINDER + axis
        covariance[place, place] += wander_wb2 + step.slopes_h[axis] ** 2 * moved_a2
    changed = (
        _HARMONIC_STD_PER_MOVE[0] ** 2 * moved_a / rated_a + _HARMONIC_STD_PER_MOVE[1] ** 2 * sped
    )
    changed += 0.05 * dead_wb2 / nominal.rated_flux_wb**2
    for place in range(s.HARMONICS, s.MAP):
        covariance[place, place] += changed if place < s.HARMONICS + 8 else 0.05 * changed
    for place in range(s.ENCODER_RIPPLE, s.HARMONICS, 2):  # a sensor's filter bends it with speed
        ripple_rad2 = belief.mean[place] ** 2 + belief.mean[place + 1] ** 2
        covariance[place, place] += _RIPPLE_PER_SPEED**2 * ripple_rad2 * sped
        covariance[place + 1, place + 1] += _RIPPLE_PER_SPEED**2 * ripple_rad2 * sped
    return _drift_of_flux(belief, nominal, frame, step)


@kernel
def doubt_new_ground(belief: Record, prior: Record, nominal: Record) -> None:
    """What a light load or a low speed has taught holds only roughly at a far higher one."""
    anchor = belief.anchor
    load = length(anchor.current_dq_a) / nominal.rated_current_a
    for place, now in enumerate((load, abs(anchor.held_rad_s) / nominal.rated_rad_s)):
        further = (now - belief.furthest[place]) / (now + _NO_GROUND)
        if further > 0:
            belief.furthest[place] = now
            for state in _TAUGHT_BY[place]:
                sure = prior.covariance[state, state] - belief.covariance[state, state]
                held = belief.short.present and state < s.RESISTANCE + HELD
                belief.covariance[state, state] += (
                    (not held) * _NEW_SHARE * further * max(0.0, sure)
                )


@kernel
def frame_noise(
    belief: Record, frame: Record, step: Record, astray_a: float, out: FloatArray
) -> None:
    """The covariance of one frame's flux and angle."""
    for one in range(3):
        for two in range(3):
            out[one, two] = 0.0
    anchor, axis, share = belief.anchor, step.d_axis, 1 / frame.samples
    along_d, along_q = flux_of(step, axis), flux_of(step, 1j * axis)
    # At first the errors are large enough for their products to matter.
    young_a2 = (_YOUNG_SHARE**2 * squared(anchor.current_dq_a) + anchor.ripple_a2) / (
        1 + belief.maturity**2
    )
    for part, along in enumerate((along_d, along_q)):
        doubt_a2 = frame.current_doubt_a2 + (anchor.slope_std[part] * astray_a) ** 2
        doubt_a2 += young_a2
        add_along(out, 0, along, share * belief.noise[CURRENT_D + part] + doubt_a2)
    if frame.missing_sensor != ALL_SENSORS:  # the missing phase gets the noise of both others
        least_a2 = min(belief.noise[CURRENT_D], belief.noise[CURRENT_Q])
        add_along(out, 0, flux_of(step, AXES[frame.missing_sensor]), 2 * share * least_a2)
    # When in its sample a voltage acted is known only so well, which matters where it changes.
    timing_s2 = belief.covariance[s.DELAY, s.DELAY] + (0.2 * frame.period_s) ** 2
    swing_v = frame.voltage_v - anchor.voltage_dq_v * axis
    add_along(out, 0, swing_v, timing_s2)
    unsure_wb2 = 0.25 * frame.voltage_doubt_v2 * frame.period_s**2
    unsure_wb2 += belief.noise[TIMING] * squared(frame.voltage_v)
    out[0, 0] += unsure_wb2
    out[1, 1] += unsure_wb2
    rounding_rad2 = share * frame.roughness_rad**2 / 12 + 1e-8
    out[2, 2] = 1e12 if math.isnan(frame.angle_rad) else belief.noise[ENCODER] * rounding_rad2
    out[2, 2] += 2 * belief.noise[SWAY] * frame.sway_rad2
    step.current_noise_a2 = 0.75 * share * (belief.noise[CURRENT_D] + belief.noise[CURRENT_Q])


@kernel
def add_stray_doubt(
    belief: Record, step: Record, misfit_wb: complex, doubt_a: float, out: FloatArray
) -> None:
    """A current that passes the winding by follows the voltage, at some instant of a sample."""
    timing2 = min(
        _MOST_TIMING_SHARE**2,
        0.25 * step.voltage_change_v**2 / (squared(step.voltage_v) + 100 * step.dead_time_v**2),
    )
    doubt_wb2 = (OUTLIER_SHARE**2 + timing2) * squared(misfit_wb)
    doubt_wb2 += (doubt_a * step.slopes_h[1]) ** 2
    out[0, 0] += doubt_wb2
    out[1, 1] += doubt_wb2
    if belief.short.present:
        shunted_a2 = 0.0
        for lag in range(len(step.lagged_v)):  # the balanced terms, which give its amplitude
            shunted_a2 += belief.short.terms[3 * lag] ** 2 * squared(step.lagged_v[lag])
        smeared2 = math.exp(
            -2 * belief.short.age_s / _SMEARED_S
        )  # a logger's filter blurs an onset
        shunted_a2 *= 2 * (_SWINGING_IRON**2 + timing2 + smeared2) / step.resistance_ohm**2
        add_along(out, 0, flux_of(step, step.d_axis), shunted_a2)
        add_along(out, 0, flux_of(step, 1j * step.d_axis), shunted_a2)
