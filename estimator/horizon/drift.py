"""How the slow states may have changed over a window, and what unbalance the model leaves."""

import math
from typing import NamedTuple

import numpy as np

from ..model import states as s
from ..model.samples import FloatArray
from ..numerics.compiled import Record
from ..tracking.belief import Belief
from ..tracking.priors import Prior

_STRAYS = slice(s.STRAY, s.SHORT)
LEARNED = np.r_[s.FAST : s.SUM, s.MAP : s.STATES]
_FORGETTING_S = 0.3  # in which a machine that does not fit returns to its prior
_STRAY_S = 5.0  # for which it lasts at one operating point
_LEAST_SCATTER = 1 / 6  # of the variance that is allowed for
# The deviation of that unbalance, as a share of each of its causes.
_OF_FLUX = 2e-4
_OF_ALIASES = 0.02  # of the flux, at six samples a period: harmonics then fold on to it
_OF_GAIN = 0.25  # the error of an inductance, on the current that unequal sensors leave
_OF_SHUNTS = 0.1  # the current that two of them may miss
_OF_SWING = 0.02  # the bend of the map, on a current that is unbalanced already
_OF_DEAD_TIME = 0.005, 0.06  # at rated current, and with none
_OF_SHORT = np.repeat([0.01, 0.1, 0.1], 2)  # a real coil's current has third harmonics


class Scatter(NamedTuple):
    """Of the windows' negative sequence at this operating point, over what is allowed for."""

    total: float = 0.0
    windows: float = 0.0

    @property
    def share(self) -> float:
        """Of a variance. It is 1 until some windows have shown less."""
        return min(1.0, max(_LEAST_SCATTER, (3 / 2 * self.total + 1) / (self.windows + 1)))

    def aged(self, swept: Record) -> "Scatter":
        kept = math.exp(-swept["span_s"] / _STRAY_S - 12 * (swept["shifted"] + swept["sped"]))
        return Scatter(kept * self.total, kept * self.windows)

    def after(self, score: float) -> "Scatter":
        return Scatter(self.total + min(score, 12) / 2 * self.share, self.windows + 1)


def stray_stds(
    nominal: Record, state: Record, swept: Record, rad_s: float, share: float
) -> FloatArray:
    """For `STRAY` and `THIRDS`. The windows have shown this `share` of the usual variance."""
    x, rated_wb = state["x"], nominal["rated_flux_wb"]
    inductance_h = max(state["quiet"]["inductances_h"][:2].tolist())
    gain = math.hypot(x[s.CURRENT_GAIN], x[s.CURRENT_GAIN + 1]) * _OF_GAIN + _OF_FLUX
    gain += _OF_SHUNTS * swept["unproven"]
    rated_a = nominal["rated_current_a"]
    swing_a = math.hypot(
        math.sqrt(swept["swing_a2"]),
        rated_a * swept["moved"] / (2 * rad_s * swept["span_s"] + math.tau),
    )
    load = math.sqrt(swept["current_a2"]) / rated_a
    overload = (swept["winding_a2"] / rated_a**2) ** 2  # beyond its rating the iron is a guess
    usual_wb = math.hypot(
        _OF_FLUX * rated_wb,
        _OF_ALIASES * rated_wb * min(1.0, rad_s * state["quiet"]["period_s"]) ** 6,
        gain * inductance_h * math.sqrt(swept["current_a2"]),
        _OF_SWING * (1 + overload / 2) * inductance_h * swing_a,
        _OF_DEAD_TIME[0] * state["dead_time_v"] / rad_s / (load + 1 / 6),
    )
    # With no load the inverter can fall into another pattern at any time, however calm it has been.
    usual_wb *= math.sqrt(share)
    usual_wb += _OF_DEAD_TIME[1] * swept["unsigned"] * state["dead_time_v"] / rad_s
    mirrored = x[s.SHORT : s.LOOP_START].reshape(2, 3)[:, 1:] @ (1, 1j)
    short_a = abs(mirrored @ state["quiet"]["loop_v"].conj()) / (3 * nominal["resistance_ohm"])
    return np.asarray(np.hypot(usual_wb, _OF_SHORT * (inductance_h * short_a)) / rated_wb)


def aged(
    belief: Belief,
    prior: Prior,
    nominal: Record,
    sweeps: tuple[Record | None, Record],
    stray_stds: tuple[FloatArray, FloatArray],
    added: FloatArray,
    forgets: bool,
) -> Belief:
    """From one window to the next, with these variances `added` besides.

    It `forgets` a machine that has ceased to fit.
    """
    (before, swept), (strays_before, strays) = sweeps, stray_stds
    moved, sped = float(swept["moved"]), float(swept["sped"])
    if before is not None:  # a move to and fro is mostly jitter
        speeds_rad_s = [float(one["turned_rad"] / one["span_s"]) for one in (before, swept)]
        went = abs(swept["current_dq_a"] - before["current_dq_a"]) / nominal["rated_current_a"]
        moved = min(moved, moved / 12 + 2 * went)
        sped = min(
            sped, sped / 12 + 4 * abs(speeds_rad_s[1] - speeds_rad_s[0]) / (sum(speeds_rad_s) + 1)
        )
    kept = np.exp(prior.rates @ (-swept["span_s"], -moved, -sped))
    kept[LEARNED] *= math.exp(-forgets * swept["span_s"] / _FORGETTING_S)
    kept[s.DIRECT : s.MAP] = 0.0
    renewed = np.sqrt(1 - kept**2)
    lasting = math.exp(-swept["span_s"] / _STRAY_S - 2 * (swept["shifted"] + sped))
    kept[_STRAYS] = lasting * np.minimum(1.0, strays / strays_before)
    added[_STRAYS] += strays**2 - (kept[_STRAYS] * strays_before) ** 2
    covariance = prior.covariance * (renewed[:, None] * renewed)
    covariance.flat[:: s.STATES + 1] += added
    return belief.aged(kept, prior.mean, covariance)
