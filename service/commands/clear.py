"""`turnwatch clear`: acknowledge a latched fault."""

import argparse
import contextlib
import os
from pathlib import Path

from .options import add_asking_options, daemon_configs, state_directory


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_asking_options(parser)


def run(arguments: argparse.Namespace) -> int:
    from ..daemon.store import DirectoryInUseError
    from ..wording import for_terminal
    from .asking import ask

    # One drive's config acknowledges that drive's fault, and not its neighbour's.
    named = [arguments.drive] if arguments.drive else [c.name for c in daemon_configs(arguments)]
    cleared = None
    if arguments.endpoint is None and not (arguments.key or arguments.server_key):
        with contextlib.suppress(DirectoryInUseError):
            cleared = _clear_without_daemon(state_directory(arguments), named)
    if cleared is None:
        cleared = {}
        for name in named or [None]:
            cleared |= ask(arguments, "clear", name)["cleared"]
    for drive, was_latched in cleared.items():
        print(for_terminal(f"{drive}: {'fault cleared' if was_latched else 'no fault is latched'}"))
    return 0


def _clear_without_daemon(directory: Path, named: list[str]) -> dict[str, bool] | None:
    from ...estimator.errors import InputError
    from ..daemon.events import new_event
    from ..daemon.store import Store
    from ..settings import Storage
    from ..status import new_run_id

    if not os.access(directory, os.R_OK | os.W_OK):  # a daemon runs on without its directory
        return None
    store = Store(Storage(directory))
    try:
        stored = sorted(path.stem for path in directory.glob("*.latch"))
        drives = [name for name in stored if name in (named or stored) and store.recall(name)]
        for drive in drives:
            event = new_event(drive, new_run_id(), 1, "clear", "fault cleared, with no daemon")
            store.remember(drive, None, event)
            store.journal(event)
    finally:
        store.close(timeout_s=10.0)
    if not drives:
        whose = f" for {', '.join(named)}" if named else ""
        raise InputError(f"no daemon runs on {directory}, and no fault is latched there{whose}")
    if not all(map(store.is_stored, drives)):
        raise InputError(f"cannot write to {directory}: {next(iter(store.problems), 'timed out')}")
    return dict.fromkeys(drives, True)
