"""One window of frames, fitted: its noise is measured, and the belief corrected by it."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..frontend.frames import RING
from ..model import states as s
from ..model.samples import FloatArray
from ..numerics.compiled import Record, Records, copied
from ..tracking.belief import Belief, Case, inverse
from ..tracking.priors import NONE, Prior
from ..tracking.tracker import Tracker
from .drift import Scatter, aged, stray_stds
from .learning import GROSS_NOISE, held_states, shares_withheld, stand_ins
from .program import CHANGED, CHANGES
from .sums import sum_moments
from .sweep import MOST_FRAMES, SWEEP, WIDTH, sweep, weigh_misfit

# What may step harmlessly, in the order in which a short's onset rules it out.
_STEPPING = (
    [s.ANGLE_OFFSET],
    [s.DEAD_TIME],
    [s.DELAY],
    range(s.VOLTAGE_OFFSET, s.ANGLE_DELAY),
    range(s.DIRECT, s.MAP),
    range(s.THIRDS, s.SHORT),
)
_FRESH = Case.of(np.concatenate([CHANGED, *_STEPPING]))
_ENDS = np.cumsum([CHANGES, *map(len, _STEPPING)]).tolist()
_GROUPS = list(map(slice, _ENDS, _ENDS[1:]))
_LEAP_SHARE = 0.15  # of the voltage, from one frame to the next
_JITTER = 0.15  # the share by which the stray's deviation changes before that is followed
STANDSTILL_RAD_S = 2.0  # a rotor that is slower stands, and only a test voltage shows anything
_STEPPED_SCORE = 20.0  # from which a harmless step is taken for real
_LEAST_NOISE = 0.2  # of the assumed one, which is on the safe side
_ROUNDING_SHARE = 0.1  # of an encoder's count: what its rounding may leave at twice the frequency
_NOISIEST_RAD = 0.03  # an angle's misfit beyond this is the rotor's own motion


class Onset(NamedTuple):
    """A short may have begun between these frames, and most likely at the first."""

    frame: int
    latest: int


@dataclass(frozen=True)
class Origin:
    """Where a window begins."""

    states: Records
    """The filter. Its states are the point about which the window is linearised."""
    belief: Belief
    anew: bool = True
    """The rotor and the flux have to be found again."""
    stray_stds: FloatArray = field(default_factory=lambda: np.full(6, NONE))
    swept: Record | None = None
    """Of the window before."""
    noise: float = 1.0
    """The usual power of the misfit, over that which is assumed."""
    scatter: Scatter = field(default_factory=Scatter)

    @property
    def frame(self) -> int:
        return int(self.states["frame"][0])


@dataclass(frozen=True)
class Fit:
    start: Belief
    """Corrected, with the fast states as they were at the window's start."""
    end: Origin
    about: FloatArray
    free: FloatArray
    """The states, if any short may have begun."""
    swept: Record
    rad_s: float
    """The signals' frequency, which at standstill is that of a test voltage."""
    noise: float
    is_clear: bool
    """Neither dead time nor noise rules it, so what it shows may become the machine's own."""
    strain: float
    """The chi-squared of what it asks of the slow states."""
    misfit: float
    """The noise that this window alone would need."""

    @property
    def turned_rad(self) -> float:
        """Of the signals."""
        return float(self.rad_s * self.swept["span_s"])

    @property
    def inductance_h(self) -> float:
        return float(sum(self.end.states[0]["quiet"]["inductances_h"].tolist()[:2]) / 2)


def _fresh(belief: Belief) -> Case:
    """A change at this window's start, beside any that an open case has left in the mean."""
    if (opened := belief.cases.get("open")) is None:
        return _FRESH
    gram = np.pad(opened.gram, (_ENDS[-1], 0))
    return Case(np.hstack((_FRESH.unseen, opened.unseen)), gram, np.r_[_FRESH.pull, opened.pull])


