"""How wrong a nameplate may be, and how fast a machine may change."""

import math
from typing import NamedTuple

import numpy as np

from ..frontend.frames import ALL_SENSORS
from ..model import states as s
from ..model.iron import FLUX_D, FLUX_Q, LINEAR, MAGNET, SHAPES, iron_record, shapes_at
from ..model.machine import Machine
from ..model.samples import FloatArray
from ..model.settings import Calibration, DetectorSettings, bus_voltage_v
from ..numerics.compiled import Record, Records
from .belief import CURRENT_D, CURRENT_Q, DRIFT, ENCODER, PRIOR, SWAY, TIMING, UNSIGNED, WANDER

UNBALANCE = slice(s.UNBALANCE, s.UNBALANCE + s.UNBALANCES)
_SENSOR_ERRORS = slice(s.CURRENT_GAIN, s.PULSE_SKEW + 2)
SKEWS = slice(s.SKEW, s.PULSE_SKEW + 2)
UNKNOWN_OFFSET_RAD = 0.06  # the doubt of an angle that was never calibrated
_TABLE_TRUST = 0.25  # a user's table leaves this share of a nameplate's doubt
_UNSEEN_UNBALANCE = 10.0  # times a healthy one: what the filter is ready for until it has looked
_UNSEEN_SHORT = 0.002
_FLUX_STD_PER_SPEED = 0.012
_OVERDONE_SHARE = 0.0006  # of the bus
_MOST_WEIGHT = 9.0  # of a shape of the flux map, in a nameplate's standard deviations
_THERMOMETER_SHARE = 0.02  # of the resistance: a sensor is 5 K from the winding's mean
_USUAL_SKEW_S = 0.6e-6  # as a negative sequence, of readings a microsecond apart
_USUAL_PULSE_SKEW_S = 0.06e-6  # less, since it is so like a short
_UNSEEN_SKEWS_S = np.array([6e-6, 3e-6])
_SUMMED_SHARE = 0.15  # of those, for three sensors: a larger skew shows in their sum
_HOUR_S = 3600.0


class Sensors(NamedTuple):
    """What the first samples show of how the machine is measured."""

    period_s: float
    temp_measured: bool
    two_currents: bool

    @classmethod
    def of(cls, frame: Record) -> "Sensors":
        temp_measured, two_currents = (
            not math.isnan(frame["temp_c"]),
            frame["missing_sensor"] != ALL_SENSORS,
        )
        return cls(float(frame["period_s"]), temp_measured, bool(two_currents))


def _weights_of_table(machine: Machine) -> FloatArray:
    """The shapes' weights that best follow a user's flux map, up to a little over rated current."""
    assert machine.flux_map is not None
    d, q = np.meshgrid(np.linspace(-1.1, 0.2, 14), np.linspace(0, 1.2, 19))
    currents_a = machine.rated_current_a * (d + 1j * q)[np.hypot(d, q) < 1.25]
    missing_wb = machine.flux_map.flux_wb(currents_a) - machine.flux_linkage_wb
    shapes = shapes_at(iron_record(machine), currents_a)
    rows, wanted = [np.eye(SHAPES)], [np.zeros(SHAPES)]
    for part, inductance_h, flux_wb, current_a in (
        (FLUX_D, machine.inductance_d_h, missing_wb.real, currents_a.real),
        (FLUX_Q, machine.inductance_q_h, missing_wb.imag, currents_a.imag),
    ):
        error_wb = 0.005 * inductance_h * machine.rated_current_a
        rows.append(shapes[:, part] / error_wb)
        wanted.append((flux_wb - inductance_h * current_a) / error_wb)
    return np.asarray(np.linalg.lstsq(np.vstack(rows), np.concatenate(wanted))[0], float)


def stored_units(machine: Machine) -> FloatArray:
    """From a calibration's `asymmetry` and `current_skew_s` to their states."""
    return np.array([-1.0, -1.0, 1.0, 1.0, *[machine.rated_electrical_rad_s] * 4])


def _covariance_of(triangle: tuple[float, ...], size: int) -> FloatArray:
    root = np.zeros((size, size))
    root[np.tril_indices(size)] = triangle
    return root @ root.T


