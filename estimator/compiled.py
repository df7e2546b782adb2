"""The decorator of every numba kernel, and the records that kernels keep their state in."""

import hashlib
import inspect
import pickle
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., object])
# One element, or an array, of a numpy structured type. A type checker cannot see the fields.
Record: TypeAlias = Any
Records: TypeAlias = Any

# Reordering lets sums vectorise. NaN marks missing values here, so its rules stay.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


@cache
def _digest_of_kernels(folder: Path) -> str:
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(b"".join(s for s in sources if b"@kernel" in s)).hexdigest()[:8]


def _forgiving(action: Callable[..., object]) -> Callable[..., object]:
    def attempt(*arguments: object) -> object:
        try:
            return action(*arguments)
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    return attempt


def kernel(function: Function) -> Function:
    """Compile on first call, cached on disk wherever a directory is writable."""
    # numba's cache misses edits to callees in other files, so their digest goes into its key.
    function.__qualname__ += "_" + _digest_of_kernels(Path(inspect.getfile(function)).parent)
    options = {"nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # numba found nowhere to write
        return cast(Function, numba.njit(**options)(function))
    # A full disk, or a cache file torn by a power cut, costs a compile and nothing more.
    for name in ("load_overload", "save_overload"):
        setattr(compiled._cache, name, _forgiving(getattr(compiled._cache, name)))
    return cast(Function, compiled)


def as_bytes(records: Records) -> Records:
    """One row of bytes for each record. numpy copies records field by field, which is slow."""
    return records.view(np.uint8).reshape(len(records), -1)


def copied(records: Records) -> Records:
    return np.frombuffer(bytearray(records.view(np.uint8)), records.dtype)


def record_type(**fields: Any) -> Any:
    """A structured type. A field is given as a type, or as a type and a shape."""
    return np.dtype(list(fields.items()), align=True)
