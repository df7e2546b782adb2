"""Expectations, judged as a run streams by."""

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np

from ...drivers.text import printable
from ...estimator.errors import InputError
from ...service.messages import Status
from ..expectations import Expectation
from ..plant.truth import Truth
from ..scenario import Scenario
from ..supervision.supervisor import Decision

_BY_PHASE = ("severity_by_phase", "eddy_amplitudes_a", "eddy_currents_a", "currents_a")
_NOT_SINGLE = ("fields", "latched", "phase_candidates", "test_ratios", *_BY_PHASE)
_GROUPS = ("counters.", "parameters.", "test_ratios.")
_SIGNALS = [
    *(f.name for f in fields(Status) if f.name not in _NOT_SINGLE),
    *(f"truth.{f.name}" for f in fields(Truth) if f.name not in _BY_PHASE),
    *(f"command.{f.name}" for f in fields(Decision)),
]
_WORDS = {
    "state": ("healthy", "suspect", "fault", "unknown"),
    "phase": ("a", "b", "c"),
    "advice": ("normal", "derate", "stop"),
    "command.mode": ("normal", "derate", "fallback", "stop"),
}
_TEXTS = (*_WORDS, "reason", "advice_reason", "command.reason", "solver", "drive", "detail")


@dataclass(frozen=True)
class Result:
    name: str
    outcome: Literal["passed", "failed", "skipped"]
    seen: str


class Check:
    """One expectation. It fails if its signal never had a value in its span."""

    def __init__(self, expectation: Expectation) -> None:
        self.expectation = expectation
        source, _, name = expectation.signal.partition(".")
        if source not in ("truth", "command"):
            source, name = "status", expectation.signal
        self.source = "unsupervised" if expectation.unsupervised else source
        self._path = name.split(".", 1)
        self._count = 0
        self._deciding: tuple[float, object] | None = None
        self._least, self._most = math.inf, -math.inf
        self._words: set[str] = set()

    def see(self, t_s: float, message: Mapping[str, Any]) -> None:
        expectation = self.expectation
        if not expectation.from_s <= t_s <= (expectation.to_s or math.inf):
            return
        value: Any = message
        for key in self._path:
            if isinstance(value, Mapping) and len(self._path) > 1 and key not in value:
                return  # a misspelt counter must not pass for one that never rose
            value = value.get(key) if isinstance(value, Mapping) else None
        self._count += 1
        if isinstance(value, int | float):
            self._least, self._most = min(self._least, value), max(self._most, value)
        elif len(self._words) < 8:
            self._words.add(_shown(value))
        if self._deciding is None and expectation.met_by(value) != (expectation.when == "always"):
            self._deciding = t_s, value

    def see_truth(self, truth: Truth) -> None:
        """Every sample counts: the extremes, and the first on each side of the condition."""
        expectation, values = self.expectation, getattr(truth, self._path[0])
        low = -math.inf if expectation.min is None else expectation.min
        high = math.inf if expectation.max is None else expectation.max
        in_span = (truth.t_s >= expectation.from_s) & (truth.t_s <= (expectation.to_s or math.inf))
        t_s, values = truth.t_s[in_span], values[in_span]
        if len(values):
            met = (values >= low) & (values <= high)
            for row in sorted(map(np.argmax, (met, ~met, values, -values))):
                self.see(float(t_s[row]), {self._path[0]: float(values[row])})

    def result(self) -> Result:
        expectation = self.expectation
        name = f"{expectation.name}: {expectation}" if expectation.name else str(expectation)
        if not self._count:
            return Result(name, "failed", "the signal had no value in that time")
        seen = sorted(self._words)
        if self._least <= self._most:
            seen.insert(0, " to ".join(dict.fromkeys(map(_shown, (self._least, self._most)))))
        text = ", ".join(seen)
        if self._deciding is not None:
            first = f"{_shown(self._deciding[1])} at {self._deciding[0]:.3f} s"
            text = first if expectation.equals is not None else f"{first}; in all {text}"
        passed = (self._deciding is not None) == (expectation.when == "ever")
        return Result(name, "passed" if passed else "failed", text)


def _shown(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4g}" if abs(value) < 1e3 else f"{value:.0f}"
    return "nil" if value is None else printable(str(value))


def checks_of(scenario: Scenario) -> list[Check]:
    """Refuses, before anything runs, an expectation that could never be judged."""
    for expectation in scenario.expect:
        signal, word = expectation.signal, expectation.equals
        if signal not in _SIGNALS and not signal.startswith(_GROUPS):
            nearest = difflib.get_close_matches(signal[:100], _SIGNALS, n=1, cutoff=0)[0]
            raise InputError(f"[[expect]] has no signal {signal!r:.80}; did you mean {nearest!r}?")
        if (signal in _TEXTS) != (word is not None):
            needed = "equals" if signal in _TEXTS else "min and/or max"
            raise InputError(f"[[expect]] on {signal} takes {needed}")
        if signal in _WORDS and word not in _WORDS[signal]:
            raise InputError(f"{signal} is one of {', '.join(_WORDS[signal])}, not {word!r:.80}")
        if expectation.from_s >= scenario.duration_s:
            raise InputError(f"[[expect]] on {signal} has from_s after the scenario's end")
    return [Check(expectation) for expectation in scenario.expect or _usual(scenario)]


def _usual(scenario: Scenario) -> list[Expectation]:
    """For a scenario that states none."""
    onset_s = scenario.onset_s
    if onset_s is not None and onset_s >= scenario.duration_s:
        onset_s = None
    usual = []
    if onset_s != 0:
        usual.append(Expectation("state", "fault", to_s=onset_s, when="never", name="No alarm"))
    if onset_s is not None:
        usual.append(Expectation("state", "fault", from_s=onset_s, when="ever", name="Found"))
    elif not scenario.troubles:
        usual.append(Expectation("state", "healthy", when="ever", name="Judged"))
    return usual
