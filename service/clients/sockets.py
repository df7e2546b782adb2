"""A client's socket, with the limits and keys that ZeroMQ does not set by default."""

from pathlib import Path

import zmq

from ..messages import MAX_MESSAGE_BYTES
from .endpoints import check_endpoint, connectable, is_ipv6, refuse


def connect(
    socket_type: int,
    endpoint: str,
    key_file: str | Path | None = None,
    server_key_file: str | Path | None = None,
) -> "zmq.Socket[bytes]":
    check_endpoint(endpoint)
    curve = {}
    if key_file and server_key_file:
        from .keys import read_key_pair, read_public_key

        curve[zmq.CURVE_PUBLICKEY], curve[zmq.CURVE_SECRETKEY] = read_key_pair(Path(key_file))
        curve[zmq.CURVE_SERVERKEY] = read_public_key(Path(server_key_file))
    elif key_file or server_key_file:
        refuse("CURVE needs both this client's secret key and the daemon's public key")
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(socket_type)
    socket.linger = 0
    socket.maxmsgsize = MAX_MESSAGE_BYTES
    socket.ipv6 = is_ipv6(endpoint)
    socket.reconnect_ivl = 50
    # A daemon that loses power closes nothing, and a subscriber never writes, so it must probe.
    socket.tcp_keepalive, socket.tcp_keepalive_cnt = 1, 3
    socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = 1
    for option, key in curve.items():
        socket.setsockopt(option, key)
    try:
        socket.connect(connectable(endpoint))
    except zmq.ZMQError as error:
        socket.close()
        refuse(f"cannot connect to {endpoint}: {zmq.strerror(error.errno or 0)}")
    return socket
