"""Sums clean samples into frames."""

import math

import numpy as np

from ..model.vectors import length, trapezoid_gain, unit
from ..numerics.compiled import Record, Records, kernel, record_type
from .conditioning import CURRENT, CURRENT_SUM, NOW, VOLTAGE
from .frames import ALL_SENSORS, RING
from .voltage_channels import is_rebuilt

_FRAME_S = 0.00081  # so that a warning waits for no longer
_FRAME_RAD = 0.025, 0.4  # the least that is worth a frame, and the most that resolves harmonics
_STILL_SHARE = 0.06  # of rated current: a move that ends a frame
_BEND_STDS = 1.535  # a sample's mean distance from the middle of its neighbours, in white noise
_SOUND_SHARE = 0.01  # of the bus: what three voltages may sum to
_LONGEST_BRIDGE_RAD, _LONGEST_BRIDGE_S = 1.4, 0.003

FRAMER = record_type(
    frames=np.int64,
    samples=np.int64,
    started=np.bool_,
    first=np.bool_,
    partition_s=float,  # up to the open frame
    length_s=float,  # of that frame
    volt_s=complex,
    amp_s=complex,
    elapsed_s=float,  # since the middle of the last frame
    current_a=complex,
    opening_a=complex,
    voltage_v=complex,
    temp_c=float,
    carried_wb2=float,
)


@kernel
def _open(frame: Record) -> None:
    frame.step_s = frame.spread_s2 = frame.angle_rad = frame.jump_rad = frame.unclear_rad = 0.0
    frame.sum_a = frame.common_v = frame.excess_a = frame.current_doubt_a2 = 0.0
    frame.drift_doubt_wb2 = frame.voltage_doubt_v2 = frame.voltage_sum_v = frame.lost_rad = 0.0
    frame.current_a = frame.voltage_v = frame.volt_s = frame.amp_s = 0j
    frame.unpowered = False
    frame.frozen_rad[:] = 0.0


@kernel
def _note_doubts(frame: Record, source: Record, nominal: Record) -> None:
    step_s = source.step_s[NOW]
    step_rad = abs(source.encoder.speed_rad_s * step_s)
    frame.drift_doubt_wb2 += source.voltage_doubt_v2 * step_s**2
    frame.voltage_doubt_v2 = max(frame.voltage_doubt_v2, source.voltage_doubt_v2)
    if source.lost[NOW] > 0:
        unseen_v = (
            source.bend[VOLTAGE] + 2 * _SOUND_SHARE * length(source.signal[NOW, VOLTAGE]) * step_rad
        )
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
        sound_v = 6 * source.bend[VOLTAGE] + _SOUND_SHARE * (
            nominal.bus_v + 6 * length(source.signal[NOW, VOLTAGE])
        )
        unsound_v = max(0.0, abs(source.voltage_sum_v[NOW]) - sound_v)
        frame.voltage_sum_v = max(frame.voltage_sum_v, unsound_v)
        if not frame.rebuilt:
            frame.drift_doubt_wb2 += (12 * (unsound_v + sound_v * (unsound_v > 0)) * step_s) ** 2
    sensors = source.sensors
    for phase in range(3):
        if phase != sensors.missing:
            # A spike can mirror one sample.
            frozen_rad = math.pi if sensors.wrapped[phase] > 1 else sensors.frozen_rad[phase]
            frame.frozen_rad[phase] = max(frame.frozen_rad[phase], frozen_rad)
    # What three sound sensors cannot sum to is an error of one of them, and lasts many frames.
    frame.excess_a = max(
        frame.excess_a, min(sensors.excess_a, abs(source.signal[NOW, CURRENT_SUM]))
    )
    frame.current_doubt_a2 = max(
        frame.current_doubt_a2, source.current_doubt_a2 + 12 * frame.excess_a**2
    )


