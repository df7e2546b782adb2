"""The table of explanations: all that can make the signals depart from the healthy model."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..frontend.frames import ALL_SENSORS
from ..model import states as s
from ..model.machine import PHASES, Machine
from ..model.nominal import LAGS
from ..model.samples import FloatArray
from ..model.vectors import AXES
from ..numerics.compiled import Record, Records, record_type
from . import signatures as c

# What fits a row besides its directions, or bounds them.
DIRECTIONS, GAIN_IN_SUM, OFFSET_IN_SUM, WITHIN_SKEW, WITHIN_SEEN, WITHIN_DEAD_TIME = range(6)
WITHIN_UNSIGNED, WITHIN_DRIFT, UNPROVEN, GATES_OFF, NO_CURRENT, ANYTHING = range(6, 12)
OFF_AXIS_RAD = math.radians(20)
_USUAL_SHORT = 0.4  # about a third of a phase's turns
_GLITCH_S = 0.0003
_FLUXES = (s.STATOR_FLUX, s.STATOR_FLUX + 1, s.REMAINDER, s.REMAINDER + 1)

ROW = record_type(
    kind=np.int64,
    count=np.int64,
    directions=(float, (3, c.DATA)),
    low=(float, 3),
    high=(float, 3),
    usual=float,
    phases=(np.uint8, 3),
)


@dataclass(frozen=True)
class Explanation:
    """Its signature is a mix of up to three directions, each within its bounds."""

    name: str
    directions: tuple[FloatArray, ...] = ()
    low: float = 0.0
    high: float | tuple[float, float, float] = 0.0
    usual: float = math.inf
    """The standard deviation of its size."""
    penalty: float = 0.0
    """Twice the logarithm of how much rarer it is than a plain short."""
    kind: int = DIRECTIONS
    phases: tuple[int, ...] = ()
    axis_rad: float = math.nan
    steps: dict[int, float] = field(default_factory=dict)
    """The tracker's states that take it in, and by how much for each unit of its size."""
    shifts: dict[int, float] = field(default_factory=dict)
    """The same for states whose step is known, and which the frames could not show afterwards."""
    reason: str | None = None
    advice: str = ""
    sudden_penalty: float = 0.0
    """More of that at an onset, for what calibration found sound and seldom fails at an instant."""
    late_penalty: float = 0.0
    """More of it for what, if a drive has it, shows from the first moment."""
    least_step: float = 0.0
    """At an onset, sizes below this are rare: their odds fall with the square."""
    matters_from: float = math.inf
    """The size from which its reason is given."""
    clips: bool = False
    """It goes on spoiling the voltages, in a way that no state can take in."""


def _direction(first: int, *values: float) -> FloatArray:
    direction = np.zeros(c.DATA)
    direction[first : first + len(values)] = values
    return direction


def _along(first: int, axis_rad: float) -> FloatArray:
    return _direction(first, 1, math.cos(2 * axis_rad), math.sin(2 * axis_rad)) / 3


def _misread(
    direct: complex, mirrored: complex, pair: int = c.CURRENT_GAIN + 2
) -> tuple[FloatArray]:
    balanced = _direction(c.CURRENT_GAIN, direct.imag, direct.real)
    return (balanced + _direction(pair, mirrored.real, mirrored.imag),)


def _pair(first: int, unit: float) -> tuple[FloatArray, FloatArray]:
    return _direction(first, unit), _direction(first + 1, unit)


def _both(first: int, unit: float) -> dict[int, float]:
    return {first: unit, first + 1: unit}


def _fluxes(unit_wb: float) -> dict[int, float]:
    return dict.fromkeys(_FLUXES, unit_wb)


def _shorts(machine: Machine) -> Iterator[Explanation]:
    flux_wb = machine.flux_linkage_wb
    shunted_wb = (
        machine.inductance_q_h * machine.rated_electrical_rad_s * flux_wb / machine.resistance_ohm
    )
    steps = _both(s.SHORT, 0.4) | _fluxes(0.3 * shunted_wb)

    def short(phase: int, off_rad: float, penalty: float, *directions: FloatArray) -> Explanation:
        axis_rad = machine.axes_rad[phase] + off_rad
        return Explanation(
            "short", directions, 0, 3, _USUAL_SHORT, penalty, DIRECTIONS, (phase,), axis_rad, steps
        )

    lags = [
        [_along(c.SHORT + 3 * lag, axis_rad) for lag in range(LAGS)]
        for axis_rad in machine.axes_rad
    ]
    for phase in range(3):
        yield short(phase, 0, 0, *lags[phase][:2])
    for phase in range(3):
        yield replace(short(phase, 0, 4, *lags[phase]), high=(0, 3, 3))
        # A coil of a distributed winding lies off its phase's axis, and through the branches beside
        # it draws a balanced current of up to three times the rest.
        for off_rad, penalty in ((0, 4), (-OFF_AXIS_RAD, 6), (OFF_AXIS_RAD, 6)):
            coil = _along(c.SHORT, machine.axes_rad[phase] + off_rad)
            yield short(
                phase,
                off_rad,
                penalty,
                coil,
                *(coil + _direction(c.SHORT + 3 * lag, 2 / 3) for lag in (0, 1)),
            )
    several = tuple(_along(c.SHORT, axis_rad) for axis_rad in machine.axes_rad)
    yield Explanation("short", several, 0, 3, 0.3, 14, phases=(0, 1, 2), steps=steps)


