"""Learns a machine, its sensors and their noise from healthy recordings.

The detector is run over the recordings with wide priors, and again from what it found, until the
machine stands still. It then judges the same recordings with the result.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..estimate import Estimate
from ..evidence.symptoms import sum_gain
from ..model import states as s
from ..model.iron import SHAPES
from ..model.machine import Machine
from ..model.nominal import nominal_record
from ..model.settings import Calibration, DetectorSettings
from .asymmetry import with_asymmetry
from .parameters import (
    DEAD_TIME_MIX,
    REMEDIES,
    credible_study,
    moved,
    offset_std_rad,
    unidentified_in,
    with_sensors,
)
from .portrait import Portrait, portrait_of
from .resistance import Resistance, fit_resistance
from .screening import (
    LeftOut,
    Recording,
    Unbalance,
    judged,
    slipped_stretches,
    standing_unbalance,
    unusable_stretches,
    without,
)
from .study import Study, study
from .windows import sound_windows

_PASSES = 3
_LEAST_SEVERITY, _GROSS_SEVERITY = 5e-4, 0.02
_COARSER_SEVERITIES = 0.02, 0.05, 0.1
_WEAK_SHARES = 0.5, 0.05  # of the verdicts: what makes the default give way, and what may be left
_UNSURE_SHARE = 1 / 3  # of an accepted unbalance, whose cause one recording cannot show
_STATED_SHARE, _SHOWN_SHARE = 0.1, 0.15  # doubts of a resistance: as stated, and the most in a fit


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
    """Speed in rpm, current and detectable severity, wherever the machine was found healthy."""
    portrait: Portrait | None = None
    healthy_below_severity: float | None = None
    """In place of the default, where the signals mostly cannot rule out so small a short."""


def _resistance(
    machine: Machine,
    settings: DetectorSettings,
    calibration: Calibration,
    recordings: Sequence[Recording],
    stated_ohm: float,
) -> Resistance | None:
    """None where the recordings cannot show it, which leaves it to the tracker."""
    nominals = nominal_record(machine, settings, calibration)
    windows = sound_windows(nominals, recordings)
    fitted = fit_resistance(nominals[0], windows, calibration.angle_offset_rad)
    if fitted is None or not fitted.std_ohm < _SHOWN_SHARE * fitted.ohm:
        return None
    return fitted.beside(Resistance(stated_ohm, _STATED_SHARE * stated_ohm))


def _learn_machine(
    stated: Machine,
    settings: DetectorSettings,
    recordings: Sequence[Recording],
    progress: Callable[[int], None],
) -> tuple[Machine, Calibration, Resistance | None, list[str]]:
    """Also gives the resistance's own fit, and what was not identified."""
    machine, calibration, fitted = stated, Calibration(), None
    for done in range(1, _PASSES):
        progress(done)
        found = study(machine, settings, calibration, recordings, True, fitted is not None)
        unidentified = unidentified_in(machine, found)
        machine, calibration = moved(machine, calibration, found, wide=True)
        if done == 1:
            fitted = _resistance(machine, settings, calibration, recordings, stated.resistance_ohm)
        if fitted:
            machine = replace(machine, resistance_ohm=fitted.ohm)
    # One load shows one flux. Wide priors would take its saturation for weak magnets or an offset.
    stated = replace(stated, resistance_ohm=machine.resistance_ohm)
    if found.holds_one_load(machine) and (
        near := credible_study(stated, settings, calibration, recordings, fitted is not None)
    ):
        found, (machine, calibration) = near, moved(stated, calibration, near, wide=False)
        unidentified += [name for name in unidentified_in(stated, near) if "inductance" in name]
    calibration = replace(calibration, angle_offset_std_rad=offset_std_rad(found))
    return machine, calibration, fitted, unidentified


def _completed(machine: Machine, before: Calibration, found: Study) -> Calibration:
    belief, calibration = found.belief, with_sensors(before, found.belief["mean"], found)
    covariance = belief["covariance"]
    gain, variance_a2 = sum_gain(found.whole)
    gain *= variance_a2 > (0.1 * machine.rated_current_a) ** 2
    root = np.linalg.cholesky(covariance[s.MAP :, s.MAP :] + 1e-8 * np.eye(SHAPES))
    return replace(
        with_asymmetry(calibration, machine, found),
        current_sum_offset_a=float(found.whole["sum_a"]),
        current_sum_gain=(gain.real, gain.imag),
        dead_time_std_v=math.hypot(
            math.sqrt(DEAD_TIME_MIX @ covariance @ DEAD_TIME_MIX),
            0.3 * calibration.dead_time_v,
            0.5 * belief["mean"][s.DEAD_TIME_SPARED],
        ),
        angle_noise_rad=max(1e-5, float(found.frame["roughness_rad"]) / math.sqrt(12)),
        noise_colour=tuple(belief["colour"].tolist()),
        min_severity=_LEAST_SEVERITY,
        flux_weights=tuple(belief["mean"][s.MAP :].round(6).tolist()),
        flux_weights_root=tuple(root[np.tril_indices(SHAPES)].round(6).tolist()),
    )


