"""Clients of the daemon's messages, blocking and asyncio."""

import contextlib
import math
import time
from collections.abc import AsyncIterator, Iterator
from pathlib import Path
from typing import Self

import zmq

from ..messages import Event, MessageError, NewerSchemaError, Status, decode, topic
from .endpoints import DEFAULT_ENDPOINT
from .sockets import connect

_CLOCK_DRIFT = 1e-3  # allowed between the daemon's clock and ours
_MAX_EVENTS = 1000
_RENEW_AFTER_S = 2.0  # of silence


class _Subscription:
    """What both clients share: everything but the waiting."""

    def __init__(
        self,
        endpoint: str = DEFAULT_ENDPOINT,
        drive: str | None = None,
        *,
        stale_after_s: float = 0.25,
        events: bool = False,
        key_file: str | Path | None = None,
        server_key_file: str | Path | None = None,
    ) -> None:
        self.missed = 0
        """Status messages that never arrived, by the gaps in `seq`."""
        self.restarts = 0
        """Changes of a drive's `run_id`."""
        self.malformed = 0
        self.statuses: dict[str, Status] = {}
        """The newest status of each drive."""
        self._events: list[Event] = []
        self._stale_after_s = stale_after_s
        self._sent_s = self._clock_seen_s = -math.inf
        self._clock_offset_s = math.inf
        self._run_id: str | None = None
        self._read_s = self._quiet_since_s = time.monotonic()
        self._address = (endpoint, key_file, server_key_file)
        self._topics = [topic(kind, drive) for kind in ["status", "event"][: 1 + events]]
        self._socket = self._connect()

    @property
    def stale(self) -> bool:
        """True unless the last status received was sent within `stale_after_s` of now."""
        return time.monotonic() - self._sent_s > self._stale_after_s

    def take_events(self) -> list[Event]:
        """The events that came with the statuses read so far. Needs `events=True`."""
        events, self._events = self._events, []
        return events

    def close(self) -> None:
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _connect(self) -> "zmq.Socket[bytes]":
        socket = connect(zmq.SUB, *self._address)
        for prefix in self._topics:
            socket.subscribe(prefix)
        return socket

    def _renew(self) -> None:
        """Keeps the old socket if no new one can be made, as when a key file is being replaced."""
        self._quiet_since_s = time.monotonic()
        with contextlib.suppress(ValueError):
            old, self._socket = self._socket, self._connect()
            old.close()

    def _next(self) -> Status | None:
        """The oldest status that is waiting."""
        self._read_s = time.monotonic()
        while True:
            try:
                frames = self._socket.recv_multipart(zmq.NOBLOCK)
            except zmq.Again:
                # A socket whose handshake was refused once never tries again.
                if self._read_s - self._quiet_since_s > _RENEW_AFTER_S:
                    self._renew()
                return None
            self._quiet_since_s = self._read_s
            try:
                message = decode(frames)
            except NewerSchemaError:
                raise
            except MessageError:
                self.malformed += 1
                continue
            if isinstance(message, Status):
                self._account(message)
                return message
            self._events = [*self._events[1 - _MAX_EVENTS :], message]

    def _newest(self) -> Status | None:
        was_away = time.monotonic() - self._read_s > self._stale_after_s
        ages_were_known = self._run_id is not None
        newest = None
        while status := self._next():
            newest = status
        if was_away and newest and (self.stale or not ages_were_known):
            # Full queues drop the newest messages, and more old ones wait at the daemon.
            # A new connection is sent the current state at once.
            self._renew()
            return None
        return newest

    def _account(self, status: Status) -> None:
        before = self.statuses.get(status.drive)
        if before is not None and before.run_id != status.run_id:
            self.restarts += 1
        elif before is not None:
            self.missed += max(status.seq - before.seq - 1, 0)
        self.statuses[status.drive] = status
        # The quickest delivery so far ties the daemon's uptime to our clock, which tells how
        # long any other message sat in a queue.
        now_s = self._sent_s = time.monotonic()
        if isinstance(status.uptime_s, float):
            drifted_s = self._clock_offset_s + _CLOCK_DRIFT * (now_s - self._clock_seen_s)
            known_s = drifted_s if status.run_id == self._run_id else math.inf
            self._clock_offset_s = min(known_s, now_s - status.uptime_s)
            self._run_id, self._clock_seen_s = status.run_id, now_s
            self._sent_s = status.uptime_s + self._clock_offset_s

    def _waits_ms(self, timeout_s: float | None) -> Iterator[int]:
        """How long to wait before each attempt to read. The first is made at once."""
        end_s = time.monotonic() + (math.inf if timeout_s is None else timeout_s)
        yield 0
        while (left_s := end_s - time.monotonic()) > 0:
            yield math.ceil(1000 * min(left_s, self._stale_after_s / 2, 60))


class Subscriber(_Subscription):
    """Receives a daemon's status messages: those of one `drive`, or of all. For one thread.

    It connects in the background and reconnects by itself. With CURVE, give `key_file` (this
    client's secret key) and `server_key_file` (the daemon's public key).
    """

    def receive(self, timeout_s: float | None = None) -> Status | None:
        """The next status in order, or None if none comes in time."""
        for wait_ms in self._waits_ms(timeout_s):
            self._socket.poll(wait_ms)
            if status := self._next():
                return status
        return None

    def latest(self, timeout_s: float | None = None) -> Status | None:
        """The newest status, skipping any backlog. Waits only if none is waiting."""
        for wait_ms in self._waits_ms(timeout_s):
            self._socket.poll(wait_ms)
            if status := self._newest():
                return status
        return None

    def __iter__(self) -> Iterator[Status]:
        while True:
            if status := self.receive():
                yield status


class AsyncSubscriber(_Subscription):
    """`Subscriber` for asyncio. Cancelling a wait loses no message."""

    async def receive(self, timeout_s: float | None = None) -> Status | None:
        for wait_ms in self._waits_ms(timeout_s):
            await self._readable(wait_ms)
            if status := self._next():
                return status
        return None

    async def latest(self, timeout_s: float | None = None) -> Status | None:
        for wait_ms in self._waits_ms(timeout_s):
            await self._readable(wait_ms)
            if status := self._newest():
                return status
        return None

    async def __aiter__(self) -> AsyncIterator[Status]:
        while True:
            if status := await self.receive():
                yield status

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.close()

    async def _readable(self, wait_ms: int) -> None:
        import zmq.asyncio  # 30 ms that blocking clients are spared

        poller = zmq.asyncio.Poller()
        poller.register(self._socket, zmq.POLLIN)
        await poller.poll(wait_ms)
