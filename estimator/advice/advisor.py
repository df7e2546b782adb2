"""From each estimate to the hot spot's temperature and what the vehicle should do about it.

There is one rule. Some shorts are not ruled out: the measured one, those that could hide in the
noise, or any at all while the detector is blind. The vehicle is limited when their heat needs it.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from ..estimate import Estimate
from ..model.machine import Machine
from ..model.settings import DetectorSettings
from .derating import Envelope, Limits
from .held_size import HeldSize, Size
from .loop import Loop, Point, loop_of
from .operating_point import OperatingPoint
from .planner import Plan, Planner
from .power_flow import efficiency, rated_torque_nm
from .safe_state import SafeState
from .thermal import Heating, Temperatures, Thermal
from .unseen import SIZES, Unseen
from .winding import Winding

__all__ = ["Advice", "Advisor", "Heat", "Limits"]

Action = Literal["normal", "derate", "stop"]

_STOPPED = Envelope(0.0, 0.0)
_IDLE_POWER_SHARE = 0.002  # of rated power; below it, efficiency is a ratio of noise
_FAST_SHARE = 0.25  # of rated speed: above it, dead time is a small part of the voltage
_SIGNS_OF_A_SHORT = ("possible_short", "asymmetry")
_NEXT_ESTIMATE_S = 0.025  # a stop cannot wait for it if the hot spot would pass its limit by then


@dataclass(frozen=True)
class Advice:
    """Fields are named as in the status message. What is not known is None."""

    efficiency: float | None
    hot_spot_temp_c: float | None
    time_to_limit_s: float | None
    """At the present operating point. Also None when that never reaches the limit."""
    unseen_power_w: float | None
    advice: Action
    advice_reason: str | None = None
    torque_limit_nm: float | None = None
    speed_limit_rpm: float | None = None
    advised_current_d_a: float | None = None
    fixed_d_torque_limit_nm: float | None = None
    fixed_d_speed_limit_rpm: float | None = None
    """With the field before it, the limits for a controller that cannot apply that current."""
    safe_state: SafeState | None = None
    towing_speed_limit_rpm: float | None = None


@dataclass(frozen=True)
class Heat:
    """What one advisor hands to the next. Older files lack the fields that have a default."""

    t_s: float | None
    winding_temp_c: float
    hot_spot_rise_k: float
    final_winding_temp_c: float
    final_hot_spot_rise_k: float
    hot_spot_lag_s: float
    overheated: bool
    planned_severity: float
    severity_std: float = 0.0
    loop_inductance_h: float | None = None
    resistance_ohm: float | None = None
    hottest_winding_temp_c: float | None = None
    speed_rpm: float = 0.0
    unseen_rises_k: tuple[float, ...] = ()
    limits_unseen: bool = False


class _Decision(NamedTuple):
    action: Action
    reason: str | None
    plan: Plan
    envelope: Envelope | None = None
    """In place of the plan's."""


