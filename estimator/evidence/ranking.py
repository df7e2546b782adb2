"""One score for every explanation, over a millisecond or over all that has been seen."""

import math
from dataclasses import dataclass

import numpy as np

from ..model.samples import FloatArray
from ..numerics.algebra import bounded_minimum
from ..numerics.compiled import Record, Records, kernel, record_type
from ..tracking.doubt import OUTLIER_SHARE
from .signatures import DATA, SLOPES, whole_energy
from .table import (
    ANYTHING,
    GAIN_IN_SUM,
    GATES_OFF,
    NO_CURRENT,
    OFFSET_IN_SUM,
    UNPROVEN,
    WITHIN_DEAD_TIME,
    WITHIN_DRIFT,
    WITHIN_SEEN,
    WITHIN_SKEW,
    WITHIN_UNSIGNED,
    Table,
)

_SLOPE_ERRORS = -0.4, 0.22  # an inductance that was freer to grow could take in a short
_CHANCE_SHARE = 0.6  # of a disturbance: what a wrong explanation may fit by chance
_MOST_SKEW_S = 24e-6  # between the readings of two currents
_MOST = 6  # unknowns of a row: its directions, and the inductances
_NOISE_DOUBT = 0.15  # of its power

FIT = record_type(
    explained=float,  # chi-squared
    mix=(float, 3),
    size=float,  # of its strongest direction alone, with the same energy
    std=float,
    onset=np.int64,
)
# What the frames of a window say besides their innovations.
WINDOW = record_type(
    onset=np.int64,
    values=float,
    speed_rad_s=float,
    drift=float,  # the balanced conductance, times the resistance, that the model's errors allow
    slope_std=(float, 3),
    sum_share=(float, 3),  # the gain error of each sensor that the currents' sum allows
    sum_a=float,  # as a share of rated current
    seen_gain=float,  # the voltage gain error that earlier frames allow
    unsigned_gain=float,  # the same that dead time can pass for, where no load shows its sign
    mimicked=float,
    novelty=float,
    offset_share=float,  # of the bus: the step in a voltage that dead time could make
    wired=np.bool_,
    has_fallen=np.bool_,
    was_loaded=np.bool_,
    undying=float,  # chi-squared of the current against one that dies through the diodes
    carried=(float, 3),  # chi-squared of each phase's current against none
)


@dataclass(frozen=True)
class Ranking:
    table: Table
    fits: Records
    scores: FloatArray
    """Twice the logarithm of each explanation's odds against health."""
    turned_rad: float
    sudden: bool
    """It weighs what began at an onset, not what stands."""
    mimicked: float = 0.0
    """The size of short that the errors of the healthy model could pass for."""
    novelty: float = 0.0
    """From 0 to 1: how far the load or the speed is from where it has been lately."""


@kernel
def _most(row: Record, window: Record) -> float:
    """How large the frames themselves let this explanation be."""
    share = math.inf
    for phase in range(3):
        share = window.sum_share[phase] if row.phases[phase] else share
    for kind, most in (
        (GAIN_IN_SUM, share),
        (OFFSET_IN_SUM, window.sum_a),
        (WITHIN_SKEW, min(2 * share, _MOST_SKEW_S * abs(window.speed_rad_s))),
        (WITHIN_SEEN, window.seen_gain),
        (WITHIN_UNSIGNED, window.unsigned_gain),
        (WITHIN_DRIFT, window.drift),
        (WITHIN_DEAD_TIME, window.offset_share),
    ):
        if row.kind == kind:
            return float(most)
    return math.inf


