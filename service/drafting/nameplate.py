"""The `[machine]` values that a fit gives, each marked with how well it is known."""

import math

from ...estimator.commissioning.identify import Identification
from ...estimator.commissioning.search import MACHINE_KEYS
from ...estimator.model.settings import DetectorSettings, bus_voltage_v
from .draft import Draft
from .given import machine_with

# Standard deviations of a value's logarithm.
_ROUGH_STD = 0.2
_ASSUMED_STD = 0.5
_LEAST_DISAGREEMENT = 0.15  # heat and saturation move a stated value by this much


def fill_machine(draft: Draft, found: Identification) -> None:
    """What was stated stays. The pole pairs must be known."""
    is_resistance_fitted = "resistance_ohm" not in draft.machine
    unsettled = [key for key in MACHINE_KEYS if not _fill(draft, found, key)]
    if unsettled or not found.is_wiring_clear:
        draft.findings.append(
            f"This recording does not settle {', '.join(unsettled) or 'the wiring'}. One with "
            "steps of load at two speeds or more shows more, and inductance_d_h needs d current"
        )
    top_rpm = machine_with(draft.machine).speed_rpm(found.top_speed_rad_s)
    for key, value in (("rated_current_a", found.top_current_a), ("rated_speed_rpm", top_rpm)):
        if key not in draft.machine:
            draft.machine[key] = _three_digits(value)
            draft.remarks[key] = "assumed: the most in what was fitted"
    temp_c = found.winding_temp_c
    if is_resistance_fitted and temp_c is not None and -100 <= temp_c <= 300:
        draft.machine["resistance_temp_c"] = round(temp_c, 1)
        draft.remarks["resistance_temp_c"] = "as measured in the recording"
    _fill_dead_time(draft, found)


def _three_digits(value: float) -> float:
    return float(f"{value:.3g}")


def _fill(draft: Draft, found: Identification, key: str) -> bool:
    """Returns whether the value is known."""
    value, std = getattr(found.values, key), getattr(found.std, key)
    if key in draft.machine:
        draft.remarks[key] = f"stated; the fit gives {value:.3g}"
        if abs(math.log(value / draft.machine[key])) > max(2 * std, _LEAST_DISAGREEMENT):
            draft.findings.append(
                f"{key} is stated as {draft.machine[key]:.3g}, but the fit gives {value:.3g}"
            )
        return True
    draft.machine[key] = float(f"{value:.4g}")
    if std < _ROUGH_STD:
        draft.remarks[key] = f"fitted, ± {max(100 * std, 0.05):.2g} %"
    else:
        origin = "rough" if std < _ASSUMED_STD else "assumed"
        draft.remarks[key] = f"{origin}, within a factor of {math.exp(2 * std):.2g}"
    return bool(std < _ASSUMED_STD)


def _fill_dead_time(draft: Draft, found: Identification) -> None:
    if "dead_time_share" in draft.detector:  # as stated
        return
    dead_v = found.values.dead_time_v
    share = dead_v / bus_voltage_v(machine_with(draft.machine))
    if dead_v > 2 * found.std.dead_time_v and DetectorSettings.dead_time_share < share < 1:
        draft.detector["dead_time_share"] = _three_digits(share)
        draft.remarks["dead_time_share"] = f"fitted: {dead_v:.2g} V in each leg"
