"""Several drives' configs, made to agree on what one daemon has only once."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ...estimator.errors import InputError
from ..config import Config

MAX_DRIVES = 16
_DAEMON_WIDE = ("publish", "storage", "daemon")


def agree(configs: Sequence[Config]) -> list[Config]:
    """Each daemon-wide table comes from whichever configs state it, and these must be alike."""
    if len(configs) > MAX_DRIVES:
        raise InputError(f"one daemon watches {MAX_DRIVES} drives at most, not {len(configs)}")
    names = [config.name for config in configs]
    ports = [config.source.listen for config in configs if config.source.kind == "udp"]
    for name in names:
        if names.count(name) > 1:
            raise InputError(
                f'two drives are named {name!r}; start each config with its own name = "..."'
            )
    for port in ports:
        if ports.count(port) > 1:
            raise InputError(f"two drives listen on {port}; give each its own [source] listen")
    shared: dict[str, Any] = {}
    for table in _DAEMON_WIDE:
        default = type(getattr(configs[0], table))()
        stating = [config for config in configs if getattr(config, table) != default]
        for config in stating:
            if getattr(config, table) != shared.setdefault(table, getattr(config, table)):
                raise InputError(
                    f"drives {stating[0].name} and {config.name} differ in [{table}], which one "
                    "daemon has once; keep it in one config, or make them alike"
                )
    return [replace(config, **shared) for config in configs]
