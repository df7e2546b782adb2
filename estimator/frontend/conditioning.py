"""Raw rows to clean samples: invalid rows dropped, spikes mended, doubts noted.

A sample is judged between its two neighbours, so it comes out one row late.
"""

import math

import numpy as np

from ..model.samples import IA, OMEGA, THETA, VA, WINDING_TEMP, FloatArray, T
from ..model.vectors import length, space_vector, unit, wrapped
from ..numerics.compiled import Record, kernel, record_type
from .clock import CLOCK, is_stray, tick
from .current_sensors import SENSORS, read_current_a
from .encoder import ENCODER, follow, is_a_count, jump_threshold_rad, note_roughness
from .frames import COUNTERS
from .voltage_channels import CHANNELS, error_v, follow_channels

SKIPPED, READY, BROKEN = 0, 1, 2
_SAMPLES, _INVALID, _GAPS, _SPIKES = range(4)
CURRENT, VOLTAGE, CURRENT_SUM = range(3)
_BEFORE, NOW, _AFTER = range(3)
_SETTLING_STEPS = 16
_SPIKE_BENDS, _BEND_SAMPLES = 5, 200
_ABSURD = 1e3  # times a rating
_CLEAR_ODDS = 2.0
_MOST_SPEEDS_PER_S = 100.0  # rated speeds: twice the pace of a bare drone motor's reversal
_CORRUPT_ROWS = 8  # more than this with no voltage, and the gates are off

CONDITIONER = record_type(
    clock=CLOCK,
    encoder=ENCODER,
    channels=CHANNELS,
    sensors=SENSORS,
    sensorless=np.bool_,
    counters=(np.int64, len(COUNTERS)),
    held=np.int64,
    # Three rows: before, now and after.
    t_s=(float, 3),
    step_s=(float, 3),
    lost=(np.int64, 3),
    unpowered=(np.uint8, 3),
    theta_rad=(float, 3),
    omega_rad_s=(float, 3),
    temp_c=(float, 3),
    voltage_sum_v=(float, 3),
    signal=(complex, (3, 3)),  # row, then CURRENT, VOLTAGE or CURRENT_SUM
    has_had_angle=np.bool_,
    angle_absent=np.int64,  # rows in a row
    voltage_absent=np.int64,
    bend=(float, 3),  # of each signal: its mean distance from the middle of its neighbours
    # Doubts about the sample that is `NOW`.
    turn=complex,  # of the rotor since the sample before
    next_turn=complex,
    voltage_doubt_v2=float,
    current_doubt_a2=float,
    current_change_a=float,
    angle_jump_rad=float,
    rows_were_lost=np.bool_,
    jump_is_unclear=np.bool_,
)


@kernel
def _lacks_voltage(row: FloatArray) -> bool:
    """As a source reports an inverter whose gates are off."""
    return math.isnan(row[VA]) and math.isnan(row[VA + 1]) and math.isnan(row[VA + 2])


@kernel
def _is_valid(state: Record, nominal: Record, row: FloatArray) -> bool:
    missing = 0
    state.voltage_absent = state.voltage_absent + 1 if _lacks_voltage(row) else 0
    unpowered = state.voltage_absent > _CORRUPT_ROWS
    for phase in range(3):
        if math.isnan(row[IA + phase]):
            missing += 1
        elif abs(row[IA + phase]) > _ABSURD * nominal.rated_current_a:
            return False
        if not (abs(row[VA + phase]) < _ABSURD * nominal.bus_v or unpowered):
            return False
    if missing > 1 or not math.isfinite(row[T]) or abs(row[THETA]) > 1e12:
        return False
    state.angle_absent = state.angle_absent + 1 if math.isnan(row[THETA]) else 0
    state.has_had_angle |= state.angle_absent == 0
    estimated = state.angle_absent > 4 * _SETTLING_STEPS or not state.has_had_angle
    if estimated != state.sensorless:
        state.sensorless = estimated
        state.clock.steps = 0
    return bool(estimated or state.angle_absent == 0)


