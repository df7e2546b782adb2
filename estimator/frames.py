"""The healthy machine's flux balance, and what each model error adds to it, frame by frame.

The residual is the integral of Johnson's (2016) voltage equation (5.5), or (5.51) with saliency:

    integral of (v - R i) dt  -  L(theta) i  -  flux exp(j theta)

It is constant in any transient of a healthy machine, and needs no derivative of a measurement.
A frame holds its change between the means of two runs of samples about 0.3 ms long, so nothing
after this module depends on the sample rate.
"""

import math

import numpy as np

from .compiled import Record, Records, kernel, record_type
from .conditioning import CURRENT, CURRENT_SUM, NOW, VOLTAGE
from .vectors import AXES, length, phase_value, squared, trapezoid_gain, unit

# Model errors, each a column of the frame. Pairs are the real and imaginary part of one phasor.
RESISTANCE, INDUCTANCE_D, INDUCTANCE_Q, DELAY, FLUX, ANGLE, CROSS_INDUCTANCE = range(7)
DEAD_TIME, DEAD_TIME_SHAPE, HOLD = range(7, 10)
ANGLE_RIPPLE, FLUX_RIPPLE, OFFSET, SECOND, FIFTH, SEVENTH = range(10, 22, 2)
CURRENT_ASYMMETRY, VOLTAGE_ASYMMETRY = 22, 24
ERRORS = 26
# Noise in a regressor would bias its coefficient, so these are built on steadied signals.
# What the steadying removed is kept beside them, to be weighed by the present estimate.
STEADIED = (INDUCTANCE_D, INDUCTANCE_Q, DELAY, DEAD_TIME)
_RESIDUAL, _REMOVED = ERRORS, ERRORS + 1
_COLUMNS = _REMOVED + len(STEADIED)

# By how much a short's current may lag its voltage. A coil that lies off its phase's axis, as in
# a distributed winding, can make it seem to lead.
LAGS_RAD = np.radians([-32.0, 0.0, 20.0, 40.0, 58.0, 72.0, 80.0])
NO_LAG = 1
LAGS = len(LAGS_RAD)
_LAG_TANGENTS = np.tan(LAGS_RAD)
RING = 1024
_FRAME_S, _FRAME_RAD = 0.00031, 0.4

FRAME = record_type(
    t_s=float,
    step_s=float,
    step_rad=float,
    samples=np.int64,
    speed_rad_s=float,
    measured_rad_s=float,
    d_axis=complex,
    current_a=complex,
    expected_a=complex,  # the current without its present noise
    sensor_axes=(complex, 3),  # how each sensor's error shows in the flux
    voltage_v=complex,
    current_sum_a=float,
    resistance_ohm=float,
    temp_c=float,
    residual_wb=complex,
    error_wb=(float, (2, ERRORS)),
    removed_wb=(complex, len(STEADIED)),
    lagged_v=(complex, LAGS),
    lag_decay=(float, LAGS),
    drift_doubt_wb2=float,  # lasting, as after a gap
    level_doubt_wb2=float,  # passing, as under a stuck sensor
    angle_doubt_rad2=float,
    angle_level_wb=complex,  # what one radian of angle error adds to the flux
    voltage_change_v2=float,
    idle=np.bool_,  # all three currents are too small to sign
    unsigned_s2=(float, 3),  # weight of each phase's time with a current too small to sign
    near_zero_s=(float, 3),  # how long that has lasted
    frozen_rad=float,  # the longest turn over which one sensor has not moved
    load_change=float,
    angle_jump_rad=float,
)