class Windows:
    def __init__(self, tracker: Tracker, prior: Prior) -> None:
        self.tracker, self.prior, nominal = tracker, prior, tracker.nominals[0]
        self._traces, self._turns_rad = np.zeros((MOST_FRAMES, 3, WIDTH)), np.zeros(MOST_FRAMES)
        steps = np.full(s.STATES, NONE)
        steps[s.REMAINDER : s.FAST], steps[s.THIRDS : s.MAP] = nominal["rated_flux_wb"] / 3, 1.0
        for group in _STEPPING[:4]:
            steps[group] = 6 * np.sqrt(prior.covariance.diagonal()[group])
        self._precision = np.r_[steps @ _FRESH.unseen, steps[CHANGED]] ** -2

    def _sweep(
        self, origin: Origin, end: int, onset: Onset | None, has_short: bool
    ) -> tuple[Records, Record]:
        tracker, first, states, outs = (
            self.tracker,
            origin.frame,
            copied(origin.states),
            np.zeros(1, SWEEP),
        )
        lag_frames = states["lag_s"][0] / tracker.steps["step_s"][first % RING]
        since = first if origin.anew else first - 1 - min(MOST_FRAMES // 2, int(6 * lag_frames))
        since = max(since, tracker.first_frame)
        from_onset = has_short and onset is not None and onset.frame > since
        if onset and from_onset:
            since = onset.frame - 1
        # A short's current is taken up again with another lag, so the flux is free to jump.
        blind = max(onset.latest if onset else 0, first + has_short)
        if onset and from_onset and tracker.voltage_leap(onset.frame, onset.latest) > _LEAP_SHARE:
            blind += 4  # frames are too coarse for what the short then draws
        states["covariance"], states["inductance_std"] = 0.0, 0.0
        sweep(
            states, tracker.nominals, tracker.ring, tracker.steps,
            (since, blind, end, from_onset, origin.anew), outs, self._traces, self._turns_rad,
        )  # fmt: skip
        return states, outs[0]

    def fit(self, origin: Origin, end: int, onset: Onset | None, has_short: bool = False) -> Fit:
        """Of the frames up to `end`. With `has_short`, the origin's states hold one."""
        nominal, frames = self.tracker.nominals[0], end - origin.frame
        about, (states, swept) = origin.states["x"][0], self._sweep(origin, end, onset, has_short)
        state, traces, weights = states[0], self._traces[:frames], np.ones(frames)
        rad_s = swept["turned_rad"] / swept["span_s"]
        sums = sum_moments(nominal, swept["sums"], about, math.copysign(rad_s, about[s.SPEED]))
        if rad_s < STANDSTILL_RAD_S:
            rad_s = 1 + math.sqrt(swept["voltage_rad2_s2"] / (swept["voltage_v2"] + 1e-100))
        scatter, begins = origin.scatter.aged(swept), bool(onset and onset.latest > origin.frame)
        strays = stray_stds(nominal, state, swept, rad_s, scatter.share)
        strays = np.clip(origin.stray_stds, strays * (1 - _JITTER), strays * (1 + _JITTER))
        before = self._before(origin, swept, strays, begins, has_short)
        gram = whole = traces.reshape(-1, WIDTH).T @ traces.reshape(-1, WIDTH)
        noise = usual = origin.noise * (1 + 1 / 4)
        for attempt in range(3):
            found = before.corrected(about, moments := gram / (noise * scatter.share) + sums)
            free, stepped = self._freely(found, has_short * (3 + 2 * begins), swept)
            near, flux, angle = weigh_misfit(traces, self._turns_rad, free - about, weights)
            outliers, needed = np.flatnonzero(weights < 1), max(near * 3 / 2, flux * 2 / 3)
            if attempt == 2 or not (attempt or len(outliers) or needed > noise):
                break
            lost = traces[outliers] * np.sqrt(1 - weights[outliers, None, None])
            gram, noise = whole - np.tensordot(lost, lost, ((0, 1), (0, 1))), max(usual, needed)
        is_gross = noise > GROSS_NOISE * (1 if origin.anew else min(1.0, origin.noise))
        held = held_states(nominal, state, swept, is_gross)
        if (stepped := stepped * (1 - held)).any():
            before = before.widened((2 * stepped) ** 2)
            found = before.corrected(about, moments)
        if has_short:  # its size would go on making up for corrections that are taken back
            found = replace(found, mean=found.reverted(before, np.flatnonzero(held)).mean)
        is_familiar = scatter.windows > self.prior.teaching_windows
        shares, strain = shares_withheld(before, found, held, stepped, is_familiar)
        fast = stand_ins(moments)
        kept = found.holding(before, shares, fast).within(self.prior.low, self.prior.high, fast)
        unknown = noise * scatter.share * state["covariance"]
        carried = kept.carried(about, state["x"][: s.FAST], swept["errors"], unknown)
        if not math.isfinite(carried.mean.sum() + needed + angle):
            raise FloatingPointError
        usual = origin.noise
        if rad_s * swept["span_s"] > math.pi:
            share = 3 / 4 if needed < usual / 4 else 1 / 2 if needed < usual / 2 else 1 / 4
            usual = max(_LEAST_NOISE, usual + share * (min(needed, 3 * usual) - usual))
            louder = math.sqrt(min(12, max(1 / 12, angle / max(flux, _LEAST_NOISE))))
            most_rad2 = _NOISIEST_RAD**2 + swept["roughness_rad"] ** 2 / 4
            state["angle_noise_rad2"] = min(
                most_rad2, max(NONE, state["angle_noise_rad2"] * louder)
            )
        after = Origin(states, carried, False, strays, swept, usual, scatter)
        return Fit(
            found, after, about, free, swept, rad_s, noise, not held[s.JOINT], strain, needed
        )

    def _before(
        self, origin: Origin, swept: Record, strays: FloatArray, begins: bool, has_short: bool
    ) -> Belief:
        """What is known of the window's states, before its frames."""
        belief, nominal, added = origin.belief, self.tracker.nominals[0], np.zeros(s.STATES)
        added[s.DIRECT : s.MAP] = (begins and not has_short) / 12
        added[s.SUM - 2 : s.SUM] = (_ROUNDING_SHARE * swept["roughness_rad"]) ** 2
        belief = replace(belief, cases=belief.cases | {"fresh": _fresh(belief)})
        forgets = origin.noise > GROSS_NOISE / 2 and not has_short
        both = (origin.swept, swept), (origin.stray_stds, strays)
        return aged(belief, self.prior, nominal, *both, added, forgets)

    def _freely(self, found: Belief, first: int, swept: Record) -> tuple[FloatArray, FloatArray]:
        """The states if any short may have begun, and the harmless steps from the `first` on."""
        fresh, stirred = found.cases["fresh"], 1 + 2 * (swept["moved"] + swept["sped"])
        precision, stepped = self._precision[: len(fresh.pull)].copy(), np.zeros(_ENDS[-1])
        covariance = inverse(fresh.gram + np.diag(precision))
        change = covariance @ fresh.pull
        scores = change**2 / covariance.diagonal()
        for place, part in enumerate(_GROUPS):
            # While the operating point moves, the map's errors pass for the drive's steps.
            if place >= first and scores[part].sum() > _STEPPED_SCORE * stirred ** (place < 4):
                stepped[part] = change[part]
            else:
                precision[part] = NONE**-2
        change = inverse(fresh.gram + np.diag(precision)) @ fresh.pull
        return found.mean + fresh.unseen @ change, _FRESH.unseen @ stepped
