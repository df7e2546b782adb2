"""`turnwatch campaign`: many simulated drives, or a folder of recordings, through the detector."""

import argparse
import json
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ...estimator.errors import InputError
from ...service.commands.options import add_dbc_option, config_with_dbc

if TYPE_CHECKING:
    from ...estimator.model.settings import Solver
    from ...service.config import Config
    from ..campaign.fleet import FleetPlan
    from ..campaign.outcome import Outcome
    from ..campaign.simulated import SimulatedPlan

_USUAL_COUNTS = {"healthy_hours": 0.1, "shorts": 80, "troubles": 24}
# The option that counts each series of cases, and its help.
_COUNTED = {
    "shorts": None,
    "troubles": "faults that are not shorts",
    "defects": "of real sensors, inverters and loggers",
    "defect_shorts": "such a defect, and a sudden 3 %% short",
    "coil_shorts": "off their phase's axis, between phases, or in a delta",
    "crawl_shorts": "of 5 %% at full torque, down to 1 Hz electrical",
    "limit_shorts": "at 1.5 times the detector's own detectable_severity",
    "habits": "of sound drives, such as a step of the carrier or new zeros of the sensors",
    "habit_shorts": "such a habit, and a sudden 3 %% short",
    "spare_shorts": "a failed sensor that has a spare, and a sudden 3 %% short",
    "obeyed_shorts": "on a drive that obeys the advice: how hot do they get?",
    "obeyed_drives": "sound ones of 10 s that obey it: how often are they held back?",
}
_MOST = {"healthy_hours": 1000, **dict.fromkeys(_COUNTED, 1_000_000), "jobs": 1024}
_COUNTS = ("healthy_hours", *_COUNTED)
_SIMULATED_ONLY = (*_COUNTS, "kind", "seed", "severity", "calibrate", "replay", "save")
_OLD_RESULTS = (
    "These results are from another version of Turnwatch, under the settings that it was given. "
    "To run this version, give --out another folder, or add --restart to discard them."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "folder",
        nargs="?",
        metavar="FOLDER",
        type=Path,
        help="of recordings; without it, drives are simulated",
    )
    add(
        "--config",
        action="append",
        metavar="C",
        help="repeatable; `random` draws a machine for each case; default: that and shipped ones",
    )
    add("--out", type=Path, default=Path("campaign"), metavar="DIR", help="default: campaign")
    add("--restart", action="store_true", help="discard the results in DIR, instead of resuming")
    add("--json", action="store_true", help="print the figures as JSON")
    add("--solver", choices=("ipopt", "gauss-newton"), help="in place of [detector] solver")
    where = parser.add_mutually_exclusive_group().add_argument
    where("--jobs", type=int, metavar="N", help="local processes; default: one for each core")
    where("--scheduler", metavar="ADDRESS", help="of a Dask cluster to run on")
    counts = "With no count given: 0.1 h, 80 shorts, 24 troubles. With any, the others are 0."
    add = parser.add_argument_group("simulated drives", counts).add_argument
    add("--healthy-hours", type=float, metavar="H")
    for name, meaning in _COUNTED.items():
        add(_option(name), type=int, metavar="N", help=meaning)
    add("--kind", action="append", metavar="K", help="repeatable; only such cases of their series")
    add("--severity", type=float, nargs=2, metavar=("LEAST", "MOST"), help="default: 0.01 0.1")
    add("--seed", type=int, help="default: 0")
    add("--calibrate", action="store_true", default=None, help="calibrate each drive first")
    add("--replay", metavar="CASE", help="show one case, such as short-17, in detail")
    add("--save", type=Path, metavar="FILE.toml", help="write the replayed case as a scenario")
    add_dbc_option(parser)
    add = parser.add_argument_group("recordings").add_argument
    add("--labels", type=Path, metavar="FILE.csv", help="columns: file, onset_s, phase, severity")


def run(arguments: argparse.Namespace) -> int:
    _check(arguments)
    if arguments.replay is not None:
        return _replay(arguments)
    plan, stamps = _simulated(arguments) if arguments.folder is None else _fleet(arguments)
    from ...service.files import replace_file
    from ..campaign.figures import figures_of
    from ..campaign.tables import describe

    outcomes = _judge_all(arguments, plan, stamps)
    if all(outcome.group == "unreadable" for outcome in outcomes):
        raise InputError(f"no recording could be read; {outcomes[0].case}: {outcomes[0].problem}")
    figures = figures_of(outcomes)
    as_json, as_text = json.dumps(figures, indent=1, allow_nan=False) + "\n", describe(figures)
    replace_file(arguments.out / "summary.json", as_json.encode())
    replace_file(arguments.out / "summary.md", as_text.encode())
    print(as_json if arguments.json else as_text, end="", flush=True)
    if figures["failures"] and arguments.folder is None:
        print("\nAdd --replay CASE to this command to see a case in detail.", file=sys.stderr)
    return 0


