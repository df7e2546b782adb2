"""What can go wrong with the simulated drive, and when."""

import cmath
import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ..estimator.errors import InputError, require_positive
from ..estimator.model.machine import PHASES, Machine
from ..estimator.model.samples import FloatArray

Phase = Literal["a", "b", "c"]
FailureKind = Literal[
    "sensor_stuck",
    "sensor_clipped",
    "sensor_gain",
    "sensor_offset",
    "resistive_joint",
    "open_phase",
    "open_cable",
    "encoder_slip",
    "gates_off",
    "resolver_imbalance",
    "resolver_quadrature",
    "encoder_eccentric",
    "lost_pulses",
    "lost_pulses_index",
    "hall_steps",
    "hall_interpolated",
    "lost_rows",
    "burst_stamps",
    "current_skew",
    "low_side_shunts",
    "voltage_gain",
    "voltage_dead",
    "voltage_clipped",
    "bus_ripple",
    "overmodulation",
]
HabitKind = Literal[
    "dead_time_step",
    "dead_time_compensation",
    "half_rate",
    "voltage_handover",
    "voltage_filter_unequal",
    "auto_zero",
    "magnets_weaken",
    "smoothed_currents",
    "integer_wrap",
    "torque_buzz",
    "shudder",
    "range_switching",
    "observer_angle",
    "anticogging",
    "shunt_picking",
]
TroubleKind = Literal[FailureKind, HabitKind]


def require_within(owner: object, low: float, high: float, *names: str) -> None:
    """Refuse attributes, or members of them, outside `low` to `high`; those set to None pass."""
    for name in names:
        value = getattr(owner, name)
        if value is not None and not np.all((low <= np.array(value)) & (np.array(value) <= high)):
            raise InputError(f"{name} must be {low:g} to {high:g}, not {value}")


@dataclass(frozen=True, kw_only=True)
class Timed:
    """A fault's timing. It starts and ends at the first sample at or after the stated time."""

    start_s: float = 0.0
    """At 0 the fault was there before the run began."""
    end_s: float | None = None
    period_s: float | None = None
    """Makes it come and go: present for the first `duty` of every period."""
    duty: float = 0.5
    growth_s: float = 0.0
    """The time that it takes to grow from nothing to its full size."""

    def __post_init__(self) -> None:
        require_positive(self, "start_s", "growth_s", or_zero=True)
        require_positive(self, "period_s", "duty")
        require_within(self, 0, 1, "duty")
        if self.end_s is not None and not self.end_s > self.start_s:
            raise InputError(f"end_s ({self.end_s}) must be after start_s ({self.start_s})")

    def present(self, t_s: FloatArray) -> NDArray[np.bool_]:
        age_s = np.maximum(t_s, 0.0) - self.start_s + 1e-9  # index / rate may round down
        present = age_s >= 0
        if self.end_s is not None:
            present &= age_s < self.end_s - self.start_s
        if self.period_s is not None:
            present &= age_s % self.period_s < self.duty * self.period_s
        return present

    def grown(self, t_s: FloatArray) -> FloatArray:
        """The share of its full size, whether present or not."""
        if self.growth_s == 0:
            return np.ones_like(t_s)
        return np.clip((t_s - self.start_s) / self.growth_s, 0.0, 1.0)


@dataclass(frozen=True)
class Short(Timed):
    """A `[[shorts]]` entry. Of two that overlap in one phase, the later entry holds."""

    severity: float
    """The share of the phase's turns that are shorted."""
    phase: Phase = "a"
    contact_resistance_ohm: float = 0.0
    leakage_h: float = 0.0
    """The shorted turns' own leakage at full size. It goes with the square of the severity."""
    axis_offset_deg: float = 0.0
    """Electrical, from the phase's axis to the shorted coil's, towards the next phase."""
    to_phase: Phase | None = None
    """The contact goes to this other phase. Both shares count from where the two phases join."""
    to_severity: float | None = None
    """The share of that phase's turns in the loop. By default `severity`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_within(self, 1e-5, 0.99, "severity", "to_severity")
        require_within(self, -90, 90, "axis_offset_deg")
        if self.to_phase == self.phase:
            raise InputError(f"to_phase must be another phase than {self.phase}")
        if self.to_phase is None and self.to_severity is not None:
            raise InputError("to_severity needs to_phase")
        require_positive(self, "contact_resistance_ohm", "leakage_h", or_zero=True)

    @property
    def shares(self) -> dict[Phase, float]:
        """Of each phase's turns, in the shorted loop."""
        far = {} if self.to_phase is None else {self.to_phase: self.to_severity or self.severity}
        return {self.phase: self.severity} | far

    def turns(self, machine: Machine) -> complex:
        """The loop's turns as a share of a phase's, along their axis. Phase a's is real."""
        is_delta = machine.connection == "delta"
        total = sum(
            (share if is_delta or phase == self.phase else -share)
            * cmath.rect(1, PHASES.index(phase) * math.tau / 3)
            for phase, share in self.shares.items()
        )
        return total * cmath.rect(1, math.radians(self.axis_offset_deg - 30 * is_delta))

    def axis_deg(self, machine: Machine) -> float:
        """Electrical, from the axis of the equivalent wye's phase a, modulo 180."""
        return math.degrees(cmath.phase(self.turns(machine))) % 180

    def resized(self, severity: float) -> "Short":
        resized, factor = replace(self, severity=severity), severity / self.severity
        to_severity = None if self.to_severity is None else factor * self.to_severity
        return replace(resized, leakage_h=self.leakage_h * factor**2, to_severity=to_severity)