class Advisor:
    """Follows one machine's estimates, in their order. Its only clock is their `t`.

    `healthy` rules out every short once one of `healthy_below_severity` would show. No sensor
    could rule out all that are smaller, so their heat is published and limits nothing.
    """

    def __init__(
        self,
        machine: Machine,
        thermal: Thermal,
        limits: Limits,
        healthy_below_severity: float = DetectorSettings.healthy_below_severity,
    ) -> None:
        self._machine, self._thermal, self._limits = machine, thermal, limits
        self._rated = Envelope(rated_torque_nm(machine), machine.rated_speed_rpm)
        rated_power_w = self._rated.torque_nm * machine.rated_speed_rpm * math.pi / 30
        self._idle_power_w = _IDLE_POWER_SHARE * rated_power_w
        self._temperatures = Temperatures(thermal)
        self._heating = Heating(thermal.start_temp_c, 0.0, thermal.hot_spot_time_constant_s)
        self._t_s: float | None = None
        self._overheated = False
        self._point = OperatingPoint(machine)
        self._confirmed, self._suspected = HeldSize(), HeldSize()
        self._unseen = Unseen(machine, thermal, limits)
        self._healthy_below_severity = healthy_below_severity
        self._planner = Planner(machine, thermal, limits, self._unseen)
        self._winding = Winding(machine, thermal, limits)

    @property
    def held_severity(self) -> float | None:
        """The size of the latched short that the advice rests on."""
        return self._confirmed.size.severity if self._confirmed.size else None

    def remember(self, severity: float | None) -> None:
        """Take over the size of a fault that was latched before this advisor began."""
        if severity is not None and (self.held_severity or 0) < severity <= 1:
            self._confirmed = HeldSize(Size(severity))

    def heat(self) -> Heat:
        nodes, heating = self._temperatures, self._heating
        return Heat(
            None if self._t_s is None else float(self._t_s),
            float(nodes.winding_temp_c),
            float(nodes.hot_spot_rise_k),
            float(heating.winding_temp_c),
            float(heating.hot_spot_rise_k),
            float(heating.hot_spot_lag_s),
            bool(self._overheated),
            *(self._confirmed.size or Size(0.0)),
            self._winding.resistance_ohm,
            self._winding.hottest_c,
            self._point.speed_rpm,
            tuple(self._unseen.rises_k),
            self._unseen.is_limiting,
        )

    def resume(self, heat: Heat) -> None:
        """Go on from an earlier advisor. If a fault is latched, `remember` it first."""
        numbers = *vars(replace(heat, unseen_rises_k=())).values(), *heat.unseen_rises_k
        if not all(math.isfinite(value or 0) for value in numbers):
            return  # it would never cool, and outlive every restart
        self._t_s, self._overheated = heat.t_s, heat.overheated
        self._temperatures.winding_temp_c = heat.winding_temp_c
        self._temperatures.hot_spot_rise_k = heat.hot_spot_rise_k
        self._heating = Heating(
            heat.final_winding_temp_c, heat.final_hot_spot_rise_k, heat.hot_spot_lag_s
        )
        self._winding.resistance_ohm = heat.resistance_ohm or self._winding.resistance_ohm
        self._winding.hottest_c = heat.hottest_winding_temp_c or self._thermal.coolant_temp_c
        self._point.speed_rpm = heat.speed_rpm
        self._unseen.rises_k = list(heat.unseen_rises_k)
        self._unseen.is_limiting = heat.limits_unseen
        if (held := self.held_severity) is not None:
            severity = max(held, heat.planned_severity)
            self._confirmed = HeldSize(Size(severity, heat.severity_std, heat.loop_inductance_h))

    def bridge(self, pause_s: float, t_s: float) -> None:
        """The next estimate is for `t_s`, and at least `pause_s` of real time have passed.

        While the sender's clock ran, the machine is taken to have run on, unseen. For the rest of
        the pause the sender was off, and so was the machine. What its clock claims beyond the
        pause may heat, but never cools.
        """
        if self._t_s is None or not math.isfinite(t_s):
            return
        claimed_s = t_s - self._t_s if t_s >= self._t_s else max(t_s, 0.0)
        ran_s = min(claimed_s, pause_s)
        at_rest = Heating(self._thermal.coolant_temp_c, 0.0, self._heating.hot_spot_lag_s)
        self._temperatures.advance(at_rest, pause_s - ran_s)  # first: the hotter order
        self._unseen.advance(Point(0.0, 0j, 0j), pause_s - ran_s)
        self._unseen.rule_out(math.inf)
        for duration_s, may_cool in ((ran_s, True), (claimed_s - ran_s, False)):
            self._temperatures.advance(self._heating, duration_s, may_cool)
            self._unseen.advance(self._point.now, duration_s, may_cool)
        self._t_s = t_s

    def start_blind(self) -> None:
        """For a machine that may have run for long, with no short ever ruled out."""
        self._point.lose_sight(math.inf)
        self._unseen.rule_out(math.inf)
        self._unseen.advance(self._point.now, math.inf)

    def prepare(self) -> None:
        """Plan now what a warning may need, so that it does not wait for that."""
        self._planner.plan(None, False, SIZES)

    def safe_state(self, speed_rpm: float | None) -> tuple[SafeState, float]:
        """With its towing limit, for a short that is confirmed now and has no size yet."""
        plan = self._planner.plan(None, True, SIZES)
        return plan.safe_states.at(self._point.speed_rpm if speed_rpm is None else speed_rpm)

    def update(self, estimate: Estimate) -> Advice:
        step_s = 0.0
        if estimate.t is not None:
            step_s = 0.0 if self._t_s is None else max(float(estimate.t - self._t_s), 0.0)
            self._t_s = estimate.t
        self._point.follow(estimate, step_s)
        point = self._point.now
        self._winding.follow(estimate)
        self._follow_shorts(estimate, point, step_s)
        heat_is_known = self._follow_heat(estimate, point, step_s)
        nodes = self._temperatures
        # What the resistance adds is not integrated, so a wrong reading leaves nothing behind.
        warmer_k = max(self._winding.likely_c - nodes.winding_temp_c, 0.0)
        winding_c = nodes.winding_temp_c + warmer_k
        hottest_c = max(winding_c, self._winding.hottest_c)
        # The winding's doubt counts against a short that shows, and not in every passing doubt.
        shows = estimate.state == "fault" or self._suspected.is_settled
        feared_c = hottest_c if shows else winding_c
        limit_c = self._limits.hot_spot_temp_c - (feared_c - nodes.winding_temp_c)
        self._planner.follow(hottest_c, self._winding.resistance_ohm)
        self._unseen.judge(point, feared_c)
        if self._confirmed.size:
            turns_c = min(winding_c + nodes.hot_spot_rise_k, self._limits.target_temp_c)
            ohm_at = self._machine.resistance_at
            self._confirmed.bound_warming(ohm_at(turns_c) / ohm_at(max(winding_c, 0.0)))
        time_to_limit_s = nodes.time_to_s(limit_c, self._heating)
        hot_spot_c = nodes.hot_spot_temp_c + warmer_k
        decision = self._decide(estimate, hot_spot_c, time_to_limit_s)
        readings = (
            self._efficiency(estimate),
            hot_spot_c if heat_is_known else None,
            time_to_limit_s if heat_is_known else None,
            self._unseen_power_w(estimate, point),
        )
        if decision is None:
            return Advice(*readings, "normal")
        envelope = decision.envelope or decision.plan.envelope or _STOPPED
        fixed_d = decision.envelope or decision.plan.fixed_d or _STOPPED
        return Advice(
            *readings,
            decision.action,
            decision.reason,
            envelope.torque_nm,
            envelope.speed_rpm,
            envelope.current_d_a,
            fixed_d.torque_nm,
            fixed_d.speed_rpm,
            *decision.plan.safe_states.at(self._point.speed_rpm),
        )

    def _efficiency(self, estimate: Estimate) -> float | None:
        inverter_w, shaft_w = estimate.inverter_power_w, estimate.electromagnetic_power_w
        if inverter_w is None or shaft_w is None:
            return None
        if max(abs(inverter_w), abs(shaft_w)) < self._idle_power_w:
            return None
        return efficiency(float(inverter_w), float(shaft_w))

    def _unseen_power_w(self, estimate: Estimate, point: Point) -> float | None:
        if not (severity := estimate.detectable_severity) or estimate.speed_rpm is None:
            return None
        return self._unseen.usual_loop(float(severity), self._winding.resistance_ohm).heat_w(point)

    def _follow_shorts(self, estimate: Estimate, point: Point, step_s: float) -> None:
        """Note what this estimate measures and what it rules out, and heat what is left."""
        unseen, state, severity = self._unseen, estimate.state, estimate.severity
        # Where a joint or a sensor merely ties with a short, the estimate gives that short's heat.
        has_signs = state == "suspect" and (
            estimate.reason in _SIGNS_OF_A_SHORT or bool(estimate.fault_power_w)
        )
        is_sized = severity is not None and (has_signs or _is_fresh_fault(estimate))
        if state != "fault" and self._confirmed.size:
            self._confirmed = HeldSize()
        if is_sized and severity:
            if state == "fault" and not self._confirmed.size:
                nodes = self._temperatures
                nodes.hot_spot_rise_k = max(nodes.hot_spot_rise_k, unseen.rise_k(float(severity)))
            is_fast = abs(estimate.speed_rpm or 0) > _FAST_SHARE * self._machine.rated_speed_rpm
            (self._suspected if has_signs else self._confirmed).add(estimate, is_fast)
        detectable = estimate.detectable_severity or 0.0
        if is_sized or (state == "healthy" and detectable <= self._healthy_below_severity):
            ruled_out = 0.0  # of a measured short, its own doubt is followed
        else:
            ruled_out = math.inf if has_signs or not detectable else detectable
        unseen.rule_out(ruled_out)
        if self._suspected.size and not has_signs and ruled_out < math.inf:
            self._suspected = HeldSize()
            unseen.suspect(None)
        unseen.advance(point, step_s)
        if self._suspected.size:  # last, since a warning's short began only just now
            unseen.suspect(self._loop(self._suspected.size))

    def _loop(self, size: Size) -> Loop:
        case = size.severity, size.inductance_h, self._winding.resistance_ohm
        return loop_of(self._machine, self._thermal, *case)

    def _follow_heat(self, estimate: Estimate, point: Point, step_s: float) -> bool:
        """Step the thermal model. While the heat is not known, it is taken to go on as it was."""
        is_fault, size = estimate.state == "fault", self._confirmed.size
        measured_w = estimate.fault_power_w if _is_fresh_fault(estimate) else None
        fault_w = None if is_fault else 0.0
        if measured_w is not None:
            fault_w = max(float(measured_w), 0.0)
        elif size and estimate.speed_rpm is not None:  # unseen, the magnets still drive it
            fault_w = self._loop(size).heat_w(point)
        if fault_w is not None:
            self._heating = self._heating_at(estimate, abs(point.current_a), fault_w)
        self._temperatures.advance(self._heating, step_s)
        if estimate.winding_temp_c is not None:
            self._temperatures.winding_temp_c = float(estimate.winding_temp_c)
        return fault_w is not None if is_fault else estimate.state == "healthy"

    def _heating_at(self, estimate: Estimate, current_a: float, fault_w: float) -> Heating:
        machine, thermal, size = self._machine, self._thermal, self._confirmed.size
        winding_w = 1.5 * self._winding.resistance_ohm * current_a**2 + fault_w
        winding_c = thermal.coolant_temp_c + thermal.winding_k_w(machine) * winding_w
        if size is None:  # whatever was hot cools at the pace it had
            return Heating(winding_c, 0.0, self._heating.hot_spot_lag_s)
        if _is_fresh_fault(estimate) and estimate.severity:
            size = Size(float(estimate.severity))
            fault_w *= size.severity / max(sum(estimate.severity_by_phase or ()), size.severity)
        loop = self._loop(size)
        return Heating(winding_c, loop.hot_spot_k_w * float(fault_w), loop.hot_spot_lag_s)

    def _decide(
        self, estimate: Estimate, hot_spot_c: float, time_to_limit_s: float | None
    ) -> _Decision | None:
        """None is `normal`."""
        limits, is_fault, size = self._limits, estimate.state == "fault", self._confirmed.size
        was_overheated = self._overheated
        self._overheated = (time_to_limit_s is not None and time_to_limit_s < _NEXT_ESTIMATE_S) or (
            was_overheated and hot_spot_c >= limits.target_temp_c
        )
        if not (is_fault or self._overheated or self._unseen.is_limiting):
            return None
        plan = self._plan(is_fault)
        if is_fault and was_overheated and plan.envelope and estimate.speed_rpm is not None:
            # The safe state has cut the heat, which would be back at once at this speed.
            self._overheated |= abs(estimate.speed_rpm) > plan.envelope.speed_rpm
        # Assumed thermal parameters alone never stop a machine that has no short.
        if self._overheated and (is_fault or estimate.winding_temp_c is not None):
            return _Decision("stop", "overheated", plan, _STOPPED)
        if (
            size
            and min(size.severity - size.std, self._confirmed.sure_severity) > limits.stop_severity
        ):
            return _Decision("stop", "severe_short", plan, _STOPPED)
        if plan.envelope is None:
            return _Decision("stop", "no_safe_speed", plan, _STOPPED)
        if is_fault:
            return _Decision("derate", "short", plan)
        if self._unseen.is_limiting:
            return _Decision(
                "derate", "suspect" if estimate.state == "suspect" else "unknown", plan
            )
        return _Decision("derate", "overheated", plan, self._rated)

    def _plan(self, is_fault: bool) -> Plan:
        unseen, held = self._unseen, self._confirmed if is_fault else self._suspected
        if not (is_fault or unseen.is_limiting):
            return self._planner.plan(None, False, 0)
        if held.size is None if is_fault else held.size and not held.is_settled:
            return self._planner.plan(None, is_fault, SIZES)  # it may be of any size
        return self._planner.plan(held, is_fault, len(unseen.rises_k) * unseen.is_limiting)


def _is_fresh_fault(estimate: Estimate) -> bool:
    """A sensor that has failed may have a spare, and the short then still gets a size."""
    is_sized = estimate.reason is None or (
        estimate.reason == "sensor_fault" and estimate.fault_power_w is not None
    )
    return estimate.state == "fault" and is_sized
