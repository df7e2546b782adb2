"""Seeded scenarios from the envelope within which the detector's figures are meant to hold.

A seed fixes the drive and its motion, so that draws with different faults differ only in those.
"""

import math
from dataclasses import replace
from functools import cache
from typing import Final, Literal, get_args

import numpy as np
from numpy.random import Generator

from ..estimator.advice.power_flow import rated_torque_nm
from ..estimator.errors import InputError
from ..estimator.model.machine import Machine
from ..service.config import Config, load_config
from .draws.coils import draw_coils, with_any_contact, with_shorts
from .draws.defects import DEFECTS, SPARES, with_defect
from .draws.habits import HABITS, with_habit
from .draws.machines import draw_machine, within
from .drive import Deviations, Heat, Inverter, Motion, Sensors, profile_at
from .faults import Phase, Short, Trouble, TroubleKind
from .plant.sizing import bus_voltage_v, referred_ohm_per_ohm, resistance_ohm
from .scenario import Scenario

Manoeuvre = Literal["steady", "ramps", "field_weakening", "stop_and_restart", "reversal"]
ShortKind = Literal[
    "sudden",
    "intermittent",
    "growing",
    "at_start",
    "two_phases",
    "three_phases",
    "off_axis",
    "between_phases",
    "delta",
]
Temperature = Literal["nominal", "measured", "unmeasured"]

MACHINES = ("thesis", "heavy-vehicle", "servo", "interior-magnet")
RANDOM: Final = "random"
"""In place of a machine: the seed draws one."""
SLOWEST = 0.2
"""The share of rated speed from which a verdict is expected."""
_RATES_HZ = (4e3, 5e3, 8e3, 10e3, 16e3, 20e3, 25e3, 50e3)
_FASTEST = 1.6
_MOST_OFF_AXIS_DEG = 45.0
_PHASES: tuple[Phase, ...] = ("a", "b", "c")

FLAWS = DEFECTS | HABITS | SPARES
"""What `draw` takes as a defect."""

_shipped = cache(load_config)


def draw(
    machine: str | Config,
    seed: int,
    severity: float = 0.0,
    *,
    duration_s: float = 1.0,
    phase: Phase | None = None,
    onset_s: float | None = None,
    kind: ShortKind = "sudden",
    loop_lag_deg: float | None = None,
    contact_ratio: float | None = None,
    whole_turns_within: tuple[float, float] = (0.0, 1.0),
    trouble: TroubleKind | None = None,
    manoeuvre: Manoeuvre | None = None,
    temperature: Temperature | None = None,
    sample_rate_hz: float | None = None,
    motion_seed: int | None = None,
    defect: str | None = None,
    real_coils: bool = True,
) -> Scenario:
    """One drive from the envelope: healthy, with a short of `severity`, or with a `trouble`.

    What is None is drawn. A drawn onset has the machine above `SLOWEST` from 50 ms before it to
    150 ms after. `loop_lag_deg` is the angle of the short's admittance at rated speed, and
    `contact_ratio` the contact's resistance over the shorted turns', which the config then states.
    Unless `loop_lag_deg` is given, a random machine's short is one of its real coils': it has their
    leakage and axis, may have a contact that is not stated, and moves to the nearest whole turns
    whose severity is `whole_turns_within` a range. `real_coils=False` turns that off.
    A `motion_seed` gives the same machine and drive another motion, and fresh noise.
    A `defect` is a name in `FLAWS`; with a short, it has its full size and comes first.
    """
    streams = np.random.default_rng([seed, 1]).spawn(6)
    for_drive, for_motion, for_fault, for_machine, for_defect, for_coils = streams
    if motion_seed is not None:
        for_motion = np.random.default_rng([seed, 2, motion_seed])
        seed = int(for_motion.integers(2**62))
    drawn, coils = draw_machine(for_machine) if machine == RANDOM else None, None
    if drawn is not None:
        coils = draw_coils(drawn.nameplate, for_coils) if real_coils else None
        machine = Config(coils.stated_on(drawn.nameplate) if coils else drawn.nameplate)
        sample_rate_hz = sample_rate_hz or drawn.sample_rate_hz
    elif isinstance(machine, str):
        machine = _shipped(machine) if machine in MACHINES else load_config(machine)
    if kind == "delta":
        machine = replace(machine, machine=replace(machine.machine, connection="delta"))
    healthy = _draw_drive(machine, seed, duration_s, temperature, sample_rate_hz, for_drive)
    if drawn is not None:
        healthy = drawn.fitted_to(healthy)
    if defect is not None and defect not in FLAWS:
        raise InputError(f"a defect is one of {', '.join(FLAWS)}, not {defect!r:.60}")
    flaw = None if defect is None else FLAWS[defect]
    if flaw is not None:
        healthy, manoeuvre = flaw.fitted(healthy), manoeuvre or flaw.manoeuvre
    motion, drawn_onset_s = _draw_motion(healthy, manoeuvre, for_motion)
    scenario = replace(healthy, motion=motion)
    start_s = drawn_onset_s if onset_s is None else onset_s
    measured_phases = healthy.sensors.currents if trouble and "sensor" in trouble else 3
    drawn_phase = _PHASES[int(for_fault.random() * measured_phases)]
    drawn_lag_deg = max(for_fault.uniform(-60, 60), 0.0)
    if trouble is not None:
        scenario = replace(
            scenario, troubles=(Trouble(trouble, phase or drawn_phase, start_s=start_s),)
        )
    if trouble in ("sensor_stuck", "sensor_clipped") and scenario.sensors.currents == 2:
        # A loop that is blind in one axis runs away, to currents at which any inverter trips.
        scenario = replace(scenario, sensors=replace(scenario.sensors, in_loop=False))
    if flaw is not None:
        with_flaw = with_habit if defect in HABITS else with_defect
        scenario = with_flaw(scenario, flaw, start_s, for_defect, before_short=severity > 0)
    if severity == 0:
        return scenario
    short = Short(severity, phase or drawn_phase, start_s=start_s)
    shorts = _shape(short, kind, duration_s, for_fault)
    if coils is None or loop_lag_deg is not None:
        lag_deg = drawn_lag_deg if loop_lag_deg is None else loop_lag_deg
        scenario, shorts = _with_stated_contact(scenario, shorts, contact_ratio or 0.0)
        return with_shorts(scenario, tuple(_with_lag(scenario, one, lag_deg) for one in shorts))
    shorts = [coils.in_whole_turns(one, *whole_turns_within) for one in shorts]
    shorts = [coils.with_loop(scenario, one, for_coils) for one in shorts]
    if contact_ratio is None:
        shorts = [with_any_contact(scenario, one, for_coils) for one in shorts]
    else:
        scenario, shorts = _with_stated_contact(scenario, shorts, contact_ratio)
    return with_shorts(scenario, tuple(shorts))


