"""Troubles that show with no model of the winding: in the currents alone, or in gross values."""

import cmath
import math

from ..model import states as s
from ..model.iron import MAGNET, MAGNET_STD
from ..model.machine import PHASES, Machine
from ..model.settings import Calibration
from ..model.vectors import AXES
from ..numerics.compiled import Record

_GAIN_LIMIT = 0.0115  # two good sensors differ by 1 % at most
_SUM_LIMIT_SHARE = 0.025  # of rated current: three offsets, and the mismatch at full load
_VOLTAGE_SUM_SHARE = 0.01  # of the voltage, beyond what sound channels sum to
_FADED_SHARE = 0.08  # of the frames
_COASTING_SHARE = 0.2  # of the back-emf: a voltage that is further from it would drive a current
IDLE_SHARE = 0.03  # of rated current: what sensors read where none flows
_DEAD_TIME_SHARE, _REMAINDER_SHARE = 0.008, 0.08  # of the bus, and of rated flux
_OPEN_RAD = 2.5  # no sinusoid stays near zero for so long a turn
_CROSSING_RAD = 0.8  # a sound phase carries little over this arc, as its current changes sign


def sum_gain(stretch: Record) -> tuple[complex, float]:
    """The sum of the currents per ampere of current vector, by least squares.

    Also gives that vector's variance: twice what it is in the direction that varies least.
    """
    mean_a, sum_a = complex(stretch["mean_current_a"]), float(stretch["sum_a"])
    a2, b2, c2 = stretch["phase_a2"].tolist()
    covariance = complex(stretch["sum_current_a2"]) - sum_a * mean_a
    round_a2 = 2 / 3 * (a2 + b2 + c2) - abs(mean_a) ** 2
    flat_a2 = 2 / 3 * complex(2 * a2 - b2 - c2, math.sqrt(3) * (c2 - b2)) - mean_a**2
    determinant = max(round_a2**2 - abs(flat_a2) ** 2, 1e-24)
    gain = 2 * (round_a2 * covariance - flat_a2 * covariance.conjugate()) / determinant
    return gain, max(0.0, round_a2 - abs(flat_a2))


def voltage_trouble(stretch: Record, clipped: bool) -> str | None:
    if clipped:
        return "a voltage reading stands still at its peaks: its channel is clipped or dead"
    if stretch["voltage_sum_v"] <= _VOLTAGE_SUM_SHARE * stretch["voltage_rms_v"]:
        return None
    return "the three line voltages do not sum to zero: one of their channels is dead or clipped"


def sensor_trouble(
    machine: Machine, calibration: Calibration, newest: Record, horizon: Record, frame: Record
) -> str | None:
    rated_a, noise_a = machine.rated_current_a, float(frame["sum_noise_a"])
    load = math.sqrt(sum(newest["phase_a2"].tolist()) * 2 / 3) / rated_a
    frozen_rad, step_rad = newest["frozen_rad"], abs(newest["speed_rad_s"]) * frame["period_s"]
    if (frozen_rad > max(0.35, 2.5 * step_rad) and load > 0.3) or (
        frozen_rad > 1.5 and load > 0.03
    ):
        return "a current reading does not move: its sensor is stuck or clipped"
    if newest["faded"] > _FADED_SHARE * newest["frames"]:
        return "the current readings fall short at a high duty, as those of low-side shunts do"
    offset_a = calibration.current_sum_offset_a
    sum_a = math.sqrt(max(0.0, newest["sum_a2"] - 2 * offset_a * newest["sum_a"] + offset_a**2))
    if sum_a > _SUM_LIMIT_SHARE * rated_a * max(1.0, load) + 2 * noise_a:
        return f"the three currents sum to {sum_a:.3g} A rms: check their sensors"
    if sum_a < 0.5 * _GAIN_LIMIT * load * rated_a or load < 0.05 or horizon["turned_rad"] < 4:
        return None
    gain, variance_a2 = sum_gain(horizon)
    gain -= complex(*calibration.current_sum_gain)
    doubt = 2 * noise_a / math.sqrt(max(variance_a2, 1e-12) * horizon["frames"])
    if abs(gain) < _GAIN_LIMIT + 2 * doubt:
        return None
    phase = PHASES[round(cmath.phase(gain) / (math.pi / 3)) * 2 % 3]
    return f"the current sensor of phase {phase} looks {abs(gain):.1%} off in gain, or read late"


def open_phase(machine: Machine, stretch: Record, known: int | None) -> int | None:
    """The phase that carries nothing over a good part of a turn, while the others do.

    One that is `known` to be open stays so until it carries current again.
    """
    quiet_rad = stretch["near_zero_rad"].tolist()
    phase = quiet_rad.index(max(quiet_rad)) if known is None else known
    if known is None and (quiet_rad[phase] < _OPEN_RAD or stretch["loaded_rad"] < _CROSSING_RAD):
        return None
    squares_a2, rated_a = stretch["phase_a2"].tolist(), machine.rated_current_a
    most_a2 = max(squares_a2)
    # At a light load a short can nearly cancel a phase's current, so less of it may be left.
    left_a2 = 0.05 * most_a2 * min(1.0, most_a2 / (0.15 * rated_a) ** 2)
    left_a2 += 4 * stretch["noise_a2"] + (0.003 * rated_a) ** 2
    mean_a = (complex(stretch["mean_current_a"]) * AXES[phase].conjugate()).real
    if squares_a2[phase] - min(mean_a**2, (0.02 * rated_a) ** 2) > left_a2:
        return None
    return phase if most_a2 > (0.04 * rated_a) ** 2 or known is not None else None


def is_still_off(machine: Machine, stretch: Record, frame: Record) -> bool:
    """No current flows, and the voltage is not the one that would keep it so."""
    emf_v = 1j * stretch["speed_rad_s"] * machine.flux_linkage_wb
    idle = abs(frame["current_a"]) < IDLE_SHARE * machine.rated_current_a
    return bool(idle and abs(stretch["voltage_v"][0] - emf_v) > _COASTING_SHARE * abs(emf_v))


def magnet_flux(machine: Machine, mean: Record) -> complex:
    """As a share of the stated one, and against the measured angle."""
    remainder = complex(mean[s.REMAINDER], mean[s.REMAINDER + 1]) / machine.flux_linkage_wb
    return complex(
        (1 + MAGNET_STD * mean[s.MAP + MAGNET] + remainder) * cmath.exp(1j * mean[s.ENCODER_OFFSET])
    )


def bending(nominal: Record, mean: Record, step: Record) -> float:
    """Chi-squared of the map and the dead time against what any drive may have."""
    weights, dead_v = mean[s.MAP + MAGNET + 1 :], mean[s.DEAD_TIME : s.VOLTAGE_OFFSET]
    usual_v = _DEAD_TIME_SHARE * nominal["bus_v"]
    usual_wb = _REMAINDER_SHARE * nominal["rated_flux_wb"] + usual_v / (
        abs(step["speed_rad_s"]) + 1e-9
    )
    left_wb = math.hypot(mean[s.REMAINDER], mean[s.REMAINDER + 1])
    return float(weights @ weights + dead_v @ dead_v / usual_v**2 + (left_wb / usual_wb) ** 2)
