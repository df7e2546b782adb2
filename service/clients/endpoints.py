"""ZeroMQ addresses: which are well formed, and which stay on this host."""

import ipaddress
from typing import NoReturn

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5601"
MAX_IPC_PATH_BYTES = 107


def check_endpoint(endpoint: str) -> None:
    scheme, _, address = endpoint.partition("://")
    if scheme == "ipc" and len(address.encode()) > MAX_IPC_PATH_BYTES:
        problem = f"is too long: an ipc path may have {MAX_IPC_PATH_BYTES} bytes"
    elif not endpoint.isprintable() or not (
        (scheme == "ipc" and address) or (scheme == "tcp" and host_and_port(address))
    ):
        problem = f"must look like {DEFAULT_ENDPOINT} or ipc:///run/turnwatch/status"
    else:
        return
    refuse(f"endpoint {endpoint!r} {problem}")


def refuse(problem: str) -> NoReturn:
    from ...estimator.errors import InputError  # brings numpy, which a subscriber can do without

    raise InputError(problem) from None


def host_and_port(address: str) -> tuple[str, int] | None:
    host, _, port = address.rpartition(":")
    if host and port.isascii() and port.isdigit() and len(port) < 6 and 0 < int(port) < 65536:
        return host.strip("[]"), int(port)
    return None


def is_local(endpoint: str) -> bool:
    """Whether only this host can reach an endpoint bound so."""
    return endpoint.startswith("ipc://") or is_loopback(_host(endpoint))


def is_loopback(host: str) -> bool:
    try:
        return host in ("localhost", "lo") or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def is_ipv6(endpoint: str) -> bool:
    return endpoint.startswith("tcp://") and ":" in _host(endpoint)


def bindable(endpoint: str) -> str:
    """ZeroMQ resolves no names when it binds."""
    return endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:")


def connectable(endpoint: str) -> str:
    """Where a client on this host finds a daemon that was bound to `endpoint`."""
    if endpoint.startswith("tcp://") and _host(endpoint) in ("*", "0.0.0.0", "::", "lo"):
        return f"tcp://127.0.0.1:{endpoint.rpartition(':')[2]}"
    return endpoint


def _host(endpoint: str) -> str:
    return endpoint.partition("://")[2].rpartition(":")[0].strip("[]")
