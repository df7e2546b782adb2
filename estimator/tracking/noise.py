"""What the model does not know, as variance: how the fast states drift, and a frame's noise."""

import math

from ..frontend.encoder import BANDWIDTH_RAD_S
from ..frontend.frames import ALL_SENSORS
from ..model import states as s
from ..model.iron import through
from ..model.samples import FloatArray
from ..model.vectors import AXES, squared
from ..numerics.compiled import Record, kernel

LIGHT_SHARE = 0.05  # of rated current or speed: where a share of either stops shrinking
# The rotor, in rated speeds and seconds.
ACCELERATION_STD, _ACCELERATION_S = 2.0, 0.2
_SPEED_WALK = 3e-4
_AGILITY = 20.0  # the acceleration that rated current may give
# The remainder.
_MAP_SPAN, _MAP_STD = 0.5, 0.02  # the move in rated currents that renews it, and its size in those
_WANDER_PER_ROOT_S, _WANDER_PER_SPEED = 0.002, 0.012  # of rated flux
DEAD_TIME_LEFT = 0.4  # the share of it that its patterns miss
_CHURN_S = 0.03  # over which the current's unrest is averaged
_TRAIL_S = 0.003  # for which the error of an inductance adds up
_UNSIGNED_SHARE = 0.3  # of the dead time's square, where its sign is unknown
_LEAST_NOISE = 5e-4  # of rated current, or of the bus
_TIMING_SHARE = 0.2  # of a sample: when in it a voltage acted
_BENT_SHARE = 0.05  # of the current's move within a frame, over which the map is not straight


@kernel
def add_along(matrix: FloatArray, direction: complex, variance: float) -> None:
    shared = variance * direction.real * direction.imag
    matrix[0, 0] += variance * direction.real**2
    matrix[1, 1] += variance * direction.imag**2
    matrix[0, 1] += shared
    matrix[1, 0] += shared


@kernel
def flux_of(step: Record, current_a: complex) -> complex:
    """What a small current adds to the flux, both in the stator's frame."""
    return complex(step.d_axis * through(step.inductances_h, current_a * step.d_axis.conjugate()))


@kernel
def set_fading(step: Record) -> None:
    step.fading[0] = 1 / (1 + step.step_s / _ACCELERATION_S)
    step.fading[1] = 1 / (1 + step.moved / _MAP_SPAN)


@kernel
def _drift_of_rotor(state: Record, nominal: Record, frame: Record, step: Record) -> None:
    covariance, rated2 = state.covariance, nominal.rated_rad_s**2
    walk = _SPEED_WALK * rated2
    if not math.isnan(frame.angle_rad):
        # Either the rotor or the encoder swayed. Both get the doubt, and the flux decides.
        sway_rad2 = max(0.0, frame.sway_rad2 - frame.roughness_rad**2 / 2)
        walk += BANDWIDTH_RAD_S**3 * sway_rad2 / 12
    covariance[s.SPEED, s.SPEED] += walk * step.step_s
    jerked = (1 - step.fading[0] ** 2) * ACCELERATION_STD**2 + (_AGILITY * step.moved) ** 2
    covariance[s.ACCELERATION, s.ACCELERATION] += jerked * rated2
    covariance[s.ANGLE, s.ANGLE] += frame.unclear_rad**2 + (_MAP_STD * frame.lost_rad) ** 2
    covariance[s.ANGLE_OFFSET, s.ANGLE_OFFSET] += max(frame.jump_rad**2, frame.unclear_rad**2)


