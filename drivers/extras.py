"""Optional libraries, imported when first needed."""

import importlib
from typing import Any

from ..estimator.errors import InputError


def require(module: str, extra: str) -> Any:
    """Import `module`, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs {module.partition('.')[0]} ({error}): "
            f'run pip install ".[{extra}]" in the Turnwatch checkout'
        ) from error
