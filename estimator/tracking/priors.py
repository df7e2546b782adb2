"""How wrong a nameplate may be, how unbalanced a sound drive, and how fast either may change."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..frontend.frames import ALL_SENSORS
from ..model import states as s
from ..model.iron import (
    FLUX_D,
    FLUX_Q,
    KNEES,
    LINEAR,
    MAGNET,
    Q_BUMPS,
    SHAPES,
    iron_record,
    shapes_at,
)
from ..model.machine import Machine
from ..model.samples import FloatArray
from ..model.settings import (
    STORED_UNBALANCES,
    Calibration,
    DetectorSettings,
    bus_voltage_v,
    covariance_of,
)
from ..numerics.compiled import Record

UNBALANCE = slice(s.JOINT, s.BUS_RIPPLE)
NONE = 1e-8  # the deviation of what is not there
UNKNOWN_OFFSET_RAD = 0.06  # of an angle that was never calibrated
_TABLE_TRUST = 0.25  # the share of a nameplate's doubt that a user's table or a calibration leaves
_HEATING_S, _AGEING_S = 600.0, 3600.0  # in which what follows the temperature changes, and the rest
_HARMONIC_STDS = 0.008, 0.002  # of rated flux: of the slots, and of the shaft's turn
_GAIN_STDS = (
    0.005,
    0.003,
    0.0007,
)  # negative sequence: of the phases' resistance, and of the sensors
_SKEW_STDS_S = 1.5e-6, 0.3e-6
_OFFSET_SHARE = 0.005  # of a sensor's range
_LASTING_SHARE = 3e-4  # of the flux, besides the voltage sensors' gains
_RENEWAL = 0.02  # of what depends a little on the load and the speed
_LOSS_TANGENT_STD = 0.04
_RESISTANCE_STDS = 0.2, 0.07  # with no temperature, and with one


class Sensors(NamedTuple):
    """What the first samples show of how the machine is measured."""

    period_s: float
    temp_measured: bool
    missing_sensor: int

    @classmethod
    def of(cls, frame: Record) -> "Sensors":
        temp_measured = not math.isnan(frame["temp_c"])
        return cls(float(frame["period_s"]), temp_measured, int(frame["missing_sensor"]))

    @property
    def has_three(self) -> bool:
        return self.missing_sensor == ALL_SENSORS


@dataclass
class Prior:
    """What the states return to where the frames say nothing."""

    mean: FloatArray
    covariance: FloatArray
    rates: FloatArray
    """How far each is renewed by a second, by a move of rated current, and by one of the speed."""
    low: FloatArray
    high: FloatArray
    dead_time_v: float
    """Round zero current it shows only roughly, so never less is allowed for."""
    lasting_share: float
    """Of the flux: the negative sequence of a sound drive's other, unnamed errors."""
    teaching_windows: float = 0.5
    """Of one operating point. More would teach the model's errors, and its linearisation's."""


def _weights_of_table(machine: Machine) -> FloatArray:
    """The shapes' weights that best follow a user's flux map, up to a little over rated current."""
    assert machine.flux_map is not None
    d, q = np.meshgrid(np.arange(-12, 3) / 12, np.arange(12 + 3) / 12)
    currents_a = machine.rated_current_a * (d + 1j * q)[np.hypot(d, q) < 1 + 1 / 4]
    missing_wb = machine.flux_map.flux_wb(currents_a) - machine.flux_linkage_wb
    shapes = shapes_at(iron_record(machine), currents_a)
    rows, wanted = [np.eye(SHAPES)], [np.zeros(SHAPES)]
    for part, inductance_h, flux_wb, current_a in (
        (FLUX_D, machine.inductance_d_h, missing_wb.real, currents_a.real),
        (FLUX_Q, machine.inductance_q_h, missing_wb.imag, currents_a.imag),
    ):
        error_wb = _OFFSET_SHARE * inductance_h * machine.rated_current_a
        rows.append(shapes[:, part] / error_wb)
        wanted.append((flux_wb - inductance_h * current_a) / error_wb)
    return np.asarray(np.linalg.lstsq(np.vstack(rows), np.concatenate(wanted))[0], float)


