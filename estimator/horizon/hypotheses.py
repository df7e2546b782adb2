"""All that can unbalance a drive: shorts, their rivals, and what is known of each beforehand."""

import math
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..model import states as s
from ..model.machine import Machine
from ..model.samples import FloatArray
from ..model.vectors import AXES
from ..numerics.compiled import Records
from ..tracking.priors import UNBALANCE, Sensors
from .program import AXIS, CHANGED, HYPOTHESIS, LOOP, RIVAL, SLOPE

Cause = Literal[
    "short",
    "joint",
    "current_gain",
    "current_skew",
    "voltage_gain",
    "voltage_skew",
    "bus_ripple",
    "flux_step",
    "recovery",
    "none",
]

USUAL_LOOP = 2.3  # a real coil's leakage as the terminals see it, over the machine's inductance
Loop = tuple[float, float]  # such a ratio, and its logarithm's deviation
LOOPS = LEAKY, _BARE = (USUAL_LOOP, 0.5), (0.05, 2.0)
_AXIS_STD_RAD, _MOST_AXIS_RAD = 0.22, 0.9
# Of a phase's turns. Where leakage hides their number, few are likelier, and they are the hotter.
_USUAL_SHORTS = 0.025, 1 / 8
_SLOPE_ERRORS = 0.6  # the most by which an inductance can lie below what the map says
_USUAL_JOINT = 0.6  # of a phase's resistance
_FAILED_JOINT = 0.2  # one that fails at an instant seldom adds less
_SUDDEN_PENALTY = 5  # a joint mostly wears, where insulation gives way at once
_MOST_GAIN = 0.06  # the error of one of two current sensors, and the ripple of a bus
_MOST_SKEW_S = 3e-5
_MOST_UNEVEN = 0.012  # the negative sequence of voltage sensors, by their gains or their filters
_STEP_STD = 0.1  # of the flux: a balanced change
_STEP_PENALTY, _SEVERAL_PENALTY = 14, 18  # for such a change besides, and for a second short


@dataclass(frozen=True)
class Size:
    """One unknown of a rival: what it adds to the states, its bounds and its usual size."""

    states: dict[int, complex]
    low: float
    high: float
    std: float


@dataclass(frozen=True)
class Hypothesis:
    cause: Cause
    penalty: float = 0.0
    """Twice the logarithm of how much rarer it is than a plain short."""
    phases: tuple[int, ...] = ()
    sizes: tuple[Size, ...] = ()
    loop: Loop | None = None


def _either_way(state: int, most: float, std: float) -> tuple[Size, Size]:
    return Size({state: 1}, -most, most, std), Size({state: 1j}, -most, most, std)


def _shorts(step: tuple[Size, ...]) -> Iterator[Hypothesis]:
    for loop in LOOPS:
        for phase in range(3):
            yield Hypothesis("short", 0, (phase,), (), loop)
            if step:
                yield Hypothesis("short", _STEP_PENALTY, (phase,), step, loop)
        if step:  # only their balanced part tells several shorts from one
            yield Hypothesis("short", _SEVERAL_PENALTY, (0, 1, 2), (), loop)


def _rivals(
    machine: Machine, sensors: Sensors, step: tuple[Size, ...], sudden: bool
) -> Iterator[Hypothesis]:
    axes: list[complex] = AXES.tolist()
    rated_rad_s = machine.rated_electrical_rad_s
    for phase, axis in enumerate(axes):
        joint = Size({s.JOINT: axis**2 / 3, s.RESISTANCE: 1 / 3}, 0, 6, _USUAL_JOINT)
        yield Hypothesis(
            "joint",
            2 + _SUDDEN_PENALTY * sudden,
            (phase,),
            (replace(joint, low=_FAILED_JOINT * sudden),),
        )
        if sudden:  # it may be slight, or like a short come with a balanced step
            yield Hypothesis("joint", 2 + _SUDDEN_PENALTY + _STEP_PENALTY, (phase,), (joint, *step))
        if phase == sensors.missing_sensor:
            continue
        # With two sensors, the third current is as wrong the other way.
        moved = axis if sensors.has_three else axis - axes[sensors.missing_sensor]
        most = 1.0 if sensors.has_three else _MOST_GAIN
        gain = Size({s.CURRENT_GAIN: moved * axis / 3}, -most, most, most)
        yield Hypothesis(
            "current_gain", 2 + 4 * sudden * sensors.has_three, (phase,), (gain, *step)
        )
        if not sudden:
            # Read between an inverter's pulses, a current's slope lacks the voltage's share.
            turn, most = moved * axis / 3 * rated_rad_s, _MOST_SKEW_S
            sizes = (
                Size({s.CURRENT_SKEW: -1j * turn}, -most, most, most),
                Size({s.VOLTAGE_SKEW: turn}, -most, most, most / 2),
            )
            yield Hypothesis("current_skew", 2, (phase,), sizes)
    yield Hypothesis(
        "bus_ripple", 12 if sudden else 2, (), _either_way(s.BUS_RIPPLE, _MOST_GAIN, _MOST_GAIN / 4)
    )
    if sudden:
        yield Hypothesis("flux_step", 4, (), step)
        yield Hypothesis("recovery", 6, (), (Size({}, 0, 1, 1), *step))
    else:
        yield Hypothesis(
            "voltage_gain", 2, (), _either_way(s.VOLTAGE_GAIN, _MOST_UNEVEN, _MOST_UNEVEN * 3 / 8)
        )
        yield Hypothesis(
            "voltage_skew", 6, (), _either_way(s.VOLTAGE_SKEW, _MOST_UNEVEN, _MOST_UNEVEN * 3 / 8)
        )


