"""From each horizon's opinion to a verdict: debounced, and latched once it is `fault`."""

from dataclasses import dataclass

from .estimate import State

_LINGER_HORIZONS = 4  # a trouble outlasts its last sighting by one whole horizon
_PASSING = ("possible_short", "high_resistance", "model_mismatch")


@dataclass(frozen=True)
class Opinion:
    state: State
    reason: str | None = None
    detail: str | None = None
    phase: str | None = None


HEALTHY = Opinion("healthy")
POSSIBLE_SHORT = Opinion("suspect", "possible_short")


class Verdict:
    def __init__(self, confirm_horizons: int) -> None:
        self._confirm_horizons = confirm_horizons
        self._votes = self._linger = 0
        self._voted_phase: str | None = None
        self._trouble = HEALTHY
        self._slip: Opinion | None = None
        self.latched_phase: str | None = None

    def clear(self) -> None:
        self.latched_phase = self._slip = None
        self.forget_votes()

    def forget_votes(self) -> None:
        self._votes = 0

    def update(self, opinion: Opinion) -> Opinion:
        """An opinion of `fault` is a vote; enough of them in a row, for one phase, latch."""
        if opinion.state == "fault" and not self._linger:
            self._votes = self._votes + 1 if opinion.phase == self._voted_phase else 1
            self._voted_phase = opinion.phase
            if self._votes >= self._confirm_horizons:
                self.latched_phase = opinion.phase
        else:
            self._votes = 0
        if opinion.state == "fault":
            opinion = POSSIBLE_SHORT
        if opinion.reason == "encoder_slip":
            self._slip = opinion  # it stays until cleared, since the drive still uses that angle
        elif opinion.state == "suspect" and opinion.reason not in _PASSING:
            self._trouble, self._linger = opinion, _LINGER_HORIZONS
        elif self._linger:
            self._linger -= 1
            opinion = self._trouble
        return self._slip if self._slip and opinion.state != "suspect" else opinion
