"""The daemon, its messages and its clients."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .analysis import analyze
    from .clients.subscriber import AsyncSubscriber, Subscriber
    from .config import Config, load_config
    from .messages import Event, Status
    from .monitor import Monitor

__all__ = [
    "AsyncSubscriber",
    "Config",
    "Event",
    "Monitor",
    "Status",
    "Subscriber",
    "analyze",
    "load_config",
]

_MODULES = {
    "AsyncSubscriber": "clients.subscriber",
    "Config": "config",
    "Event": "messages",
    "Monitor": "monitor",
    "Status": "messages",
    "Subscriber": "clients.subscriber",
    "analyze": "analysis",
    "load_config": "config",
}


def __getattr__(name: str) -> object:
    # Loaded on first use, so that a subscriber imports neither numpy, numba nor CasADi.
    if name in _MODULES:
        return getattr(import_module(f".{_MODULES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
