"""Parquet files, streamed through pyarrow."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from ..channels import labelled
from ..extras import require
from ..roles import recognise
from ..signals import Signals
from .arrays import ArrayTable, Column, Reader, as_numbers
from .table import CHUNK_ROWS, require_width

_READ_BUFFER_BYTES = 1 << 18  # without one, a whole row group is loaded


def open_table(path: Path, kind: str, signals: Signals, opened: contextlib.ExitStack) -> ArrayTable:
    types = require("pyarrow.types", "parquet")
    parquet = require("pyarrow.parquet", "parquet")
    file = parquet.ParquetFile(path, buffer_size=_READ_BUFFER_BYTES, pre_buffer=False)
    opened.callback(file.close)
    require_width(len(file.schema_arrow))
    columns = []
    for field in file.schema_arrow:
        channel = labelled(field.name, (field.metadata or {}).get(b"unit", b"").decode())
        is_time = (recognise(channel.name) or "?")[0] == "t"
        is_text = types.is_string(field.type) or types.is_large_string(field.type)
        if types.is_timestamp(field.type) or (is_text and is_time):
            channel, dtype = labelled(channel.name, "s"), "datetime64[ns]"
        elif types.is_duration(field.type):
            channel, dtype = labelled(channel.name, "s"), "timedelta64[ns]"
        elif any(
            test(field.type) for test in (types.is_floating, types.is_integer, types.is_decimal)
        ):
            dtype = "float64"
        else:
            continue
        if field.name == "__index_level_0__" and dtype != "float64":  # pandas's time index
            channel = labelled("time", "s")
        if read := as_numbers(_reader(file, field.name, dtype), np.dtype(dtype)):
            columns.append(Column(channel, file.metadata.num_rows, read))
    return ArrayTable(kind, columns)


def _reader(file: Any, name: str, dtype: str) -> Reader:
    batches, unused = None, np.empty(0, dtype)

    def read(start: int, stop: int) -> Any:
        nonlocal batches, unused
        if start == 0 or batches is None:
            batches = file.iter_batches(CHUNK_ROWS, columns=[name], use_threads=False)
            unused = unused[:0]
        while len(unused) < stop - start:
            cells = next(batches).column(0).to_numpy(zero_copy_only=False)
            if cells.dtype == object and dtype != "float64":
                cells = np.array([(cell or "NaT").removesuffix("Z") for cell in cells])
            unused = np.concatenate((unused, cells.astype(dtype)))
        values, unused = unused[: stop - start], unused[stop - start :]
        return values

    return read
