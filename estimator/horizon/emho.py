"""The embedded moving horizon observer (Johnson, 2016, chapter 5), and the only judge.

Each window of whole periods is fitted against the machine as it was before. A negative sequence
opens a case, whose evidence adds up from window to window until a hypothesis wins.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..model import states as s
from ..model.machine import Machine
from ..model.samples import FloatArray
from ..model.settings import DetectorSettings
from ..numerics.compiled import Record
from ..tracking.belief import Belief, Case
from ..tracking.priors import NONE, UNBALANCE, Prior, Sensors
from ..tracking.tracker import Tracker
from .hypotheses import Hypotheses
from .learning import MOST_STRAIN
from .origins import about, basis_of, resumed, strayed
from .program import CHANGED, CHANGES, RIVAL, SLOPE
from .ranking import Candidate, Glance, Ranking, glance_at, inductance_slopes
from .sizing import Sizer
from .sweep import MOST_FRAMES
from .window import Fit, Onset, Origin, Windows

NOTICED = 12.0  # a score below which nothing is weighed
# The model is not exact, so no signal can show more than this: in its details, and as a whole.
_MOST_SCORE, _MOST_WEIGHT = 200.0, 2000.0
_FAINT = 1.5  # a score below which no case is kept
_UNLEARNED_S = 0.04  # for which a trouble may go unnamed
ASTRAY_RAD = 0.6  # of the angle's offset
_BENT_SCORE = 40.0
_LEAST_INDUCTANCE_STD = 0.1
# Only an onset shows a balanced change, since the model's own balanced part wanders.
_BALANCED = np.r_[s.SHORT, s.SHORT + 3, s.REMAINDER : s.IRON_LOSS]
_UNBALANCED = np.isin(CHANGED, _BALANCED, invert=True).astype(float)
_MIMICS = np.r_[s.RESISTANCE, s.ANGLE_RIPPLE + 6 : s.SUM, s.JOINT : s.SHORT]  # take in a slow short


@dataclass(frozen=True)
class Finding:
    """What one window adds to the case that is open, and to what has stood from the start."""

    fit: Fit
    case: Case
    now: Glance
    """In this window alone."""
    change: Glance
    """From what the open case had shown before it."""
    opened: Glance
    standing: Glance
    candidates: list[Candidate]
    """The best first. There are none where nothing is noticed."""


class Emho:
    """Follow `weigh` with `hold`, `settle`, `skip` or `latch`."""

    def __init__(
        self,
        machine: Machine,
        settings: DetectorSettings,
        tracker: Tracker,
        prior: Prior,
        belief: Belief,
    ) -> None:
        self._machine, self._settings, self._tracker, self.prior = machine, settings, tracker, prior
        self._windows = Windows(tracker, prior)
        self._set_sensors(Sensors.of(tracker.next_frame))
        self._opening: Origin | None = None
        self._onset: Onset | None = None
        self._baseline: FloatArray | None = None
        self.sizer: Sizer | None = None
        """From the latch on."""
        self.origin: Origin
        self._earlier: tuple[Origin, Origin]
        self._settled_s, self._has_failed, self._before_case = 0.0, False, belief.mean
        self.restart(belief)

    def _set_sensors(self, sensors: Sensors) -> None:
        self._sensors = sensors
        self._tables = [
            Hypotheses(self._machine, sensors, sudden, self._settings.phases_known)
            for sudden in (True, False)
        ]

    @property
    def is_open(self) -> bool:
        return self._opening is not None

    @property
    def is_held(self) -> bool:
        """The open case has had a window."""
        return "open" in self.origin.belief.cases

    @property
    def has_onset(self) -> bool:
        return self._onset is not None

    @property
    def first_frame(self) -> int:
        """Of the open case, or else of the next window."""
        return (self._opening or self.origin).frame

    @property
    def adopted(self) -> FloatArray:
        """How the states have changed since a rival first won."""
        mean = (self._opening or self.origin).belief.mean
        return mean - (mean if self._baseline is None else self._baseline)

    @property
    def strain(self) -> float:
        """1 for a machine as sound ones are. It is more where the model has had to be bent."""
        mean, prior = (self._opening or self.origin).belief.mean, self.prior
        scores = (mean - prior.mean) ** 2 / prior.covariance.diagonal()
        bent = (scores[s.MAP :].sum() + scores[s.RESISTANCE] + scores[s.DEAD_TIME]) / _BENT_SCORE
        return float(1 + min(3, bent**2) + min(6, scores[UNBALANCE].sum() / _MOST_SCORE))

    def _go_on(self, origin: Origin, states: FloatArray, tracked: bool = True) -> None:
        self.origin = origin = about(origin, states, self.prior, self._tracker, bool(self.sizer))
        if tracked:
            variance = 1.0
            if not origin.anew:
                slopes = inductance_slopes(origin.states[0])[:2]
                variance = (
                    (slopes @ origin.belief.covariance[s.MAP :, s.MAP :] * slopes).sum(1).max()
                )
            std = math.sqrt(max(variance, 0.0) + _LEAST_INDUCTANCE_STD**2)
            self._tracker.take_over(origin.states, origin.anew, std, origin.noise)

    def restart(self, belief: Belief) -> None:
        """From the tracker's newest frame, with no short and no case."""
        stood = Case.of(CHANGED).only(_UNBALANCED)
        self._opening = self._onset = self.sizer = self._baseline = None
        states = np.zeros_like(self._tracker.states)
        states["lag_s"], states["angle_noise_rad2"] = 1 / self._machine.rated_electrical_rad_s, NONE
        origin = Origin(states, replace(belief, cases={"standing": stood}))
        self.origin = about(origin, belief.mean, self.prior, self._tracker, False)
        self.skip()

    def skip(self, unlearns: bool = False) -> None:
        """Learn nothing from the frames since the last window, or since an open case began.

        A trouble is named only once it has shown, so it `unlearns` the windows before those too.
        """
        origin = self.origin if self.sizer else self._opening or self.origin
        if unlearns and not self.sizer:
            origin = self._earlier[0]
        self._opening = self._onset = None
        self._go_on(resumed(origin, self.prior, self._tracker.frame), origin.states["x"][0])
        self._earlier, self._settled_s = (self.origin, self.origin), 0.0

    def pass_over(self) -> None:
        """Learn nothing from the frames since the last window, and keep any case open."""
        origin = resumed(self.origin, self.prior, self._tracker.frame)
        self._go_on(origin, origin.states["x"][0])

    def reseat(self, offset_rad: float) -> None:
        """Where the angle's offset is too far from this one for a linear correction."""
        x, kept, added = self.origin.belief.mean.copy(), np.ones(s.STATES), np.zeros(s.STATES)
        moved = [s.ANGLE_OFFSET, s.REMAINDER, s.REMAINDER + 1]
        x[moved], kept[moved], added[s.ANGLE_OFFSET] = (
            (offset_rad, 0, 0),
            0.0,
            (ASTRAY_RAD / 2) ** 2,
        )
        origin = replace(self.origin, belief=self.origin.belief.aged(kept, x, np.diag(added)))
        self._opening, self.origin = (
            None,
            about(origin, origin.belief.mean, self.prior, self._tracker, False),
        )
        self.skip()

    def open(self, frame: int) -> None:
        """Learn the frames before a warning's onset, and start the next window there."""
        if frame - 1 > self.origin.frame:
            end = self._fit(frame - 1).end
            self._go_on(end, end.belief.mean, tracked=False)
        self._opening = self.origin
        self.date(frame)

    def date(self, frame: int) -> None:
        """Set the onset of a case that has had no window yet."""
        age = self._tracker.frame - frame
        self._onset = Onset(frame, frame + min(age, 3 + age // 4))
        self._tracker.count_from(max(self.origin.frame, self._onset.latest - 4))

    def _follow_sensors(self) -> None:
        """Where a current sensor is left out or taken back, the errors of those in use change."""
        sensors = Sensors.of(self._tracker.newest_frame)
        had_failed, self._has_failed = (
            self._has_failed,
            bool(self._tracker.newest_frame["sensor_failed"]),
        )
        if sensors.missing_sensor != self._sensors.missing_sensor and (
            had_failed or self._has_failed
        ):
            self._set_sensors(sensors)
            kept, prior = np.ones(s.STATES), self.prior
            for first in (s.CURRENT_GAIN, s.CURRENT_OFFSET, s.CURRENT_SKEW):
                kept[first : first + 2] = 0.0
            origin, self._baseline = self._opening or self.origin, None
            belief = origin.belief.aged(
                kept, prior.mean, prior.covariance * np.outer(1 - kept, 1 - kept)
            )
            self._opening = self._onset = None
            origin = resumed(replace(origin, belief=belief), prior, self.origin.frame)
            self.origin = about(origin, belief.mean, prior, self._tracker, bool(self.sizer))

    def _fit(self, end: int) -> Fit:
        """Where the machine is still far from known, it is linearised again."""
        origin = self.origin
        fit = self._windows.fit(origin, end, self._onset)
        if origin.anew or (not self.is_open and strayed(fit, fit.start.mean) > 2):
            for _ in range(2):
                if not strayed(fit, fit.free) > 1:
                    break
                again = about(origin, fit.free, self.prior, self._tracker, False)
                fit = self._windows.fit(again, end, self._onset)
        return fit

    def weigh(self) -> Finding:
        """Of the frames up to the tracker's newest."""
        self._follow_sensors()
        fit = self._fit(self._tracker.frame)
        belief, basis = fit.end.belief, basis_of(self._machine, fit)
        fresh, faint = belief.cases["fresh"], belief.cases.get("faint")
        case, stood = belief.cases.get("open", fresh.first(CHANGES)), belief.cases["standing"]
        now = change = opened = glance_at(case, basis)
        if "open" in belief.cases:
            both = 0, len(fresh.pull) - CHANGES
            now, change = glance_at(fresh, basis, both, 2), glance_at(fresh, basis, both)
        elif faint and (older := glance_at(faint, basis)).score > now.plain_score:
            case, opened = faint, older
        else:
            self._before_case = self.origin.belief.mean
        cases, standing = (case, stood), glance_at(stood, basis)
        candidates = []
        if max(opened.score, opened.balanced_score, standing.score) > NOTICED:
            candidates = self._ranked(belief, cases, fit.end.states[0], basis, opened)
        return Finding(fit, case, now, change, opened, standing, candidates)

    def _ranked(
        self, belief: Belief, cases: tuple[Case, Case], state: Record, basis: Record, opened: Glance
    ) -> list[Candidate]:
        self._tables[0].allow_recovery(self.adopted[UNBALANCE])
        rankings = [
            Ranking(table, belief, case, state, basis)
            for table, case in zip(self._tables, cases, strict=True)
        ]
        whole = max(one.explained.max() for one in rankings)
        detail = 1 + (whole - min(whole, opened.balanced_score) * 3 / 4) / _MOST_SCORE
        candidates = [
            Candidate(
                one,
                row,
                explained / detail - rarity,
                explained / (1 + whole / _MOST_WEIGHT) - rarity,
            )
            for one in rankings
            for row, (explained, rarity) in enumerate(
                zip(one.explained.tolist(), one.rarity.tolist(), strict=True)
            )
        ]
        return sorted(candidates, key=lambda one: -one.score)

    def hold(self, finding: Finding) -> None:
        """Keep the case open."""
        end, best = finding.fit.end, finding.candidates[0]
        stood = end.belief.cases["standing"]
        cases = {
            "standing": stood,
            "open": stood if best.stands and not self.is_open else finding.case,
        }
        self._opening = self._opening or self.origin
        x = best.mean()
        x[s.RESISTANCE] = self._opening.belief.mean[s.RESISTANCE]  # a short's error passes for it
        self._go_on(replace(end, belief=replace(end.belief, cases=cases)), x)

    def _adopt(self, belief: Belief, case: Case, along: FloatArray) -> Belief:
        """Make the case's change the machine's own. These columns span its prior."""
        # Their directions are known no better than the model.
        before = along @ along.T + np.diag((along**2).sum(axis=1) * 2 / _MOST_SCORE)
        after = before @ np.linalg.inv(np.eye(CHANGES) + case.gram @ before)
        stood = belief.cases["standing"]
        if along[:-2].any():  # more than a balanced step
            stood = Case(stood.unseen, 0 * stood.gram, 0 * stood.pull)
            if self._baseline is None and case is not belief.cases["standing"]:
                self._baseline = (self._opening or self.origin).belief.mean
        mean = belief.mean + case.unseen @ (after @ case.pull)
        return Belief(
            mean, belief.covariance + case.unseen @ after @ case.unseen.T, {"standing": stood}
        )

    def reopen(self) -> None:
        """Take what the open case has shown for granted, so that a new change has its own."""
        belief = self.origin.belief
        along = np.eye(CHANGES)[:, np.isin(CHANGED, (s.VOLTAGE_GAIN, s.VOLTAGE_GAIN + 1))]
        belief = self._adopt(belief, belief.cases["open"], along / 12)
        self._opening = self._onset = None
        self._go_on(replace(self.origin, belief=belief), belief.mean, tracked=False)

    def settle(self, finding: Finding, winner: Candidate | None) -> None:
        """Close the case. What a winning rival has changed becomes the machine's own."""
        end = finding.fit.end
        cases = {"standing": end.belief.cases["standing"]}
        if finding.opened.score > _FAINT:
            cases["faint"] = finding.case.only(_UNBALANCED)  # later windows may add to it
        belief, scatter = replace(end.belief, cases=cases), end.scatter
        if winner:
            directions = winner.ranking.hypotheses.records["directions"][winner.row]
            along = directions.T * (2 * winner.solution["z"][RIVAL:SLOPE])
            belief = self._adopt(
                belief, cases["standing"] if winner.stands else finding.case, along
            )
        if not (self.origin.anew or finding.fit.strain > MOST_STRAIN):
            scatter = scatter.after(finding.now.score)
        self._opening = self._onset = None
        self._go_on(replace(end, belief=belief, scatter=scatter), belief.mean)
        self._settled_s += finding.fit.swept["span_s"]
        if self._settled_s > _UNLEARNED_S:
            self._earlier, self._settled_s = (self._earlier[1], self.origin), 0.0

    def size(self, short: Candidate) -> Sizer:
        """Fit this short's size, from its onset if that is known. It changes nothing."""
        origin, onset, end = self._opening, self._onset, self._tracker.frame
        if not (origin and onset and end - origin.frame <= MOST_FRAMES) or short.stands:
            # What was learned beside the short may be partly the short's.
            origin, onset, added = self.origin, None, np.zeros(s.STATES)
            added[s.REMAINDER : s.FAST] = (self._machine.flux_linkage_wb / 3) ** 2
            belief = Belief(origin.states["x"][0].copy(), origin.belief.covariance).widened(added)
            sound = self.prior.mean if short.stands else self._before_case
            belief.mean[_MIMICS] = sound[_MIMICS]
            origin = resumed(replace(origin, belief=belief), self.prior, origin.frame)
        sizer = Sizer(self._machine, self._settings, self._windows, self._tables[0], short)
        sizer.begin(origin, onset, end)
        return sizer

    def latch(self, sizer: Sizer) -> None:
        self.sizer, self._opening = sizer, None
        self._go_on(sizer.origin, sizer.origin.states["x"][0])

    def follow(self, is_spoiled: Callable[[], object]) -> Candidate | None:
        """After the latch. As `Sizer.follow`."""
        assert self.sizer
        self._follow_sensors()
        rival = self.sizer.follow(self.origin, self._tracker.frame, self._tables[0], is_spoiled)
        self._go_on(self.sizer.origin, self.sizer.origin.states["x"][0])
        return rival
