"""The error that means the user's input is at fault, and checks that raise it."""

import math


class InputError(ValueError):
    """Bad input or config. Its text is one line that names the cause."""


def require_positive(owner: object, *names: str, or_zero: bool = False) -> None:
    """Refuse attributes that are not finite and positive; those set to None pass."""
    for name in names:
        value = getattr(owner, name)
        if value is None or (math.isfinite(value) and (value > 0 or (or_zero and value == 0))):
            continue
        raise InputError(f"{name} must be {'0 or more' if or_zero else 'above 0'}, not {value}")