@kernel
def _fit_directions(
    gram: FloatArray, row: Record, window: Record, fit: Record, room: FloatArray
) -> float:
    count = row.count
    slopes = 3 if gram[SLOPES, SLOPES] else 0  # what stands has none
    size = count + slopes
    small, pull, x = room[:size], room[_MOST, :size], room[_MOST + 1, :size]
    low, high, pulled = room[_MOST + 2, :size], room[_MOST + 3, :size], room[_MOST + 4]
    for one in range(size):
        x[one] = 0.0
        for two in range(size):
            small[one, two] = 0.0
    most = _most(row, window)
    for one in range(count):
        for other in range(DATA + 1):
            pulled[other] = 0.0
        for column in range(SLOPES):
            if row.directions[one, column] != 0:
                for other in range(DATA + 1):
                    pulled[other] += row.directions[one, column] * gram[column, other]
        for two in range(count):
            for column in range(SLOPES):
                small[one, two] += pulled[column] * row.directions[two, column]
        for part in range(slopes):
            small[one, count + part] = small[count + part, one] = pulled[SLOPES + part]
        pull[one], small[one, one] = pulled[DATA], small[one, one] + 1 / row.usual**2 + 1e-9
        low[one], high[one] = max(row.low[one], -most), min(row.high[one], most)
        x[one] = max(0.0, low[one])
    for part in range(slopes):
        for other in range(3):
            small[count + part, count + other] = gram[SLOPES + part, SLOPES + other]
        small[count + part, count + part] += 1 / window.slope_std[part] ** 2
        pull[count + part] = gram[SLOPES + part, DATA]
        low[count + part], high[count + part] = _SLOPE_ERRORS
    explained = -bounded_minimum(small, pull, low, high, x)
    if explained + whole_energy(gram) - gram[DATA, DATA] > fit.explained:
        energy, strongest = 0.0, 1e-9
        for one in range(count):
            fit.mix[one] = x[one]
            if (
                one == 0 or row.phases.all() or not row.phases.any()
            ):  # else the first is the plain one
                strongest = max(strongest, small[one, one])
            for two in range(count):
                energy += x[one] * small[one, two] * x[two]
        fit.size, fit.std = math.sqrt(max(0.0, energy) / strongest), 1 / math.sqrt(strongest)
    return explained


@kernel
def fit_rows(gram: FloatArray, rows: Records, windows: Records, fits: Records) -> None:
    """Fit each explanation from this window's onset, and keep the fit where it is its best yet."""
    window, energy, best = windows[0], gram[DATA, DATA], 0.0
    room = np.empty((_MOST + 5, DATA + 1))
    for place in range(len(rows)):
        row, fit = rows[place], fits[place]
        if row.kind in (NO_CURRENT, GATES_OFF):  # the voltage is then anything, in every frame
            carried = (
                window.undying if row.kind == GATES_OFF else window.carried[row.phases.argmax()]
            )
            cost, of_noise = 1.3 * window.values, min(carried, window.values)
            if window.has_fallen if row.kind == GATES_OFF else window.was_loaded:
                cost *= min(1.0, window.values / energy)  # little else does that to a current
            # A gross misfit widens the variance, and so shrinks the noise in every other fit.
            left = max(0.02, 1 - 3 * OUTLIER_SHARE**2 * whole_energy(gram) / window.values)
            explained = energy - left * (cost + of_noise)
            # Whatever else fits is one such voltage, and a large short would leave some current.
            if row.kind == GATES_OFF and window.has_fallen and best > window.values:
                explained = max(explained, min(energy, best + 0.5 * window.values))
            flows = window.was_loaded and window.carried.max() > 2 * window.values
            if row.kind == NO_CURRENT and flows:
                explained = max(explained, best)
            explained -= carried - of_noise
        elif row.kind == UNPROVEN and window.wired:
            explained = 0.0
        elif row.kind == ANYTHING:
            noise = (1 + _NOISE_DOUBT) * window.values + 3 * math.sqrt(window.values)
            explained = _CHANCE_SHARE * (energy - noise)
        else:
            explained = _fit_directions(gram, row, window, fit, room)
        best = max(best, explained)
        explained += whole_energy(gram) - energy
        if explained > fit.explained:
            fit.explained, fit.onset = explained, window.onset
            if row.kind == ANYTHING:
                fit.size = 0.02


def unfitted(table: Table) -> Records:
    fits = np.zeros(len(table.rows), FIT)
    fits["explained"] = -math.inf
    return fits


def scores_of(
    penalties: FloatArray,
    fits: Records,
    energy: float,
    values: float,
    trusted: float,
    colour: float,
) -> FloatArray:
    """Student's form: the noise is known as well as if from `trusted` values, and no better.

    So where even the best fit leaves much over, small differences between fits count for little.
    """
    misfits = np.maximum(energy - fits["explained"], 0.0)
    # Much of the filter's variance is caution, so a quiet window is no proof of less noise.
    padding = max(0.0, values - misfits.min()) * (values / (values + 3 * trusted)) ** 2
    left = np.log(trusted + padding + misfits)
    scores: FloatArray = (trusted + values) / colour * (left[-1] - left)
    return np.subtract(scores, penalties)
