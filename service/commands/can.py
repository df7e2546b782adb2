"""`turnwatch can`: put one drive's status on a CAN bus."""

import argparse
import contextlib
import signal
import sys
from functools import partial

from ..clients.endpoints import DEFAULT_ENDPOINT
from .options import add_key_options, followed_config, seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("endpoint", nargs="?", metavar="ENDPOINT", help=f"default {DEFAULT_ENDPOINT}")
    add("--config", metavar="C", help="take the endpoint and the drive from the daemon's config")
    add("--drive", metavar="NAME", help="default: the config's, or main")
    add("--interface", default="socketcan", help="python-can's name for it (socketcan)")
    add("--channel", required=True, help="such as can0")
    add("--option", action="append", default=[], metavar="KEY=VALUE", help="such as bitrate=250000")
    add("--base-id", type=_whole, metavar="ID", help="of the first frame (0x300)")
    add("--period", type=seconds, default=0.05, metavar="SECONDS", help="of the frames (0.05)")
    add = parser.add_argument_group("J1939").add_argument
    add("--dm1-address", type=_whole, metavar="ADDRESS", help="also send DM1, from this address")
    add("--dm1-spn", type=_whole, metavar="SPN", help="of the trouble codes (520192)")
    add_key_options(parser)


def run(arguments: argparse.Namespace) -> int:
    from ...drivers.live.can_bus import open_bus
    from ...drivers.source import SourceSettings
    from ...estimator.errors import InputError
    from ..can.bridge import Transmitter, forward
    from ..can.dm1 import FIRST_PROPRIETARY_SPN, Dm1
    from ..can.frames import DEFAULT_BASE_ID, StatusFrames
    from ..clients.subscriber import Subscriber
    from ..messages import NewerSchemaError

    _check(arguments)
    config = followed_config(arguments)
    endpoint = arguments.endpoint or (config.publish.endpoint if config else DEFAULT_ENDPOINT)
    drive = arguments.drive or (config.name if config else "main")
    frames = StatusFrames(DEFAULT_BASE_ID if arguments.base_id is None else arguments.base_id)
    dm1 = None
    if arguments.dm1_address is not None:
        dm1 = Dm1(arguments.dm1_address, arguments.dm1_spn or FIRST_PROPRIETARY_SPN)
    options = dict(option.split("=", 1) for option in arguments.option)
    bus = SourceSettings(
        "can", interface=arguments.interface, channel=arguments.channel, options=options
    )
    keys = {"key_file": arguments.key, "server_key_file": arguments.server_key}
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        with (
            Subscriber(endpoint, drive, **keys) as subscriber,
            contextlib.closing(Transmitter(partial(open_bus, bus), _say)) as transmitter,
        ):
            _say(f"sending unknown on {bus.channel} until {endpoint} tells of drive {drive}")
            forward(subscriber, transmitter, frames, dm1, arguments.period, _say)
    except NewerSchemaError as error:
        raise InputError(str(error)) from None
    except KeyboardInterrupt:
        return 0


def _check(arguments: argparse.Namespace) -> None:
    from ...estimator.errors import InputError
    from ..can.dm1 import LAST_ADDRESS, LAST_SPN

    if not 0.005 <= arguments.period <= 1:
        raise InputError(f"--period must be 0.005 to 1, not {arguments.period:g}")
    if (arguments.dm1_address or 0) > LAST_ADDRESS:
        raise InputError(f"--dm1-address must be 0 to {LAST_ADDRESS}")
    if arguments.dm1_spn is not None and arguments.dm1_address is None:
        raise InputError("--dm1-spn needs --dm1-address")
    if arguments.dm1_spn is not None and not 1 <= arguments.dm1_spn <= LAST_SPN:
        raise InputError(f"--dm1-spn must be 1 to {LAST_SPN}")
    for option in arguments.option:
        if "=" not in option:
            raise InputError(f"--option must look like bitrate=250000, not {option!r:.60}")


def _whole(text: str) -> int:
    with contextlib.suppress(ValueError):
        if (value := int(text, 0)) >= 0:
            return value
    raise argparse.ArgumentTypeError("must be a whole number, such as 128 or 0x80")


def _say(news: str) -> None:
    from ..wording import for_terminal

    with contextlib.suppress(OSError):  # the bus must not lose its frames with the terminal
        print(for_terminal(news), file=sys.stderr, flush=True)
