"""The smallest short that would have shown, over a whole run."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from ..wording import detectable_words, figure, number, rounded_up


class DetectableSeverities:
    """Counts the figures of a run's `healthy` messages. Rounding them bounds its memory."""

    def __init__(self) -> None:
        self._counts: Counter[float] = Counter()
        self._powers_w: dict[float, float] = {}
        """The most heat that went with each figure."""

    def add(self, status: Mapping[str, Any]) -> None:
        severity = number(status, "detectable_severity")
        if severity and status.get("state") == "healthy":
            severity, power_w = rounded_up(severity), number(status, "unseen_power_w")
            self._counts[severity] += 1
            if power_w is not None:
                self._powers_w[severity] = max(power_w, self._powers_w.get(severity, 0.0))

    @property
    def median(self) -> float | None:
        left = self._counts.total() / 2
        for severity in sorted(self._counts):
            left -= self._counts[severity]
            if left < 0:
                return severity
        return None

    @property
    def usual(self) -> dict[str, float | None]:
        """The median and its heat, as fields of a status."""
        median = self.median
        return {"detectable_severity": median, "unseen_power_w": self._powers_w.get(median or 0.0)}

    def words(self) -> str:
        """Empty where no message had a figure."""
        if (median := self.median) is None:
            return ""
        usual = detectable_words(median, self._powers_w.get(median))
        return "; ".join(filter(None, [usual, self.worst_words()]))

    def worst_words(self) -> str:
        worst = max(self._counts, default=None)
        if worst is None or worst == self.median:
            return ""
        heat = f" ({figure(self._powers_w[worst])} W)" if worst in self._powers_w else ""
        return f"at the least sensitive moment, one of {100 * worst:g} %{heat}"
