"""From a run's status messages to its row. Light, since the daemon's main process uses it."""

from ..verdict.findings import Status
from ..verdict.summary import Summary
from ..verdict.warning_log import WarningLog
from ..wording import number, phase_words
from .fitted import FittedShort
from .row import Row


class RowMaker:
    def __init__(self, partition_s: float) -> None:
        self.summary, self.warnings = Summary(partition_s), WarningLog()
        self._fitted = FittedShort()

    def add(self, status: Status) -> None:
        self.summary.add(status)
        self.warnings.follow(status["state"], status.get("reason"))
        self._fitted.add(status)

    def row(self, file: str) -> Row:
        summary, fitted = self.summary, self._fitted
        found, usual = summary.findings(), summary.detectable.usual
        is_fault = found.verdict == "fault"
        cause = found.sized if is_fault else found.cause
        short: Status = cause if is_fault or cause.get("reason") == "possible_short" else {}
        places = ", then ".join(" or ".join(place.phases) for place in found.places)
        fitted_a, fitted_b, fitted_c = fitted.by_phase or (None, None, None)
        return Row(
            file,
            found.verdict,
            reason=cause.get("reason"),
            phase=places or phase_words(short or cause) or None,
            severity=number(short, "severity"),
            severity_std=number(short, "severity_std"),
            fault_power_w=number(short, "fault_power_w"),
            evidence=fitted.most_evidence,
            detectable_severity=usual["detectable_severity"],
            unseen_power_w=usual["unseen_power_w"],
            alarm_s=number(summary.first_fault or {}, "t"),
            duration_s=found.duration_s,
            fitted_a=fitted_a,
            fitted_b=fitted_b,
            fitted_c=fitted_c,
            fitted_std=fitted.std,
            warnings=self.warnings.counters["warnings"],
            withdrawn_warnings=self.warnings.counters["withdrawn_warnings"],
            contact_stated=bool(found.last.get("contact_stated")),
            detail=cause.get("detail"),
        )
