"""`turnwatch watch`: show a daemon's messages."""

import argparse
import contextlib
import itertools
import json
import math
import os
import signal
import sys
import time
from collections.abc import Iterator

from ..clients.endpoints import DEFAULT_ENDPOINT, refuse
from ..clients.subscriber import Subscriber
from ..messages import Message, NewerSchemaError, Status, plain
from ..wording import advice, describe, for_terminal, link_words
from .options import add_key_options, count, followed_config, seconds

_LINE_EVERY_S = 1.0  # while nothing changes
_SILENCE_S = 1.0
_NEWS = ("run_id", "state", "reason", "phase", "phase_candidates", "advice")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "endpoint", nargs="?", metavar="ENDPOINT", help=f"default {DEFAULT_ENDPOINT}"
    )
    parser.add_argument("--config", metavar="C", help="take the endpoint from the daemon's config")
    parser.add_argument("--drive", metavar="NAME", help="only this drive")
    parser.add_argument("--json", action="store_true", help="print every status message as a line")
    parser.add_argument("--count", type=count, metavar="N", help="stop after N lines")
    parser.add_argument(
        "--timeout", type=seconds, metavar="SECONDS", help="give up after so long a silence"
    )
    parser.add_argument(
        "--web",
        type=_port,
        nargs="?",
        const=0,
        metavar="PORT",
        help="also serve a live page on 127.0.0.1 (default: a free port)",
    )
    add_key_options(parser)


def run(arguments: argparse.Namespace) -> int:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):  # the ordinary way to stop watching
        for line in itertools.islice(_lines(arguments), arguments.count):
            print(line, flush=True)
    return 0


def _lines(arguments: argparse.Namespace) -> Iterator[str]:
    endpoint = arguments.endpoint or _configured_endpoint(arguments)
    keys = {"key_file": arguments.key, "server_key_file": arguments.server_key}
    with contextlib.ExitStack() as cleanup:
        subscriber = cleanup.enter_context(Subscriber(endpoint, arguments.drive, **keys))
        page = None
        if arguments.web is not None:
            from ..reports.live import serve_live

            page = cleanup.enter_context(serve_live(arguments.web))
            print(f"live page: {page.url}", file=sys.stderr if arguments.json else None, flush=True)
        shown: dict[str, tuple[object, float]] = {}
        for status in _statuses(subscriber, endpoint, arguments.timeout or math.inf):
            if page is not None:
                page.publish(status.fields)
            if arguments.json:
                yield json.dumps(plain(status.fields))
                continue
            verdict = [status.fields.get(name) for name in _NEWS] + [bool(status.link_problem)]
            before, shown_s = shown.get(status.drive, (None, 0.0))
            if verdict != before or time.monotonic() - shown_s >= _LINE_EVERY_S:
                shown[status.drive] = (verdict, time.monotonic())
                yield _line(status.fields)


def _statuses(subscriber: Subscriber, endpoint: str, timeout_s: float) -> Iterator[Status]:
    """Says so when the daemon goes quiet, so that the last line is not taken for the present."""
    first_s = min(_SILENCE_S, timeout_s)
    try:
        while True:
            status = subscriber.receive(first_s)
            if status is None and timeout_s > first_s:
                print(f"no messages from {endpoint}; waiting", file=sys.stderr, flush=True)
                status = subscriber.receive(timeout_s - first_s)
            if status is None:
                refuse(f"no messages from {endpoint} for {timeout_s:g} s")
            yield status
    except NewerSchemaError as error:
        refuse(str(error))


def _line(status: Message) -> str:
    parts = [time.strftime("%H:%M:%S"), status["drive"]]
    if status.get("t") is not None:
        parts.append(f"t={status['t']:.3f} s")
    if status.get("speed_rpm") is not None:
        parts.append(f"{status['speed_rpm']:.0f} rpm")
    parts.append(describe(status))
    if status.get("advice") in ("derate", "stop"):
        parts.append(f"-> {advice(status)}")
    if link := link_words(status):
        parts.append(f"[{link}]")
    if status.get("overloaded"):
        parts.append("(overloaded)")
    line = for_terminal("  ".join(parts))
    colour = {"healthy": "32", "suspect": "33", "fault": "1;31"}.get(status["state"])
    colour = "1;31" if status.get("advice") == "stop" else colour
    if colour and sys.stdout.isatty() and not os.environ.get("NO_COLOR"):
        return f"\x1b[{colour}m{line}\x1b[0m"
    return line


def _configured_endpoint(arguments: argparse.Namespace) -> str:
    config = followed_config(arguments)
    return config.publish.endpoint if config else DEFAULT_ENDPOINT


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError("must be a port number; put ENDPOINT before --web")
    return int(text)
