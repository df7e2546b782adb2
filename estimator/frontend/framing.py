"""Sums clean samples into frames."""

import math

import numpy as np

from ..model.vectors import AXES, dragged, length, phase_value, squared, trapezoid_gain, unit
from ..numerics.compiled import Record, Records, kernel, record_type
from .conditioning import CURRENT, CURRENT_SUM, NOW, VOLTAGE
from .frames import (
    ALL_SENSORS,
    AMP_SECONDS,
    INTEGRALS,
    LONGEST_PARTITION,
    RESTING_SIGNS,
    RING,
    SHARP_SIGNS,
    SOFT_SIGNS,
    VOLT_SECONDS,
)
from .voltage_channels import is_rebuilt

_FRAME_S, _FRAME_RAD = 0.00031, 0.45
_LEAST_FRAME_RAD, _SLOWEST_RAD_S, _CRAWL_RAD_S = 0.025, 2.0, 35.0
_STILL_SHARE = 0.03  # of rated current, or of half the bus: a move that ends a long frame
_BRISK_FRAMES = 64  # until the speed is known
# Shares of rated current over which a leg's voltage error changes sign; real legs are a mix.
SHARP_SHARE, _SOFT_SHARE = 0.008, 0.04
_UNSIGNED_S = 0.001  # how long an unknown sign stays the same
_LONGEST_BRIDGE_RAD, _LONGEST_BRIDGE_S = 1.4, 0.003

FRAMER = record_type(
    frames=np.int64,
    samples=np.int64,
    started=np.bool_,
    first=np.bool_,
    partition_s=float,  # up to the open frame
    length_s=float,  # of that frame
    partition_frames=np.int64,
    integral=(complex, INTEGRALS),
    elapsed_s=float,  # since the middle of the last frame
    current_a=complex,
    opening_a=complex,
    opening_v=complex,
    quiet_a=complex,
    voltage_v=complex,
    sign=(float, 3),
    reading_a=(float, 3),
    frozen_rad=(float, 3),
    temp_c=float,
    carried_wb2=float,
    carried_s2=(float, (2, 3)),
)


@kernel
def _open(frame: Record) -> None:
    frame.step_s = frame.spread_s2 = frame.angle_rad = frame.jump_rad = frame.unclear_rad = 0.0
    frame.sum_a = frame.common_v = frame.frozen_rad = frame.current_doubt_a2 = 0.0
    frame.drift_doubt_wb2 = frame.voltage_doubt_v2 = frame.voltage_sum_v = frame.lost_rad = 0.0
    frame.current_a = frame.voltage_v = 0j
    frame.unpowered = False
    for column in range(INTEGRALS):
        frame.integral[column] = 0j
    for phase in range(3):
        frame.sign_slope_s_a[phase] = frame.unsigned_s2[phase] = frame.sign_timing_s2[phase] = 0.0


@kernel
def _rests(voltage_v: complex, phase: int) -> float:
    """1 where discontinuous modulation would hold this leg at a rail: within 30° of its peak."""
    return 1.0 if phase_value(voltage_v, phase) ** 2 > 0.75 * squared(voltage_v) else 0.0


@kernel
def _integrate_signs(
    framer: Record,
    frame: Record,
    current_a: complex,
    voltage_v: complex,
    rated_a: float,
    step_s: float,
) -> None:
    """The smooth sign i / sqrt(i² + b²), integrated exactly along a straight line of current."""
    sharp_a2, soft_a2 = (SHARP_SHARE * rated_a) ** 2, (_SOFT_SHARE * rated_a) ** 2
    for phase in range(3):
        old_a, new_a = phase_value(framer.quiet_a, phase), phase_value(current_a, phase)
        old_root_a, root_a = math.sqrt(old_a**2 + sharp_a2), math.sqrt(new_a**2 + sharp_a2)
        soft_roots_a = math.sqrt(old_a**2 + soft_a2) + math.sqrt(new_a**2 + soft_a2)
        swept = AXES[phase] * (2 / 3 * step_s * (old_a + new_a))
        framer.integral[SHARP_SIGNS] += swept * (1 / (old_root_a + root_a))
        framer.integral[SOFT_SIGNS] += swept * (1 / soft_roots_a)
        resting = 0.5 * (_rests(framer.voltage_v, phase) + _rests(voltage_v, phase))
        framer.integral[RESTING_SIGNS] += swept * (resting / (old_root_a + root_a))
        sign = new_a / root_a
        slope_a = sharp_a2 / root_a**3
        if abs(new_a - old_a) > 0.1 * root_a:
            slope_a = (sign - framer.sign[phase]) / (new_a - old_a)
        frame.sign_slope_s_a[phase] += step_s * slope_a
        # The faster a current crosses zero, the less time its sign has to be wrong.
        lasting_s = step_s / (abs(new_a - old_a) / root_a + step_s / _UNSIGNED_S)
        frame.unsigned_s2[phase] += step_s * lasting_s * (1 - sign * sign) ** 2
        frame.sign_timing_s2[phase] += (step_s * (sign - framer.sign[phase])) ** 2 / 12
        framer.sign[phase] = sign


