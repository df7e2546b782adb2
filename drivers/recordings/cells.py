"""One cell of a text table: numbers as people and spreadsheets spell them."""

import itertools
import math
import re
import unicodedata
from collections.abc import Sequence

from ..mapping.units import is_unit

_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ '’_.,])\d{3}(?:\1\d{3})*(?:([.,])\d*)?", re.ASCII)
_MISSING = re.compile(
    r"|[+-]?(?:nan(?:\(\w+\))?|inf|infinity|∞|1\.#\w+)|n/?a|n\.a\.|<na>|nat|null|none|nil|missing"
    r"|[-–—?*.]+|#[\w/]+[!?]?|\\n"
)
_CLOCK = re.compile(
    r"(?:[\w./, -]{0,30}[ t_])?\d\d?:\d\d(?::\d\d)?(?:[.,]\d+)? ?(?:[ap]m|z|utc|gmt|[+-][\d:]+)?"
)
_WITH_UNIT = re.compile(r"(.*\d) ?([^\d\s.,]+)")
_DIGITS = re.compile(r"[+-]?(\d*)(?:[.,](\d*))?(?:[eE]([+-]?\d*))?")
_LONGEST_CELL = 400
SWITCH_WORDS = {
    **dict.fromkeys((b"true", b"on", b"yes", b"enabled", b"wahr"), 1.0),
    **dict.fromkeys((b"false", b"off", b"no", b"disabled", b"falsch"), 0.0),
}


class AmbiguousNumber(ValueError):
    """Such as 1,234, which may be a thousand or one."""


def tidy(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell[:_LONGEST_CELL]).casefold().replace("−", "-")
    return text.strip(" \t\"'=\ufeff\u200b\x1a")


def is_missing(cell: str) -> bool:
    return not _PLAIN.fullmatch(cell) and _MISSING.fullmatch(tidy(cell)) is not None


def is_clock(cell: str) -> bool:
    return ":" in cell and _CLOCK.fullmatch(tidy(cell)) is not None


def decimal_mark(cell: str) -> str | None:
    """The mark that this number proves to be the decimal one."""
    text = tidy(cell)
    if grouped := _GROUPED.fullmatch(text):
        return grouped[2]
    marks = [mark for mark in ".," if mark in text]
    return marks[0] if len(marks) == 1 and _PLAIN.fullmatch(text.replace(",", ".")) else None


def parse_number(cell: str, decimal: str, is_stated: bool = False) -> float | None:
    """NaN for a missing value and None for text. `is_stated`: the user chose `decimal`."""
    text = tidy(cell)
    if _MISSING.fullmatch(text):
        return math.nan
    if (grouped := _GROUPED.fullmatch(text)) and grouped[1] != grouped[2]:
        separator, mark = grouped.groups()
        if separator in ".," and mark is None and text.count(separator) == 1:
            if separator == decimal:
                return float(text.replace(",", "."))
            if not is_stated:
                raise AmbiguousNumber(cell)
        text = text.replace(separator, "")
    text = text.replace(",", ".").replace("d", "e")  # Fortran's exponent
    return float(text) if _PLAIN.fullmatch(text) else None


def split_off_unit(cell: str) -> tuple[str, str]:
    """`1.5 A` as its number and its unit."""
    match = _WITH_UNIT.fullmatch(tidy(cell))
    return (match[1], match[2]) if match and is_unit(match[2]) else (cell, "")


def is_number(cell: str) -> bool:
    if _PLAIN.fullmatch(cell):  # nearly all are, and opening a file asks of thousands
        return True
    value = parse_number(split_off_unit(cell)[0], ".", is_stated=True)
    return is_clock(cell) if value is None else not math.isnan(value)


def has_all_digits(cell: str, earlier_cells: Sequence[str]) -> bool:
    """Whether a number is spelled as fully as those above it, and is of their size."""
    if cell and cell in earlier_cells[-1:]:
        return True
    own = _DIGITS.fullmatch(cell)
    others = [match for text in earlier_cells if text and (match := _DIGITS.fullmatch(text))]
    if not (cell and own and others):
        return False
    digits = [max(len(match[part] or "") for match in others) for part in (1, 2)]
    if digits[1] == 0 and len(own[1]) < digits[0]:
        return False
    if any(len(own[part] or "") < min(len(m[part] or "") for m in others) for part in (2, 3)):
        return False
    value, *values = (parse_number(m[0].replace(",", "."), ".") for m in (own, *others))
    known = [other for other in values if other is not None]
    if value is None or not known:
        return False
    largest_step = max((abs(b - a) for a, b in itertools.pairwise(known)), default=math.inf)
    return abs(value - known[-1]) <= 2 * largest_step
