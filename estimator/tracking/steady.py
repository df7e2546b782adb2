"""A signal without its noise and its harmonics, at which the Jacobians are taken.

Jacobians that shared the noise of the misfit would teach that flux does not follow current, and
would seem to tell apart what one operating point cannot.
"""

import math

from ..model.vectors import dragged, length, squared
from ..numerics.compiled import Record, kernel, record_type

_RIPPLE_S = 0.05  # over which the ripple is measured
_SMOOTHING_RAD = 1.5

STEADY = record_type(
    smooth=complex,
    held=complex,
    swings=(complex, 2),  # twice a period, forwards and backwards, as an unbalance makes it
    ground=complex,  # follows that, but not its sway with the shaft
    shifted=float,
    ripple2=float,
    moved=complex,  # in the last frame
    age_s=float,
)


@kernel
def hold(steady: Record, value: complex, most: float) -> None:
    steady.held = steady.smooth = steady.ground = value
    steady.moved = steady.swings[0] = steady.swings[1] = 0j
    steady.ripple2, steady.age_s = (most / 3) ** 2, 0.0


@kernel
def follow(
    steady: Record, value: complex, least: float, most: float, sway: float, point: Record
) -> complex:
    """It stands still in steady running, and follows a true move through a backlash.

    A move of `least` is always taken for ripple, and one of `most` never. The value may
    `sway` by a share of itself besides.
    """
    wave, step_rad = point.d_axis * point.d_axis, abs(point.speed_rad_s) * point.step_s
    swings = steady.swings[0] * wave, steady.swings[1] * wave.conjugate()
    value -= swings[0] + swings[1]
    slack = min(3 * math.sqrt(steady.ripple2), most + length(swings[0]) + length(swings[1])) + least
    steady.age_s += point.step_s
    weight = point.step_s / (point.step_s + min(steady.age_s, _RIPPLE_S))
    smooth = steady.smooth + (value - steady.smooth) * (
        weight + step_rad / (step_rad + _SMOOTHING_RAD)
    )
    steady.smooth = dragged(smooth, value, slack)
    held, left = dragged(steady.held, steady.smooth, slack / 4 + least), value - steady.smooth
    steady.held, steady.moved = held, held - steady.held
    ground = dragged(steady.ground, held, sway * length(held) + least)
    steady.ground, steady.shifted = ground, length(ground - steady.ground)
    steady.ripple2 += weight * (min(squared(left), 3 * steady.ripple2 + least**2) - steady.ripple2)
    learned, kept = (
        left * (step_rad / math.tau),
        1 - weight / (1 + (point.speed_rad_s * _RIPPLE_S) ** 2),
    )
    steady.swings[0] = kept * steady.swings[0] + learned * wave.conjugate()
    steady.swings[1] = kept * steady.swings[1] + learned * wave
    least += slack / 12
    return complex(ground + dragged(0j, swings[0], least) + dragged(0j, swings[1], least))


@kernel
def turn(steady: Record, by: complex) -> None:
    """For a rotor whose angle is found to be further on."""
    back = by.conjugate()
    steady.held, steady.smooth = steady.held * back, steady.smooth * back
    steady.ground *= back
    steady.swings[0], steady.swings[1] = steady.swings[0] * back**3, steady.swings[1] * by
