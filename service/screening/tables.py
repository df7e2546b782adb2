"""Rows as words for people, and as JSON lines and CSV for programs."""

import csv
import io
import json
from codecs import BOM_UTF8
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, astuple, fields
from pathlib import Path

from ..wording import figure, for_terminal, rounded_up
from .row import EXIT_STATUS, Row

HEADS = ("file", "state", "reason", "phase", "size", "heat", "evidence", "would show", "warnings")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def cells(row: Row) -> list[str]:
    size = heat = seen = ""
    if row.severity is not None:
        size = f"{'' if row.contact_stated else 'at least '}{100 * row.severity:.2f} %"
    if row.fault_power_w is not None:
        heat = f"{figure(row.fault_power_w)} W"
    if row.detectable_severity is not None:
        seen = f"{100 * rounded_up(row.detectable_severity):g} %"
        seen += "" if row.unseen_power_w is None else f" ({figure(row.unseen_power_w)} W)"
    evidence = "" if row.evidence is None else figure(round(row.evidence, 2))
    warned = str(row.warnings or "")
    warned += f" ({row.withdrawn_warnings} withdrawn)" * bool(row.withdrawn_warnings)
    verdict = row.state, row.reason or "", row.phase or ""
    return [row.file, *verdict, size, heat, evidence, seen, warned.strip()]


def remarks(row: Row) -> str:
    return "; ".join(filter(None, [row.detail, row.notes]))


def tally(rows: Sequence[Row]) -> str:
    counts = Counter[str](row.state for row in rows)
    parts = ", ".join(f"{counts[state]} {state}" for state in EXIT_STATUS if counts[state])
    return f"{len(rows)} recording{'s' * (len(rows) != 1)}: {parts}"


def text_lines(rows: Sequence[Row]) -> list[str]:
    """The table, and below it each remark once, since a batch's files tend to share theirs."""
    table = [list(HEADS), *([for_terminal(cell) for cell in cells(row)] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in table]
    files: dict[str, list[str]] = {}
    for row in rows:
        if remark := remarks(row):
            files.setdefault(remark, []).append(row.file)
    lines.append("")
    for remark, (first, *others) in files.items():
        more = f" and {len(others)} more" if others else ""
        lines.append(for_terminal(f"{first}{more}: {remark}"))
    return [*lines, tally(rows)]


def json_lines(rows: Sequence[Row]) -> str:
    return "".join(json.dumps(asdict(row), allow_nan=False) + "\n" for row in rows)


def csv_text(rows: Sequence[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(field.name for field in fields(Row))
    writer.writerows(map(_inert, astuple(row)) for row in rows)
    return text.getvalue()


def holds_rows(path: Path) -> bool:
    """Whether `screen` wrote this file."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(32).removeprefix(BOM_UTF8).startswith((b"file,state,", b'{"file": '))
    return False


def _inert(cell: object) -> object:
    """A spreadsheet would run a file's name that looks like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
