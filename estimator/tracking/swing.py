"""The part of the current that swings round the anchor in step with the rotor."""

import math

from ..model.vectors import dragged
from ..numerics.compiled import Record, kernel
from .anchor import RIPPLE_STDS

_RIPPLING_RAD, _SWING_RAD = 0.04, 10.0  # of the angle, and the turn in which a swing is learned


@kernel
def _swing_waves(d_axis: complex) -> tuple[complex, complex, complex, complex, complex]:
    second = d_axis * d_axis
    sixth = second * second * second
    return 1 + 0j, second, second.conjugate(), sixth, sixth.conjugate()


@kernel
def foresee_swing(belief: Record, step: Record, ripple_rad: float) -> None:
    """A rippling angle makes the loop swing the current in step with the rotor.

    That holds no noise, and shows the inductances. Unlearned, they would pass for an unbalance.
    """
    anchor, waves, swing_a = belief.anchor, _swing_waves(step.d_axis), 0j
    if belief.short.present:  # the sizing then finds the inductances' errors
        anchor.swing_a = 0j
        return
    for order in range(1, len(waves)):
        swing_a += anchor.swings_a[order] * waves[order]
    # With a smooth angle the swing is rather a short's, which must not bend the map.
    anchor.swing_a = swing_a * step.turning * (1 - 1 / (1 + (ripple_rad / _RIPPLING_RAD) ** 4))


@kernel
def learn_swing(anchor: Record, step: Record) -> None:
    waves, left_a = _swing_waves(step.d_axis), step.swing_dq_a
    for order in range(len(waves)):
        left_a -= anchor.swings_a[order] * waves[order]
    left_a -= dragged(0j, left_a, RIPPLE_STDS * math.sqrt(anchor.ripple_a2))  # a move is no swing
    gained_a = left_a * min(0.05, step.step_s * (abs(step.speed_rad_s) / _SWING_RAD + 5))
    for order in range(len(waves)):
        anchor.swings_a[order] += gained_a * waves[order].conjugate()
