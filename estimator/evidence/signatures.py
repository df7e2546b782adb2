"""The columns from which every explanation's signature is mixed, and their fit to the frames.

An error along one axis adds `a v + b conj(v)` to a vector `v`: a real column, and a pair.
"""

import math

import numpy as np

from ..frontend.frames import RING
from ..model import states as s
from ..model.flux_map import ComplexArray
from ..model.nominal import LAGS
from ..model.samples import FloatArray
from ..model.vectors import length, unit
from ..numerics.algebra import eliminate, factor, inverse, substitute
from ..numerics.compiled import Record, Records, kernel
from ..tracking.filter import transition
from ..tracking.response import add_to_column, push
from ..tracking.terms import flux_of, lagged, mixed, slope_errors
from .clipping import clipped_since_v

SHORT = 0  # for each lag, a and b: conductance times the nominal resistance
JOINT = 3 * LAGS  # a and b, as shares of the resistance
CURRENT_GAIN = JOINT + 3  # a, which is a pair here, and b
VOLTAGE_GAIN = CURRENT_GAIN + 4
SKEW = VOLTAGE_GAIN + 3  # a pair: b of the currents, where it grows with the speed
PULSE_SKEW = SKEW + 2  # a pair: b of what they lack between pulses, which no new load brings out
# Steps of the tracker's states: four pairs, then three single ones.
STATOR_FLUX, REMAINDER, VOLTAGE_OFFSET, CURRENT_OFFSET, ENCODER = range(SKEW + 4, SKEW + 14, 2)
SPEED, ACCELERATION = ENCODER + 1, ENCODER + 2
SKIP = ACCELERATION + 1  # of the rotor and the flux together, over rows that were lost
VOLTAGE_CHANNEL = SKIP + 1  # a pair: what a failing one has taken from the voltage
BUS_RIPPLE = VOLTAGE_CHANNEL + 2  # a pair: a gain of the voltage that varies as a sinusoid
SLOPES = BUS_RIPPLE + 2  # errors of the three incremental inductances
_FIRST_FRAME = SLOPES + 3  # an onset falls within a frame
DATA = _FIRST_FRAME + 2
WHOLE = _FIRST_FRAME  # in a gram: where the data's energy stands, with that of its first frame
_RECTIFIED_HZ, _NEAR_RIPPLE = (100.0, 120.0, 300.0, 360.0), 0.35
_LEAST_RANGE = 0.035  # of the bus: no channel's range ends below it
_HARDLY_SEEN = 0.2  # of a healthy drive's precision
STEPPED = np.array(
    [
        *(
            first + part
            for first in (s.STATOR_FLUX, s.REMAINDER, s.VOLTAGE_OFFSET, s.CURRENT_OFFSET)
            for part in range(2)
        ),
        s.ENCODER_OFFSET,
        s.SPEED,
        s.ACCELERATION,
    ]
)


@kernel
def _likest_ripple_rad_s(speed_rad_s: float) -> float:
    """A bus's ripple is like a short near twice the electrical frequency. Most are the mains'."""
    twice_rad_s = 2 * abs(speed_rad_s)
    likest_rad_s, nearest = twice_rad_s, _NEAR_RIPPLE
    for ripple_hz in _RECTIFIED_HZ:
        apart = abs(twice_rad_s / (math.tau * ripple_hz) - 1)
        if apart < nearest:
            likest_rad_s, nearest = math.tau * ripple_hz, apart
    return likest_rad_s


@kernel
def _per_speed(speed_rad_s: float, nominal: Record) -> float:
    """A skew's columns are in radians at this speed, and its states at the rated one."""
    share = speed_rad_s / nominal.rated_rad_s
    return float(share / (share**2 + 1e-6))