def _provable(
    machine: Machine,
    settings: DetectorSettings,
    calibration: Calibration,
    recordings: Sequence[Recording],
) -> tuple[float, list[Estimate]]:
    """A `healthy_below_severity` that the drive can prove, and the estimates with it."""
    below, most_weak = settings.healthy_below_severity, _WEAK_SHARES[0]
    coarser = _COARSER_SEVERITIES if below == DetectorSettings.healthy_below_severity else ()
    for below in (settings.healthy_below_severity, *coarser):
        trial = replace(settings, healthy_below_severity=below)
        estimates = [one for _, one in judged(machine, trial, calibration, recordings)]
        weak = sum(one.reason == "weak_signal" for one in estimates)
        if weak <= most_weak * (weak + sum(one.state == "healthy" for one in estimates)):
            break
        most_weak = _WEAK_SHARES[1]
    return below, estimates


def calibrate(
    machine: Machine,
    recordings: Sequence[Recording],
    settings: DetectorSettings | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Learned:
    """Raises InputError for data that is too short, wrongly mapped or looks faulty."""
    settings = replace(settings or DetectorSettings(), solver="gauss-newton")
    steps = _PASSES + 3
    # A poor nameplate can make a healthy machine look unbalanced, so the first look is lenient.
    lenient = replace(settings, min_severity=_GROSS_SEVERITY)
    left_out = unusable_stretches(machine, lenient, recordings)
    recordings = without(recordings, left_out)
    stated = machine
    machine, calibration, fitted, unidentified = _learn_machine(
        stated, settings, recordings, lambda passes: progress(passes / steps)
    )
    progress(_PASSES / steps)
    found = study(machine, settings, calibration, recordings, False, fitted is not None)
    calibration = _completed(machine, calibration, found)
    if fitted:
        unidentified = [name for name in unidentified if name != "resistance"]
        if not math.isnan(found.frame["temp_c"]):
            calibration = replace(calibration, resistance_std=fitted.std_ohm / fitted.ohm)
    # One load shows nothing of the map but its level, however sure the tracker has become.
    if "q-axis inductance" in unidentified or found.holds_one_load(machine):
        calibration = replace(calibration, flux_weights=None, flux_weights_root=None)
    progress((steps - 2) / steps)
    # With its asymmetry unlearned, a short that was there all along shows against the new machine.
    unlearned = replace(
        calibration, asymmetry=(0, 0, 0, 0), asymmetry_covariance=None, current_skew_s=(0, 0, 0, 0)
    )
    usual = replace(settings, min_severity=None)
    plain = list(judged(machine, usual, unlearned, recordings, checks_wiring=False))
    # Against a poor nameplate the angle's offset moves by learning, so a slip shows only now.
    if slipped := slipped_stretches(plain, settings.partition_s):
        again = calibrate(stated, without(recordings, slipped), settings)
        return replace(again, left_out=tuple(sorted((*left_out, *slipped, *again.left_out))))
    unbalance = standing_unbalance(estimate for _, estimate in plain)
    if unbalance:
        least = max(_LEAST_SEVERITY, round(_UNSURE_SHARE * unbalance.severity, 5))
        calibration = replace(calibration, min_severity=least)
    progress((steps - 1) / steps)
    below, estimates = _provable(machine, settings, calibration, recordings)
    detectable = tuple(
        (abs(one.speed_rpm or 0), math.hypot(one.current_d_a or 0, one.current_q_a or 0), size)
        for one in estimates
        if one.state == "healthy" and (size := one.detectable_severity)
    )
    if not detectable:
        raise InputError("the learned machine does not fit the data: check [machine] and [signals]")
    return Learned(
        machine,
        calibration,
        float(found.whole["span_s"]),
        float(np.median([point[2] for point in detectable])),
        {name: REMEDIES[name] for name in unidentified},
        tuple(left_out),
        unbalance,
        detectable,
        portrait_of(machine, found),
        None if below == settings.healthy_below_severity else below,
    )
