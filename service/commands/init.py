"""`turnwatch init`: a commented config, fitted to one recording."""

import argparse
import contextlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from .inspect import add_file_arguments, surveyed
from .options import add_until_option, check_until, count, with_dbc

if TYPE_CHECKING:
    from ...drivers.survey import Survey
    from ...estimator.commissioning.calibration import Learned
    from ...estimator.commissioning.identify import Identification
    from ..drafting.draft import Draft
    from ..drafting.graded_fit import Fit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_file_arguments(parser)
    add = parser.add_argument
    add("--pole-pairs", type=count, metavar="N", help="an electrical angle cannot show them")
    add(
        "--machine",
        metavar="C",
        help="keep this config's [machine] and [detector] keys; fit the rest",
    )
    add("--signals", metavar="C", help="read the file with this config's [signals]")
    add_until_option(parser)
    add("--out", type=Path, metavar="NEW", help="default: standard output")
    add("--force", action="store_true", help="replace NEW if it exists")
    add("--report", type=Path, metavar="OUT.html", help="write the fit and the flux map")


def run(arguments: argparse.Namespace) -> int:
    from ..drafting.given import is_whole
    from ..drafting.text import config_text
    from ..files import replace_file
    from ..wording import for_terminal

    check_until(arguments)
    _check_outputs(arguments)
    survey, draft, found, fit, learned = _drafted(arguments)
    name = Path(arguments.file).name
    if arguments.report:
        from ..reports.fit import write_fit_report

        write_fit_report(arguments.report, name, draft, found, fit, learned)
    draft.findings[:0] = fit.grade.sentences() if fit else []
    text = config_text(draft, survey, name)
    if arguments.out is None:
        sys.stdout.write(text)
        return 0
    replace_file(arguments.out, text.encode())
    for finding in draft.findings:
        print(for_terminal(f"{finding}."))
    if fit and fit.grade.word == "bad":
        print(f"Wrote {arguments.out}, whose values cannot be relied on: mend the fit first")
        return 0
    step = "check its comments" if is_whole(draft.machine) else "fill in [machine]"
    command = "calibrate or analyze" if found else "analyze"
    print(f"Wrote {arguments.out}: {step}, then run {command} with --config {arguments.out}")
    return 0


def _check_outputs(arguments: argparse.Namespace) -> None:
    from ...estimator.errors import InputError
    from ..files import require_writable

    if arguments.out:
        require_writable(arguments.out)
        if arguments.out.is_file() and not arguments.force:
            raise InputError(f"{arguments.out} exists: choose another name, or add --force")
    if arguments.report:
        require_writable(arguments.report)
        for other in (arguments.file, arguments.machine, arguments.signals, arguments.out):
            if other and os.path.realpath(other) == os.path.realpath(arguments.report):
                raise InputError(f"--report would overwrite {other}")


def _drafted(
    arguments: argparse.Namespace,
) -> tuple["Survey", "Draft", "Identification | None", "Fit | None", "Learned | None"]:
    from ...estimator.errors import InputError
    from ..drafting.first_look import named_draft, take_hints
    from ..drafting.fitting import fit_draft, trial_calibration
    from ..drafting.given import stated_detector, stated_machine, stated_signals

    machine = stated_machine(arguments.machine, arguments.pole_pairs)
    signals = with_dbc(stated_signals(arguments.signals), arguments)
    detector = stated_detector(arguments.machine)
    with _readable_twice(arguments.file) as path:
        survey = surveyed(argparse.Namespace(file=path, dbc=None), signals)
        draft = named_draft(survey, machine, signals)
        draft.detector |= detector
        if until_s := arguments.until:
            draft.findings.append(f"Only the first {until_s:g} s are used")
        reason = "the channels have yet to be named: do so, and give this file to --signals"
        if survey.mapping:
            try:
                found, fit = fit_draft(draft, path, survey.mapping, until_s)
                learned = trial_calibration(draft, path, until_s) if arguments.report else None
                return survey, draft, found, fit, learned
            except InputError as error:
                reason = str(error).removeprefix(f"{path}: ")
    draft.findings.append(f"Nothing was fitted, because {reason}")
    take_hints(draft, survey)
    return survey, draft, None, None, None


@contextlib.contextmanager
def _readable_twice(file: str) -> Iterator[str]:
    """A pipe is copied to a file, since the fit needs what the first reading finds."""
    from ...drivers.recording import display_name
    from ...estimator.errors import InputError

    if file != "-" and not Path(file).is_fifo():
        yield file
        return
    with tempfile.NamedTemporaryFile(prefix="turnwatch-") as copy:
        with contextlib.nullcontext(sys.stdin.buffer) if file == "-" else open(file, "rb") as pipe:
            shutil.copyfileobj(pipe, copy)
        copy.flush()
        try:
            yield copy.name
        except InputError as error:
            raise InputError(str(error).replace(copy.name, display_name(file))) from None
