"""A stretch of frames in a few numbers: both sequences, and what the currents alone show."""

import math

import numpy as np

from ..frontend.frames import RING
from ..model.vectors import phase_value, squared, unit, wrapped
from ..numerics.compiled import Record, Records, kernel, record_type
from ..tracking.tracker import Tracker

IDLE_SHARE = 0.03  # of rated current: what sensors read where none flows

STRETCH = record_type(
    frames=np.int64,
    span_s=float,
    turned_rad=float,
    speed_rad_s=float,
    # Positive and negative sequence: of the winding against the rotor, then of the raw signals
    # against the measured angle.
    current_a=(complex, 2),
    voltage_v=(complex, 2),
    raw_current_a=(complex, 2),
    raw_voltage_v=(complex, 2),
    raw_rad_s=float,
    voltage_rad_s=float,
    voltage_rms_v=float,
    # Means.
    mean_current_a=complex,
    phase_a2=(float, 3),
    noise_a2=float,
    voltage_sum_v=float,
    sum_a=float,
    sum_a2=float,
    sum_current_a2=complex,
    near_zero_rad=(float, 3),  # the longest turn over which each phase carried next to nothing
    loaded_rad=float,  # the arc of the rotor's positions at which any current flowed
    frozen_rad=float,
    excess_a=float,
    faded=np.int64,
    jumped_rad=float,
    jumps=np.int64,
    losses=np.int64,
    unpowered=np.int64,
)


@kernel
def _separate(sequences: Record, overlap: complex, frames: int) -> None:
    """From the sums against both turning axes. Over a short arc, the positive one gets it all."""
    positive, negative = sequences[0] * (1 / frames), sequences[1] * (1 / frames)
    overlap *= 1 / frames
    apart = 1 - squared(overlap)
    sequences[1] = (negative - overlap * positive) * (apart / (apart**2 + 1e-4))
    sequences[0] = positive - overlap.conjugate() * sequences[1]


@kernel
def _add(sequences: Record, vector: complex, axis: complex) -> None:
    sequences[0] += vector * axis.conjugate()
    sequences[1] += vector * axis


@kernel
def _summarise(
    ring: Records, steps: Records, nominals: Records, span: tuple[int, int, int], stretches: Records
) -> None:
    earliest, latest, end = span
    first, turned_rad = end, 0.0
    while first > earliest and (first > latest or turned_rad < math.pi):
        first -= 1
        turned_rad += abs(steps[first % RING].speed_rad_s) * steps[first % RING].step_s
    stretch, rated_a = stretches[0], nominals[0].rated_current_a
    stretch.frames = frames = end - first
    overlap = raw_overlap = 0j
    quiet_rad, between_s = np.zeros(3), 1e-12
    lowest_rad, highest_rad = math.inf, -math.inf
    for number in range(first, end):
        frame, step = ring[number % RING], steps[number % RING]
        step_rad, grown = step.speed_rad_s * step.step_s, 1 / step.shrink
        stretch.span_s += step.step_s
        stretch.turned_rad += abs(step_rad)
        stretch.speed_rad_s += step_rad
        raw_axis = step.d_axis if math.isnan(frame.angle_rad) else unit(frame.angle_rad)
        overlap += step.d_axis * step.d_axis
        raw_overlap += raw_axis * raw_axis
        _add(stretch.current_a, step.current_a * grown, step.d_axis)
        _add(stretch.voltage_v, step.voltage_v * grown, step.d_axis)
        _add(stretch.raw_current_a, frame.current_a, raw_axis)
        _add(stretch.raw_voltage_v, frame.voltage_v, raw_axis)
        if number > first:
            before = ring[(number - 1) % RING]
            turn = frame.voltage_v * before.voltage_v.conjugate()
            stretch.voltage_rad_s += math.atan2(turn.imag, turn.real)
            turn_rad = wrapped(frame.angle_rad - before.angle_rad)
            stretch.raw_rad_s += step_rad if math.isnan(turn_rad) else turn_rad
            between_s += frame.step_s
        stretch.voltage_rms_v += squared(frame.voltage_v) / frames
        stretch.mean_current_a += frame.current_a * (1 / frames)
        stretch.noise_a2 += frame.current_noise_a**2 / frames
        stretch.voltage_sum_v += frame.voltage_sum_v / frames
        stretch.sum_a += frame.sum_a / frames
        stretch.sum_a2 += frame.sum_a**2 / frames
        stretch.sum_current_a2 += frame.current_a * (frame.sum_a / frames)
        for phase in range(3):
            stretch.frozen_rad = max(stretch.frozen_rad, frame.frozen_rad[phase])
            phase_a = phase_value(frame.current_a, phase)
            stretch.phase_a2[phase] += phase_a**2 / frames
            quiet = abs(phase_a) < IDLE_SHARE * rated_a
            quiet_rad[phase] = quiet_rad[phase] + abs(step_rad) if quiet else 0.0
            stretch.near_zero_rad[phase] = max(stretch.near_zero_rad[phase], quiet_rad[phase])
        if squared(frame.current_a) > (IDLE_SHARE * rated_a) ** 2:
            position_rad = stretch.speed_rad_s  # so far the sum of the steps
            lowest_rad, highest_rad = min(lowest_rad, position_rad), max(highest_rad, position_rad)
            stretch.loaded_rad = highest_rad - lowest_rad
        stretch.excess_a += frame.excess_a / frames
        stretch.faded += step.faded
        stretch.jumped_rad += frame.jump_rad
        stretch.jumps += frame.jump_rad != 0
        stretch.losses += frame.lost_rad != 0
        stretch.unpowered += frame.unpowered
    stretch.speed_rad_s /= stretch.span_s
    stretch.voltage_rad_s /= between_s
    stretch.raw_rad_s /= between_s
    stretch.voltage_rms_v = math.sqrt(stretch.voltage_rms_v)
    _separate(stretch.current_a, overlap, frames)
    _separate(stretch.voltage_v, overlap, frames)
    _separate(stretch.raw_current_a, raw_overlap, frames)
    _separate(stretch.raw_voltage_v, raw_overlap, frames)


def stretch_of(tracker: Tracker, first: int, earliest: int) -> Record:
    """From the frame `first`, or from as much earlier as makes half a turn, up to the newest."""
    stretches, span = np.zeros(1, STRETCH), (earliest, first, tracker.frame)
    _summarise(tracker.ring, tracker.steps, tracker.nominals, span, stretches)
    return stretches[0]
