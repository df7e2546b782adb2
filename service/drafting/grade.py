"""How well a fitted machine gives the logged voltages, where it does not, and what to do."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from ...estimator.model.flux_map import ComplexArray
from ...estimator.model.samples import FloatArray
from ..wording import figure
from .clipping import Clipped

# Of the voltage, what sound simulated drives with an angle stay within. `init` can bend its
# machine to one log, and so hides more of a trouble than a calibration does.
INIT_SHARE, CALIBRATION_SHARE = 0.02, 0.05
_WINDOW_FACTOR = 2.5  # a single window may be so many times further off
_BAD_SHARE = 0.1  # of the voltage, or of the windows that are far off
_FAR_OFF_SHARE = 0.15
_LEAST_VOLTAGE_SHARE = 1 / 3  # of the top voltage: near rest, any error is a large share
_RUN_WINDOWS = 3  # so many overlap, so fewer make neither a stretch nor a pause in one
_JUMP_SHARE = 0.05  # of the top speed: in a window, what a step of some 20° adds
_SHORTEST_START_S = 0.15  # that is worth fitting by itself
_LISTED_STRETCHES = 3


@dataclass(frozen=True)
class Stretch:
    from_s: float
    to_s: float
    worst_v: float


@dataclass(frozen=True)
class Grade:
    word: Literal["good", "rough", "bad"]
    error_share: float
    """The unexplained voltage over the logged one, both as root mean squares."""
    stretches: tuple[Stretch, ...]
    jump_s: float | None
    """When the angle seems to jump, which a fit spreads over the whole log or takes in."""
    until_s: float | None
    """From the recording's start, how much comes before the first change in the fit."""
    clipped: tuple[Clipped, ...]

    @property
    def headline(self) -> str:
        share = f"{100 * self.error_share:.1f} %"
        clips = "".join(f", and a {one.quantity} seems to clip" for one in self.clipped)
        return f"The fit is {self.word}: it leaves {share} of the voltage unexplained{clips}"

    def facts(self) -> list[tuple[str, str]]:
        if self.word == "good":
            return []
        by_length = sorted(self.stretches, key=lambda one: one.from_s - one.to_s)
        places = [
            f"{one.from_s:.3f} to {one.to_s:.3f} s, by up to {figure(one.worst_v)} V"
            for one in self.stretches
            if one in by_length[:_LISTED_STRETCHES]
        ]
        if more := len(self.stretches) - len(places):
            places.append(f"and {more} more")
        causes = [
            f"a {one.quantity} has flat peaks from {one.from_s:.3f} to {one.to_s:.3f} s"
            for one in self.clipped
        ]
        if self.jump_s is not None:
            causes.append(f"the angle seems to jump at {self.jump_s:.3f} s")
        where = "; ".join(causes + places) or "throughout"
        until = "--until" if self.until_s is None else f"--until {self.until_s:g}"
        remedy = (
            "look for a voltage or a current that clips, and for an angle that shifts. "
            f"If that begins on the way, end before it with {until}"
        )
        return [("Where it is off", where), ("What to do", remedy)]

    def sentences(self) -> list[str]:
        return [self.headline, *(f"{label}: {text}" for label, text in self.facts())]


def grade_fit(
    start_s: float,
    t_s: FloatArray,
    speed_rad_s: FloatArray,
    applied_v: ComplexArray,
    needed_v: ComplexArray,
    good_share: float,
    has_angle: bool = True,
    clipped: tuple[Clipped, ...] = (),
) -> Grade:
    """The arrays have an element for each window of a recording that began at `start_s`."""
    errors_v, sizes_v = np.abs(applied_v - needed_v), np.abs(applied_v)
    error_share = float(np.linalg.norm(errors_v) / np.linalg.norm(sizes_v))
    least_v = _LEAST_VOLTAGE_SHARE * np.quantile(sizes_v, 0.99)
    shares = errors_v / np.maximum(sizes_v, least_v)
    off = np.flatnonzero(shares > _WINDOW_FACTOR * good_share)
    runs = np.split(off, np.flatnonzero(np.diff(off) > _RUN_WINDOWS) + 1)
    runs = [run for run in runs if len(run) >= _RUN_WINDOWS]
    stretches = tuple(
        Stretch(float(t_s[run[0]]), float(t_s[run[-1]]), float(errors_v[run].max())) for run in runs
    )
    jump = _jump(speed_rad_s) if has_angle else None  # a voltage's own angle jumps with the load
    # A cause that shows in the samples dates the change better than the errors that it spreads.
    causes = [int(np.searchsorted(t_s, one.from_s)) for one in clipped]
    causes += [] if jump is None else [jump]
    change, until_s = min(causes, default=_change(runs)), None
    if change is not None and _RUN_WINDOWS <= change < len(t_s) - _RUN_WINDOWS:
        before_s = math.floor(100 * (t_s[change - _RUN_WINDOWS] - start_s)) / 100
        until_s = before_s if before_s >= _SHORTEST_START_S else None
    found = error_share, stretches, None if jump is None else float(t_s[jump]), until_s, clipped
    if not error_share < _BAD_SHARE or (shares[off] > _FAR_OFF_SHARE).sum() > _BAD_SHARE * len(t_s):
        return Grade("bad", *found)
    is_rough = runs or causes or error_share >= good_share
    return Grade("rough" if is_rough else "good", *found)


def _jump(speed_rad_s: FloatArray) -> int | None:
    """The window of a lone spike in the speed. Many are a light rotor's own."""
    usual_rad_s = median_filter(speed_rad_s, 2 * _RUN_WINDOWS + 1, mode="nearest")
    spikes_rad_s = np.abs(speed_rad_s - usual_rad_s)
    at = np.flatnonzero(spikes_rad_s > _JUMP_SHARE * np.quantile(np.abs(speed_rad_s), 0.99))
    return int(spikes_rad_s.argmax()) if len(at) and np.ptp(at) < _RUN_WINDOWS else None


def _change(runs: list[NDArray[np.intp]]) -> int | None:
    """The window at which the fit first changes. None where it is off all over."""
    if not 0 < len(runs) <= _LISTED_STRETCHES:
        return None
    # The fit may have followed the part after a change, which leaves the start looking bad.
    is_start_off = len(runs) == 1 and runs[0][0] < _RUN_WINDOWS
    return int(runs[0][-1] if is_start_off else runs[0][0])
