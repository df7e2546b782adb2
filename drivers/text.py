"""Text in the encodings that editors, spreadsheets and instruments save."""

import codecs
import re

from ..estimator.errors import InputError

_WIDE = ("utf_16", "utf_16_le", "utf_16_be", "utf_32")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")


def wide_encoding(head: bytes) -> str | None:
    """Which form of UTF-16 or UTF-32 a file that begins so is in, if any."""
    sample = head[: min(len(head), 512) // 2 * 2]  # whole code units
    if b"\0" not in sample:  # the library takes rows such as 0,0,0 for Chinese in UTF-16
        return None
    from charset_normalizer import from_bytes

    best = from_bytes(sample, threshold=1.0, cp_isolation=["utf_8", "latin_1", *_WIDE]).best()
    return best.encoding if best and best.encoding in _WIDE else None


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("turnwatch.cp1252", _as_cp1252)


def decode_narrow(data: bytes) -> str:
    """UTF-8, with stray bytes as Windows-1252, whose µ and ° most code pages share.

    Detection would take some UTF-8, such as `λd`, for a code page, and garble a file of both.
    """
    return data.decode("utf-8", "turnwatch.cp1252")


def decode_text(data: bytes, where: str = "the file") -> str:
    """A whole small file as text, its lines ended by `\\n`. `where` names it in errors."""
    encoding = wide_encoding(data)
    try:
        text = data.decode(encoding) if encoding else decode_narrow(data)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{where}: cut off or damaged {error.encoding} text: {error.reason}"
        ) from error
    if "\0" in text:
        raise InputError(f"{where}: not a text file")
    text = text.lstrip("\ufeff").rstrip("\x1a")  # byte-order marks; DOS's end of file
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def without_colours(text: str) -> str:
    """As a terminal would show it: `candump -c` colours its lines even in a file."""
    return _COLOUR.sub("", text) if "\x1b" in text else text


def printable(text: str, limit: int = 80) -> str:
    """A user's text, shortened and with nothing that a terminal would obey."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:limit])
    return shown + "…" if len(text) > limit else shown