def _map_prior(machine: Machine, learned: Calibration) -> tuple[FloatArray, FloatArray]:
    weights, stds = np.zeros(SHAPES), np.ones(SHAPES)
    if learned.flux_weights is not None and learned.flux_weights_root is not None:
        stds *= _TABLE_TRUST / 2
        stds[MAGNET] = 0.5  # the magnets' temperature is another on each day
        covariance = covariance_of(learned.flux_weights_root, SHAPES) + np.diag(stds**2)
        return np.array(learned.flux_weights), covariance
    stds[KNEES], stds[Q_BUMPS] = 1 / 2, 3
    if machine.flux_map is not None:
        weights = _weights_of_table(machine)
        stds[MAGNET + 1 :] *= _TABLE_TRUST
    stds[LINEAR] *= learned.inductance_std / Calibration.inductance_std
    return weights, np.diag(stds**2)


def stored_unbalance(machine: Machine) -> FloatArray:
    """What each number of a calibration's unbalance adds to the states."""
    units, rated_rad_s = np.zeros((s.STATES, STORED_UNBALANCES)), machine.rated_electrical_rad_s
    for pair, (state, unit) in enumerate(
        (
            (s.CURRENT_GAIN, -1),
            (s.VOLTAGE_GAIN, 1),
            (s.CURRENT_SKEW, rated_rad_s),
            (s.VOLTAGE_SKEW, -1j * rated_rad_s),
            (s.JOINT, 1),
        )
    ):
        real, imaginary = complex(unit).real, complex(unit).imag
        units[state : state + 2, 2 * pair : 2 * pair + 2] = [real, -imaginary], [imaginary, real]
    return units


def _set_unbalance(
    machine: Machine,
    learned: Calibration,
    sensors: Sensors,
    mean: FloatArray,
    covariance: FloatArray,
) -> None:
    assert learned.asymmetry_root is not None
    units, left = stored_unbalance(machine), np.ones(s.STATES)
    left[UNBALANCE] = _TABLE_TRUST
    if sensors.has_three:  # their sum shows their gains, so another unit's sensors do as well
        left[s.CURRENT_GAIN : s.VOLTAGE_GAIN] = 1.0
    covariance *= left[:, None] * left
    covariance += units @ covariance_of(learned.asymmetry_root, STORED_UNBALANCES) @ units.T
    mean += units @ (*learned.asymmetry, *learned.current_skew_s, *learned.resistance_asymmetry)
    unequal = 3 * complex(mean[s.CURRENT_GAIN], -mean[s.CURRENT_GAIN + 1])
    mean[s.SUM + 1 : s.SUM + 3] = np.subtract(
        learned.current_sum_gain, (unequal.real, unequal.imag)
    )