def _draw_drive(
    config: Config,
    seed: int,
    duration_s: float,
    temperature: Temperature | None,
    sample_rate_hz: float | None,
    random: Generator,
) -> Scenario:
    machine = config.machine
    lowest_hz = 8 * _FASTEST * machine.rated_electrical_rad_s / math.tau
    rates_hz = [rate for rate in _RATES_HZ if rate >= lowest_hz] or [math.ceil(lowest_hz) + 1.0]
    drawn_rate_hz = rates_hz[random.integers(len(rates_hz))]
    drawn_temperature = get_args(Temperature)[random.choice(3, p=(0.2, 0.4, 0.4))]
    temperature = temperature or drawn_temperature
    per_k = machine.resistance_at(machine.resistance_temp_c + 1) / machine.resistance_ohm - 1
    rise_k = (0.2 + within(random, 0.2)) / per_k * (temperature != "nominal")
    along_d, along_q, flux = (1 + within(random, 0.1) for _ in range(3))
    if machine.inductance_d_h == machine.inductance_q_h:
        along_q = along_d
    offsets = [within(random, 0.005) for _ in range(3)]
    gains = [1 + within(random, 0.005) for _ in range(3)]
    rate_hz = sample_rate_hz or drawn_rate_hz
    return Scenario(
        replace(config, source=replace(config.source, sample_rate_hz=rate_hz)),
        duration_s,
        rate_hz,
        seed,
        deviations=Deviations(
            inductance_d=along_d,
            inductance_q=along_q,
            flux=flux,
            fifth_harmonic=0.015 if random.random() < 0.5 else -0.015,
        ),
        inverter=Inverter(
            dead_time_share=0.003, update="midway" if random.random() < 0.5 else "at_sample"
        ),
        sensors=Sensors(
            currents=2 if random.random() < 0.25 else 3,
            current_noise=0.003,
            current_offsets=(offsets[0], offsets[1], offsets[2]),
            current_gains=(gains[0], gains[1], gains[2]),
            voltage="commanded" if random.random() < 0.75 else "measured",
            voltage_noise=0.001,
            encoder_bits=12,
            encoder_offset_deg=within(random, 4.0),
            winding_temp=temperature == "measured",
            jitter=0.1 + within(random, 0.1),
            lost_share=0.005 + within(random, 0.005),
            lost_burst=int(random.choice([1, 1, 4, 10])),
            spike_share=2.5e-4 + within(random, 2.5e-4),
        ),
        heat=Heat(winding_temp_c=min(machine.resistance_temp_c + rise_k, 300.0)),
    )


def _top_speed(scenario: Scenario) -> float:
    """As a share of rated: well into field weakening, and short of where it runs out."""
    machine, real = scenario.machine, scenario.deviations
    weakest_wb = machine.flux_linkage_wb * real.flux
    weakest_wb -= 0.8 * machine.inductance_d_h * real.inductance_d * machine.rated_current_a
    phase_v = 0.9 * bus_voltage_v(scenario) / math.sqrt(3)
    return min(_FASTEST, phase_v / max(weakest_wb, 1e-9) / machine.rated_electrical_rad_s)


