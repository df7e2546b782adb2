"""How large a short the healthy model's own errors could pass for.

They are bounded, but neither white nor Gaussian, so they are taken off a short's size.
"""

import math
from typing import NamedTuple

from ..frontend.frames import RING
from ..model.machine import Machine
from ..model.vectors import dragged, length, squared
from ..numerics.compiled import Record, Records, kernel

# What stays in the negative sequence over one turn.
_UNSIGNED_SHARE = 0.2  # of a dead time with no known sign
_MOVED_SHARE = 0.02  # of a change of the resistive drop
_MOVES = (12, 1.0), (48, 1.0), (96, 0.7)  # frames before an onset, and what is still unlearned
_LIGHT_SHARE = 0.1  # of rated current
_DROP_SHARE = 0.0015  # of the resistive drop itself
_MISREAD_SHARE = 0.5  # of a sum of voltages that should be zero
_CHANCE_SAMPLES = 2  # a coarse converter repeats a reading so often
_MOST_GAIN = 3.0  # over a short arc
IRON_SHARE = 0.15  # of an unbalanced current: what wrong inductances make of it
_RIPPLE_SHARE = 0.5  # of the current that a rippling angle makes the loop swing
_ALIASED_SHARE = 0.01  # of the voltage, where the rotor turns a radian in a sample
_FOLLOWED_PER_S, _TRAILING_S = 6.0, 0.002  # in rated speeds, and how far the tracker trails more
_MOST_OUTRUN = 0.3  # of the voltage
_ROOM = 2.0  # an explanation may be this much larger than what is allowed for
_USUAL_SHARE = 0.012  # of rated current
_BALANCED_GAIN = 7.0  # the positive sequence is this much less sure
_DRIFT_PER_RAD = 0.002  # of the flux of a shorted winding's current


class Veil(NamedTuple):
    """What an onset would now have to overcome."""

    mimicked: float = 0.0
    novelty: float = 0.0
    louder: float = 1.0
    """The noise that is reckoned with, over the one that was measured."""


def unbalanced_a(machine: Machine, stretch: Record) -> float:
    """The negative sequence beyond what any drive carries."""
    return max(0.0, float(abs(stretch["current_a"][1])) - _USUAL_SHARE * machine.rated_current_a)


@kernel
def of_iron(step: Record, negative_a: float) -> float:
    """For a drive that carries this much negative sequence for other reasons."""
    return float(
        3 * step.resistance_ohm * IRON_SHARE * negative_a / (length(step.voltage_v) + 1e-9)
    )


@kernel
def _impedance_ohm(step: Record) -> float:
    reactance_ohm = 0.5 * step.speed_rad_s * (step.slopes_h[0] + step.slopes_h[1])
    return math.hypot(step.resistance_ohm, reactance_ohm)


@kernel
def of_motion(nominal: Record, frame: Record, step: Record) -> float:
    """For a rotor that turns far between samples, or speeds up faster than it can be followed.

    The first folds harmonics onto the negative sequence. Both act as an error of the voltage.
    """
    rad_s = abs(step.speed_rad_s)
    outrun_rad_s2 = max(0.0, abs(step.acceleration_rad_s2) - _FOLLOWED_PER_S * nominal.rated_rad_s)
    share = min(_MOST_OUTRUN, outrun_rad_s2 * _TRAILING_S / (rad_s + 1e-9))
    share += _ALIASED_SHARE * (rad_s * frame.period_s) ** 4
    return float(3 * share * step.resistance_ohm / _impedance_ohm(step))


@kernel
def _taken_in_a(nominal: Record, learned: Record, step: Record) -> float:
    """The negative sequence that the tracker had taken for the drive's own, at this step's load.

    One operating point cannot tell its kinds apart, so at another it may be wrong by as much.
    """
    volts, amperes, ohm = length(step.voltage_v), length(step.current_a), step.resistance_ohm
    short, joint, current_gain, voltage_gain, skew, pulse_skew = learned.unbalances
    current_gain += skew * abs(step.speed_rad_s) / nominal.rated_rad_s
    of_sensors = (current_gain + _RIPPLE_SHARE * learned.ripple_rad) * amperes
    return float(
        short * volts / ohm
        + (joint * ohm * amperes + voltage_gain * volts) / _impedance_ohm(step)
        + of_sensors
        + pulse_skew * length(step.pulsed_a)
    )