def _current_sensors(machine: Machine, missing: int) -> Iterator[Explanation]:
    axes: list[complex] = AXES.tolist()
    summed = missing == ALL_SENSORS
    steps = _both(s.CURRENT_GAIN, 0.6) | _fluxes(
        0.5 * machine.inductance_q_h * machine.rated_current_a
    )
    for phase in {0, 1, 2} - {missing}:
        axis = axes[phase]
        moved = 2 / 3 * (axis if summed else axis - axes[missing])
        direct, mirrored = moved / axis / 2, moved * axis / 2
        sensor = Explanation("", phases=(phase,), penalty=2, steps=steps, reason="sensor_fault")
        most, named = 1.0 if summed else 0.05, f"the current sensor of phase {PHASES[phase]}"
        yield replace(
            sensor,
            name="current_gain",
            directions=_misread(direct, mirrored),
            low=-most,
            high=most,
            kind=GAIN_IN_SUM,
            advice=named + " looks {size:.1%} off in gain",
            matters_from=0.014,
        )
        for turn in (1j, -1j) if summed else (1j,):  # of two, one is late where the other is early
            (late,) = _misread(turn * direct, -turn * mirrored, c.SKEW)
            # Between pulses the voltage adds nothing to the slope, and in one about twice as much.
            (pulsed,) = _misread(0, turn * mirrored, c.PULSE_SKEW)
            yield replace(
                sensor,
                name="current_skew",
                directions=(late + pulsed, late - pulsed),
                high=1,
                kind=WITHIN_SKEW,
                steps=steps | _both(s.SKEW, 0.6),
                advice=named + " is read at another instant than the rest",
                matters_from=0.03,
            )
        offset_a = moved * machine.rated_current_a
        yield replace(
            sensor,
            name="current_offset",
            directions=(_direction(c.CURRENT_OFFSET, offset_a.real, offset_a.imag),),
            low=-2,
            high=2,
            usual=0.3,
            kind=OFFSET_IN_SUM,
            steps=_both(s.CURRENT_OFFSET, abs(offset_a)),
        )
        if not summed:
            yield _miswired(2 * direct, 2 * mirrored)
    yield _miswired(2, 0)
    yield from (_miswired(1, -axis) for axis in axes)
    yield from (_miswired(1 - axis, 0) for axis in axes[1:])


def _miswired(direct: complex, mirrored: complex) -> Explanation:
    """Wrongly mapped currents hide until the first load, which then looks like an onset."""
    return Explanation("wiring", _misread(direct, mirrored), 0.7, 1.3, penalty=6, kind=UNPROVEN)


def _phases(machine: Machine) -> Iterator[Explanation]:
    dropped_wb = (
        2 * machine.resistance_ohm * machine.rated_current_a / machine.rated_electrical_rad_s
    )
    for phase, axis_rad in enumerate(np.angle(AXES).tolist()):
        yield Explanation(
            "joint",
            (_along(c.JOINT, axis_rad),),
            0,
            5,
            usual=0.8,
            sudden_penalty=8,
            least_step=0.3,
            phases=(phase,),
            steps=_both(s.JOINT, 0.2) | {s.RESISTANCE: 0.05} | _fluxes(dropped_wb),
            shifts={
                s.RESISTANCE: 1 / 3,
                s.JOINT: math.cos(2 * axis_rad) / 3,
                s.JOINT + 1: math.sin(2 * axis_rad) / 3,
            },
            reason="high_resistance",
            advice=f"phase {PHASES[phase]} has about {{size:.0%}} more resistance: "
            "check its terminal",
            matters_from=0.2,
        )
        gain = (_along(c.VOLTAGE_GAIN, axis_rad),)
        yield Explanation("voltage_gain", gain, -1, 1, kind=WITHIN_SEEN, phases=(phase,))
        steps = _fluxes(machine.flux_linkage_wb)
        yield Explanation("dead_time", gain, -1, 1, kind=WITHIN_UNSIGNED, steps=steps)
        yield Explanation("open_phase", kind=NO_CURRENT, penalty=4, phases=(phase,))


