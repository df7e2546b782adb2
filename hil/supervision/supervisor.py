"""The reference supervisor of a parallel hybrid (Johnson 2016, 5.7.3), with no sockets."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, replace
from statistics import median_high
from typing import Any, Literal

import numpy as np

from ...estimator.advice.derating import Envelope
from ...estimator.advice.efficiency_map import within_ratings
from ...estimator.advice.power_flow import (
    Short,
    current_q_a,
    efficiency,
    mean_w,
    power_flow,
    rated_torque_nm,
)
from ...estimator.advice.safe_state import SafeState
from ...estimator.estimate import Estimate
from ...estimator.model.machine import Machine
from ...estimator.model.samples import FloatArray
from ...service.config import Config
from ...service.status import new_advisor
from ...service.wording import number
from .settings import SupervisorSettings

Mode = Literal["normal", "derate", "fallback", "stop"]

_STOPPED = Envelope(0.0, 0.0)
_RELEASE_SHARE = 0.8  # of stop_severity: estimates must come well below it to lift a stop
_ENGINE_CURVATURE = 0.25  # fuel for each joule is this much higher at full power than near none
_CLUTCH_SPEED_SHARE = 0.05  # the engine cannot drive a slower shaft
_DEMAND_LAG_S = 0.1  # an engine cannot follow the short's torque ripple
_RECENT_MESSAGES = 7
_SPLITS, _CURRENT_D_STEPS = 41, 7


@dataclass(frozen=True)
class Decision:
    """What the drive is told. A limit that is None does not bind."""

    mode: Mode
    reason: str | None = None
    torque_limit_nm: float | None = None
    speed_limit_rpm: float | None = None
    current_d_a: float | None = None
    engine_share: float = 0.0
    """Of the demanded torque."""
    engine_power_w: float = 0.0
    motor_power_w: float = 0.0
    """As commanded, before the short's drag."""
    motor_efficiency: float | None = None
    safe_state: SafeState | None = None
    """In a `stop`."""


