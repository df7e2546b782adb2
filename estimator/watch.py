"""One machine under watch, from its first frame: the stages after the front end, joined up."""

import cmath
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from .decision.judge import Judge
from .decision.latch import FAINT_SHORT, HEALTHY, LOW_SPEED, WEAK_SIGNAL, Opinion
from .decision.rule import Finding
from .decision.thresholds import TELLING_DEAD_TIMES
from .decision.trust import Trust
from .evidence.injection import weigh_injection
from .evidence.mimicry import Veil, unbalanced_a
from .evidence.onset import OnsetSearch, veiled_onset
from .evidence.standing import Standing
from .evidence.survey import Survey, Surveyor
from .evidence.symptoms import bending, magnet_flux
from .evidence.table import Table
from .frontend.frames import RING
from .model import states as s
from .model.machine import Machine
from .model.nominal import LAG_TANGENTS
from .model.samples import FloatArray
from .model.settings import Calibration, DetectorSettings
from .numerics.compiled import Record, Records
from .sizing.emho import Emho
from .sizing.readings import Fields, Readings, hidden_s, severity_of_size
from .sizing.sizer import guess_of, read_finding, read_program
from .tracking import control as order
from .tracking.memory import memory_of
from .tracking.tracker import Tracker

_FAULT = Opinion("fault")
_UNFIT = Opinion("unknown", "bad_data", "the newest samples fit no model")


@dataclass(frozen=True)
class Report:
    """An estimate in the making. With a `program`, its fields come from that one's solution."""

    frame: Record
    opinion: Opinion
    fields: Fields = field(default_factory=Fields)
    readings: Readings | None = None
    program: Record | None = None
    sequel: Callable[[], None] | None = None
    """Work that a trip need not wait for. Call it once the estimate is out."""


