"""A machine's parameters as one study found them, and which of them it could not identify."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..decision.thresholds import PROVING_SHARE
from ..model import states as s
from ..model.iron import FLUX_D, FLUX_Q, MAGNET, MAGNET_STD, iron_record, shapes_at
from ..model.machine import Machine
from ..model.samples import FloatArray
from ..model.settings import Calibration, DetectorSettings
from ..tracking.belief import CURRENT_D, CURRENT_Q, DRIFT
from ..tracking.integral import SINE_SHARE
from ..tracking.priors import UNKNOWN_OFFSET_RAD
from .screening import Recording
from .study import Study, study

_CREDIBLE_CHI2 = 9.2  # for the two parts of one flux: a right nameplate passes 99 times in 100
DEAD_TIME_MIX = np.zeros(s.STATES)  # as a mix of the states
DEAD_TIME_MIX[[s.DEAD_TIME, s.DEAD_TIME_SINE]] = 1.0, SINE_SHARE
_KEPT = ("resistance", "d-axis inductance", "q-axis inductance", "voltage delay")
REMEDIES = {
    "resistance": "load changes at two speeds, one of them low",
    "d-axis inductance": "changes of d-axis current",
    "q-axis inductance": "load changes",
    "flux linkage": "a higher speed",
    "angle offset": "load changes at two speeds",
    "voltage delay": "two speeds",
    "dead time": "load at a low speed",
}


def _quantities(machine: Machine, found: Study) -> dict[str, tuple[FloatArray, float]]:
    """Each as a mix of the states, with the deviation within which it counts as identified."""
    mixes = {name: np.zeros(s.STATES) for name in REMEDIES}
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
    mixes["voltage delay"][s.DELAY], mixes["dead time"] = 1.0, DEAD_TIME_MIX
    mixes["flux linkage"][s.MAP + MAGNET] = MAGNET_STD
    before = found.prior["covariance"]
    return {name: (mix, 0.4 * math.sqrt(mix @ before @ mix)) for name, mix in mixes.items()}


def unidentified_in(machine: Machine, found: Study) -> list[str]:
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


def moved(
    machine: Machine, before: Calibration, found: Study, wide: bool
) -> tuple[Machine, Calibration]:
    """The machine at the tracker's estimate. What was not identified keeps its stated value.

    After a `wide` study the rest is made to fit that value, which may be further off than the
    tracker allows in service. Otherwise that would only pass saturation on to the magnets.
    """
    mean, covariance = found.belief["mean"].copy(), found.belief["covariance"].copy()
    mixes = {name: mix for name, (mix, _) in _quantities(machine, found).items()}
    kept = [name for name in dict.fromkeys(unidentified_in(machine, found)) if name in _KEPT]
    for mix in (mixes[name] for name in kept if wide and mixes[name].any()):
        gain = covariance @ mix / (mix @ covariance @ mix * (1 + 1e-6))
        mean -= gain * (mix @ (mean - found.prior["mean"]))
        covariance -= np.outer(gain, mix @ covariance)
    ratio = {
        name: round(float(np.clip(1 + mix @ mean, 0.3, 3.0)), 5) for name, mix in mixes.items()
    }
    if not wide:
        ratio |= dict.fromkeys([*kept, "resistance"], 1.0)
    q_h = machine.inductance_q_h * ratio["q-axis inductance"]
    round_rotor = machine.inductance_d_h == machine.inductance_q_h
    found_machine = replace(
        machine,
        resistance_ohm=machine.resistance_ohm * ratio["resistance"],
        inductance_d_h=q_h if round_rotor else machine.inductance_d_h * ratio["d-axis inductance"],
        inductance_q_h=q_h,
        flux_linkage_wb=machine.flux_linkage_wb * ratio["flux linkage"],
    )
    return found_machine, with_sensors(before, mean, found)


def with_sensors(before: Calibration, mean: FloatArray, found: Study) -> Calibration:
    errors, noise = mean.tolist(), found.belief["noise"].tolist()
    return replace(
        before,
        angle_offset_rad=math.remainder(errors[s.ENCODER_OFFSET], math.tau),
        voltage_delay_s=errors[s.DELAY],
        dead_time_v=float(DEAD_TIME_MIX @ mean),
        current_noise_a=math.sqrt(0.75 * (noise[CURRENT_D] + noise[CURRENT_Q])),
        voltage_noise_v=math.sqrt(1.5 * noise[DRIFT] / found.frame["period_s"]),
        voltage_offset_v=(errors[s.VOLTAGE_OFFSET], errors[s.VOLTAGE_OFFSET + 1]),
    )


def offset_std_rad(found: Study) -> float:
    return math.sqrt(found.belief["covariance"][s.ENCODER_OFFSET, s.ENCODER_OFFSET])


def credible_study(
    stated: Machine,
    settings: DetectorSettings,
    calibration: Calibration,
    recordings: Sequence[Recording],
    holds_resistance: bool,
) -> Study | None:
    """One with no more doubt of the nameplate than is usual. None where the data contradict it."""
    start = replace(calibration, angle_offset_rad=0.0, angle_offset_std_rad=UNKNOWN_OFFSET_RAD)
    found = study(stated, settings, start, recordings, False, holds_resistance)
    states = np.r_[s.ENCODER_OFFSET, s.MAP : s.STATES]
    moves = (found.belief["mean"] - found.prior["mean"])[states]
    chi2 = (moves**2 / found.prior["covariance"].diagonal()[states]).sum()
    return found if chi2 < _CREDIBLE_CHI2 else None
