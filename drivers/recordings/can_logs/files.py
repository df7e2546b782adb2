"""The frames in a log file, with what python-can's readers get wrong put right."""

import io
import itertools
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ....estimator.errors import InputError
from ...extras import require
from ...text import printable, wide_encoding, without_colours
from ..table import reading
from . import candump
from .log import FrameLog, LoggedFrame

_LONGEST_LINE = 1 << 13
_REPORT_EVERY = 2048
_ASC_BASE = re.compile(r"(?i)\s*base\s+(hex|dec)(?:\s+timestamps\s+(\w+))?")
_ASC_EVENT = re.compile(r"\s*(\d+\.\d+)(\s.*)", re.DOTALL)
_ASC_NAMED = re.compile(r"(\s+\d+\s+)\w+(\s+[RT]x\s.*\bID = (\d+)(x?)\s*)", re.DOTALL)
_TRC_VERSIONS = ("1.0", "1.1", "1.3", "2.0", "2.1")


class LogFile(FrameLog):
    def __init__(self, path: Path, kind: str) -> None:
        super().__init__()
        self._can, self._path, self._kind = require("can", "can"), path, kind
        logging.getLogger("can").setLevel(logging.ERROR)  # what it skips shows as gaps
        self._size = path.stat().st_size

    def frames(self) -> Iterator[Any]:
        with reading(self._kind), self._path.open("rb") as raw:
            for number, frame in enumerate(self._parsed(raw)):
                if number % _REPORT_EVERY == 0 and not raw.closed:
                    self.progress = max(self.progress, raw.tell() / self._size)
                yield frame

    def _parsed(self, raw: IO[bytes]) -> Iterator[Any]:
        if self._kind == "candump":
            return self._candump(self._lines(raw))
        if self._kind == "TRC":
            return (frame for frame in self._can.TRCReader(_trc_lines(self._lines(raw))))
        if self._kind == "ASC":
            return _from_one(self._can.ASCReader(_asc_lines(self._lines(raw))))
        reader = self._can.BLFReader(raw)
        if reader.file_size > self._size:
            raise InputError("cut off BLF file: it is shorter than its header says")
        return _from_one(reader)

    def _lines(self, raw: IO[bytes]) -> Iterator[str]:
        """Leaves out a last line that has no ending and is shorter than the one before."""
        encoding = wide_encoding(raw.read(512)) or "utf-8-sig"
        raw.seek(0)
        with io.TextIOWrapper(raw, encoding, "replace") as text:
            previous_length = 0
            while line := text.readline(_LONGEST_LINE):
                if len(line) == _LONGEST_LINE:
                    line = line.strip("\0")  # what a card holds after a loss of power
                    if len(line) == _LONGEST_LINE:
                        raise InputError(f"a line is over the limit of {_LONGEST_LINE} characters")
                if not line.endswith("\n") and len(line.rstrip("\0")) < previous_length - 1:
                    self.is_cut |= line.strip().lower() not in ("", "\x1a", "end triggerblock")
                    return
                if line.strip():
                    previous_length = len(line)
                    yield without_colours(line)

    def _candump(self, lines: Iterator[str]) -> Iterator[LoggedFrame]:
        frames = self._candump_frames(lines)
        first = list(itertools.islice(frames, candump.PROBED_FRAMES))
        frames = itertools.chain(first, frames)
        if not candump.are_intervals(first):
            return frames
        self.guesses[:] = ["each stamp counts from the frame before, as `candump -td` prints it"]
        return candump.added_up(frames)

    def _candump_frames(self, lines: Iterator[str]) -> Iterator[LoggedFrame]:
        skipped = 0
        for line in lines:
            if frame := candump.parse_line(line):
                yield frame
            elif not line.startswith("#"):
                skipped += 1
                self.skipped_lines = max(self.skipped_lines, skipped)


def _from_one(frames: Any) -> Iterator[Any]:
    """Vector's tools number their buses from 1, and python-can from 0."""
    for frame in frames:
        frame.channel = (frame.channel or 0) + 1
        yield frame


def _asc_lines(lines: Iterator[str]) -> Iterator[str]:
    """With a header that python-can follows, absolute stamps, and numbers in place of names."""
    header = list(itertools.islice(lines, 32))
    base = next(filter(None, map(_ASC_BASE.match, header)), None)
    is_hex = base is None or base[1].lower() == "hex"
    is_relative = base is not None and (base[2] or "").lower() == "relative"
    yield f"base {'hex' if is_hex else 'dec'} timestamps absolute"
    yield "internal events logged"
    time_s = 0.0
    for line in itertools.chain(header, lines):
        if event := _ASC_EVENT.match(line):  # every event counts, be it a frame or not
            time_s, rest = float(event[1]) + time_s * is_relative, event[2]
            if named := _ASC_NAMED.fullmatch(rest):
                rest = f"{named[1]}{int(named[3]):{'X' if is_hex else 'd'}}{named[4]}{named[2]}"
            yield f"{time_s:.9f}{rest}"


def _trc_lines(lines: Iterator[str]) -> Iterator[str]:
    for line in lines:
        if line.startswith(";$FILEVERSION"):
            version = line.partition("=")[2].strip()
            if version not in _TRC_VERSIONS:  # python-can would read it as 1.0
                raise InputError(
                    f"TRC version {printable(version, 10)} is not read, only "
                    f"{', '.join(_TRC_VERSIONS)}: convert the file with PEAK-Converter"
                )
        if "ERROR" not in line:  # an error frame of version 1.0 stops python-can
            yield line