def healthy_prior(
    machine: Machine, settings: DetectorSettings, calibration: Calibration | None, sensors: Sensors
) -> Prior:
    learned, bus_v, period_s = (
        calibration or Calibration(),
        bus_voltage_v(machine),
        sensors.period_s,
    )
    usual_dead_v = 3 / 2 * settings.dead_time_share * bus_v + NONE
    dead_std_v = learned.dead_time_std_v or usual_dead_v
    dead_v = min(usual_dead_v, math.hypot(dead_std_v, learned.dead_time_v))
    rated_rad_s = machine.rated_electrical_rad_s
    resistance_std, offset_std_rad = _RESISTANCE_STDS[sensors.temp_measured], UNKNOWN_OFFSET_RAD
    if sensors.temp_measured and learned.resistance_std:
        resistance_std = math.hypot(learned.resistance_std, resistance_std / 3)
    if calibration:
        offset_std_rad = math.hypot(offset_std_rad / 3, learned.angle_offset_std_rad)
    heating, ageing = 1 / _HEATING_S, 1 / _AGEING_S
    # State, how many, standard deviation, and the rates of `Prior`.
    table = (
        (s.ANGLE_OFFSET, 1, offset_std_rad, 0, 0, 0),
        (s.REMAINDER, 2, _HARMONIC_STDS[0] * machine.flux_linkage_wb, 0, 0, 0),
        (s.RESISTANCE, 1, resistance_std, heating, 0, 0),
        (s.IRON_LOSS, 1, 0.015, ageing, 0, 0),
        (s.LOSS_TANGENT, 1, _LOSS_TANGENT_STD, heating, _RENEWAL, 0),
        (s.HARMONICS, 4 + 4, _HARMONIC_STDS[0], heating, 1 / 4, 1 / 12),
        (s.HARMONICS + 4 + 4, 4, _HARMONIC_STDS[1], heating, 1 / 4, 1 / 12),
        (s.DEAD_TIME, 1, dead_std_v, heating, _RENEWAL, _RENEWAL),
        (s.DEAD_TIME + 1, 1, dead_v / 2, heating, 0, 0),
        (s.DELAY, 1, period_s * (1 / 3 if calibration else 2 / 3), ageing, 0, 0),
        (s.HOLD, 1, 1 / 12, ageing, 0, 0),
        (s.VOLTAGE_OFFSET, 2, _OFFSET_SHARE / 2 * bus_v, heating, _RENEWAL / 2, 0),
        (s.CURRENT_OFFSET, 2, _OFFSET_SHARE * machine.rated_current_a, heating, 0, 0),
        (s.ANGLE_DELAY, 1, period_s / 3, ageing, 0, 0),
        (s.ANGLE_RIPPLE, 4, UNKNOWN_OFFSET_RAD / 6 * max(2, machine.pole_pairs), heating, 0, 0),
        (s.ANGLE_RIPPLE + 4, 4, UNKNOWN_OFFSET_RAD, ageing, 0, 0),
        (s.SUM, 1, 4 * _OFFSET_SHARE * machine.rated_current_a, heating, 0, 0),
        (s.SUM + 1, 2, _GAIN_STDS[2], heating, 0, 0),
        (s.JOINT, 2, _GAIN_STDS[0], 0, 0, 0),
        (s.CURRENT_GAIN, 2, _GAIN_STDS[1] * (4 if sensors.has_three else 1), 0, 0, 0),
        (s.VOLTAGE_GAIN, 2, _GAIN_STDS[2], 0, 0, 0),
        (s.CURRENT_SKEW, 2, _SKEW_STDS_S[0] * rated_rad_s, 0, 0, 0),
        (s.VOLTAGE_SKEW, 2, _SKEW_STDS_S[1] * rated_rad_s, 0, 0, 0),
        (s.BUS_RIPPLE, 2, NONE, 2, 0, 12),  # it is in step with the rotor only in passing
        (s.MAP, SHAPES, 1.0, ageing, 0, 0),
    )
    mean, stds, rates = np.zeros(s.STATES), np.full(s.STATES, NONE), np.zeros((s.STATES, 3))
    for first, count, std, *renewals in table:
        stds[first : first + count], rates[first : first + count] = std, renewals
    covariance = np.diag(stds**2)
    mean[s.MAP :], covariance[s.MAP :, s.MAP :] = _map_prior(machine, learned)
    mean[s.ANGLE_OFFSET], mean[s.DELAY] = learned.angle_offset_rad, learned.voltage_delay_s
    mean[s.DEAD_TIME], mean[s.SUM] = learned.dead_time_v, learned.current_sum_offset_a
    mean[s.VOLTAGE_OFFSET : s.VOLTAGE_OFFSET + 2] = learned.voltage_offset_v
    mean[s.ANGLE_DELAY] = learned.angle_delay_s
    if learned.asymmetry_root is not None:
        _set_unbalance(machine, learned, sensors, mean, covariance)
    reach = np.full(s.STATES, math.inf)
    reach[[s.DELAY, s.ANGLE_DELAY, s.HOLD, s.IRON_LOSS]] = 3 * period_s, period_s, 1 / 4, 1 / 12
    reach[s.MAP :], reach[s.DEAD_TIME + 1] = 12, dead_v
    for limited in (
        slice(s.LOSS_TANGENT, s.DEAD_TIME),
        slice(s.VOLTAGE_OFFSET, s.ANGLE_DELAY),
        slice(s.ANGLE_RIPPLE, s.SUM),
    ):
        reach[limited] = 12 * stds[limited]
    low, high = mean - reach, mean + reach
    high[s.DEAD_TIME] = max(4 * usual_dead_v, learned.dead_time_v) + NONE
    low[s.DEAD_TIME] = min(learned.dead_time_v, 0.0) - dead_std_v / 6  # if it is overcompensated
    low[s.ANGLE_DELAY], high[s.ANGLE_DELAY] = -period_s, period_s
    lasting = _LASTING_SHARE + math.sqrt(covariance[s.VOLTAGE_GAIN, s.VOLTAGE_GAIN])
    low[s.RESISTANCE], high[s.RESISTANCE] = -2 / 3, 2
    return Prior(
        mean,
        covariance,
        rates,
        low,
        high,
        usual_dead_v,
        lasting,
    )
