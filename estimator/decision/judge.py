"""The one state machine: from a warning and the horizon's findings to what is said.

healthy or unknown --warning or evidence--> suspect --windows that agree--> fault
                   <-----evidence against----'
"""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from ..estimate import Opinion
from ..horizon.emho import NOTICED, Emho, Finding
from ..horizon.ranking import Candidate, Glance
from ..horizon.readings import Short, severity_at, short_of
from ..horizon.sizing import Sizer
from ..model.machine import Machine
from ..model.settings import DetectorSettings
from ..tracking.noise import LIGHT_SHARE
from ..trigger.onset import WARNING_SIGMAS, Alert
from .naming import ASYMMETRY, named_rival

Veto = Callable[[], Opinion | None]
HEALTHY, FAULT = Opinion("healthy"), Opinion("fault")
STARTING = Opinion("unknown", "starting")
POSSIBLE_SHORT = Opinion("suspect", "possible_short")

# Scores are twice the logarithm of odds, so a score of 49 is seven standard deviations.
LEAD = 12.0  # by which a short must beat every rival: odds of 400 to 1
_TIE = 3.0
_PLAIN = 25.0  # from which a rival or a change is taken for real
_DWARFING = 150.0  # from which a change is a new case, however rough the model
_SEEN = 9.0  # from which one window bears a case out
_OPEN_SHARE, _SUSPECT_SHARE = 0.6, 0.8  # of the evidence that latches
_MARGINAL = 1.25  # an evidence below which one more window must agree
_PASSING_S = 0.2  # for which a rough model's error may keep one direction
_RECURRING_S = 2.0  # within which windows on one phase add up, though their cases were closed


@dataclass(frozen=True)
class Bound:
    """The admittance of a short that the last window could hide, times the nominal resistance."""

    detectable: float
    unexcluded: float
    rad_s: float


