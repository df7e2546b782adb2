"""From the observer's unknowns to what users read: severity, eddy current, heat, torque."""

import cmath
import math
from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from ..evidence.symptoms import magnet_flux
from ..model import states as s
from ..model.iron import SHAPES, fill_shapes, flux_and_slopes
from ..model.machine import Machine, severity_of
from ..model.samples import FloatArray
from ..numerics.compiled import Record, Records, kernel
from ..tracking.tracker import Tracker

_IRON_SHARE = 0.5  # of the q inductance's error: what a severity inherits
_MISLEARNED_SHARE = 0.5  # of the resistance's doubt at the start


class Fields(TypedDict, total=False):
    """Those of an `Estimate` that are measured."""

    severity: float
    severity_std: float
    severity_by_phase: tuple[float, float, float]
    eddy_current_a: float
    fault_power_w: float
    loop_inductance_h: float | None
    short_axis_deg: float | None
    phase_candidates: tuple[str, ...]
    detectable_severity: float | None
    evidence: float
    test_ratios: dict[str, float]
    solver: str
    solve_ms: float
    speed_rpm: float
    torque_nm: float
    current_d_a: float
    current_q_a: float
    inverter_power_w: float
    electromagnetic_power_w: float
    winding_temp_c: float | None
    parameters: dict[str, float]


@dataclass(frozen=True)
class Short:
    """In each phase, the admittance of a short in the equivalent wye."""

    admittances_s: tuple[complex, complex, complex]
    std_s: float
    """Of the largest one's conductance times the resistance, over the resistance."""
    off_axis_rad: float = 0.0
    resistance_share: float = 1.0
    """The winding's resistance over the tracker's."""


@kernel
def _flux_wb(nominals: Records, mean: FloatArray, current_dq_a: complex) -> complex:
    shapes, iron = np.empty((5, SHAPES)), nominals[0].iron
    fill_shapes(iron, current_dq_a, shapes)
    flux_wb = flux_and_slopes(iron, current_dq_a, shapes, mean[s.MAP :])[0]
    return complex(flux_wb + complex(mean[s.REMAINDER], mean[s.REMAINDER + 1]))


def severity_at(machine: Machine, conductance_s: float, resistance_ohm: float) -> float:
    if machine.connection == "wye" or conductance_s <= 0:
        return severity_of(conductance_s, resistance_ohm, machine.contact_resistance_ohm)
    # A delta has no star point to shift, and its windings have three times the resistance.
    contact_ohm = machine.contact_resistance_ohm / 3
    return severity_of(1 / (1 / conductance_s + resistance_ohm / 3), resistance_ohm, contact_ohm)


def severity_of_size(machine: Machine, size: float) -> float:
    """From a conductance times the nominal resistance."""
    return severity_at(machine, size / machine.resistance_ohm, machine.resistance_ohm)


def hidden_s(step: Record, stretch: Record) -> float:
    """The conductance whose current the dead time can drive unseen, for want of load."""
    d_h, q_h, _ = step["slopes_h"].tolist()
    impedance_ohm = math.hypot(step["resistance_ohm"], 0.5 * stretch["speed_rad_s"] * (d_h + q_h))
    return float(2 * stretch["unsigned_v"] / (impedance_ohm * abs(stretch["voltage_v"][0]) + 1e-12))