@kernel
def _note_doubts(framer: Record, frame: Record, source: Record, nominal: Record) -> None:
    step_s = source.step_s[NOW]
    step_rad = abs(source.encoder.speed_rad_s * step_s)
    frame.drift_doubt_wb2 += source.voltage_doubt_v2 * step_s**2
    frame.voltage_doubt_v2 = max(frame.voltage_doubt_v2, source.voltage_doubt_v2)
    if source.lost[NOW] > 0:
        unseen_v = source.bend[VOLTAGE] + 0.02 * length(source.signal[NOW, VOLTAGE]) * step_rad
        moved_wb = 0.5 * nominal.iron.inductance_q_h * source.current_change_a
        frame.drift_doubt_wb2 += (unseen_v * step_s) ** 2 + (source.lost[NOW] > 2) * moved_wb**2
    if step_rad > _LONGEST_BRIDGE_RAD or step_s > _LONGEST_BRIDGE_S or source.unpowered[NOW]:
        frame.drift_doubt_wb2 += nominal.rated_flux_wb**2
    frame.unpowered |= source.unpowered[NOW] != 0
    if source.rows_were_lost:
        frame.lost_rad += source.angle_jump_rad
    else:
        frame.jump_rad += source.angle_jump_rad
    frame.unclear_rad += source.angle_jump_rad * source.jump_is_unclear
    if nominal.voltages_sum_to_zero:
        frame.rebuilt = is_rebuilt(source.channels)
        sound_v = (
            5 * source.bend[VOLTAGE]
            + 0.05 * length(source.signal[NOW, VOLTAGE])
            + 0.01 * nominal.bus_v
        )
        unsound_v = max(0.0, abs(source.voltage_sum_v[NOW]) - sound_v)
        frame.voltage_sum_v = max(frame.voltage_sum_v, unsound_v)
        if not frame.rebuilt:
            frame.drift_doubt_wb2 += 100 * ((unsound_v + sound_v * (unsound_v > 0)) * step_s) ** 2
    for phase in range(3):
        reading_a = source.phase_current_a[NOW, phase]
        frozen = reading_a == framer.reading_a[phase]
        framer.reading_a[phase] = reading_a
        framer.frozen_rad[phase] = framer.frozen_rad[phase] + step_rad if frozen else 0.0
        frame.frozen_rad = max(frame.frozen_rad, framer.frozen_rad[phase])
    frozen_a2 = squared(source.signal[NOW, CURRENT]) * min(frame.frozen_rad, 1.0) ** 2
    frame.current_doubt_a2 = max(frame.current_doubt_a2, source.current_doubt_a2 + frozen_a2)


@kernel
def _close(framer: Record, frame: Record, source: Record, nominal: Record) -> None:
    share = 1 / framer.samples
    frame.samples, framer.samples = framer.samples, 0
    for column in range(INTEGRALS):
        frame.integral[column] *= share
        framer.integral[column] -= frame.integral[column]
    frame.step_s *= share
    framer.elapsed_s -= frame.step_s
    frame.spread_s2 = max(0.0, share * frame.spread_s2 - frame.step_s**2)
    frame.current_a *= share
    frame.voltage_v *= share
    frame.sum_a *= share
    frame.common_v *= share
    encoder = source.encoder
    frame.angle_rad = math.nan if source.sensorless else share * frame.angle_rad
    frame.rough_rad_s, frame.logged_rad_s = encoder.speed_rad_s, source.omega_rad_s[NOW]
    frame.roughness_rad, frame.sway_rad2 = encoder.roughness_rad, encoder.sway_rad2
    frame.t_s, frame.period_s = source.t_s[NOW + 1], source.clock.period_s
    frame.temp_c, frame.voltage_noise_v = framer.temp_c, source.bend[VOLTAGE] * math.sqrt(share)
    frame.sum_noise_a, frame.missing_sensor = source.bend[CURRENT_SUM], source.missing_sensor
    if frame.missing_sensor == ALL_SENSORS and frame.sum_noise_a < 1e-5 * nominal.rated_current_a:
        frame.missing_sensor = 2  # a third current that was computed for the log
    # What three sound sensors cannot sum to is an error of one of them, and lasts many frames.
    sound_a = 4 * frame.sum_noise_a * math.sqrt(share) + 0.01 * length(frame.current_a)
    sound_a += 0.015 * nominal.rated_current_a
    frame.current_doubt_a2 += 10 * max(0.0, abs(frame.sum_a) - sound_a) ** 2
    # What slips within a frame moves only part of its mean, and the rest of the next one's.
    own_wb2 = frame.drift_doubt_wb2
    frame.drift_doubt_wb2 += framer.carried_wb2
    framer.carried_wb2 = 0.5 * own_wb2
    for phase in range(3):
        own_s2 = 0.5 * frame.unsigned_s2[phase], 0.5 * frame.sign_timing_s2[phase]
        frame.unsigned_s2[phase] = own_s2[0] + framer.carried_s2[0, phase]
        frame.sign_timing_s2[phase] = own_s2[1] + framer.carried_s2[1, phase]
        framer.carried_s2[0, phase], framer.carried_s2[1, phase] = own_s2
    frame.first, framer.first = framer.first, False
    for counter in range(len(frame.counters)):
        frame.counters[counter] = source.counters[counter]
    framer.partition_s += framer.length_s
    framer.partition_frames += 1
    next_s = min(frame.samples * frame.period_s, max(_FRAME_S, frame.period_s))
    full = framer.partition_s + next_s > 1.0001 * nominal.partition_s
    frame.ends_partition = full or framer.partition_frames == LONGEST_PARTITION
    if frame.ends_partition:
        framer.partition_s, framer.partition_frames = 0.0, 0
    framer.frames += 1