@kernel
def _lost_v(ring: Records, steps: Records, nominal: Record, onset: int, end: int) -> ComplexArray:
    """By a failing channel, from the frame before the onset. A sum gives it but for a direction."""
    lost_v = np.zeros(end - onset + 1, np.complex128)
    if nominal.voltages_sum_to_zero:
        for number in range(onset - 1, end):
            frame = ring[number % RING]
            lost_v[number - onset + 1] = -3 * frame.common_v * (not frame.rebuilt)
    elif length(ring[(onset - 1) % RING].voltage_v) > _LEAST_RANGE * nominal.bus_v:
        for place, clipped_v in enumerate(clipped_since_v(ring, steps, onset, end)):
            lost_v[place + 1] = clipped_v
    return lost_v


@kernel
def onset_gram(
    ring: Records, steps: Records, nominals: Records, onset: int, end: int
) -> FloatArray:
    """The products of the columns' traces, had each begun at this frame, and of the innovation."""
    nominal, gram = nominals[0], np.zeros((DATA + 1, DATA + 1))
    errors, levels = np.zeros((s.STATES, DATA)), np.zeros((3, DATA + 1))
    for place in range(len(STEPPED)):
        errors[STEPPED[place], STATOR_FLUX + place] = 1.0
    step = steps[onset % RING]
    turned_wb = complex(step.slopes[0, s.ANGLE], step.slopes[1, s.ANGLE])
    turned_wb += flux_of(step, 1j * step.current_a)
    errors[s.ANGLE, SKIP], errors[s.STATOR_FLUX, SKIP] = 1.0, turned_wb.real
    errors[s.STATOR_FLUX + 1, SKIP] = turned_wb.imag
    lagged_v, before_v, before_a = np.zeros(LAGS, np.complex128), 0j, 0j
    ripple, ripple_rad_s = 1 + 0j, _likest_ripple_rad_s(step.speed_rad_s)
    lost_v = _lost_v(ring, steps, nominal, onset, end)
    for frame in range(onset, end):
        step = steps[frame % RING]
        transition(step, errors, DATA)
        per_a = step.resistance_ohm * step.half_step_s
        for lag in range(LAGS):
            now_v = lagged(lagged_v[lag], before_v, step.quiet_v, nominal.lags_s[lag], step)
            now_a = now_v * (1 / nominal.resistance_ohm)
            both_a = now_a + lagged_v[lag] * (1 / nominal.resistance_ohm)
            for term in range(3):
                level_wb, gained_wb = (
                    -flux_of(step, mixed(now_a, term)),
                    per_a * mixed(both_a, term),
                )
                add_to_column(errors, levels, SHORT + 3 * lag + term, level_wb, gained_wb)
            lagged_v[lag] = now_v
        now_a, both_a = step.quiet_a, step.quiet_a + before_a
        swept_wb = step.half_step_s * (step.quiet_v + before_v)
        add_to_column(errors, levels, CURRENT_GAIN, -flux_of(step, 1j * now_a), 1j * per_a * both_a)
        for term in range(3):
            level_wb, gained_wb = -flux_of(step, mixed(now_a, term)), per_a * mixed(both_a, term)
            add_to_column(errors, levels, CURRENT_GAIN + 1 + term, level_wb, gained_wb)
            if term:
                add_to_column(errors, levels, SKEW + term - 1, level_wb, gained_wb)
            add_to_column(errors, levels, JOINT + term, 0j, -gained_wb)
            add_to_column(errors, levels, VOLTAGE_GAIN + term, 0j, -mixed(swept_wb, term))
        lost_wb = step.half_step_s * (lost_v[frame - onset] + lost_v[frame - onset + 1])
        add_to_column(errors, levels, VOLTAGE_CHANNEL, 0j, lost_wb)
        add_to_column(errors, levels, VOLTAGE_CHANNEL + 1, 0j, 1j * lost_wb)
        ripple *= unit(ripple_rad_s * step.step_s)
        add_to_column(errors, levels, BUS_RIPPLE, 0j, ripple.real * swept_wb)
        add_to_column(errors, levels, BUS_RIPPLE + 1, 0j, ripple.imag * swept_wb)
        for part, level_wb in enumerate(slope_errors(step, step.swing_dq_a)):
            add_to_column(errors, levels, SLOPES + part, level_wb, 0j)
        if frame == onset:
            levels[0, _FIRST_FRAME] = levels[1, _FIRST_FRAME + 1] = 1.0
        push(step, errors, levels, gram)
        before_v, before_a = step.quiet_v, step.quiet_a
    energy = gram[DATA, DATA]
    for column in range(_FIRST_FRAME, DATA):
        eliminate(gram, column)
    gram[_FIRST_FRAME, _FIRST_FRAME] = energy
    return gram