def _drive(nominal: Record) -> Iterator[Explanation]:
    flux_wb, bus_v = float(nominal["rated_flux_wb"]), float(nominal["bus_v"])
    gains = _pair(c.VOLTAGE_GAIN + 1, 1 / 3 / math.sqrt(2))  # of several sensors together
    yield Explanation("voltage_gain", gains, -1, 1, penalty=4, kind=WITHIN_SEEN)
    taken, steps = _pair(c.VOLTAGE_CHANNEL, 1), _fluxes(0.03 * flux_wb)
    if nominal["voltages_sum_to_zero"]:
        yield Explanation("voltage_channel", taken, -1, 1, steps=steps)
    else:
        yield Explanation("voltage_channel", taken[:1], 0, 1.5, penalty=10, steps=steps, clips=True)
    yield Explanation(
        "bus_ripple", _pair(c.BUS_RIPPLE, 1), -0.1, 0.1, late_penalty=12, least_step=0.04
    )
    yield Explanation("inverter_off", kind=GATES_OFF, phases=(0, 1, 2))
    for name, column, state, unit, most, kind in (
        ("voltage_glitch", c.STATOR_FLUX, s.STATOR_FLUX, bus_v * _GLITCH_S, 0.7, DIRECTIONS),
        ("voltage_offset", c.VOLTAGE_OFFSET, s.VOLTAGE_OFFSET, bus_v, 0.03, WITHIN_DEAD_TIME),
        ("flux_step", c.REMAINDER, s.REMAINDER, flux_wb, 0.03, DIRECTIONS),
    ):
        yield Explanation(
            name, _pair(column, unit), -most, most, penalty=4, kind=kind, steps=_both(state, unit)
        )
    yield Explanation(
        "encoder_step", (_direction(c.ENCODER, 1),), -0.5, 0.5, steps={s.ENCODER_OFFSET: 1}
    )
    lost = {s.ANGLE: 1.0} | _both(s.STATOR_FLUX, flux_wb)
    yield Explanation("lost_samples", (_direction(c.SKIP, 1),), -0.5, 0.5, steps=lost)
    balanced = tuple(_direction(c.SHORT + 3 * lag, 1) for lag in range(LAGS))
    yield Explanation(
        "drift",
        balanced,
        -1,
        1,
        penalty=8,
        kind=WITHIN_DRIFT,
        steps=_fluxes(flux_wb) | {s.RESISTANCE: 1.0},
    )
    rated_rad_s = float(nominal["rated_rad_s"])
    jolt = _direction(c.SPEED, rated_rad_s), _direction(c.ACCELERATION, 100 * rated_rad_s)
    yield Explanation(
        "jolt", jolt, -1, 1, steps={s.SPEED: rated_rad_s, s.ACCELERATION: 100 * rated_rad_s}
    )
    advice = "the newest samples fit no model"
    yield Explanation(
        "unexplained",
        kind=ANYTHING,
        steps=_fluxes(flux_wb),
        reason="bad_data",
        advice=advice,
        matters_from=0,
    )


class Table:
    """The shorts come first, those on the axes of a, b and c at their head. Health is last."""

    def __init__(
        self, machine: Machine, nominal: Record, missing_sensor: int, calibrated: bool = False
    ) -> None:
        shorts = list(_shorts(machine))
        others = sorted(
            [*_current_sensors(machine, missing_sensor), *_phases(machine), *_drive(nominal)],
            key=lambda row: row.name,
        )
        self.explanations = [*shorts, *others, Explanation("healthy")]
        self.shorts = len(shorts)
        self.rows: Records = np.zeros(len(self.explanations), ROW)
        for row, one in zip(self.rows, self.explanations, strict=True):
            row["kind"], row["count"], row["usual"] = one.kind, len(one.directions), one.usual
            row["low"], row["high"] = one.low, one.high
            row["phases"][list(one.phases)] = True
            for place, direction in enumerate(one.directions):
                row["directions"][place] = direction
        self.penalties = np.array([one.penalty for one in self.explanations])
        self._sudden_penalties = self.penalties + [
            calibrated * one.sudden_penalty for one in self.explanations
        ]
        self._late_penalties = np.array([one.late_penalty for one in self.explanations])
        self._least_steps = np.array([one.least_step for one in self.explanations])
        names = [one.name for one in self.explanations]
        self.names = list(dict.fromkeys(names))
        self.first_of_name = np.array([names.index(name) for name in self.names])

    def sudden_penalties(self, sizes: FloatArray, has_been_calm: bool) -> FloatArray:
        shortfalls = np.maximum(1.0, self._least_steps / (sizes + 1e-3))
        return np.asarray(
            self._sudden_penalties + has_been_calm * self._late_penalties + 4 * np.log(shortfalls)
        )
