"""Learns a machine, its sensors and their noise from healthy recordings.

The detector is run over the recordings with wide priors, and again from what it found, until the
machine stands still. It then judges the same recordings with the result.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..decision.thresholds import PROVING_SHARE
from ..errors import InputError
from ..estimate import Estimate
from ..evidence.symptoms import sum_gain
from ..model import states as s
from ..model.iron import FLUX_D, FLUX_Q, MAGNET, MAGNET_STD, SHAPES, iron_record, shapes_at
from ..model.machine import Machine
from ..model.nominal import nominal_record
from ..model.samples import FloatArray
from ..model.settings import Calibration, DetectorSettings
from ..tracking.belief import CURRENT_D, CURRENT_Q, DRIFT
from ..tracking.integral import SINE_SHARE
from .asymmetry import with_asymmetry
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
_DEAD_TIME = np.zeros(s.STATES)  # as a mix of the states
_DEAD_TIME[[s.DEAD_TIME, s.DEAD_TIME_SINE]] = 1.0, SINE_SHARE
_REMEDIES = {
    "resistance": "load changes at two speeds, one of them low",
    "d-axis inductance": "changes of d-axis current",
    "q-axis inductance": "load changes",
    "flux linkage": "a higher speed",
    "angle offset": "load changes at two speeds",
    "voltage delay": "two speeds",
    "dead time": "load at a low speed",
}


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


def _quantities(machine: Machine, found: Study) -> dict[str, tuple[FloatArray, float]]:
    """Each as a mix of the states, with the deviation within which it counts as identified."""
    mixes = {name: np.zeros(s.STATES) for name in _REMEDIES}
    currents_a = found.currents_a
    shapes = shapes_at(iron_record(machine), currents_a)
    # The q current lowers the d flux by itself. A d current that follows it has no part in that.
    shapes[:, FLUX_D] -= shapes_at(iron_record(machine), 1j * currents_a.imag)[:, FLUX_D]
    for name, part, inductance_h, current_a in (
        ("d-axis inductance", FLUX_D, machine.inductance_d_h, currents_a.real),
        ("q-axis inductance", FLUX_Q, machine.inductance_q_h, currents_a.imag),
    ):  # the straight line that best follows the map where the machine has run
        spread_a2 = current_a @ current_a + len(current_a) * (0.01 * machine.rated_current_a) ** 2
        mixes[name][s.MAP :] = current_a @ shapes[:, part] / (spread_a2 * inductance_h)
    mixes["resistance"][s.RESISTANCE] = mixes["angle offset"][s.ENCODER_OFFSET] = 1.0
    mixes["voltage delay"][s.DELAY], mixes["dead time"] = 1.0, _DEAD_TIME
    mixes["flux linkage"][s.MAP + MAGNET] = MAGNET_STD
    before = found.prior["covariance"]
    return {name: (mix, 0.4 * math.sqrt(mix @ before @ mix)) for name, mix in mixes.items()}


def _unidentified(machine: Machine, found: Study) -> list[str]:
    covariance = found.belief["covariance"]
    names = [
        name
        for name, (mix, most) in _quantities(machine, found).items()
        if not math.sqrt(max(0.0, mix @ covariance @ mix)) < most
    ]
    if np.abs(found.currents_a).max() < PROVING_SHARE * machine.rated_current_a:
        names += ["resistance", "d-axis inductance", "q-axis inductance"]  # dead time rules there
    # Something that the model lacks can pass for resistance.
    return names + ["resistance"] * (not -0.6 < found.belief["mean"][s.RESISTANCE] < 1.5)


def _moved(machine: Machine, before: Calibration, found: Study) -> tuple[Machine, Calibration]:
    """The machine at the tracker's estimate. What was not identified keeps its stated value."""
    mean, covariance = found.belief["mean"].copy(), found.belief["covariance"].copy()
    quantities = _quantities(machine, found)
    for name in dict.fromkeys(_unidentified(machine, found)):
        mix = quantities[name][0]
        if (
            name in ("resistance", "d-axis inductance", "q-axis inductance", "voltage delay")
            and mix.any()
        ):
            # Conditioning on the stated value moves whatever was confounded with it.
            gain = covariance @ mix / (mix @ covariance @ mix * (1 + 1e-6))
            mean -= gain * (mix @ (mean - found.prior["mean"]))
            covariance -= np.outer(gain, mix @ covariance)
    ratio = {
        name: round(float(np.clip(1 + mix @ mean, 0.3, 3.0)), 5)
        for name, (mix, _) in quantities.items()
    }
    q_h = machine.inductance_q_h * ratio["q-axis inductance"]
    round_rotor = machine.inductance_d_h == machine.inductance_q_h
    moved = replace(
        machine,
        resistance_ohm=machine.resistance_ohm * ratio["resistance"],
        inductance_d_h=q_h if round_rotor else machine.inductance_d_h * ratio["d-axis inductance"],
        inductance_q_h=q_h,
        flux_linkage_wb=machine.flux_linkage_wb * ratio["flux linkage"],
    )
    return moved, _with_sensors(before, mean, found)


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


def _with_sensors(before: Calibration, mean: FloatArray, found: Study) -> Calibration:
    errors, noise = mean.tolist(), found.belief["noise"].tolist()
    return replace(
        before,
        angle_offset_rad=math.remainder(errors[s.ENCODER_OFFSET], math.tau),
        voltage_delay_s=errors[s.DELAY],
        dead_time_v=float(_DEAD_TIME @ mean),
        current_noise_a=math.sqrt(0.75 * (noise[CURRENT_D] + noise[CURRENT_Q])),
        voltage_noise_v=math.sqrt(1.5 * noise[DRIFT] / found.frame["period_s"]),
        voltage_offset_v=(errors[s.VOLTAGE_OFFSET], errors[s.VOLTAGE_OFFSET + 1]),
    )


def _completed(machine: Machine, before: Calibration, found: Study) -> Calibration:
    belief, calibration = found.belief, _with_sensors(before, found.belief["mean"], found)
    covariance = belief["covariance"]
    gain, variance_a2 = sum_gain(found.whole)
    gain *= variance_a2 > (0.1 * machine.rated_current_a) ** 2
    root = np.linalg.cholesky(covariance[s.MAP :, s.MAP :] + 1e-8 * np.eye(SHAPES))
    return replace(
        with_asymmetry(calibration, machine, found),
        current_sum_offset_a=float(found.whole["sum_a"]),
        current_sum_gain=(gain.real, gain.imag),
        dead_time_std_v=math.hypot(
            math.sqrt(_DEAD_TIME @ covariance @ _DEAD_TIME),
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
    calibration, stated, fitted = Calibration(), machine, None
    for done in range(1, _PASSES):
        progress(done / steps)
        found = study(machine, settings, calibration, recordings, True, fitted is not None)
        unidentified = _unidentified(machine, found)
        machine, calibration = _moved(machine, calibration, found)
        if done == 1:
            fitted = _resistance(machine, settings, calibration, recordings, stated.resistance_ohm)
        if fitted:
            machine = replace(machine, resistance_ohm=fitted.ohm)
    # At one load, saturation turns the flux as an offset does. Only wide priors show that doubt.
    offset_std_rad = math.sqrt(found.belief["covariance"][s.ENCODER_OFFSET, s.ENCODER_OFFSET])
    calibration = replace(calibration, angle_offset_std_rad=offset_std_rad)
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
        {name: _REMEDIES[name] for name in unidentified},
        tuple(left_out),
        unbalance,
        detectable,
        portrait_of(machine, found),
        None if below == settings.healthy_below_severity else below,
    )
