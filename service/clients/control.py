"""The client's side of commands: `clear` and `status`."""

import hashlib
import os
import sys
import time
from pathlib import Path

import zmq

from ..messages import Message, pack, unpack
from .sockets import connect

_LOOK_AGAIN_MS = 50


def local_endpoint(state_directory: Path) -> str:
    """Where the daemon that holds this directory takes commands from its own user.

    On Linux it is an abstract socket, which needs no port, no writable disk and no short path.
    """
    if sys.platform != "linux":
        return f"ipc://{state_directory}/control"
    try:
        found = state_directory.stat()
        identity = f"{found.st_dev}:{found.st_ino}".encode()
    except OSError:
        identity = os.fsencode(os.path.realpath(state_directory))
    return f"ipc://@turnwatch-{hashlib.sha256(identity).hexdigest()[:24]}"


def request(
    endpoint: str,
    command: Message,
    timeout_s: float,
    key_file: Path | None = None,
    server_key_file: Path | None = None,
) -> Message | None:
    """The daemon's reply, or None if there is none in time."""
    with connect(zmq.REQ, endpoint, key_file, server_key_file) as client:
        client.send(pack(command))
        return unpack(client.recv()) if client.poll(round(1000 * timeout_s)) else None


def request_locally(state_directory: Path, command: Message, timeout_s: float) -> Message | None:
    """`request`, of the daemon that holds this directory or makes it in the meantime."""
    end_s = time.monotonic() + timeout_s
    while True:
        endpoint = local_endpoint(state_directory)
        with connect(zmq.REQ, endpoint) as client:
            client.send(pack(command))
            while endpoint == local_endpoint(state_directory):
                if client.poll(_LOOK_AGAIN_MS):
                    return unpack(client.recv())
                if time.monotonic() >= end_s:
                    return None
