"""Optional libraries, imported when first needed."""

import importlib
import shlex
import sys
from typing import Any

from ..estimator.errors import InputError


def require(module: str, extra: str) -> Any:
    """Import `module`, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        # This Python's pip finds Turnwatch installed, from wherever, and adds only the extra.
        command = f'{shlex.quote(sys.executable)} -m pip install "turnwatch[{extra}]"'
        raise InputError(f"this needs the {extra} extra ({error}): run {command}") from error
