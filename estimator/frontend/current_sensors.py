"""Three current sensors have one to spare, so one that fails is left out.

Their sum shows that one is wrong. A reading that stands still, or that wraps, shows which.
"""

import math

import numpy as np

from ..model.samples import FloatArray
from ..model.vectors import length, phase_value, space_vector, squared
from ..numerics.compiled import Record, kernel, record_type
from .frames import ALL_SENSORS

_SOUND_SHARE = 0.012  # of rated current and of the present one: a sum that needs no failure
_LEARNING_SAMPLES, _LEARNING_RAD = 300, 25.0  # over which the usual sum is learned
_BLAME_RAD = 20.0  # the turn after its last failure for which a sensor is left out

SENSORS = record_type(
    reading_a=(float, 3),
    frozen_rad=(float, 3),  # the turn over which each reading has not moved
    resting_a=(float, 3),
    resting_rad=(float, 3),  # the same, but for its noise
    wrapped=(np.int64, 3),  # for so many samples
    # The usual sum, which unequal gains and offsets give.
    offset_a=float,
    gain=complex,
    samples=np.int64,
    sum_a=float,
    excess_a=float,  # beyond the usual, and beyond what sound sensors may add to that
    excess_samples=np.int64,  # in a row
    blamed=np.int64,
    blame_rad=float,  # for so much longer
    missing=np.int64,
)


@kernel
def _note_readings(
    sensors: Record,
    readings_a: FloatArray,
    expected_a: complex,
    step_rad: float,
    noise_a: float,
    rated_a: float,
) -> None:
    for phase in range(3):
        old_a, new_a = sensors.reading_a[phase], readings_a[phase]
        sensors.reading_a[phase] = new_a
        sensors.frozen_rad[phase] = (sensors.frozen_rad[phase] + step_rad) * (new_a == old_a)
        sensors.resting_rad[phase] += step_rad
        if not abs(new_a - sensors.resting_a[phase]) < 4 * noise_a:
            sensors.resting_a[phase], sensors.resting_rad[phase] = new_a, 0.0
        # A number that overflows leaps to the other end of its range, where no winding could.
        flips = (
            abs(new_a + old_a) < abs(old_a) * (1 / 12 + step_rad)
            and abs(old_a) > rated_a / 6 + 12 * noise_a
        )
        sensors.wrapped[phase] += sensors.wrapped[phase] > 0
        if flips and abs(new_a - phase_value(expected_a, phase)) > abs(old_a) * 3 / 2:
            sensors.wrapped[phase] = sensors.wrapped[phase] == 0
        elif flips or abs(new_a) < abs(new_a - old_a) < rated_a:
            sensors.wrapped[phase] = 0


@kernel
def _check_sum(
    sensors: Record, current_a: complex, step_rad: float, noise_a: float, rated_a: float
) -> None:
    left_a = sensors.sum_a - sensors.offset_a - (sensors.gain * current_a).real
    sound_a = 3 * noise_a + _SOUND_SHARE * (rated_a + length(current_a))
    sensors.excess_a, sensors.samples = max(0.0, abs(left_a) - sound_a), sensors.samples + 1
    sensors.excess_samples = (sensors.excess_samples + 1) * (sensors.excess_a > 0)
    if noise_a > 1e-4 * rated_a and abs(left_a) < rated_a / 6:
        sensors.wrapped[:] = 0  # three sensors of their own agree, so the current did leap
    sensors.blame_rad -= step_rad
    for phase in range(3):
        stuck = sensors.frozen_rad[phase] > 0 or sensors.resting_rad[phase] > 2
        if (stuck or sensors.wrapped[phase] > 0) and sensors.excess_samples > 2:
            sensors.blamed, sensors.blame_rad = phase, _BLAME_RAD
    if sensors.blame_rad <= 0:
        share = max(step_rad / _LEARNING_RAD, 1 / min(sensors.samples + 4, 12 * _LEARNING_SAMPLES))
        if sensors.samples > _LEARNING_SAMPLES:
            left_a = min(sound_a, max(-sound_a, left_a))
        sensors.offset_a += share * left_a
        loaded_a2 = squared(current_a) + (12 * _SOUND_SHARE * rated_a) ** 2
        sensors.gain += current_a.conjugate() * (2 * share * left_a / loaded_a2)


@kernel
def read_current_a(
    sensors: Record, readings_a: FloatArray, expected_a: complex, step_rad: float, noise_a: float,
    rated_a: float,
) -> complex:  # fmt: skip
    """From three readings, of which one may be NaN. `noise_a` is that of their sum."""
    _note_readings(sensors, readings_a, expected_a, step_rad, noise_a + 1e-3 * rated_a, rated_a)
    a, b, c = readings_a[0], readings_a[1], readings_a[2]
    sensors.sum_a, sensors.excess_a, sensors.missing = a + b + c, 0.0, ALL_SENSORS
    if math.isnan(sensors.sum_a):
        sensors.missing = 0 if math.isnan(a) else 1 if math.isnan(b) else 2
    else:
        _check_sum(sensors, space_vector(a, b, c), step_rad, noise_a, rated_a)
        if sensors.blame_rad > 0:
            sensors.missing = sensors.blamed
    missing = sensors.missing
    if missing != ALL_SENSORS:
        sensors.sum_a = sensors.excess_a = 0.0
    return space_vector(
        -b - c if missing == 0 else a, -a - c if missing == 1 else b, -a - b if missing == 2 else c
    )