class Supervisor:
    """Knows the machine only through its config and its status messages."""

    def __init__(self, config: Config, settings: SupervisorSettings) -> None:
        self._machine, self._settings = config.machine, settings
        self._stop_severity = settings.stop_severity or math.inf
        self._advisor = new_advisor(config)
        self._advisor.start_blind()
        self._rated_nm = rated_torque_nm(config.machine)
        self._engine_w = settings.engine_power_w
        self._recent: deque[float] = deque(maxlen=_RECENT_MESSAGES)
        self._noted: Mapping[str, Any] | None = None
        self._decided_s, self._demand_nm = -math.inf, 0.0
        self._severity = 0.0
        self._too_severe = False
        self._informed_s: float | None = None
        self._last = Decision("fallback")

    def decide(
        self, status: Mapping[str, Any] | None, now_s: float, demand_nm: float, speed_rpm: float
    ) -> Decision:
        """`status` is the newest message, or None if that is stale or there has been none."""
        if status is not None and status is not self._noted:
            self._note(status, now_s)
            self._noted = status
        own = self._own_limits(status, now_s, speed_rpm)
        pace = -math.expm1((self._decided_s - now_s) / _DEMAND_LAG_S)
        self._demand_nm += pace * (demand_nm - self._demand_nm)
        self._decided_s = now_s
        mode, reason, envelope = self._limits(status, now_s, own)
        self._last = decision = Decision(mode, reason)
        if envelope is not None:
            limits = envelope.torque_nm, envelope.speed_rpm, envelope.current_d_a
            self._last = decision = Decision(mode, reason, *limits)
        if mode != "stop":
            return self._split(decision, self._demand_nm, speed_rpm)
        safe_state = (status or {}).get("safe_state") or self._advisor.safe_state(speed_rpm)[0]
        return replace(decision, safe_state=safe_state)

    def _own_limits(
        self, status: Mapping[str, Any] | None, now_s: float, speed_rpm: float
    ) -> Envelope | None:
        """The daemon's rule, for when its advice does not come: any short may begin from then."""
        estimate = Estimate(now_s, "unknown", speed_rpm=speed_rpm)
        if status is not None:
            estimate = replace(estimate, winding_temp_c=number(status, "winding_temp_c"))
            if status.get("state") == "fault" and _published(status) is None:
                estimate = replace(estimate, state="fault")
            elif status.get("state") in ("healthy", "fault") and not status.get("reason"):
                estimate = replace(estimate, state="healthy" if status.get("advice") else "unknown")
        return _published(vars(self._advisor.update(estimate)))

    def _note(self, status: Mapping[str, Any], now_s: float) -> None:
        severity = None if status.get("reason") else number(status, "severity")
        if status.get("state") == "fault":
            # A slow shaft hides the short, but that is no loss of contact.
            is_news = severity is not None or status.get("reason") == "low_speed"
            if is_news or self._informed_s is None:
                self._informed_s = now_s
            # A supervisor that starts late learns the size from the latch.
            if not severity and not self._recent:
                severity = number(status.get("latched") or {}, "severity")
            if severity and severity > 0:
                self._recent.append(min(severity, 1.0))
                self._severity = median_high(self._recent)  # one wild estimate stops nothing
                share = _RELEASE_SHARE if self._too_severe else 1.0
                self._too_severe = self._severity > share * self._stop_severity
        else:  # the daemon latches a fault, so there is none or it was cleared
            self._severity, self._too_severe, self._informed_s = 0.0, False, None
            self._recent.clear()

    def _limits(
        self, status: Mapping[str, Any] | None, now_s: float, own: Envelope | None
    ) -> tuple[Mode, str | None, Envelope | None]:
        if self._too_severe:
            return "stop", "severe_short", _STOPPED
        if self._informed_s is not None and now_s - self._informed_s > self._settings.blind_s:
            return "stop", "blind_with_short", _STOPPED
        if status is None:
            if self._last.mode == "stop":
                return "stop", self._last.reason, _STOPPED
            held = _published(vars(self._last) | {"advised_current_d_a": self._last.current_d_a})
            # Limits hold only at their own d-axis current, so the slower set is taken whole.
            slowest = min(filter(None, (held, own)), key=lambda one: one.speed_rpm, default=None)
            return "fallback", "stale", slowest
        state, advice = status.get("state"), status.get("advice")
        if advice == "stop":
            return "stop", status.get("advice_reason"), _STOPPED
        if advice == "normal" and state != "fault":
            return "normal", None, None
        if (envelope := _published(status)) is None:
            return "fallback", "no_advice", own
        if state in ("healthy", "fault"):
            return "derate", status.get("advice_reason"), envelope
        return "fallback", status.get("reason"), envelope

    def _split(self, limits: Decision, demand_nm: float, speed_rpm: float) -> Decision:
        """The cheapest split in fuel and battery energy, by the efficiency map of this short."""
        machine, shaft_rad_s = self._machine, speed_rpm * math.pi / 30
        rated_rad_s = machine.rated_speed_rpm * math.pi / 30
        engine_w = self._rated_nm * rated_rad_s if self._engine_w is None else self._engine_w
        clutched = abs(shaft_rad_s) >= _CLUTCH_SPEED_SHARE * rated_rad_s
        engine_nm = 0.0  # braking is left to the motor, which recovers the energy, and the brake
        if clutched and demand_nm * speed_rpm > 0:
            engine_nm = engine_w / max(rated_rad_s, abs(shaft_rad_s))

        limit_nm = self._rated_nm if limits.torque_limit_nm is None else limits.torque_limit_nm
        most_nm = min(abs(demand_nm), limit_nm)
        least_nm = min(max(abs(demand_nm) - engine_nm, 0.0), most_nm)
        motor_nm = math.copysign(1, demand_nm) * np.linspace(least_nm, most_nm, _SPLITS)
        inverter_w, shaft_w = _along_the_map(
            machine, Short(self._severity), speed_rpm, motor_nm, limits.current_d_a
        )
        rest_w = np.maximum(demand_nm * shaft_rad_s - shaft_w, 0.0)
        fuel_w = rest_w * (1 + _ENGINE_CURVATURE * rest_w / max(engine_w, 1.0))
        best = int(np.argmin(fuel_w + self._settings.battery_cost * inverter_w))

        given_nm = min(abs(demand_nm - float(motor_nm[best])), engine_nm)
        powers_w = float(inverter_w[best]), float(shaft_w[best])
        return replace(
            limits,
            engine_share=given_nm / abs(demand_nm) if demand_nm else 0.0,
            engine_power_w=given_nm * abs(shaft_rad_s),
            motor_power_w=float(motor_nm[best]) * shaft_rad_s,
            motor_efficiency=efficiency(*powers_w) if math.isfinite(powers_w[0]) else None,
        )


def _published(status: Mapping[str, Any]) -> Envelope | None:
    torque_nm, speed_rpm = number(status, "torque_limit_nm"), number(status, "speed_limit_rpm")
    if torque_nm is None or speed_rpm is None:
        return None
    return Envelope(torque_nm, speed_rpm, number(status, "advised_current_d_a"))


def _along_the_map(
    machine: Machine,
    short: Short,
    speed_rpm: float,
    torques_nm: FloatArray,
    advised_d_a: float | None,
) -> tuple[FloatArray, FloatArray]:
    """Inverter and shaft power for each torque command; the first is infinite out of reach."""
    d_a = np.linspace(0, -0.9 * machine.rated_current_a, _CURRENT_D_STEPS)
    if advised_d_a is not None:
        d_a = np.array([max(min(advised_d_a, 0.0), -machine.rated_current_a)])
    q_a = current_q_a(machine, torques_nm[:, None], d_a)
    flow = power_flow(machine, short, speed_rpm, d_a, q_a, angles=12)
    reachable = within_ratings(machine, d_a, q_a, flow.line_voltage_peak_v)
    inverter_w = np.where(reachable, mean_w(flow.inverter_w), np.inf)
    shaft_w = mean_w(flow.electromagnetic_w)
    best = np.arange(len(torques_nm)), (inverter_w - shaft_w).argmin(axis=1)
    return inverter_w[best], shaft_w[best]
