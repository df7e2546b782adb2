"""Goes through a window's frames, and gives the trace of every unknown in their misfits.

The fast filter weighs the frames as their noise demands. Each unknown is pushed through the same
steps, so that least squares on the traces is the most likely fit to the frames themselves.
"""

import math

import numpy as np

from ..frontend.frames import ALL_SENSORS, RING
from ..generated.kernels import slow_jacobian
from ..model import states as s
from ..model.iron import FLUX_D, FLUX_Q, SHAPES, SLOPE_CROSS, SLOPE_D, SLOPE_Q
from ..model.samples import FloatArray
from ..model.vectors import length, squared
from ..numerics.compiled import Record, Records, kernel, record_type
from ..tracking.filter import find_rotor, follow_loop, push, track, transition
from ..tracking.noise import LIGHT_SHARE

MOST_FRAMES = RING // 2
WIDTH = s.STATES + 1  # the misfit itself comes last
_NEAR_RAD = 0.4  # the turn over which a misfit is averaged, to tell what is near the signal

SWEEP = record_type(
    errors=(float, (s.FAST, s.STATES)),  # how the fast states at the end follow all at the start
    feed=(float, (2, s.STATES)),
    direct=(float, (3, s.STATES)),
    sums=(float, (4, 4)),  # the moments of 1, the current's two parts, and three sensors' sum
    span_s=float,
    turned_rad=float,
    moved=float,
    sped=float,
    shifted=float,
    roughness_rad=float,
    # Means.
    unsigned=float,  # the share of the time in which the dead time has no known sign
    unproven=float,
    current_dq_a=complex,
    current_a2=float,
    winding_a2=float,
    swing_a2=float,
    voltage_v2=float,
    voltage_rad2_s2=float,  # the same of the voltage's rate of change
)


@kernel
def _settle_loop(state: Record, steps: Records, since: int, is_onset: bool) -> None:
    """Run the loop's lag up to the window, over the voltages that the tracker found."""
    point, before_v = state.point, steps[since % RING].voltage_v
    passed = 1 / complex(1.0, steps[since % RING].speed_rad_s * state.lag_s)
    point.loop_v[0] = 0j if is_onset else before_v * passed
    point.loop_v[1] = point.loop_v[0] * (passed - 1)
    point.decay[0], point.decay[1] = is_onset, -1.0 * is_onset
    for number in range(since + 1, state.frame):
        step = steps[number % RING]
        follow_loop(point, before_v, step.voltage_v, state.lag_s, step.half_step_s)
        before_v = step.voltage_v
    point.decay[2] = 1.0
    for term in range(3):
        state.quiet.decay[term] = point.decay[term]
    for term in range(2):
        state.quiet.loop_v[term] = point.loop_v[term]


@kernel
def _map_columns(state: Record, nominal: Record, step: Record, direct: FloatArray) -> None:
    shapes, axis = state.shapes[1], step.d_axis * step.shrink
    # Round zero current the dead time rules its ripple, which then shows no inductance.
    load2 = squared(state.quiet_dq_a) / (LIGHT_SHARE * nominal.rated_current_a) ** 2
    away_a = state.quiet_dq_a * (1 - 1 / (1 + load2**2)) - state.quiet.about_dq_a
    d_a, q_a = away_a.real, away_a.imag
    for shape in range(SHAPES):
        d_wb = shapes[FLUX_D, shape] + shapes[SLOPE_D, shape] * d_a
        q_wb = shapes[FLUX_Q, shape] + shapes[SLOPE_Q, shape] * q_a
        d_wb += shapes[SLOPE_CROSS, shape] * q_a
        q_wb += shapes[SLOPE_CROSS, shape] * d_a
        direct[0, s.MAP + shape] = axis.imag * q_wb - axis.real * d_wb
        direct[1, s.MAP + shape] = -axis.imag * d_wb - axis.real * q_wb


@kernel
def _note(out: Record, state: Record, nominal: Record, frame: Record, step: Record) -> None:
    step_s, current_a = step.step_s, frame.current_a
    out.span_s += step_s
    out.turned_rad += abs(step.speed_rad_s) * step_s
    out.roughness_rad = frame.roughness_rad
    out.moved += step.moved
    out.sped += step.sped
    out.shifted += step.shifted
    load = length(current_a) / (LIGHT_SHARE * nominal.rated_current_a)
    out.unsigned += step_s / (1 + load**2)
    out.unproven += step_s * step.unproven
    out.current_dq_a += step_s * current_a * step.d_axis.conjugate()
    out.current_a2 += step_s * squared(current_a)
    out.winding_a2 += step_s * squared(state.quiet_dq_a)
    out.swing_a2 += step_s * squared(state.quiet_dq_a - state.current.ground)
    out.voltage_v2 += step_s * squared(state.quiet.voltage_v)
    if frame.missing_sensor == ALL_SENSORS and frame.current_doubt_a2 == 0:
        terms = 1.0, current_a.real, current_a.imag, frame.sum_a
        for one in range(4):
            for two in range(4):
                out.sums[one, two] += terms[one] * terms[two]


