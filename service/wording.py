"""Status messages in words, for terminals and logs. Light, so that `watch` starts quickly."""

from .messages import Message


def describe(status: Message) -> str:
    """The verdict, with its reason or its size."""
    words = str(status["state"])
    if status["state"] == "fault":
        words += f" in phase {status['phase']}" if status.get("phase") else ""
    words += f" ({status['reason']})" if status.get("reason") else ""
    if status["state"] == "fault" and status.get("severity") is not None:
        words += f": {short_size(status)}"
    if status.get("detail"):
        words += f": {status['detail']}"
    return words


def short_size(status: Message) -> str:
    parts = [f"severity {100 * status['severity']:.2f} %"]
    if status.get("severity_std") is not None:
        parts[0] += f" ± {100 * status['severity_std']:.2f}"
    if status.get("eddy_current_a") is not None:
        parts.append(f"eddy current {figure(status['eddy_current_a'])} A")
    if status.get("fault_power_w") is not None:
        parts.append(f"heat {figure(status['fault_power_w'])} W")
    return ", ".join(parts)


def advice(status: Message) -> str | None:
    if status.get("advice") != "derate":
        return status.get("advice")
    limits = [("torque_limit_nm", "Nm"), ("speed_limit_rpm", "rpm")]
    known = [f"{figure(status[key])} {unit}" for key, unit in limits if status.get(key) is not None]
    return f"derate to {' and '.join(known)}" if known else "derate"


def figure(value: float) -> str:
    """Three significant digits or all the whole ones, never with an exponent."""
    return f"{value:.0f}" if abs(value) >= 100 else f"{round(value, 3):.3g}"


def for_terminal(text: str) -> str:
    """Whatever came over the wire, with nothing in it that a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
