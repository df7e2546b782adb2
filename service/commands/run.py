"""`turnwatch run`: the daemon."""

import argparse
import os
import signal
import sys
from dataclasses import replace
from pathlib import Path

from ..clients.endpoints import refuse
from ..daemon.signals import stop_signals


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        action="append",
        required=True,
        metavar="C",
        help="a path or a shipped name; repeat it for several drives",
    )
    parser.add_argument("--endpoint", help="in place of [publish] endpoint")
    parser.add_argument(
        "--state-directory", type=Path, metavar="DIR", help="in place of [storage] directory"
    )
    parser.add_argument(
        "--log-format", choices=("text", "json"), help="default: text on a terminal, else json"
    )


def run(arguments: argparse.Namespace) -> int:
    if sys.platform != "linux":
        refuse(f"the daemon needs Linux, and this is {sys.platform}")
    for number in stop_signals():  # until the daemon has something to tidy
        signal.signal(number, lambda number, frame: os._exit(0))
    while (fd := os.open(os.devnull, os.O_RDWR)) <= 2:  # else a socket could become "stderr"
        os.set_inheritable(fd, True)
    sys.stdout = sys.stdout or os.fdopen(fd, "w")
    from ..config import load_config
    from ..daemon.main import run_daemon
    from ..daemon.serving.logs import Log
    from ..daemon.several import agree

    configs = []
    for config in map(load_config, arguments.config):
        if arguments.endpoint is not None:
            config = replace(config, publish=replace(config.publish, endpoint=arguments.endpoint))
        if arguments.state_directory is not None:
            storage = replace(config.storage, directory=arguments.state_directory.absolute())
            config = replace(config, storage=storage)
        configs.append(config)
    log_format = arguments.log_format or ("text" if os.isatty(2) else "json")
    log = Log(as_json=log_format == "json")
    try:
        run_daemon(agree(configs), log)
    finally:
        log.close()
    return 0