class Readings:
    """A copy of the operating point, which outlasts the tracker's next frames."""

    def __init__(self, machine: Machine, tracker: Tracker, stretch: Record) -> None:
        frame = tracker.newest_frame
        self._machine, self._nominals = machine, tracker.nominals
        self.stretch, self._mean = stretch, tracker.beliefs["mean"][0].copy()
        self.speed_rad_s, logged_rad_s = float(stretch["speed_rad_s"]), float(frame["logged_rad_s"])
        if abs(logged_rad_s - self.speed_rad_s) < 0.002 * abs(self.speed_rad_s):
            self.speed_rad_s = logged_rad_s
        self._current_a, self._voltage_v = (
            stretch["current_a"].tolist(),
            stretch["voltage_v"].tolist(),
        )
        self._temp_c, step = float(frame["temp_c"]), tracker.newest
        self.resistance_ohm, self._slopes_h = (
            float(step["resistance_ohm"]),
            step["slopes_h"].tolist(),
        )
        belief, self.hidden_s = tracker.beliefs[0], hidden_s(step, stretch)
        variance = (
            belief["covariance"][s.RESISTANCE, s.RESISTANCE] or belief["short"]["held_std"][0] ** 2
        )
        reactance_ohm = 0.5 * self.speed_rad_s * (self._slopes_h[0] + self._slopes_h[1])
        self._impedance_ohm = math.hypot(self.resistance_ohm, reactance_ohm)
        self.resistance_doubt = math.sqrt(variance) * (reactance_ohm / self._impedance_ohm) ** 2
        """As a share of a severity. At a low speed the resistance cancels from it."""
        # While little is known of it, what the map lacks passes for resistance.
        prior_variance = float(tracker.priors["covariance"][0, s.RESISTANCE, s.RESISTANCE])
        unknown = min(1.0, variance / prior_variance) ** 0.5
        learned = min(3.0, max(0.3, 1 + float(self._mean[s.RESISTANCE])))
        self._believed = learned ** -(unknown * (reactance_ohm / self._impedance_ohm) ** 2)
        # The tracker's own doubt leaves out what dead time and the map have passed off as it.
        self._mislearned = _MISLEARNED_SHARE * prior_variance**0.5
        self._iron_doubt = (
            _IRON_SHARE * float(step["slope_std"][1]) * (reactance_ohm / self._impedance_ohm) ** 2
        )

    def detectable(self, size: float) -> float | None:
        """As a severity, from conductance times nominal resistance. None where none would show."""
        size *= 1 + 1.5 * math.hypot(self.resistance_doubt, self._iron_doubt)  # it may read low
        conductance_s = size / self._machine.resistance_ohm + self.hidden_s
        severity = severity_at(self._machine, conductance_s, self.resistance_ohm)
        return severity if severity < 0.5 else None

    def drive(self, shunted_a: complex = 0j) -> Fields:
        """Speed, torque and power. The positive sequence `shunted_a` passes the winding by."""
        machine, mean, winding_a = self._machine, self._mean, self._current_a[0] - shunted_a
        per_pole_pair_nm = (
            1.5 * (_flux_wb(self._nominals, mean, winding_a).conjugate() * winding_a).imag
        )
        powers = (v * i.conjugate() for v, i in zip(self._voltage_v, self._current_a, strict=True))
        return {
            "speed_rpm": machine.speed_rpm(self.speed_rad_s),
            "torque_nm": per_pole_pair_nm * machine.pole_pairs,
            "current_d_a": self._current_a[0].real,
            "current_q_a": self._current_a[0].imag,
            "inverter_power_w": 1.5 * sum(powers).real,
            "electromagnetic_power_w": per_pole_pair_nm * self.speed_rad_s,
            "winding_temp_c": None if math.isnan(self._temp_c) else self._temp_c,
            "parameters": {
                "resistance_ohm": self.resistance_ohm,
                "inductance_d_h": self._slopes_h[0],
                "inductance_q_h": self._slopes_h[1],
                "flux_linkage_wb": machine.flux_linkage_wb * abs(magnet_flux(machine, mean)),
                "angle_offset_rad": float(mean[s.ENCODER_OFFSET]),
                "voltage_delay_s": float(mean[s.DELAY]),
                "dead_time_v": float(mean[s.DEAD_TIME]),
            },
        }

    def winding(self, short: Short, present: bool) -> Fields:
        """Where no short is `present`, severities are noise, and no heat is claimed."""
        machine, ohm = self._machine, self.resistance_ohm * short.resistance_share * self._believed
        delta = machine.connection == "delta"
        axes = [cmath.exp(1j * (axis_rad + short.off_axis_rad)) for axis_rad in machine.axes_rad]
        shunted_a = [
            y_s * _along(self._voltage_v, axis)
            for y_s, axis in zip(short.admittances_s, axes, strict=True)
        ]
        severities, conductances_s, eddies_a, loops_h, power_w = (
            [0.0] * 3,
            [0.0] * 3,
            [0.0] * 3,
            [0.0] * 3,
            0.0,
        )
        for phase, x_a in enumerate(shunted_a):
            if abs(x_a) < 1e-12:
                continue
            loop_ohm = 1 / short.admittances_s[phase]
            # Shorts in other phases shift the star point (Johnson, 2016, Appendix A).
            shared_ohm = ohm / 3 * (sum(shunted_a) - x_a) / x_a
            if abs(shared_ohm) < 0.5 * loop_ohm.real and not delta:
                loop_ohm -= shared_ohm
            conductances_s[phase] = 1 / loop_ohm.real
            severity = severities[phase] = severity_at(machine, conductances_s[phase], ohm)
            # In a delta the terminals miss the third of that current which circulates.
            eddy_a = abs(_along(self._current_a, axes[phase]) + delta * x_a / 3 - x_a / severity)
            winding_share = 1 / math.sqrt(3) if delta else 1.0
            eddies_a[phase] = winding_share * eddy_a
            power_w += 0.5 * severity * ohm * eddy_a**2
            power_w += (
                0.5 * machine.contact_resistance_ohm * abs(winding_share * x_a / severity) ** 2
            )
            loops_h[phase] = abs(loop_ohm.imag / (self.speed_rad_s or 1.0))
        worst = max(range(3), key=severities.__getitem__)
        doubts_s = (
            conductances_s[worst] * math.hypot(self.resistance_doubt, self._iron_doubt),
            conductances_s[worst] * self._mislearned,
            0.4 * self.hidden_s * present,
        )
        upper = severity_at(
            machine, conductances_s[worst] + math.hypot(short.std_s, *doubts_s), ohm
        )
        positive_a = sum(x_a * axis for x_a, axis in zip(shunted_a, axes, strict=True)) / 3
        axis_rad = worst * math.tau / 3 + short.off_axis_rad
        fields: Fields = {
            "severity": severities[worst],
            "severity_std": upper - severities[worst],
            "severity_by_phase": (severities[0], severities[1], severities[2]),
            "eddy_current_a": eddies_a[worst] if present else 0.0,
            "fault_power_w": power_w if present else 0.0,
            "loop_inductance_h": loops_h[worst] if present else None,
            "short_axis_deg": math.degrees(axis_rad) % 180 if present else None,
        }
        return self.drive(positive_a if present else 0j) | fields


def _along(sequences: list[complex], axis: complex) -> complex:
    """The phasor of a vector's part along an axis."""
    return sequences[0] * axis.conjugate() + sequences[1].conjugate() * axis
