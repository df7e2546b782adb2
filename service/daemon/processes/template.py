"""The template process, which loads the libraries and kernels once and forks every worker.

Workers share its memory, and a new one is at work in a fraction of a second. It is started as
`python -m ...template FD PARENT`.

`multiprocessing`'s fork server will not do: its `start` blocks while the server loads or hangs,
which would stop the main process's heartbeat, and no source could be read until all is compiled.
"""

import contextlib
import gc
import os
import select
import signal
import socket
import sys
from typing import NamedTuple

from ...config import config_from_table
from ...messages import Message, pack, unpack
from ...progress import RARE_COLLECTIONS
from . import worker
from .footprint import keep_heap_flat, shed_unused_memory

_LARGEST_REQUEST_BYTES = 1 << 17


class _Request(NamedTuple):
    setup: Message
    fds: list[int]
    """The worker's end of its link, and the ring's bell."""


class _Template:
    def __init__(self, channel: socket.socket) -> None:
        self._channel = channel
        self._requests: list[_Request] = []
        self._pids: dict[tuple[str, str], int] = {}
        self._ended: list[int] = []
        self._has_kernels = False
        self._compiled: float | None = None

    def serve(self) -> None:
        while self._take_requests():
            # Loading the kernels may take a minute, for which no source should go unread.
            self._requests.sort(key=lambda request: request.setup["role"] != "ingest")
            if self._requests[0].setup["role"] == "estimator" and not self._has_kernels:
                self._load_kernels(self._requests[0].setup)
            self._fork(self._requests.pop(0))

    def _take_requests(self) -> bool:
        """Waits until there is one. False once the main process is gone."""
        while select.select([self._channel], [], [], 0 if self._requests else None)[0]:
            data, fds, _, _ = socket.recv_fds(self._channel, _LARGEST_REQUEST_BYTES, 2)
            if not data:
                return False
            self._requests.append(_Request(unpack(data), fds))
        return True

    def _load_kernels(self, setup: Message) -> None:
        self._has_kernels, usual = True, gc.get_threshold()
        gc.set_threshold(RARE_COLLECTIONS)
        # The worker meets any error again, and it has a link to report it on.
        with worker.beating(self._beat), contextlib.suppress(Exception):
            from ...compiling import following_compiles
            from ..estimate import rehearse

            with following_compiles(self._note_compiled):
                rehearse(config_from_table(setup["config"]))
        gc.set_threshold(*usual)
        self._compiled = None
        self._beat()
        shed_unused_memory()

    def _note_compiled(self, share: float | None) -> None:
        self._compiled = self._compiled if share is None else share

    def _beat(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self._channel.send(pack({"compiled": self._compiled}), socket.MSG_DONTWAIT)

    def _fork(self, request: _Request) -> None:
        key = request.setup["role"], request.setup["drive"]
        # Left a zombie until now, so that the main process could kill no stranger by its number.
        if key in self._pids:
            os.kill(self._pids[key], signal.SIGKILL)
            self._ended.append(self._pids.pop(key))
        self._ended = [pid for pid in self._ended if not os.waitpid(pid, os.WNOHANG)[0]]
        gc.freeze()  # else a collection in the worker would copy every page
        parent_pid = os.getpid()
        with contextlib.suppress(OSError):  # the end of the link tells the main process
            if (pid := os.fork()) == 0:
                self._become_worker(request, parent_pid)
            self._pids[key] = pid
        for fd in request.fds:
            os.close(fd)

    def _become_worker(self, request: _Request, parent_pid: int) -> None:
        try:
            self._channel.close()
            for fd in (fd for other in self._requests for fd in other.fds):
                os.close(fd)
            worker.run(request.setup, request.fds, parent_pid)
        finally:
            os._exit(1)  # waits for no solver thread, and never returns into the template's loop


if __name__ == "__main__":
    if worker.tie_to(int(sys.argv[2]), "template"):
        keep_heap_flat()
        _Template(socket.socket(fileno=int(sys.argv[1]))).serve()
