"""From a subscriber to the bus: a round of frames each period, whatever the daemon does."""

import contextlib
import math
import time
from collections.abc import Callable
from typing import Any, NoReturn

from ...drivers.extras import require
from ...estimator.errors import InputError
from ..messages import ADVICE_FIELDS, Message
from ..subscriber import Subscriber
from .dm1 import Dm1
from .frames import Frame, StatusFrames

_REOPEN_S = 1.0
_SEND_TIMEOUT_S = 0.25  # a busy processor must not pass for a dead bus, which costs a second


class Transmitter:
    """Outlasts a bus that fails, by opening it again. `say` gets each change, in words."""

    def __init__(self, open_bus: Callable[[], Any], say: Callable[[str], None]) -> None:
        self._can, self._open_bus, self._say = require("can", "can"), open_bus, say
        self._bus = open_bus()
        self._reopen_at_s = -math.inf
        self._is_failing = False

    def send(self, frames: list[Frame], now_s: float) -> None:
        if self._bus is None and now_s < self._reopen_at_s:
            return
        try:
            if self._bus is None:
                self._bus = self._open_bus()
            for identifier, is_extended, data in frames:
                frame = self._can.Message(
                    arbitration_id=identifier, is_extended_id=is_extended, data=data
                )
                self._bus.send(frame, _SEND_TIMEOUT_S)
        except (self._can.CanError, OSError, InputError) as error:
            if not self._is_failing:
                self._say(f"cannot send on CAN, and trying again each second: {error}")
            self.close()
            self._is_failing, self._reopen_at_s = True, now_s + _REOPEN_S
            return
        if self._is_failing:
            self._say("sending on CAN again")
        self._is_failing = False

    def close(self) -> None:
        bus, self._bus = self._bus, None
        if bus is not None:
            with contextlib.suppress(self._can.CanError, OSError):
                bus.shutdown()


def as_heard(newest: Message | None, is_stale: bool) -> Message:
    """What goes on the bus. Silence is `unknown`, and loosens no limit that was in force."""
    if newest is not None and not is_stale:
        return newest | {"daemon_silent": 0}
    held = newest if newest is not None and newest.get("advice") != "normal" else {}
    return {name: held.get(name) for name in ADVICE_FIELDS} | {
        "state": "unknown",
        "daemon_silent": 1,
    }


def forward(
    subscriber: Subscriber,
    transmitter: Transmitter,
    frames: StatusFrames,
    dm1: Dm1 | None,
    period_s: float,
    say: Callable[[str], None],
) -> NoReturn:
    newest, sent = None, as_heard(None, is_stale=True)
    due_s = time.monotonic()
    while True:
        if status := subscriber.latest(max(due_s - time.monotonic(), 0.0)):
            newest = status.fields
        now_s, heard = time.monotonic(), as_heard(newest, subscriber.stale)
        if now_s < due_s and all(heard.get(name) == sent.get(name) for name in ("state", "advice")):
            continue
        if heard["daemon_silent"] != sent["daemon_silent"]:
            say(
                "the daemon is silent; sending unknown"
                if subscriber.stale
                else "hearing the daemon"
            )
        sent, due_s = heard, now_s + period_s
        diagnosis = dm1.frames_due(heard, now_s) if dm1 else []
        transmitter.send(frames.encode(heard) + diagnosis, now_s)
