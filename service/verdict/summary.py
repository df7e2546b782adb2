"""One verdict for a whole recording, from its status messages."""

import math
from collections import defaultdict, deque

from ..messages import Message, State
from ..wording import describe, number, when
from .detectable import DetectableSeverities
from .findings import Findings, Place, Status

_LISTED_CHANGES = 12
_SETTLED = 3  # estimates in a row, so that a single rough one sets neither size nor phase
# A recording may end in these and keep its verdict, as when the machine comes to rest.
_HARMLESS_REASONS = (
    "starting",
    "low_speed",
    "weak_signal",
    "bad_data",
    "inverter_off",
    "lost_samples",
)
_REMEDIES = {
    "starting": "the recording is too short, or has too many gaps",
    "low_speed": "the machine turns too slowly for a short to show",
    "weak_signal": "the voltage is too low against the noise; see `turnwatch check`",
    "undersampled": "there are too few samples in each electrical period",
    "bad_data": "too many samples are missing or not numbers; see `turnwatch inspect`",
    "inverter_off": "the inverter's gates are off; if sensors give the voltages, "
    "set voltages_measured under [signals]",
    "lost_samples": "rows are missing, and no counter or time stamp says where; log a sample index",
    "asymmetry": "a sensor's error would explain this unbalance as well as a short; "
    "check the sensors, or calibrate on a recording known to be healthy",
    "possible_short": "there are signs of a short, too weak or too brief to be sure of",
}


