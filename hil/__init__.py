"""The simulated drive and the benches built on it."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .plant import Command, Plant, simulate
    from .scenario import load_scenario

__all__ = ["Command", "Plant", "load_scenario", "simulate"]


def __getattr__(name: str) -> object:
    # Loaded on first use, so that `--help` and the supervisor need no numba.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = ".scenario" if name == "load_scenario" else ".plant"
    return getattr(importlib.import_module(module, __name__), name)
