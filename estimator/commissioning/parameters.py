"""A machine's parameters as one study found them, and which of them it could not identify."""

import math
from dataclasses import replace

import numpy as np

from ..checks.trust import PROVING_SHARE
from ..model import states as s
from ..model.iron import FLUX_D, FLUX_Q, MAGNET, MAGNET_STD, iron_record, shapes_at
from ..model.machine import Machine
from ..model.samples import FloatArray
from ..model.settings import Calibration
from ..tracking.noise import LIGHT_SHARE
from .study import Study

_RESISTANCE_STD = 0.1
_DELAYS = np.array([s.DELAY, s.ANGLE_DELAY])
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
    mixes["resistance"][s.RESISTANCE] = mixes["angle offset"][s.ANGLE_OFFSET] = 1.0
    mixes["voltage delay"][s.DELAY] = mixes["dead time"][[s.DEAD_TIME, s.DEAD_TIME + 1]] = 1.0
    mixes["flux linkage"][s.MAP + MAGNET] = MAGNET_STD
    before = found.prior.covariance
    most = {name: math.sqrt(mix @ before @ mix) / 2 for name, mix in mixes.items()}
    most["resistance"] = _RESISTANCE_STD
    return {name: (mix, most[name]) for name, mix in mixes.items()}


def unidentified_in(machine: Machine, found: Study) -> list[str]:
    covariance = found.belief.covariance
    names = [
        name
        for name, (mix, most) in _quantities(machine, found).items()
        if not math.sqrt(max(0.0, float(mix @ covariance @ mix))) < most
    ]
    # Dead time rules at a light load.
    if np.abs(found.currents_a).max() < PROVING_SHARE * machine.rated_current_a:
        names += ["resistance", "d-axis inductance", "q-axis inductance"]
    # At one speed, anything that the model lacks can pass for resistance.
    slow, fast = np.quantile(np.abs(found.stretches["speed_rad_s"]), (LIGHT_SHARE, 1 - LIGHT_SHARE))
    names += ["resistance", "voltage delay"] * bool(slow > fast * 3 / 4)
    return names + ["resistance"] * (not -0.6 < found.belief.mean[s.RESISTANCE] < 1.5)


def moved(machine: Machine, before: Calibration, found: Study) -> tuple[Machine, Calibration]:
    """The machine at the tracker's estimate. What was not identified keeps its stated value."""
    belief, unidentified = found.belief, unidentified_in(machine, found)
    if "voltage delay" in unidentified:  # at one speed the angle's offset stands in for both
        belief = belief.marginally(_DELAYS, found.prior.mean[_DELAYS], np.zeros((2, 2)))
    if "resistance" in unidentified:  # the dead time must then fit the stated one
        belief = belief.marginally(np.array([s.RESISTANCE]), np.zeros(1), np.zeros((1, 1)))
    mean = belief.mean
    ratio = {
        name: round(float(np.clip(1 + mix @ mean, 0.5, 2.0)), 5)
        for name, (mix, _) in _quantities(machine, found).items()
    }
    ratio |= {name: 1.0 for name in unidentified if name != "flux linkage"}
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
    errors, frame = mean.tolist(), found.frame
    per_sensor = math.sqrt(3 / 2 * frame["samples"])
    return replace(
        before,
        angle_offset_rad=math.remainder(errors[s.ANGLE_OFFSET], math.tau),
        voltage_delay_s=errors[s.DELAY],
        dead_time_v=min(
            errors[s.DEAD_TIME] + errors[s.DEAD_TIME + 1], float(found.prior.high[s.DEAD_TIME])
        ),
        angle_delay_s=errors[s.ANGLE_DELAY],
        current_noise_a=per_sensor * float(frame["current_noise_a"]) + 1e-9,
        voltage_noise_v=per_sensor * float(frame["voltage_noise_v"]) + 1e-9,
        voltage_offset_v=(errors[s.VOLTAGE_OFFSET], errors[s.VOLTAGE_OFFSET + 1]),
    )
