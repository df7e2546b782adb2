"""The compiled solver of the horizon's program: Gauss-Newton steps, each a bounded one."""

import math

import numpy as np

from ..generated.kernels import short_coefficients
from ..model.samples import FloatArray
from ..numerics.algebra import bounded_minimum
from ..numerics.compiled import Record, Records, kernel
from .program import AXIS, CHANGES, COEFFICIENTS, LOOP, RIVAL, SHORT_VARIABLES, SLOPE, VARIABLES

_STEPS, _SETTLED = 30, 0.003  # the latter is a fall of the cost
_FIRST_LAGS, _FIRST_AXIS_RAD = (0.1, 0.5, 1.5, 6.0), 0.3  # the former are tangents


@kernel
def _cost(
    moments: Record, hypothesis: Record, z: FloatArray, c: FloatArray, slopes: FloatArray
) -> float:
    c[:] = 0.0
    short_coefficients(z, moments.basis, c, slopes)
    for one in range(CHANGES):
        for rival in range(RIVAL, SLOPE):
            c[one] += hypothesis.directions[rival - RIVAL, one] * z[rival]
    for part in range(3):
        c[CHANGES + part] = z[SLOPE + part]
    cost = 0.0
    for one in range(COEFFICIENTS):
        if c[one] != 0:
            row = -2 * moments.pull[one]
            for two in range(COEFFICIENTS):
                row += moments.gram[one, two] * c[two]
            cost += row * c[one]
    for one in range(VARIABLES):
        cost += hypothesis.precision[one] * (z[one] - hypothesis.usual[one]) ** 2
    return cost


@kernel
def _linearise(moments: Record, hypothesis: Record, slopes: FloatArray, found: Record) -> None:
    for one in range(VARIABLES):
        weight = hypothesis.precision[one]
        found.gradient[one] = weight * (found.z[one] - hypothesis.usual[one])
        for two in range(VARIABLES):
            found.curvature[one, two] = weight * (one == two)
        if hypothesis.low[one] == hypothesis.high[one]:
            continue
        for row in range(COEFFICIENTS):
            spread = 0.0
            for column in range(COEFFICIENTS):
                spread += moments.gram[row, column] * slopes[column, one]
            found.gradient[one] += spread * found.coefficients[row]
            found.gradient[one] -= moments.pull[row] * slopes[row, one]
            for two in range(VARIABLES):
                found.curvature[one, two] += spread * slopes[row, two]


@kernel
def _descend(moments: Record, hypothesis: Record, slopes: FloatArray, found: Record) -> None:
    z, c, work = found.z, found.coefficients, np.zeros((5 + VARIABLES, VARIABLES))
    step, low, high, pull, before = work[0], work[1], work[2], work[3], work[4]
    free, curvature = np.empty(VARIABLES, np.int64), work[5:]
    count = 0
    for one in range(VARIABLES):
        free[count] = one
        count += hypothesis.low[one] < hypothesis.high[one]
    found.cost = _cost(moments, hypothesis, z, c, slopes)
    for _ in range(_STEPS):
        _linearise(moments, hypothesis, slopes, found)
        for place in range(count):
            one = free[place]
            low[place], high[place] = hypothesis.low[one] - z[one], hypothesis.high[one] - z[one]
            step[place], pull[place], before[place] = 0.0, -found.gradient[one], z[one]
            for other in range(count):
                curvature[place, other] = found.curvature[one, free[other]]
        promised, share = -bounded_minimum(curvature, pull, low, high, step[:count]), 1.0
        while promised * share > _SETTLED:
            for place in range(count):
                z[free[place]] = before[place] + share * step[place]
            cost = _cost(moments, hypothesis, z, c, slopes)
            if cost < found.cost:
                found.cost = cost
                break
            share /= 3
        else:
            for place in range(count):
                z[free[place]] = before[place]
            _cost(moments, hypothesis, z, c, slopes)
            return
        if free[0] >= SHORT_VARIABLES:  # without a short the program is quadratic
            return


@kernel
def _guess(moments: Record, hypothesis: Record, slopes: FloatArray, found: Record) -> None:
    """The best of a few lags and axes, since a short's cost has more than one hollow."""
    z, c, least, best = found.z, found.coefficients, np.inf, (0.0, 0.0, 0.0)
    for lag in _FIRST_LAGS:
        for side in range(-1, 2):
            # At a fixed lag, the coefficients are in proportion to the size.
            z[AXIS], z[LOOP] = side * _FIRST_AXIS_RAD, math.log(lag / moments.basis.speed_share)
            for phase in range(3):
                z[phase] = min(1.0, hypothesis.high[phase])
            _cost(moments, hypothesis, z, c, slopes)
            along, known = 0.0, 1e-100
            for one in range(6):
                along += c[one] * moments.pull[one]
                for two in range(6):
                    known += c[one] * moments.gram[one, two] * c[two]
            size = min(1.0, max(1e-9, along / known))
            loop = min(hypothesis.high[LOOP], max(hypothesis.low[LOOP], z[LOOP] - math.log(size)))
            z[LOOP] = loop
            for phase in range(3):
                z[phase] *= size
            cost = _cost(moments, hypothesis, z, c, slopes)
            if cost < least:
                least, best = cost, (size, side * _FIRST_AXIS_RAD, loop)
    for phase in range(3):
        z[phase] = min(best[0], hypothesis.high[phase])
    z[AXIS], z[LOOP] = best[1], best[2]


@kernel
def solve(reduced: Records, hypotheses: Records, solutions: Records) -> None:
    moments, slopes = reduced[0], np.zeros((COEFFICIENTS, VARIABLES))
    for part in range(3):
        slopes[CHANGES + part, SLOPE + part] = 1.0
    for place in range(len(hypotheses)):
        hypothesis, found = hypotheses[place], solutions[place]
        for one in range(VARIABLES):
            found.z[one] = min(
                hypothesis.high[one], max(hypothesis.low[one], hypothesis.usual[one])
            )
        for one in range(CHANGES):
            for rival in range(RIVAL, SLOPE):
                slopes[one, rival] = hypothesis.directions[rival - RIVAL, one]
        if hypothesis.low[LOOP] < hypothesis.high[LOOP]:
            _guess(moments, hypothesis, slopes, found)
        _descend(moments, hypothesis, slopes, found)
