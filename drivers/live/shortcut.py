"""From a few rows' bytes to sample rows, by one matrix product in place of the converter's steps.

A source that keeps up wakes for each packet, with the processor's caches cold. What that costs
then depends on how much different code runs, and hardly on the number of rows.
"""

from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ...estimator.model.samples import THETA, FloatArray, T
from ..mapping.angle_precision import COARSE_FROM_RAD
from ..mapping.conversion import Converter

_MOST_BYTES = 1 << 16  # bounds the workspaces; so many rows share the converter's cost
_LARGEST_SCALE = 1e9  # times any integer or ordinary float, still short of what is called absurd
# A float's highest byte holds its sign and most of its exponent. These mean less than about 1e12.
_ORDINARY_TOPS = {
    size: bytes(top for top in range(256) if top & 0x7F < limit)
    for size, limit in ((4, 0x53), (8, 0x42))
}


class _Workspace(NamedTuple):
    payload: memoryview
    packed: NDArray[Any]
    """`payload` as numbers."""
    terms: FloatArray
    """In each row the channels, then the time, then a one."""
    values: FloatArray
    t_s: FloatArray


class Shortcut:
    """For channels of one type. `matrix` has a row for each, then for the time and for a one."""

    def __init__(self, matrix: FloatArray, number: np.dtype[Any]) -> None:
        self._matrix, self._number = matrix, number
        top = number.itemsize - 1 if number.str.startswith("<") else 0
        self._tops = slice(top, None, number.itemsize) if number.kind == "f" else slice(0)
        self._ordinary_tops = _ORDINARY_TOPS.get(number.itemsize, b"")
        self._workspace = lru_cache(16)(self._new_workspace)

    @classmethod
    def of(cls, convert: Converter, number: np.dtype[Any], picks: FloatArray) -> Self | None:
        """None unless the conversion is affine. Channels times `picks` are what it takes."""
        if convert.keeps_state or np.abs(picks).max() > _LARGEST_SCALE:
            return None
        roles = picks.shape[1]
        bias = convert(np.zeros(1), np.zeros((1, roles)))  # NaN where nothing is measured
        gains = np.nan_to_num(convert(np.zeros(roles), np.eye(roles)) - bias)
        trial = 100 * np.sin(np.arange(8.0 * roles) ** 2).reshape(8, roles)
        converted = convert(np.zeros(len(trial)), trial)
        if not np.allclose(trial @ gains + bias, converted, 1e-12, 1e-12, equal_nan=True):
            return None
        return cls(np.vstack([picks @ gains, np.eye(bias.size)[T], bias]), number)

    def __call__(self, t_s: FloatArray, payload: bytes) -> FloatArray | None:
        """None leaves the rows to the converter, as for a NaN."""
        if len(payload) > _MOST_BYTES or payload[self._tops].translate(None, self._ordinary_tops):
            return None
        copy, packed, terms, values, times_s = self._workspace(len(t_s))
        copy[:] = payload
        values[...] = packed
        times_s[...] = t_s
        rows: FloatArray = terms.dot(self._matrix)
        return None if abs(rows[-1, THETA]) > COARSE_FROM_RAD else rows

    def _new_workspace(self, rows: int) -> _Workspace:
        channels = len(self._matrix) - 2
        payload = memoryview(bytearray(rows * channels * self._number.itemsize))
        packed = np.ndarray((rows, channels), self._number, payload)
        terms = np.ones((rows, channels + 2))
        return _Workspace(payload, packed, terms, terms[:, :channels], terms[:, channels])
