"""The size of a short that the advice rests on."""

from collections import deque
from statistics import median_high, median_low
from typing import NamedTuple

from ..estimate import Estimate

_RECENT_ESTIMATES = 7
_MOST_DOUBT = 0.25  # share of the severity; else slowing down widens the doubt, which slows further
_PLAIN_EVIDENCE = 2.0
_SURER = 0.5  # of the held size's relative deviation
_AGREES_STDS = 3.0


class Size(NamedTuple):
    severity: float
    std: float = 0.0
    inductance_h: float | None = None

    @property
    def doubt(self) -> float:
        return min(self.std, _MOST_DOUBT * self.severity)


class HeldSize:
    """The median of recent estimates, which falls back only to a much surer one that agrees.

    A short does not heal, one wild estimate must not strand the vehicle, and limits that follow
    every estimate shake the drive, which makes the next estimates worse. But at speed one turn
    and four look alike, and slowing down tells them apart.
    """

    def __init__(self, settled: Size | None = None) -> None:
        self.size = self._settled = settled
        self._recent: deque[Size] = deque(maxlen=_RECENT_ESTIMATES)
        self._plain: deque[float] = deque(maxlen=_RECENT_ESTIMATES)
        self._was_fast = False
        self.sure_severity = settled.severity - settled.std if settled else 0.0
        """The least that it is, by plain evidence. A faint signal can read many times too large."""
        self.warming = 1.0
        """The turns' resistance over the winding's. Hot turns read as a smaller short."""

    @property
    def is_settled(self) -> bool:
        return self._settled is not None

    def bound_warming(self, most: float) -> None:
        self.warming = max(min(self.warming, most), 1.0)

    def add(self, estimate: Estimate, is_fast: bool = True) -> None:
        """At a low speed dead time can swell a size, so one that was seen at speed stands."""
        severity, std = float(estimate.severity or 0.0), float(estimate.severity_std or 0.0)
        self._recent.append(Size(severity, std, estimate.loop_inductance_h))
        is_plain = estimate.evidence is None or estimate.evidence >= _PLAIN_EVIDENCE
        if is_plain and is_fast >= self._was_fast:
            self._was_fast = is_fast
            self._plain.append(severity - std)
            self.sure_severity = median_low(self._plain)
        severities, stds, inductances_h = zip(*self._recent, strict=True)
        inductance_h = None if None in inductances_h else max(float(median_low(inductances_h)), 0)
        new, old = Size(median_high(severities), median_high(stds), inductance_h), self._settled
        is_full = len(self._recent) == _RECENT_ESTIMATES
        is_news = old is None or new.severity >= old.severity or (is_full and _betters(new, old))
        self.size = new if is_news else old
        if is_news or old is None:
            self.warming = 1.0
        else:
            self.warming = max(self.warming, old.severity / new.severity)
        if is_full:
            self._settled = self.size


def _betters(new: Size, old: Size) -> bool:
    agrees = new.severity >= old.severity - _AGREES_STDS * old.std
    return agrees and new.std / new.severity < _SURER * old.std / old.severity
