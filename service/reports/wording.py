"""A status message as people read it, and as the charts take it."""

import time
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

from ..wording import (
    advice,
    bound_words,
    detectable_words,
    figure,
    in_phase_words,
    number,
    rounded_up,
)
from .charts import columns_of

Message = Mapping[str, Any]

NOT_KNOWN = "–"
STATES = ("unknown", "healthy", "suspect", "fault")
EVENT_FIELDS = ("state", "reason", "phase", "phase_candidates", "advice")
STATUS_COLUMNS = (*columns_of("status"), *STATES)


def quantity(value: float | None, unit: str, scale: float = 1.0) -> str:
    return NOT_KNOWN if value is None else f"{figure(value * scale)} {unit}"


def words(stable_word: object) -> str:
    return str(stable_word or "").replace("_", " ")


def sentence(detail: object) -> str:
    text = str(detail or "").rstrip(".")
    return text and f"{text[0].upper()}{text[1:]}."


def origin_text(method: str) -> str:
    date = time.strftime("%Y-%m-%d %H:%M %Z")
    return f"Method: {method}. Written by Turnwatch {version('turnwatch')} on {date}."


def state_text(message: Message) -> str:
    state, reason = message.get("state"), message.get("reason")
    if state == "healthy" and (severity := number(message, "detectable_severity")):
        return f"Healthy: {detectable_words(severity, number(message, 'unseen_power_w'))}"
    if state == "fault":
        return fault_text(in_phase_words(message)) + (f" ({words(reason)})" if reason else "")
    return words(state or "unknown").capitalize() + (f": {words(reason)}" if reason else "")


def fault_text(place_words: str) -> str:
    return f"Fault: inter-turn short{place_words}"


def headline(state_words: str, advised: Message) -> str:
    """A `stop` belongs in the largest type, whatever the state."""
    if advised.get("advice") != "stop":
        return state_words
    reason = words(advised.get("advice_reason"))
    return f"{state_words}. Stop" + (f": {reason}" if reason else "")


def tone(message: Message) -> str:
    return "fault" if message.get("advice") == "stop" else str(message.get("state"))


def severity_text(message: Message) -> str:
    severity, std = number(message, "severity"), number(message, "severity_std")
    latched, (at_least, _) = message.get("latched"), bound_words(message)
    if severity is None and isinstance(latched, dict) and number(latched, "severity"):
        return f"was {at_least}{quantity(number(latched, 'severity'), '%', 100)}"
    if severity is None or std is None:
        return at_least * (severity is not None) + quantity(severity, "%", 100)
    return f"{at_least}{100 * severity:.2f} ± {100 * std:.2f} %"


def advice_text(message: Message) -> str:
    text, reason = words(advice(message)) or NOT_KNOWN, message.get("advice_reason")
    return f"{text} ({words(reason)})" if reason and message.get("advice") != "stop" else text


def readings(message: Message) -> list[tuple[str, str]]:
    """The main figures, each with its label."""
    detectable = number(message, "detectable_severity")
    would_show = quantity(detectable and rounded_up(detectable), "%", 100)
    if detectable and (unseen_w := number(message, "unseen_power_w")) is not None:
        would_show += f" ({quantity(unseen_w, 'W')})"
    eddy_a = number(message, "eddy_current_a")
    return [
        ("Severity", severity_text(message)),
        ("Would show", would_show),
        ("Short's axis", quantity(number(message, "short_axis_deg"), "°").replace(" ", "")),
        ("Eddy current", bound_words(message)[1] * bool(eddy_a) + quantity(eddy_a, "A")),
        ("Fault power", quantity(number(message, "fault_power_w"), "W")),
        ("Speed", quantity(number(message, "speed_rpm"), "rpm")),
        ("Efficiency", quantity(number(message, "efficiency"), "%", 100)),
    ]


def ratios_text(message: Message) -> str:
    """The explanations, the best supported first."""
    ratios = message.get("test_ratios")
    if not isinstance(ratios, dict):
        return ""
    known = [(number(ratios, name), words(name)) for name in ratios]
    ranked = sorted(((ratio, name) for ratio, name in known if ratio is not None), reverse=True)
    return ", ".join(f"{name} {ratio:.2f}" for ratio, name in ranked)


def chart_values(message: Message, hot_spot_limit_c: float | None = None) -> list[float | None]:
    """In the order of `STATUS_COLUMNS`."""
    derived: dict[str, float | None] = {state: message.get("state") == state for state in STATES}
    derived["hot_spot_limit_c"] = hot_spot_limit_c
    severity, std = number(message, "severity"), number(message, "severity_std")
    if severity is not None and std is not None:
        derived["severity_low"] = max(severity - 2 * std, 0.0)
        derived["severity_high"] = min(severity + 2 * std, 1.0)
    return [derived.get(name, number(message, name)) for name in STATUS_COLUMNS]
