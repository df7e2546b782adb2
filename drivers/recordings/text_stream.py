"""A text file's bytes: unpacked, and with UTF-16 and its kin turned into UTF-8."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import stat
from typing import IO, Protocol

from ...estimator.errors import InputError
from ..text import wide_encoding
from .table import reading

_PACKERS = {b"\x1f\x8b": ("gzip", gzip), b"BZh": ("bzip2", bz2), b"\xfd7zXZ": ("xz", lzma)}


class Rewound(io.RawIOBase):
    """Gives back the first bytes that were read from a stream, which may be a pipe."""

    def __init__(self, head: bytes, rest: IO[bytes] | io.RawIOBase) -> None:
        self._head, self._rest = head, rest

    def read(self, size: int = -1, /) -> bytes:
        data, self._head = self._head[:size], self._head[size:]
        return data + (self._rest.read(size - len(data)) or b"")


def unpacked(file: IO[bytes]) -> tuple[str | None, io.RawIOBase]:
    """How the file is packed, if it is, and its content."""
    head = file.read(max(map(len, _PACKERS)))
    for magic, (kind, packer) in _PACKERS.items():
        if head.startswith(magic):
            return kind, packer.open(Rewound(head, file))
    return None, Rewound(head, file)


class Text(Protocol):
    """Where a text table comes from."""

    @property
    def progress(self) -> float | None: ...

    def read(self, size: int) -> bytes: ...


class TextStream:
    def __init__(self, content: Rewound, file: IO[bytes], kind: str, encoding: str | None) -> None:
        self._unpacked, self._file, self._kind = content, file, kind
        status = os.fstat(file.fileno())
        self._size = status.st_size if stat.S_ISREG(status.st_mode) else None
        self._position = 0
        with reading(self._kind):
            self._pending = self._unpacked.read(512)
        if self._pending.startswith(codecs.BOM_UTF8):  # it outranks the config
            self._pending, encoding = self._pending.removeprefix(codecs.BOM_UTF8), None
        self.encoding = wide_encoding(self._pending) or encoding
        self._decoder = None
        if self.encoding and self.encoding != "utf-8":
            self._decoder = codecs.getincrementaldecoder(self.encoding)("replace")

    @property
    def progress(self) -> float | None:
        return min(1.0, self._position / self._size) if self._size else None

    def read(self, size: int) -> bytes:
        """About `size` bytes, in UTF-8 or an unmarked code page; none at the end."""
        with reading(self._kind):
            data, self._pending = self._pending + self._unpacked.read(size), b""
        if self._size:
            self._position = self._file.tell()
        if self._decoder is None:
            return data
        try:
            text = self._decoder.decode(data)  # half a character at the very end is left out
        except UnicodeError as error:
            raise InputError(f"not {self.encoding} text: {error}") from error
        return text.encode("utf-8", "replace") if text or not data else self.read(size)
