"""Troubles that show with no model of the winding: in the currents alone, or in gross values."""

import cmath
import math

from ..estimate import Opinion
from ..model.machine import Machine
from ..model.vectors import AXES
from ..numerics.compiled import Record
from .stretch import IDLE_SHARE

_LARGEST_STEP_RAD = 1.3  # of the rotor between samples: five samples an electrical period
_COASTING_SHARE = 0.2  # of the back-emf: a voltage that is further from it would drive a current
_QUIET_RAD = 2.5  # no sinusoid stays near zero for so long a turn

_OFF = Opinion(
    "unknown", "inverter_off", "no current flows, and the voltages are not the machine's"
)
_UNDERSAMPLED = Opinion("unknown", "undersampled", "fewer than five samples an electrical period")
CLIPPED = Opinion(
    "suspect",
    "sensor_fault",
    "a voltage reading stands still at its peaks: its channel is clipped or dead",
)
_FROZEN = "a current reading stands still or wraps: its sensor is stuck, or out of its range"
_UNSUMMED = "the three line voltages do not sum to zero: one of their channels is dead or clipped"


def _sensor_fault(detail: str) -> Opinion:
    return Opinion("suspect", "sensor_fault", detail)


def _open_phase(machine: Machine, stretch: Record, step_rad: float) -> Opinion | None:
    """The phase that carries nothing over a good part of a turn, while the others do."""
    quiet_rad = stretch["near_zero_rad"].tolist()
    phase = quiet_rad.index(max(quiet_rad))
    if quiet_rad[phase] < max(_QUIET_RAD, 6 * step_rad) or stretch["loaded_rad"] < _QUIET_RAD / 3:
        return None
    squares_a2, idle_a2 = stretch["phase_a2"].tolist(), (IDLE_SHARE * machine.rated_current_a) ** 2
    most_a2, mean_a = max(squares_a2), (stretch["mean_current_a"] * AXES[phase].conjugate()).real
    # At a light load a short can nearly cancel a phase's current, so less of it may be left.
    left_a2 = 0.05 * most_a2 * min(1.0, most_a2 / (25 * idle_a2)) + 6 * stretch["noise_a2"]
    left_a2 = min(left_a2, most_a2 / 6)
    if squares_a2[phase] - min(mean_a**2, idle_a2 / 2) > left_a2 or most_a2 < idle_a2:
        return None
    return Opinion("suspect", "open_phase", "phase {phase} carries no current", phase)


def _is_off(machine: Machine, stretch: Record, flux_wb: complex | None, dead_v: float) -> bool:
    """No current flows, and the voltage is not the one that would keep it so."""
    if stretch["unpowered"]:
        return True
    if min(stretch["near_zero_rad"].tolist()) < min(_QUIET_RAD, stretch["turned_rad"] / 2):
        return False
    (turning_v, mirrored_v), rad_s = stretch["voltage_v"].tolist(), float(stretch["speed_rad_s"])
    emf_v = abs(rad_s) * machine.flux_linkage_wb
    off_v = emf_v * 2 / 3 - abs(turning_v)
    # A short lowers the voltage too, but unevenly.
    if flux_wb is not None and not stretch["loaded_rad"]:
        off_v = max(off_v, abs(turning_v - 1j * rad_s * flux_wb) - 3 * abs(mirrored_v))
    return bool(off_v > _COASTING_SHARE * emf_v + 3 * dead_v)


def shown_offset_rad(machine: Machine, stretch: Record, dead_v: float) -> float | None:
    """The angle's offset, roughly: the flux less Lq i lies on the d axis. None if it is faint."""
    rad_s, current_a = float(stretch["raw_rad_s"]), complex(stretch["raw_current_a"][0])
    drop_v = current_a * complex(machine.resistance_ohm, rad_s * machine.inductance_q_h)
    emf_v = (complex(stretch["raw_voltage_v"][0]) - drop_v) * -1j * math.copysign(1, rad_s)
    doubt_v = abs(drop_v) + 3 * dead_v + 3 * abs(stretch["raw_voltage_v"][1])
    is_clear = min(abs(emf_v), abs(rad_s) * machine.flux_linkage_wb) > doubt_v
    return cmath.phase(emf_v) if is_clear and not stretch["jumps"] else None


def blinding_trouble(
    machine: Machine, stretch: Record, frame: Record, flux_wb: complex | None, dead_v: float
) -> Opinion | None:
    """Why these frames say nothing of the winding. The rotor's flux is given once it is known."""
    if _is_off(machine, stretch, flux_wb, dead_v):
        return _OFF
    step_rad = abs(frame["rough_rad_s"]) * frame["period_s"]
    if step_rad > _LARGEST_STEP_RAD:
        return _UNDERSAMPLED
    if (frozen_rad := stretch["frozen_rad"]) > max(1 / 3, 3 * step_rad):
        load = math.sqrt(stretch["phase_a2"].sum() * 2 / 3) / machine.rated_current_a
        if load > (1 / 3 if frozen_rad < 2 else IDLE_SHARE):
            return _sensor_fault(_FROZEN)
    if stretch["voltage_sum_v"] > stretch["voltage_rms_v"] / 100 and not frame["rebuilt"]:
        return _sensor_fault(_UNSUMMED)
    return _open_phase(machine, stretch, step_rad)


def mended_trouble(
    machine: Machine, stretch: Record, frame: Record, offset_a: float
) -> Opinion | None:
    """A sensor that has failed, where the signals that are left still show the winding.

    `offset_a` is the sum that a calibration has found.
    """
    if frame["sensor_failed"]:
        detail = "the current sensor of phase {phase} is stuck, clipped or wrapped, and is left out"
        return Opinion("suspect", "sensor_fault", detail, int(frame["missing_sensor"]))
    if frame["rebuilt"]:
        return _sensor_fault(_UNSUMMED + ", and is rebuilt from the others")
    if stretch["faded"] > stretch["frames"] / 12:
        return _sensor_fault(
            "the current readings fall short at a high duty, as low-side shunts may"
        )
    sound_a = IDLE_SHARE * (machine.rated_current_a + abs(stretch["mean_current_a"]))
    if stretch["excess_a"] > sound_a / 3 or abs(stretch["sum_a"] - offset_a) > sound_a:
        return _sensor_fault("the three currents do not sum to zero: check their sensors")
    return None