@kernel
def _push(state: Record, nominal: Record, row: FloatArray) -> None:
    for place in range(2):
        state.t_s[place] = state.t_s[place + 1]
        state.step_s[place] = state.step_s[place + 1]
        state.lost[place] = state.lost[place + 1]
        state.unpowered[place] = state.unpowered[place + 1]
        state.theta_rad[place] = state.theta_rad[place + 1]
        state.omega_rad_s[place] = state.omega_rad_s[place + 1]
        state.voltage_sum_v[place] = state.voltage_sum_v[place + 1]
        state.temp_c[place] = state.temp_c[place + 1]
        for column in range(3):
            state.signal[place, column] = state.signal[place + 1, column]
    state.t_s[_AFTER] = row[T]
    state.step_s[_AFTER] = state.clock.step_s
    state.lost[_AFTER] = state.clock.lost
    state.theta_rad[_AFTER] = row[THETA]
    state.omega_rad_s[_AFTER] = row[OMEGA]
    state.temp_c[_AFTER] = row[WINDING_TEMP]
    step_rad = state.encoder.speed_rad_s * state.step_s[_AFTER]
    turn = unit(step_rad)
    state.turn, state.next_turn = state.next_turn, turn
    state.signal[_AFTER, CURRENT] = read_current_a(
        state.sensors,
        row[IA:VA],
        state.signal[NOW, CURRENT] * turn,
        abs(step_rad),
        max(state.bend[CURRENT], state.bend[CURRENT_SUM]),
        nominal.rated_current_a,
    )
    state.unpowered[_AFTER] = _lacks_voltage(row)
    voltage_v = space_vector(row[VA], row[VA + 1], row[VA + 2])
    sum_v = row[VA] + row[VA + 1] + row[VA + 2]
    if state.unpowered[_AFTER]:
        voltage_v, sum_v = 0j, 0.0
    state.signal[_AFTER, VOLTAGE] = voltage_v - error_v(state.channels, sum_v)
    state.voltage_sum_v[_AFTER] = sum_v
    state.signal[_AFTER, CURRENT_SUM] = state.sensors.sum_a


@kernel
def _mend_signals(state: Record, nominal: Record) -> None:
    """Replace a lone outlier by the middle of its neighbours, seen from the rotor."""
    ahead, back = state.turn, state.next_turn.conjugate()
    spiked = False
    for signal in (CURRENT, VOLTAGE, CURRENT_SUM):
        before, after = state.signal[_BEFORE, signal], state.signal[_AFTER, signal]
        if signal != CURRENT_SUM:
            before, after = before * ahead, after * back
        middle = 0.5 * (before + after)
        bend = length(state.signal[NOW, signal] - middle)
        scale = nominal.bus_v if signal == VOLTAGE else nominal.rated_current_a
        usual = state.bend[signal] + 2e-4 * scale
        doubt = 0.0
        if (
            bend > _SPIKE_BENDS * usual + length(after - before) * 3 / 4
            and state.held > _SETTLING_STEPS
        ):
            state.signal[NOW, signal] = middle
            spiked = True
            doubt = bend**2
            if signal == VOLTAGE:
                sums_v = state.voltage_sum_v
                sums_v[NOW] = 0.5 * (sums_v[_BEFORE] + sums_v[_AFTER])
        state.bend[signal] += (min(bend, 4 * usual) - state.bend[signal]) / min(
            state.held, _BEND_SAMPLES
        )
        change = length(state.signal[NOW, signal] - before)
        if signal == CURRENT:
            state.current_doubt_a2 = min(doubt, (_SPIKE_BENDS * usual) ** 2)
            state.current_change_a = change
        elif signal == VOLTAGE:
            # The pulse may have been real, and a step may lie anywhere between two samples.
            state.voltage_doubt_v2 = doubt + max(0.0, change - 3 * usual) ** 2 / 12
    state.counters[_SPIKES] += spiked


@kernel
def _weigh_jump(state: Record, signal: int, jump_rad: float) -> float:
    """Above 0 where this signal has jumped with the angle. In units of its noise."""
    smooth = state.signal[_BEFORE, signal] * state.turn
    now = state.signal[NOW, signal]
    along = length(now - smooth * unit(jump_rad))
    return float((length(now - smooth) - along) / (state.bend[signal] + along / 3 + 1e-12))