_USUAL_SIZE = {
    "sensor_clipped": 0.5,
    "sensor_gain": 0.02,
    "sensor_offset": 0.05,
    "resistive_joint": 0.5,
    "encoder_slip": 30.0,
    "resolver_imbalance": 0.01,
    "resolver_quadrature": 8.0,
    "encoder_eccentric": 0.5,
    "lost_pulses": 1.0,
    "lost_pulses_index": 3.0,
    "hall_steps": 0.0,
    "hall_interpolated": 3.0,
    "lost_rows": 1.0,
    "burst_stamps": 5.0,
    "current_skew": 5.0,
    "low_side_shunts": 0.07,
    "voltage_gain": 0.01,
    "voltage_clipped": 0.25,
    "bus_ripple": 0.05,
    "overmodulation": 0.15,
    "dead_time_step": 0.006,
    "dead_time_compensation": 1.0,
    "voltage_filter_unequal": 0.1,
    "auto_zero": 0.01,
    "magnets_weaken": 0.08,
    "smoothed_currents": 10.0,
    "integer_wrap": 0.85,
    "torque_buzz": 0.25,
    "shudder": 0.35,
    "range_switching": 0.015,
    "observer_angle": 4.0,
    "anticogging": 0.03,
    "shunt_picking": 0.02,
}
_SIZE_RANGE = {
    "resolver_imbalance": (-0.5, 0.5),
    "resolver_quadrature": (-45.0, 45.0),
    "hall_steps": (-25.0, 25.0),
    "hall_interpolated": (-25.0, 25.0),
    "lost_rows": (1.0, 1e4),
    "burst_stamps": (0.0, 1e3),
    "current_skew": (0.0, 1e4),
    "low_side_shunts": (0.0, 0.5),
    "voltage_clipped": (0.0, 1.0),
    "bus_ripple": (0.0, 0.5),
    "overmodulation": (0.0, 1.0),
    "dead_time_step": (0.0, 0.1),
    "dead_time_compensation": (0.0, 1.0),
    "voltage_filter_unequal": (-0.9, 10.0),
    "auto_zero": (0.0, 1.0),
    "magnets_weaken": (0.0, 0.9),
    "smoothed_currents": (1.0, 1e4),
    "integer_wrap": (0.01, 1e4),
    "torque_buzz": (0.0, 1.0),
    "shudder": (0.0, 1.0),
    "range_switching": (-0.5, 0.5),
    "observer_angle": (-45.0, 45.0),
    "anticogging": (-0.5, 0.5),
    "shunt_picking": (-0.5, 0.5),
}
_USUAL_INTERVAL_S = {
    "lost_pulses": 0.087,
    "lost_rows": 0.1,
    "burst_stamps": 0.06,
    "bus_ripple": 0.01,
    "auto_zero": 0.28,
    "torque_buzz": 1 / 70,
    "shudder": 1 / 11,
}


@dataclass(frozen=True)
class Trouble(Timed):
    """A `[[troubles]]` entry: a fault that is not a short.

    `size` is the level of a clipped or stuck sensor and the offset of one, as shares of rated
    current; a gain's error; a joint's resistance as a share of the phase's; or a slip in
    electrical degrees. A stuck sensor with no size keeps its last reading. An open phase breaks
    behind the voltage sensor, and an open cable ahead of it, so that the terminal floats.
    docs/testing.md gives the sizes of the other kinds.
    """

    kind: TroubleKind
    phase: Phase = "a"
    size: float | None = None
    every_s: float | None = None
    """From one loss, batch or zeroing to the next, or the period of a ripple or swing."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.kind in ("sensor_clipped", "resistive_joint"):
            require_positive(self, "size")
        require_within(self, *_SIZE_RANGE.get(self.kind, (-1e4, 1e4)), "size")
        require_within(self, 1e-5, 1e6, "every_s")
        if self.every_s is not None and self.kind not in _USUAL_INTERVAL_S:
            raise InputError(f"every_s is for {', '.join(_USUAL_INTERVAL_S)}, not {self.kind}")

    @property
    def interval_s(self) -> float:
        return self.every_s or _USUAL_INTERVAL_S[self.kind]

    @property
    def full_size(self) -> float:
        return _USUAL_SIZE.get(self.kind, np.nan) if self.size is None else self.size

    def size_at(self, t_s: FloatArray) -> FloatArray:
        """0 while it is absent."""
        return self.full_size * self.grown(t_s) * self.present(t_s)
