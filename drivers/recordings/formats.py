"""Opens a file as the format that its first bytes show."""

import contextlib
import gzip
import importlib
import re
import shutil
import sys
import tempfile
import zlib
from pathlib import Path
from typing import IO

from ...estimator.errors import InputError
from ..signals import Signals
from .table import Table, reading
from .text_stream import Rewound, TextStream

_HEAD_BYTES = 1024
# Name, how the file begins, the suffixes that promise it, and its reader.
_BINARY_FORMATS = (
    ("NPZ", rb"PK\x03\x04|\x93NUMPY", (".npz", ".npy"), "numpy_files"),
    ("MAT", rb"MATLAB [57]|(.{512})?\x89HDF\r\n|.{124}\x00\x01IM", (".mat", ".h5"), "matlab"),
    ("TDMS", rb"TDSm", (".tdms",), "tdms"),
    ("MDF", rb"MDF {5}|UnFinMF ", (".mf4", ".mdf"), "mdf"),
    ("Parquet", rb"PAR1", (".parquet",), "parquet"),
    ("BLF", rb"LOGG\x90\x00", (".blf",), "can_log"),
    ("candump", rb"\s*\(\d+\.\d+\) +\S+ +[0-9A-Fa-f]+#", (), "can_log"),
    ("ASC", rb"(?i)date [^\n]*\n\s*base +(hex|dec)", (), "can_log"),
    ("TRC", rb";\$FILEVERSION", (), "can_log"),
)


def open_table(
    path: str | Path, signals: Signals, opened: contextlib.ExitStack
) -> tuple[Table, str]:
    """The table and its format's name. What must be closed is left on `opened`."""
    try:
        file: IO[bytes] = sys.stdin.buffer if str(path) == "-" else _open(Path(path), opened)
        head = file.read(_HEAD_BYTES)
    except OSError as error:
        raise InputError(error.strerror or str(error)) from error
    if not head:
        raise InputError("the file is empty")
    is_gzip = head.startswith(b"\x1f\x8b")
    with reading("gzip"):
        content = zlib.decompressobj(wbits=31).decompress(head, _HEAD_BYTES) if is_gzip else head
    for kind, start, _, module in _BINARY_FORMATS:
        if re.match(start, content, re.DOTALL):
            if is_gzip or str(path) == "-" or not file.seekable():
                path = _spooled(Rewound(head, file), is_gzip, opened)
            reader = importlib.import_module(f".{module}", __package__)
            with reading(kind):
                table: Table = reader.open_table(Path(path), kind, signals, opened)
            if not table.channels:
                raise InputError(f"the {kind} file holds no channels of numbers")
            return table, kind
    for kind, _, suffixes, _ in _BINARY_FORMATS:
        if Path(path).suffix.lower() in suffixes:
            raise InputError(f"cut off, or not a {kind} file that Turnwatch reads")

    from .text_table import TextTable  # loads numba

    return TextTable(TextStream(head, file, signals.encoding), signals), "text"


def _open(path: Path, opened: contextlib.ExitStack) -> IO[bytes]:
    return opened.enter_context(path.open("rb"))


def _spooled(stream: Rewound, is_gzip: bool, opened: contextlib.ExitStack) -> Path:
    """Binary formats need to seek, which a pipe or a packed stream cannot."""
    path = Path(opened.enter_context(tempfile.TemporaryDirectory()), "recording")
    with path.open("wb") as copy, reading("gzip" if is_gzip else "piped"):
        shutil.copyfileobj(gzip.GzipFile(fileobj=stream) if is_gzip else stream, copy)
    return path
