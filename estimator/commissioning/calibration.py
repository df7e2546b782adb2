"""Learns a machine, its sensors and their noise from healthy recordings.

The detector is run over the recordings with wide priors, and again from what it found, until the
machine stands still. It then judges the same recordings with the result.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..estimate import Estimate
from ..model import states as s
from ..model.iron import MAGNET, SHAPES
from ..model.machine import Machine
from ..model.settings import Calibration, DetectorSettings
from ..tracking.priors import UNKNOWN_OFFSET_RAD
from .asymmetry import Unbalance, refuse_standing_short, unbalance_of, with_asymmetry
from .parameters import (
    REMEDIES,
    moved,
    unidentified_in,
)
from .portrait import Portrait, portrait_of
from .screening import (
    LeftOut,
    Recording,
    judged,
    slipped_stretches,
    unusable_stretches,
    without,
)
from .study import Study, study

_PASSES = 6
_CREDIBLE_CHI2 = 9.2  # for the two parts of one flux: a right nameplate passes 99 times in 100
_GROSS_SEVERITY = 0.02
_COARSER_SEVERITIES = 0.02, 0.05, 0.1
_WEAK_SHARES = 0.5, 0.05  # of the verdicts: what makes the default give way, and what may be left


@dataclass(frozen=True)
class Learned:
    machine: Machine
    calibration: Calibration
    duration_s: float
    """Of the recordings, while the machine turned."""
    smallest_severity: float
    """About the smallest short that would trip at the recordings' operating points."""
    unidentified: dict[str, str]
    """What the recordings could not pin down, and the data that would."""
    left_out: tuple[LeftOut, ...] = ()
    unbalance: Unbalance | None = None
    """What was accepted as the drive's own."""
    detectable: tuple[tuple[float, float, float], ...] = ()
    """Speed in rpm, current and detectable severity, wherever no short was suspected."""
    portrait: Portrait | None = None
    healthy_below_severity: float | None = None
    """In place of the default, where the signals mostly cannot rule out so small a short."""


def _learn_machine(
    stated: Machine,
    settings: DetectorSettings,
    recordings: Sequence[Recording],
    progress: Callable[[int], None],
) -> tuple[Machine, Calibration, list[str]]:
    """Also gives what was not identified."""
    machine, calibration = stated, Calibration(angle_offset_std_rad=UNKNOWN_OFFSET_RAD)
    for done in range(1, _PASSES):
        progress(done)
        found = study(machine, settings, replace(calibration, dead_time_v=0.0), recordings)
        unidentified = unidentified_in(machine, found)
        learned, calibration = moved(machine, calibration, found)
        # The nameplate's prior holds the answer back, and must not where the data contradict it.
        states = [s.ANGLE_OFFSET, s.MAP + MAGNET]
        moves = (found.belief.mean - found.prior.mean)[states]
        if (moves**2 / found.prior.covariance.diagonal()[states]).sum() < _CREDIBLE_CHI2:
            break
        machine = replace(machine, flux_linkage_wb=learned.flux_linkage_wb)
    if "resistance" not in unidentified and not math.isnan(found.frame["temp_c"]):
        calibration = replace(calibration, resistance_std=found.std(s.RESISTANCE))
    calibration = replace(calibration, angle_offset_std_rad=found.std(s.ANGLE_OFFSET))
    return learned, calibration, unidentified


def _completed(machine: Machine, before: Calibration, found: Study) -> Calibration:
    mean, covariance = found.belief.mean, found.belief.covariance
    root = np.linalg.cholesky(covariance[s.MAP :, s.MAP :] + 1e-8 * np.eye(SHAPES))
    # The dead time changes with the bus and the temperature, and only its whole is stored.
    dead_stds_v = found.std(s.DEAD_TIME), mean[s.DEAD_TIME] / 3, mean[s.DEAD_TIME + 1]
    return replace(
        with_asymmetry(moved(machine, before, found)[1], machine, found),
        dead_time_std_v=math.hypot(*dead_stds_v),
        angle_noise_rad=max(1e-5, float(found.frame["roughness_rad"]) / math.sqrt(12)),
        flux_weights=tuple(mean[s.MAP :].round(6).tolist()),
        flux_weights_root=tuple(root[np.tril_indices(SHAPES)].round(6).tolist()),
    )


