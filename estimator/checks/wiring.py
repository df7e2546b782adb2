"""Names the mistake when the signals do not fit the config: angle, pole count, sign or order."""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

from ..model.machine import Machine
from ..model.settings import Calibration, bus_voltage_v
from ..numerics.compiled import Record
from ..tracking.noise import LIGHT_SHARE

_THIRD = cmath.exp(2j * math.pi / 3)
_OTHER_REFERENCE = "switch [signals] angle_reference between 'd' and 'q'"
_SET_REFERENCE = "set [signals] angle_reference = '{}'; if it is set, check the [machine] values"
_SWAP = "swap two of their channels in [signals] names"
_SAME = 0.08  # the share within which two speeds are one


class Mistake(NamedTuple):
    advice: str
    is_of_currents: bool = False
    """It shows only under load."""


_SIGN = Mistake(
    "the currents' sign looks reversed: set [signals] scales.currents = -1, or negate it", True
)
_SHIFTED = Mistake("the currents' phase order looks shifted by one: set [signals] names", True)
_REVERSED = Mistake(f"the currents' phase order looks reversed: {_SWAP}", True)
_BOTH = Mistake(f"the currents' sign and the angle reference look wrong: {_OTHER_REFERENCE}")
# The turn that would mend the angle, and the factor that would mend the currents.
_MISTAKES: tuple[tuple[complex, complex, Mistake], ...] = (
    (1, -1, _SIGN),
    (-1j, 1, Mistake(f"the angle reference looks like the q axis: {_SET_REFERENCE.format('q')}")),
    (1j, 1, Mistake(f"the angle reference looks like the d axis: {_SET_REFERENCE.format('d')}")),
    (-1, 1, Mistake("the angle looks 180° off: add 3.1416 to [signals] angle_offset_rad")),
    (-1j, -1, _BOTH),
    (1j, -1, _BOTH),
    (1, _THIRD, _SHIFTED),
    (1, _THIRD**2, _SHIFTED),
)


@dataclass(frozen=True)
class Steady:
    """Both sequences of a stretch of frames, and how fast its vectors turn."""

    machine: Machine
    speed_rad_s: float
    voltage_rad_s: float
    voltage_turn_rad: float
    voltage_rms_v: float
    current_a: tuple[complex, complex]
    voltage_v: tuple[complex, complex]

    @classmethod
    def of(cls, machine: Machine, calibration: Calibration, stretch: Record) -> "Steady":
        speed_rad_s = float(stretch["raw_rad_s"])
        turn = cmath.exp(
            -1j * (calibration.angle_offset_rad + speed_rad_s * calibration.angle_delay_s)
        )
        late = turn * cmath.exp(-1j * speed_rad_s * calibration.voltage_delay_s)
        current_a, voltage_v = stretch["raw_current_a"].tolist(), stretch["raw_voltage_v"].tolist()
        return cls(
            machine,
            speed_rad_s,
            float(stretch["voltage_rad_s"]),
            abs(float(stretch["voltage_rad_s"] * stretch["span_s"])),
            float(stretch["voltage_rms_v"]),
            (current_a[0] * turn, current_a[1] / turn),
            (voltage_v[0] * late, voltage_v[1] / late),
        )

    @property
    def impedance_ohm(self) -> complex:
        mean_h = (self.machine.inductance_d_h + self.machine.inductance_q_h) / 2
        return complex(self.machine.resistance_ohm, self.speed_rad_s * mean_h)

    @property
    def is_generating(self) -> bool:
        """By the voltage alone. So is a winding that feeds a short."""
        drop_v = self.voltage_v[0] - 1j * self.speed_rad_s * self.machine.flux_linkage_wb
        return (self.voltage_v[0].conjugate() * drop_v / self.impedance_ohm).real < 0

    def turns_one_way(self, sequence: int) -> bool:
        """Whether a current flows, and nearly all of it in this sequence: 0 is the positive."""
        own_a, other_a = abs(self.current_a[sequence]), abs(self.current_a[1 - sequence])
        return own_a > max(4 * other_a, LIGHT_SHARE * self.machine.rated_current_a)

    @property
    def unbalance_v(self) -> float:
        """The negative sequence that a healthy winding does not explain."""
        return abs(self.voltage_v[1] - self.impedance_ohm.conjugate() * self.current_a[1])

    def misfit(self, turn: complex = 1, factor: complex = 1) -> float:
        """The positive sequence's residual, over what a fair nameplate or a short could leave."""
        machine = self.machine
        current_a = factor * self.current_a[0] / turn
        flux_wb = complex(machine.flux_wb(current_a))
        drop_v = machine.resistance_ohm * current_a
        residual_v = self.voltage_v[0] / turn - drop_v - 1j * self.speed_rad_s * flux_wb
        return abs(residual_v) / (
            abs(self.speed_rad_s) * machine.flux_linkage_wb * 2 * LIGHT_SHARE
            + abs(self.speed_rad_s * (flux_wb - machine.flux_linkage_wb)) / 4  # iron saturates
            + abs(drop_v) / 4
            + 0.003 * bus_voltage_v(machine)
            + self.unbalance_v
        )


