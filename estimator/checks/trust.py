"""Whether the config and the angle can be trusted. While they cannot, no phase is blamed."""

import cmath
import math

from ..estimate import Opinion
from ..model.machine import Machine
from ..model.settings import Calibration
from ..numerics.compiled import Record
from .wiring import Steady, wiring_mistake

PROVING_SHARE = 0.25  # of rated current: the load at which wrongly mapped currents show
_PROVING_LOOKS = 6
_SLIP_RAD = 0.025  # jumps of the measured angle that add up to this are a slip
_LARGEST_OFFSET_RAD, _LARGEST_FLUX_RATIO = 0.35, 1.3  # how far off a fair config may be


def _slip(offset_rad: float) -> Opinion:
    detail = f"the angle has slipped by about {math.degrees(-offset_rad):.0f}°"
    return Opinion("suspect", "encoder_slip", detail)


class Trust:
    def __init__(self, machine: Machine, calibration: Calibration | None) -> None:
        self._machine, self._calibration = machine, calibration or Calibration()
        self.miswiring: Opinion | None = None
        self.slip: Opinion | None = None
        """It lasts until it is cleared."""
        self.was_sound = False
        """The drive has been found healthy, so its angle and its voltages are rightly mapped."""
        self._is_of_currents, self.loaded_looks = False, 0
        self._offset_rad = self._slipped_rad = 0.0
        self._has_jumped = self._is_ordered = False

    @property
    def has_proven_wiring(self) -> bool:
        return self.loaded_looks > _PROVING_LOOKS

    def check_wiring(self, stretch: Record, is_wary: bool) -> None:
        """It `is_wary` soon after a warning."""
        steady = Steady.of(self._machine, self._calibration, stretch)
        if steady.voltage_turn_rad < math.pi * 3 / 4:
            return
        loaded = max(map(abs, steady.current_a)) > PROVING_SHARE * self._machine.rated_current_a
        self._is_ordered |= self.was_sound and steady.turns_one_way(0)
        mistake = wiring_mistake(steady, self._is_ordered or (is_wary and steady.is_generating))
        if mistake and (mistake.is_of_currents or not self.was_sound):
            self.miswiring = Opinion("unknown", "model_mismatch", mistake.advice)
            self._is_of_currents, self.loaded_looks = mistake.is_of_currents and loaded, 0
        # Advice on the currents is kept while too little of them flows to show it again.
        elif loaded or not self._is_of_currents:
            self.miswiring, self._is_of_currents = None, False
            self.loaded_looks += loaded

    def note_jumps(self, stretch: Record) -> None:
        self._has_jumped |= bool(stretch["jumps"])

    def follow_angle(self, offset_rad: float, ripple_rad: float) -> None:
        """The angle's offset moves by learning too. Only what follows a jump of it is a slip."""
        self._slipped_rad += math.remainder(offset_rad - self._offset_rad, math.tau) * (
            self._has_jumped and self.was_sound
        )
        self._offset_rad, self._has_jumped = offset_rad, False
        if abs(self._slipped_rad) > _SLIP_RAD + ripple_rad:
            self.slip = _slip(self._slipped_rad)

    def mismatch(self, flux: complex) -> Opinion | None:
        """Where the magnets' flux, as a share of the stated one, is further off than is fair."""
        offset_rad = cmath.phase(flux * cmath.exp(-1j * self._calibration.angle_offset_rad))
        if abs(offset_rad) > _LARGEST_OFFSET_RAD:
            if self.was_sound:
                return _slip(offset_rad)
            advice = (
                f"the angle looks {math.degrees(offset_rad):.0f}° off: run `turnwatch calibrate`"
            )
        elif not 1 / _LARGEST_FLUX_RATIO < abs(flux) < _LARGEST_FLUX_RATIO:
            advice = (
                f"the back-emf may be about {abs(flux):.1f} times what flux_linkage_wb gives: "
                "check it (peak, per phase), the voltages' scale, and whether they are line or "
                "phase voltages, or run `turnwatch calibrate`"
            )
        else:
            return None
        return Opinion("unknown", "model_mismatch", advice)

    def clear(self) -> None:
        self.slip, self._slipped_rad = None, 0.0