@kernel
def _close(framer: Record, frame: Record, source: Record, nominal: Record) -> None:
    share = 1 / framer.samples
    frame.samples, framer.samples = framer.samples, 0
    frame.volt_s *= share
    frame.amp_s *= share
    framer.volt_s -= frame.volt_s
    framer.amp_s -= frame.amp_s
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
    frame.temp_c, per_bend = framer.temp_c, math.sqrt(share) / _BEND_STDS
    frame.current_noise_a = per_bend * source.bend[CURRENT]
    frame.voltage_noise_v = per_bend * source.bend[VOLTAGE]
    frame.missing_sensor, frame.sensor_failed = source.sensors.missing, source.sensors.blame_rad > 0
    if (
        frame.missing_sensor == ALL_SENSORS
        and source.bend[CURRENT_SUM] < source.bend[CURRENT] / 100
    ):
        frame.missing_sensor = 2  # a third current that was computed for the log
    # What slips within a frame moves only part of its mean, and the rest of the next one's.
    own_wb2 = frame.drift_doubt_wb2
    frame.drift_doubt_wb2 += framer.carried_wb2
    framer.carried_wb2 = 0.5 * own_wb2
    frame.first, framer.first = framer.first, False
    for counter in range(len(frame.counters)):
        frame.counters[counter] = source.counters[counter]
    framer.partition_s += framer.length_s
    frame.ends_partition = framer.partition_s + frame.period_s / 2 > nominal.partition_s
    if frame.ends_partition:
        framer.partition_s = 0.0
    framer.frames += 1


@kernel
def add_sample(framer: Record, ring: Records, source: Record, nominal: Record) -> None:
    """Add the conditioner's clean sample to the ring's open frame."""
    frame, step_s = ring[framer.frames % RING], source.step_s[NOW]
    current_a, voltage_v = source.signal[NOW, CURRENT], source.signal[NOW, VOLTAGE]
    if not framer.started:
        framer.started, framer.samples, framer.elapsed_s, framer.temp_c = True, 0, 0.0, math.nan
        framer.first, framer.partition_s = True, 0.0
        framer.current_a, framer.voltage_v = current_a, voltage_v
    # A frame holds no gap, so that its means are those of a short arc.
    if source.rows_were_lost:
        skipped = unit(source.angle_jump_rad)
        framer.current_a, framer.voltage_v = framer.current_a * skipped, framer.voltage_v * skipped
    if framer.samples > 0 and (source.lost[NOW] > 0 or source.angle_jump_rad != 0):
        _close(framer, frame, source, nominal)
        frame = ring[framer.frames % RING]
    if framer.samples == 0:
        _open(frame)
        framer.length_s = 0.0
    if -60 < source.temp_c[NOW] < 400:
        framer.temp_c = source.temp_c[NOW]
    _note_doubts(frame, source, nominal)
    half_s = 0.5 * step_s * trapezoid_gain(source.encoder.speed_rad_s * step_s)
    framer.volt_s += half_s * (voltage_v + framer.voltage_v)
    framer.amp_s += half_s * (current_a + framer.current_a)
    framer.current_a, framer.voltage_v = current_a, voltage_v
    framer.elapsed_s += step_s
    framer.length_s += step_s
    frame.volt_s += framer.volt_s
    frame.amp_s += framer.amp_s
    frame.step_s += framer.elapsed_s
    frame.spread_s2 += framer.elapsed_s**2
    frame.current_a += current_a
    frame.voltage_v += voltage_v
    frame.common_v += source.voltage_sum_v[NOW] / 3
    frame.angle_rad += source.encoder.measured_rad
    frame.sum_a += source.signal[NOW, CURRENT_SUM].real
    framer.samples += 1
    speed_rad_s = abs(source.encoder.speed_rad_s) + 1
    if framer.samples == 1:
        framer.opening_a = current_a
    else:
        framer.opening_a *= source.turn
    # At a crawl little happens in a frame, and the ring has to hold whole turns.
    longest_s = min(max(_FRAME_S, _FRAME_RAD[0] / speed_rad_s), _FRAME_RAD[1] / speed_rad_s)
    longest_s = min(longest_s, nominal.partition_s - framer.partition_s + step_s / 2)
    moved = length(current_a - framer.opening_a) > _STILL_SHARE * nominal.rated_current_a
    if moved or framer.length_s + source.clock.period_s > longest_s:
        _close(framer, frame, source, nominal)
