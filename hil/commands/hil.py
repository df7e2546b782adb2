"""`turnwatch hil`: a scenario in real time and closed loop, judged by its expectations."""

import argparse
import signal
import sys
from dataclasses import replace
from pathlib import Path

from ...service.commands.options import add_key_options
from ...service.commands.output import say_while_heard

EXPECTATION_FAILED = 5
_TONES = {"passed": "healthy", "failed": "fault", "skipped": "unknown"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", help="a path, or the name of a shipped scenario")
    add("--junit", type=Path, metavar="OUT.xml", help="default: hil-NAME.xml")
    add("--report", type=Path, metavar="OUT.html", help="default: hil-NAME.html")
    add("--daemon", metavar="CONFIG", help="drive the daemon that you started with this config")
    add("--endpoint", help="where the daemon publishes; default: a free port, or its config's")
    supervisor = parser.add_mutually_exclusive_group()
    supervisor.add_argument(
        "--supervisor", metavar="HOST:PORT", help="take commands there from a supervisor of yours"
    )
    supervisor.add_argument("--no-supervisor", action="store_true", help="leave the loop open")
    add("--wait-s", type=float, default=120.0, help="for the others to be ready (%(default)g)")
    add_key_options(parser)
    parser.epilog = f"Exit status: 0 passed, {EXPECTATION_FAILED} failed, 2 bad input."


def run(arguments: argparse.Namespace) -> int:
    from ...drivers.text import printable
    from ...estimator.errors import InputError, require_positive
    from ...service.config import load_config
    from ...service.files import replace_file, require_writable
    from ...service.progress import progress
    from ...service.reports import page
    from ...service.reports.recording import Outcome, RecordingReport
    from ..realtime.bench import Bench, Wiring
    from ..realtime.junit import junit_xml
    from ..scenario import load_scenario

    def say(line: str) -> None:
        say_while_heard(f"{_erase_bar()}{printable(line, 500)}", sys.stdout)

    scenario, name = load_scenario(arguments.scenario), Path(arguments.scenario).stem
    require_positive(arguments, "wait_s")
    if (arguments.key or arguments.server_key) and not arguments.daemon:
        raise InputError("--key and --server-key go with --daemon; the bench's own needs none")
    junit_path = arguments.junit or Path(f"hil-{name}.xml")
    report_path = arguments.report or Path(f"hil-{name}.html")
    inputs = [Path(given).resolve() for given in (arguments.scenario, arguments.daemon) if given]
    for path in (junit_path, report_path):
        require_writable(path)
        if path.is_file() and path.resolve() in inputs:
            raise InputError(f"{path} is an input of this run: choose another name for the result")
    wiring = Wiring(
        daemon_config=load_config(arguments.daemon) if arguments.daemon else None,
        endpoint=arguments.endpoint,
        supervisor_address=arguments.supervisor,
        supervised=not arguments.no_supervisor,
        key_file=arguments.key,
        server_key_file=arguments.server_key,
        wait_s=arguments.wait_s,
    )
    if wiring.supervisor_address and not (wiring.endpoint or wiring.daemon_config):
        # The user's supervisor has to know where to subscribe.
        wiring = replace(wiring, endpoint=scenario.config.publish.endpoint)
    title = f"Scenario {name}" + (f": {scenario.description}" if scenario.description else "")
    report = RecordingReport(title, wiring.daemon_config or scenario.config)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with progress(printable(name)) as advance:
        results = Bench(scenario, wiring, report, say).run(advance)

    for result in results:
        say(f"{result.outcome.upper():7}  {result.name}  [{result.seen}]")
    outcomes = [result.outcome for result in results]
    failures, judged = outcomes.count("failed"), len(results) - outcomes.count("skipped")
    headline = (
        f"Failed: {failures} of {judged} checks" if failures else f"Passed all {judged} checks"
    )
    rows = [(_TONES[r.outcome], [r.outcome, r.name, r.seen]) for r in results]
    table = page.table("Expectations", ["Result", "Expected", "Seen"], rows)
    tone = _TONES["failed" if failures else "passed"]
    replace_file(junit_path, junit_xml(name, scenario.duration_s, results))
    report.write(report_path, outcome=Outcome(tone, headline, table))
    say(f"{headline}. Wrote {junit_path} and {report_path}")
    return EXPECTATION_FAILED if failures else 0


def _erase_bar() -> str:
    return "\r\x1b[K" if sys.stdout.isatty() and sys.stderr.isatty() else ""
