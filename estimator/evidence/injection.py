"""Weighs the explanations on a voltage that is made to turn round a rotor that stands.

The current is then `a v + b conj(v)`. The inductances give both, and a short adds to both. The
tracker is not asked, since it has no frequency but the rotor's and would learn a short as iron.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from ..frontend.frames import RING
from ..model.flux_map import ComplexArray
from ..model.machine import Machine
from ..model.nominal import LAG_TANGENTS
from ..model.samples import FloatArray
from ..model.settings import bus_voltage_v
from ..numerics.compiled import Records
from . import signatures as c
from .ranking import WINDOW, Ranking, fit_rows, unfitted
from .survey import Survey
from .table import Table

_LEAST_SHARE = 0.005  # of the bus
_LEAST_RAD, _LEAST_FRAMES = 2 * math.tau, 12  # in a partition
_LEAST_PURITY = 0.8  # the share of the voltage's swing that has one frequency
# Standard deviations of what a healthy drive may differ by.
_INDUCTANCE_STD, _APART_STDS, _SATURATION_STD = 0.15, (0.02, 0.1), 1.0
_CROSS_STD = 0.3  # at rated current, where saturation turns the inductances' axes
_ANGLE_STD_RAD, _DELAY_STD_PERIODS = 0.05, 0.35
_LOSS_STD, _FLOOR_STD = 0.1, 0.008  # of the admittance
_DEAD_TIME_SHARE = 0.012  # of the bus
_UNEVEN_SHARE = 0.08  # of what the dead time takes


def _real(pairs: ComplexArray) -> FloatArray:
    return np.concatenate((pairs.real, pairs.imag), axis=-1)


@dataclass(frozen=True)
class _Test:
    """Phasors are of the part that turns with the voltage, and the conjugate of the other part."""

    machine: Machine
    rad_s: float
    mirrored: complex
    """The voltage's own other part, which a current loop adds, over its first."""

    def healthy(self, axis_rad: float, d: float = 1.0, q: float = 1.0) -> ComplexArray:
        """The current's two parts for each volt, with the inductances off by these factors."""
        machine, turn = self.machine, cmath.exp(2j * axis_rad)
        along_d = 1 / complex(machine.resistance_ohm, self.rad_s * d * machine.inductance_d_h)
        along_q = 1 / complex(machine.resistance_ohm, self.rad_s * q * machine.inductance_q_h)
        mean, apart = (along_d + along_q) / 2, (along_d - along_q) / 2
        return np.array([mean + apart * turn * self.mirrored, apart / turn + mean * self.mirrored])

    def columns(self) -> ComplexArray:
        machine, other = self.machine, self.mirrored
        columns = np.zeros((c.DATA + 1, 2), complex)
        for lag, tangent in enumerate(LAG_TANGENTS):
            loop = complex(1, tangent * self.rad_s / machine.rated_electrical_rad_s)
            terms = np.array([[1, other], [other, 1], [1j * other, -1j]])
            columns[c.SHORT + 3 * lag : c.SHORT + 3 * lag + 3] = terms / (
                loop * machine.resistance_ohm
            )
        return columns

    def doubt(self, survey: Survey, axis_rad: float, seen: ComplexArray) -> FloatArray:
        """The covariance of the current's parts in a healthy drive."""
        machine, usual = self.machine, self.healthy(axis_rad)
        apart = _APART_STDS[machine.inductance_q_h != machine.inductance_d_h]
        load = abs(survey.newest["mean_current_a"]) / machine.rated_current_a
        apart, crossed = apart + _SATURATION_STD * load, _CROSS_STD * load
        dead = _DEAD_TIME_SHARE * bus_voltage_v(machine) / survey.newest["voltage_rms_v"]
        less = 1 - _INDUCTANCE_STD
        errors = [
            self.healthy(axis_rad, less, less) - usual,
            self.healthy(axis_rad, d=1 / (1 + apart)) - usual,
            self.healthy(axis_rad, q=1 / (1 + apart)) - usual,
            self.healthy(axis_rad + _ANGLE_STD_RAD) - usual,
            self.healthy(axis_rad + math.pi / 4, d=1 / (1 + crossed))
            - self.healthy(axis_rad + math.pi / 4),
            1j * seen * (_DELAY_STD_PERIODS * survey.frame["period_s"] * self.rad_s),
            1j * usual * (_LOSS_STD + dead),
        ]
        spread = _real(np.array(errors))
        floor_s = abs(usual[0]) * (_FLOOR_STD + _UNEVEN_SHARE * dead)
        floor_s += _UNEVEN_SHARE * abs(usual[1]) * (_LOSS_STD + dead)
        return np.asarray(spread.T @ spread + floor_s**2 * np.eye(4))


def weigh_injection(table: Table, ring: Records, end: int, survey: Survey) -> Ranking | None:
    """Of the partition before `end`. None where it holds no such voltage, or no measured angle."""
    machine, newest = survey.machine, survey.newest
    weak = newest["voltage_rms_v"] < _LEAST_SHARE * bus_voltage_v(machine)
    if weak or newest["frames"] < _LEAST_FRAMES or math.isnan(survey.frame["angle_rad"]):
        return None
    frames = ring[np.arange(survey.first, end) % RING]
    swing_v, steps_s = frames["voltage_v"] - frames["voltage_v"].mean(), frames["step_s"][1:]
    turns_rad = np.angle(swing_v[1:] * swing_v[:-1].conj())
    usual = steps_s < 1.3 * np.median(steps_s)  # over a gap it may have turned by any amount
    rad_s = float(turns_rad[usual].sum() / steps_s[usual].sum())
    wave = np.exp(1j * rad_s * np.cumsum(frames["step_s"]))
    waves = np.column_stack((wave, wave.conj(), np.ones(len(wave))))
    signals = np.column_stack((swing_v, frames["current_a"]))
    (first_v, other_v, _), (first_a, other_a, _) = np.linalg.lstsq(waves, signals)[0].T
    turned_rad, held_v2 = (
        abs(rad_s) * float(newest["span_s"]),
        abs(first_v) ** 2 + abs(other_v) ** 2,
    )
    if turned_rad < _LEAST_RAD or held_v2 < _LEAST_PURITY * np.var(swing_v):
        return None
    test = _Test(machine, rad_s, other_v.conjugate() / first_v)
    first_v *= cmath.exp(-1j * rad_s * survey.calibration.voltage_delay_s)
    seen = np.array([first_a, other_a.conjugate()]) / first_v
    axis_rad = float(survey.frame["angle_rad"]) + survey.calibration.angle_offset_rad
    columns = test.columns()
    columns[c.DATA] = seen - test.healthy(axis_rad)
    traces = _real(columns)
    gram = traces @ np.linalg.solve(test.doubt(survey, axis_rad, seen), traces.T)
    gram[c.WHOLE, c.WHOLE] = gram[c.DATA, c.DATA]
    windows, fits = np.zeros(1, WINDOW), unfitted(table)
    windows["values"], windows["slope_std"], windows["drift"] = 4, 1.0, 1.0
    windows["carried"] = windows["undying"] = 1e30
    windows["wired"], windows["onset"] = True, survey.first
    fit_rows(gram, table.rows, windows, fits)
    return Ranking(table, fits, fits["explained"] - table.penalties, turned_rad, sudden=False)