FRAMER = record_type(
    frames=np.int64,
    samples=np.int64,
    started=np.bool_,
    age=np.int64,  # frames since the stream last began
    integral=(complex, _COLUMNS),
    total=(complex, _COLUMNS),
    previous_rate=(complex, _COLUMNS),
    level=(complex, _COLUMNS),
    rate=(complex, _COLUMNS),
    angle_rad=float,
    elapsed_s=float,  # since the middle of the last frame
    elapsed_rad=float,
    smooth=(complex, 2),  # CURRENT and VOLTAGE, in the rotor's frame
    earlier=(complex, 2),
    anchor=(complex, 2),
    expected=(complex, 2),
    steadied=(complex, 2),
    ripple=(float, 2),
    slow=(complex, 2),
    sway=(float, 2),  # of `smooth` about `slow`, as from an eccentric rotor
    load_a=complex,
    temp_c=float,
    phase_current_a=(float, 3),
    near_zero_s=(float, 3),
    frozen_rad=(float, 3),
    dead_time_total=complex,
    carried_doubt_wb2=float,
)


@kernel
def _dragged(held: complex, value: complex, slack: float) -> complex:
    """Backlash: stays put until the value pulls further away than the slack."""
    distance = length(value - held)
    return held if distance <= slack else value + (held - value) * (slack / distance)


@kernel
def _steady(
    framer: Record, signal: int, value_dq: complex, noise: float, least: float, step_s: float
) -> None:
    """Stand-ins for a signal that share none of its present noise, yet follow a real step at once.

    `expected` is made from earlier frames. `steadied` also stands quite still in a steady state.
    """
    if not framer.started:
        framer.smooth[signal] = framer.anchor[signal] = framer.slow[signal] = value_dq
    if framer.samples == 0:
        framer.earlier[signal] = framer.smooth[signal]
        slack = framer.ripple[signal] + 2 * framer.sway[signal] + least
        framer.anchor[signal] = _dragged(framer.anchor[signal], framer.smooth[signal], slack)
    ripple = length(value_dq - framer.earlier[signal])
    if framer.age > 16:
        ripple = min(ripple, 3 * framer.ripple[signal] + 1e-6)
    rate = min(1.0, max(20 * step_s, 1 / (framer.age + 2)))
    framer.ripple[signal] += rate * (ripple - framer.ripple[signal])
    framer.slow[signal] += min(1.0, 2 * rate) * (framer.smooth[signal] - framer.slow[signal])
    sway = length(framer.smooth[signal] - framer.slow[signal])
    framer.sway[signal] += (
        0.5 * rate * (min(sway, framer.sway[signal] + 4 * least) - framer.sway[signal])
    )
    framer.expected[signal] = _dragged(framer.earlier[signal], value_dq, 2.5 * noise)
    framer.steadied[signal] = _dragged(
        framer.anchor[signal],
        value_dq,
        6 * framer.ripple[signal] + 2 * (framer.sway[signal] + least),
    )
    framer.smooth[signal] += min(0.3, 1500 * step_s) * (value_dq - framer.smooth[signal])


@kernel
def _watch_phases(
    framer: Record, frame: Record, source: Record, nominal: Record, d_axis: complex, step_rad: float
) -> None:
    """The dead time's pattern, and doubt where a current is near zero or does not move."""
    step_s = source.step_s[NOW]
    current_a = d_axis * framer.expected[CURRENT]
    band_a = 0.01 * nominal.rated_current_a + 1.5 * source.bend[CURRENT]
    frame.idle = length(current_a) < 2.5 * band_a
    sharp = soft = 0j
    for phase in range(3):
        phase_a = phase_value(current_a, phase)
        sharp += AXES[phase] * min(1.0, max(-1.0, 2 * phase_a / band_a))
        soft += AXES[phase] * phase_a / math.sqrt(phase_a**2 + (2 * band_a) ** 2)
        near_zero = min(abs(phase_a), abs(source.phase_current_a[NOW, phase])) < band_a * (
            1.4 if framer.near_zero_s[phase] else 1.0
        )
        framer.near_zero_s[phase] = framer.near_zero_s[phase] + step_s if near_zero else 0.0
        frame.near_zero_s[phase] = framer.near_zero_s[phase]
        frame.unsigned_s2[phase] += 2 * step_s * min(framer.near_zero_s[phase], 0.001)
        reading_a = source.phase_current_a[NOW, phase]
        frozen = reading_a == framer.phase_current_a[phase]
        framer.phase_current_a[phase] = reading_a
        framer.frozen_rad[phase] = framer.frozen_rad[phase] + abs(step_rad) if frozen else 0.0
        frame.frozen_rad = max(frame.frozen_rad, framer.frozen_rad[phase])
    framer.dead_time_total += 2 / 3 * sharp
    framer.rate[DEAD_TIME] = 0j if frame.idle else 2 / 3 * sharp
    framer.rate[DEAD_TIME_SHAPE] = 0j if frame.idle else 2 / 3 * (soft - sharp)
    framer.rate[_REMOVED + 3] = 2 / 3 * sharp if frame.idle else 0j


