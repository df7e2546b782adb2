"""`turnwatch clear`: acknowledge a latched fault."""

import argparse
import contextlib
from pathlib import Path

from .options import add_daemon_options, add_key_options, seconds, state_directory


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "endpoint", nargs="?", metavar="ENDPOINT", help="another daemon's control_endpoint"
    )
    add_daemon_options(parser)
    parser.add_argument("--timeout", type=seconds, default=3.0, metavar="SECONDS")
    add_key_options(parser)


def run(arguments: argparse.Namespace) -> int:
    from ..daemon.store import DirectoryInUseError
    from ..wording import for_terminal
    from .asking import ask

    cleared = None
    if arguments.endpoint is None and not (arguments.key or arguments.server_key):
        with contextlib.suppress(DirectoryInUseError):
            cleared = _clear_without_daemon(state_directory(arguments), arguments.drive)
    if cleared is None:
        cleared = ask(arguments, "clear")["cleared"]
    for drive, was_latched in cleared.items():
        print(for_terminal(f"{drive}: {'fault cleared' if was_latched else 'no fault is latched'}"))
    return 0


def _clear_without_daemon(directory: Path, only_drive: str | None) -> dict[str, bool] | None:
    from ...estimator.errors import InputError
    from ..daemon.events import new_event
    from ..daemon.store import Store
    from ..settings import Storage
    from ..status import new_run_id

    if not directory.is_dir():  # a daemon runs on without one
        return None
    store = Store(Storage(directory))
    try:
        stored = sorted(path.stem for path in directory.glob("*.latch"))
        drives = [name for name in stored if only_drive in (None, name) and store.recall(name)]
        for drive in drives:
            event = new_event(drive, new_run_id(), 1, "clear", "fault cleared, with no daemon")
            store.remember(drive, None, event)
            store.journal(event)
    finally:
        store.close(timeout_s=10.0)
    if not drives:
        raise InputError(f"no daemon runs on {directory}, and no fault is latched there")
    if not all(map(store.is_stored, drives)):
        raise InputError(f"cannot write to {directory}: {next(iter(store.problems), 'timed out')}")
    return dict.fromkeys(drives, True)
