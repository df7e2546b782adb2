"""The one record that flows back to the tracker, and how a belief obeys it and ages."""

import math

import numpy as np

from ..model import states as s
from ..model.iron import SHAPES, SLOPE_D, SLOPE_Q, fill_shapes
from ..model.vectors import squared
from ..numerics.algebra import inverse
from ..numerics.compiled import Record, Records, kernel, record_type
from .belief import HELD, SHORT_TERMS
from .filter import forget
from .known_short import shunted_a
from .shunts import SAFE_DUTY

# What becomes of the unbalance. Beside a known short it is held, or it would take the short in.
KEEP, TAKE_AS_HEALTHY, HOLD_AS_LEARNED, HOLD_AS_HEALTHY, FOLLOW, FOLLOW_ANEW = range(6)
OPEN, DYING = 1, 2  # a phase carries nothing, or soon will
FRESH_S = 0.1  # how long what was seen counts as seen now
_SAME_SPEED, _STILL_SHARE = 1.2, 0.005  # a ratio of two speeds, and a share of rated speed
_LASTING, _USUAL_COLOUR, _MOST_HURRY = 2, 1.5, 10.0  # the first is a time scale of the innovations
_LEAST_SLOPES, _AHEAD = (0.25, 0.13), 1.1  # of the stated d and q inductances, and of the current
_UNSATURATED_SLOPE = 0.6  # the least at no load
_SATURATING_SHARE = 0.4  # the load that halves it

CONTROL = record_type(
    frame=np.int64,  # it takes effect just before this one
    given=np.bool_,
    afresh=np.bool_,  # forget all that was learned
    unbalance=np.int64,
    widen=(float, s.STATES),  # each state may have stepped by about this much
    shift=(float, s.STATES),
    doubt_a=float,  # of that one frame's current
    open_phases=(np.uint8, 3),
    sets_short=np.bool_,
    terms=(float, SHORT_TERMS),
    slope_error=(float, 3),
    resistance_error=float,
)


def control_at(frame: int) -> Records:
    controls = np.zeros(1, CONTROL)
    controls["frame"], controls["given"] = frame, True
    return controls


@kernel
def _impose_health(belief: Record, prior: Record) -> None:
    """Take it as measured that the unbalance is no more than a healthy drive's.

    A skew is left open, for it shows only at a speed and a load that may be still to come.
    """
    covariance, gain = belief.covariance, np.empty(s.STATES)
    for place in range(s.SKEW - s.UNBALANCE):
        state = s.UNBALANCE + place
        missing = 1 / prior.covariance[state, state] - 1 / belief.unbalance_prior[place]
        belief.unbalance_prior[place] = prior.covariance[state, state]
        total = covariance[state, state] + 1 / max(missing, 1e-9)
        misfit = prior.mean[state] - belief.mean[state]
        for one in range(s.STATES):
            gain[one] = covariance[state, one]
        for one in range(s.STATES):
            belief.mean[one] += gain[one] * misfit / total
            for two in range(s.STATES):
                covariance[one, two] -= gain[one] * gain[two] / total


@kernel
def obey(belief: Record, prior: Record, nominal: Record, control: Record) -> None:
    if control.afresh:
        belief.age = belief.learned = 0
        belief.furthest[0] = belief.furthest[1] = belief.anchor.novelty = 0.0
        belief.proven_duty = SAFE_DUTY
        belief.flux_std_per_speed = prior.flux_std_per_speed
        for one in range(s.STATES):
            belief.mean[one] = prior.first_mean[one]
            for two in range(s.STATES):
                belief.covariance[one, two] = prior.first_covariance[one, two]
        for noise in range(len(belief.noise)):
            belief.noise[noise] = prior.noise[noise]
        for scale in range(len(belief.colour)):
            belief.colour[scale] = prior.colour[scale]
        belief.known_of_short = belief.fresh_of_short = belief.anchor.restless = (
            belief.anchor.load_a2
        ) = 0.0
        belief.echo[0] = belief.echo[1] = belief.implied_a = belief.anchor.sped_rad_s = 0.0
    short, was_present = belief.short, belief.short.present
    if control.unbalance in (TAKE_AS_HEALTHY, HOLD_AS_LEARNED):
        _impose_health(belief, prior)
        belief.known_of_short = 0.0
    if control.unbalance > TAKE_AS_HEALTHY:
        short.present = control.unbalance < FOLLOW
        for state in range(s.UNBALANCE, s.UNBALANCE + s.UNBALANCES):
            anew = control.unbalance in (HOLD_AS_HEALTHY, FOLLOW_ANEW)
            mean = prior.mean[state] if anew else belief.mean[state]
            forget(
                belief,
                state,
                mean,
                0.0 if short.present else math.sqrt(prior.first_covariance[state, state]),
            )
        for place in range(HELD):
            state = s.RESISTANCE + place
            if short.present:
                short.held_std[place] = math.sqrt(belief.covariance[state, state])
            if short.present or (was_present and not control.afresh):
                forget(
                    belief,
                    state,
                    belief.mean[state],
                    0.0 if short.present else short.held_std[place],
                )
        for order in range(3):
            short.sequences_v[order] = belief.anchor.voltage_dq_v if order == 0 else 0j
            short.sequences_a[order] = 0j
        for lag in range(len(short.lagged_v)):
            short.lagged_v[lag] = 0j
        belief.known_of_short = belief.fresh_of_short = 0.0
    for place in range(s.UNBALANCES):
        state = s.UNBALANCE + place
        if control.afresh or control.unbalance > TAKE_AS_HEALTHY:
            belief.unbalance_prior[place] = prior.first_covariance[state, state]
        belief.unbalance_prior[place] += control.widen[state] ** 2
        if control.widen[state]:  # what it takes in is as unsure as a new operating point
            belief.anchor.novelty = 1.0
    for state in range(s.STATES):
        belief.mean[state] += control.shift[state]
        belief.covariance[state, state] += control.widen[state] ** 2
    for phase in range(3):
        belief.open_phases[phase] = control.open_phases[phase]
    if control.sets_short:
        for term in range(SHORT_TERMS):
            short.terms[term] = control.terms[term]
        for part in range(3):
            short.slope_error[part] = control.slope_error[part]
        short.resistance_error = control.resistance_error
    if control.doubt_a:
        short.age_s = belief.anchor.restless = 0.0
    short.current_a = shunted_a(short, nominal)


