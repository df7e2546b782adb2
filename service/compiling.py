"""Compiling the detector's kernels on two cores, and how far it has come.

Run as a module, it is the helper that compiles one half.
"""

import gc
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

from numba.core import event
from numba.core.dispatcher import Dispatcher

from .progress import RARE_COLLECTIONS


class _Follower(event.Listener):  # type: ignore[misc]
    def __init__(self, tell: Callable[[float | None], None]) -> None:
        self._tell, self._depth = tell, 0

    def on_start(self, _: object) -> None:
        self._depth += 1  # a kernel's callees are compiled in the middle of it
        self._tell(_ready_share())

    def on_end(self, _: object) -> None:
        self._depth -= 1
        self._tell(_ready_share() if self._depth else None)


@contextmanager
def following_compiles(tell: Callable[[float | None], None]) -> Iterator[None]:
    """`tell` gets the share of the imported kernels that is ready, and None at each pause.

    A kernel that comes from the cache tells nothing.
    """
    with event.install_listener("numba:compile", _Follower(tell)):
        yield


def compile_detector() -> None:
    """Load the tracker. If it has to be compiled, a second process does the rest meanwhile."""
    from ..estimator.rehearsal import compile_tracker
    from .config import load_config
    from .daemon.processes.worker import tie_to

    helpers: list[subprocess.Popen[bytes]] = []
    with ExitStack() as cleanup:

        def call_helper(_: float | None) -> None:
            if helpers or len(os.sched_getaffinity(0)) < 2:
                return
            command, nowhere = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
            tie = partial(tie_to, os.getpid(), "compiler")
            with suppress(OSError):  # whatever it leaves undone is compiled here
                helper = subprocess.Popen(
                    command, stdin=nowhere, stdout=nowhere, stderr=nowhere, preexec_fn=tie
                )
                helpers.append(cleanup.enter_context(helper))
                cleanup.callback(helper.kill)

        with following_compiles(call_helper):
            compile_tracker(load_config("thesis").machine)  # every machine has the same kernels
        for helper in helpers:
            helper.wait()


def _ready_share() -> float:
    kernels = {
        value
        for name, module in list(sys.modules.items())
        if name.startswith("turnwatch.")
        for value in list(vars(module).values())
        if isinstance(value, Dispatcher)
    }
    ready = sum(bool(one.overloads or getattr(one, "inner", one).overloads) for one in kernels)
    return ready / max(len(kernels), 1)


if __name__ == "__main__":
    from ..estimator.rehearsal import compile_other_stages
    from .config import load_config

    gc.set_threshold(RARE_COLLECTIONS)
    compile_other_stages(load_config("thesis").machine)
