"""The coils of a random machine, and what they make of a short."""

import math
from dataclasses import dataclass, replace

from numpy.random import Generator

from ...estimator.model.machine import Machine
from ..faults import Short
from ..plant.sizing import referred_ohm_per_ohm, resistance_ohm
from ..scenario import Scenario
from .machines import spread

_BRANCHES = (1, 1, 1, 1, 1, 2, 2, 2, 3, 4)
_GAP_FLUX_T = 0.85  # times the winding factor
_TORQUE_DENSITY_NM_M3 = (25e3, 100e3)  # of the rotor's volume
_FEWEST_SERIES_TURNS = 8
# L_x over the machine's inductance. Finite-element motors have 1.8 to 4.4.
_LOOP_INDUCTANCE = (1.2, 3.6)
_BY_DEPTH = (0.8, 1.25)  # a turn at the top of its slot, and one at the bottom
MOST_OFF_AXIS_DEG = 15.0
_SHARE_WITH_CONTACT = 0.25
_CONTACT_RATIO = (0.3, 12.0)  # to the shorted turns' resistance
_MOST_ROUNDING = 1.5
_MOST_OF_A_BRANCH = 0.95


@dataclass(frozen=True)
class Coils:
    turns: int
    """Of a phase, in all its branches."""
    branches: int
    loop_inductance_h: float
    """What the terminals show of a shorted loop's leakage, however many turns it has."""
    off_axis_deg: float
    """Each coil lies this far to one side or the other of its phase's axis."""
    are_turns_stated: bool

    def stated_on(self, nameplate: Machine) -> Machine:
        turns = self.turns if self.are_turns_stated else None
        return replace(nameplate, parallel_branches=self.branches, turns_per_phase=turns)

    def in_whole_turns(self, short: Short, least: float, most: float) -> Short:
        """Each share goes to the nearest whole turns, if those are near it and within the range."""

        def rounded(share: float, least: float) -> float:
            largest = min(most, _MOST_ROUNDING * share, _MOST_OF_A_BRANCH / self.branches)
            smallest = max(least if share >= least else 0.0, share / _MOST_ROUNDING)
            either = (whole(share * self.turns) / self.turns for whole in (math.floor, math.ceil))
            suitable = [one for one in either if smallest <= one <= largest]
            return min(suitable, key=lambda one: abs(one - share), default=min(share, largest))

        far = short.to_severity and rounded(short.to_severity, 0.0)
        return replace(short, severity=rounded(short.severity, least), to_severity=far)

    def with_loop(self, scenario: Scenario, short: Short, random: Generator) -> Short:
        """With the leakage and the axis of one place in one coil."""
        loop_h = self.loop_inductance_h * spread(random, *_BY_DEPTH)
        leakage_h = loop_h * sum(share**2 for share in short.shares.values())
        side = float(random.choice([-1, 1]))
        return replace(
            short,
            leakage_h=leakage_h / referred_ohm_per_ohm(scenario),
            axis_offset_deg=short.axis_offset_deg or side * self.off_axis_deg,
        )


def draw_coils(machine: Machine, random: Generator) -> Coils:
    """The turns are those that link the magnets' flux round a rotor as long as it is wide."""
    torque_nm = 1.5 * machine.pole_pairs * machine.flux_linkage_wb * machine.rated_current_a
    volume_m3 = torque_nm / spread(random, *_TORQUE_DENSITY_NM_M3)
    pole_wb = _GAP_FLUX_T * (4 * volume_m3 / math.pi) ** (2 / 3) / machine.pole_pairs
    in_series = max(round(machine.flux_linkage_wb / pole_wb), _FEWEST_SERIES_TURNS)
    branches = int(random.choice([n for n in _BRANCHES if 2 * machine.pole_pairs % n == 0]))
    own_h = math.sqrt(machine.inductance_d_h * machine.inductance_q_h)
    return Coils(
        turns=branches * in_series,
        branches=branches,
        loop_inductance_h=own_h * spread(random, *_LOOP_INDUCTANCE),
        off_axis_deg=MOST_OFF_AXIS_DEG * min(max(random.uniform(-0.5, 2.0), 0.0), 1.0),
        are_turns_stated=random.random() < 0.5,
    )


def with_any_contact(scenario: Scenario, short: Short, random: Generator) -> Short:
    """Most shorts stay bolted. No config states the others' contact."""
    has_contact, ratio = random.random() < _SHARE_WITH_CONTACT, spread(random, *_CONTACT_RATIO)
    turns_ohm = resistance_ohm(scenario) * sum(short.shares.values())
    contact_ohm = has_contact * ratio * turns_ohm / referred_ohm_per_ohm(scenario)
    return replace(short, contact_resistance_ohm=contact_ohm)


def with_shorts(scenario: Scenario, shorts: tuple[Short, ...]) -> Scenario:
    """A config that states the turns promises that no short is less than one of them."""
    least = min((0.0 if one.growth_s else min(one.shares.values()) for one in shorts), default=1.0)
    is_promise_kept = least * (scenario.machine.turns_per_phase or 0) > 1 - 1e-9
    return replace(scenario if is_promise_kept else without_turns(scenario), shorts=shorts)


def without_turns(scenario: Scenario) -> Scenario:
    machine = replace(scenario.machine, turns_per_phase=None)
    return replace(scenario, config=replace(scenario.config, machine=machine))
