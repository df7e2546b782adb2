"""What `inspect` shows of an A2L file: its software, its events and its likely signals."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from ...drivers.live.xcp.a2l import A2l
from ...drivers.mapping.roles import QUANTITIES, recognise
from ...drivers.mapping.units import to_si
from ...drivers.text import printable
from ...estimator.errors import InputError

_TELLING_QUANTITIES = ("current", "voltage", "angle")


@dataclass(frozen=True)
class LikelySignal:
    name: str
    role: str | None
    """As its name suggests; None if only its unit speaks for it."""
    quantity: str
    unit: str
    type: str
    address: int


def listing(path: Path, as_json: bool) -> str:
    a2l = A2l(path)
    signals, problems = _likely_signals(a2l)
    if as_json:
        facts = {"schema": 1, "format": "a2l", "epk": a2l.epk or None}
        events, likely = list(map(asdict, a2l.events)), list(map(asdict, signals))
        counts = {"measurements": len(a2l.names), "problems": problems}
        return json.dumps(facts | {"events": events, "signals": likely} | counts)
    lines = [f"software {a2l.epk or 'not stated (no EPK)'}"]
    for event in a2l.events:
        rate = f"{event.rate_hz:.6g} Hz" if event.rate_hz else "no stated rate"
        lines.append(f"event    {event.name} (number {event.number}, {rate})")
    lines += [f"likely   {len(signals)} of {len(a2l.names)} measurements", ""]
    rows = [("measurement", "unit", "type", "address", "could be")]
    rows += [(s.name, s.unit, s.type, f"{s.address:#x}", s.role or s.quantity) for s in signals]
    widths = [max(len(row[column]) for row in rows) for column in range(len(rows[0]))]
    lines += ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    lines += [f"cannot be measured: {problem}" for problem in problems]
    return "\n".join(printable(line, 500) for line in lines)


def _likely_signals(a2l: A2l) -> tuple[list[LikelySignal], list[str]]:
    """Those known by name come first. Problems are told only of those."""
    signals, problems = [], []
    for name in a2l.names:
        match = recognise(name)
        role = match[0] if match and match[0] != "t" else None
        try:
            found = a2l.measurement(name)
        except InputError as error:
            problems += [str(error)] * bool(role)
            continue
        by_unit = (quantity for quantity in _TELLING_QUANTITIES if to_si(found.unit, quantity))
        if quantity := QUANTITIES[role] if role else next(by_unit, None):
            kind = np.dtype(found.code).name + f"[{found.elements}]" * (found.elements > 1)
            signals.append(LikelySignal(name, role, quantity, found.unit, kind, found.address))
    return sorted(signals, key=lambda signal: signal.role is None), problems
