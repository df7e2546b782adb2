"""What is stored of a healthy drive's unbalance, and how sure that is."""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..horizon.readings import severity_at
from ..model import states as s
from ..model.machine import PHASES, Machine
from ..model.samples import FloatArray
from ..model.settings import Calibration
from ..tracking.belief import Belief, Places
from ..tracking.priors import Sensors, stored_unbalance
from .study import Study

_OF_A_SHORT, _OF_A_JOINT = np.arange(s.SHORT + 1, s.SHORT + 3), np.arange(s.JOINT, s.CURRENT_GAIN)
_OF_SENSORS = np.arange(s.CURRENT_GAIN, s.BUS_RIPPLE)
_DRIFT_SHARE = 0.1  # of a sensor's error, from one day to another


@dataclass(frozen=True)
class Unbalance:
    """As the bolted short that would give it."""

    severity: float
    phase: str


def _without(belief: Belief, *causes: Places) -> Belief:
    states = np.concatenate(causes)
    return belief.marginally(states, np.zeros(len(states)), np.zeros((len(states),) * 2))


def unbalance_of(machine: Machine, found: Study) -> Unbalance:
    # Three sensors vouch for their own gains.
    unproven = _OF_SENSORS[2 * Sensors.of(found.frame).has_three :]
    return _as_short(machine, found, _without(found.belief, _OF_A_JOINT, unproven).mean)


def refuse_standing_short(machine: Machine, found: Study, least_severity: float) -> None:
    """One that is left when sound sensors and joints have been given their share."""
    whole, left = unbalance_of(machine, found), _as_short(machine, found, found.belief.mean)
    if min(whole.severity, 2 * left.severity) > least_severity:
        raise InputError(
            f"the machine looks faulty: a short in phase {whole.phase}, of {whole.severity:.1%}, "
            "would give its unbalance, and no sensor explains that; check the winding and its "
            "terminals"
        )


def _as_short(machine: Machine, found: Study, mean: FloatArray) -> Unbalance:
    speed_share = np.median(found.stretches["speed_rad_s"]) / machine.rated_electrical_rad_s
    mirrored = complex(*mean[_OF_A_SHORT]) / complex(1, -speed_share)
    phase = round((2 * machine.axes_rad[0] - cmath.phase(mirrored)) * 3 / math.tau) % 3
    ohm = machine.resistance_ohm
    return Unbalance(severity_at(machine, abs(mirrored) / ohm, ohm), PHASES[phase])


def with_asymmetry(calibration: Calibration, machine: Machine, found: Study) -> Calibration:
    """Where the recordings could not tell its causes apart, that remains as doubt."""
    belief, units = _without(found.belief, _OF_A_SHORT), stored_unbalance(machine)
    stored = np.linalg.pinv(units)
    errors, covariance = stored @ belief.mean, stored @ found.belief.covariance @ stored.T
    drift = _DRIFT_SHARE * np.repeat(np.abs(errors.view(complex)), 2)
    # The winding's own share follows the speed otherwise than any sensor's error does.
    reactance = (
        np.abs(found.stretches["speed_rad_s"]).mean()
        * machine.inductance_d_h
        / machine.resistance_ohm
    )
    drift[2:4] += np.linalg.norm(found.belief.mean[_OF_A_SHORT]) * np.hypot(1, reactance) / 6
    root = np.linalg.cholesky((covariance + covariance.T) / 2 + np.diag(drift**2))
    gain_a = belief.mean[s.SUM + 1 : s.SUM + 3] + (3, -3) * belief.mean[_OF_SENSORS[:2]]
    return replace(
        calibration,
        asymmetry=tuple(errors[:4].tolist()),
        current_skew_s=tuple(errors[4:-2].tolist()),
        resistance_asymmetry=tuple(errors[-2:].tolist()),
        asymmetry_root=tuple(root[np.tril_indices(len(root))].tolist()),
        current_sum_offset_a=float(belief.mean[s.SUM]),
        current_sum_gain=tuple(gain_a.tolist()),
    )
