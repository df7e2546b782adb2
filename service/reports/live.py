"""The live page of `watch --web`: a read-only server on loopback, which the page polls."""

import json
import socketserver
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from ...drivers.text import printable
from ...estimator.errors import InputError
from ..wording import number, when
from . import page
from .charts import charts_json
from .wording import (
    EVENT_FIELDS,
    STATUS_COLUMNS,
    Message,
    advice_text,
    chart_values,
    headline,
    quantity,
    readings,
    sentence,
    severity_text,
    state_text,
    tone,
)

_WINDOW_S = 60.0
_ROW_STEP_S = 0.1
_STALE_S = 0.5
_ROLL_CALL_S = 1.0  # by then a new daemon has spoken of each of its drives
_MOST_DRIVES = 32
_MOST_ROWS = 2000
_MOST_EVENTS = 20


def _readings(message: Message) -> list[tuple[str, str]]:
    return [
        *readings(message),
        ("Hot spot", quantity(number(message, "hot_spot_temp_c"), "°C")),
        ("Time to its limit", quantity(number(message, "time_to_limit_s"), "s")),
        ("Packets", quantity(number(message, "packet_rate_hz"), "/s")),
    ]


def _held_facts(message: Message) -> list[tuple[str, str]]:
    """What still stands when no more is heard: a trip, and any limits."""
    facts, latched = [], message.get("latched")
    if isinstance(latched, dict):
        tripped = f"at {when(latched)} on the drive's clock"
        if 0 < (unix_time_s := number(latched, "unix_time_s") or 0) < 1e11:
            tripped = (
                f"{time.strftime('%Y-%m-%d %H:%M:%S', time.localtime(unix_time_s))}, {tripped}"
            )
        facts += [("Tripped", tripped), ("Severity", severity_text(message))]
    if message.get("advice") not in (None, "normal"):
        facts.append(("Advice", advice_text(message)))
    return facts


class _Drive:
    """The last minute of one drive."""

    def __init__(self) -> None:
        self.newest: Message = {}
        self.heard_s = 0.0
        self._rows: deque[tuple[float, list[float | None]]] = deque(maxlen=_MOST_ROWS)
        self._events: deque[list[str]] = deque(maxlen=_MOST_EVENTS)

    def add(self, message: Message, now_s: float) -> None:
        changed = any(message.get(name) != self.newest.get(name) for name in EVENT_FIELDS)
        if changed:
            cells = [time.strftime("%H:%M:%S"), state_text(message), advice_text(message)]
            shown = [printable(cell, page.LONGEST_TEXT) for cell in cells]
            self._events.appendleft([tone(message), *shown])
        if changed or not self._rows or now_s - self._rows[-1][0] >= _ROW_STEP_S:
            self._rows.append((now_s, chart_values(message)))
        self.newest, self.heard_s = message, now_s

    def to_json(self, now_s: float) -> dict[str, Any]:
        message = self.newest
        notes = dict.fromkeys(sentence(message.get(name)) for name in ("detail", "link_problem"))
        usual = ["Advice: normal."] * (message.get("advice") == "normal")
        facts = [
            (label, printable(text, page.LONGEST_TEXT)) for label, text in _held_facts(message)
        ]
        rows = [(t_s - now_s, values) for t_s, values in self._rows if now_s - t_s <= _WINDOW_S]
        return {
            "tone": tone(message),
            "headline": printable(headline(state_text(message), message), page.LONGEST_TEXT),
            "summary": printable(" ".join([*usual, *filter(None, notes)]), page.LONGEST_TEXT),
            "facts": facts,
            "contact_stated": bool(message.get("contact_stated")),
            "silence": round(now_s - self.heard_s, 3),
            "readings": [value for _, value in _readings(message)],
            "events": list(self._events),
            "rows": [[round(t_s, 3), *values] for t_s, values in rows],
        }


class LivePage(socketserver.ThreadingTCPServer):
    """Takes status messages from one thread and answers browsers on others."""

    daemon_threads = allow_reuse_address = True

    def __init__(self, port: int) -> None:
        super().__init__(("127.0.0.1", port), _Handler)
        self.url = f"http://127.0.0.1:{self.server_address[1]}/"
        self._drives: dict[str, _Drive] = {}
        self._run_id: object = None
        self._run_heard_s = 0.0
        self._lock = threading.Lock()
        body = [
            page.banner("unknown", "", "Waiting for a daemon", ""),
            '<nav id="drives"></nav>',
            page.tiles(_readings({})),
            page.chart_area("The last minute. The hot spot rests on assumed thermal parameters."),
            page.table("Events", ["Time", "State", "Advice"], []),
        ]
        times_s = {"window": _WINDOW_S, "stale": _STALE_S}
        data = {"charts": charts_json(), "columns": STATUS_COLUMNS, **times_s}
        self.html = page.render("Turnwatch", body, "live.js", data).encode()

    def publish(self, message: Message) -> None:
        name = printable(str(message.get("drive")))
        run_id, now_s = message.get("run_id"), time.monotonic()
        with self._lock:
            if run_id != self._run_id:
                self._run_id, self._run_heard_s = run_id, now_s
            elif now_s - self._run_heard_s > _ROLL_CALL_S:
                drives = self._drives.items()
                self._drives = {n: one for n, one in drives if one.newest.get("run_id") == run_id}
            if name in self._drives or len(self._drives) < _MOST_DRIVES:
                self._drives.setdefault(name, _Drive()).add(message, now_s)

    def snapshot(self) -> bytes:
        with self._lock:
            now_s = time.monotonic()
            drives = [{"name": name, **one.to_json(now_s)} for name, one in self._drives.items()]
        return json.dumps(drives, allow_nan=False).encode()


class _Handler(BaseHTTPRequestHandler):
    server: LivePage
    timeout = 5

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        # Another site could point its own name at loopback, and read the page under that name.
        if self.headers.get("Host", "").partition(":")[0] not in ("127.0.0.1", "localhost"):
            self.send_error(HTTPStatus.FORBIDDEN)
        elif path == "/":
            self._send(self.server.html, "text/html; charset=utf-8")
        elif path == "/drives.json":
            self._send(self.server.snapshot(), "application/json")
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def _send(self, content: bytes, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(content)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        self.wfile.write(content)

    def handle(self) -> None:
        try:
            super().handle()
        except ConnectionError:  # the tab was closed in mid-answer
            self.close_connection = True

    def log_message(self, format: str, *args: object) -> None:
        """The terminal belongs to `watch`."""


@contextmanager
def serve_live(port: int) -> Iterator[LivePage]:
    """Serve the page on 127.0.0.1 until the block ends. Port 0 takes a free one."""
    if not 0 <= port <= 65535:
        raise InputError(f"the page's port must be 0 to 65535, not {port}")
    try:
        server = LivePage(port)
    except OSError as error:
        raise InputError(f"cannot serve the page on port {port}: {error.strerror}") from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
