"""The winding's resistance and temperature, as a sensor or the tracked resistance shows them."""

from ..estimate import Estimate
from ..model.machine import Machine
from .derating import Limits
from .thermal import Thermal

_COPPER_RANGE = (0.5, 2.5)  # of the nameplate's resistance; beyond it the tracker is lost
_DOUBT_STDS = 2.5  # of the tracked resistance, which starts from that of a cold winding
_LEAST_SPARE = 1 / 3  # of `margin_k`; a resistance is too rough a thermometer to stop a vehicle


class Winding:
    def __init__(self, machine: Machine, thermal: Thermal, limits: Limits) -> None:
        self._machine, self._limits = machine, limits
        self.resistance_ohm = machine.resistance_ohm
        self.likely_c = self.hottest_c = thermal.coolant_temp_c
        """What the tracked resistance says of the winding, without and with its doubt."""

    def follow(self, estimate: Estimate) -> None:
        machine, tracked = self._machine, estimate.parameters or {}
        ohm = float(tracked.get("resistance_ohm") or 0.0)
        if is_copper := _COPPER_RANGE[0] < ohm / machine.resistance_ohm < _COPPER_RANGE[1]:
            self.resistance_ohm = ohm
        if estimate.winding_temp_c is not None:
            self.likely_c = self.hottest_c = float(estimate.winding_temp_c)
        elif is_copper:
            most_c = self._limits.target_temp_c - _LEAST_SPARE * self._limits.margin_k
            at_0_ohm = machine.resistance_at(0.0)
            ohm_per_k = machine.resistance_at(1.0) - at_0_ohm
            likely_c = (ohm - at_0_ohm) / ohm_per_k
            doubt_k = float(tracked.get("resistance_std_ohm") or 0.0) / ohm_per_k
            self.likely_c = min(likely_c, most_c)
            self.hottest_c = min(likely_c + _DOUBT_STDS * doubt_k, most_c)