def _wrong_speed(steady: Steady) -> str | None:
    machine = steady.machine
    slowest_rad_s = LIGHT_SHARE * machine.rated_electrical_rad_s
    turning = abs(steady.voltage_rad_s) > slowest_rad_s
    if (
        not turning
        or steady.voltage_rms_v < abs(steady.voltage_rad_s) * machine.flux_linkage_wb / 3
    ):
        return None
    if abs(steady.speed_rad_s) < LIGHT_SHARE / 2 * abs(steady.voltage_rad_s):
        return "the voltages turn but the angle does not: check the encoder, and [signals] names"
    ratio = steady.voltage_rad_s / steady.speed_rad_s
    # A large short or a torque step bends the voltage's path, but leaves a sequence standing.
    if (
        max(map(abs, steady.voltage_v)) < steady.voltage_rms_v * 2 / 3
        and abs(abs(ratio) - 1) > _SAME
    ):
        if abs(abs(ratio) / machine.pole_pairs - 1) < _SAME:
            return (
                f"the voltages turn {machine.pole_pairs} times as fast as the angle, the pole-pair "
                "count, so the angle looks mechanical: set [signals] angle = 'mechanical'"
            )
        pole_pairs = max(1, round(abs(ratio) * machine.pole_pairs))
        return (
            f"the voltages turn {abs(ratio):.3g} times as fast as the angle, so the pole count "
            f"looks wrong: set [machine] pole_pairs = {pole_pairs} if the angle is mechanical, "
            "else check its unit"
        )
    if ratio > 0 or abs(steady.voltage_v[1]) < 3 * abs(steady.voltage_v[0]):
        return None
    if abs(steady.current_a[0]) > max(
        2 * abs(steady.current_a[1]), LIGHT_SHARE * machine.rated_current_a
    ):
        return f"the voltages' phase order looks reversed: {_SWAP}"
    return (
        "the phase order runs against the angle: swap two phases of both currents and voltages "
        "in [signals] names, or negate the angle in scales"
    )


def wiring_mistake(steady: Steady, is_ordered: bool = False) -> Mistake | None:
    """Advice, where one known mistake explains the signals and the config as it stands does not.

    With `is_ordered`, currents that turn backwards are left to the judge.
    """
    if advice := _wrong_speed(steady):
        return Mistake(advice)
    if abs(steady.speed_rad_s) < LIGHT_SHARE * steady.machine.rated_electrical_rad_s:
        return None
    is_backward = steady.turns_one_way(1) and not is_ordered
    if (
        is_backward
        and abs(steady.voltage_v[1]) < abs(steady.impedance_ohm * steady.current_a[1]) / 3
    ):
        return _REVERSED
    misfits = [
        steady.misfit(turn, factor) + LIGHT_SHARE / 2 * place
        for place, (turn, factor, _) in enumerate(_MISTAKES)
    ]
    best = min(range(len(misfits)), key=misfits.__getitem__)
    if misfits[best] < 3 / 2 and steady.misfit() > max(4 / 3, 2 * misfits[best]):
        return _MISTAKES[best][2]
    return None