class Watch:
    def __init__(
        self,
        machine: Machine,
        settings: DetectorSettings,
        calibration: Calibration | None,
        tracker: Tracker,
        seen_gain: float,
    ) -> None:
        self._machine, self._settings, self.tracker = machine, settings, tracker
        self._calibration = calibration or Calibration()
        self._calibrated = self._calibration.asymmetry_covariance is not None
        missing_sensor = int(tracker.ring["missing_sensor"][tracker.frame % RING])
        self._table = table = Table(machine, tracker.nominals[0], missing_sensor, self._calibrated)
        self._search = OnsetSearch(tracker, table)
        self.standing = Standing(tracker, table, seen_gain)
        self._surveyor = Surveyor(machine, self._calibration, tracker)
        self.trust, self.judge = Trust(), Judge(machine, settings, calibration)
        self._emho: Emho | None = None
        self._vouched: deque[dict[str, FloatArray]] = deque(maxlen=2)
        self._sound = self._blind = self._misread = self._rebuilt = False
        self._baseline_std, self._afresh_at, self._swing_a = 0.0, 0, 0.0
        self._start_afresh()

    @property
    def memory(self) -> dict[str, FloatArray] | None:
        """While the machine is healthy: what was known a partition ago, before any onset."""
        return self._vouched[0] if self._sound and self._vouched else None

    def advance(self, frames: int) -> Report | None:
        """Track towards this frame, up to the next thing that wants judging."""
        tracker, search = self.tracker, self._search
        if self._emho:
            ended = tracker.advance(frames)
        else:
            ended = tracker.advance(min(frames, search.due), search.most_surprise)
        if not math.isfinite(tracker.surprise):
            self._start_afresh()
            return Report(tracker.kept_frame(), _UNFIT) if ended else None
        surprised = tracker.frame >= search.due or tracker.surprise > search.most_surprise
        tripped = self._weigh_onset() if surprised and not self._emho else None
        if not ended:
            return tripped
        if tripped:  # it stands for its partition's report, and waits for no sizing
            return replace(tripped, sequel=partial(self._size_after, tripped))
        survey = self._surveyor.end_partition()
        return self._size(self._emho, survey) if self._emho else self._weigh_partition(survey)

    def _size_after(self, trip: Report) -> None:
        assert trip.sequel
        trip.sequel()
        survey = self._surveyor.end_partition()
        if self._emho:
            self._size(self._emho, survey)

    def _weigh_onset(self) -> Report | None:
        finding = self.judge.find(self._search.weigh(self._swing_a))
        trusted = not (self.trust.doubt or self._blind)
        if trusted and self.judge.latch.vote(finding.faulty_phase, sudden=True):
            return self._trip(finding, finding.onset)
        if (control := self.judge.settle(finding, self.tracker.frame)) is not None:
            if control["widen"][0, s.ENCODER_OFFSET]:
                self.trust.angle_stepped()
            if control["open_phases"].any():
                self._surveyor.take_as_open(finding.other.phases)
            if finding.other.clips and finding.lead < 0 and finding.rival_is_plain:
                self._surveyor.take_as_clipped()
                self._blind = True
            self.tracker.obey(control)
            # The end of a long window may hold another onset.
            self._search.close((7 * self.tracker.frame + int(control["frame"][0])) // 8)
        elif self.judge.pending is None:
            self._search.dismiss()
        return None

    def _weigh_partition(self, survey: Survey) -> Report:
        judge, unfit = self.judge, self.judge.unfit(survey)
        self._blind, self._sound = judge.is_blinding(unfit, survey), False
        if unfit is None or unfit.reason in ("low_speed", "sensor_fault"):
            self._review_trust(survey)
        if self._calibrated or self.trust.has_proven_wiring:
            self._search.trust_wiring()
        self._forget_misreading(survey)
        self._renew_open_phases(survey)
        self._swing_a = unbalanced_a(self._machine, survey.horizon)
        self._search.let_pass(survey.newest)
        readings, doubt = Readings(self._machine, self.tracker, survey.newest), self.trust.doubt
        if unfit is LOW_SPEED and not (self._settings.min_speed_share or survey.sensor_trouble):
            test = weigh_injection(self._table, self.tracker.ring, self.tracker.frame, survey)
            if test:
                return self._judge_test(judge.find(test), survey, readings)
        advises = doubt and doubt.detail and not (unfit and unfit.state == "suspect")
        if withheld := doubt if advises else unfit or doubt:
            judge.latch.vote(None, sudden=False)
            return Report(survey.frame, judge.latch.verdict(withheld), readings.drive(), readings)
        if not self._calibrated:
            self.standing.learn_gains(survey.horizon, survey.frame)
        finding = judge.find(self.standing.weigh(survey.horizon, self._swing_a))
        if judge.latch.vote(finding.faulty_phase, sudden=False):
            return self._trip(finding, max(survey.horizon_first, self._afresh_at))
        return self._say(finding, survey, readings)

    def _forget_misreading(self, survey: Survey) -> None:
        """Once a sensor is sound or replaced, the unbalance learned meanwhile is the sensor's."""
        was_misread, was_rebuilt = self._misread, self._rebuilt
        self._misread, self._rebuilt = survey.sensor_trouble is not None, survey.frame["rebuilt"]
        replaced = self._rebuilt and not was_rebuilt
        if replaced or (was_misread and not (self._misread or was_rebuilt)):
            control = order.control_at(self.tracker.frame)
            control["unbalance"] = order.FOLLOW_ANEW
            self._order(control)
        if replaced:
            self._search.forgive()

    def _judge_test(self, finding: Finding, survey: Survey, readings: Readings) -> Report:
        """The verdict of a voltage that is injected at standstill."""
        judge = self.judge
        if judge.latch.vote(finding.faulty_phase, sudden=False):
            return self._trip(finding, survey.first)
        std = float(finding.ranking.fits["std"][:3].max())
        # At that frequency a usual leakage hides much of a short.
        rated_rad = survey.newest["span_s"] * self._machine.rated_electrical_rad_s
        hiding = math.hypot(1, LAG_TANGENTS[1] * finding.ranking.turned_rad / rated_rad)
        opinion = judge.opinion(finding, survey, hiding * std, 0.0)
        opinion = judge.latch.verdict(WEAK_SIGNAL if opinion is LOW_SPEED else opinion)
        fields = readings.drive()
        fields["evidence"], fields["test_ratios"] = finding.evidence, finding.test_ratios()
        size = judge.detectable(std, Veil(), standing=True)
        fields["detectable_severity"] = severity_of_size(self._machine, size)
        return Report(survey.frame, opinion, fields)

    def _review_trust(self, survey: Survey) -> None:
        tracker, trust, judge = self.tracker, self.trust, self.judge
        doubted, mean = trust.doubt, tracker.beliefs["mean"][0]
        rewired = trust.review(survey, judge.pending is not None and judge.pending.lead > 0)
        bent = 0.0 if trust.doubts_wiring else bending(tracker.nominals[0], mean, tracker.newest)
        if rewired or trust.is_astray(bent):
            self._start_afresh()
        elif doubted and not trust.doubt:
            self._drop_onset()
        ripple_rad = math.hypot(*mean[s.ENCODER_RIPPLE : s.HARMONICS].tolist())
        ripple_rad += float(survey.frame["roughness_rad"])
        slip = trust.slip(survey, float(mean[s.ENCODER_OFFSET]), ripple_rad)
        judge.latch.held = slip or judge.latch.held

    def _renew_open_phases(self, survey: Survey) -> None:
        """A phase is taken for open only while the evidence keeps coming."""
        if survey.open_phase is not None or self.tracker.beliefs["open_phases"].any():
            control = order.control_at(self.tracker.frame)
            control["open_phases"] = order.OPEN * survey.gates_off
            if survey.open_phase is not None:
                control["open_phases"][0, survey.open_phase] = order.OPEN
            self._order(control)

    def _say(self, finding: Finding, survey: Survey, readings: Readings) -> Report:
        """The verdict of a partition that could be judged, and has not tripped."""
        judge, machine, std = self.judge, self._machine, self.standing.short_std()
        opinion = judge.opinion(finding, survey, std, readings.hidden_s * machine.resistance_ohm)
        flux = magnet_flux(machine, self.tracker.beliefs["mean"][0])
        mismatch = self.trust.mismatch(flux * cmath.exp(-1j * self._calibration.angle_offset_rad))
        # At a low speed the dead time can pass for any back-emf.
        emf_v = abs(survey.newest["speed_rad_s"]) * machine.flux_linkage_wb
        telling = emf_v > TELLING_DEAD_TIMES * self.tracker.newest["dead_time_v"]
        if mismatch and telling and opinion.state != "suspect":
            opinion = mismatch
        opinion = judge.latch.verdict(opinion)
        if opinion is HEALTHY:
            self._vouch(finding)
            if judge.sees_new_short(finding) or self._search.has_been_shaken:
                opinion = FAINT_SHORT
        if opinion.state == "unknown":
            fields = readings.drive()
            fields["test_ratios"] = finding.test_ratios()
        else:
            shown = max(filter(None, (finding, judge.pending)), key=lambda one: one.evidence)
            spread = math.hypot(std, finding.ranking.fits["std"][finding.phase])
            fields = read_finding(
                machine, readings, shown, opinion.reason == "possible_short", spread
            )
        veil = self._search.veil(survey.horizon_first, self._swing_a)
        fields["detectable_severity"] = readings.detectable(judge.detectable(std, veil))
        return Report(survey.frame, opinion, fields, readings)

    def _vouch(self, finding: Finding) -> None:
        if (
            self._search.onset is None and not self._search.has_been_shaken
        ):  # else the map may be bent
            self._vouched.append(memory_of(self.tracker.beliefs[0], self.standing.seen_gain))
        self._sound = True
        self.trust.vouch()
        self.standing.vouch(finding.ranking)
        if finding.is_calm and self.standing.is_open and self._search.onset is None:
            control = order.control_at(self.tracker.frame)
            control["unbalance"] = order.TAKE_AS_HEALTHY
            self._order(control)

    def _trip(self, finding: Finding, onset: int) -> Report:
        tracker, machine = self.tracker, self._machine
        self.judge.pending, self._sound = None, False
        self._search.forgive()
        stretch = self._surveyor.since(min(onset, self._surveyor.first))
        std = float(finding.ranking.fits["std"][finding.short])
        fields = read_finding(machine, Readings(machine, tracker, stretch), finding, True, std)
        sequel = partial(self._start_sizing, finding, onset)
        return Report(tracker.kept_frame(), _FAULT, fields, sequel=sequel)

    def _start_sizing(self, finding: Finding, onset: int) -> None:
        if self.judge.latch.phase is None:  # it was cleared at once
            return
        tracker, machine = self.tracker, self._machine
        stood = self.judge.find(self.standing.weigh(self._surveyor.horizon()))
        # What the tracker followed before the onset is the drive's own, unless it was the short.
        grew = stood.phase == finding.phase and stood.lead > 0 and not stood.is_calm
        if grew or not (finding.ranking.sudden and self._vouched):
            unbalance, self._baseline_std = (
                order.HOLD_AS_HEALTHY,
                float(stood.ranking.fits["std"][finding.phase]),
            )
        else:
            unbalance, self._baseline_std = order.HOLD_AS_LEARNED, self.standing.short_std()
        guess = guess_of(machine, finding)
        self._emho = Emho(machine, tracker, self._settings.memory_weight, guess, onset, unbalance)

    def _size(self, emho: Emho, survey: Survey) -> Report:
        unfit = self.judge.unfit(survey)
        if unfit and unfit.state == "unknown":
            emho.interrupt()
            return Report(
                survey.frame, unfit, Readings(self._machine, self.tracker, survey.newest).drive()
            )
        hidden = hidden_s(self.tracker.newest, survey.newest) * self._machine.resistance_ohm
        if (programs := emho.end_partition(hidden)) is None:
            self._start_afresh()
            return Report(survey.frame, _UNFIT)
        # The newest half turn or more, which is past the transient of an onset.
        newest = survey.newest
        frames = int(newest["frames"] * 1.05 * math.pi / (newest["turned_rad"] + 1e-9))
        frames = max(frames, int(newest["frames"]) // 2 + 1)
        stretch = self._surveyor.since(max(survey.horizon_first, self.tracker.frame - frames))
        return Report(
            survey.frame, _FAULT, {}, Readings(self._machine, self.tracker, stretch), programs[0]
        )

    def read(self, report: Report, solution: FloatArray) -> Fields:
        assert report.readings
        limits = self._baseline_std, self._settings.trip_sigma, self.judge.smallest
        return read_program(self._machine, report.readings, report.program, solution, *limits)

    def _drop_onset(self) -> None:
        self._search.close(self.tracker.frame)
        self.judge.pending = None

    def _order(self, control: Records) -> None:
        self.tracker.obey(control)
        self._drop_onset()

    def _start_afresh(self) -> None:
        control = order.control_at(self.tracker.frame)
        control["afresh"], control["unbalance"], control["sets_short"] = True, order.FOLLOW, True
        self._emho, self._afresh_at = None, self.tracker.frame
        self._order(control)
        self.trust.restart()
        self.interrupt()

    def interrupt(self) -> None:
        self._surveyor.restart()
        self._drop_onset()
        if self._emho:
            self._emho.interrupt()

    def clear(self) -> None:
        """What this run has learned is dropped. A short that is still there is found anew."""
        # The fault may have been latched before this run, and have misled it with no trip.
        if self._emho or not self.judge.latch.held:
            self._vouched.clear()
            self._start_afresh()
        self.judge.latch.clear()
        self.trust.clear()

    def rehearse(self) -> None:
        """Go once through the kernels that only a short needs."""
        self._search.earliest = 0
        veiled_onset(self.tracker.ring, 0, 1)
        self.judge.latch.vote(0, sudden=True)
        self._start_sizing(self.judge.find(self._search.weigh()), self.tracker.frame - 8)
        assert self._emho
        self._emho.end_partition()
