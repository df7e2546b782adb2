"""The client's side of commands: `clear` and `status`."""

import hashlib
import os
import sys
from pathlib import Path

import zmq

from .client_sockets import connect
from .messages import Message, pack, unpack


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
