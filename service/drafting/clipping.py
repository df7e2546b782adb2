"""Channels that stand at the end of their range, found in the samples themselves.

A fit cannot be trusted to show them: with few operating points, wrong values take in what is lost.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...estimator.commissioning.excerpt import CLARKE
from ...estimator.model.flux_map import ComplexArray
from ...estimator.model.samples import FloatArray, SampleBlock

_LEAST_RUNS = 3  # flat tops or turns, so that no one transient counts
_FAINT_SHARE = 1 / 3  # of the longest vector: below it, noise and rounding shape the wave

_BAND_SHARE = 1e-3  # of a channel's swing: a sinusoid stays so near its peak for 7°
_LEAST_RAD = math.radians(30)  # a shorter flat takes under 1 % off the fundamental
_LEAST_ROWS = 3  # two samples can straddle a peak
_LEAST_LEVELS = 64  # with coarser steps, a sinusoid keeps its top one for that long too
_LEAST_DENT = 0.02  # of the vector's length; a modulator that clamps a phase leaves it round
_OUTLINE = np.linspace(0, 1, 5)

_TURN = np.arange(192) / 192
_ORDERS = np.array([-2, 4, -5, 7, -8, 10, -11, 13])  # those that three like phases can make
_LEAST_LOSS = 0.02  # of the fundamental; milder clipping looks like a sound drive's harmonics
_MOST_MISFIT = 0.3  # of a shape's harmonics, which leaves room for the drive's own


@dataclass(frozen=True)
class Clipped:
    quantity: str
    from_s: float
    to_s: float


class Clipping:
    """Looks at a recording as it streams by."""

    def __init__(self) -> None:
        self._spans_s: dict[str, tuple[float, float]] = {}

    def watching(self, blocks: Iterable[SampleBlock]) -> Iterator[SampleBlock]:
        for block in blocks:
            known = SampleBlock(np.where(np.isfinite(block.rows), block.rows, np.nan))
            phases_v = known.voltages_v
            lines_v = phases_v - np.roll(phases_v, -1, axis=1)
            # Where three lines were logged, the error of their sum is in the common mode.
            summed_v = lines_v + phases_v.mean(axis=1, keepdims=True)
            self._look("voltage", block.t_s, np.hstack((phases_v, lines_v, summed_v)))
            logged_a = known.currents_a
            third_a = -np.nansum(logged_a, axis=1, keepdims=True)
            is_third = np.isnan(logged_a) & (np.isnan(logged_a).sum(axis=1, keepdims=True) == 1)
            self._look("current", block.t_s, np.where(is_third, third_a, logged_a))
            yield block

    @property
    def found(self) -> tuple[Clipped, ...]:
        return tuple(Clipped(name, *span_s) for name, span_s in self._spans_s.items())

    def _look(self, quantity: str, t_s: FloatArray, readings: FloatArray) -> None:
        """The three phases come first in `readings`."""
        is_known = np.isfinite(readings).all(axis=1)
        if not is_known.any():
            return
        t_s, readings = t_s[is_known], readings[is_known]
        vector = readings[:, :3] @ CLARKE
        turned_rad = np.unwrap(np.angle(vector))
        faint = _FAINT_SHARE * np.quantile(np.abs(vector), 0.99)
        signs = [_flat_tops(reading, np.abs(vector), turned_rad) for reading in readings.T]
        for runs in (*signs, _flattened_turns(vector, turned_rad)):
            runs = [run for run in runs if np.abs(vector[run]).min() > faint]
            if len(runs) >= _LEAST_RUNS:
                ends_s = float(t_s[runs[0].start]), float(t_s[runs[-1].stop - 1])
                times_s = *ends_s, *self._spans_s.get(quantity, ())
                self._spans_s[quantity] = min(times_s), max(times_s)


def _flat_tops(reading: FloatArray, lengths: FloatArray, turned_rad: FloatArray) -> list[slice]:
    """The runs of rows in which a reading rests at a peak, while the vector turns on."""
    swing = np.ptp(np.quantile(reading, (0.01, 0.99)))  # corrupt values aside
    levels = np.rint(reading / (_BAND_SHARE * swing or 1.0))
    if len(np.unique(levels)) < _LEAST_LEVELS:
        return []
    changes = np.flatnonzero(np.diff(levels)) + 1
    starts, stops = changes[:-1], changes[1:]
    is_flat = stops - starts >= _LEAST_ROWS
    is_flat &= (levels[starts] - levels[starts - 1]) * (levels[starts] - levels[stops]) > 0
    is_flat &= np.abs(turned_rad[stops - 1] - turned_rad[starts]) >= _LEAST_RAD
    flats = list(map(slice, starts[is_flat], stops[is_flat]))
    outlines = [
        np.interp(_OUTLINE, np.linspace(0, 1, len(one)), one / one.mean())
        for one in (lengths[flat] for flat in flats)
    ]
    return flats if flats and np.ptp(np.median(outlines, axis=0)) > _LEAST_DENT else []


def _flattened_turns(vector: ComplexArray, turned_rad: FloatArray) -> list[slice]:
    """The turns that have the shape of three clipped phases.

    Lines, α-β or dq values that were computed from such phases have no flat top.
    """
    turned = turned_rad / math.tau
    before = np.flatnonzero(np.diff(np.floor(turned)))
    whole = np.floor(np.maximum(turned[before], turned[before + 1]))
    starts = before + (whole - turned[before]) / (turned[before + 1] - turned[before])
    (kept,) = np.nonzero((np.diff(whole) != 0) & (np.diff(starts) > 2 * _ORDERS.max()))
    rows = starts[kept, None] + np.diff(starts)[kept, None] * _TURN
    turns = np.asarray(np.interp(rows, np.arange(len(vector)), vector), complex)
    forwards = np.where(np.diff(whole)[kept, None] > 0, turns, turns.conj())
    shapes = _clipped_shapes()
    allowed = _MOST_MISFIT * np.linalg.norm(shapes, axis=1)
    return [
        slice(before[at], before[at + 1])
        for at, found in zip(kept, _harmonics(forwards), strict=True)
        if (np.linalg.norm(found - shapes, axis=1) < allowed).any()
    ]


@cache
def _clipped_shapes() -> ComplexArray:
    """Of sine and space-vector modulation, cut at the top, the bottom or both."""
    sines = (np.exp(1j * math.tau * _TURN)[:, None] * 1.5 * CLARKE.conj()).real
    centred = sines - (sines.max(axis=1) + sines.min(axis=1))[:, None] / 2
    turns = np.array(
        [
            phases.clip(*ends) @ CLARKE
            for phases in (sines, centred)
            for level in np.linspace(0.02, 1, 50)
            for ends in ((-level, level), (-level, 1), (-1, level))
        ]
    )
    losses = 1 - np.abs(np.fft.fft(turns)[:, 1]) / len(_TURN)
    return _harmonics(turns[losses > _LEAST_LOSS])


def _harmonics(turns: ComplexArray) -> ComplexArray:
    """Of vectors that each make one turn, as shares of the fundamental and in step with it.

    Each is weighed by its order, since corners tell clipping from the magnets' smooth harmonics.
    """
    spectra = np.fft.fft(turns)
    first = spectra[:, 1:2]
    shares = spectra[:, _ORDERS] / abs(first) * np.exp(-1j * _ORDERS * np.angle(first))
    return np.asarray(shares * _ORDERS)
