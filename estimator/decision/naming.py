"""The words for an unbalance that is no short."""

import cmath
import math

from ..estimate import Opinion
from ..horizon.program import RIVAL
from ..horizon.ranking import Candidate
from ..model import states as s
from ..model.samples import FloatArray

ASYMMETRY = Opinion(
    "suspect",
    "asymmetry",
    "the phases have been unbalanced from the start, as by a small short or by a sensor's error: "
    "run at another speed and load, or check the sensors and the winding and then calibrate",
)
# What a sound drive may have, in one phase.
_SOUND_SEVERITY = 0.002  # less than a turn of most windings
_SOUND_JOINT = 0.2
_SOUND_GAIN, _SOUND_GAIN_STEP = 0.025, 0.014  # the former as of three sensors within 1 % each
_SOUND_SKEW_RAD, _SOUND_VOLTAGE = 0.05, 0.012


def _joint(size: float, phase: int) -> Opinion:
    detail = f"phase {{phase}} may have about {size:.0%} more resistance: check its terminal"
    return Opinion("suspect", "high_resistance", detail, phase)


def _gain(size: float, phase: int) -> Opinion:
    detail = f"the current sensor of phase {{phase}} may be about {size:.1%} off in gain"
    return Opinion("suspect", "sensor_fault", detail, phase)


def named_rival(rival: Candidate) -> Opinion | None:
    """One that fits as well as a short."""
    hypothesis, size = rival.hypothesis, abs(float(rival.solution["z"][RIVAL]))
    if hypothesis.cause == "joint" and size > _SOUND_JOINT:
        return _joint(size, hypothesis.phases[0])
    if hypothesis.cause == "current_gain" and size > _SOUND_GAIN_STEP:
        return _gain(size, hypothesis.phases[0])
    return None


def named_unbalance(
    x: FloatArray, gain_step: complex, has_three: bool, per_volt: float
) -> Opinion | None:
    """What has become the drive's own beyond its calibration, if no sound drive has as much.

    `per_volt` is the severity of the short that unbalances the voltage by a share of 1.
    """
    joint, gain, voltage, skew, filters = (3 * x[s.JOINT : s.BUS_RIPPLE].view(complex)).tolist()
    if abs(joint) > _SOUND_JOINT:
        return _joint(abs(joint), round(-cmath.phase(joint) * 3 / math.tau) % 3)
    step, per_sensor = 3 * gain_step, 1 if has_three else 1 / math.sqrt(3)
    for error, sound in ((gain, _SOUND_GAIN), (step, _SOUND_GAIN_STEP)):
        if abs(error) * per_sensor > sound:
            return _gain(abs(error) * per_sensor, round(cmath.phase(error) * 3 / math.pi) % 3)
    if abs(skew) > _SOUND_SKEW_RAD:
        return Opinion("suspect", "sensor_fault", "one current may be read later than the rest")
    if max(abs(voltage), abs(filters)) > max(_SOUND_VOLTAGE, _SOUND_SEVERITY / per_volt):
        return ASYMMETRY
    return None
