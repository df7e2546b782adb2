"""What to say of each finding, and what to tell the tracker."""

import math

from ..estimate import State
from ..evidence.mimicry import Veil
from ..evidence.ranking import Ranking
from ..evidence.survey import Survey
from ..evidence.table import ANYTHING, GATES_OFF, NO_CURRENT, WITHIN_SEEN
from ..model import states as s
from ..model.machine import PHASES, Machine
from ..model.settings import Calibration, DetectorSettings
from ..numerics.compiled import Records
from ..tracking.control import DYING, OPEN, control_at
from . import thresholds as limit
from .latch import HEALTHY, LOW_SPEED, POSSIBLE_SHORT, WEAK_SIGNAL, Latch, Opinion
from .rule import Finding, apply_rule, least_size

_ASYMMETRY = Opinion(
    "suspect",
    "asymmetry",
    "the phases have been unbalanced from the start, as by a small short or by a sensor's error: "
    "run at another speed and load, or check the sensors and the winding and then calibrate",
)


def smallest_severities(
    settings: DetectorSettings, calibration: Calibration | None
) -> tuple[float, float]:
    """The smallest short that trips with an onset, and without one."""
    if settings.min_severity is not None:
        return settings.min_severity, settings.min_severity
    if calibration is not None and calibration.asymmetry_covariance is not None:
        return calibration.min_severity, calibration.min_severity
    return limit.SUDDEN_SEVERITY, limit.BUILT_IN_SEVERITY


