"""The `turnwatch` command: picks a command's module, and turns errors into exit statuses."""

import argparse
import errno
import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from typing import NoReturn

from .progress import RARE_COLLECTIONS, compile_progress

# Only the chosen command's module is imported, which keeps `--help` and `watch` quick.
# Each has `add_arguments(parser)` and `run(arguments) -> int`.
COMMANDS = {
    "demo": ("hil", "daemon, simulated drive and a subscriber in one command"),
    "run": ("service", "run the daemon"),
    "watch": ("service", "show a daemon's messages"),
    "can": ("service", "put a drive's status on a CAN bus"),
    "analyze": ("service", "look for a short in a recording"),
    "screen": ("service", "one row for each of many recordings, the worst first"),
    "calibrate": ("service", "learn a machine from healthy recordings"),
    "inspect": ("service", "list a recording's channels, rate and gaps"),
    "init": ("service", "fit a commented config to a recording"),
    "record": ("service", "save a live source to a file"),
    "check": ("service", "say how small a short this machine and its sensors can reveal"),
    "maps": ("service", "efficiency maps and thermal limits"),
    "clear": ("service", "acknowledge a latched fault"),
    "health": ("service", "say whether a daemon is alive and judging"),
    "events": ("service", "list the event journal"),
    "compile": ("service", "fill the cache of kernels, so that no start waits for them"),
    "keygen": ("service", "make a CURVE key pair"),
    "simulate": ("hil", "run a scenario on the simulated drive, to a file or a live source"),
    "hil": ("hil", "run a scenario in real time, in closed loop with daemon and supervisor"),
    "supervise": ("hil", "run the reference supervisor"),
    "campaign": ("hil", "Monte Carlo over machines and faults, or a folder of recordings"),
}
_COMPILING_COMMANDS = ("analyze", "calibrate", "compile", "simulate", "hil")  # in their own process
INTERNAL_ERROR, BAD_INPUT, INTERRUPTED = 1, 2, 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """One line, as for any other bad input."""
        from .wording import for_terminal

        self.exit(BAD_INPUT, f"turnwatch: {for_terminal(message)}; see {self.prog} --help\n")


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="turnwatch", description="Finds inter-turn short circuits in permanent-magnet motors."
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, (package, summary) in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name == chosen:
            module = importlib.import_module(f"..{package}.commands.{name}", __package__)
            module.add_arguments(command)
            command.set_defaults(run_command=module.run)
    return parser


def _dispatch(words: Sequence[str]) -> int:
    parser = _parser(words[0] if words else None)
    if words and words[0] not in COMMANDS and not words[0].startswith("-"):
        from difflib import get_close_matches

        nearest = get_close_matches(words[0][:100], COMMANDS, n=1, cutoff=0.7)
        hint = f" (did you mean {nearest[0]!r}?)" if nearest else ""
        parser.error(f"no command is called {words[0]!r:.60}{hint}")
    arguments = parser.parse_args(words)
    if arguments.version:
        from importlib.metadata import version

        print(f"turnwatch {version('turnwatch')}")
        return 0
    if "run_command" not in arguments:
        parser.print_help(sys.stderr)
        return BAD_INPUT
    with compile_progress() if words[0] in _COMPILING_COMMANDS else nullcontext():
        status: int = arguments.run_command(arguments)
    sys.stdout.flush()
    return status


def _explain(error: Exception) -> tuple[str, int]:
    from ..estimator.errors import InputError

    if isinstance(error, InputError):
        return str(error), BAD_INPUT
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}", BAD_INPUT
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"cannot write: {error.strerror}", BAD_INPUT
    hint = "set TURNWATCH_TRACEBACK=1 for the traceback"
    return f"internal error: {type(error).__name__}: {error} ({hint})", INTERNAL_ERROR


def main(words: Sequence[str] | None = None) -> int:
    # The matrices are tiny, so BLAS threads only add jitter. CasADi reads this on import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.encoding.startswith("utf"):
        sys.stdout.reconfigure(errors="replace")  # a missing ± must not cost the verdict
    try:
        return _dispatch(sys.argv[1:] if words is None else words)
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        # The reader left, as `head` does. Python would complain again when it flushes on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return INTERNAL_ERROR
    except Exception as error:
        if os.environ.get("TURNWATCH_TRACEBACK"):
            raise
        from .wording import for_terminal

        text, status = _explain(error)
        print(f"turnwatch: {for_terminal(text)}", file=sys.stderr)
        return status


def program() -> NoReturn:
    """As `main`, for a process of its own. numba's many objects would keep the collector busy."""
    if sys.argv[1:2] != ["run"]:  # the daemon must not pause for a large collection
        gc.set_threshold(RARE_COLLECTIONS)
    status = main()
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    program()
