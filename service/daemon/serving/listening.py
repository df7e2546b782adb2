"""Binding the daemon's sockets: who may connect, and that nothing is taken from another daemon."""

import contextlib
import fcntl
import os
import socket
import stat

import zmq

from ....estimator.errors import InputError
from ...clients.endpoints import bindable, is_ipv6, is_local
from ...clients.keys import read_key_pair, read_public_keys
from ...settings import Publish

MAX_INCOMING_BYTES = 1024  # a command, a subscription or a CURVE handshake


class _KeyList:
    """What pyzmq's authenticator asks about each client."""

    def __init__(self, keys: set[bytes]) -> None:
        self._keys = keys
        self.refused = self.reported = 0
        self.last_refused = b""

    def callback(self, domain: str, key: bytes) -> bool:
        if key not in self._keys:
            self.last_refused = key
            self.refused += 1
        return key in self._keys


class Listeners:
    """Makes the daemon's sockets and closes them all."""

    def __init__(self, settings: Publish) -> None:
        self._settings = settings
        self._cleanup = contextlib.ExitStack()
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._cleanup.callback(self._context.term)
        self._key_lists: dict[str, _KeyList] = {}
        self._key_pair: tuple[bytes, bytes] | None = None

    @property
    def refused_clients(self) -> int:
        return sum(keys.refused for keys in self._key_lists.values())

    def take_refusals(self) -> list[str]:
        """A sentence for each list of keys that has refused someone since the last call."""
        sentences = []
        for domain, keys in self._key_lists.items():
            if count := keys.refused - keys.reported:
                keys.reported += count
                sentences.append(
                    f"refused {count} handshake{'s' * (count > 1)} on the {domain} endpoint, the "
                    f"last with the unlisted public key {keys.last_refused.decode()}"
                )
        return sentences

    def new_socket(self, socket_type: int) -> "zmq.Socket[bytes]":
        made = self._context.socket(socket_type)
        self._cleanup.callback(made.close)
        made.linger = 100  # ms, for the last word
        made.maxmsgsize = MAX_INCOMING_BYTES
        made.rcvhwm = 100
        made.handshake_ivl = 5000
        made.tcp_keepalive, made.tcp_keepalive_idle, made.tcp_keepalive_intvl = 1, 10, 5
        return made

    def bind(self, server: "zmq.Socket[bytes]", endpoint: str, domain: str) -> None:
        """`domain` picks the list of keys: "status" or "control"."""
        if self._settings.secret_key_file:
            server.curve_publickey, server.curve_secretkey = self._start_authenticator()
            server.curve_server, server.zap_domain = True, domain.encode()
        elif not is_local(endpoint) and not self._settings.allow_insecure:
            raise InputError(
                f"{endpoint} is open to other hosts, so [publish] needs CURVE (secret_key_file "
                "and allowed_key_files; see `turnwatch keygen`) or allow_insecure = true"
            )
        server.ipv6 = is_ipv6(endpoint)
        is_file = endpoint.startswith("ipc://") and not endpoint.startswith("ipc://@")
        try:
            if is_file:
                self._claim(endpoint.removeprefix("ipc://"))
            server.bind(bindable(endpoint))
            if is_file:  # connecting needs write permission; the folder decides who gets this far
                os.chmod(endpoint.removeprefix("ipc://"), 0o666)
        except (zmq.ZMQError, OSError) as error:
            cause = os.strerror(error.errno) if error.errno else error
            raise InputError(f"cannot listen on {endpoint}: {cause}") from None

    def close(self) -> None:
        self._cleanup.close()

    def _start_authenticator(self) -> tuple[bytes, bytes]:
        """Without one, CURVE would admit any client."""
        settings = self._settings
        if self._key_pair is None:
            from zmq.auth.thread import ThreadAuthenticator  # with asyncio, megabytes to spare

            assert settings.secret_key_file is not None
            self._key_pair = read_key_pair(settings.secret_key_file)
            controllers = settings.control_key_files
            files = {
                "status": settings.allowed_key_files,
                "control": settings.allowed_key_files if controllers is None else controllers,
            }
            self._key_lists = {name: _KeyList(read_public_keys(files[name])) for name in files}
            authenticator = ThreadAuthenticator(self._context)
            authenticator.start()
            self._cleanup.callback(authenticator.stop)
            for domain, keys in self._key_lists.items():
                authenticator.configure_curve_callback(domain, keys)
        return self._key_pair

    def _claim(self, path: str) -> None:
        """ZeroMQ deletes whatever lies at an ipc path, be it a live socket or a user's file."""
        if os.path.lexists(path) and not stat.S_ISSOCK(os.lstat(path).st_mode):
            raise OSError("a file that is not a socket is in the way")
        lock_fd = os.open(f"{path}.lock", os.O_RDONLY | os.O_CREAT | os.O_NOFOLLOW, 0o644)
        self._cleanup.callback(os.close, lock_fd)
        with socket.socket(socket.AF_UNIX) as probe:
            probe.settimeout(1.0)
            try:
                fcntl.flock(lock_fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
                probe.connect(path)
            except (ConnectionRefusedError, FileNotFoundError):
                return
            except BlockingIOError:
                pass
        raise OSError("Address already in use")