def _map_prior(machine: Machine, learned: Calibration) -> tuple[FloatArray, FloatArray]:
    weights, stds = np.zeros(SHAPES), np.ones(SHAPES)
    if learned.flux_weights is not None and learned.flux_weights_root is not None:
        covariance = _covariance_of(learned.flux_weights_root, SHAPES)
        stds *= 0.1
        stds[MAGNET] = 0.6  # the magnets' temperature is another on each day
        return np.array(learned.flux_weights), covariance + np.diag(stds**2)
    if machine.flux_map is not None:
        weights = _weights_of_table(machine)
        stds[MAGNET + 1 :] = _TABLE_TRUST
    stds[LINEAR] *= learned.inductance_std / Calibration.inductance_std
    return weights, np.diag(stds**2)


def _resistance_std(learned: Calibration, sensors: Sensors) -> float:
    if not sensors.temp_measured:
        return 0.2
    return math.hypot(learned.resistance_std or 0.067, _THERMOMETER_SHARE)


def healthy_prior(
    machine: Machine, settings: DetectorSettings, calibration: Calibration | None, sensors: Sensors
) -> Records:
    learned, bus_v = calibration or Calibration(), bus_voltage_v(machine)
    dead_time_v = learned.dead_time_std_v or 1.5 * max(settings.dead_time_share, 1e-4) * bus_v
    reactance_ohm = machine.rated_electrical_rad_s * math.sqrt(
        machine.inductance_d_h * machine.inductance_q_h
    )
    offset_std_rad = (
        math.hypot(0.02, learned.angle_offset_std_rad) if calibration else UNKNOWN_OFFSET_RAD
    )
    # State, how many, standard deviation, and the seconds in which it can change by that much.
    table = (
        (s.RESISTANCE, 1, _resistance_std(learned, sensors), 600.0),
        (s.DEAD_TIME, 1, dead_time_v, 300.0),
        (s.DEAD_TIME_SHAPE, 1, 0.15 * math.hypot(dead_time_v, learned.dead_time_v), 100.0),
        (s.DEAD_TIME_SPARED, 1, 0.5 * math.hypot(dead_time_v, learned.dead_time_v), 100.0),
        (s.DEAD_TIME_SINE, 1, dead_time_v, 100.0),
        (s.VOLTAGE_OFFSET, 2, 0.002 * bus_v, 300.0),
        (s.CURRENT_OFFSET, 2, 0.005 * machine.rated_current_a, 100.0),
        (s.SHORT, 2, 0.0002, 20.0),
        (s.JOINT, 2, 0.003, 20.0),
        (s.CURRENT_GAIN, 2, 0.003 if sensors.two_currents else 0.002, 20.0),
        (s.VOLTAGE_GAIN, 2, 0.0005, 20.0),
        (s.SKEW, 2, _USUAL_SKEW_S * machine.rated_electrical_rad_s, _HOUR_S),
        (s.PULSE_SKEW, 2, _USUAL_PULSE_SKEW_S * machine.rated_electrical_rad_s, _HOUR_S),
        (s.DELAY, 1, (0.3 if calibration else 0.7) * sensors.period_s, _HOUR_S),
        (s.IRON_LOSS, 1, 0.015, _HOUR_S),
        (s.HOLD, 1, 0.08, _HOUR_S),
        (s.ENCODER_OFFSET, 1, offset_std_rad, _HOUR_S),
        (s.ENCODER_DELAY, 1, 0.3 * sensors.period_s, _HOUR_S),
        (s.AGILITY, 1, 20.0, 100.0),
        (s.ENCODER_RIPPLE, 4, max(0.02, 0.01 * machine.pole_pairs), 300.0),
        (s.ENCODER_RIPPLE + 4, 4, 0.08, 2 * _HOUR_S),
        (s.HARMONICS, 8, 0.008, 100.0),
        (s.HARMONICS + 8, 4, 0.002, 100.0),
        (s.MAP, SHAPES, 1.0, _HOUR_S),
    )
    priors = np.zeros(1, PRIOR)
    mean, covariance, memory_s = (priors[name][0] for name in ("mean", "covariance", "memory_s"))
    memory_s[:] = math.inf
    for first, count, std, changes_in_s in table:
        span = slice(first, first + count)
        covariance[span, span], memory_s[span] = std**2 * np.eye(count), changes_in_s
    mean[s.MAP :], covariance[s.MAP :, s.MAP :] = _map_prior(machine, learned)
    mean[s.ENCODER_OFFSET], mean[s.DELAY] = learned.angle_offset_rad, learned.voltage_delay_s
    mean[s.DEAD_TIME] = learned.dead_time_v
    low, high = priors["low"][0], priors["high"][0]
    low[:], high[:] = -math.inf, math.inf
    low[s.RESISTANCE], high[s.RESISTANCE] = -0.7, 2.0
    low[s.MAP :], high[s.MAP :] = -_MOST_WEIGHT, _MOST_WEIGHT
    for state, most in (
        (s.DELAY, abs(learned.voltage_delay_s) + 3 * sensors.period_s),
        (s.ENCODER_DELAY, 2 * sensors.period_s),
        (s.HOLD, 0.4),
        (s.SHORT, 0.15),
        (s.SHORT + 1, 0.15),
        (s.IRON_LOSS, 0.1),
    ):
        low[state], high[state] = -most, most
    # A leg loses voltage along its current. Only an overdone compensation gains a little.
    low[s.DEAD_TIME] = min(0.0, learned.dead_time_v) - _OVERDONE_SHARE * bus_v
    mean[s.VOLTAGE_OFFSET : s.VOLTAGE_OFFSET + 2] = learned.voltage_offset_v
    units = stored_units(machine)
    mean[_SENSOR_ERRORS] = units * (*learned.asymmetry, *learned.current_skew_s)
    healthy = covariance[UNBALANCE, UNBALANCE].copy()
    healthy[:2, :2] *= min(1.0, 5 * machine.resistance_ohm / reactance_ohm) ** 2  # as a voltage
    if learned.asymmetry_covariance is not None:
        stored = np.pad(np.reshape(learned.asymmetry_covariance, (4, 4)), (0, 4))
        if learned.asymmetry_mixing_root is not None:
            stored += _covariance_of(learned.asymmetry_mixing_root, len(units))
        healthy *= 0.3**2  # what there is of it has been learned
        healthy[4:, 4:] += stored * np.outer(units, units)
    priors["healthy_precision"] = np.linalg.inv(healthy)
    floor = priors["noise_floor"][0]
    floor[[CURRENT_D, CURRENT_Q]] = (0.001 * machine.rated_current_a) ** 2
    floor[DRIFT], floor[UNSIGNED], floor[ENCODER] = (2e-4 * bus_v) ** 2 * 1e-4, 0.02, 0.5
    floor[TIMING], floor[SWAY] = (0.002 * sensors.period_s) ** 2, 0.01
    floor[WANDER] = (0.002 * machine.flux_linkage_wb) ** 2
    noise, start = settings.noise(machine, calibration), priors["noise"][0]
    start[[CURRENT_D, CURRENT_Q]] = 2 / 3 * noise.current_a**2
    start[DRIFT] = 2 / 3 * noise.voltage_v**2 * sensors.period_s
    start[UNSIGNED], start[ENCODER], start[SWAY] = 0.3, 1.0, 1.0
    np.maximum(start, floor, out=start)
    priors["flux_std_per_speed"] = _FLUX_STD_PER_SPEED
    priors["colour"] = learned.noise_colour
    priors["first_mean"], priors["first_covariance"] = mean, covariance
    priors["first_covariance"][0, UNBALANCE, UNBALANCE] *= _UNSEEN_UNBALANCE**2
    priors["first_covariance"][0, s.SHORT : s.JOINT, s.SHORT : s.JOINT] = _UNSEEN_SHORT**2 * np.eye(
        2
    )
    if learned.asymmetry_covariance is None:
        unseen_s = _UNSEEN_SKEWS_S * (1.0 if sensors.two_currents else _SUMMED_SHARE)
        unseen = (machine.rated_electrical_rad_s * unseen_s) ** 2
        priors["first_covariance"][0, SKEWS, SKEWS] = np.diag(unseen.repeat(2))
    return priors