class Hypotheses:
    """Of a change that is `sudden`, or of what has stood from the start. Health comes last."""

    def __init__(
        self, machine: Machine, sensors: Sensors, sudden: bool, phases_known: bool
    ) -> None:
        self.sudden = sudden
        step_wb = _STEP_STD * machine.flux_linkage_wb
        step = _either_way(s.REMAINDER, math.inf, step_wb) if sudden else ()
        shorts = list(_shorts(step))
        self.all = [*shorts, *_rivals(machine, sensors, step, sudden), Hypothesis("none")]
        self.penalties = np.array([one.penalty for one in self.all])
        self.records: Records = np.zeros(len(self.all), HYPOTHESIS)
        own_h = math.sqrt(machine.inductance_d_h * machine.inductance_q_h)
        reactance = machine.rated_electrical_rad_s * own_h / machine.resistance_ohm
        for record, one in zip(self.records, self.all, strict=True):
            low, high, precision = record["low"], record["high"], record["precision"]
            low[SLOPE:], high[SLOPE:] = -_SLOPE_ERRORS, (2, 2, _SLOPE_ERRORS)
            if one.loop:
                high[list(one.phases)], precision[:AXIS] = (
                    1.0,
                    _USUAL_SHORTS[one.loop == _BARE] ** -2,
                )
                low[AXIS], high[AXIS] = -_MOST_AXIS_RAD, _MOST_AXIS_RAD
                record["usual"][LOOP] = usual = math.log(one.loop[0] * reactance)
                low[LOOP], high[LOOP] = usual - 4 * one.loop[1], usual + 4 * one.loop[1]
                precision[[AXIS, LOOP]] = (
                    _AXIS_STD_RAD**-2 if phases_known else 1 / 4,
                    one.loop[1] ** -2,
                )
            for place, size in enumerate(one.sizes, RIVAL):
                low[place], high[place], precision[place] = size.low, size.high, size.std**-2
                moves = np.zeros(s.STATES + 1)
                for state, value in size.states.items():
                    moves[state : state + 2] += value.real, value.imag
                record["directions"][place - RIVAL] = moves[CHANGED]

    def allow_recovery(self, unbalance: FloatArray) -> None:
        """What has been added to these states may go again, as a loose terminal's resistance."""
        added = np.zeros(s.STATES)
        added[UNBALANCE] = unbalance
        added[s.RESISTANCE] = math.hypot(*unbalance[:2])
        self.records["directions"][-2, 0] = -added[CHANGED]

    def _of(self, rows: list[int]) -> "Hypotheses":
        chosen = copy(self)
        chosen.all = [self.all[row] for row in rows]
        chosen.penalties, chosen.records = self.penalties[rows], self.records[rows]
        return chosen

    def of_shorts(self) -> "Hypotheses":
        """Those with no other change beside them, and health."""
        return self._of([row for row, one in enumerate(self.all) if not one.sizes])

    def of_rivals(self) -> "Hypotheses":
        return self._of([row for row, one in enumerate(self.all) if one.cause != "short"])

    def about(self, row: int, z: FloatArray) -> "Hypotheses":
        """With the prior of one short centred on these variables."""
        chosen = self._of(list(range(len(self.all))))
        chosen.records["usual"][row, :RIVAL] = z[:RIVAL]
        chosen.penalties[row] = -_STEP_PENALTY  # it has won before, on frames that showed more
        return chosen
