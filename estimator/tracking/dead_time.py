"""The pattern in which an inverter's dead time takes voltage: each leg's, against its current."""

import math

from ..model.vectors import AXES, phase_value, squared
from ..numerics.compiled import Record, kernel

# Shares of rated current: over which a leg's error changes sign, and below which that sign is
# mostly noise, which the current loop feeds back.
_SHARP_SHARE, _UNSIGNED_SHARE = 0.008, 0.04
_UNSIGNED_S = 0.001  # how long an unknown sign stays the same


@kernel
def set_smooth_signs(point: Record, old_a: complex, new_a: complex, rated_a: float) -> float:
    """Up to the seventh harmonic, or a machine's slot harmonics would pass for dead time.

    Gives the share of the pattern that is known.
    """
    both_a, least_a2 = old_a + new_a, (_UNSIGNED_SHARE * rated_a) ** 2
    signed = 1 - 1 / (1 + 3 * (max(squared(old_a), squared(new_a)) / least_a2) ** 3)
    unit = both_a * (1 / math.sqrt(squared(both_a) + least_a2))
    sixth, turn_rad2 = (unit * unit * unit) ** 2, (point.speed_rad_s * point.step_s) ** 2
    harmonics = sixth.conjugate() * (1 / (5 + 6 * turn_rad2)) - sixth * (1 / (7 + 12 * turn_rad2))
    point.sign_s[1] = unit * (signed * 4 / math.pi * point.step_s)
    point.sign_s[0] = point.sign_s[1] * (1 + harmonics)
    return signed


@kernel
def set_signs(point: Record, old_a: complex, new_a: complex, rated_a: float) -> None:
    """The smooth sign i / sqrt(i² + b²), integrated exactly along a straight line of current."""
    signed, sharp_a = set_smooth_signs(point, old_a, new_a, rated_a), _SHARP_SHARE * rated_a
    point.sign_s[0] = 0j
    for phase in range(3):
        one_a, two_a = phase_value(old_a, phase), phase_value(new_a, phase)
        roots_a = math.sqrt(one_a**2 + sharp_a**2) + math.sqrt(two_a**2 + sharp_a**2)
        point.sign_s[0] += AXES[phase] * (signed * 2 / 3 * point.step_s * (one_a + two_a) / roots_a)
        near_a = abs(two_a - one_a) + 2 * sharp_a
        # The faster a current crosses zero, the less time its sign has to be wrong.
        crossing_s = point.step_s * 2 * sharp_a / near_a
        unsure_s2 = crossing_s * min(_UNSIGNED_S, 3 * crossing_s + point.period_s)
        unsure_s2 += point.period_s**2 / 3
        point.unsigned_s2[phase] = unsure_s2 / (1 + ((one_a + two_a) / near_a) ** 4)
