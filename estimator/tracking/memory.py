"""What the tracker has learned, as arrays that outlast a run."""

import numpy as np

from ..errors import InputError
from ..model import states as s
from ..model.iron import MAGNET
from ..model.samples import FloatArray
from .belief import Belief, Places, inverse
from .priors import UNBALANCE, Prior

KEPT = np.r_[s.ANGLE_OFFSET, s.RESISTANCE : s.BUS_RIPPLE, s.MAP : s.STATES]
_SHAPES = {"mean": (len(KEPT),), "covariance": (len(KEPT), len(KEPT))}
_FORGOTTEN_SHARE = 0.02  # of the prior's variance, over a stop
# A cold start has another temperature and other offsets, and the shaft stands anywhere.
_RENEWED = np.r_[s.RESISTANCE, s.MAP + MAGNET, s.VOLTAGE_OFFSET : s.ANGLE_DELAY, s.SUM]
_OF_THE_SHAFT = np.r_[s.HARMONICS : s.DEAD_TIME, s.ANGLE_RIPPLE : s.ANGLE_RIPPLE + 4]
_MACHINE = np.r_[s.ANGLE_OFFSET, s.RESISTANCE, s.DEAD_TIME : s.VOLTAGE_OFFSET, s.MAP : s.STATES]


def memory_of(belief: Belief) -> dict[str, FloatArray]:
    return {"mean": belief.mean[KEPT], "covariance": belief.covariance[KEPT][:, KEPT]}


def checked(memory: dict[str, FloatArray]) -> dict[str, FloatArray]:
    if {name: np.shape(values) for name, values in memory.items()} != _SHAPES:
        raise InputError("what was learned is laid out for another version of the detector")
    arrays = {name: np.array(values, float) for name, values in memory.items()}
    finite = all(np.isfinite(values).all() for values in arrays.values())
    if not finite or np.diag(arrays["covariance"]).min() < 0:
        raise InputError("what was learned holds values that cannot be")
    return arrays


def _score(belief: Belief, mean: FloatArray, states: Places) -> float:
    """Chi-squared for each of these states, of their distance from the belief."""
    moved = (mean - belief.mean)[states]
    return float(moved @ inverse(belief.covariance[states][:, states]) @ moved) / len(moved)


def recalled(prior: Prior, memory: dict[str, FloatArray]) -> Belief:
    """A state whose variance is stored as 0 was not learned."""
    sound, mean, covariance = (
        Belief(prior.mean, prior.covariance),
        prior.mean.copy(),
        0 * prior.covariance,
    )
    mean[KEPT], covariance[KEPT[:, None], KEPT] = memory["mean"], memory["covariance"]
    kept = np.where(covariance.diagonal() > 0, 1 - _FORGOTTEN_SHARE, 0.0)
    kept[_RENEWED] /= 2
    kept[_OF_THE_SHAFT] = 0.0
    # No run of restarts may pass a growing short off as the drive's own unbalance.
    kept[UNBALANCE] *= _score(sound, mean, np.arange(s.STATES)[UNBALANCE]) < 3
    renewed = np.sqrt(1 - kept**2)
    return Belief(mean, covariance).aged(
        kept, prior.mean, prior.covariance * np.outer(renewed, renewed)
    )


def is_another_machine(start: Belief, mean: FloatArray) -> bool:
    """Whether the frames have moved the mean further than its start allows."""
    return _score(start, mean, _MACHINE) > 2
