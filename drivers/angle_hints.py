"""What a recording's first rows say about its angle, for a config to start from."""

import math
from dataclasses import dataclass

import numpy as np

from ..estimator.samples import FloatArray
from .channels import ChannelMap
from .delays import wrapped
from .plausibility import wrap_period
from .roles import FORMS

_ROTATIONS = np.exp(2j * math.pi / 3 * np.arange(3))


@dataclass(frozen=True)
class AngleHints:
    period: float | None = None
    """Where the angle wraps, if it has no unit and is not in rad."""
    turns_ratio: int | None = None
    """Turns of the voltage for one of the angle: 1, or the pole pairs if it is mechanical."""
    voltage_lead_deg: float | None = None
    """Over the electrical angle, in the direction of rotation."""


def angle_hints(channels: ChannelMap, head: FloatArray) -> AngleHints:
    """`head` has the map's columns, as they are in the file."""
    role = next((name for name in ("theta", "theta_mech") if name in channels.bindings), None)
    head = head[np.all(np.abs(head[:, : len(channels.fast_roles)]) < 1e30, axis=1)]
    if role is None or len(head) < 16:
        return AngleHints()
    values = {
        name: column * binding.gain + binding.bias
        for (name, binding), column in zip(channels.bindings.items(), head.T, strict=True)
    }
    period = None if channels.bindings[role].unit else wrap_period(values[role])
    angle = values[role] * (2 * math.pi / period if period else 1)
    voltage = _voltage_vector(channels.voltages, values)
    travel = float(wrapped(np.diff(angle)).sum())
    if voltage is None or abs(travel) < 1:
        return AngleHints(period)
    ratio = float(wrapped(np.diff(np.angle(voltage))).sum()) / travel
    if ratio < 0.5 or abs(ratio - round(ratio)) > 0.1:
        return AngleHints(period)
    mean = np.mean(voltage * np.exp(-1j * round(ratio) * angle))
    if not abs(mean) > 0.7 * np.mean(np.abs(voltage)):  # it does not keep step with the angle
        return AngleHints(period)
    return AngleHints(period, round(ratio), math.degrees(np.angle(mean * np.sign(travel))))


def _voltage_vector(form: str, values: dict[str, FloatArray]) -> np.ndarray | None:
    roles = FORMS["voltages"][form][0]
    if form == "dq":
        return None
    if form == "alpha-beta":
        return values["valpha"] + 1j * values["vbeta"]
    total = sum(values[role] for role in roles if role in values)
    columns = np.column_stack([values.get(role, -total) for role in roles])
    vector: np.ndarray = columns @ _ROTATIONS
    return vector * np.exp(-1j * math.pi / 6) if form == "line" else vector
