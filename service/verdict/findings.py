"""What a whole run showed: the one record behind the terminal's summary and the report's banner."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..messages import State
from ..wording import advice, figure, in_phase_words, number, short_size, when

Status = Mapping[str, Any]
Fact = tuple[str, str]
"""A label, and its text."""

_NOTABLY_LARGER = 1.1  # the largest of many estimates of one size is always a little above the last


@dataclass(frozen=True)
class Place:
    phases: tuple[str, ...]
    """Those that fit, likeliest first."""
    since: Status
    """The first status that spoke of this short."""

    @property
    def words(self) -> str:
        return in_phase_words({"phase_candidates": self.phases})


@dataclass(frozen=True)
class Findings:
    """Each figure is kept as the status in which it was seen, so that it has its own time."""

    verdict: State
    shares: dict[str, float]
    """Of `duration_s`, by state, the largest first."""
    duration_s: float
    last: Status
    """Empty if there was none."""
    cause: Status
    """Of a verdict of `suspect` or `unknown`."""
    places: tuple[Place, ...]
    """The short that tripped, and then each phase that was named later."""
    largest: Status | None
    strictest: Status | None
    """The limits that go with `unknown` aside."""
    hottest: Status | None

    @property
    def sized(self) -> Status:
        """The status that gives the short's size."""
        last_size = number(self.last, "severity") or 0.0
        if self.largest and self.largest["severity"] > _NOTABLY_LARGER * last_size:
            return self.largest
        return self.last

    def place_words(self) -> str:
        """Such as " in phase a, found at 0.5019 s; then in phase b, at 2.5191 s"."""
        first, *later = self.places
        parts = [f"{first.words}, found at {when(first.since)}"]
        return "; then".join(parts + [f"{one.words}, at {when(one.since)}" for one in later])

    def facts(self) -> list[Fact]:
        facts = self._sizes() if self.places else []
        if strictest := self.strictest:
            now = self.last.get("advice")
            eased = f", and {now} at the end" if now and now != strictest["advice"] else ""
            facts.append(("advice", f"{advice(strictest)}; given at {when(strictest)}{eased}"))
        if self.hottest and (self.places or strictest):
            peak_c = figure(self.hottest["hot_spot_temp_c"])
            facts.append(("peak hot spot", f"{peak_c} °C, at {when(self.hottest)}"))
        return facts

    def _sizes(self) -> list[Fact]:
        facts, sized, last = [], self.sized, self.last
        if sized is not last:
            facts.append(("at its largest", f"{self._size(sized)}, at {when(sized)}"))
        if last["state"] == "fault" and last.get("severity") is not None:
            is_gone = last.get("eddy_current_a") == 0 or not last["severity"]
            facts.append(("at the end", "not conducting" if is_gone else self._size(last)))
        return facts

    def _size(self, status: Status) -> str:
        """With its phase, unless the verdict names just that one."""
        where = in_phase_words(status)
        is_known = [where] == [place.words for place in self.places]
        return short_size(status) + ("" if is_known or not where else f",{where}")
