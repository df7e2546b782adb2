"""What the second opinions share: the detector's interface, and a plain verdict."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from time import perf_counter
from typing import Any, ClassVar

import numpy as np

from ..estimate import Estimate, State
from ..model.machine import PHASES, Machine, severity_of
from ..model.samples import FloatArray, SampleBlock, T
from ..model.settings import Calibration, DetectorSettings
from ..tracking.noise import LIGHT_SHARE
from . import opinion_fields as fields
from .observer import Observer
from .short_fitting import LAGS_RAD, Residuals, Short
from .windows import ComplexArray, NoWindow, Partitioner, Window, newest_window

_MIN_SEVERITIES = 0.005, 0.001  # from a nameplate, and calibrated
_TRIP_SIGMA = 4.0  # of a deviation that holds systematic errors too


class SecondOpinion(ABC):
    """Judges each horizon by itself, with the config's parameters. It learns nothing."""

    name: ClassVar[str]

    def __init__(
        self,
        machine: Machine,
        settings: DetectorSettings | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        self.machine, self._settings = machine, settings or DetectorSettings()
        self._calibration = calibration or Calibration()
        default = _MIN_SEVERITIES[calibration is not None]
        self._min_severity = self._settings.min_severity or default
        self._partitioner = Partitioner(self._settings.partition_s)
        self._design = self.design()
        self._seen_healthy = False
        self._votes: list[int] = []
        self._latched: str | None = None

    @abstractmethod
    def design(self) -> Observer:
        """The filter from one axis's voltage, active flux and current to its residual."""

    @abstractmethod
    def fit(self, residuals: Residuals) -> tuple[Short, ComplexArray, ComplexArray]:
        """The short at the horizon's end, its signature for 1 S, and the residual left over."""

    def warm_up(self) -> None:  # noqa: B027
        """Nothing here is compiled."""

    def clear(self) -> None:
        self._latched, self._votes = None, []

    def process(self, block: SampleBlock) -> list[Estimate]:
        return list(self.feed(block))

    def feed(self, block: SampleBlock) -> Iterator[Estimate]:
        for rows in self._partitioner.feed(block):
            began_s = perf_counter()
            try:
                found = self._judge(self._window(rows))
                found |= {"solver": self.name, "solve_ms": 1e3 * (perf_counter() - began_s)}
            except NoWindow as refusal:
                self._votes = []
                found = {"state": "unknown", "reason": refusal.args[0], "detail": refusal.args[1]}
            if self._latched:
                found |= {"state": "fault"} | ({"reason": None} if "severity" in found else {})
            yield Estimate(t=float(rows[-1, T]), phase=self._latched, **found)

    def _window(self, rows: FloatArray) -> Window:
        """The newest horizon, less the asymmetry and angle offset that calibration found."""
        slowest_rad_s = (
            self._settings.min_speed_share or LIGHT_SHARE
        ) * self.machine.rated_electrical_rad_s
        window = newest_window(rows, 2 * self._settings.partition_s, slowest_rad_s)
        if np.abs(window.voltage_v).mean() < 1e-3 * slowest_rad_s * self.machine.flux_linkage_wb:
            raise NoWindow("weak_signal", "there is no voltage")
        asymmetry = self._calibration.asymmetry
        return replace(
            window,
            theta_rad=window.theta_rad + self._calibration.angle_offset_rad,
            current_a=window.current_a + complex(*asymmetry[:2]) * window.current_a.conj(),
            voltage_v=window.voltage_v - complex(*asymmetry[2:]) * window.voltage_v.conj(),
        )

    def _judge(self, window: Window) -> dict[str, Any]:
        residuals = Residuals(self._design, self.machine, window)
        short, signature, remainder = self.fit(residuals)
        machine = self.machine
        if window.winding_temp_c is not None:
            machine = replace(machine, resistance_ohm=machine.resistance_at(window.winding_temp_c))
        shunted_a = short.conductance_s * residuals.unit_currents_a[short.phase, short.lag]
        if not fields.fits_the_model(machine, window, window.current_a - shunted_a):
            raise NoWindow("model_mismatch", "the default method can say what to set")
        if not self._seen_healthy and fields.currents_turn_backwards(machine, window):
            raise NoWindow("model_mismatch", "swapped current sensors, or a short at no load")
        doubt_s = fields.systematic_doubt_s(window, self._calibration)
        # A lagging short draws less current, so the same negative sequence reads as a larger one.
        gain = 1 / math.cos(LAGS_RAD[short.lag])
        std_s = math.hypot(residuals.scatter(remainder, signature), gain * doubt_s)
        state, reason, evidence = self._weigh(machine, short, std_s, gain)
        winding_a = window.current_a - shunted_a * (evidence >= 1)
        return {
            **fields.drive_fields(machine, window, winding_a),
            **fields.short_fields(machine, window, short, std_s, present=evidence >= 1),
            "state": state,
            "reason": reason,
            "evidence": evidence,
        }

    def _weigh(
        self, machine: Machine, short: Short, std_s: float, gain: float
    ) -> tuple[State, str | None, float]:
        """Latches once enough horizons in a row name the same phase."""
        # As if it did not lag: noise is easily fitted as a large short that draws little current.
        seen_s = short.conductance_s / gain
        size = severity_of(min(short.conductance_s, 2 * seen_s), machine.resistance_ohm)
        sigmas = short.conductance_s / (std_s + 1e-30)
        evidence = min(size / self._min_severity, sigmas / _TRIP_SIGMA)
        if evidence < 1:
            self._votes = []
            largest = sum(fields.severity_and_std(machine, seen_s, 2 * std_s / gain))
            if largest >= self._settings.healthy_below_severity:
                return "unknown", "weak_signal", evidence
            self._seen_healthy = True
            return "healthy", None, evidence
        needed = self._settings.confirm_horizons
        self._votes = [*self._votes, short.phase][-needed:]
        if self._votes == [short.phase] * needed:
            self._latched = PHASES[short.phase]
        return "suspect", "possible_short", evidence
