"""How far numba has come with compiling Turnwatch's kernels."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core import event
from numba.core.dispatcher import Dispatcher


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
