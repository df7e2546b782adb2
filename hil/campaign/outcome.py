"""What the detector made of one case. It holds no wall time, so a case always gives the same."""

from dataclasses import dataclass, field
from typing import Literal

from .alarms import LATCHED_PERIODS, LATCHED_S, FalseWarnings

Group = Literal["healthy", "short", "trouble", "unlabelled", "unreadable", "obeyed"]
TOLERATED_K = 10.0  # over the hot spot's limit
TOLERANCES = {"severity": 0.1, "eddy_current_a": 0.1, "fault_power_w": 0.2}


@dataclass(frozen=True)
class Accuracy:
    """One quantity's estimates against the truth. Errors are relative, and without sign."""

    estimates: int
    within_tolerance: int
    median_error: float
    worst_error: float


@dataclass(frozen=True)
class Obeyed:
    """What came of a run in which the drive obeyed the advice. Temperatures are the true ones."""

    duration_s: float
    limit_c: float
    peak_c: float
    settled_c: float
    """Where the losses at the run's end would take the hot spot."""
    held_back: int
    """Spells of limits in which the driver asked for more than they allowed."""
    held_back_s: float
    is_confirmed: bool
    stopped_as_severe: bool
    last_advice: str

    @property
    def is_overheated(self) -> bool:
        return max(self.peak_c, self.settled_c) > self.limit_c + TOLERATED_K


@dataclass(frozen=True)
class Outcome:
    case: str
    group: Group
    machine: str = ""
    kind: str | None = None
    """Of the short or the trouble."""
    severity: float | None = None
    phase: str | None = None
    onset_s: float | None = None
    healthy_s: float = 0.0
    """Time with no short, until the onset or a false alarm."""
    alarm_s: float | None = None
    false_alarm: bool = False
    named_phase: str | None = None
    right_phase: bool | None = None
    estimated_severity: float | None = None
    """The median while a short was seen."""
    verdict: str | None = None
    """A recording's, as `analyze` gives it."""
    seconds_by_verdict: dict[str, float] = field(default_factory=dict)
    """By state or reason, over the time in which a verdict was due."""
    accuracy: dict[str, Accuracy] = field(default_factory=dict)
    covered: int = 0
    """Estimates that had the true severity within two deviations, out of `with_deviation`."""
    with_deviation: int = 0
    problem: str | None = None
    covered_once: int | None = None
    """Of `with_deviation`, those within one deviation."""
    at_speed_s: float = 0.0
    """A healthy drive's time above a third of rated speed, once started."""
    healthy_at_speed_s: float = 0.0
    in_noise: bool = False
    """The Cramér-Rao bound puts this short in the noise, so it is left out of the figures."""
    refusal: str | None = None
    """Why `calibrate` refused this drive, which was then judged from its nameplate."""
    series: str | None = None
    """The first part of a simulated case's name."""
    as_asymmetry: bool = False
    """A short that was there from the start got no alarm, but `suspect` with `asymmetry`."""
    detectable_severity: float | None = None
    """The last one published before a short's onset, or else the median while healthy."""
    latency_periods: float | None = None
    """Electrical periods from the onset to the alarm."""
    healthy_periods: float | None = None
    """From the onset to the last estimate that still said `healthy`."""
    axis_error_deg: float | None = None
    """The median of `short_axis_deg`'s error, without sign."""
    phase_candidates: tuple[str, ...] | None = None
    false_warnings: FalseWarnings | None = None
    """In `healthy_s`. Recordings have no count, nor have the results of earlier versions."""
    largest_evidence: float | None = None
    """In `healthy_s`."""
    warning_delay_s: float | None = None
    """From the onset to the warning that led to the alarm with no break, or else to the alarm."""
    obeyed: Obeyed | None = None
    contact_stated: bool = False
    """In a recording's config. If not, `estimated_severity` is a lower bound."""

    @property
    def is_unreadable(self) -> bool:
        return self.group == "unreadable"

    @property
    def found(self) -> bool:
        return self.as_asymmetry or (self.alarm_s is not None and not self.false_alarm)

    @property
    def latency_s(self) -> float | None:
        if self.alarm_s is None or self.onset_s is None or self.false_alarm:
            return None
        return max(self.alarm_s - self.onset_s, 0.0)

    @property
    def latched_in_time(self) -> bool:
        if self.latency_s is None:
            return False
        periods = self.latency_periods
        return self.latency_s <= LATCHED_S or (periods is not None and periods <= LATCHED_PERIODS)

    @property
    def failure(self) -> str | None:
        """What the detector got plainly wrong."""
        if self.false_alarm:
            return "false alarm"
        if self.obeyed and self.severity and self.obeyed.is_overheated:
            return "overheated"
        if self.obeyed and not self.severity and self.obeyed.held_back:
            return "held back"
        if self.group == "short" and not (self.found or self.in_noise):
            return "missed"
        if self.right_phase is False:
            return "wrong phase"
        return None if self.refusal is None else "calibration refused"
