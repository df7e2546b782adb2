"""The rows that a daemon has journalled, one for each run or hour."""

import sqlite3
from collections.abc import Sequence
from dataclasses import fields
from datetime import UTC, datetime
from pathlib import Path

from ...estimator.errors import InputError
from ..daemon.storage.journal import FILE_NAME, TREND_KINDS, read_journal
from ..messages import Message
from ..schema import build
from .row import Row


def journal_among(paths: Sequence[Path], has_trend: bool) -> Path | None:
    """Without a trend, a state directory is a folder of black boxes."""
    named = [path / FILE_NAME if has_trend and path.is_dir() else path for path in paths]
    journals = [path for path in named if path.suffix == ".sqlite3" and path.is_file()]
    if journals and len(paths) > 1:
        raise InputError(f"{journals[0]} is a unit's whole history: give it with no other path")
    return journals[0] if journals else None


def journalled_rows(path: Path, drive: str) -> list[Row]:
    """In the order of writing, which a clock that was set back does not upset."""
    try:
        events = read_journal(path, TREND_KINDS)
        summaries: dict[str, list[Message]] = {}
        for event in events:
            if event["kind"] == "forget":  # what came before is of another machine
                summaries.pop(event["drive"], None)
            else:
                summaries.setdefault(event["drive"], []).append(event)
        rows = [_row(number, one) for number, one in enumerate(summaries.get(drive, ()), 1)]
    except sqlite3.Error as error:
        raise InputError(f"{path}: {error}") from None
    except (LookupError, TypeError, AttributeError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: a summary is damaged: {error}") from None
    if not rows:
        others = f", only of {', '.join(summaries)}: give that drive's config"
        why = others if summaries else ": the daemon writes them while it judges"
        raise InputError(f"{path} has no summaries of drive {drive}{why}")
    return rows


def _row(number: int, event: Message) -> Row:
    """Fields that a later daemon has added are left out."""
    summary, ended = event["summary"], datetime.fromtimestamp(event["unix_time_s"], UTC)
    known = {
        one.name: summary[one.name] for one in fields(Row) if summary.get(one.name) is not None
    }
    return build(Row, known | {"file": f"#{number} {ended:%Y-%m-%d %H:%M}Z"})
