"""The daemon's side of commands."""

import os

import zmq

from ....estimator.errors import InputError
from ...clients.control import local_endpoint
from ...messages import SCHEMA, Message, MessageError, pack, unpack
from ..drive import Drive
from ..storage.store import Store
from .listening import Listeners


def open_command_sockets(
    listeners: Listeners, store: Store, control_endpoint: str | None
) -> list["zmq.Socket[bytes]"]:
    sockets = [listeners.new_socket(zmq.ROUTER)]
    for user in {0, os.geteuid()}:  # an abstract socket has no file whose mode could guard it
        sockets[0].setsockopt(zmq.IPC_FILTER_UID, user)
    try:
        sockets[0].bind(local_endpoint(store.directory))
    except zmq.ZMQError as error:
        raise InputError(
            f"cannot take commands for {store.directory}: {zmq.strerror(error.errno or 0)}; "
            "give each daemon its own [storage] directory"
        ) from None
    if control_endpoint is not None:
        sockets.append(listeners.new_socket(zmq.ROUTER))
        listeners.bind(sockets[1], control_endpoint, "control")
    for socket in sockets:
        socket.sndhwm = 10
    return sockets


def answer(socket: "zmq.Socket[bytes]", drives: list[Drive], now_s: float) -> None:
    """One request a turn of the main loop, so that a flood delays no trip."""
    try:
        *envelope, payload = socket.recv_multipart(zmq.NOBLOCK)
    except zmq.Again:
        return
    try:
        reply = {"ok": True, **_obey(unpack(payload), drives, now_s)}
    except MessageError as error:
        reply = {"ok": False, "error": str(error)}
    socket.send_multipart([*envelope[:2], pack({"schema": SCHEMA, **reply})])


def _obey(request: Message, drives: list[Drive], now_s: float) -> Message:
    # A misspelt "drive" must not clear every drive.
    if set(request) - {"command", "drive", "forget"}:
        raise MessageError("a request has the keys command, drive and forget, and no others")
    if not isinstance(forget := request.get("forget", False), bool):
        raise MessageError("forget must be true or false")
    chosen = [drive for drive in drives if request.get("drive") in (None, drive.name)]
    if not chosen:
        names = ", ".join(drive.name for drive in drives)
        raise MessageError(f"the daemon has no drive {request['drive']!r:.60}, only {names}")
    if request.get("command") == "clear":
        return {"cleared": {drive.name: drive.clear(now_s, forget) for drive in chosen}}
    if request.get("command") == "status":
        return {"pid": os.getpid(), "drives": {drive.name: _report(drive) for drive in chosen}}
    raise MessageError("command must be clear or status")


def _report(drive: Drive) -> Message:
    processes = {
        child.role: {"pid": child.pid, "ready": child.ready, "problem": child.problem}
        for child in drive.workers.children
    }
    return {"status": drive.status, "processes": processes}
