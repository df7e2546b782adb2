"""From the program's unknowns to what users read: severity, eddy current, heat, torque."""

import cmath
import math
from typing import NamedTuple, TypedDict

import numpy as np

from ..model import states as s
from ..model.iron import MAGNET, MAGNET_STD, through
from ..model.machine import PHASES, Machine
from ..model.samples import FloatArray
from ..numerics.compiled import Record
from ..tracking.belief import inverse
from ..tracking.noise import LIGHT_SHARE
from ..tracking.tracker import Tracker
from .hypotheses import USUAL_LOOP
from .program import AXIS, LOOP
from .ranking import Candidate

_LAG_STD_RAD = 0.15  # of a loop: only the onset tells it from the coil's axis
_MODEL_SHARE = 0.12  # of a severity: what the iron, the inverter and sampling leave
_BETWEEN_RAD = 0.2  # off its phase's axis, from where a coil may be the next phase's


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


class Short(NamedTuple):
    """As the terminals of the equivalent wye see it."""

    conductances_s: tuple[float, ...]
    std_s: float
    inductance_h: float = 0.0
    off_axis_rad: float = 0.0
    conducts: bool = True
    """If not, the conductances are a fit to the noise, and no heat is claimed."""

    def at(self, machine: Machine, z: FloatArray) -> "Short":
        """With these of the program's variables."""
        ohm, rated_rad_s = machine.resistance_ohm, machine.rated_electrical_rad_s
        sizes_s, inductance_h = (z[:AXIS] / ohm).tolist(), math.exp(z[LOOP]) * ohm / rated_rad_s
        return Short(tuple(sizes_s), self.std_s, inductance_h, float(z[AXIS]), self.conducts)

    @property
    def phase(self) -> int:
        return max(range(3), key=self.conductances_s.__getitem__)

    @property
    def axis_rad(self) -> float:
        return (self.phase * math.tau / 3 + self.off_axis_rad) % math.pi

    @property
    def candidates(self) -> tuple[str, ...]:
        """Axes repeat every 180°, so that of phase c lies 60° ahead of phase a's."""
        phase, sizes_s = self.phase, self.conductances_s
        second = max({0, 1, 2} - {phase}, key=sizes_s.__getitem__)
        if sizes_s[second] > sizes_s[phase] / 4:
            return PHASES[phase], PHASES[second]
        if abs(self.off_axis_rad) > _BETWEEN_RAD:
            return PHASES[phase], PHASES[(phase + (2 if self.off_axis_rad > 0 else 1)) % 3]
        return (PHASES[phase],)


def short_of(machine: Machine, found: Candidate, conducts: bool = True) -> Short:
    z, record = found.solution["z"], found.ranking.hypotheses.records[found.row]
    worst, free = int(z[:AXIS].argmax()), np.flatnonzero(record["low"] < record["high"])
    variances = inverse(found.solution["curvature"][free][:, free]).diagonal()
    variance = variances[np.searchsorted(free, worst)]
    std_s = (math.sqrt(variance) if variance > 0 else z[worst]) / machine.resistance_ohm
    return Short((), float(std_s), conducts=conducts).at(machine, z)


def _turns_ohm(machine: Machine) -> float:
    """A loop has R_c/(a s)² + R (1/s - this), by rows 1 and 4 of Johnson (2016), (5.12).

    A delta has no star point to shift.
    """
    return machine.parallel_branches - (machine.connection == "wye") / 3


def _contact_ohm(machine: Machine) -> float:
    """The windings of a delta have three times the resistance of its equivalent wye."""
    per_winding = 1 if machine.connection == "wye" else 3
    return machine.contact_resistance_ohm / (per_winding * machine.parallel_branches**2)


def severity_at(machine: Machine, conductance_s: float, resistance_ohm: float) -> float:
    if conductance_s <= 0:
        return 0.0
    linear = conductance_s * resistance_ohm
    square = 1 + linear * _turns_ohm(machine)
    root = math.sqrt(linear**2 + 4 * square * conductance_s * _contact_ohm(machine))
    return (linear + root) / (2 * square)


