"""The hot spots of the shorts that are neither confirmed nor ruled out."""

import math
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import replace
from statistics import median

from ..model.machine import Machine
from .derating import Limits
from .loop import Loop, Point, least_severity, loop_of, usual_inductance_h
from .operating_point import OperatingPoint
from .thermal import Thermal

SIZES = 6
_PROBING_SHARE = 0.5  # of the allowed rise: below it, a detector that sees may have speed again
_FINE_TURN = 0.003  # of a phase: the smallest short, where the turns are not stated


def usual_heat_w(
    machine: Machine, severity: float, points: Iterable[tuple[float, complex]]
) -> float:
    """The median of a status's `unseen_power_w`, over speeds in rpm and their dq currents."""
    # The thermal parameters set a loop's hot spot, and not its heat.
    loop = Unseen(machine, Thermal(), Limits()).usual_loop(severity, machine.resistance_ohm)
    point, heats_w = OperatingPoint(machine), []
    for speed_rpm, current_a in points:
        point.speed_rpm, point.current_a = speed_rpm, current_a
        heats_w.append(loop.heat_w(point.now))
    return median(heats_w)


class Unseen:
    """Bolted shorts, from one turn to `stop_severity`, and a suspected one.

    Each heats from the last moment at which it was ruled out. Those that hide in the noise have a
    usual leakage. While nothing is ruled out they have none, which is the hottest case.
    """

    def __init__(self, machine: Machine, thermal: Thermal, limits: Limits) -> None:
        self._bolted = replace(machine, contact_resistance_ohm=0.0)
        self._thermal, self._limits = thermal, limits
        self._usual_h = usual_inductance_h(machine)
        largest = limits.stop_severity
        smallest = min(least_severity(machine) or _FINE_TURN, largest)
        self._sizes = [smallest * (largest / smallest) ** (n / (SIZES - 1)) for n in range(SIZES)]
        self._leaky: list[Loop] = []
        self._bare: list[Loop] = []
        self._is_blind = False
        self._suspected: Loop | None = None
        self._suspected_rise_k = 0.0
        self.rises_k: list[float] = []
        """Of the sizes that are not ruled out, the smallest first."""
        self.is_limiting = False
        self.set_resistance(machine.resistance_ohm)

    def set_resistance(self, resistance_ohm: float) -> None:
        self._leaky = [self.usual_loop(size, resistance_ohm) for size in self._sizes]
        self._bare = self.loops_to_plan_for(SIZES, resistance_ohm)

    @property
    def _loops(self) -> list[Loop]:
        return self._bare if self._is_blind else self._leaky

    def usual_loop(self, severity: float, resistance_ohm: float) -> Loop:
        return loop_of(self._bolted, self._thermal, severity, self._usual_h, resistance_ohm)

    def loops_to_plan_for(self, open_sizes: int, resistance_ohm: float) -> list[Loop]:
        """Up to the first size that is ruled out. Limits last, so they count on no leakage."""
        sizes = self._sizes[: open_sizes + 1] if open_sizes else []
        return [loop_of(self._bolted, self._thermal, s, None, resistance_ohm) for s in sizes]

    def rule_out(self, from_severity: float) -> None:
        """And leave open every size below."""
        self._is_blind = from_severity == math.inf
        count = bisect_left(self._sizes, from_severity)
        self.rises_k = (self.rises_k + [0.0] * SIZES)[:count]

    def suspect(self, loop: Loop | None) -> None:
        self._suspected = loop
        if loop is None:
            self._suspected_rise_k = 0.0

    def advance(self, point: Point, duration_s: float, may_cool: bool = True) -> None:
        def after_k(loop: Loop, rise_k: float) -> float:
            later_k = loop.rise_after_k(rise_k, point, duration_s)
            return later_k if may_cool else max(later_k, rise_k)

        self.rises_k = list(map(after_k, self._loops, self.rises_k))
        if self._suspected is not None:
            self._suspected_rise_k = after_k(self._suspected, self._suspected_rise_k)

    def rise_k(self, severity: float) -> float:
        """What a short that is confirmed only now may have gained already."""
        nearest = min(range(SIZES), key=lambda n: abs(math.log(severity / self._sizes[n])))
        return max([self._suspected_rise_k, *self.rises_k[nearest : nearest + 1]])

    def judge(self, point: Point, winding_temp_c: float) -> None:
        """Limits start `reaction_s` ahead of the hot spot, and last until it has cooled."""
        followed = list(zip(self._loops, self.rises_k, strict=False))
        if self._suspected is not None:
            followed.append((self._suspected, self._suspected_rise_k))
        limits, was_limiting = self._limits, self.is_limiting
        spare_k = limits.hot_spot_temp_c - winding_temp_c
        # A vehicle that is held to a crawl could never show that it is sound.
        cooled_k = min(limits.margin_k, spare_k) if self._is_blind else spare_k * _PROBING_SHARE
        self.is_limiting = any(
            rise_k >= (cooled_k if was_limiting else spare_k)
            or loop.rise_after_k(rise_k, point, limits.reaction_s) >= spare_k
            for loop, rise_k in followed
        )
