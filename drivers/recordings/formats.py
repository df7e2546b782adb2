"""Opens a file as the format that its first bytes show."""

import contextlib
import importlib
import re
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path
from typing import IO

from ...estimator.errors import InputError
from ..signals import Signals
from ..text import wide_encoding, without_colours
from .table import Table, reading
from .text_stream import Rewound, TextStream, unpacked

_HEAD_BYTES = 4096
_MAT = rb"MATLAB [57]|(.{512})?\x89HDF\r\n|.{124}\x00\x01IM"
# Version 4 has no mark, only a type, two sizes, a flag and a name, in either byte order.
_MAT += rb"|[\0-\x34]\0{3}.{8}[\0\1]\0{3}[\2-\x80]\0{3}[A-Za-z]"
_MAT += rb"|\0\0[\3\4].{9}\0{3}[\0\1]\0{3}[\2-\x80][A-Za-z]"
_CANDUMP = rb"(#[^\n]*\n|\n)*+([^\n]*\n){0,3}?"  # comments, or a terminal's prompt
_CANDUMP += rb"[ \t]*(\([\d.: -]+\) +)?[\w.-]+ +([RT]X . . +)?[0-9A-F]{3}([0-9A-F]{5})?"
_CANDUMP += rb"(#([#0-9A-FR]|\s)| +\[\d\d?\] )"
_ASC = rb"((date |//)[^\n]*\n\s*){0,8}base +(hex|dec)\s"
_TRC = rb";\$FILEVERSION|(;[^\n]*\n\s*+)*+ *\d+\) +[\d.]+ +[0-9A-F]{3,8} +\d\s"
_COMTRADE = rb"--- *file type: *CFG|[^\n]*,[^\n]*\n *\d{1,6} *, *\d{1,6}A *, *\d{1,6}D"
# Name, how the file begins, the suffixes that promise it, and its reader.
_FORMATS = (
    ("NPZ", rb"PK\x03\x04|\x93NUMPY", (".npz", ".npy"), "numpy_files"),
    ("XLSX", rb"(?!)", (".xlsx", ".xlsm"), "workbook"),  # a ZIP archive too, told by its members
    ("MAT", _MAT, (".mat", ".h5"), "matlab.reader"),
    ("TDMS", rb"TDSm", (".tdms",), "tdms"),
    ("MDF", rb"MDF {5}|UnFinMF ", (".mf4", ".mdf"), "mdf.reader"),
    ("Parquet", rb"PAR1", (".parquet",), "parquet"),
    ("BLF", rb"LOGG\x90\x00", (".blf",), "can_logs.reader"),
    ("candump", rb"(?i)" + _CANDUMP, (), "can_logs.reader"),
    ("ASC", rb"(?i)" + _ASC, (), "can_logs.reader"),
    ("TRC", rb"(?i)" + _TRC, (), "can_logs.reader"),
    ("COMTRADE", rb"(?i)" + _COMTRADE, (".cff",), "comtrade_files"),
)
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


def open_table(
    path: str | Path, signals: Signals, opened: contextlib.ExitStack
) -> tuple[Table, str]:
    """The table and its format's name. What must be closed is left on `opened`."""
    try:
        file: IO[bytes] = sys.stdin.buffer if str(path) == "-" else _open(Path(path), opened)
        packing, stream = unpacked(file)
        with reading(packing or "text"):
            head = stream.read(_HEAD_BYTES)
        kind = _kind(head)
        if kind is None and (description := _description_of(Path(path))):
            return _read_as("COMTRADE", description, signals, opened)
    except OSError as error:
        raise InputError(error.strerror or str(error)) from error
    if not head:
        raise InputError("the file is empty")
    content = Rewound(head, stream)
    if kind:
        if packing or str(path) == "-" or not file.seekable():
            path = _spooled(content, packing or "piped", opened)
        return _read_as(kind, Path(path), signals, opened)
    if head.startswith(_OLD_OFFICE):
        raise InputError("an old or encrypted Excel workbook: save it as plain .xlsx, or as CSV")
    for kind, _, suffixes, _ in _FORMATS:
        if Path(path).suffix.lower() in suffixes:
            raise InputError(f"cut off, or not a {kind} file that Turnwatch reads")

    from .text_table import TextTable  # loads numba

    return TextTable(
        TextStream(content, file, packing or "text", signals.encoding), signals
    ), "text"


def sibling(path: Path, suffix: str) -> Path | None:
    """The file of the same name with this suffix, in either letter case."""
    candidates = (path.with_suffix(spelling) for spelling in (suffix, suffix.upper()))
    return next((candidate for candidate in candidates if candidate.is_file()), None)


def _kind(head: bytes) -> str | None:
    decoded = without_colours(head.decode(wide_encoding(head) or "utf-8-sig", "ignore"))
    text = re.sub("\r+\n?", "\n", decoded).encode()
    for kind, start, _, _ in _FORMATS:
        if re.match(start, head, re.DOTALL) or re.match(start, text, re.DOTALL):
            return kind
    return None


def _description_of(path: Path) -> Path | None:
    """A COMTRADE data file says nothing of itself."""
    if path.suffix.lower() != ".dat" or (description := sibling(path, ".cfg")) is None:
        return None
    with description.open("rb") as file:
        return description if _kind(file.read(_HEAD_BYTES)) == "COMTRADE" else None


def _read_as(
    kind: str, path: Path, signals: Signals, opened: contextlib.ExitStack
) -> tuple[Table, str]:
    if kind == "NPZ" and zipfile.is_zipfile(path):
        with reading("ZIP"), zipfile.ZipFile(path) as archive:
            kind = "XLSX" if "xl/workbook.xml" in archive.namelist() else kind
    module = next(module for name, _, _, module in _FORMATS if name == kind)
    reader = importlib.import_module(f".{module}", __package__)
    with reading(kind):
        table: Table = reader.open_table(path, kind, signals, opened)
    if not table.channels:
        raise InputError("; ".join([f"the {kind} file holds no channels of numbers", *table.notes]))
    return table, kind


def _open(path: Path, opened: contextlib.ExitStack) -> IO[bytes]:
    return opened.enter_context(path.open("rb"))


def _spooled(stream: Rewound, kind: str, opened: contextlib.ExitStack) -> Path:
    """Binary formats need to seek, which a pipe or a packed stream cannot."""
    path = Path(opened.enter_context(tempfile.TemporaryDirectory()), "recording")
    with path.open("wb") as copy, reading(kind):
        shutil.copyfileobj(stream, copy)
    return path