@kernel
def sweep(
    states: Records, nominals: Records, ring: Records, steps: Records,
    span: tuple[int, int, int, bool, bool], outs: Records, traces: FloatArray,
    turns_rad: FloatArray,
) -> None:  # fmt: skip
    """The span is the frame from which a short would flow, the first that is not blind, the end,
    whether the short begins at that frame, and whether the rotor is to be found anew."""
    state, nominal, out = states[0], nominals[0], outs[0]
    since, blind, end, is_onset, anew = span
    first, errors = state.frame, out.errors
    for one in range(s.FAST):
        errors[one, one] = not anew or one >= s.ANGLE_OFFSET
    if anew:
        find_rotor(state, nominal, ring[first % RING])
    _settle_loop(state, steps, since, is_onset)
    for place in range(end - first):
        frame, before_v = ring[(first + place) % RING], state.quiet.voltage_v
        step = steps[(first + place) % RING]
        if first + place < blind:  # when in these frames a short began is not known
            state.covariance[0, 0] += nominal.rated_flux_wb**2
            state.covariance[1, 1] += nominal.rated_flux_wb**2
        track(state, nominal, frame, step)
        slow_jacobian(state.x, nominal, state.quiet, out.feed, out.direct)
        _map_columns(state, nominal, step, out.direct)
        transition(step, errors)
        for axis in range(2):
            for column in range(s.MAP):
                errors[s.FLUX + axis, column] += out.feed[axis, column]
        push(step, errors, out.direct, traces[place])
        for row in range(3):
            traces[place, row, s.STATES] = step.white[row]
        _note(out, state, nominal, frame, step)
        turn_v2 = state.quiet.voltage_v * before_v.conjugate()
        turns_rad[place] = abs(math.atan2(turn_v2.imag, turn_v2.real))
        out.voltage_rad2_s2 += squared(state.quiet.voltage_v - before_v) / step.step_s
    out.span_s += 1e-100
    out.unsigned /= out.span_s
    out.unproven /= out.span_s
    out.current_dq_a /= out.span_s
    out.current_a2 /= out.span_s
    out.winding_a2 /= out.span_s
    out.swing_a2 /= out.span_s
    out.voltage_v2 /= out.span_s
    out.voltage_rad2_s2 /= out.span_s


@kernel
def weigh_misfit(
    traces: FloatArray, turns_rad: FloatArray, moves: FloatArray, weights: FloatArray
) -> tuple[float, float, float]:
    """Of what is left after these moves of the states: its power near the negative sequence, in
    the flux as a whole and in the angle, each over that of the noise which was assumed.

    Frames that fit far worse than most get a weight below 1.
    """
    frames = len(weights)
    left, powers = np.zeros((frames, 3)), np.zeros(frames)
    for place in range(frames):
        for row in range(3):
            total = traces[place, row, s.STATES]
            for column in range(s.STATES):
                total += traces[place, row, column] * moves[column]
            left[place, row] = total
            powers[place] += total * total / 3
    usual = 1e12
    for _ in range(6):  # a mean that outliers do not move
        total = 0.0
        for place in range(frames):
            total += min(powers[place], 3 * usual)
        usual = total / frames
    near = flux = angle = along = across = known = information = slow = 0.0
    for place in range(frames):
        around = (
            powers[max(place - 1, 0)] + powers[place] + powers[min(place + 1, frames - 1)]
        ) / 3
        weights[place] = weight = min(1.0, (4 * usual + 1) / (around + 1e-100)) ** 2
        kept = 1 / (1 + turns_rad[place] / _NEAR_RAD)
        along, across, known = along * kept, across * kept, known * kept**2
        for row in range(3):
            real, imaginary = traces[place, row, s.STRAY], traces[place, row, s.STRAY + 1]
            along += weight * real * left[place, row]
            across += weight * imaginary * left[place, row]
            known += weight * (real**2 + imaginary**2)
        near += along**2 + across**2
        information += known
        flux += weight * (left[place, 0] ** 2 + left[place, 1] ** 2) / 2
        slow = slow / 2 + left[place, 2]
        angle += weight * slow**2 * (3 / 4)
    return near / (information + 1e-100), flux / frames, angle / frames