@kernel
def whole_energy(gram: FloatArray) -> float:
    """Of the innovation, with its first frame."""
    return float(gram[_FIRST_FRAME, _FIRST_FRAME])


@kernel
def _as_unbalances(speed_rad_s: float, nominal: Record) -> FloatArray:
    """Each column as the tracker's states of unbalance. Balanced ones have no part in those."""
    columns = np.zeros((STATOR_FLUX, s.UNBALANCES))
    for lag in range(LAGS):
        turn, place = 1 / complex(1, -speed_rad_s * nominal.lags_s[lag]), SHORT + 3 * lag
        columns[place + 1, 0], columns[place + 1, 1] = turn.real, turn.imag
        columns[place + 2, 0], columns[place + 2, 1] = -turn.imag, turn.real
    for place, column in enumerate((JOINT + 1, CURRENT_GAIN + 2, VOLTAGE_GAIN + 1)):
        columns[column, 2 * place + 2] = columns[column + 1, 2 * place + 3] = 1.0
    for part in range(4):
        columns[SKEW + part, s.SKEW - s.UNBALANCE + part] = _per_speed(speed_rad_s, nominal)
    return columns


@kernel
def standing_gram(
    beliefs: Records,
    priors: Records,
    nominals: Records,
    centre: FloatArray,
    healthy: FloatArray,
    colour: float,
) -> FloatArray:
    """The same for what has been there all along, from the unbalance that the tracker follows.

    Its own prior is taken out of what it believes. In its place goes a healthy drive's unbalance,
    which lies `centre` from the prior's mean, with the precision `healthy`. The noise's `colour`
    discounts what the frames have told, and not what a healthy drive can be.
    """
    belief, prior, size = beliefs[0], priors[0], s.UNBALANCES
    total, found = inverse(belief.covariance, s.UNBALANCE, size), np.zeros(size)
    for one in range(size):
        found[one] += centre[one] / belief.unbalance_prior[one]
        for two in range(size):
            state = s.UNBALANCE + two
            found[one] += total[one, two] * (belief.mean[state] - prior.mean[state] - centre[two])
            told = total[one, two] - (one == two) / belief.unbalance_prior[one]
            total[one, two] = healthy[one, two] + told / colour
        found[one] /= colour
    spread, seen, pull = inverse(total, 0, size), healthy.copy(), np.zeros(size)
    for one in range(size):
        for two in range(size):
            shared = 0.0
            for inner in range(size):
                shared += healthy[one, inner] * spread[inner, two]
            pull[one] += shared * found[two]
            for inner in range(size):
                seen[one, inner] -= shared * healthy[two, inner]
    columns, gram = (
        _as_unbalances(belief.anchor.speed_rad_s, nominals[0]),
        np.zeros((DATA + 1, DATA + 1)),
    )
    for column in range(len(columns)):
        for one in range(size):
            if columns[column, one] != 0:
                gram[column, DATA] += columns[column, one] * pull[one]
                for other in range(len(columns)):
                    for two in range(size):
                        gram[column, other] += (
                            columns[column, one] * seen[one, two] * columns[other, two]
                        )
        gram[DATA, column] = gram[column, DATA]
    # What has hardly been seen counts for little: it comes of small changes of speed and load.
    for one in range(size):
        found[one] = pull[one]
        for two in range(size):
            seen[one, two] += _HARDLY_SEEN * healthy[one, two]
    factor(seen, size)
    substitute(seen, found, size)
    for one in range(size):
        gram[DATA, DATA] += (1 + _HARDLY_SEEN) * found[one] * pull[one]
    gram[_FIRST_FRAME, _FIRST_FRAME] = gram[DATA, DATA]
    return gram
