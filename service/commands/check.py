"""`turnwatch check`: can this machine and sensor set reveal a short, and how small a one."""

import argparse
import json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", required=True, metavar="C", help="a path or a shipped name")
    parser.add_argument("--iq", type=float, default=0.0, metavar="A", help="q-axis current (0)")
    parser.add_argument("--id", type=float, default=0.0, metavar="A", help="d-axis current (0)")
    parser.add_argument("--json", action="store_true", help="print the same as one JSON object")


def run(arguments: argparse.Namespace) -> int:
    from ...estimator.errors import InputError
    from ..check_report import check_config, check_lines
    from ..config import load_config

    config = load_config(arguments.config)
    most_a = 100 * config.machine.rated_current_a
    for name, value in (("--iq", arguments.iq), ("--id", arguments.id)):
        if not abs(value) <= most_a:
            raise InputError(f"{name} must be within ±{most_a:g}, not {value:g}")
    report = check_config(config, complex(arguments.id, arguments.iq))
    print(json.dumps(report, allow_nan=False) if arguments.json else "\n".join(check_lines(report)))
    return 0
