"""What sound drives do on purpose, or by an oversight in firmware, drawn as defects."""

import math
from dataclasses import replace
from typing import cast

import numpy as np
from numpy.random import Generator

from ...estimator.advice.power_flow import rated_torque_nm
from ..drive import profile_at
from ..faults import Phase, Trouble, TroubleKind
from ..scenario import Scenario
from .defects import LEAD_S, Defect, drawn_share

_SWITCHED = ("dead_time_step", "dead_time_compensation", "half_rate", "voltage_handover")
_LEAST_DEAD_TIME = 0.006  # of the bus: with less, nobody would compensate it
_STATED_LAG_RAD, _UNSTATED_LAG_RAD = 0.2, (0.02, 0.1)  # of a voltage filter, at rated speed
_SHUDDER_SPEED, _SHUDDER_TORQUE = (0.35, 0.6), 0.45  # means, as shares of rated

HABITS = {
    "dead_time_step": Defect("dead_time_step", scaled=True, voltage="commanded", sudden=True),
    "half_rate": Defect("half_rate", voltage="commanded", sudden=True),
    "dead_time_compensation": Defect(
        "dead_time_compensation", scaled=True, voltage="commanded", sudden=True
    ),
    "voltage_handover": Defect("voltage_handover", voltage="measured", sudden=True),
    "voltage_filter_unequal": Defect("voltage_filter_unequal", scaled=True, voltage="measured"),
    "auto_zero": Defect("auto_zero", scaled=True),
    "magnets_weaken": Defect("magnets_weaken", scaled=True, sudden=True),
    "smoothed_currents": Defect("smoothed_currents", blinds=True),
    "integer_wrap": Defect("integer_wrap", "sensor_fault", sudden=True, blinds=True),
    "torque_buzz": Defect("torque_buzz", scaled=True, sudden=True),
    "shudder": Defect("shudder", scaled=True, sudden=True),
    "range_switching": Defect("range_switching", scaled=True),
    "observer_angle": Defect("observer_angle", scaled=True),
    "anticogging": Defect("anticogging", scaled=True),
    "shunt_picking": Defect("shunt_picking", scaled=True, currents=3),
}


def with_habit(
    scenario: Scenario, habit: Defect, onset_s: float, random: Generator, before_short: bool
) -> Scenario:
    """`onset_s` is a time at speed. `before_short` leaves it to a short, and takes full sizes."""
    phase = cast(Phase, "abc"[random.integers(3)])
    start_s = max(onset_s - LEAD_S * before_short, 0.0) if habit.sudden else 0.0
    trouble = Trouble(cast(TroubleKind, habit.trouble), phase, start_s=start_s)
    share = drawn_share(random)
    if habit.scaled and not before_short:
        trouble = replace(trouble, size=share * trouble.full_size)
    trouble = _timed(trouble, random)
    scenario = _suited(habit.with_sensors(scenario), trouble, random)
    return replace(scenario, troubles=(*scenario.troubles, trouble))


def _timed(trouble: Trouble, random: Generator) -> Trouble:
    """Its rhythm, and the sizes that are no share of the usual one."""
    match trouble.kind:
        case kind if kind in _SWITCHED:
            way, start_s = random.integers(3), trouble.start_s
            if way == 0 and start_s > 0:  # it ends at that time
                return replace(trouble, start_s=0.0, end_s=start_s)
            return replace(trouble, end_s=start_s + random.uniform(0.2, 0.5) if way == 1 else None)
        case "auto_zero":
            every_s = random.uniform(0.15, 0.5)
            return replace(trouble, start_s=random.uniform(0, every_s), every_s=every_s)
        case "magnets_weaken":
            return replace(trouble, growth_s=random.uniform(0.002, 0.03))
        case "smoothed_currents":
            return replace(trouble, size=float(round(10 ** random.uniform(0.7, 2))))
        case "integer_wrap":
            return replace(trouble, size=random.uniform(0.6, 0.85))
        case "torque_buzz":
            every_s, period_s = 1 / random.uniform(40, 100), random.uniform(0.2, 0.5)
            return replace(trouble, every_s=every_s, period_s=period_s)
        case "shudder":
            return replace(trouble, every_s=1 / random.uniform(6, 14))
    return trouble


def _suited(scenario: Scenario, trouble: Trouble, random: Generator) -> Scenario:
    """What else has to hold for the habit to occur, or to matter."""
    config, motion, machine = scenario.config, scenario.motion, scenario.machine
    rated_nm = rated_torque_nm(machine)
    match trouble.kind:
        case "dead_time_compensation":
            dead_share = max(scenario.inverter.dead_time_share, _LEAST_DEAD_TIME)
            return replace(
                scenario, inverter=replace(scenario.inverter, dead_time_share=dead_share)
            )
        case "half_rate":  # the slower of the two rates is the one that was drawn
            rate_hz = 2 * scenario.sample_rate_hz
            config = replace(config, source=replace(config.source, sample_rate_hz=rate_hz))
            inverter = replace(scenario.inverter, dead_time_share=2 * _LEAST_DEAD_TIME)
            return replace(scenario, config=config, sample_rate_hz=rate_hz, inverter=inverter)
        case "voltage_handover":
            return _filtered(scenario, random.uniform(*_UNSTATED_LAG_RAD), is_stated=False)
        case "voltage_filter_unequal":
            return _filtered(scenario, _STATED_LAG_RAD, is_stated=True)
        case "observer_angle":
            return replace(scenario, sensors=replace(scenario.sensors, encoder_bits=None))
        case "integer_wrap":  # the first large current is at its start
            low_nm, high_nm = random.uniform(0.1, 0.4) * rated_nm, 1.2 * rated_nm
            steps = ((0.0, low_nm), (trouble.start_s, low_nm), (trouble.start_s, high_nm))
            return replace(scenario, motion=replace(motion, torque_nm=steps))
        case "shudder":
            way = math.copysign(1, profile_at(motion.speed_rpm, np.array([trouble.start_s]))[0])
            speed_rpm = way * random.uniform(*_SHUDDER_SPEED) * machine.rated_speed_rpm
            torque_nm = way * _SHUDDER_TORQUE * rated_nm
            return replace(
                scenario, motion=replace(motion, speed_rpm=speed_rpm, torque_nm=torque_nm)
            )
    return scenario


def _filtered(scenario: Scenario, lag_rad: float, is_stated: bool) -> Scenario:
    filter_s = lag_rad / scenario.machine.rated_electrical_rad_s
    signals = replace(scenario.config.signals, voltage_delay_s=-filter_s if is_stated else 0.0)
    return replace(
        scenario,
        config=replace(scenario.config, signals=signals),
        sensors=replace(scenario.sensors, voltage_filter_s=filter_s),
    )