@kernel
def _model_terms(
    framer: Record, source: Record, nominal: Record, d_axis: complex, resistance_ohm: float
) -> None:
    """Each column is a level plus the integral of a rate."""
    level, rate = framer.level, framer.rate
    current_a, voltage_v = source.signal[NOW, CURRENT], source.signal[NOW, VOLTAGE]
    current_dq = current_a * d_axis.conjugate()
    steady_dq, steady_v = framer.steadied[CURRENT], d_axis * framer.steadied[VOLTAGE]
    d_h, q_h = nominal.inductance_d_h, nominal.inductance_q_h
    magnet_wb = nominal.flux_wb * d_axis

    rate[_RESIDUAL] = voltage_v - resistance_ohm * current_a
    level[_RESIDUAL] = -magnet_wb - d_axis * complex(d_h * current_dq.real, q_h * current_dq.imag)
    rate[RESISTANCE] = resistance_ohm * current_a
    level[INDUCTANCE_D] = d_axis * (d_h * steady_dq.real)
    level[INDUCTANCE_Q] = d_axis * (1j * q_h * steady_dq.imag)
    level[DELAY] = steady_v
    level[_REMOVED] = d_axis * (d_h * current_dq.real) - level[INDUCTANCE_D]
    level[_REMOVED + 1] = d_axis * (1j * q_h * current_dq.imag) - level[INDUCTANCE_Q]
    level[_REMOVED + 2] = voltage_v - steady_v
    level[FLUX] = magnet_wb
    mirrored_a = 1j * d_axis * steady_dq.conjugate()
    level[ANGLE] = 1j * magnet_wb + (d_h - q_h) * mirrored_a
    level[CROSS_INDUCTANCE] = 0.5 * (d_h + q_h) * mirrored_a

    shaft = unit(source.rotor.angle_rad / nominal.pole_pairs)
    for ripple, rippled in ((ANGLE_RIPPLE, ANGLE), (FLUX_RIPPLE, FLUX)):  # once a revolution
        level[ripple], level[ripple + 1] = level[rippled] * shaft.real, level[rippled] * shaft.imag
    rate[OFFSET] = 1.0
    second = d_axis * d_axis
    sixth = second * second * second
    level[SECOND] = magnet_wb * d_axis
    level[FIFTH] = magnet_wb * sixth.conjugate()
    level[SEVENTH] = magnet_wb * sixth
    # A voltage that is held, or averaged, over a sample differs from the sinusoid through it.
    rate[HOLD] = steady_v * (source.rotor.speed_rad_s * source.clock.period_s) ** 2
    reversed_dq = (steady_dq * second).conjugate()
    for column in (CURRENT_ASYMMETRY, CURRENT_ASYMMETRY + 1):
        level[column] = d_axis * complex(d_h * reversed_dq.real, q_h * reversed_dq.imag)
        rate[column] = resistance_ohm * d_axis * reversed_dq
        reversed_dq *= 1j
    rate[VOLTAGE_ASYMMETRY] = steady_v.conjugate()
    for column in (OFFSET, SECOND, FIFTH, SEVENTH, VOLTAGE_ASYMMETRY):
        level[column + 1] = 1j * level[column]
        rate[column + 1] = 1j * rate[column]


