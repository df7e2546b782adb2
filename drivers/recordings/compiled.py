"""numba for the readers. A failure of its disk cache costs a compile and nothing more."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def compiled(function: Function) -> Function:
    """For callees, which are cached as part of their caller."""
    return cast(Function, numba.njit(nogil=True, error_model="numpy")(function))


def cached(function: Function) -> Function:
    """For a function that Python calls. Its callees must be in its own file."""
    try:
        loop = numba.njit(nogil=True, error_model="numpy", cache=True)(function)
    except RuntimeError:  # numba found nowhere to write
        return compiled(function)

    @wraps(function)
    def call(*arguments: object) -> object:
        nonlocal loop
        try:
            return loop(*arguments)
        except (OSError, EOFError, pickle.UnpicklingError):
            # The cache fails before the loop runs: on a full disk, once it has been compiled.
            if not loop.signatures:
                with suppress(OSError):
                    loop._cache.flush()  # so that the next start replaces what is torn
                loop = compiled(function)
            return loop(*arguments)

    return cast(Function, call)