def _check(arguments: argparse.Namespace) -> None:
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    for name, most in _MOST.items():
        least = int(name == "jobs")
        if name in given and not least <= given[name] <= most:
            raise InputError(f"{_option(name)} must be {least} to {most}, not {given[name]}")
    if "save" in given and "replay" not in given:
        raise InputError("--save needs --replay CASE")
    if "folder" not in given:
        if lacking := [name for name in ("labels", "dbc") if name in given]:
            raise InputError(f"{_option(lacking[0])} needs a folder of recordings")
    elif unsuited := [name for name in _SIMULATED_ONLY if name in given]:
        raise InputError(f"{_option(unsuited[0])} is for simulated drives, not for recordings")
    elif len(given.get("config", ())) != 1:
        raise InputError("a folder of recordings needs one --config")


def _option(name: str) -> str:
    return "--" + name.replace("_", "-")


def _load(name: str, solver: "Solver | None") -> "Config":
    from ...service.config import load_config

    config = load_config(name)
    if solver is None:
        return config
    return replace(config, detector=replace(config.detector, solver=solver))


def _simulated_plan(arguments: argparse.Namespace) -> "SimulatedPlan":
    from ...service.config import load_config
    from ..campaign.simulated import SimulatedPlan
    from ..envelope import MACHINES, RANDOM

    names = arguments.config or (*MACHINES, "traction", RANDOM)
    least, most = arguments.severity or SimulatedPlan.severities
    return SimulatedPlan(
        {name: RANDOM if name == RANDOM else load_config(name) for name in names},
        arguments.seed or 0,
        (least, most),
        arguments.solver,
        bool(arguments.calibrate),
    )


def _simulated(arguments: argparse.Namespace) -> "tuple[SimulatedPlan, dict[str, str]]":
    from ..campaign.series import case_names, healthy_cases

    given = {name: count for name in _COUNTS if (count := getattr(arguments, name)) is not None}
    given = given or _USUAL_COUNTS
    counts = {name[:-1].replace("_", "-"): int(given.get(name, 0)) for name in _COUNTED}
    counts["healthy"] = healthy_cases(given.get("healthy_hours", 0))
    if not any(counts.values()):
        raise InputError(f"there are no cases: give one of {', '.join(map(_option, _COUNTS))}")
    plan = _simulated_plan(arguments)
    return plan, dict.fromkeys(case_names(counts, len(plan.configs), arguments.kind or ()), "")


def _fleet(arguments: argparse.Namespace) -> "tuple[FleetPlan, dict[str, str]]":
    from ...service.batch.folders import find_recordings
    from ..campaign.fleet import FleetPlan, read_labels

    config = config_with_dbc(_load(arguments.config[0], arguments.solver), arguments)
    stamps = find_recordings(arguments.folder, [arguments.out, arguments.labels or arguments.out])
    labels = read_labels(arguments.labels, list(stamps)) if arguments.labels else {}
    stamps = {name: f"{stamp} {labels.get(name)}" for name, stamp in stamps.items()}
    return FleetPlan(arguments.folder.resolve(), config, labels), stamps


def _replay(arguments: argparse.Namespace) -> int:
    from ...service.wording import for_terminal
    from ..campaign.replay import replay_lines
    from ..scenario import save_scenario

    plan = _simulated_plan(arguments)
    if arguments.save is not None:
        save_scenario(plan.draw(arguments.replay)[0], arguments.save, f"Case {arguments.replay}")
    for lines in replay_lines(plan, arguments.replay):
        print("\n".join(map(for_terminal, lines.split("\n"))))
    return 0


def _judge_all(
    arguments: argparse.Namespace, plan: "SimulatedPlan | FleetPlan", stamps: dict[str, str]
) -> "list[Outcome]":
    from ...service.batch.judging import judge_all
    from ...service.batch.ledger import Ledger
    from ..campaign.outcome import Outcome

    with Ledger(arguments.out, plan, Outcome, arguments.restart) as ledger:
        outcomes = judge_all("campaign", plan, stamps, ledger, arguments.jobs, arguments.scheduler)
        if ledger.is_closed:
            print(_OLD_RESULTS, file=sys.stderr)
    return outcomes
