"""Sending one command to the daemon that the options name."""

import argparse
from functools import partial

from ...estimator.errors import InputError
from ..clients.control import request, request_locally
from ..messages import Message, MessageError
from .options import daemon_configs, state_directory


class NoAnswerError(InputError):
    pass


def ask(
    arguments: argparse.Namespace, command: str, drive: str | None, **options: object
) -> Message:
    endpoint = arguments.endpoint
    if endpoint is None and (arguments.key or arguments.server_key):
        # Whoever shows a key is judged by it, and not let in as the daemon's own user.
        configs = daemon_configs(arguments)
        endpoint = configs[0].publish.control_endpoint if configs else None
        if endpoint is None:
            raise InputError("keys are for a control_endpoint; give that ENDPOINT")
    if endpoint is None:
        directory = state_directory(arguments)
        endpoint, send = f"the holder of {directory}", partial(request_locally, directory)
        silence = f"no daemon of this user answers for the state directory {directory}"
        silence += "" if arguments.config or arguments.state_directory else "; give its --config"
    else:
        send = partial(
            request, endpoint, key_file=arguments.key, server_key_file=arguments.server_key
        )
        silence = f"no answer from {endpoint}: it must be a control_endpoint that allows this key"
        silence += "" if arguments.key else "; on the daemon's host, give its --config instead"
    content = {"command": command, "drive": drive, **options}
    try:
        reply = send(content, arguments.timeout)
    except MessageError as error:
        raise InputError(f"{endpoint} is not a Turnwatch daemon: {error}") from None
    if reply is None:
        raise NoAnswerError(silence)
    if reply.get("ok") is not True:
        raise InputError(str(reply.get("error", f"{endpoint} is not a Turnwatch daemon")))
    return reply