@kernel
def add_sample(framer: Record, ring: Records, source: Record, nominal: Record) -> None:
    """Add the conditioner's clean sample to the ring's open frame."""
    frame, step_s = ring[framer.frames % RING], source.step_s[NOW]
    current_a, voltage_v = source.signal[NOW, CURRENT], source.signal[NOW, VOLTAGE]
    if not framer.started:
        framer.started, framer.samples, framer.elapsed_s, framer.temp_c = True, 0, 0.0, math.nan
        framer.first, framer.partition_s, framer.partition_frames = True, 0.0, 0
        framer.current_a, framer.voltage_v = current_a, voltage_v
    # A frame holds no gap, so that its means are those of a short arc.
    if source.rows_were_lost:
        skipped = unit(source.angle_jump_rad)
        framer.current_a, framer.voltage_v = framer.current_a * skipped, framer.voltage_v * skipped
        framer.quiet_a *= skipped
    if framer.samples > 0 and (source.lost[NOW] > 0 or source.angle_jump_rad != 0):
        _close(framer, frame, source, nominal)
        frame = ring[framer.frames % RING]
    if framer.samples == 0:
        _open(frame)
        framer.length_s = 0.0
    if -60 < source.temp_c[NOW] < 400:
        framer.temp_c = source.temp_c[NOW]
    _note_doubts(framer, frame, source, nominal)
    half_s = 0.5 * step_s * trapezoid_gain(source.encoder.speed_rad_s * step_s)
    framer.integral[VOLT_SECONDS] += half_s * (voltage_v + framer.voltage_v)
    framer.integral[AMP_SECONDS] += half_s * (current_a + framer.current_a)
    # Signs that followed the noise would share it with the balance, and bias the dead time.
    coasted_a = framer.quiet_a * unit(source.encoder.speed_rad_s * step_s)
    quiet_a = dragged(
        coasted_a,
        current_a,
        min(2 * source.bend[CURRENT], 1.5 * SHARP_SHARE * nominal.rated_current_a),
    )
    _integrate_signs(framer, frame, quiet_a, voltage_v, nominal.rated_current_a, step_s)
    framer.quiet_a = quiet_a
    framer.current_a, framer.voltage_v = current_a, voltage_v
    framer.elapsed_s += step_s
    framer.length_s += step_s
    for column in range(INTEGRALS):
        frame.integral[column] += framer.integral[column]
    frame.step_s += framer.elapsed_s
    frame.spread_s2 += framer.elapsed_s**2
    frame.current_a += current_a
    frame.voltage_v += voltage_v
    frame.common_v += source.voltage_sum_v[NOW] / 3
    frame.angle_rad += source.encoder.measured_rad
    frame.sum_a += source.signal[NOW, CURRENT_SUM].real
    framer.samples += 1
    longest_s = min(_FRAME_S, _FRAME_RAD / nominal.rated_rad_s)
    if framer.samples == 1:
        framer.opening_a, framer.opening_v = current_a, voltage_v
    still = length(current_a - framer.opening_a) < _STILL_SHARE * nominal.rated_current_a
    still = still and length(voltage_v - framer.opening_v) < 0.5 * _STILL_SHARE * nominal.bus_v
    if still and framer.frames > _BRISK_FRAMES:
        # At a crawl little happens in a frame, and the ring has to hold whole turns.
        rad_s = abs(source.encoder.speed_rad_s) + _SLOWEST_RAD_S
        crawling_s = _LEAST_FRAME_RAD * (1 + 1.3 / (1 + (rad_s / _CRAWL_RAD_S) ** 2)) / rad_s
        longest_s = max(longest_s, min(crawling_s, nominal.partition_s - framer.partition_s))
    if (framer.samples + 1) * source.clock.period_s > longest_s:
        _close(framer, frame, source, nominal)
