"""Dense algebra on a handful of unknowns, where a call into LAPACK costs more than the sums."""

import math

import numpy as np

from ..model.samples import FloatArray
from .compiled import kernel


@kernel
def factor(matrix: FloatArray, size: int) -> None:
    """Cholesky's lower triangle, in place. A direction with no weight is given almost none."""
    for row in range(size):
        for column in range(row + 1):
            rest = matrix[row, column]
            for inner in range(column):
                rest -= matrix[row, inner] * matrix[column, inner]
            if column < row:
                matrix[row, column] = rest / matrix[column, column]
            else:
                matrix[row, row] = math.sqrt(max(rest, 1e-13 * abs(matrix[row, row]), 1e-150))


@kernel
def substitute(root: FloatArray, vector: FloatArray, size: int) -> None:
    """Solve, in place, with a matrix that `factor` has prepared."""
    for row in range(size):
        for inner in range(row):
            vector[row] -= root[row, inner] * vector[inner]
        vector[row] /= root[row, row]
    for row in range(size - 1, -1, -1):
        for inner in range(row + 1, size):
            vector[row] -= root[inner, row] * vector[inner]
        vector[row] /= root[row, row]


@kernel
def bounded_minimum(
    gram: FloatArray, pull: FloatArray, low: FloatArray, high: FloatArray, x: FloatArray
) -> float:
    """Move `x`, which starts within the bounds, to the least of x'Gx - 2 p'x, and give that value.

    An active-set method: it lets go of one bound at a time.
    """
    size = len(x)
    root, step, free = np.empty((size, size)), np.empty(size), np.empty(size)
    for one in range(size):
        free[one] = low[one] < x[one] < high[one]
    for _ in range(4 * size):
        for one in range(size):
            step[one] = pull[one] * free[one]
            for two in range(size):
                step[one] -= gram[one, two] * x[two] * free[one]
                root[one, two] = gram[one, two] * free[one] * free[two]
            root[one, one] += 1 - free[one]
        factor(root, size)
        substitute(root, step, size)
        share, blocked = 1.0, -1
        for one in range(size):
            room = (high[one] if step[one] > 0 else low[one]) - x[one]
            if share * abs(step[one]) > abs(room):
                share, blocked = room / step[one], one
        for one in range(size):
            x[one] += share * step[one]
        if blocked >= 0:
            x[blocked], free[blocked] = high[blocked] if step[blocked] > 0 else low[blocked], 0.0
            continue
        best, gain = -1, 1e-9
        for one in range(size):
            slope = pull[one]
            for two in range(size):
                slope -= gram[one, two] * x[two]
            inward = x[one] < high[one] if slope > 0 else x[one] > low[one]
            if not free[one] and inward and slope**2 > gain * gram[one, one]:
                best, gain = one, slope**2 / max(gram[one, one], 1e-150)
        if best < 0:
            break
        free[best] = 1.0
    value = 0.0
    for one in range(size):
        value -= 2 * pull[one] * x[one]
        for two in range(size):
            value += x[one] * gram[one, two] * x[two]
    return value