def _draw_motion(
    scenario: Scenario, manoeuvre: Manoeuvre | None, random: Generator
) -> tuple[Motion, float]:
    """The motion, and a time at which a fault would have to be seen."""
    machine, duration_s = scenario.machine, scenario.duration_s
    drawn = get_args(Manoeuvre)[random.choice(5, p=(0.3, 0.3, 0.2, 0.1, 0.1))]
    torque_nm = _draw_torque(machine, duration_s, random)
    onsets_s = np.linspace(min(0.3, duration_s / 2), max(duration_s - 0.2, duration_s / 2), 200)
    around_s = onsets_s[:, None] + np.linspace(-0.05, 0.15, 21)
    for _ in range(200):
        shares = _draw_speed(manoeuvre or drawn, _top_speed(scenario), duration_s, random)
        visible = np.abs(profile_at(tuple(shares), around_s)).min(axis=1) >= SLOWEST - 1e-9
        if visible.any():
            break
    else:
        raise InputError(f"this machine's bus cannot drive it at {SLOWEST:.0%} of rated speed")
    onset_s = float(random.choice(onsets_s[visible]))
    motion = Motion(
        speed_rpm=tuple((t_s, share * machine.rated_speed_rpm) for t_s, share in shares),
        torque_nm=torque_nm,
        initial_angle_deg=random.uniform(0, 360),
    )
    return motion, math.ceil(onset_s * scenario.sample_rate_hz) / scenario.sample_rate_hz


def _draw_speed(
    manoeuvre: Manoeuvre, top: float, duration_s: float, random: Generator
) -> list[tuple[float, float]]:
    """Points of time and share of rated speed."""
    low, high = min(SLOWEST, top), min(1.0, top)
    if manoeuvre == "field_weakening":
        low, high = 0.95 * high, top
    direction = -1.0 if random.random() < 0.25 else 1.0

    def level() -> float:
        return direction * max((low + high) / 2 + within(random, (high - low) / 2), low)

    points = [(0.0, level())]
    while manoeuvre != "steady" and points[-1][0] < duration_s:
        t_s, share = points[-1]
        t_s += random.uniform(0.05, 0.4)
        if manoeuvre == "reversal":
            direction = -direction
        target = 0.0 if manoeuvre == "stop_and_restart" and share != 0 else level()
        rated_per_s = random.uniform(0.3, 3.0) if target * share > 0 else random.uniform(1.5, 4.0)
        points += [(t_s, share), (t_s + abs(target - share) / rated_per_s, target)]
    return points


def _draw_torque(
    machine: Machine, duration_s: float, random: Generator
) -> tuple[tuple[float, float], ...]:
    """Steps and ramps between any two torques, motoring or regenerating, and coasting."""
    rated_nm = rated_torque_nm(machine)

    def level_nm() -> float:
        return within(random, rated_nm) if random.random() < 0.9 else 0.0

    points = [(0.0, level_nm())]
    steady = random.random() < 0.2
    while not steady and points[-1][0] < duration_s:
        t_s = points[-1][0] + random.uniform(0.03, 0.5)
        ramp_s = max(random.uniform(-0.4, 0.2), 0.0)
        points += [(t_s, points[-1][1]), (t_s + ramp_s, level_nm())]
    return tuple(points)


def _shape(short: Short, kind: ShortKind, duration_s: float, random: Generator) -> list[Short]:
    if kind == "intermittent":
        return [replace(short, period_s=random.uniform(0.06, 0.2), duty=random.uniform(0.3, 0.7))]
    if kind == "growing":
        return [replace(short, growth_s=0.8 * max(duration_s - short.start_s, 0.0))]
    if kind == "at_start":
        return [replace(short, start_s=0.0)]
    if kind == "off_axis":
        return [replace(short, axis_offset_deg=within(random, _MOST_OFF_AXIS_DEG))]
    others = [phase for phase in _PHASES if phase != short.phase]
    if kind == "between_phases":
        to_severity = short.severity * random.uniform(0.3, 1.0)
        return [replace(short, to_phase=others[random.integers(2)], to_severity=to_severity)]
    count = {"sudden": 0, "delta": 0, "two_phases": 1, "three_phases": 2}[kind]
    return [short] + [
        replace(short, phase=others[k], severity=short.severity * random.uniform(0.3, 0.7))
        for k in random.permutation(2)[:count]
    ]


def _with_stated_contact(
    scenario: Scenario, shorts: list[Short], ratio: float
) -> tuple[Scenario, list[Short]]:
    contact_ohm = ratio * shorts[0].severity * scenario.machine.resistance_ohm
    contact_ohm /= referred_ohm_per_ohm(scenario)
    if contact_ohm:
        stated = replace(scenario.machine, contact_resistance_ohm=contact_ohm)
        scenario = replace(scenario, config=replace(scenario.config, machine=stated))
    return scenario, [replace(short, contact_resistance_ohm=contact_ohm) for short in shorts]


def _with_lag(scenario: Scenario, short: Short, lag_deg: float) -> Short:
    turns_ohm = short.severity * resistance_ohm(scenario) / referred_ohm_per_ohm(scenario)
    loop_ohm = short.contact_resistance_ohm + turns_ohm
    leakage_h = math.tan(math.radians(lag_deg)) * loop_ohm / scenario.machine.rated_electrical_rad_s
    return replace(short, leakage_h=leakage_h)