@kernel
def _mend_angle(state: Record, nominal: Record) -> None:
    encoder = state.encoder
    theta_rad, step_s = state.theta_rad, state.step_s
    into_rad = wrapped(theta_rad[NOW] - theta_rad[_BEFORE] - encoder.speed_rad_s * step_s[NOW])
    out_rad = wrapped(theta_rad[_AFTER] - theta_rad[NOW] - encoder.speed_rad_s * step_s[_AFTER])
    limit_rad, across_rad = jump_threshold_rad(encoder), wrapped(into_rad + out_rad)
    state.angle_jump_rad, state.rows_were_lost, state.jump_is_unclear = 0.0, False, False
    if encoder.steps <= _SETTLING_STEPS or abs(into_rad - out_rad) <= limit_rad:
        if encoder.steps > 2:
            note_roughness(encoder, into_rad - out_rad, step_s[NOW])
    elif abs(into_rad) > limit_rad and abs(across_rad) < 0.5 * abs(into_rad):
        theta_rad[NOW] -= into_rad - across_rad / 2
        state.counters[_SPIKES] += 1
        is_a_count(encoder, 0.5 * into_rad)
    elif abs(into_rad) > abs(out_rad) and not is_a_count(encoder, into_rad):
        state.angle_jump_rad = into_rad
        # A winding's current cannot jump. Where it seems to, with the angle, time has.
        # A voltage that does not jump says the opposite, but one that does may be a loop's answer.
        odds = _weigh_jump(state, CURRENT, into_rad)
        state.jump_is_unclear = abs(odds) < _CLEAR_ODDS
        if state.jump_is_unclear:
            odds = _weigh_jump(state, VOLTAGE, into_rad)
        state.rows_were_lost = odds > 0
        if state.lost[NOW] > 0:
            # Over a known gap the loop pulls the currents along either way, so inertia decides.
            reach_rad = 0.5 * _MOST_SPEEDS_PER_S * nominal.rated_rad_s * step_s[NOW] ** 2
            state.rows_were_lost = abs(into_rad) < reach_rad + 2 * limit_rad
            state.jump_is_unclear = not state.rows_were_lost


@kernel
def take_row(state: Record, nominal: Record, row: FloatArray) -> int:
    """READY: the sample `NOW` is clean. BROKEN: what follows is a new stream."""
    state.counters[_SAMPLES] += 1
    if not _is_valid(state, nominal, row) or is_stray(state.clock, row[T]):
        state.counters[_INVALID] += not state.angle_absent
        return SKIPPED
    encoder = state.encoder
    turn_rad = wrapped(row[THETA] - state.theta_rad[_AFTER])
    timed = tick(state.clock, row[T], turn_rad, encoder.speed_rad_s)
    _push(state, nominal, row)
    if not timed:
        was_running = state.held > 0
        state.held = encoder.steps = 0
        encoder.roughness_rad = nominal.encoder_step_rad
        state.counters[_GAPS] += was_running
        return BROKEN if was_running else SKIPPED
    state.counters[_GAPS] += state.clock.lost > 0
    state.held += 1
    if state.held < 3:
        return SKIPPED
    if not state.sensorless:
        _mend_angle(state, nominal)
    _mend_signals(state, nominal)
    if nominal.voltages_sum_to_zero:
        voltage_v, step_rad = state.signal[NOW, VOLTAGE], encoder.speed_rad_s * state.step_s[NOW]
        sum_v = state.voltage_sum_v[NOW]
        follow_channels(state.channels, voltage_v, sum_v, step_rad, nominal.bus_v)
    angle_rad = state.theta_rad[NOW]
    if state.sensorless:  # the voltage turns with the rotor, which gives a rough speed
        voltage_v = state.signal[NOW, VOLTAGE]
        angle_rad, state.angle_jump_rad = math.atan2(voltage_v.imag, voltage_v.real), 0.0
    follow(encoder, angle_rad, state.step_s[NOW], state.angle_jump_rad != 0)
    return READY if encoder.steps > _SETTLING_STEPS else SKIPPED