def _provable(
    machine: Machine,
    settings: DetectorSettings,
    calibration: Calibration,
    recordings: Sequence[Recording],
) -> tuple[float, list[tuple[int, Estimate]]]:
    """A `healthy_below_severity` that the drive can prove, and the estimates with it."""
    below, most_weak = settings.healthy_below_severity, _WEAK_SHARES[0]
    coarser = _COARSER_SEVERITIES if below == DetectorSettings.healthy_below_severity else ()
    for below in (settings.healthy_below_severity, *coarser):
        trial = replace(settings, healthy_below_severity=below)
        judgement = list(judged(machine, trial, calibration, recordings, checks_wiring=False))
        estimates = [one for _, one in judgement]
        weak = sum(one.reason == "weak_signal" for one in estimates)
        if weak <= most_weak * (weak + sum(one.state == "healthy" for one in estimates)):
            break
        most_weak = _WEAK_SHARES[1]
    return below, judgement


def _blindness(estimates: list[Estimate]) -> str:
    reason = Counter(one.reason for one in estimates).most_common(1)[0][0]
    seen = [one for one in estimates if one.reason == reason]
    return (
        f"even with the learned machine, no short could be seen: from t = {seen[0].t:.3f} s to "
        f"{seen[-1].t:.3f} s the reason is {reason}: "
        + (seen[-1].detail or "record a higher speed, or check [machine] and [signals]")
    )


def calibrate(
    machine: Machine,
    recordings: Sequence[Recording],
    settings: DetectorSettings | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Learned:
    """Raises InputError for data that is too short, wrongly mapped or looks faulty."""
    settings = replace(settings or DetectorSettings(), solver="gauss-newton")
    steps = _PASSES + 2
    # A poor nameplate can make a healthy machine look unbalanced, so the first look is lenient.
    lenient = replace(settings, min_severity=_GROSS_SEVERITY)
    left_out = unusable_stretches(machine, lenient, recordings)
    recordings = without(recordings, left_out)
    stated = machine
    machine, calibration, unidentified = _learn_machine(
        stated, settings, recordings, lambda passes: progress(passes / steps)
    )
    progress(_PASSES / steps)
    found = study(machine, settings, calibration, recordings)
    calibration = _completed(machine, calibration, found)
    # One load shows nothing of the map but its level, however sure the tracker has become.
    if "q-axis inductance" in unidentified or found.holds_one_load(machine):
        calibration = replace(calibration, flux_weights=None, flux_weights_root=None)
    progress((steps - 1) / steps)
    refuse_standing_short(machine, found, settings.healthy_below_severity / 2)
    below, judgement = _provable(machine, settings, calibration, recordings)
    # Against a poor nameplate the angle's offset moves by learning, so a slip shows only now.
    if slipped := slipped_stretches(judgement, settings.partition_s):
        again = calibrate(stated, without(recordings, slipped), settings)
        return replace(again, left_out=tuple(sorted((*left_out, *slipped, *again.left_out))))
    estimates = [one for _, one in judgement]
    detectable = tuple(
        (abs(one.speed_rpm or 0), math.hypot(one.current_d_a or 0, one.current_q_a or 0), size)
        for one in estimates
        if (size := one.detectable_severity) and one.state != "suspect"
    )
    if not detectable:
        raise InputError(_blindness(estimates))
    return Learned(
        machine,
        calibration,
        float(found.stretches["span_s"].sum()),
        float(np.median([point[2] for point in detectable])),
        {name: REMEDIES[name] for name in unidentified},
        tuple(left_out),
        unbalance_of(machine, found),
        detectable,
        portrait_of(machine, found),
        None if below == settings.healthy_below_severity else below,
    )
