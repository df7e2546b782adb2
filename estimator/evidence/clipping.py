"""A voltage channel that stands at the end of its range, where no third line voltage checks it.

Whether it reads a phase or a line, its error lies along one phase's axis. Each axis thus has three
channels that could be at fault: the phase's own, and its lines to the other two.
"""

import math

import numpy as np

from ..frontend.frames import RING
from ..model.flux_map import ComplexArray
from ..model.samples import FloatArray
from ..model.vectors import AXES, length, phase_value, squared
from ..numerics.compiled import Record, Records, kernel
from ..tracking.tracker import REACH

_BEFORE_RAD, _MOST_BEFORE_FRAMES = 1.5, 60  # that show how the voltage turned before an onset
_STILL_SHARE = 0.03  # of the voltage: the most that noise moves a reading at its end
_LEAST_RAD = 1.9 * math.tau
_FLAT_SHARES = (0.01, 0.02, 0.04, 0.08)  # of the voltage: bands within which a reading may rest
_PEAKS = 2.3  # times a sinusoid's rest at its peak, which space-vector modulation splits in two
_PASSED_SHARE = 0.25  # of a clipped channel's rest: for so long the other two are beyond its level


@kernel
def _reading_v(frame: Record, phase: int, other: int) -> float:
    """Against another phase, or, where `other` is the same, against the log's own reference."""
    against_v = -frame.common_v if other == phase else phase_value(frame.voltage_v, other)
    return float(phase_value(frame.voltage_v, phase) - against_v)


@kernel
def _even_dq_v(ring: Records, steps: Records, first: int, end: int, phase: int) -> complex:
    """The evenly turning voltage that best gives the line which this phase has no part in."""
    seen_v, overlap, frames, across = 0j, 0j, end - first, 1j * AXES[phase]
    for number in range(first, end):
        back = across * steps[number % RING].d_axis.conjugate()
        seen_v += 2 * (ring[number % RING].voltage_v * across.conjugate()).real * back
        overlap += back * back
    apart = frames**2 - squared(overlap) + 1e-9
    return complex((frames * seen_v - overlap * seen_v.conjugate()) * (1 / apart))


@kernel
def _shortfalls_v(
    ring: Records, steps: Records, first: int, end: int, even_dq_v: complex, phase: int, other: int
) -> ComplexArray:
    """What that voltage has beyond the logged one, in the frames where the channel is at an end."""
    readings_v, shortfalls_v = np.empty(end - first), np.zeros(end - first, np.complex128)
    lowest_v, highest_v, still_v = math.inf, -math.inf, _STILL_SHARE * length(even_dq_v)
    for number in range(first, end):
        readings_v[number - first] = reading_v = _reading_v(ring[number % RING], phase, other)
        lowest_v, highest_v = min(lowest_v, reading_v), max(highest_v, reading_v)
    for number in range(first, end):
        frame = ring[number % RING]
        beyond_v = phase_value(even_dq_v * steps[number % RING].d_axis - frame.voltage_v, phase)
        end_v = highest_v if beyond_v > 0 else lowest_v
        # A frame that holds a corner of the flat is at the end for only part of its time.
        for near in range(max(first, number - 1), min(end, number + 2)):
            if abs(readings_v[near - first] - end_v) <= min(0.5 * abs(beyond_v), still_v):
                shortfalls_v[number - first] = beyond_v * AXES[phase]
    return shortfalls_v


@kernel
def clipped_since_v(ring: Records, steps: Records, onset: int, end: int) -> ComplexArray:
    """In each frame, what the likeliest channel would have lost, had it clipped from this onset."""
    step = steps[onset % RING]
    step_rad = abs(step.speed_rad_s) * step.step_s + 1e-9
    first = onset - 2 - int(min(_MOST_BEFORE_FRAMES, _BEFORE_RAD / step_rad))
    most_v2, likeliest_v = 0.0, np.zeros(end - onset, np.complex128)
    for phase in range(3):
        even_dq_v = _even_dq_v(ring, steps, first, end, phase)
        for other in range(3):
            lost_v, lost_v2 = _shortfalls_v(ring, steps, onset, end, even_dq_v, phase, other), 0.0
            for shortfall_v in lost_v:
                lost_v2 += squared(shortfall_v)
            if lost_v2 > most_v2:
                most_v2, likeliest_v = lost_v2, lost_v
    return likeliest_v


@kernel
def _rests_short(readings_v: FloatArray, steps_rad: FloatArray, amplitude_v: float) -> bool:
    """Whether one of three like readings rests at a top which the other two go beyond.

    Both halves of the frames must show it, since a change of amplitude looks so for one turn.
    """
    turned_rad, tops_v = 0.0, np.full(3, -math.inf)
    for place, step_rad in enumerate(steps_rad):
        turned_rad += step_rad
        for channel in range(3):
            tops_v[channel] = max(tops_v[channel], readings_v[channel, place])
    # Frames that keep step with the rotor may straddle one channel's peak in every turn.
    frame_rad = turned_rad / len(steps_rad)
    missed_v = amplitude_v * frame_rad**2 / 8
    for channel, top_v in enumerate(tops_v):
        for share in _FLAT_SHARES:
            band_v = share * amplitude_v
            passing_v = top_v + max(band_v, missed_v)
            if min(tops_v[channel - 1], tops_v[channel - 2]) <= passing_v:
                break
            arcs_rad, so_far_rad = np.zeros((2, 3)), 0.0
            for place, step_rad in enumerate(steps_rad):
                so_far_rad += step_rad
                for other in range(3):
                    level_v = top_v - band_v if other == 0 else passing_v
                    beyond = readings_v[channel - other, place] > level_v
                    arcs_rad[int(2 * so_far_rad > turned_rad), other] += step_rad * beyond
            peak_rad = _PEAKS * max(2 * math.acos(1 - share), frame_rad)
            shown = 0
            for rest_rad, before_rad, after_rad in arcs_rad:
                rests = rest_rad > peak_rad * max(1.0, 0.5 * turned_rad / math.tau)
                shown += rests and min(before_rad, after_rad) > _PASSED_SHARE * rest_rad
            if shown == 2:
                return True
    return False


@kernel
def is_clipped(ring: Records, first: int, end: int) -> bool:
    """From this frame, or over two turns. A short unbalances the voltages, but flattens none."""
    start, turned_rad, amplitude_v = end, 0.0, 0.0
    while start > first or abs(turned_rad) < _LEAST_RAD:
        start -= 1
        frame = ring[start % RING]
        if frame.first or frame.unpowered or end - start > REACH:
            if abs(turned_rad) < _LEAST_RAD:
                return False
            break
        turned_rad += frame.rough_rad_s * frame.step_s
        amplitude_v += length(frame.voltage_v)
    readings_v, steps_rad = np.empty((3, end - start)), np.empty(end - start)
    for apart, scale in ((0, 1.0), (1, math.sqrt(3))):  # the phases, and then the lines
        for sign in (1, -1):
            for place in range(end - start):
                frame = ring[(start + place) % RING]
                steps_rad[place] = abs(frame.rough_rad_s) * frame.step_s
                for phase in range(3):
                    readings_v[phase, place] = sign * _reading_v(frame, phase, (phase + apart) % 3)
            if _rests_short(readings_v, steps_rad, scale * amplitude_v / (end - start)):
                return True
    return False