@kernel
def _moved_v(steps: Records, onset: int, light_a: float) -> float:
    """How far a move of the load, just before the onset, has changed the voltage that is lost.

    One load cannot tell the resistance from the dead time, and the next one shows the mistake.
    """
    now, most_v = steps[(onset - 1) % RING], 0.0
    now_a = now.current_a * now.d_axis.conjugate()
    for frames, unlearned in _MOVES:
        step = steps[(onset - frames) % RING]
        then_a = step.current_a * step.d_axis.conjugate()
        then_a = dragged(now_a, then_a, light_a)  # less is ripple
        flipped = now_a / (length(now_a) + light_a) - then_a / (length(then_a) + light_a)
        moved_v = now.resistance_ohm * length(now_a - then_a) + now.dead_time_v * length(flipped)
        most_v = max(most_v, unlearned * moved_v)
    return most_v


@kernel
def note_mimicry(
    ring: Records, steps: Records, nominal: Record, end: int, negative_a: float, window: Record
) -> None:
    """Set a window's `mimicked` and `drift`. A voltage's errors average out over turns."""
    unsigned_v = moved_a = voltage_v2 = span_s = turned_rad = misread_v2 = misread_a2 = 0.0
    before, frames = steps[(window.onset - 1) % RING], end - window.onset
    window.novelty = moving = 0.0
    before_a = before.current_a * before.d_axis.conjugate()
    for number in range(window.onset, end):
        frame, step = ring[number % RING], steps[number % RING]
        misread_v2 += (not frame.rebuilt) * frame.voltage_sum_v**2 / frames
        by_chance_rad = _CHANCE_SAMPLES * frame.period_s * abs(step.speed_rad_s)
        frozen_rad = min(1.0, max(0.0, frame.frozen_rad - by_chance_rad))
        misread_a2 += squared(before_a) * frozen_rad**2 / frames
        unsigned_v += step.unsigned_v**2 / frames
        moved_a += squared(step.current_a * step.d_axis.conjugate() - before_a) / frames
        voltage_v2 += squared(step.voltage_v) / frames
        window.novelty = max(window.novelty, step.novelty)
        moving += of_motion(nominal, frame, step) ** 2 / frames
        span_s += step.step_s
        turned_rad += abs(step.speed_rad_s) * step.step_s
    step = steps[(end - 1) % RING]
    # A short's current is there at once, where a voltage's error takes time to drive one.
    rad_s = max(abs(step.speed_rad_s), 0.5 / span_s)
    reactance_ohm = 0.5 * rad_s * (step.slopes_h[0] + step.slopes_h[1])
    error_v = _UNSIGNED_SHARE * math.sqrt(
        unsigned_v
    ) + _MOVED_SHARE * step.resistance_ohm * math.sqrt(moved_a)
    error_v += _MOVED_SHARE * _moved_v(steps, window.onset, _LIGHT_SHARE * nominal.rated_current_a)
    error_v += _DROP_SHARE * step.resistance_ohm * length(before_a)
    error_v += _MISREAD_SHARE * math.sqrt(misread_v2)
    share = error_v / (
        math.hypot(1, reactance_ohm / step.resistance_ohm) * math.sqrt(voltage_v2) + 1e-9
    )
    arc = math.sqrt(math.tau / (turned_rad + math.tau / _MOST_GAIN**2))
    window.mimicked = 3 * share * arc + of_iron(
        step, negative_a + math.sqrt(misread_a2) / IRON_SHARE
    )
    window.mimicked += math.sqrt(moving)
    unsure_a = max(_taken_in_a(nominal, before, before), _taken_in_a(nominal, before, step))
    window.mimicked += (
        3 * step.resistance_ohm * window.novelty * unsure_a / math.sqrt(voltage_v2 + 1e-18)
    )
    window.unsigned_gain = (
        _ROOM
        * 3
        * _UNSIGNED_SHARE
        * arc
        * math.sqrt(unsigned_v / (voltage_v2 + unsigned_v + 1e-18))
    )
    window.drift = _BALANCED_GAIN * share + _DRIFT_PER_RAD * turned_rad


@kernel
def mimicry_since(
    ring: Records, steps: Records, nominals: Records, end: int, negative_a: float, windows: Records
) -> tuple[float, float]:
    note_mimicry(ring, steps, nominals[0], end, negative_a, windows[0])
    return windows[0].mimicked, windows[0].novelty


@kernel
def standing_mimicry(
    ring: Records, steps: Records, nominals: Records, end: int, negative_a: float
) -> float:
    frame, step = ring[(end - 1) % RING], steps[(end - 1) % RING]
    # A rippling angle unbalances the commands, and at no load the dead time takes that up.
    unsigned_v = min(_UNSIGNED_SHARE * step.unsigned_v, step.ripple_rad * length(step.voltage_v))
    share = (
        unsigned_v * step.resistance_ohm / (_impedance_ohm(step) * length(step.voltage_v) + 1e-9)
    )
    return float(3 * share + of_iron(step, negative_a) + of_motion(nominals[0], frame, step))
