"""From opinions to a verdict: troubles linger, a slip is held, and a fault latches."""

from dataclasses import dataclass

from ..estimate import State
from ..model.machine import PHASES


@dataclass(frozen=True)
class Opinion:
    state: State
    reason: str | None = None
    detail: str | None = None


HEALTHY = Opinion("healthy")
LOW_SPEED = Opinion("unknown", "low_speed")
WEAK_SIGNAL = Opinion("unknown", "weak_signal")
FAINT_SHORT = Opinion(
    "unknown", "weak_signal", "something new looks like a short, but is too small or faint to trip"
)
POSSIBLE_SHORT = Opinion("suspect", "possible_short")


class Latch:
    def __init__(self, confirm_horizons: int) -> None:
        self._confirm_horizons = confirm_horizons
        self._votes = self._linger = 0
        self._voted_phase: int | None = None
        self._trouble = HEALTHY
        self._candidates: tuple[str, ...] = ()
        self.held: Opinion | None = None
        """A trouble that lasts until it is cleared."""
        self.phase: int | None = None
        """Of the latched fault."""

    def clear(self) -> None:
        self.phase = self.held = None
        self._votes = self._linger = 0
        self._candidates = ()

    def vote(self, phase: int | None, sudden: bool) -> bool:
        """Latch on a short with an onset, or on one that enough horizons in a row have seen."""
        if sudden and phase is None:
            return False
        self._votes = self._votes + 1 if phase == self._voted_phase else 1
        self._voted_phase = phase
        if phase is None or not (sudden or self._votes >= self._confirm_horizons):
            return False
        self.phase = phase
        return True

    def name(self, candidates: tuple[str, ...] | None, evidence: float) -> tuple[str, ...]:
        """The latched fault's phases. They follow the sizing while that could trip."""
        if candidates and (evidence >= 1 or not self._candidates):
            self._candidates = candidates
        return self._candidates or (PHASES[self.phase or 0],)

    def note(self, trouble: Opinion, partitions: int) -> None:
        if partitions >= self._linger:
            self._trouble, self._linger = trouble, partitions

    def verdict(self, opinion: Opinion) -> Opinion:
        """What to say at the end of a partition."""
        if self._linger:
            self._linger -= 1
            explained = opinion.reason == "model_mismatch" and self._trouble.state == "unknown"
            opinion = opinion if explained else self._trouble
        return self.held if self.held and opinion.state != "suspect" else opinion
