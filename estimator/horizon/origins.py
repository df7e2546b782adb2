"""Ways of setting where a window begins, and about which states it is linearised."""

import math
from dataclasses import replace

import numpy as np

from ..model import states as s
from ..model.machine import Machine
from ..model.samples import FloatArray
from ..numerics.compiled import Record, copied
from ..tracking.filter import renew
from ..tracking.noise import LIGHT_SHARE
from ..tracking.priors import Prior
from ..tracking.tracker import Tracker
from .program import BASIS
from .ranking import inductance_slopes
from .window import Fit, Origin

_STRAIGHT = 0.05  # a change of an inductance, as a share, or of the angle, that is still linear


def about(origin: Origin, x: FloatArray, prior: Prior, tracker: Tracker, has_short: bool) -> Origin:
    states, x = copied(origin.states), np.minimum(np.maximum(x, prior.low), prior.high)
    x[s.DIRECT if has_short else s.SHORT : s.MAP] = 0.0
    states["dead_time_v"] = max(x[s.DEAD_TIME], prior.dead_time_v)
    states["familiar"] = 0.0
    states["sway"] = 0.0 if has_short else LIGHT_SHARE  # a short's step is not to be missed
    renew(states, tracker.nominals, x)
    return replace(origin, states=states)


def resumed(origin: Origin, prior: Prior, frame: int) -> Origin:
    """At a later frame, where the flux and the rotor are no longer known."""
    states, kept, added = copied(origin.states), np.ones(s.STATES), np.zeros(s.STATES)
    states["frame"], kept[: s.ANGLE_OFFSET], added[: s.ANGLE_OFFSET] = frame, 0.0, 1.0
    added[s.REMAINDER : s.FAST] = 4 * prior.covariance[s.REMAINDER, s.REMAINDER]
    belief = origin.belief.aged(kept, origin.belief.mean, np.diag(added))
    return replace(origin, states=states, belief=belief, anew=True)


def strayed(fit: Fit, x: FloatArray) -> float:
    """How far these states are from where the window was linearised. Up to 1, that still holds."""
    moved = x - fit.about
    shares = np.abs(inductance_slopes(fit.end.states[0])[:2] @ moved[s.MAP :])
    return float(max(*shares, abs(moved[s.ANGLE_OFFSET]))) / _STRAIGHT


def basis_of(machine: Machine, fit: Fit) -> Record:
    rated_rad_s = machine.rated_electrical_rad_s
    lag = fit.end.states["lag_s"][0] * rated_rad_s
    return np.array(
        [(machine.axes_rad[0], fit.rad_s / rated_rad_s, math.copysign(1, fit.about[s.SPEED]), lag)],
        BASIS,
    )[0]