@kernel
def _note_doubts(
    framer: Record, frame: Record, source: Record, nominal: Record, step_rad: float
) -> None:
    step_s = source.step_s[NOW]
    inductance_h = max(nominal.inductance_d_h, nominal.inductance_q_h)
    frame.drift_doubt_wb2 += source.voltage_doubt_v2 * step_s**2
    frame.voltage_change_v2 = max(frame.voltage_change_v2, source.voltage_doubt_v2)
    if source.lost[NOW] > 0:
        unseen_v = source.bend[VOLTAGE] + 0.02 * length(source.signal[NOW, VOLTAGE]) * abs(step_rad)
        frame.drift_doubt_wb2 += (unseen_v * step_s) ** 2
        if source.lost[NOW] > 2:
            frame.drift_doubt_wb2 += (0.5 * inductance_h * source.current_change_a) ** 2
    if abs(step_rad) > 1.4 or step_s > 0.003 or source.angle_jump_rad != 0:
        frame.drift_doubt_wb2 += nominal.flux_wb**2
    frame.angle_jump_rad += source.angle_jump_rad
    frame.angle_doubt_rad2 = source.rotor.doubt_rad2
    frozen_a2 = squared(source.signal[NOW, CURRENT]) * min(frame.frozen_rad, 1.0) ** 2
    doubt_wb2 = inductance_h**2 * (source.current_doubt_a2 + frozen_a2)
    frame.level_doubt_wb2 = max(frame.level_doubt_wb2, doubt_wb2)
    load_a = _dragged(framer.load_a, framer.smooth[CURRENT], 0.1 * nominal.rated_current_a)
    frame.load_change += (framer.age > 0) * length(load_a - framer.load_a) / nominal.rated_current_a
    framer.load_a = load_a if framer.age > 0 else framer.smooth[CURRENT]


@kernel
def _open(framer: Record, frame: Record) -> None:
    frame.step_s = frame.step_rad = frame.current_sum_a = frame.load_change = 0.0
    frame.level_doubt_wb2 = frame.drift_doubt_wb2 = frame.voltage_change_v2 = 0.0
    frame.frozen_rad = frame.angle_jump_rad = 0.0
    frame.current_a = frame.expected_a = frame.voltage_v = framer.dead_time_total = 0j
    for phase in range(3):
        frame.unsigned_s2[phase] = 0.0


@kernel
def _close(
    framer: Record, frame: Record, previous: Record, nominal: Record, dead_time_v: float
) -> None:
    share = 1 / framer.samples
    frame.samples, framer.samples = framer.samples, 0
    for column in range(_COLUMNS):
        change_wb = share * framer.total[column]
        framer.integral[column] -= change_wb
        framer.total[column] = 0
        if column < ERRORS:
            frame.error_wb[0, column], frame.error_wb[1, column] = change_wb.real, change_wb.imag
        elif column == _RESIDUAL:
            frame.residual_wb = change_wb
        else:
            frame.removed_wb[column - _REMOVED] = change_wb
    frame.step_s *= share
    frame.step_rad *= share
    framer.elapsed_s -= frame.step_s
    framer.elapsed_rad -= frame.step_rad
    frame.d_axis = unit(framer.angle_rad - framer.elapsed_rad)
    frame.angle_level_wb = framer.level[ANGLE] * unit(-framer.elapsed_rad)
    frame.current_a *= share
    frame.expected_a *= share
    saliency = (nominal.inductance_d_h - nominal.inductance_q_h) * frame.d_axis * frame.d_axis
    saliency *= 1 / (nominal.inductance_d_h + nominal.inductance_q_h)
    for phase in range(3):
        frame.sensor_axes[phase] = AXES[phase] + saliency * AXES[phase].conjugate()
    frame.current_sum_a *= share
    frame.voltage_v = share * (frame.voltage_v - dead_time_v * framer.dead_time_total)
    # First-order lags by Tustin's rule, prewarped to be exact at the electrical frequency.
    half_step_rad = max(1e-4, 0.5 * abs(frame.speed_rad_s) * frame.step_s)
    warp = 1 / (half_step_rad * trapezoid_gain(2 * half_step_rad))
    lead = math.copysign(-_LAG_TANGENTS[0], frame.speed_rad_s)
    frame.lagged_v[0], frame.lagged_v[NO_LAG] = frame.voltage_v / complex(1, -lead), frame.voltage_v
    for lag in range(NO_LAG + 1, LAGS):
        inertia = _LAG_TANGENTS[lag] * warp
        frame.lag_decay[lag] = (inertia - 1) / (inertia + 1)
        driven_v = (frame.voltage_v + previous.voltage_v) * (1 / (inertia + 1))
        frame.lagged_v[lag] = frame.lag_decay[lag] * previous.lagged_v[lag] + driven_v
        if framer.age < 8:  # as if it had always been running
            tangent = math.copysign(_LAG_TANGENTS[lag], frame.speed_rad_s)
            frame.lagged_v[lag] = frame.voltage_v / complex(1, tangent)
    framer.frames += 1
    framer.age += 1


