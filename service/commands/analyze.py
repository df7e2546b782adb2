"""`turnwatch analyze`: a recording through the daemon's estimator."""

import argparse
import json
import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from .options import add_dbc_option, config_with_dbc
from .output import say_while_heard

if TYPE_CHECKING:
    from ...estimator.model.samples import SampleBlock
    from ..config import Config
    from ..messages import Message

EXIT_STATUS = {"healthy": 0, "fault": 3, "suspect": 4, "unknown": 4}
METHODS = ("emho", "nominal-emho", "observer-bank", "unknown-input")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 healthy, 2 bad input, 3 fault, 4 suspect or no verdict."
    parser.add_argument("file", metavar="FILE", help="a recording, or - for standard input")
    parser.add_argument("--config", required=True, metavar="C", help="a path or a shipped name")
    parser.add_argument("--json", action="store_true", help="print every status message as a line")
    parser.add_argument("--report", type=Path, metavar="OUT.html", help="write an offline report")
    parser.add_argument(
        "--method", choices=METHODS, default="emho", help="the others are second opinions"
    )
    parser.add_argument(
        "--solver", choices=("ipopt", "gauss-newton"), help="in place of [detector] solver"
    )
    add_dbc_option(parser)


def run(arguments: argparse.Namespace) -> int:
    from ...drivers.recording import open_recording
    from ...estimator.errors import InputError
    from ..config import load_config
    from ..progress import progress
    from ..verdict.summary import Summary
    from ..wording import for_terminal

    config = config_with_dbc(load_config(arguments.config), arguments)
    if arguments.solver is not None:
        config = replace(config, detector=replace(config.detector, solver=arguments.solver))
    report = None
    if arguments.report is not None:
        from ..reports.recording import RecordingReport

        _check_report_path(arguments)
        solver = f", solved by {config.detector.solver}" if arguments.method == "emho" else ""
        method = arguments.method + solver
        report = RecordingReport(os.path.basename(arguments.file), config, method)
    summary = report.summary if report else Summary(config.detector.partition_s)
    add_status = report.add_status if report else summary.add
    say = say_while_heard if report else _say
    with (
        open_recording(arguments.file, config.signals, config.machine) as recording,
        progress("analyzing", hidden=arguments.json and sys.stdout.isatty()) as show_progress,
    ):
        feed = _feeder(config.for_samples(recording.form), arguments.method)
        try:
            for block in recording:
                if report is not None:
                    report.add_samples(block)
                for status in feed(block):
                    status["counters"] = {**recording.counters, **status["counters"]}
                    add_status(status)
                    if arguments.json:
                        say(json.dumps(status, allow_nan=False), sys.stdout)
                show_progress(recording.progress)
        except InputError as error:
            if summary.first_fault is None:
                raise
            found = f"before that, a fault was found at {summary.first_fault['t']:.4f} s"
            raise InputError(f"{error}; {found}") from None
    if not arguments.json:
        say("\n".join(map(for_terminal, summary.lines())), sys.stdout)
    for note in recording.notes:
        say(for_terminal(f"turnwatch: note: {note}"), sys.stderr)
    if report is not None:
        from ..reports.truth import add_recorded_truth

        add_recorded_truth(report, arguments.file, config.signals)
        report.write(arguments.report)
    return EXIT_STATUS[summary.verdict]


def _say(text: str, stream: TextIO) -> None:
    print(text, file=stream, flush=True)  # a pipe from a live logger gets each verdict at once


def _feeder(config: "Config", method: str) -> Callable[["SampleBlock"], Iterator["Message"]]:
    if method == "emho":
        from ..compiling import compile_detector
        from ..monitor import Monitor

        compile_detector()
        return Monitor(config).feed
    from ...estimator.observers import second_opinions
    from ..status import StatusMaker

    observer = second_opinions.METHODS[method](config.machine, config.detector, config.calibration)
    statuses = StatusMaker(config)
    return lambda block: map(statuses.message, observer.feed(block))


def _check_report_path(arguments: argparse.Namespace) -> None:
    from ...estimator.errors import InputError
    from ..files import require_writable

    require_writable(arguments.report)
    for given in (arguments.file, arguments.config):
        if os.path.exists(given) and arguments.report.exists() and arguments.report.samefile(given):
            raise InputError(f"--report would overwrite {given}")