class Summary:
    """Takes messages one by one, in bounded memory. `partition_s` is their longest spacing."""

    def __init__(self, partition_s: float) -> None:
        self.first_fault: Message | None = None
        self.detectable = DetectableSeverities()
        self._longest_step_s = 2 * partition_s  # a longer step is a gap, not time that was judged
        self._seconds: defaultdict[tuple[str, str | None], float] = defaultdict(float)
        self._examples: dict[tuple[str, str | None], Status] = {}
        self._changes: list[Status] = []
        self._change_count = 0
        self._last: Status = {}
        self._last_telling: Status | None = None
        self._recent_sizes: deque[Status] = deque(maxlen=_SETTLED)
        self._recent_places: deque[Place] = deque(maxlen=_SETTLED)
        self._places: list[Place] = []
        self._largest: Status | None = None
        self._fault_count = 0
        self._strictest: Status | None = None
        self._strictness: tuple[float, ...] = ()
        self._hottest: Status | None = None

    def add(self, status: Status) -> None:
        last, key = self._last, (status["state"], status.get("reason"))
        step_s = self._longest_step_s / 2
        if last.get("t") is not None and status["t"] is not None:
            step_s = min(max(status["t"] - last["t"], 0.0), self._longest_step_s)
        self._seconds[key] += step_s
        self.detectable.add(status)
        self._examples[key] = self._last = status
        if key != (last.get("state"), last.get("reason")):
            self._change_count += 1
            if len(self._changes) < _LISTED_CHANGES:
                self._changes.append(status)
        if status["state"] != "unknown" or status.get("reason") not in _HARMLESS_REASONS:
            self._last_telling = status
        if status["state"] == "fault":
            self.first_fault = self.first_fault or dict(status)
            self._fault_count += 1
            self._follow_size(status)
            self._follow_place(status)
        if (strictness := _strictness(status, self._fault_count)) > self._strictness:
            self._strictest, self._strictness = status, strictness
        hot_spot_c = number(status, "hot_spot_temp_c")
        if hot_spot_c is not None and hot_spot_c >= (self._hottest or status)["hot_spot_temp_c"]:
            self._hottest = status

    @property
    def verdict(self) -> State:
        """Healthy needs most of the recording judged so, and no doubt left at its end."""
        if self.first_fault is not None:
            return "fault"
        if self._last_telling is None:
            return "unknown"
        if self._last_telling["state"] == "suspect":
            return "suspect"
        if self._last_telling["state"] == "healthy" and self._share("healthy") > 0.5:
            return "healthy"
        return "suspect" if self._share("suspect") > self._share("unknown") else "unknown"

    def findings(self) -> Findings:
        states = sorted({state for state, _ in self._seconds}, key=self._share, reverse=True)
        places = self._places
        if self.first_fault and not places:
            phases = self._recent_places[-1].phases if self._recent_places else ()
            places = [Place(phases, self.first_fault)]
        return Findings(
            self.verdict,
            {state: self._share(state) for state in states},
            sum(self._seconds.values()),
            self._last,
            self._cause(),
            tuple(places),
            self._largest,
            self._strictest,
            self._hottest,
        )

    def lines(self) -> list[str]:
        """For people, the verdict first."""
        found = self.findings()
        lines = self._verdict_lines(found)
        lines += [f"  {label + ':':<16}{text}" for label, text in found.facts()]
        if self._changes:
            lines += ["", *(f"{when(status):>12}  {describe(status)}" for status in self._changes)]
        if self._change_count > len(self._changes):
            more = self._change_count - len(self._changes)
            lines.append(f"{'':12}  and {more} more changes; --json lists them all")
        return lines

    def _follow_size(self, status: Status) -> None:
        if not status.get("severity"):
            return
        was_settled = len(self._recent_sizes) == _SETTLED
        self._recent_sizes.append(status)
        by_size = sorted(self._recent_sizes, key=lambda each: each["severity"])
        middle = by_size[_SETTLED // 2] if len(by_size) == _SETTLED else status
        if not (was_settled and self._largest) or middle["severity"] > self._largest["severity"]:
            self._largest = middle

    def _follow_place(self, status: Status) -> None:
        if not status.get("phase"):
            return
        phases = tuple(status.get("phase_candidates") or [status["phase"]])
        recent = self._recent_places
        recent.append(Place(phases, status))
        if len(recent) < _SETTLED or any(set(one.phases) != set(phases) for one in recent):
            return
        if set(phases) - {phase for place in self._places for phase in place.phases}:
            since = recent[0].since if self._places else self.first_fault
            self._places.append(Place(phases, since or status))

    def _cause(self) -> Status:
        """What it ended in, or else the longest doubt. The usual remedy stands in for a detail."""
        verdict, cause = self.verdict, self._last_telling
        if verdict in ("healthy", "fault"):
            return {}
        if cause is None or cause["state"] != verdict:
            doubts = [key for key in self._seconds if key[0] == verdict]
            if not doubts:
                return {"state": verdict, "detail": _REMEDIES["starting"]}
            cause = self._examples[max(doubts, key=self._seconds.__getitem__)]
        return {**cause, "detail": cause.get("detail") or _REMEDIES.get(cause.get("reason", ""))}

    def _verdict_lines(self, found: Findings) -> list[str]:
        if found.verdict == "fault":
            return [f"FAULT: an inter-turn short{found.place_words()}"]
        judged = f"{100 * self._share('healthy'):.0f} % of {found.duration_s:.2f} s judged healthy"
        if found.verdict == "healthy":
            lines, seen = [f"HEALTHY: no inter-turn short; {judged}"], self.detectable.words()
            return [*lines, f"  {seen}"] if seen else lines
        headline = "SUSPECT" if found.verdict == "suspect" else "NO VERDICT"
        headline += f" ({reason})" if (reason := found.cause.get("reason")) else ""
        headline += f": {detail}" if (detail := found.cause["detail"]) else ""
        return [headline, f"  {judged}"] if found.last else [headline]

    def _share(self, state: str) -> float:
        seconds = sum(seconds for key, seconds in self._seconds.items() if key[0] == state)
        return seconds / (sum(self._seconds.values()) or 1)


def _strictness(status: Status, fault_count: int) -> tuple[float, ...]:
    """Larger for a stricter advice.

    The limits for a sized short outrank the passing ones of its trip, and of the doubt before it.
    """
    action = status.get("advice")
    if action == "stop":
        return (math.inf,)
    if action != "derate" or status["state"] == "unknown":
        return ()
    limits = (number(status, name) or 0.0 for name in ("speed_limit_rpm", "torque_limit_nm"))
    return (status["state"] == "fault") * min(fault_count, _SETTLED), *(-limit for limit in limits)
