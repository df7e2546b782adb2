"""Defects of real sensors, inverters and loggers, each drawn onto a drive that can show it."""

import math
from dataclasses import dataclass, replace
from typing import Literal, cast

import numpy as np
from numpy.random import Generator

from ...drivers.mapping.channels import SampleForm
from ...estimator.advice.power_flow import rated_torque_nm
from ..drive import Injection, OffVoltage, profile_at
from ..faults import Phase, Trouble, TroubleKind
from ..plant.sizing import bus_voltage_v
from ..scenario import Scenario

_LIGHT_LOAD = (0.03, 0.15)  # of rated torque
_MOST_INJECTED = 0.25  # of rated current
_BUS_OVER_EMF = 1.25  # at rated speed
LEAD_S = 0.1  # from a defect's start to a short's, so that they are two events


@dataclass(frozen=True)
class Defect:
    trouble: TroubleKind | None
    """None is the injection, which is no fault."""
    reason: str | None = None
    """What a detector should name, where `healthy` would not do."""
    size: float | None = None
    """The largest, if it is not the trouble's usual one."""
    scaled: bool = False
    """Smaller ones are drawn too."""
    currents: Literal[2, 3] | None = None
    voltage: Literal["measured", "commanded"] | None = None
    when_off: OffVoltage | None = None
    manoeuvre: Literal["ramps", "field_weakening"] | None = None
    sudden: bool = False
    """It begins during the run."""
    unchecked: bool = False
    """Its voltages are against the rail, so that no sum checks them."""
    blinds: bool = False
    """It leaves too little to find a short with."""

    def fitted(self, scenario: Scenario) -> Scenario:
        """The drive before its motion is drawn. A defect of high duty needs a bus that runs out."""
        if self.manoeuvre != "field_weakening":
            return scenario
        machine = scenario.machine
        line_emf_v = math.sqrt(3) * machine.rated_electrical_rad_s * machine.flux_linkage_wb
        bus_v = min(bus_voltage_v(scenario), _BUS_OVER_EMF * line_emf_v)
        config = replace(scenario.config, machine=replace(machine, bus_voltage_v=bus_v))
        return replace(scenario, config=config)

    def with_sensors(self, scenario: Scenario) -> Scenario:
        sensors = replace(
            scenario.sensors,
            currents=self.currents or scenario.sensors.currents,
            voltage=self.voltage or scenario.sensors.voltage,
            voltage_when_off=self.when_off,
        )
        return replace(scenario, sensors=sensors)


def _gates_off(when_off: OffVoltage) -> Defect:
    if when_off == "measured":
        return Defect("gates_off", voltage="measured", when_off=when_off, manoeuvre="ramps")
    return Defect(
        "gates_off", "inverter_off", voltage="commanded", when_off=when_off, manoeuvre="ramps"
    )


def _unchecked(trouble: TroubleKind) -> Defect:
    return Defect(
        trouble, "sensor_fault", voltage="measured", sudden=True, unchecked=True, blinds=True
    )


DEFECTS = {
    "gates_off_zero": _gates_off("zero"),
    "gates_off_stale": _gates_off("stale"),
    "gates_off_commanded": _gates_off("commanded"),
    "gates_off_measured": _gates_off("measured"),
    "gates_off_missing": _gates_off("missing"),
    "resolver_imbalance": Defect("resolver_imbalance", scaled=True),
    "resolver_quadrature": Defect("resolver_quadrature", scaled=True),
    "encoder_eccentric": Defect("encoder_eccentric", scaled=True),
    "lost_pulses": Defect("lost_pulses", "encoder_slip"),
    "lost_pulses_index": Defect("lost_pulses_index", scaled=True),
    "hall_steps": Defect("hall_steps"),
    "hall_interpolated": Defect("hall_interpolated", scaled=True),
    "lost_rows": Defect("lost_rows"),
    "lost_packets": Defect("lost_rows", size=32),
    "burst_stamps": Defect("burst_stamps"),
    "skew_three": Defect("current_skew", scaled=True, currents=3),
    "skew_two": Defect("current_skew", size=20, scaled=True, currents=2),
    "low_side_three": Defect("low_side_shunts", currents=3, manoeuvre="field_weakening"),
    "low_side_two": Defect(
        "low_side_shunts", "sensor_fault", currents=2, manoeuvre="field_weakening", blinds=True
    ),
    "open_phase_light": Defect("open_phase", "open_phase", currents=2, sudden=True, blinds=True),
    "voltage_gain": Defect("voltage_gain", scaled=True, voltage="measured"),
    "voltage_dead": Defect(
        "voltage_dead", "sensor_fault", voltage="measured", sudden=True, blinds=True
    ),
    "voltage_clipped": Defect("voltage_clipped", "sensor_fault", voltage="measured", sudden=True),
    "bus_ripple": Defect("bus_ripple", scaled=True, voltage="commanded"),
    "overmodulation": Defect("overmodulation", voltage="commanded", manoeuvre="field_weakening"),
    "injection": Defect(None),
    "rail_voltage_dead": _unchecked("voltage_dead"),
    "rail_voltage_clipped": _unchecked("voltage_clipped"),
}

