"""Fits a short that began in one of the last frames to the tracker's innovations."""

import math
from typing import NamedTuple

import numpy as np

from ..frontend.frames import RING
from ..model import states as s
from ..model.samples import FloatArray
from ..model.vectors import AXES, unit
from ..numerics.compiled import Records, kernel
from ..tracking.filter import lagged, push, transition
from ..tracking.noise import flux_of
from ..tracking.tracker import SCALES, Tracker

_AGES = np.unique(np.rint(np.geomspace(2, 2 * SCALES[-1], 16)).astype(np.int64))  # in frames
LAGS = 0.0, 3.0  # of the loop: tangents at the present speed
_COLUMNS = 3 * len(LAGS)
_OFF_AXIS_RAD = 0.25
_LARGE = 0.03  # the deviation of a size: a third of the turns is then just worth a warning
SURPRISING = 20.0  # a chi-squared of the innovations, below which the fit cannot warn and is spared
OPENING_SIGMAS = 7.0
_BEFORE, _OF_MOVES = (
    8,
    (3.0, 10.0),
)  # frames; variance for a move of rated current, since and before
WARNING_SIGMAS = 13.0  # set by how often a sound drive may be warned of in vain


class Alert(NamedTuple):
    frame: int
    """Of the onset."""
    sigmas: float
    plain_sigmas: float
    """Against all else that stirs."""
    phase: int
    conductance: float
    """Times the nominal resistance."""
    lag_s: float


@kernel
def _plainness(steps: Records, onset: int, end: int, explained: float, colour: float) -> float:
    """The noise is at least what came before and what is left, and grows as the load moves."""
    since, before, doubt = -explained, 0.0, 1.0
    for number in range(end - _AGES[-1], end):
        step = steps[number % RING]
        power = step.white[0] ** 2 + step.white[1] ** 2
        doubt += step.moved * _OF_MOVES[int(number < onset)]
        since += power * (number >= onset)
        before += power * (onset - _BEFORE <= number + 1 < onset) / _BEFORE
    return math.sqrt(explained / (max(colour, before, since / (4 * (end - onset))) * doubt))


@kernel
def _fit(
    nominals: Records, steps: Records, first: int, end: int, colour: FloatArray, axis_rad: float
) -> tuple[int, float, float, int, float, float]:
    ages = 0
    while ages < len(_AGES) and end - _AGES[ages] >= first:
        ages += 1
    nominal, width = nominals[0], ages * _COLUMNS
    errors, direct, traces = np.zeros((s.FAST, width)), np.zeros((3, width)), np.zeros((3, width))
    gram, pull, loops_v = np.zeros((width, 3)), np.zeros(width), np.zeros(width, np.complex128)
    rad_s = abs(steps[(end - 1) % RING].speed_rad_s) + nominal.rated_rad_s / 12
    for number in range(end - _AGES[max(ages, 1) - 1], end):
        step, before_v = steps[number % RING], steps[(number - 1) % RING].voltage_v
        transition(step, errors)
        for group in range(width // 3):
            age, lag = _AGES[group // len(LAGS)], LAGS[group % len(LAGS)]
            if number < end - age:
                continue
            old_v, loop_v = loops_v[group], step.voltage_v
            if lag > 0:
                driven_v = before_v if number > end - age else 0j
                loop_v = lagged(old_v, driven_v, loop_v, lag / (rad_s * step.half_step_s))
            loops_v[group] = loop_v
            for term, turn in enumerate((0j, 1 + 0j, 1j)):
                now_v = turn * loop_v.conjugate() if term else loop_v
                then_v = turn * old_v.conjugate() if term else old_v
                column, per_ohm = 3 * group + term, 1 / (3 * nominal.resistance_ohm)
                level_wb = flux_of(step, now_v * per_ohm)
                gained_wb = (now_v + then_v) * (step.half_step_s * step.resistance_ohm * per_ohm)
                direct[0, column], direct[1, column] = level_wb.real, level_wb.imag
                errors[s.FLUX, column] += gained_wb.real
                errors[s.FLUX + 1, column] += gained_wb.imag
        push(step, errors, direct, traces)
        for column in range(width):
            for row in range(3):
                pull[column] -= traces[row, column] * step.white[row]
                for term in range(3):
                    gram[column, term] += traces[row, column] * traces[row, column // 3 * 3 + term]
    most, best = 0.0, (end, 0.0, 0.0, 0, 0.0, 0.0)
    for group in range(width // 3):
        age, scale = _AGES[group // len(LAGS)], 0
        while scale + 1 < len(SCALES) and 2 * SCALES[scale] < age:
            scale += 1
        for place in range(3 * 3):
            phase, side = place // 3, place % 3 - 1
            twice = AXES[phase].conjugate() * unit(2 * (axis_rad + side * _OFF_AXIS_RAD))
            shape, along, known = (1.0, twice.real, twice.imag), 0.0, colour[scale] / _LARGE**2
            for one in range(3):
                along += shape[one] * pull[3 * group + one]
                for two in range(3):
                    known += shape[one] * shape[two] * gram[3 * group + one, two]
            sigmas = along / math.sqrt(known * colour[scale])
            if sigmas > most:
                most = sigmas
                plain = _plainness(steps, end - age, end, along**2 / known, colour[scale])
                lag_s = LAGS[group % len(LAGS)] / rad_s
                best = end - age, sigmas, plain, phase, min(along / known, 1.0), lag_s
    return best


def alert_of(tracker: Tracker, first: int, axis_rad: float) -> Alert | None:
    """Of a short that began at the frame `first` or later. `axis_rad` is that of the winding a."""
    colour = tracker.ear["colour"]
    likeliest = Alert(
        *_fit(tracker.nominals, tracker.steps, first, tracker.frame, colour, axis_rad)
    )
    return likeliest if likeliest.sigmas > OPENING_SIGMAS else None
