"""`turnwatch demo`: a daemon, a simulated drive and a subscriber."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 if the daemon's verdict agrees with the truth, else 1."
    parser.add_argument(
        "scenario",
        nargs="?",
        metavar="SCENARIO",
        default="demo",
        help="a TOML file, or a shipped name (default: demo)",
    )


def run(arguments: argparse.Namespace) -> int:
    print("Starting the daemon and a simulated drive. A first run compiles them.", flush=True)
    from ..realtime.demo import run_demo
    from ..scenario import load_scenario

    return 0 if run_demo(load_scenario(arguments.scenario)) else 1
