"""One machine under watch, from its first frame: the stages after the front end, joined up."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .checks.clipping import is_clipped
from .checks.stretch import stretch_of
from .checks.symptoms import CLIPPED, blinding_trouble, mended_trouble, shown_offset_rad
from .checks.trust import Trust
from .decision.judge import FAULT, HEALTHY, POSSIBLE_SHORT, STARTING, Judge
from .decision.naming import named_unbalance
from .estimate import Opinion
from .horizon.emho import ASTRAY_RAD, Emho
from .horizon.ranking import Candidate
from .horizon.readings import Fields, Readings, Short, magnet_flux
from .horizon.sweep import MOST_FRAMES
from .horizon.window import STANDSTILL_RAD_S
from .model import states as s
from .model.machine import Machine
from .model.settings import Calibration, DetectorSettings
from .numerics.compiled import Record
from .tracking.belief import Belief
from .tracking.noise import LIGHT_SHARE
from .tracking.priors import Prior, Sensors
from .tracking.tracker import Tracker
from .trigger.onset import SURPRISING, alert_of

_LOW_SPEED, _WEAK_SIGNAL = Opinion("unknown", "low_speed"), Opinion("unknown", "weak_signal")
_LOST = Opinion(
    "unknown", "lost_samples", "the angle and the currents jump, as if rows were missing"
)
_UNFIT = Opinion("unknown", "bad_data", "the newest samples fit no model")
_LEAST_WINDOW_S, _LONGEST_WINDOW_S = 0.01, 1.5
CALM_PARTITIONS, _MOST_PARTITIONS = 4, 12  # in a window, while nothing stirs, and once that lasts
_STIRRING, _MOVING = 12.0, 0.25  # a surprise, and a move of load and speed, that end such a calm
_WARY_PARTITIONS = 8  # after a warning, for which a short is likelier than a wrong config
_LINGER_PARTITIONS = 4  # for which a trouble is named after its last sighting


@dataclass(frozen=True)
class Report:
    frame: Record
    opinion: Opinion
    fields: Fields
    readings: Readings
    short: Short | None = None
    sized: Candidate | None = None
    """A latched short, for IPOPT to refine."""


class Watch:
    def __init__(
        self,
        machine: Machine,
        settings: DetectorSettings,
        calibration: Calibration | None,
        tracker: Tracker,
        prior: Prior,
        belief: Belief,
    ) -> None:
        self._machine, self._settings, self.tracker, self._first_belief = (
            machine,
            settings,
            tracker,
            belief,
        )
        self.emho = Emho(machine, settings, tracker, prior, belief)
        self.judge, self.trust = Judge(machine, settings, self.emho), Trust(machine, calibration)
        self._has_three = Sensors.of(tracker.next_frame).has_three
        self._partition_first = self._stream_first = tracker.frame
        self._blinding: Opinion | None = None
        self._named: Opinion | None = None
        self._mended: Opinion | None = None
        self._blind_partitions = self._mended_partitions = self._wary_partitions = 0
        self._windows = self._failures = 0
        self._warning_frame: int | None = None
        self._fitted: Record | None = None
        self._has_waited, self._sigmas = False, 0.0
        self._is_hushed = False
        """A case is open, and its onset has not been plain enough for a warning."""

    @property
    def is_sound(self) -> bool:
        return self.judge.opinion is HEALTHY and not (
            self.emho.is_open or self._named or self._blinding
        )

    def advance(self, frames: int) -> Report | None:
        """Track towards this frame, up to the next thing that wants judging."""
        tracker, emho, ear = self.tracker, self.emho, self.tracker.ear
        if self._warning_frame is not None:  # the warning did not wait for this
            with suppress(FloatingPointError):  # the next window meets it again
                emho.open(self._warning_frame)
            self._warning_frame = None
        is_urgent = emho.has_onset or (self.judge.evidence or 0) > 2
        hurries = emho.is_open and is_urgent and not (emho.is_held and self.judge.windows > 12)
        hurries |= bool(emho.sizer and emho.sizer.is_young)
        is_armed = self._windows > 0 and (self._is_hushed or not (emho.is_open or emho.sizer))
        full = emho.origin.frame + MOST_FRAMES * 2 // 3
        ended = tracker.advance(
            min(frames, full),
            SURPRISING if is_armed else math.inf,
            math.tau if hurries else math.inf,
            _LEAST_WINDOW_S,
        )
        is_surprised = is_armed and ear["surprise"] > SURPRISING
        axis_rad = self._machine.axes_rad[0]
        if is_surprised and (alert := alert_of(tracker, emho.origin.frame, axis_rad)):
            if not emho.is_open:
                self._warning_frame, self._sigmas = alert.frame, alert.sigmas
            elif alert.sigmas > 2 * self._sigmas and not emho.is_held:  # the first was mostly noise
                self._sigmas = alert.sigmas
                emho.date(alert.frame)
            self._is_hushed = not self.judge.warn(alert)
            if not (ended or self._is_hushed):
                return self._report(self._stretch(ended))
            if not emho.is_open:  # the next call opens it
                return self._stop(False, ended) if ended else None
        due = tracker.frame >= full or self._is_due(ended, hurries, is_surprised)
        return self._stop(due, ended) if due or ended else None

    def _is_due(self, ended: bool, hurries: bool, is_surprised: bool) -> bool:
        """Whether the window ends here."""
        ear = self.tracker.ear
        turned_rad, span_s = float(ear["turned_rad"]), float(ear["span_s"])
        stands = span_s > _LONGEST_WINDOW_S or turned_rad < STANDSTILL_RAD_S * span_s
        if (ended and stands) or not math.isfinite(ear["surprise"]):
            return True
        if not (turned_rad > math.tau and span_s > _LEAST_WINDOW_S and (hurries or ended)):
            return False
        is_calm, steady = self.is_sound, self.emho.origin.scatter.windows
        if sizer := self.emho.sizer:
            steady = sizer.steady_windows - CALM_PARTITIONS
            is_calm = self.judge.opinion is FAULT and steady > 0
        is_calm &= self._windows > CALM_PARTITIONS
        is_calm = is_calm and ear["stir"] < _STIRRING and ear["moved"] < _MOVING
        partitions = min(max(CALM_PARTITIONS, steady / 2), _MOST_PARTITIONS)
        is_early = is_calm and span_s < (partitions - 1 / 2) * self._settings.partition_s
        # What is just beginning is better left to the next window.
        self._has_waited = (is_surprised or ear["unrest"] > SURPRISING) and not (
            self._has_waited or hurries or sizer
        )
        return not (is_early or self._has_waited)

    def _stretch(self, ended: bool) -> Record:
        first = self._partition_first if ended else self.tracker.frame - 1
        if ended:
            self._partition_first = self.tracker.frame
        return stretch_of(self.tracker, first, self._stream_first)

    def _stop(self, due: bool, ended: bool) -> Report | None:
        stretch, judge = self._stretch(ended), self.judge
        before = judge.opinion, judge.short
        trouble = self._check(stretch, ended)
        if not trouble and not self._blind_partitions and due:
            trouble = self._close_window(stretch)
        if trouble or self._blind_partitions:
            # The partition in which a trouble ends holds some of it.
            self._blind_partitions = 1 if trouble else self._blind_partitions - ended
            self._skip(self._blinding is None and trouble is not STARTING)
            self._blinding = trouble or self._blinding
        else:
            self._blinding = None
        if judge.short and judge.short.conducts:
            if due:  # the frames have been fitted anew
                first = self.tracker.frame - stretch["frames"]
                stretch = self._fitted = stretch_of(self.tracker, first, self._stream_first)
            elif self.emho.is_held:  # the tracker knows of no short, and is led astray by it
                stretch = self._fitted if self._fitted is not None else stretch
        else:
            self._fitted = None
        is_news = before[0] != judge.opinion or (
            before[1] != judge.short and judge.opinion is not HEALTHY
        )
        return self._report(stretch) if ended or is_news else None

    def _check(self, stretch: Record, ended: bool) -> Opinion | None:
        """Gives what leaves nothing to be seen in the newest frames."""
        machine, tracker, trust = self._machine, self.tracker, self.trust
        frame, state = tracker.newest_frame, tracker.states[0]
        if mended := mended_trouble(machine, stretch, frame, self.emho.prior.mean[s.SUM]):
            self._mended, self._mended_partitions = mended, _LINGER_PARTITIONS
        elif self._mended and ended:
            self._mended_partitions -= 1
            self._mended = self._mended if self._mended_partitions else None
        trust.note_jumps(stretch)
        has_angle = not math.isnan(frame["angle_rad"])  # an estimated one slips in a load step
        flux_wb = complex(state["quiet"]["flux_dq_wb"]) if trust.was_sound and has_angle else None
        trouble = blinding_trouble(machine, stretch, frame, flux_wb, float(state["dead_time_v"]))
        if not trouble and self._blinding is CLIPPED:
            trouble = self._clipping()
        # With no load a short turns the currents backwards too, so an onset is left to the judge.
        is_warned = self.judge.opinion is POSSIBLE_SHORT
        self._wary_partitions = _WARY_PARTITIONS * is_warned or self._wary_partitions - ended
        is_wary = bool(trust.was_sound or trust.loaded_looks) and self._wary_partitions > 0
        if not (trust.has_proven_wiring or self.emho.sizer or (is_wary and is_warned)) and (
            not trouble or trouble.reason == "sensor_fault"
        ):
            was_miswired = trust.miswiring
            trust.check_wiring(stretch, is_wary)
            if was_miswired and not trust.miswiring:
                self.emho.restart(self._first_belief)
        # So does a large one bend the voltage away from the angle.
        if has_angle and not (trouble or trust.miswiring or self.emho.sizer or is_wary):
            shown_rad, offset_rad = (
                shown_offset_rad(machine, stretch, state["dead_time_v"]),
                state["x"][s.ANGLE_OFFSET]
                + stretch["raw_rad_s"] * (state["x"][s.DELAY] + state["x"][s.ANGLE_DELAY]),
            )
            if shown_rad is not None and math.cos(shown_rad - offset_rad) < math.cos(ASTRAY_RAD):
                self.emho.reseat(shown_rad - offset_rad + state["x"][s.ANGLE_OFFSET])
                return STARTING
        least_rad_s = self._settings.min_speed_share * machine.rated_electrical_rad_s
        is_gated = abs(stretch["speed_rad_s"]) < least_rad_s
        return trust.miswiring or trouble or (_LOW_SPEED if is_gated else None)

    def _clipping(self) -> Opinion | None:
        if self.tracker.newest_frame["rebuilt"]:  # the channel that stands still is not in use
            return None
        earliest = self.emho.first_frame if self.emho.is_open else 0  # a step flattens a peak too
        tracker, sums_to_zero = self.tracker, bool(self.tracker.nominals[0]["voltages_sum_to_zero"])
        return CLIPPED if is_clipped(tracker.ring, earliest, tracker.frame, sums_to_zero) else None

    def _close_window(self, stretch: Record) -> Opinion | None:
        judge, emho, frame = self.judge, self.emho, self.tracker.newest_frame
        try:
            weigh = judge.follow if judge.is_latched else judge.judge
            if trouble := weigh(self._clipping):
                return trouble
            if judge.is_latched and weigh == judge.judge:  # the readings must be the short's alone
                self._partition_first = self.tracker.frame
        except (FloatingPointError, ValueError):  # of a covariance that is no longer one
            self._failures += 1
            if self._failures > CALM_PARTITIONS:
                emho.restart(self._first_belief)
            return _UNFIT
        self._failures = 0
        self._windows, self._is_hushed = self._windows + 1, False
        if judge.opinion is HEALTHY and not emho.is_open:
            self._review(stretch, frame)
        return None

    def _review(self, stretch: Record, frame: Record) -> None:
        """Name what the machine's model has had to take in."""
        machine, x = self._machine, self.emho.origin.states["x"][0]
        # What a calibration left open is not held against the drive.
        errors, stds = x - self.emho.prior.mean, np.sqrt(self.emho.prior.covariance.diagonal())
        stds[s.CURRENT_GAIN : s.VOLTAGE_GAIN] *= not self._has_three
        errors *= abs(errors) > 3 * stds
        gains = slice(s.CURRENT_GAIN, s.VOLTAGE_GAIN)  # another unit's sensors may be sound too
        errors[gains] = min(errors[gains], x[gains], key=np.linalg.norm)
        per_volt = 1 / math.hypot(
            1, stretch["speed_rad_s"] * machine.inductance_d_h / machine.resistance_ohm
        )
        self._named = named_unbalance(
            errors,
            complex(*self.emho.adopted[s.CURRENT_GAIN : s.VOLTAGE_GAIN]),
            self._has_three,
            per_volt,
        )
        ripple_rad = math.hypot(*x[s.ANGLE_RIPPLE : s.SUM].tolist()) / 2 + float(
            frame["roughness_rad"]
        )
        self.trust.follow_angle(float(x[s.ANGLE_OFFSET]), ripple_rad)
        # At a low speed the dead time can pass for any back-emf.
        emf_v = abs(stretch["speed_rad_s"]) * machine.flux_linkage_wb
        if emf_v > 12 * self.emho.origin.states["dead_time_v"][0] and not self._named:
            flux = magnet_flux(machine, x.tolist())
            if not math.isnan(frame["angle_rad"]):
                self._named = self.trust.mismatch(flux)
            elif not self.trust.was_sound:  # later, an estimated angle's error passes for flux
                self._named = self.trust.mismatch(abs(flux))

    def _skip(self, unlearns: bool = False) -> None:
        self.emho.skip(unlearns)
        self.judge.lose_sight()
        self._windows, self._warning_frame, self._is_hushed = 0, None, False

    def interrupt(self) -> None:
        self._skip()
        self._partition_first = self._stream_first = self.tracker.frame

    def clear(self) -> None:
        """What this run has learned is dropped. A short that is still there is found anew."""
        # The fault may have been latched before this run, and have misled it with no trip.
        if self.emho.sizer or not self.trust.slip:
            self.emho.restart(self._first_belief)
            self.judge.lose_sight()
            self._windows, self._warning_frame, self._named = 0, None, None
        self.trust.clear()

    def _sight(self, readings: Readings, fields: Fields) -> Opinion:
        """Whether the lack of any sign of a short rules one out."""
        machine, judge, rad_s = self._machine, self.judge, abs(readings.speed_rad_s)
        is_slow = rad_s < LIGHT_SHARE * machine.rated_electrical_rad_s
        if judge.bound:
            # A short's signal falls with the square of the speed, unless a test voltage gives it.
            is_tested = (
                judge.bound.rad_s > 12 * max(rad_s, STANDSTILL_RAD_S) and rad_s < STANDSTILL_RAD_S
            )
            fainter = 1.0 if is_tested else max(1.0, judge.bound.rad_s / (rad_s + 1e-9)) ** 2
            detectable, unexcluded = (
                readings.detectable(size * fainter, judge.bound.rad_s, hidden)
                for size, hidden in (
                    (judge.bound.detectable, True),
                    (judge.bound.unexcluded, False),
                )
            )
            fields["detectable_severity"] = detectable and max(
                detectable, self._settings.min_severity or 0
            )
            if detectable and unexcluded and unexcluded < self._settings.healthy_below_severity:
                return HEALTHY
        if is_slow:
            return _LOW_SPEED
        return (
            STARTING if not judge.bound else _LOST if readings.stretch["losses"] else _WEAK_SIGNAL
        )

    def _report(self, stretch: Record) -> Report:
        judge, covariance = self.judge, self.emho.origin.belief.covariance
        resistance_std = math.sqrt(max(0.0, covariance[s.RESISTANCE, s.RESISTANCE]))
        readings, fields = Readings(self._machine, self.tracker, stretch, resistance_std), Fields()
        opinion = judge.opinion
        if judge.is_latched:
            opinion = replace(self._blinding, state="fault") if self._blinding else opinion
            if opinion.reason is None and (trouble := self._mended if judge.short else STARTING):
                opinion = replace(trouble, state="fault")
        elif self._blinding:
            opinion = self._blinding
        else:
            sight = self._sight(readings, fields)
            if opinion.state != "suspect":
                opinion = self._mended or self._named or self.trust.slip or sight
                self.trust.was_sound |= opinion is HEALTHY
        if judge.evidence is not None and judge.test_ratios is not None:
            fields["evidence"], fields["test_ratios"] = judge.evidence, judge.test_ratios
        sizer = self.emho.sizer
        short = judge.short if opinion.state != "unknown" else None
        sized = sizer.short if sizer and short and short.conducts else None
        return Report(self.tracker.kept_frame(), opinion, fields, readings, short, sized)
