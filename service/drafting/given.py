"""What the user says beforehand: any part of a `[machine]` table, and how to read the file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import MISSING, fields, replace
from pathlib import Path

from ...drivers.signals import Signals
from ...estimator.errors import InputError
from ...estimator.model.machine import Machine
from ...estimator.model.settings import DetectorSettings
from ..datasheet import per_phase_table, require_matching_map
from ..schema import Table, build, to_table
from ..toml_files import read_toml

REQUIRED_KEYS = tuple(field.name for field in fields(Machine) if field.default is MISSING)


@contextmanager
def _reading(config: str) -> Iterator[tuple[Table, Path]]:
    """Its tables and its folder. An error in them names the file."""
    table, path = read_toml(config)
    try:
        yield table, path.parent
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def stated_machine(config: str | None, pole_pairs: int | None) -> Table:
    """The keys that are stated, checked, and with datasheet keys made per phase."""
    by_option = {} if pole_pairs is None else {"pole_pairs": pole_pairs}
    if config is None:
        machine_with(by_option)
        return dict(by_option)
    with _reading(config) as (table, folder):
        if not isinstance(table.get("machine"), dict):
            raise InputError("missing [machine]")
        stated = per_phase_table(by_option | table["machine"])
        if pole_pairs not in (None, stated.get("pole_pairs")):
            raise InputError(f"[machine] pole_pairs is not the {pole_pairs} of --pole-pairs")
        machine = build(Machine, dict.fromkeys(REQUIRED_KEYS, 1) | stated, "machine", folder)
        if is_whole(stated):
            require_matching_map(machine)
    return {key: value for key, value in to_table(machine).items() if key in stated}


def stated_detector(config: str | None) -> Table:
    """The keys of its `[detector]`, checked."""
    if config is None:
        return {}
    with _reading(config) as (table, _):
        build(DetectorSettings, table.get("detector", {}), "detector")
    return dict(table.get("detector", {}))


def is_whole(machine: Table) -> bool:
    return all(key in machine for key in REQUIRED_KEYS)


def machine_with(values: Table) -> Machine:
    """With 1 for whatever is required and not among `values`."""
    return build(Machine, dict.fromkeys(REQUIRED_KEYS, 1) | values, "machine")


def stated_signals(config: str | None) -> Signals:
    """Without what the fit is to find, so that a config made by `init` can be given again."""
    if config is None:
        return Signals()
    with _reading(config) as (table, folder):
        signals = build(Signals, table.get("signals", {}), "signals", folder)
    return replace(
        signals,
        angle_reference="d",
        angle_offset_rad=0.0,
        voltage_delay_s=0.0,
        current_delay_s=0.0,
        angle_delay_s=0.0,
    )
