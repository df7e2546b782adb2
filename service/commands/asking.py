"""Sending one command to the daemon that the options name."""

import argparse

from ...estimator.errors import InputError
from ..config import load_config
from ..control import local_endpoint, request
from ..messages import Message, MessageError
from .options import state_directory


class NoAnswerError(InputError):
    pass


def ask(arguments: argparse.Namespace, command: str) -> Message:
    endpoint = arguments.endpoint
    if endpoint is None and (arguments.key or arguments.server_key):
        # Whoever shows a key is judged by it, and not let in as the daemon's own user.
        publish = load_config(arguments.config).publish if arguments.config else None
        endpoint = publish.control_endpoint if publish else None
        if endpoint is None:
            raise InputError("keys are for a control_endpoint; give that ENDPOINT")
    if endpoint is None:
        directory = state_directory(arguments)
        endpoint = local_endpoint(directory)
        silence = f"no daemon of this user answers for the state directory {directory}"
    else:
        silence = f"no answer from {endpoint}: it must be a control_endpoint that allows this key"
    content = {"command": command, "drive": arguments.drive}
    try:
        reply = request(endpoint, content, arguments.timeout, arguments.key, arguments.server_key)
    except MessageError as error:
        raise InputError(f"{endpoint} is not a Turnwatch daemon: {error}") from None
    if reply is None:
        raise NoAnswerError(silence)
    if reply.get("ok") is not True:
        raise InputError(str(reply.get("error", f"{endpoint} is not a Turnwatch daemon")))
    return reply
