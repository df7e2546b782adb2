"""The decorator of every numba kernel, and the records that kernels keep their state in."""

import contextlib
import hashlib
import inspect
import pickle
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core.registry import CPUDispatcher

Function = TypeVar("Function", bound=Callable[..., object])
# One element, or an array, of a numpy structured type. A type checker cannot see the fields.
Record: TypeAlias = Any
Records: TypeAlias = Any

_OPTIONS = {
    "nopython": True,
    "error_model": "numpy",
    # Reordering lets sums vectorise. NaN marks missing values here, so its rules stay.
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "no_cfunc_wrapper": True,
}
_ARRAY_MAKERS = {"empty", "zeros", "ones", "copy"}
_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _imported_by(path: Path) -> tuple[Path, ...]:
    """The source files that this one imports relatively, as modules or from them."""
    found = []
    for dots, module, names in _RELATIVE_IMPORT.findall(path.read_text(encoding="utf-8")):
        base = path.parents[len(dots) - 1].joinpath(*module.split("."))
        found += [base.with_suffix(".py"), *(base / f"{n}.py" for n in re.findall(r"\w+", names))]
    return tuple(one for one in found if one.is_file())


@cache
def source_digest(path: Path) -> str:
    """Of a file and all that it imports, however deeply and from whichever folder."""
    seen, waiting = {path}, [path]
    while waiting:
        fresh = set(_imported_by(waiting.pop())) - seen
        seen |= fresh
        waiting += fresh
    return hashlib.sha256(b"".join(one.read_bytes() for one in sorted(seen))).hexdigest()[:8]


def _forgiving(cache: Any, action: Callable[..., object]) -> Callable[..., object]:
    def attempt(*arguments: object) -> object:
        with contextlib.suppress(OSError):
            try:
                return action(*arguments)
            except (EOFError, pickle.UnpicklingError):
                cache.flush()  # numba reads its index before it saves, so a torn one would last
        return None

    return attempt


class _Inner(CPUDispatcher):  # type: ignore[misc]
    """A kernel as other kernels call it. One version serves every constant argument."""

    def get_call_template(self, args: tuple[Any, ...], kws: dict[str, Any]) -> object:
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """A kernel as Python calls it. Most never are, and so are spared a wrapper's compile time."""

    inner: _Inner
    allocates: bool

    @property
    def _numba_type_(self) -> object:
        return self.inner._numba_type_


def _allocates(function: Callable[..., object]) -> bool:
    """Whether it or a callee makes arrays. If not, counting references would only slow it."""
    return any(
        name in _ARRAY_MAKERS or getattr(function.__globals__.get(name), "allocates", False)
        for name in function.__code__.co_names
    )


def _twin(function: Any, tag: str) -> Any:
    """The same function under a name of its own, which numba gives to its code and its cache."""
    twin = FunctionType(function.__code__, function.__globals__, None, function.__defaults__)
    # numba's cache misses edits to callees in other files, so their digest goes into its key.
    twin.__qualname__ += tag + source_digest(Path(inspect.getfile(function)))
    return twin


def _cache(compiled: Any) -> None:
    with contextlib.suppress(RuntimeError):  # numba found nowhere to write
        compiled.enable_caching()
    # A full disk, or a cache file torn by a power cut, costs one compile and nothing more.
    for name in ("load_overload", "save_overload"):
        setattr(compiled._cache, name, _forgiving(compiled._cache, getattr(compiled._cache, name)))


def kernel(function: Function) -> Function:
    """Compile on first call, cached on disk wherever a directory is writable."""
    if numba.config.DISABLE_JIT:
        return function
    allocates = _allocates(function)
    options = _OPTIONS | {"_nrt": allocates}
    outer = Kernel(_twin(function, "_"), targetoptions=options | {"nogil": True})
    # Its code is cached within its callers', so two processes never write the same entry.
    inner = _Inner(_twin(function, "_in_"), targetoptions=options | {"no_cpython_wrapper": True})
    outer.inner, outer.allocates = inner, allocates
    _cache(outer)
    return cast(Function, outer)


def as_bytes(records: Records) -> Records:
    """One row of bytes for each record. numpy copies records field by field, which is slow."""
    return records.view(np.uint8).reshape(len(records), -1)


def copied(records: Records) -> Records:
    return np.frombuffer(bytearray(records.view(np.uint8)), records.dtype)


def record_type(**fields: Any) -> Any:
    """A structured type. A field is given as a type, or as a type and a shape."""
    return np.dtype(list(fields.items()), align=True)
