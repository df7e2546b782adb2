"""Printing for commands that have yet to write a file."""

import os
from typing import TextIO


def say_while_heard(text: str, stream: TextIO) -> None:
    """A reader that leaves, as `head` does, must not cost the file."""
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
