"""A voltage channel that stands at the end of its range, where no third line voltage checks it."""

import math

import numpy as np

from ..frontend.frames import RING
from ..model.samples import FloatArray
from ..model.vectors import length, phase_value
from ..numerics.compiled import Records, kernel

_LEAST_RAD = 1.9 * math.tau
_RAILED = 2.05  # times the amplitude: a swing that no sinusoid has
_UNEQUAL_SHARE = 0.02  # of the voltage: what sound sensors' gains may do to the readings' centre
_FLAT_SHARE = 0.005  # of the voltage: the band within which a reading rests, besides its noise


@kernel
def _rests_short(
    readings_v: FloatArray, step_rad: float, amplitude_v: float, band_v: float
) -> bool:
    """Whether one of three like readings rests, in both turns, at a top which the others pass."""
    frames, tops_v = readings_v.shape[1], np.zeros(3) - math.inf
    swing_v = 0.0
    for place in range(frames):
        for channel in range(3):
            tops_v[channel] = max(tops_v[channel], readings_v[channel, place])
            swing_v = max(swing_v, tops_v[channel] - readings_v[channel, place])
    # A sinusoid rests at its peak too, and frames may straddle that.
    least = max(3.0, 1 + 3 * math.acos(max(0.0, 1 - band_v / amplitude_v)) / step_rad)
    for channel, top_v in enumerate(tops_v):
        passed_v = min(tops_v[channel - 1], tops_v[channel - 2]) - top_v
        # Discontinuous modulation takes every leg to the rail, whatever the unbalance.
        is_railed = abs(tops_v[channel - 1] - tops_v[channel - 2]) < band_v
        if is_railed and swing_v > _RAILED * amplitude_v and passed_v > amplitude_v / 6:
            return True
        run = rests = 0
        for reading_v in readings_v[channel]:
            run = (run + 1) * (reading_v > top_v - band_v)
            rests += run == math.ceil(least) or run > frames / 2
        if rests > 1 and passed_v > 2 * band_v:
            return True
    return False


@kernel
def _pulls_centre(readings_v: FloatArray, amplitude_v: float, sums_to_zero: bool) -> bool:
    """Whether one reading falls short of where the other two put it.

    Space-vector modulation keeps the highest and the lowest leg equally far from the bus's middle,
    whatever the unbalance.
    """
    sums = np.zeros((3, 3, 3))  # by channel and rank: the count, the centre and its square
    for place in range(readings_v.shape[1]):
        a, b, c = readings_v[0, place], readings_v[1, place], readings_v[2, place]
        top_v, bottom_v = max(a, b, c), min(a, b, c)
        centre_v = (a + b + c) / 3 if sums_to_zero else (top_v + bottom_v) / 2
        for channel in range(3):
            reading_v = readings_v[channel, place]
            rank = 1 + int(reading_v == top_v) - int(reading_v == bottom_v)
            for power in range(3):
                sums[channel, rank, power] += centre_v**power
    for own in sums:
        between_v2 = own[1, 2] / own[1, 0] - (own[1, 1] / own[1, 0]) ** 2
        short_v = own[0, 1] / own[0, 0] - own[2, 1] / own[2, 0] - _UNEQUAL_SHARE * amplitude_v
        if short_v > 2 * math.sqrt(max(between_v2, 0.0)):
            return True
    return False


@kernel
def is_clipped(ring: Records, earliest: int, end: int, sums_to_zero: bool) -> bool:
    """Over the last two turns. A short unbalances the voltages, but flattens none."""
    start, turned_rad, amplitude_v = end, 0.0, 1e-9
    while turned_rad < _LEAST_RAD:
        start -= 1
        frame = ring[start % RING]
        if frame.first or frame.unpowered or start < max(earliest, end - RING // 2):
            return False
        turned_rad += abs(frame.rough_rad_s) * frame.step_s
        amplitude_v = max(amplitude_v, length(frame.voltage_v))
    frames, readings_v = end - start, np.empty((3, end - start))
    band_v = _FLAT_SHARE * amplitude_v + 6 * ring[start % RING].voltage_noise_v
    for way in range(4):  # either peak, of the phases and of the lines
        for place in range(frames):
            frame = ring[(start + place) % RING]
            for phase in range(3):
                other_v = (
                    phase_value(frame.voltage_v, (phase + 1) % 3) if way > 1 else -frame.common_v
                )
                reading_v = phase_value(frame.voltage_v, phase) - other_v
                readings_v[phase, place] = reading_v * (-1) ** way / math.sqrt(1 + 2 * (way > 1))
        if way == 0 and _pulls_centre(readings_v, amplitude_v, sums_to_zero):
            return True
        if _rests_short(readings_v, turned_rad / frames, amplitude_v, band_v):
            return True
    return False
