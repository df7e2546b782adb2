"""`turnwatch supervise`: the reference supervisor, as a subscriber to a daemon."""

from __future__ import annotations

import argparse
import json
import math
import signal
import time
from contextlib import ExitStack
from typing import TYPE_CHECKING

from ...service.commands.options import add_key_options

if TYPE_CHECKING:
    from ..supervision.supervisor import Decision

_PERIOD_S = 0.02


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--config", required=True, metavar="C", help="the daemon's config: a path or a shipped name"
    )
    add("--endpoint", help="the daemon's; default: the config's")
    add("--drive", metavar="HOST:PORT", help="send commands there, and take the demand from there")
    add("--demand-nm", type=float, help="without --drive; default: the motor's present torque")
    add("--stop-severity", type=float, metavar="SHARE", help="default: as the daemon advises")
    add("--stale-s", type=float, help="fall back after this long a silence (0.25)")
    add("--blind-s", type=float, help="stop after this long with no news of a known short (10)")
    add("--engine-power-w", type=float, help="default: the motor's rated power; 0 for no engine")
    add("--battery-cost", type=float, help="of a battery joule, in engine joules (1)")
    add("--json", action="store_true", help="print every command, not only changes of mode")
    add_key_options(parser)


def run(arguments: argparse.Namespace) -> int:
    from dataclasses import fields

    from ...estimator.errors import InputError
    from ...service.clients.subscriber import Subscriber
    from ...service.config import load_config
    from ...service.messages import MessageError
    from ...service.wording import number
    from ..supervision.drive_link import DriveLink
    from ..supervision.settings import SupervisorSettings
    from ..supervision.supervisor import Supervisor

    config = load_config(arguments.config)
    options = {field.name: getattr(arguments, field.name) for field in fields(SupervisorSettings)}
    settings = SupervisorSettings(**{k: v for k, v in options.items() if v is not None})
    if not abs(arguments.demand_nm or 0) <= 1e9:
        raise InputError(f"--demand-nm must be a torque, not {arguments.demand_nm}")
    supervisor = Supervisor(config, settings)
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    with ExitStack() as stack:
        subscriber = Subscriber(
            arguments.endpoint or config.publish.endpoint,
            config.name,
            stale_after_s=settings.stale_s,
            key_file=arguments.key,
            server_key_file=arguments.server_key,
        )
        stack.enter_context(subscriber)
        link = arguments.drive and stack.enter_context(DriveLink(arguments.drive, listen=False))
        status, answer, answered_s, shown = None, {}, -math.inf, None
        try:
            while True:
                status = subscriber.latest(_PERIOD_S) or status
                fresh = status.fields if status and not subscriber.stale else None
                now_s = time.monotonic()
                for message in link.receive() if link else ():
                    answer, answered_s = message, now_s
                heard = answer if now_s - answered_s < settings.stale_s else fresh or {}
                demands_nm = (number(heard, "demand_torque_nm"), arguments.demand_nm)
                demand_nm = next((nm for nm in demands_nm if nm is not None), None)
                demand_nm = number(heard, "torque_nm") if demand_nm is None else demand_nm
                speed_rpm = number(heard, "speed_rpm")
                decision = supervisor.decide(fresh, now_s, demand_nm or 0.0, speed_rpm or 0.0)
                if link:
                    link.send(vars(decision))
                if arguments.json:
                    print(json.dumps(vars(decision), allow_nan=False), flush=True)
                elif shown != (shown := (decision.mode, decision.reason)):
                    print(time.strftime("%H:%M:%S"), _describe(decision), flush=True)
        except MessageError as error:
            raise InputError(str(error)) from None
        except KeyboardInterrupt:
            return 0


def _describe(decision: Decision) -> str:
    from ...drivers.text import printable

    text = decision.mode + (f" ({printable(str(decision.reason))})" if decision.reason else "")
    if decision.safe_state:
        text += f": safe state {printable(decision.safe_state)}"
    elif decision.speed_limit_rpm is not None:
        text += (
            f": at most {decision.torque_limit_nm:.3g} Nm and {decision.speed_limit_rpm:.0f} rpm"
        )
    if decision.current_d_a:
        text += f", d-axis current {decision.current_d_a:.3g} A"
    if decision.engine_share:
        text += f"; the engine gives {100 * decision.engine_share:.0f} %"
    return text