class Judge:
    def __init__(
        self, machine: Machine, settings: DetectorSettings, calibration: Calibration | None
    ) -> None:
        self._machine, self._settings = machine, settings
        self.smallest, self._smallest_standing = smallest_severities(settings, calibration)
        self.latch = Latch(settings.confirm_horizons)
        self.pending: Finding | None = None
        """Of an onset that is not yet decided."""
        self._built_in = math.inf
        """The largest short that can have been there whenever the drive was called healthy."""

    def find(self, ranking: Ranking) -> Finding:
        smallest = self.smallest if ranking.sudden else self._smallest_standing
        return apply_rule(ranking, self._settings.trip_sigma, smallest)

    def settle(self, finding: Finding, now: int) -> Records | None:
        """For an onset that is no fault: how the tracker takes it in, once that is clear."""
        ranking, other = finding.ranking, finding.other
        best = finding.short if finding.lead > 0 else finding.rival
        onset = int(ranking.fits["onset"][best])
        crawling = ranking.turned_rad < 2 * limit.SETTLED_RAD
        overdue = now - onset >= (
            limit.CRAWLING_FRAMES if crawling else limit.LONGEST_WINDOW_FRAMES
        )
        plain = finding.rival_is_plain and finding.lead <= -limit.LEAD
        # Over a short arc much looks alike, and a wrong cause would spoil the onset.
        silences = other.kind in (NO_CURRENT, GATES_OFF)
        plain = plain and (silences or ranking.turned_rad > limit.SEEN_RAD or overdue)
        self.pending = finding if ranking.scores[best] >= limit.NOTICED else None
        if self.pending is None or not (plain or overdue):
            return None
        self.pending, control = None, control_at(onset)
        size = float(ranking.fits["size"][best])
        for state, unit in ranking.table.explanations[best].steps.items():
            control["widen"][0, state] = 2 * unit * size
        for state, unit in ranking.table.explanations[best].shifts.items():
            control["shift"][0, state] = unit * size
        contends = finding.evidence >= limit.SUSPECT_SHARE and finding.lead > -2 * limit.LEAD
        if contends and not silences:  # time may yet show it to be a short
            control["widen"][0, s.SHORT : s.JOINT] = finding.size
        if best == finding.rival and silences:
            control["open_phases"][0, list(other.phases)] = (
                DYING if other.kind == GATES_OFF else OPEN
            )
        if plain and (trouble := _named(finding)):
            self.latch.note(trouble, 1 if other.kind == ANYTHING else limit.LINGER_PARTITIONS)
        return control

    def unfit(self, survey: Survey) -> Opinion | None:
        """Why this partition says nothing of the winding."""
        speed_rad_s = abs(float(survey.newest["speed_rad_s"]))
        if survey.newest["unpowered"] or survey.gates_off:
            return Opinion(
                "unknown",
                "inverter_off",
                "no current flows, and the voltages are not the machine's",
            )
        if abs(survey.frame["rough_rad_s"]) * survey.frame["period_s"] > limit.LARGEST_STEP_RAD:
            return Opinion(
                "unknown", "undersampled", "fewer than five samples an electrical period"
            )
        slowest_rad_s = self._settings.min_speed_share * self._machine.rated_electrical_rad_s
        if speed_rad_s < (slowest_rad_s or limit.STANDSTILL_RAD_S):
            return LOW_SPEED
        if survey.sensor_trouble:
            trouble = Opinion("suspect", "sensor_fault", survey.sensor_trouble)
        elif survey.open_phase is not None:
            trouble = Opinion(
                "suspect", "open_phase", f"phase {PHASES[survey.open_phase]} carries no current"
            )
        else:
            return None
        self.latch.note(trouble, limit.LINGER_PARTITIONS + 1)
        return trouble

    @staticmethod
    def is_blinding(unfit: Opinion | None, survey: Survey) -> bool:
        """Whether an onset in the next partition cannot be trusted either.

        A sum that is off is allowed for as doubt, and gates that are off have their own row.
        """
        if unfit is None or unfit.reason == "inverter_off":
            return False
        return unfit.reason != "sensor_fault" or bool(
            survey.clipped or survey.newest["frozen_rad"] > limit.FROZEN_RAD
        )

    def detectable(self, fresh_std: float, veil: Veil, standing: bool = False) -> float:
        """The size of the smallest sudden short that would trip now."""
        smallest = self._smallest_standing if standing else self.smallest
        return least_size(fresh_std, veil, self._settings.trip_sigma, smallest)

    def opinion(self, finding: Finding, survey: Survey, fresh_std: float, hidden: float) -> Opinion:
        """Of what stands, and of an onset that is still being weighed."""
        for one in filter(None, (finding, self.pending)):
            named = one.ranking.sudden or one.other.kind != ANYTHING
            if named and one.lead < limit.TIE and one.rival_is_plain and (trouble := _named(one)):
                return trouble
            if one.evidence >= limit.SUSPECT_SHARE and one.lead > -limit.LEAD:
                sensor = one.other.kind == WITHIN_SEEN or one.other.reason == "sensor_fault"
                alike = sensor and not (one.leads or one.ranking.sudden)
                return _ASYMMETRY if alike else POSSIBLE_SHORT
        largest = 2 * math.hypot(fresh_std, finding.ranking.fits["std"][finding.short])
        largest += max(one.hint(hidden) for one in filter(None, (finding, self.pending)))
        if (
            largest < self._settings.healthy_below_severity
            and finding.ranking.turned_rad > limit.SEEN_RAD
        ):
            self._built_in = min(self._built_in, finding.most_size)
            return HEALTHY
        if (
            abs(survey.newest["speed_rad_s"])
            < limit.SLOW_SHARE * self._machine.rated_electrical_rad_s
        ):
            return LOW_SPEED
        if survey.filling and self._built_in == math.inf:
            return Opinion("unknown", "starting")
        if survey.horizon["losses"]:
            return Opinion(
                "unknown",
                "lost_samples",
                "the angle and the currents jump, as if rows were missing",
            )
        return WEAK_SIGNAL

    def sees_new_short(self, standing: Finding) -> bool:
        """One that begins or has grown speaks against health, however small it is."""
        begins = self.pending is not None and self.pending.favours_short
        return begins or (standing.favours_short and standing.size > self._built_in)


def _named(finding: Finding) -> Opinion | None:
    other, size = finding.other, finding.other_size
    if size < other.matters_from:
        return None
    state: State = "unknown" if other.kind == ANYTHING else "suspect"
    return Opinion(state, other.reason, other.advice.format(size=size))
