"""Signs of life from long commands, shown on a terminal only."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_COMPILING = "turnwatch: compiling for this computer, which takes about a minute the first time"


@contextmanager
def progress(
    label: str, total: float = 1.0, unit: str | None = None, hidden: bool = False
) -> Iterator[Callable[[float | None], None]]:
    """Yields a function to call with how much of `total` is done (None: not known).

    Without a `unit` the bar shows a percentage only. Work under half a second shows nothing.
    """
    if hidden or not sys.stderr.isatty():
        yield lambda done: None
        return
    from tqdm import tqdm

    layout = None if unit else "{l_bar}{bar}| {elapsed}<{remaining}"
    with tqdm(
        desc=label, total=total, unit=unit or "", bar_format=layout, delay=0.5, leave=False
    ) as bar:
        yield lambda done: bar.update(0 if done is None else min(done, total) - bar.n)


@contextmanager
def compile_notice() -> Iterator[None]:
    """Says once, on a terminal, why a first run stands still. A cached kernel says nothing."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield
        return
    from numba.core import event

    class Notice(event.Listener):  # type: ignore[misc]
        is_given = False

        def on_start(self, _: object) -> None:
            if not self.is_given:
                print(_COMPILING, file=sys.stderr, flush=True)
            self.is_given = True

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        yield