@kernel
def add_drift(state: Record, nominal: Record, frame: Record, step: Record) -> None:
    _drift_of_rotor(state, nominal, frame, step)
    covariance, rated_wb2, dead_v2 = (
        state.covariance,
        nominal.rated_flux_wb**2,
        state.dead_time_v**2,
    )
    noise_v2 = frame.voltage_noise_v**2 + (_LEAST_NOISE * nominal.bus_v) ** 2 / frame.samples
    walk_wb2 = noise_v2 * step.step_s**2 + frame.drift_doubt_wb2
    walk_wb2 += (frame.unclear_rad**2 + frame.lost_rad**2 / 12) * rated_wb2
    covariance[0, 0] += walk_wb2
    covariance[1, 1] += walk_wb2
    for phase in range(3):
        unsigned_s2 = _UNSIGNED_SHARE * state.point.unsigned_s2[phase]
        add_along(covariance, 2 / 3 * AXES[phase], dead_v2 * unsigned_s2)

    rated_a = nominal.rated_current_a
    wander_wb2 = rated_wb2 * (
        _WANDER_PER_ROOT_S**2 * step.step_s + _WANDER_PER_SPEED**2 * step.sped
    )
    # What the dead time's patterns miss is a voltage, so its flux is largest at a low speed.
    changed = step.sped + step.shifted
    # A current that never rests, as under a test voltage, counts as a speed.
    state.churn_rad_s += (step.shifted - state.churn_rad_s * step.step_s) / (_CHURN_S + step.step_s)
    slowest_rad_s = LIGHT_SHARE * nominal.rated_rad_s / 2 + state.churn_rad_s
    left2 = DEAD_TIME_LEFT**2 + 1 / (1 + squared(state.current.held) / (LIGHT_SHARE * rated_a) ** 2)
    wander_wb2 += left2 * dead_v2 * changed / (step.speed_rad_s**2 + slowest_rad_s**2)
    moved_a = step.moved * rated_a
    moved_a2 = (1 - step.fading[1] ** 2) * (_MAP_STD * rated_a) ** 2
    moved_a2 += state.inductance_std**2 * moved_a * (moved_a + 2 * state.trail_a)
    state.trail_a = (state.trail_a + moved_a) / (1 + step.step_s / _TRAIL_S)
    for axis in range(2):
        place = s.REMAINDER + axis
        covariance[place, place] += wander_wb2 + step.inductances_h[axis] ** 2 * moved_a2


@kernel
def frame_noise(state: Record, nominal: Record, frame: Record, step: Record) -> None:
    """The covariance of one frame's flux and angle."""
    out, rated_a = state.noise, nominal.rated_current_a
    out[:] = 0.0
    noise_a2 = frame.current_noise_a**2 + (_LEAST_NOISE * rated_a) ** 2
    doubt_a2 = noise_a2 + frame.current_doubt_a2 + (_BENT_SHARE * step.moved * rated_a) ** 2
    rough_a = 0j
    # A short also draws current at the voltage's harmonics, where its model is only rough.
    for term in range(2):
        ripple_v = state.point.loop_v[term] - state.quiet.loop_v[term]
        ripple_a = ripple_v * (state.x[s.SHORT + 3 * term] / (3 * nominal.resistance_ohm))
        rough_a += ripple_a
    doubt_a2 += squared(rough_a) / 4
    add_along(out, flux_of(step, step.d_axis), doubt_a2)
    add_along(out, flux_of(step, 1j * step.d_axis), doubt_a2)
    if frame.missing_sensor != ALL_SENSORS:  # the missing phase gets the noise of both others
        add_along(out, flux_of(step, AXES[frame.missing_sensor]), noise_a2)
    for phase in range(3):  # a reading that stands still may be stuck
        frozen_a2 = squared(frame.current_a) * min(frame.frozen_rad[phase], 1.0) ** 2
        if frozen_a2 > 0:
            across = AXES[frame.missing_sensor] if frame.missing_sensor != ALL_SENSORS else 0j
            add_along(out, flux_of(step, AXES[phase] - across), frozen_a2)
    unsure_v2 = frame.voltage_doubt_v2 / 4 + _TIMING_SHARE**2 * squared(state.voltage.moved)
    out[0, 0] += unsure_v2 * frame.period_s**2
    out[1, 1] += unsure_v2 * frame.period_s**2
    # A rounding lasts until the next count, however many samples that takes.
    count_rad = frame.roughness_rad
    lasting = count_rad / (abs(step.speed_rad_s) * step.step_s + count_rad / 12 + 1e-12)
    rounding_rad2 = count_rad**2 / 12 * max(1 / frame.samples, lasting)
    out[2, 2] = 1e12 if math.isnan(frame.angle_rad) else max(rounding_rad2, state.angle_noise_rad2)