def magnet_flux(machine: Machine, x: list[float]) -> complex:
    """As a share of the stated one, and against the measured angle."""
    remainder = complex(x[s.REMAINDER], x[s.REMAINDER + 1]) / machine.flux_linkage_wb
    return (1 + MAGNET_STD * x[s.MAP + MAGNET] + remainder) * cmath.exp(1j * x[s.ANGLE_OFFSET])


class Readings:
    """A copy of the operating point, which outlasts the tracker's next frames."""

    def __init__(
        self, machine: Machine, tracker: Tracker, stretch: Record, resistance_std: float
    ) -> None:
        frame, state = tracker.newest_frame, tracker.states[0]
        self._machine, self.stretch, self._x = machine, stretch, state["x"].tolist()
        self.speed_rad_s, logged_rad_s = float(stretch["speed_rad_s"]), float(frame["logged_rad_s"])
        if abs(logged_rad_s - self.speed_rad_s) < 0.002 * abs(self.speed_rad_s):
            self.speed_rad_s = logged_rad_s
        self._current_a, self._voltage_v = (
            stretch["current_a"].tolist(),
            stretch["voltage_v"].tolist(),
        )
        self._temp_c, self._resistance_std = float(frame["temp_c"]), resistance_std
        tangent, self._dead_time_v = state["quiet"], float(state["dead_time_v"])
        self._inductances_h, self._nominal_ohm = (
            tangent["inductances_h"].copy(),
            float(tangent["resistance_ohm"]),
        )
        self._about_a, self._flux_wb = (
            complex(tangent["about_dq_a"]),
            complex(tangent["flux_dq_wb"]),
        )
        self._voltage_rms_v = float(stretch["voltage_rms_v"])
        self.resistance_ohm: float = self._nominal_ohm * (1 + self._x[s.RESISTANCE])

    def detectable(self, size: float, rad_s: float, may_hide: bool) -> float | None:
        """The bolted short with a usual leakage whose admittance is `size` over the resistance.

        None if none has. With no load, dead time `may_hide` a further current from the log.
        """
        machine, own_h = self._machine, sum(self._inductances_h.tolist()[:2]) / 2
        load = abs(self._current_a[0]) / (LIGHT_SHARE * machine.rated_current_a)
        hidden_a = (
            may_hide
            * self._dead_time_v
            / (1 + load**3)
            / math.hypot(self.resistance_ohm, rad_s * own_h)
        )
        admittance_s = size / machine.resistance_ohm + 2 * hidden_a / (self._voltage_rms_v + 1e-9)
        loop_ohm = rad_s * USUAL_LOOP * math.sqrt(machine.inductance_d_h * machine.inductance_q_h)
        if not admittance_s * loop_ohm < 1:
            return None
        conductance_s = admittance_s / math.sqrt(1 - (admittance_s * loop_ohm) ** 2)
        hot_ohm = self.resistance_ohm * (1 + self._resistance_std)
        severity = severity_at(machine, float(conductance_s), hot_ohm)
        return severity if severity < 0.5 else None

    def drive(self, shunted_a: complex = 0j) -> Fields:
        """Speed, torque and power. The positive sequence `shunted_a` passes the winding by."""
        machine, x, winding_a = self._machine, self._x, self._current_a[0] - shunted_a
        flux_wb = self._flux_wb + complex(x[s.REMAINDER], x[s.REMAINDER + 1])
        flux_wb += through(self._inductances_h, winding_a - self._about_a)
        d_h, q_h, _ = self._inductances_h.tolist()
        per_pole_pair_nm = 3 / 2 * (flux_wb.conjugate() * winding_a).imag
        powers = (v * i.conjugate() for v, i in zip(self._voltage_v, self._current_a, strict=True))
        return {
            "speed_rpm": machine.speed_rpm(self.speed_rad_s),
            "torque_nm": per_pole_pair_nm * machine.pole_pairs,
            "current_d_a": self._current_a[0].real,
            "current_q_a": self._current_a[0].imag,
            "inverter_power_w": 3 / 2 * sum(powers).real,
            "electromagnetic_power_w": per_pole_pair_nm * self.speed_rad_s,
            "winding_temp_c": None if math.isnan(self._temp_c) else self._temp_c,
            "parameters": {
                "resistance_ohm": self.resistance_ohm,
                "resistance_std_ohm": self._resistance_std * self._nominal_ohm,
                "inductance_d_h": d_h,
                "inductance_q_h": q_h,
                "flux_linkage_wb": machine.flux_linkage_wb * abs(magnet_flux(machine, x)),
                "angle_offset_rad": x[s.ANGLE_OFFSET],
                "voltage_delay_s": x[s.DELAY],
                "dead_time_v": x[s.DEAD_TIME] + x[s.DEAD_TIME + 1],
            },
        }

    def _turns(self, conductance_s: float, phase_a: complex, x_a: complex) -> tuple[float, ...]:
        """One short's severity, eddy current and heat, from its phase's phasors."""
        machine, ohm, branches = self._machine, self.resistance_ohm, self._machine.parallel_branches
        severity = severity_at(machine, conductance_s, ohm)
        # Less than a turn cannot be shorted, so the rest of the loop's resistance is a contact's.
        severity = max(severity, 1 / (machine.turns_per_phase or math.inf))
        contact_ohm = max(0.0, 1 / conductance_s - ohm * (1 / severity - _turns_ohm(machine)))
        delta = machine.connection == "delta"  # the terminals miss the third that circulates
        eddy_a = abs(phase_a + x_a * (delta / 3 - 1 / severity + branches - 1))
        heat_w = (severity * ohm * eddy_a**2 + contact_ohm * abs(x_a) ** 2) / 2
        return severity, eddy_a / branches / math.sqrt(1 + 2 * delta), heat_w

    def winding(self, short: Short) -> Fields:
        machine, ohm, worst = self._machine, self.resistance_ohm, short.phase
        severities = [severity_at(machine, one_s, ohm) for one_s in short.conductances_s]
        tangent = abs(self.speed_rad_s) * short.inductance_h * short.conductances_s[worst]
        lag_doubt = min(_LAG_STD_RAD * tangent, 1 / 2)
        doubt = math.hypot(_MODEL_SHARE, self._resistance_std, lag_doubt) * short.conducts
        std_s = math.hypot(short.std_s, doubt * short.conductances_s[worst])
        fields: Fields = {
            "severity_std": severity_at(machine, short.conductances_s[worst] + std_s, ohm)
            - severities[worst],
            "eddy_current_a": 0.0,
            "fault_power_w": 0.0,
        }
        positive_a = 0j
        if short.conducts:
            axes = [
                cmath.exp(1j * (axis_rad + short.off_axis_rad)) for axis_rad in machine.axes_rad
            ]
            reactance_ohm = 1j * self.speed_rad_s * short.inductance_h
            shunted_a = [
                _along(self._voltage_v, axis) * one_s / (1 + reactance_ohm * one_s)
                for one_s, axis in zip(short.conductances_s, axes, strict=True)
            ]
            for phase, (x_a, axis) in enumerate(zip(shunted_a, axes, strict=True)):
                if abs(x_a) <= abs(shunted_a[worst]) * 1e-3:
                    continue
                # Shorts in other phases shift the star point (Johnson, 2016, Appendix A).
                loop_ohm = 1 / short.conductances_s[phase]
                shared_ohm = (ohm / 3 * (sum(shunted_a) - x_a) / x_a).real
                loop_ohm -= shared_ohm * (
                    abs(shared_ohm) < loop_ohm / 2 and machine.connection == "wye"
                )
                phase_a = _along(self._current_a, axis)
                severities[phase], eddy_a, heat_w = self._turns(1 / loop_ohm, phase_a, x_a)
                fields["fault_power_w"] += heat_w
                positive_a += x_a * axis / 3
                if phase == worst:
                    fields["eddy_current_a"] = eddy_a
            fields["loop_inductance_h"], fields["phase_candidates"] = (
                short.inductance_h,
                short.candidates,
            )
            fields["short_axis_deg"] = math.degrees(short.axis_rad)
        fields["severity"] = severities[worst]
        fields["severity_by_phase"] = severities[0], severities[1], severities[2]
        return self.drive(positive_a) | fields


def _along(sequences: list[complex], axis: complex) -> complex:
    """The phasor of a vector's part along an axis."""
    return sequences[0] * axis.conjugate() + sequences[1].conjugate() * axis
