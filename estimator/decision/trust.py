"""Whether the config and the angle can be trusted. While they cannot, no phase is blamed."""

import cmath
import math

from ..evidence.survey import Survey
from ..evidence.wiring import CURRENT_MISTAKES, wiring_mistake
from . import thresholds as limit
from .latch import Opinion

_STARTING = Opinion("unknown", "starting")


def _slip(offset_rad: float) -> Opinion:
    detail = f"the angle has slipped by about {math.degrees(-offset_rad):.0f}°"
    return Opinion("suspect", "encoder_slip", detail)


class Trust:
    def __init__(self) -> None:
        self.doubt: Opinion | None = _STARTING
        self._advice: str | None = None
        self._has_leapt = False
        self._lasting_rad = 0.0
        self._was_sound, self._most_bending = False, limit.ASTRAY
        self._loaded_partitions = self._sightings = 0
        self._offset_rad, self._slipped_rad, self._settling = 0.0, 0.0, 0

    @property
    def doubts_wiring(self) -> bool:
        return self._advice is not None

    @property
    def has_proven_wiring(self) -> bool:
        return self._loaded_partitions > 2 * limit.LINGER_PARTITIONS

    def restart(self) -> None:
        self.doubt = _STARTING

    def vouch(self) -> None:
        """The drive has been found healthy, so its angle and its voltages are rightly mapped."""
        self._was_sound = True

    def review(self, survey: Survey, short_pending: bool) -> bool:
        """Set `doubt`. True where the tracker has learned from wrong signals."""
        was_miswired = self._advice is not None
        if self.doubt or not (self.has_proven_wiring or short_pending):
            self._check_wiring(survey)
        if self._advice:
            self.doubt = Opinion("unknown", "model_mismatch", self._advice)
        elif self.doubt is not _STARTING or survey.horizon["turned_rad"] > limit.SEEN_RAD:
            self.doubt = None
        return was_miswired and self._advice is None

    def _check_wiring(self, survey: Survey) -> None:
        steady = survey.steady()
        if steady.voltage_turn_rad < limit.SEEN_RAD:
            return
        loaded = (
            max(map(abs, steady.current_a)) > limit.PROVING_SHARE * steady.machine.rated_current_a
        )
        advice = wiring_mistake(steady)
        if advice and (advice in CURRENT_MISTAKES or not self._was_sound):
            self._advice, self._loaded_partitions = advice, 0
            self._sightings += 1
        # Advice on the currents is kept while too little of them flows to show it again.
        elif loaded or self._sightings < 2 or self._advice not in CURRENT_MISTAKES:
            self._advice, self._sightings = None, 0
            self._loaded_partitions += loaded

    def is_astray(self, bending: float) -> bool:
        """True where the map is no machine's. If it goes there again, it may be this one's."""
        astray = bending > self._most_bending
        self._most_bending = max(limit.ASTRAY, self._most_bending * (2 if astray else 0.999))
        return astray

    def mismatch(self, flux: complex) -> Opinion | None:
        """Where the magnets' flux, as a share of the stated one, is further off than is fair."""
        offset_rad = cmath.phase(flux)
        # A slip in steps too small to show creeps up. A tracker that is led astray leaps.
        self._lasting_rad += (offset_rad - self._lasting_rad) / limit.CREEP_PARTITIONS
        if abs(offset_rad) > limit.LARGEST_OFFSET_RAD:
            self._has_leapt |= abs(offset_rad - self._lasting_rad) > limit.LARGEST_OFFSET_RAD / 3
            if self._was_sound and not self._has_leapt:
                return _slip(offset_rad)
            advice = (
                f"the angle looks {math.degrees(offset_rad):.0f}° off: run `turnwatch calibrate`"
            )
        elif not limit.FLUX_RATIOS[0] < abs(flux) < limit.FLUX_RATIOS[1]:
            advice = (
                f"the back-emf is {abs(flux):.2f} times what flux_linkage_wb gives: check it "
                "(peak, per phase), the voltages' scale, and whether they are line or phase "
                "voltages"
            )
        else:
            return None
        return Opinion("unknown", "model_mismatch", advice)

    def angle_stepped(self) -> None:
        self._settling = 2

    def slip(self, survey: Survey, offset_rad: float, ripple_rad: float) -> Opinion | None:
        """The angle's offset moves by learning too. Only what follows a step of it is a slip."""
        if survey.newest["jumps"]:
            self.angle_stepped()
        before_rad, self._offset_rad = self._offset_rad, offset_rad
        if self._settling:
            self._settling -= 1
            self._slipped_rad += (offset_rad - before_rad) * self._was_sound
        unsettled = self._settling and survey.newest["jumps"] <= 1
        if abs(self._slipped_rad) < limit.SLIP_RAD + ripple_rad or unsettled:
            return None
        return _slip(self._slipped_rad)

    def clear(self) -> None:
        self._slipped_rad = 0.0
