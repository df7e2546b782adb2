"""Troubles that show in the currents alone: a bad sensor and an open phase."""

import math

from .compiled import Record, Records
from .machine import PHASES, Machine
from .settings import Calibration
from .verdict import Opinion

_GAIN_LIMIT = 0.0115  # two good sensors differ by 1 % at most
_SUM_LIMIT_SHARE = 0.025  # of rated current: three offsets, and the mismatch at full load


def current_sum_error_a(phasors: Record) -> float:
    """The amplitude of what varies in the sum of the three currents."""
    return math.sqrt(2 * max(0.0, phasors["sum_a2"] - phasors["sum_a"] ** 2))


def sum_gain(phasors: Records) -> tuple[complex, float]:
    """The sum of the currents per ampere of current vector, and that vector's mean square."""
    covariance, variance_a2, frames = 0j, 0.0, 0
    for part in phasors:
        mean_a = complex(part["mean_current_a"])
        covariance += part["frames"] * (part["sum_current_a2"] - part["sum_a"] * mean_a)
        variance_a2 += part["frames"] * (sum(part["phase_a2"].tolist()) * 2 / 3 - abs(mean_a) ** 2)
        frames += part["frames"]
    return complex(2 * covariance / max(variance_a2, 1e-12)), float(variance_a2 / frames)


def sensor_trouble(
    machine: Machine, calibration: Calibration, phasors: Records, sum_noise_a: float
) -> Opinion | None:
    """From the newest partitions. `sum_noise_a` is the sum's scatter from sample to sample."""
    newest, rated_a = phasors[-1], machine.rated_current_a
    load = math.sqrt(sum(newest["phase_a2"].tolist()) * 2 / 3) / rated_a
    if (newest["frozen_rad"] > max(0.35, 2.5 * newest["step_rad"]) and load > 0.3) or (
        newest["frozen_rad"] > 1.5 and load > 0.03
    ):
        return _sensor_fault("a current reading does not move: its sensor is stuck or clipped")
    offset_a = calibration.current_sum_offset_a
    sum_a = math.sqrt(max(0.0, newest["sum_a2"] - 2 * offset_a * newest["sum_a"] + offset_a**2))
    if sum_a > _SUM_LIMIT_SHARE * rated_a * max(1.0, load) + 2 * sum_noise_a:
        return _sensor_fault(f"the three currents sum to {sum_a:.3g} A rms: check their sensors")
    if sum_a == 0 or load < 0.05 or phasors["span_rad"].sum() < 4:
        return None
    gain, variance_a2 = sum_gain(phasors)
    gain -= complex(*calibration.current_sum_gain)
    doubt = 2 * sum_noise_a / math.sqrt(max(variance_a2, 1e-12) * phasors["frames"].sum())
    if abs(gain) > _GAIN_LIMIT + 2 * doubt:
        phase = PHASES[round(math.atan2(gain.imag, gain.real) / (math.pi / 3)) * 2 % 3]
        return _sensor_fault(
            f"the current sensor of phase {phase} looks {abs(gain):.1%} off in gain"
        )
    return None


def _sensor_fault(detail: str) -> Opinion:
    return Opinion("suspect", "sensor_fault", detail)


def open_phase(machine: Machine, phasors: Record, known: int | None) -> int | None:
    """The phase that carries nothing over a good part of a turn, while the others do.

    One that is `known` to be open stays so until it carries current again.
    """
    squares_a2 = phasors["phase_a2"].tolist()
    loaded_a2 = (0.04 * machine.rated_current_a) ** 2
    if known is not None and squares_a2[known] < max(loaded_a2 / 4, 0.05 * max(squares_a2)):
        return known
    idle_rad = (phasors["near_zero_s"] * abs(phasors["speed_rad_s"])).tolist()
    phase = max(range(3), key=idle_rad.__getitem__)
    alone = squares_a2[phase] < 0.05 * max(squares_a2)
    return phase if max(squares_a2) > loaded_a2 and idle_rad[phase] > 2.5 and alone else None