@kernel
def _known_of_short(belief: Record) -> float:
    """The precision of a short's negative sequence, at its least, were all else known."""
    precision = inverse(belief.covariance, s.UNBALANCE, s.UNBALANCES)
    apart = math.hypot(0.5 * (precision[0, 0] - precision[1, 1]), precision[0, 1])
    return float(0.5 * (precision[0, 0] + precision[1, 1]) - apart)


@kernel
def _bound(belief: Record, prior: Record) -> None:
    """Bring each state back to what can be, and with it those that it was mistaken for."""
    for state in range(s.MOVING, s.STATES):
        value, variance = belief.mean[state], belief.covariance[state, state]
        back = min(prior.high[state], max(prior.low[state], value)) - value
        if back != 0 and variance > 0:
            for other in range(s.STATES):
                belief.mean[other] += belief.covariance[state, other] * back / variance


@kernel
def _keep_rising(belief: Record, nominal: Record) -> None:
    """The flux rises with the current, here and a little further on, or it would imply none."""
    shapes, pull, iron = np.empty((5, SHAPES)), np.zeros(s.STATES), nominal.iron
    fill_shapes(iron, _AHEAD * belief.anchor.current_dq_a, shapes)
    load2 = squared(belief.anchor.current_dq_a) / nominal.rated_current_a**2
    unsaturated = _UNSATURATED_SLOPE / (1 + load2 / _SATURATING_SHARE**2)
    for part, least_h in (
        (SLOPE_D, (max(_LEAST_SLOPES[0], unsaturated) - 1) * iron.inductance_d_h),
        (SLOPE_Q, (max(_LEAST_SLOPES[1], unsaturated) - 1) * iron.inductance_q_h),
    ):
        lacking_h, variance_h2 = least_h, 1e-100
        for shape in range(SHAPES):
            lacking_h -= shapes[part, shape] * belief.mean[s.MAP + shape]
        for state in range(s.STATES if lacking_h > 0 else 0):
            pull[state] = 0.0
            for shape in range(SHAPES):
                pull[state] += belief.covariance[state, s.MAP + shape] * shapes[part, shape]
            variance_h2 += pull[state] * shapes[part, state - s.MAP] if state >= s.MAP else 0.0
        for state in range(s.STATES if lacking_h > 0 else 0):
            belief.mean[state] += pull[state] * lacking_h / variance_h2


@kernel
def age(belief: Record, prior: Record, nominal: Record) -> None:
    """Let the slow states drift back towards the prior, and note what was learned meanwhile."""
    kept, renewed = np.ones(s.STATES), np.zeros(s.STATES)
    for state in range(s.MOVING, s.STATES):
        held = state < s.RESISTANCE + HELD and belief.short.present
        if not (held or 0 <= state - s.UNBALANCE < s.UNBALANCES):
            kept[state] = 1 / (1 + belief.aged_s / prior.memory_s[state])
            renewed[state] = math.sqrt(1 - kept[state] ** 2)
    if not belief.short.present:
        period_s = math.tau / (abs(belief.anchor.speed_rad_s) + math.tau)
        belief.fresh_of_short /= 1 + belief.aged_s / max(FRESH_S, period_s)
        # What a higher speed has shown is no evidence of what would show at this one.
        rad_s = abs(belief.anchor.speed_rad_s) + _STILL_SHARE * nominal.rated_rad_s
        before_rad_s = belief.fresh_at_rad_s
        belief.fresh_at_rad_s = min(max(before_rad_s, rad_s), _SAME_SPEED * rad_s)
        belief.fresh_of_short *= min(1.0, belief.fresh_at_rad_s / (before_rad_s + 1e-9)) ** 2
        if belief.known_of_short > 0:
            belief.fresh_of_short += max(0.0, _known_of_short(belief) - belief.known_of_short)
    for one in range(s.STATES):
        belief.mean[one] += (1 - kept[one]) * (prior.mean[one] - belief.mean[one])
        for two in range(s.STATES):
            belief.covariance[one, two] *= kept[one] * kept[two]
            belief.covariance[one, two] += renewed[one] * renewed[two] * prior.covariance[one, two]
    # A negative sequence that stays in the innovations says that the unbalance changes faster.
    hurry = min(_MOST_HURRY, max(1.0, belief.colour[_LASTING] / _USUAL_COLOUR)) ** 2
    for place in range(0 if belief.short.present else s.UNBALANCES):
        state = s.UNBALANCE + place  # it walks, for a short that grows does not turn back
        walked = 2 * hurry * prior.covariance[state, state] * belief.aged_s / prior.memory_s[state]
        belief.covariance[state, state] += walked
        belief.unbalance_prior[place] += walked
    _bound(belief, prior)
    _keep_rising(belief, nominal)
    belief.aged_s = 0.0
    belief.known_of_short = 0.0 if belief.short.present else _known_of_short(belief)
