"""Whether the fitted short of one unit grows from log to log."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...estimator.model.machine import PHASES
from ..wording import bound_words
from .row import Row

_LEAST_BASELINE = 4  # logs, for a scatter that means something
_IN_A_ROW = 2  # one odd log is no trend
_SCATTERS = 4.0  # three phases are tested after every log, so chance gets many tries
_QUARTILES_APART = 1.349  # standard deviations, in a normal distribution
LEAST_LOGS = _LEAST_BASELINE + _IN_A_ROW


@dataclass(frozen=True)
class Growth:
    phase: str
    since: str
    """The file with which it became significant."""
    baseline: float
    latest: float
    """Both are shares of the phase's turns."""


def fitted(row: Row, phase: str) -> float:
    return (row.fitted_a, row.fitted_b, row.fitted_c)[PHASES.index(phase)] or 0.0


def with_fit(history: Sequence[Row]) -> list[Row]:
    return [row for row in history if row.fitted_std is not None]


def growth_in(history: Sequence[Row]) -> Growth | None:
    """Growth that still stands at the last log. `history` is in order of time."""
    rows = with_fit(history)
    found = [growth for phase in PHASES if (growth := _growth(rows, phase))]
    return max(found, key=lambda growth: growth.latest - growth.baseline, default=None)


def _growth(rows: Sequence[Row], phase: str) -> Growth | None:
    """Each log is judged by what was known then, so later ones never move the first flag."""
    sizes = [fitted(row, phase) for row in rows]
    growth, baseline, scatter = None, 0.0, 0.0
    early: list[float] = []
    for end in range(LEAST_LOGS, len(rows) + 1):
        if growth is None:  # else the baseline is held, so that the growth cannot become it
            early += sizes[len(early) : max(_LEAST_BASELINE, end // 2)]
            early.sort()  # kept so, or a journal of thousands of hours would take long
            lower, baseline, upper = statistics.quantiles(early, method="inclusive")
            scatter = (upper - lower) / _QUARTILES_APART
        above = [
            sizes[at] - baseline > math.hypot(rows[at].fitted_std or 0.0, _SCATTERS * scatter)
            for at in range(end - _IN_A_ROW, end)
        ]
        if all(above) or (growth and any(above)):
            since: str = growth.since if growth else rows[end - 1].file
            growth = Growth(phase, since, baseline, sizes[end - 1])
        else:
            growth = None
    return growth


def marked(history: Sequence[Row], growth: Growth | None) -> list[Row]:
    """With `growing_phase` set, from the log with which the growth became significant."""
    if growth is None:
        return list(history)
    first = [row.file for row in history].index(growth.since)
    return [*history[:first], *(replace(r, growing_phase=growth.phase) for r in history[first:])]


def trend_words(history: Sequence[Row], growth: Growth | None) -> str:
    count = len(with_fit(history))
    if count < LEAST_LOGS:
        return f"No trend can be told: it needs {LEAST_LOGS} judged logs, and there are {count}."
    if growth is None:
        return f"No significant growth in {count} logs."
    at_least, _ = bound_words({"contact_stated": with_fit(history)[-1].contact_stated})
    return (
        f"Growing in phase {growth.phase}, significant since {growth.since}: the fitted short rose "
        f"from {100 * growth.baseline:.3f} % to {at_least}{100 * growth.latest:.3f} % of the turns."
    )
