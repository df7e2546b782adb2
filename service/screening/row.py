"""What is said of one recording, or of one hour of a daemon's run."""

from dataclasses import dataclass
from typing import Literal

RowState = Literal["fault", "unreadable", "suspect", "unknown", "healthy"]
EXIT_STATUS = {"fault": 3, "unreadable": 2, "suspect": 4, "unknown": 4, "healthy": 0}
"""The worst state comes first."""


@dataclass(frozen=True)
class Row:
    """Fields that the status message has too mean the same here."""

    file: str
    state: RowState
    reason: str | None = None
    phase: str | None = None
    severity: float | None = None
    severity_std: float | None = None
    fault_power_w: float | None = None
    evidence: float | None = None
    detectable_severity: float | None = None
    unseen_power_w: float | None = None
    alarm_s: float | None = None
    duration_s: float | None = None
    fitted_a: float | None = None
    fitted_b: float | None = None
    fitted_c: float | None = None
    fitted_std: float | None = None
    warnings: int | None = None
    withdrawn_warnings: int | None = None
    growing_phase: str | None = None
    """Under --trend, in the logs from the one with which growth became significant."""
    contact_stated: bool = False
    detail: str | None = None
    notes: str | None = None

    @property
    def case(self) -> str:
        return self.file

    @property
    def is_unreadable(self) -> bool:
        return self.state == "unreadable"


def worst_first(rows: list[Row]) -> list[Row]:
    def rank(row: Row) -> tuple[int, float, float]:
        return list(EXIT_STATUS).index(row.state), -(row.fault_power_w or 0), -(row.evidence or 0)

    return sorted(rows, key=rank)
