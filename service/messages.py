"""The wire format, and the typed form of its messages. Needs neither numpy nor the estimator."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import msgpack

SCHEMA = 1
MAX_MESSAGE_BYTES = 1 << 16
LIMIT_FIELDS = (
    "torque_limit_nm",
    "speed_limit_rpm",
    "fixed_d_torque_limit_nm",
    "fixed_d_speed_limit_rpm",
)
SAFE_STATE_FIELDS = ("safe_state", "towing_speed_limit_rpm")
ADVICE_FIELDS = (
    "advice",
    "advice_reason",
    "advised_current_d_a",
    *LIMIT_FIELDS,
    *SAFE_STATE_FIELDS,
)
PLACE_FIELDS = ("phase", "phase_candidates")

Message = dict[str, Any]
State = Literal["healthy", "suspect", "fault", "unknown"]


class MessageError(ValueError):
    """Bytes that are not a message this version can read."""


class NewerSchemaError(MessageError):
    """The daemon speaks a later version of the format."""


@dataclass(frozen=True, kw_only=True)
class Status:
    """One drive's whole state. docs/messages.md describes the fields; None is not known."""

    schema: int
    drive: str
    run_id: str
    seq: int
    state: State
    t: float | None = None
    reason: str | None = None
    detail: str | None = None
    phase: str | None = None
    severity: float | None = None
    severity_std: float | None = None
    severity_by_phase: list[float] | None = None
    eddy_current_a: float | None = None
    fault_power_w: float | None = None
    loop_inductance_h: float | None = None
    evidence: float | None = None
    solver: str | None = None
    solve_ms: float | None = None
    speed_rpm: float | None = None
    torque_nm: float | None = None
    current_d_a: float | None = None
    current_q_a: float | None = None
    inverter_power_w: float | None = None
    electromagnetic_power_w: float | None = None
    efficiency: float | None = None
    winding_temp_c: float | None = None
    hot_spot_temp_c: float | None = None
    time_to_limit_s: float | None = None
    advice: Literal["normal", "derate", "stop"] | None = None
    advice_reason: str | None = None
    torque_limit_nm: float | None = None
    speed_limit_rpm: float | None = None
    advised_current_d_a: float | None = None
    fixed_d_torque_limit_nm: float | None = None
    fixed_d_speed_limit_rpm: float | None = None
    angle_estimated: bool = False
    parameters: dict[str, float] | None = None
    counters: dict[str, int] = field(default_factory=dict)
    latched: dict[str, Any] | None = None
    overloaded: bool = False
    uptime_s: float | None = None
    packet_rate_hz: float | None = None
    link_problem: str | None = None
    detectable_severity: float | None = None
    short_axis_deg: float | None = None
    phase_candidates: list[str] | None = None
    test_ratios: dict[str, float] | None = None
    unseen_power_w: float | None = None
    safe_state: Literal["open", "short_circuit"] | None = None
    towing_speed_limit_rpm: float | None = None
    contact_stated: bool = False
    fields: Message = field(default_factory=dict, repr=False, compare=False)
    """The map as it came, with whatever a later daemon added."""


@dataclass(frozen=True, kw_only=True)
class Event:
    """Something that happened to a drive, with its status at that moment."""

    schema: int
    drive: str
    run_id: str
    seq: int
    unix_time_s: float
    kind: str
    text: str
    status: Message | None = None
    summary: Message | None = None
    fields: Message = field(default_factory=dict, repr=False, compare=False)


_PLAIN_TYPES = frozenset({str, int, bool, type(None)})
_TYPES: dict[bytes, type[Status | Event]] = {b"status": Status, b"event": Event}
_NAMES = {
    cls: {each.name for each in dataclasses.fields(cls)} - {"fields"} for cls in _TYPES.values()
}


def topic(kind: str, drive: str | None = None) -> bytes:
    """With no drive, the prefix that matches them all."""
    return (f"{kind}/" if drive is None else f"{kind}/{drive}/").encode()


def pack(message: Mapping[str, Any]) -> bytes:
    packed: bytes = msgpack.packb(message, unicode_errors="backslashreplace")
    return packed


def unpack(payload: bytes) -> Message:
    try:
        message = msgpack.unpackb(payload)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise MessageError(f"not msgpack: {error}") from None
    if not isinstance(message, dict):
        raise MessageError("not a msgpack map")
    return message


def decode(frames: list[bytes]) -> Status | Event:
    """The typed form of a message's two frames."""
    cls = _TYPES.get(frames[0].partition(b"/")[0]) if len(frames) == 2 else None
    if cls is None:
        raise MessageError("expected two frames, the first a status/ or event/ topic")
    message = unpack(frames[1])
    schema = message.get("schema")
    if isinstance(schema, int) and schema > SCHEMA:
        raise NewerSchemaError(f"message schema {schema} needs a newer client than {SCHEMA}")
    envelope = [type(message.get(name)) for name in ("schema", "drive", "run_id", "seq")]
    if envelope != [int, str, str, int]:
        raise MessageError("schema, drive, run_id or seq is missing")
    try:
        return cls(**{name: message[name] for name in _NAMES[cls] & set(message)}, fields=message)
    except TypeError as error:
        raise MessageError(f"incomplete message: {error}") from None


def plain(value: Any) -> Any:
    """The value in the types that msgpack and strict JSON share: no numpy, no NaN."""
    if type(value) in _PLAIN_TYPES:
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, dict):
        return {  # most items are plain already, and a call costs more than the test
            key: item
            if (kind := type(item)) in _PLAIN_TYPES or (kind is float and item - item == 0)
            else plain(item)
            for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return plain(value.tolist()) if hasattr(value, "tolist") else str(value)
