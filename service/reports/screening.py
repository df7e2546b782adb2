"""The page of `screen`: every recording's row, and the trend of one unit."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ...estimator.model.machine import PHASES
from ..files import replace_file
from ..screening.row import Row
from ..screening.tables import HEADS, cells, remarks, tally
from ..screening.trend import Growth, fitted, trend_words
from . import page
from .charts import Chart, Line
from .trace import Trace

_KEY = (
    "Evidence is the most that a recording showed for a short, as a share of what trips. "
    "“Would show” is the smallest bolted short that would have been found, with its heat."
)
_HINT = "The logs are numbered in order of time, as in the table. The band is one log's doubt."
_NAN = float("nan")


def _charts(followed: str) -> list[Chart]:
    phases = [Line(f"phase {p}", "logs", p, f"phase-{p}") for p in PHASES]
    band = Line("±1 standard deviation", "logs", "low", f"phase-{followed}", "band", "high")
    evidence = Line("most in the log", "logs", "evidence", "estimate")
    withdrawn = Line("in the log", "logs", "withdrawn", "other")
    return [
        Chart("Fitted short by log", "% of turns", (*phases, band), 100, 0, True, "", "at least"),
        Chart("Evidence by log", "share of what trips", (evidence,), 1, 1, True, ""),
        Chart("Withdrawn warnings by log", "count", (withdrawn,), 1, 4, True, ""),
    ]


def _source(history: Sequence[Row], followed: str) -> dict[str, Any]:
    trace = Trace((*PHASES, "low", "high", "evidence", "withdrawn"))
    for place, row in enumerate(history, 1):
        if (std := row.fitted_std) is not None:
            size, evidence = fitted(row, followed), _NAN if row.evidence is None else row.evidence
            sizes = [fitted(row, phase) for phase in PHASES]
            withdrawn = row.withdrawn_warnings or 0
            trace.add([place, *sizes, max(size - std, 0), size + std, evidence, withdrawn])
    return trace.to_json()


def _tone(row: Row) -> str:
    return "unknown" if row.is_unreadable else row.state


def _table(rows: Sequence[Row], history: Sequence[Row]) -> str:
    places = {row.file: [str(place)] for place, row in enumerate(history, 1)}
    heads = ["Log"] * bool(history) + [head.capitalize() for head in (*HEADS, "remarks")]
    lines = [(_tone(r), [*places.get(r.file, []), *cells(r), remarks(r)]) for r in rows]
    return page.table("Recordings", heads, lines)


def write_screening_report(
    path: Path, config_name: str, rows: Sequence[Row], history: Sequence[Row], growth: Growth | None
) -> None:
    """`rows` come worst first. `history` is in order of time, or empty if no trend was asked."""
    headline, tone = tally(rows), _tone(rows[0])
    summary = "" if tone == "healthy" else f"The worst is {rows[0].file}."
    if history:
        summary = f"{trend_words(history, growth)} {summary}"
    if growth:
        headline += f". A short grows in phase {growth.phase}"
        tone = "fault" if tone == "fault" else "suspect"
    followed = (
        growth.phase if growth else max(PHASES, key=lambda p: sum(fitted(r, p) for r in history))
    )
    charts = page.chart_area(_HINT, has_states=False)
    body = [
        page.banner(tone, f"Config: {config_name}", headline, summary),
        page.origin("screen"),
        charts if history else f"<div hidden>{charts}</div>",  # the page's script needs its place
        _table(rows, history),
        f'<p class="note">{page.text(_KEY)}</p>',
    ]
    data = {
        "charts": [asdict(chart) for chart in _charts(followed)],
        "sources": {"status": Trace(()).to_json(), "logs": _source(history, followed)},
        "trip": None,
        "contact_stated": any(row.contact_stated for row in rows),
    }
    replace_file(path, page.render(headline, body, "report.js", data).encode())