# Failures that leave enough signals to go on with.
SPARES = {
    "one_of_three_stuck": Defect("sensor_stuck", "sensor_fault", currents=3, sudden=True),
    "one_of_three_clipped": Defect("sensor_clipped", "sensor_fault", currents=3, sudden=True),
    **{name: DEFECTS[name] for name in ("voltage_dead", "voltage_clipped")},
}


def drawn_share(random: Generator) -> float:
    """Of a defect's full size, which a third have."""
    return min(random.uniform(0.3, 1.35), 1.0)


def with_defect(
    scenario: Scenario, defect: Defect, onset_s: float, random: Generator, before_short: bool
) -> Scenario:
    """`onset_s` is a time at speed. `before_short` leaves it to a short, and takes full sizes."""
    scenario = defect.with_sensors(scenario)
    if defect.trouble is None:
        return replace(scenario, injections=(_injection(scenario, random),))
    phase = cast(Phase, "abc"[random.integers(3)])
    start_s = max(onset_s - LEAD_S * before_short, 0.0) if defect.sudden else 0.0
    trouble = Trouble(defect.trouble, phase, defect.size, start_s=start_s)
    share = drawn_share(random)
    if defect.scaled and not before_short:
        trouble = replace(trouble, size=share * trouble.full_size)
    if defect.trouble == "gates_off":
        trouble = _coasting(scenario, trouble, onset_s, random, before_short)
    if defect.trouble.startswith("voltage_") and not defect.unchecked:
        scenario = _summing_to_zero(scenario)
    scenario, trouble = _suited(scenario, trouble, onset_s, random)
    return replace(scenario, troubles=(*scenario.troubles, trouble))


def _injection(scenario: Scenario, random: Generator) -> Injection:
    machine = scenario.machine
    frequency_hz = min(random.uniform(500, 1500), scenario.control_rate_hz / 5)
    most_v = _MOST_INJECTED * machine.rated_current_a * math.tau * frequency_hz
    share = min(Injection.bus_share, most_v * machine.inductance_d_h / bus_voltage_v(scenario))
    return Injection(frequency_hz, share, "d" if random.random() < 0.7 else "rotating")


def _coasting(
    scenario: Scenario, trouble: Trouble, onset_s: float, random: Generator, before_short: bool
) -> Trouble:
    """A short begins after the gates are on again, or before that if voltages are measured."""
    off_s = random.uniform(0.1, 0.4)
    if not before_short:
        return replace(trouble, start_s=onset_s, end_s=onset_s + off_s)
    end_s = onset_s + 0.15 if scenario.sensors.off_voltage == "measured" else onset_s - LEAD_S
    start_s = max(min(end_s - off_s, onset_s - LEAD_S), onset_s / 3)
    return replace(trouble, start_s=start_s, end_s=max(end_s, start_s + 1e-3))


def _summing_to_zero(scenario: Scenario) -> Scenario:
    """With voltages against the star point, which check each other as three line voltages do."""
    sensors = replace(scenario.sensors, voltage_reference="star")
    config = scenario.config.for_samples(SampleForm(has_three_lines=True))
    return replace(scenario, config=config, sensors=sensors)


def _suited(
    scenario: Scenario, trouble: Trouble, onset_s: float, random: Generator
) -> tuple[Scenario, Trouble]:
    """What else has to hold for the trouble to occur, or to matter."""
    config, sensors, machine = scenario.config, scenario.sensors, scenario.machine
    match trouble.kind:
        case "gates_off" if sensors.off_voltage == "measured":
            signals = replace(config.signals, voltages_measured=True)
            scenario = replace(scenario, config=replace(config, signals=signals))
        case "lost_pulses" | "lost_rows":
            every_s = trouble.interval_s * random.uniform(0.8, 1.6)
            trouble = replace(trouble, start_s=random.uniform(0, every_s), every_s=every_s)
        case "burst_stamps":
            # The reader asks for this key, and then counts rows, so none may be missing.
            signals = replace(config.signals, sample_rate_hz=scenario.sample_rate_hz)
            sensors = replace(sensors, jitter=0.0, lost_share=0.0)
            scenario = replace(scenario, config=replace(config, signals=signals), sensors=sensors)
        case "sensor_stuck":  # a loop that read it would run away, until the inverter trips
            scenario = replace(scenario, sensors=replace(sensors, in_loop=False))
        case "current_skew":
            trouble = replace(trouble, size=min(trouble.full_size, scenario.longest_skew_us))
        case "low_side_shunts":  # a leg that rests on the upper rail could never be read
            inverter = replace(scenario.inverter, modulation="continuous")
            scenario = replace(scenario, inverter=inverter)
        case "open_phase":
            light_nm = random.uniform(*_LIGHT_LOAD) * rated_torque_nm(machine)
            motion = replace(scenario.motion, torque_nm=float(random.choice([-1, 1]) * light_nm))
            scenario = replace(scenario, motion=motion)
        case "bus_ripple":
            trouble = replace(trouble, every_s=1 / float(random.choice([100, 120, 300, 360])))
        case "voltage_clipped":
            speed_rpm = float(profile_at(scenario.motion.speed_rpm, np.array([onset_s]))[0])
            emf_v = abs(machine.electrical_rad_s(speed_rpm)) * machine.flux_linkage_wb
            level = random.uniform(0.6, 0.85) * min(emf_v / bus_voltage_v(scenario), 0.5)
            trouble = replace(trouble, size=level)
    return scenario, trouble
