"""The filter's correction: one frame's misfit, weighed and taken into the belief."""

import math

from ..model import states as s
from ..model.samples import FloatArray
from ..model.vectors import squared
from ..numerics.compiled import Record, kernel

_LATELY, _UNBALANCED_CHI2 = 1, 15.0  # a time scale of the innovations, and their negative sequence
_LEAST_SPARED = 0.01


@kernel
def _set_whitening(step: Record, total: FloatArray) -> None:
    """The inverse of the Cholesky factor of the innovation's covariance."""
    whiten = step.whiten
    whiten[0, 0] = 1 / math.sqrt(total[0, 0])
    second, third = total[1, 0] * whiten[0, 0], total[2, 0] * whiten[0, 0]
    whiten[1, 1] = 1 / math.sqrt(total[1, 1] - second**2)
    between = (total[2, 1] - third * second) * whiten[1, 1]
    whiten[2, 2] = 1 / math.sqrt(total[2, 2] - third**2 - between**2)
    whiten[1, 0] = -second * whiten[0, 0] * whiten[1, 1]
    whiten[2, 1] = -between * whiten[1, 1] * whiten[2, 2]
    whiten[2, 0] = -(third * whiten[0, 0] + between * whiten[1, 0]) * whiten[2, 2]


@kernel
def _spare_map(belief: Record, step: Record) -> None:
    """Take back the map's correction while there is unbalance: Brink's (2017) partial update.

    A short that begins or ends moves the current with no move of the flux, which would bend it.
    """
    unbalance = squared(belief.average[_LATELY, 0]) / (belief.average_weight[_LATELY] + 1e-100)
    spared, gain = 1 - 1 / (1 + (unbalance / _UNBALANCED_CHI2) ** 4), step.gain
    if spared < _LEAST_SPARED:
        return
    for row in range(3):
        for one in range(s.MAP, s.STATES):
            belief.mean[one] -= spared * gain[row, one] * step.white[row]
            for two in range(s.MAP, s.STATES):
                belief.covariance[one, two] += spared**2 * gain[row, one] * gain[row, two]
        for one in range(s.MAP, s.STATES):
            gain[row, one] *= 1 - spared


@kernel
def _spread(belief: Record, step: Record, scratch: Record) -> None:
    """H P. This and `_shrink` are half of the tracker's time, so they take several rows at once."""
    covariance, slopes, spread = belief.covariance, step.slopes, scratch.spread
    for two in range(s.STATES):
        spread[0, two] = spread[1, two] = spread[2, two] = 0.0
    for one in range(s.STATES % 4, s.STATES, 4):
        a0, a1, a2, a3 = slopes[0, one], slopes[0, one + 1], slopes[0, one + 2], slopes[0, one + 3]
        b0, b1, b2, b3 = slopes[1, one], slopes[1, one + 1], slopes[1, one + 2], slopes[1, one + 3]
        if abs(a0) + abs(a1) + abs(a2) + abs(a3) + abs(b0) + abs(b1) + abs(b2) + abs(b3) != 0:
            for two in range(s.STATES):
                p0, p1 = covariance[one, two], covariance[one + 1, two]
                p2, p3 = covariance[one + 2, two], covariance[one + 3, two]
                spread[0, two] += a0 * p0 + a1 * p1 + a2 * p2 + a3 * p3
                spread[1, two] += b0 * p0 + b1 * p1 + b2 * p2 + b3 * p3
    for row in range(3):
        for one in range(s.STATES if row == 2 else s.STATES % 4):  # the angle's row is sparse
            slope = slopes[row, one]
            if slope != 0:
                for two in range(s.STATES):
                    spread[row, two] += slope * covariance[one, two]


@kernel
def _shrink(belief: Record, step: Record) -> None:
    """P - K'K."""
    covariance, gain = belief.covariance, step.gain  # as arguments they would lose their shapes
    for one in range(s.STATES % 2, s.STATES, 2):
        a0, a1, a2 = gain[0, one], gain[1, one], gain[2, one]
        b0, b1, b2 = gain[0, one + 1], gain[1, one + 1], gain[2, one + 1]
        for two in range(s.STATES):
            g0, g1, g2 = gain[0, two], gain[1, two], gain[2, two]
            covariance[one, two] -= a0 * g0 + a1 * g1 + a2 * g2
            covariance[one + 1, two] -= b0 * g0 + b1 * g1 + b2 * g2
    for one in range(s.STATES % 2):
        for two in range(s.STATES):
            for row in range(3):
                covariance[one, two] -= gain[row, one] * gain[row, two]


@kernel
def correct(
    belief: Record, step: Record, scratch: Record, misfit: tuple[float, float, float]
) -> None:
    slopes, spread, total = step.slopes, scratch.spread, scratch.noise
    _spread(belief, step, scratch)
    for one in range(3):
        for two in range(one + 1):
            added = 0.0
            for state in range(s.STATES):
                added += slopes[one, state] * spread[two, state]
            total[one, two] += added
    _set_whitening(step, total)
    whiten, gain, white = step.whiten, step.gain, step.white
    for row in range(3):
        first, second, third = whiten[row, 0], whiten[row, 1], whiten[row, 2]
        white[row] = first * misfit[0] + second * misfit[1] + third * misfit[2]
        for state in range(s.STATES):
            gain[row, state] = (
                first * spread[0, state] + second * spread[1, state] + third * spread[2, state]
            )
    for state in range(s.STATES):
        for row in range(3):
            belief.mean[state] += gain[row, state] * white[row]
    _shrink(belief, step)
    _spare_map(belief, step)
    weighted, weight = 0j, 0.0
    for row in range(3):
        weighted += complex(whiten[row, 0], whiten[row, 1]) * white[row]
        weight += whiten[row, 0] ** 2 + whiten[row, 1] ** 2
    step.balance = weighted * math.sqrt(2 / weight)
