"""The offline report: verdict first, then the charts and events that bear it out."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...estimator.model.samples import IC, FloatArray, SampleBlock
from ..config import Config
from ..files import replace_file
from ..verdict.findings import Findings
from ..verdict.summary import Summary
from ..wording import number, when
from . import page
from .charts import charts_json, columns_of
from .trace import CloseUp, Trace
from .wording import (
    EVENT_FIELDS,
    NOT_KNOWN,
    STATUS_COLUMNS,
    Message,
    advice_text,
    chart_values,
    fault_text,
    headline,
    quantity,
    ratios_text,
    readings,
    sentence,
    severity_text,
    state_text,
    tone,
)

_EVENTS_AT_EACH_END = 100
_HINT = (
    "Point at a chart or touch it to read it, and drag across it to zoom. Long runs are drawn as "
    "the range from the least to the greatest value. Severity is a lower bound, and the eddy "
    "current an upper one, unless the contact resistance is known. The hot spot rests on assumed "
    "thermal parameters, and on an assumed start where the winding's temperature is not measured."
)


@dataclass(frozen=True)
class Outcome:
    """A verdict that goes above the detector's, with the HTML that supports it."""

    tone: str
    headline: str
    html: str


class RecordingReport:
    """Collects a run as it streams by, in bounded memory, and writes one HTML file."""

    def __init__(self, title: str, config: Config, method: str = "emho") -> None:
        self.summary = Summary(config.detector.partition_s)
        self._title, self._config, self._method = title, config, method
        self._traces = {"status": Trace(STATUS_COLUMNS), "samples": Trace(columns_of("samples"))}
        self._close_ups = {source: CloseUp(columns_of(source)) for source in ("samples", "truth")}
        self._first_events: list[page.Row] = []
        self._last_events: deque[page.Row] = deque(maxlen=_EVENTS_AT_EACH_END)
        self._event_count = 0
        self._newest: Message = {}
        self._command_news: tuple[object, object] | None = None

    def add_samples(self, block: SampleBlock) -> None:
        self._add_rows("samples", block.rows[:, : IC + 1].copy())

    def add_series(self, source: str, t_s: ArrayLike, values: Mapping[str, Any]) -> None:
        """More lines, from the source `truth`, `unsupervised` or `command`, at one time or many."""
        if source not in self._traces:
            self._traces[source] = Trace(columns_of(source))
        columns = [np.asarray(values.get(name), dtype=float) for name in columns_of(source)]
        self._add_rows(source, np.column_stack(np.broadcast_arrays(t_s, *columns)))

    def add_command(self, t_s: float, command: Message) -> None:
        """What a supervisor told the drive."""
        self.add_series("command", t_s, command)
        news = (command.get("mode"), command.get("reason"))
        if news != self._command_news:
            self._command_news = news
            as_advice = {**command, "advice": news[0], "advice_reason": news[1]}
            as_advice["advised_current_d_a"] = command.get("current_d_a")
            self._add_event("", [f"{t_s:.4f}", "Supervisor", "", advice_text(as_advice), ""])

    def add_status(self, message: Message) -> None:
        t_s, had_tripped = number(message, "t"), self.summary.first_fault is not None
        self.summary.add(message)
        values = chart_values(message, self._config.limits.hot_spot_temp_c)
        self._traces["status"].add(np.array([t_s, *values], dtype=float))
        if any(message.get(name) != self._newest.get(name) for name in EVENT_FIELDS):
            cells = [_time_text(message), state_text(message), severity_text(message)]
            cells += [advice_text(message), sentence(message.get("detail"))]
            self._add_event(tone(message), cells)
        if self.summary.first_fault and not had_tripped and t_s is not None:
            for close_up in self._close_ups.values():
                close_up.centre_on(t_s)
        self._newest = message

    def write(self, path: str | Path, outcome: Outcome | None = None) -> None:
        found = self.summary.findings()
        advised = found.strictest or {}
        title = headline(self._verdict_text(found), advised)
        colour, summary = tone({**advised, "state": found.verdict}), self._summary_text(found)
        if outcome is not None:
            colour, title, summary = outcome.tone, outcome.headline, f"{title}. {summary}"
        facts = [(label.capitalize(), text) for label, text in found.facts()]
        body = [
            page.banner(colour, self._title, title, summary, facts),
            page.origin(self._method),
            self._tiles(found),
            outcome.html if outcome else "",
            page.chart_area(_HINT),
            self._event_table(),
            self._settings_table(),
        ]
        sources = {name: trace.to_json() for name, trace in self._traces.items()}
        sources |= {f"close_{name}": one.to_json() for name, one in self._close_ups.items()}
        trip_s = number(self.summary.first_fault or {}, "t")
        data: dict[str, Any] = {"charts": charts_json(), "sources": sources, "trip": trip_s}
        data["contact_stated"] = self._config.machine.contact_resistance_ohm > 0
        html = page.render(f"{title} · {self._title}", body, "report.js", data)
        replace_file(Path(path), html.encode())

    def _add_rows(self, source: str, rows: FloatArray) -> None:
        self._traces[source].add(rows)
        if source in self._close_ups:
            self._close_ups[source].add(rows)

    def _add_event(self, colour: str, cells: Sequence[str]) -> None:
        is_early = self._event_count < _EVENTS_AT_EACH_END
        (self._first_events if is_early else self._last_events).append((colour, cells))
        self._event_count += 1

    def _verdict_text(self, found: Findings) -> str:
        if found.verdict == "fault":
            return fault_text(", then".join(place.words for place in found.places))
        usual = {"state": found.verdict, **self.summary.detectable.usual}
        return state_text(found.cause or usual)

    def _summary_text(self, found: Findings) -> str:
        if found.verdict == "fault":
            return f"A short{found.place_words()}."
        shares = ", ".join(f"{state} {100 * share:.1f} %" for state, share in found.shares.items())
        parts = (
            self.summary.detectable.worst_words() if found.verdict == "healthy" else "",
            found.cause.get("detail"),
            shares and f"of {quantity(found.duration_s, 's')}: {shares}",
        )
        return " ".join(map(sentence, filter(None, parts)))

    def _tiles(self, found: Findings) -> str:
        """Those of the short at its size, or of a healthy end, with the run's peak of heat."""
        if found.verdict == "fault":
            shown = found.sized
        elif found.verdict == found.last.get("state") == "healthy":
            shown = {**found.last, **self.summary.detectable.usual}
        else:
            return ""
        peak = quantity(number(found.hottest or {}, "hot_spot_temp_c"), "°C")
        tiles = [("Figures at", when(shown)), *readings(shown), ("Peak hot spot", peak)]
        return page.tiles(tile for tile in tiles if tile[1] != NOT_KNOWN)

    def _event_table(self) -> str:
        rows = list(self._first_events)
        if left_out := self._event_count - len(rows) - len(self._last_events):
            rows.append(("", ["…", f"{left_out} events left out", "", "", ""]))
        rows += self._last_events
        return page.table("Events", ["Time (s)", "State", "Severity", "Advice", "Note"], rows)

    def _settings_table(self) -> str:
        def listed(values: object) -> str:
            pairs = values.items() if isinstance(values, dict) else ()
            return ", ".join(
                f"{name} {value:.4g}" if isinstance(value, float) else f"{name} {value}"
                for name, value in pairs
                if value is not None
            )

        config = self._config
        groups = {
            "Machine": listed(vars(config.machine)),
            "Tracked at the end": listed(self._newest.get("parameters")),
            "Evidence at the end (1 names a cause)": ratios_text(self._newest),
            "Calibration": "none" if config.calibration is None else "given",
            "Thermal (assumed)": listed(vars(config.thermal)),
            "Data quality": listed(self._newest.get("counters")),
        }
        rows = [("", [name, values]) for name, values in groups.items() if values]
        return page.table("Basis", ["What", "Values"], rows)


def _time_text(message: Message) -> str:
    t_s = number(message, "t")
    return NOT_KNOWN if t_s is None else f"{t_s:.4f}"