class Judge:
    def __init__(self, machine: Machine, settings: DetectorSettings, emho: Emho) -> None:
        self._machine, self._settings, self._emho = machine, settings, emho
        self.opinion = STARTING
        """`HEALTHY` stands for no sign of a short, whether or not one could be seen."""
        self.short: Short | None = None
        self.bound: Bound | None = None
        self.evidence: float | None = None
        self.test_ratios: dict[str, float] | None = None
        self._score = self._sized = self._shown = 0.0
        self._axis_rad, self._has_held_still = 0.0, False
        self._most = math.inf
        """The evidence that the last sizings of this case have borne out."""
        self._agreed: Glance | None = None
        self._agreeing, self._idle_s, self.windows = 0, math.inf, 0

    @property
    def is_latched(self) -> bool:
        return self._emho.sizer is not None

    def lose_sight(self) -> None:
        """The frames since the last window have been left out."""
        self.opinion = FAULT if self.is_latched else STARTING
        self.short = self.bound = self.evidence = self.test_ratios = None
        self.windows = self._agreeing = 0

    def _matters(self, short: Short) -> bool:
        severity = severity_at(
            self._machine, max(short.conductances_s), self._machine.resistance_ohm
        )
        return severity >= (self._settings.min_severity or 0.0)

    def warn(self, warning: Alert) -> bool:
        sizes_s = [0.0] * 3
        sizes_s[warning.phase] = size_s = warning.conductance / self._machine.resistance_ohm
        short = Short(tuple(sizes_s), size_s / 2, warning.lag_s / size_s)
        if matters := warning.plain_sigmas > WARNING_SIGMAS and self._matters(short):
            self.opinion, self.short = POSSIBLE_SHORT, short
        return matters

    def follow(self, veto: Veto) -> Opinion | None:
        """A window after the latch."""
        rival, sizer = self._emho.follow(veto), self._emho.sizer
        assert sizer
        if rival:
            self.lose_sight()
            self.opinion = replace(
                named_rival(rival) or Opinion("fault", "bad_data"), state="fault"
            )
            return veto()
        self._read_size(sizer)
        return None

    def _read_size(self, sizer: Sizer) -> None:
        found, score = sizer.short, sizer.borne_out(3 * sizer.shown)
        self.evidence = math.sqrt(max(found.weight, 0.0)) / self._settings.trip_sigma
        self.short = short_of(self._machine, found, conducts=min(found.weight, score) > _SEEN)
        self.opinion, self.test_ratios = FAULT, {"short": round(self.evidence, 3)}

    def _weigh(self, finding: Finding) -> tuple[Candidate | None, Candidate | None]:
        """Sets the evidence. Gives the best short and the best other hypothesis."""
        sigma, best = self._settings.trip_sigma, dict[bool, Candidate]()
        weights = {"short": finding.opened.score * (not finding.candidates), "none": 0.0}
        for one in finding.candidates:
            best.setdefault(one.hypothesis.cause == "short", one)
            weights[one.hypothesis.cause] = max(weights.get(one.hypothesis.cause, 0.0), one.weight)
        weights["short"] = max(0.0, weights["short"] - weights.get("flux_step", 0.0))
        del weights["none"]
        self.test_ratios = {name: round(math.sqrt(one) / sigma, 3) for name, one in weights.items()}
        self.evidence = math.sqrt(weights["short"]) / sigma
        return best.get(True), best.get(False)

    def _finding(self) -> Finding:
        self.windows *= self._emho.is_held
        finding = self._emho.weigh()
        change, was_open = finding.change, self._emho.is_held
        # A new change is no part of a case that has held still.
        is_stale = was_open and (self.windows > 3 or self._has_held_still) and finding.fit.is_clear
        is_new = min(change.score, finding.now.score) > _PLAIN and change.size > finding.opened.size
        self._has_held_still = not self._emho.has_onset and (
            change.score < _SEEN if was_open else finding.opened is not finding.now
        )
        dwarfs = was_open and change.score > _DWARFING and change.size > 3 * finding.opened.size
        if is_new and (is_stale or dwarfs):
            self._emho.reopen()
            self._most, self._has_held_still = math.inf, False
            finding, self.windows, self._agreeing = self._emho.weigh(), 0, 0
        if not math.isfinite(finding.now.score):
            raise FloatingPointError
        now, rad_s, span_s = finding.now, finding.fit.rad_s, float(finding.fit.swept["span_s"])
        self._idle_s += span_s
        std = now.std * math.sqrt(max(1.0, rad_s * span_s / (4 * math.tau)))
        unexcluded = max(one.size + 2 * one.std for one in (now, finding.opened))
        unexcluded = max(unexcluded, finding.standing.size + finding.standing.std)
        self.bound = Bound(self._settings.trip_sigma * std, unexcluded, rad_s)
        return finding

    def judge(self, veto: Veto) -> Opinion | None:
        """A window before the latch. What `veto` holds against a case is passed on."""
        finding = self._finding()
        if finding.fit.turned_rad < 1:  # at rest, every cause of unbalance is a dead time's error
            self._emho.pass_over()
            self.opinion = HEALTHY if self.opinion is STARTING else self.opinion
            return None
        now, opened, winner = finding.now, finding.opened, None
        has_grown = 0 < self._score < opened.score - 1 and opened is not now
        (short, rival), self._score = self._weigh(finding), opened.score
        if short and rival and self.evidence is not None:
            lead = short.score - rival.score
            if not self._matters(short_of(self._machine, short)):
                self.evidence = min(self.evidence, 1.0) / 2
            is_seen = now.score > _SEEN or has_grown or (short.stands and not self._emho.is_open)
            is_excluded = not is_seen and now.size + 2 * now.std < opened.size
            is_begun = self._emho.has_onset and not self.windows and now.score > NOTICED
            if (self.evidence >= _OPEN_SHARE or is_begun) and lead >= -LEAD and not is_excluded:
                return self._try(finding, short, rival, is_seen, veto)
            step = next(one for one in finding.candidates if one.hypothesis.cause == "flux_step")
            if rival.score < step.score + LEAD:  # what unbalance there is may be chance
                rival = step
            is_over = is_excluded and finding.opened.score > _PLAIN  # so it was none of them
            winner = rival if rival.score > _PLAIN and lead < _TIE and not is_over else None
        self._close(finding, winner)
        return None

    def _try(
        self, finding: Finding, short: Candidate, rival: Candidate, is_seen: bool, veto: Veto
    ) -> Opinion | None:
        """A window in which the case stands. It latches the short, or keeps the case open."""
        assert self.evidence is not None and self.bound
        emho, lead, fit = self._emho, short.score - rival.score, finding.fit
        # A short stays where it is. What merely passes by changes from window to window.
        is_recent = self.windows or self._idle_s < _RECURRING_S
        if is_seen and not (is_recent and self._agreed and finding.now.is_near(self._agreed)):
            self._agreeing, self._sized, self._shown = 0, 0.0, 0.0
        self._agreeing, self.windows = self._agreeing + is_seen, self.windows + 1
        is_doubted = self.evidence >= 1 and lead >= LEAD
        self._agreed = finding.now if is_seen else self._agreed
        if self.evidence >= 1 and (trouble := veto()):
            return trouble
        is_weighty = self.evidence >= _SUSPECT_SHARE or self.windows < 3
        if lead >= LEAD and is_seen and is_weighty and fit.turned_rad > math.pi:
            sizer = self._size(finding, short)
            self._idle_s = self._idle_s if self.evidence < 1 else 0.0
            # A rough model's errors come and go, and a faint short that crept in is in no hurry.
            is_rough = not fit.is_clear or fit.noise > 3 / 2 or fit.swept["unsigned"] > 1 / 4
            patience = 3 if is_rough and not sizer.has_onset and self.evidence < 2 else 1
            needed = self._settings.confirm_horizons
            if fit.swept["span_s"] < _PASSING_S:
                needed = patience * needed + (self.evidence < _MARGINAL)
            if self.evidence >= 1 and self._agreeing >= needed:
                emho.latch(sizer)
                self._read_size(sizer)
                return None
            self.short = short_of(self._machine, sizer.short)
        else:
            self.short, self.evidence = (
                short_of(self._machine, short),
                min(self.evidence, self._most),
            )
        is_doubted &= self._most > _OPEN_SHARE
        is_young = self.windows <= 3 and not short.stands
        is_warned = is_young and self.opinion is POSSIBLE_SHORT
        is_faint = self.evidence < _SUSPECT_SHARE and not is_warned
        if is_faint and not (is_young or is_doubted):
            emho.settle(finding, None)  # the case goes on adding up, but no longer in a hurry
        else:
            emho.hold(finding)
        self.opinion = POSSIBLE_SHORT
        if is_faint:
            self._acquit(finding)
            self.bound = replace(self.bound, unexcluded=math.inf) if is_doubted else self.bound
        elif lead < LEAD and self.windows > 1:
            tie = named_rival(rival) if lead < _TIE else None
            self.opinion = tie or (ASYMMETRY if rival.stands else POSSIBLE_SHORT)
        return None

    def _size(self, finding: Finding, short: Candidate) -> Sizer:
        """Linearised about the short, the frames must still show it. That limits the evidence."""
        assert self.evidence is not None
        sizer, strain = self._emho.size(short), self._emho.strain
        size = max(finding.now.size, (finding.standing if short.stands else finding.opened).size)
        strain, axis_rad = (
            strain + sizer.strain(size),
            short_of(self._machine, sizer.short).axis_rad,
        )
        if sizer.has_onset:  # the fewer periods are fitted at once, the less else has happened
            self._sized = max(self._sized, sizer.borne_out(sizer.shown) / strain)
        else:  # the last few windows add up, while they agree
            self._shown = self._shown * max(0, math.cos(2 * (axis_rad - self._axis_rad))) * 2 / 3
            self._shown += sizer.shown
            unbalance = _SEEN + max(finding.opened.score, finding.standing.score)
            self._sized = min(sizer.borne_out(self._shown), unbalance) / strain
        self._axis_rad = axis_rad
        sized = math.sqrt(self._sized) / self._settings.trip_sigma
        self._most = max(sized, self._most / 2 if self._most < math.inf else 0.0)
        self.evidence = min(self.evidence / math.sqrt(self._emho.strain), sized)
        return sizer

    def _close(self, finding: Finding, winner: Candidate | None) -> None:
        self._most = math.inf
        # With next to no current, a joint or a gain of any size would fit what the inverter leaves.
        is_idle = (
            finding.fit.swept["current_a2"] < (3 * LIGHT_SHARE * self._machine.rated_current_a) ** 2
        )
        if (
            winner
            and winner.hypothesis.cause != "flux_step"
            and (is_idle or not finding.fit.is_clear)
        ):
            self._emho.skip()
        elif winner is None and finding.opened.score > _PLAIN + LEAD and self._emho.is_open:
            self._emho.skip()  # whatever that was, it is not the machine
        else:
            self._emho.settle(finding, winner)
        self._acquit(finding)

    def _acquit(self, finding: Finding) -> None:
        machine, standing = self._machine, finding.standing
        along = [
            (standing.phasor * cmath.exp(-2j * axis_rad)).real for axis_rad in machine.axes_rad
        ]
        sizes_s = tuple((one - min(along)) * 2 / 3 / machine.resistance_ohm for one in along)
        self.short = Short(sizes_s, standing.std / machine.resistance_ohm, conducts=False)
        self.opinion = HEALTHY
