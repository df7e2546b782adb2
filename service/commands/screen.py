"""`turnwatch screen`: one row for each of many recordings, the worst first."""

import argparse
import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from .options import add_dbc_option, config_with_dbc, count

if TYPE_CHECKING:
    from ..config import Config
    from ..screening.row import Row

_ROW_SUFFIXES = (".csv", ".jsonl", ".json")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Exit status, that of the worst row: 3 fault, 2 unreadable, "
        "4 suspect, growing or no verdict, 0 healthy."
    )
    add = parser.add_argument
    add(
        "paths",
        nargs="+",
        type=Path,
        metavar="PATH",
        help="recordings, folders of them, or a daemon's journal",
    )
    add("--config", required=True, metavar="C", help="a path or a shipped name")
    add("--json", action="store_true", help="print each row as a line of JSON")
    add("--out", type=Path, metavar="FILE", help="write the rows to a .csv or .jsonl file")
    add("--report", type=Path, metavar="OUT.html", help="write an offline report")
    add("--trend", action="store_true", help="the logs are of one unit: look for growth")
    add("--order", choices=("name", "modified"), help="what puts them in order; default: name")
    add("--keep", type=Path, metavar="DIR", help="keep the rows, and judge only new files later")
    add("--restart", action="store_true", help="discard stored rows, instead of resuming")
    add("--solver", choices=("ipopt", "gauss-newton"), help="in place of [detector] solver")
    add_dbc_option(parser)
    where = parser.add_mutually_exclusive_group().add_argument
    where("--jobs", type=count, metavar="N", help="local processes; default: one for each core")
    where("--scheduler", metavar="ADDRESS", help="of a Dask cluster to run on")


def run(arguments: argparse.Namespace) -> int:
    from ...estimator.errors import InputError
    from ..config import load_config
    from ..files import replace_file
    from ..screening.row import EXIT_STATUS, worst_first
    from ..screening.tables import csv_text, json_lines, text_lines
    from ..screening.trend import growth_in, marked, trend_words
    from ..wording import for_terminal

    if arguments.order and not arguments.trend:
        raise InputError("--order needs --trend")
    config = config_with_dbc(load_config(arguments.config), arguments)
    if arguments.solver is not None:
        config = replace(config, detector=replace(config.detector, solver=arguments.solver))
    outputs = [path for path in (arguments.out, arguments.report) if path is not None]
    _check_outputs(arguments, outputs)
    rows = _rows(arguments, config, outputs)
    history = rows if arguments.trend else []
    growth = growth_in(history)
    rows = worst_first(marked(history, growth) or rows)
    if arguments.out is not None:
        is_csv = arguments.out.suffix.lower() == ".csv"
        text = "\ufeff" + csv_text(rows) if is_csv else json_lines(rows)  # Excel needs the mark
        replace_file(arguments.out, text.encode(errors="backslashreplace"))
    if arguments.report is not None:
        from ..reports.screening import write_screening_report

        write_screening_report(arguments.report, arguments.config, rows, history, growth)
    print(json_lines(rows) if arguments.json else "\n".join(text_lines(rows)) + "\n", end="")
    if arguments.trend:
        words = for_terminal(trend_words(history, growth))
        print(words, file=sys.stderr if arguments.json else sys.stdout)
    return EXIT_STATUS[rows[0].state] or EXIT_STATUS["suspect" if growth else "healthy"]


def _rows(arguments: argparse.Namespace, config: "Config", outputs: list[Path]) -> list["Row"]:
    """In order of time, if a trend is asked for."""
    from ...estimator.errors import InputError
    from ..screening.batch import in_order_of_time, screen_all, stamped_files
    from ..screening.journalled import journal_among, journalled_rows
    from ..screening.plan import ScreenPlan

    if journal := journal_among(arguments.paths, arguments.trend):
        if arguments.order or arguments.keep:
            raise InputError("--order and --keep are for recordings, and not for a journal")
        return journalled_rows(journal, config.name)
    stamps = stamped_files(arguments.paths, outputs)
    plan = ScreenPlan(config, Path.cwd())
    rows = screen_all(
        plan, stamps, arguments.keep, arguments.restart, arguments.jobs, arguments.scheduler
    )
    return in_order_of_time(rows, arguments.order or "name") if arguments.trend else rows


def _check_outputs(arguments: argparse.Namespace, outputs: list[Path]) -> None:
    from ...estimator.errors import InputError
    from ..files import require_writable
    from ..screening.tables import holds_rows

    out = arguments.out
    if out is not None and out.suffix.lower() not in _ROW_SUFFIXES:
        raise InputError(f"--out must end in .csv or .jsonl, not {out.name!r}")
    taken = [os.path.realpath(path) for path in (*arguments.paths, arguments.config)]
    for path in outputs:
        require_writable(path)
        if os.path.realpath(path) in taken:
            raise InputError(f"{path} is named twice, and would be overwritten")
        taken.append(os.path.realpath(path))
        is_like_a_log = path.is_file() and path.suffix.lower() not in (".html", ".htm")
        if is_like_a_log and path.stat().st_size and not holds_rows(path):
            raise InputError(f"{path} holds something else, and would be overwritten")
