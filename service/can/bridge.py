"""From a subscriber to the bus: a round of frames each period, whatever the daemon does."""

import contextlib
import math
import threading
import time
from collections.abc import Callable
from typing import Any, NoReturn

from ...drivers.extras import require
from ...estimator.errors import InputError
from ..clients.subscriber import Subscriber
from ..messages import ADVICE_FIELDS, Message
from .dm1 import Dm1
from .frames import Frame, StatusFrames

_REOPEN_S = 1.0
_SEND_TIMEOUT_S = 0.25  # a busy processor must not pass for a dead bus, which costs a second
_READ_TIMEOUT_S = _LONGEST_WAIT_S = 0.05
_NEWS = ("state", "reason", "advice", "safe_state", "daemon_silent")


class _DrainedBus:
    """A bus whose frames are read and dropped: a gs_usb adapter stops sending if none are read."""

    def __init__(self, bus: Any) -> None:
        self._bus, self._closing = bus, threading.Event()
        self._read_error: Exception | None = None
        self._reader = threading.Thread(target=self._drain, daemon=True)
        self._reader.start()

    def send(self, frame: Any) -> None:
        if self._read_error is not None:
            raise OSError(f"reading failed: {self._read_error}")
        self._bus.send(frame, _SEND_TIMEOUT_S)

    def shutdown(self) -> None:
        self._closing.set()
        self._reader.join(_SEND_TIMEOUT_S)
        self._bus.shutdown()

    def _drain(self) -> None:
        try:
            while not self._closing.is_set():
                self._bus.recv(_READ_TIMEOUT_S)
        except Exception as error:  # each vendor's back end has its own
            self._read_error = error


class Transmitter:
    """Outlasts a bus that fails, by opening it again. `say` gets each change, in words."""

    def __init__(self, open_bus: Callable[[], Any], say: Callable[[str], None]) -> None:
        self._can, self._open_bus, self._say = require("can", "can"), open_bus, say
        self._bus: _DrainedBus | None = _DrainedBus(open_bus())
        self._reopen_at_s = -math.inf
        self._is_failing = False

    def send(self, frames: list[Frame], now_s: float) -> None:
        if not frames or (self._bus is None and now_s < self._reopen_at_s):
            return
        try:
            if self._bus is None:
                self._bus = _DrainedBus(self._open_bus())
            for identifier, is_extended, data in frames:
                frame = self._can.Message(
                    arbitration_id=identifier, is_extended_id=is_extended, data=data
                )
                self._bus.send(frame)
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
        # With a long period, silence must still be noticed in time.
        wake_s = min(due_s, dm1.due_s if dm1 else math.inf, time.monotonic() + _LONGEST_WAIT_S)
        if status := subscriber.latest(max(wake_s - time.monotonic(), 0.0)):
            newest = status.fields
        now_s, heard = time.monotonic(), as_heard(newest, subscriber.stale)
        if heard["daemon_silent"] != sent["daemon_silent"]:
            is_silent = heard["daemon_silent"]
            say("the daemon is silent; sending unknown" if is_silent else "hearing the daemon")
        if now_s >= due_s or any(heard.get(name) != sent.get(name) for name in _NEWS):
            sent, due_s = heard, now_s + period_s
            transmitter.send(frames.encode(heard), now_s)
        if dm1:
            transmitter.send(dm1.frames_due(heard, now_s), now_s)
