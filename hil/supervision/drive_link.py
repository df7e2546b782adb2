"""Between supervisor and drive: a JSON command in a UDP datagram, answered with the demand."""

import json
import socket
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, Self

from ...estimator.errors import InputError
from ...service.clients.endpoints import host_and_port, is_loopback

VERSION = 1
_MOST_BYTES, _MOST_AT_ONCE, _LARGEST = 2048, 256, 1e9
_NUMBERS = (
    "torque_limit_nm",
    "speed_limit_rpm",
    "current_d_a",
    "engine_share",
    "engine_power_w",
    "motor_power_w",
    "motor_efficiency",
    "demand_torque_nm",
    "speed_rpm",
)


class DriveLink:
    """The drive's end listens; the supervisor's end is told where. Neither ever blocks."""

    def __init__(self, address: str, *, listen: bool) -> None:
        host, port = host_and_port(address) or ("", 0)
        if not is_loopback(host) or host == "lo":
            raise InputError(
                f"{address!r} must be a loopback address and a port, such as 127.0.0.1:5602: "
                "commands to the drive are not authenticated"
            )
        self.refused = 0
        self._peer: Any = None if listen else (host, port)
        self._socket = socket.socket(
            socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM
        )
        self._socket.setblocking(False)
        try:
            if listen:
                self._socket.bind((host, port))
        except OSError as error:
            self._socket.close()
            raise InputError(f"cannot listen on {address}: {error.strerror}") from None

    def send(self, content: Mapping[str, object]) -> None:
        """The drive's end answers whoever spoke last."""
        if self._peer is not None:
            with suppress(OSError):  # the other end is not there yet, or no longer
                self._socket.sendto(
                    json.dumps({"version": VERSION, **content}).encode(), self._peer
                )

    def receive(self) -> Iterator[dict[str, Any]]:
        """The well-formed messages that are waiting. The rest are counted in `refused`."""
        for _ in range(_MOST_AT_ONCE):
            try:
                datagram, sender = self._socket.recvfrom(_MOST_BYTES)
            except OSError:
                return
            if (message := parse(datagram)) is None:
                self.refused += 1
            else:
                self._peer = sender
                yield message

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._socket.close()


def parse(datagram: bytes) -> dict[str, Any] | None:
    try:
        message = json.loads(datagram)
    except (ValueError, RecursionError):
        return None
    if not isinstance(message, dict) or message.get("version") != VERSION:
        return None
    for value in map(message.get, _NUMBERS):
        if value is not None and not (type(value) in (int, float) and abs(value) <= _LARGEST):
            return None
    if message.get("safe_state") not in (None, "open", "short_circuit"):
        return None
    return message if 0 <= (message.get("engine_share") or 0) <= 1 else None
