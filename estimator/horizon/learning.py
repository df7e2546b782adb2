"""What a window may teach of the machine. The model's own errors must not bend it."""

import numpy as np

from ..model import states as s
from ..model.samples import FloatArray
from ..numerics.compiled import Record
from ..tracking.belief import Belief, inverse
from .drift import LEARNED

GROSS_NOISE = 10.0  # over the usual: frames that fit so badly teach nothing
MOST_STRAIN = 60.0  # the chi-squared of one window's moves, beyond which they are cut short
_RULING = 8.0  # times the dead time: a voltage below which the pattern's errors rule
_LIGHT_SHARE = 0.08  # of rated current: below it the dead time has no sure sign
_COARSE_RAD = 0.8  # between samples: with fewer than eight in a period, harmonics fold over

_MACHINE = np.r_[s.RESISTANCE : s.HARMONICS, s.DELAY, s.HOLD, s.ANGLE_DELAY, s.MAP : s.STATES]
_OF_VOLTAGE = np.r_[_MACHINE, s.ANGLE_OFFSET, s.ANGLE_RIPPLE + 4 : s.SUM, s.JOINT : s.BUS_RIPPLE]
_OF_LOAD = np.r_[s.RESISTANCE : s.HARMONICS, s.DEAD_TIME : s.DELAY, s.MAP + 1 : s.STATES]
_OF_LOAD = np.r_[_OF_LOAD, s.CURRENT_OFFSET : s.ANGLE_DELAY]


def held_states(nominal: Record, state: Record, swept: Record, is_gross: bool) -> FloatArray:
    """1 for each state of which these frames say nothing that can be believed."""
    held = np.zeros(s.STATES)
    is_coarse = swept["turned_rad"] * state["quiet"]["period_s"] > _COARSE_RAD * swept["span_s"]
    if is_coarse or is_gross or swept["voltage_v2"] < (_RULING * state["dead_time_v"]) ** 2:
        held[_OF_VOLTAGE] = 1.0
    if is_coarse or swept["current_a2"] < (_LIGHT_SHARE * nominal["rated_current_a"]) ** 2:
        held[_OF_LOAD] = 1.0
    held[LEARNED] = np.maximum(held[LEARNED], is_gross)
    return held


def stand_ins(moments: FloatArray) -> FloatArray:
    """The moves of the fast states that change these frames as a unit move of each state does."""
    rows = moments[: s.FAST, :-1]
    ridge = rows.diagonal() * 1e-7 + 1
    ridge[s.ANGLE_OFFSET] = 1e30  # it lasts, so it must not stand in
    return np.asarray(inverse(rows[:, : s.FAST] + np.diag(ridge)) @ rows)


def shares_withheld(
    before: Belief, after: Belief, held: FloatArray, stepped: FloatArray, is_familiar: bool
) -> tuple[FloatArray, float]:
    """Of each state's correction. Also gives the strain."""
    shares = held.copy()
    if is_familiar:
        shares[_MACHINE] = shares[s.DEAD_TIME : s.DELAY] = shares[s.ANGLE_OFFSET] = 1.0
        shares[stepped != 0] = 0.0
    moves = (after.mean - before.mean) * (1 - shares)
    strain = float((moves**2 / before.covariance.diagonal())[LEARNED].sum())
    shares[LEARNED] = 1 - (1 - shares[LEARNED]) * MOST_STRAIN / max(strain, MOST_STRAIN)
    return shares, strain
