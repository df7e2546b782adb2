"""ASAM MDF files, streamed through asammdf."""

import contextlib
import functools
import gc
import logging
import sys
from pathlib import Path
from typing import Any

import numpy as np

from ...estimator.errors import InputError
from ..channels import Channel, labelled
from ..extras import require
from ..signals import Signals
from .arrays import ArrayTable, Column, qualified
from .table import Table, reading

_TO_TEXT = 7  # conversions from here on give text, and have no unit


def open_table(path: Path, kind: str, signals: Signals, opened: contextlib.ExitStack) -> Table:
    file = opened.enter_context(_open(path))
    if signals.dbc and "CAN_DataFrame" in file.channels_db:
        from . import can_log

        return can_log.open_table(path, kind, signals, opened)
    columns, groups = [], []
    for number, group in enumerate(file.groups):
        length = group.channel_group.cycles_nr
        master = file.masters_db.get(number)
        times = None if master is None else functools.partial(_times, file, number)
        for index, channel in enumerate(group.channels):
            if index != master and length:
                read = functools.partial(_samples, file, number, index)
                columns.append(Column(_channel(channel), length, read, times, number))
                groups.append(f"group{number}")
    return ArrayTable(kind, qualified(columns, groups))


def _open(path: Path) -> Any:
    asammdf = require("asammdf", "mdf")
    logging.getLogger("asammdf").disabled = True  # it logs the tracebacks that it also raises
    # A file that fails to open fails again in its finaliser, which would print a traceback.
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        try:
            with reading("MDF"):
                return asammdf.MDF(path, process_bus_logging=False)
        except InputError as error:
            cause = str(error)
        gc.collect()
    finally:
        sys.unraisablehook = hook
    raise InputError(cause)


def _channel(channel: Any) -> Channel:
    unit = getattr(channel, "unit", "")
    if not unit and channel.conversion and channel.conversion.conversion_type < _TO_TEXT:
        unit = channel.conversion.unit
    return labelled(channel.name, unit or "")


def _times(file: Any, group: int, start: int, stop: int) -> Any:
    return file.get_master(group, record_offset=start, record_count=stop - start)


def _samples(file: Any, group: int, index: int, start: int, stop: int) -> Any:
    samples, is_invalid = file.get(
        group=group,
        index=index,
        record_offset=start,
        record_count=stop - start,
        samples_only=True,
        ignore_invalidation_bits=True,
    )
    if samples.dtype.kind not in "fiub" or samples.ndim != 1:  # text, or an array in each record
        return np.full(len(samples), np.nan)
    return samples if is_invalid is None else np.where(is_invalid, np.nan, samples)