@kernel
def add_sample(
    framer: Record, ring: Records, source: Record, nominal: Record, dead_time_v: float
) -> bool:
    """Add the conditioner's clean sample. True when that completes a frame in the ring."""
    frame = ring[framer.frames % RING]
    if framer.samples == 0:
        _open(framer, frame)
    if not framer.started:
        framer.angle_rad = source.rotor.angle_rad
        frame.drift_doubt_wb2 = nominal.flux_wb**2
    step_s, step_rad = source.step_s[NOW], source.rotor.angle_rad - framer.angle_rad
    framer.angle_rad = source.rotor.angle_rad
    if -60 < source.temp_c[NOW] < 400:
        framer.temp_c = source.temp_c[NOW]
    frame.temp_c = framer.temp_c
    frame.resistance_ohm = nominal.resistance_ohm
    if not math.isnan(framer.temp_c):
        warming_ohm = nominal.resistance_ohm_per_k * framer.temp_c
        frame.resistance_ohm = nominal.resistance_at_zero_c_ohm + warming_ohm

    d_axis = unit(framer.angle_rad)
    for signal in (CURRENT, VOLTAGE):
        value_dq = source.signal[NOW, signal] * d_axis.conjugate()
        least = 0.01 * nominal.bus_v if signal == VOLTAGE else 0.005 * nominal.rated_current_a
        _steady(framer, signal, value_dq, source.bend[signal], least, step_s)
    _watch_phases(framer, frame, source, nominal, d_axis, step_rad)
    _model_terms(framer, source, nominal, d_axis, frame.resistance_ohm)
    _note_doubts(framer, frame, source, nominal, step_rad)
    framer.started = True
    half_step_s = 0.5 * step_s * trapezoid_gain(source.rotor.speed_rad_s * step_s)
    for column in range(_COLUMNS):
        framer.integral[column] += half_step_s * (
            framer.rate[column] + framer.previous_rate[column]
        )
        framer.previous_rate[column] = framer.rate[column]
        framer.total[column] += framer.integral[column] + framer.level[column]
    framer.elapsed_s += step_s
    framer.elapsed_rad += step_rad
    frame.step_s += framer.elapsed_s
    frame.step_rad += framer.elapsed_rad
    frame.current_a += source.signal[NOW, CURRENT]
    frame.expected_a += d_axis * framer.expected[CURRENT]
    frame.voltage_v += source.signal[NOW, VOLTAGE]
    frame.current_sum_a += source.signal[NOW, CURRENT_SUM].real
    framer.samples += 1

    longest_s = min(_FRAME_S, _FRAME_RAD / nominal.rated_rad_s)
    if (framer.samples + 1) * source.clock.period_s <= longest_s:
        return False
    frame.t_s = source.t_s[NOW + 1]
    frame.speed_rad_s, frame.measured_rad_s = source.rotor.speed_rad_s, source.omega_rad_s[NOW]
    # What slips within a frame moves only part of its mean, and the rest of the next one's.
    own_wb2 = frame.drift_doubt_wb2
    frame.drift_doubt_wb2 += framer.carried_doubt_wb2
    framer.carried_doubt_wb2 = 0.5 * own_wb2 if framer.samples > 1 else 0.0
    previous = ring[(framer.frames - 1) % RING]
    _close(framer, frame, previous, nominal, dead_time_v)
    return True
