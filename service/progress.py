"""Signs of life from long commands, shown on a terminal only."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

RARE_COLLECTIONS = 100_000  # objects between two garbage collections, while numba makes its many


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
def compile_progress() -> Iterator[None]:
    """Shows on a terminal how far compiling has come, in a line that is wiped at each pause."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield
        return
    from .compiling import following_compiles
    from .wording import compiling_words

    started_s = time.monotonic()

    def show(share: float | None) -> None:
        line = ""
        if share is not None:
            line = f"turnwatch: {compiling_words(share)} after {time.monotonic() - started_s:.0f} s"
        print(f"\r\x1b[K{line}", end="", file=sys.stderr, flush=True)

    with following_compiles(show):
        yield
