"""Three voltages that sum to zero have one to spare, so one that fails is rebuilt from the rest.

Its error is the sum itself, along a direction of its own. That direction is the one which makes
the voltage turn evenly again.
"""

import math

import numpy as np

from ..model.vectors import AXES, length, squared, unit
from ..numerics.compiled import Record, kernel, record_type

# What a volt of error adds to the vector: in each phase's voltage, and in each line's.
_DIRECTIONS = np.concatenate((2 / 3 * AXES, 2 / 9 * (AXES - np.roll(AXES, -1))))
_NEAR = 0.15  # the nearest two directions are 0.38 apart
_SOUND_SHARE, _SOUND_BUS_SHARE = 0.005, 0.003  # of the voltage and of the bus: a sum that is none
_EVEN_RAD, _MEMORY_RAD = 1.0, math.pi

CHANNELS = record_type(
    even_v=complex,  # the part of the vector that turns with the rotor
    even_sum_v=complex,
    shared_v2=complex,  # the mean product of what is left of the two
    sum_v2=float,
    suspect=complex,  # a direction, or zero
    suspected_rad=float,
)


@kernel
def _failed_direction(channels: Record) -> complex:
    fitted = channels.shared_v2 * (1 / channels.sum_v2)
    for direction in _DIRECTIONS:
        # With two channels dead, the third would seem to be the odd one.
        restored_v = length(channels.even_v - direction * channels.even_sum_v)
        if length(fitted - direction) < _NEAR and restored_v > 0.8 * length(channels.even_v):
            return complex(direction)
    return 0j


@kernel
def is_rebuilt(channels: Record) -> bool:
    """After a whole turn, for channels that all clip do so one after another."""
    return bool(channels.suspected_rad > math.tau)


@kernel
def error_v(channels: Record, sum_v: float) -> complex:
    return complex(channels.suspect * sum_v * is_rebuilt(channels))


@kernel
def follow_channels(
    channels: Record, voltage_v: complex, sum_v: float, step_rad: float, bus_v: float
) -> None:
    turn, turned_rad = unit(step_rad), abs(step_rad)
    left_v, left_sum_v = voltage_v - channels.even_v * turn, sum_v - channels.even_sum_v * turn
    kept = 1 / (1 + turned_rad / _EVEN_RAD)
    channels.even_v, channels.even_sum_v = voltage_v - kept * left_v, sum_v - kept * left_sum_v
    share = turned_rad / (turned_rad + _MEMORY_RAD)
    channels.shared_v2 += share * (left_v * left_sum_v.conjugate() - channels.shared_v2)
    channels.sum_v2 += share * (squared(left_sum_v) - channels.sum_v2)
    sound_v = _SOUND_SHARE * length(channels.even_v) + _SOUND_BUS_SHARE * bus_v
    if not channels.sum_v2 > sound_v**2 * (0.5 if is_rebuilt(channels) else 1.0):
        channels.suspect, channels.suspected_rad = 0j, 0.0
    elif not is_rebuilt(channels):  # later, a short may make the voltage uneven too
        direction = _failed_direction(channels)
        same = direction != 0 and direction == channels.suspect
        channels.suspect = direction
        channels.suspected_rad = channels.suspected_rad + turned_rad if same else 0.0
