"""One cell of a text table: numbers as people and spreadsheets spell them."""

import math
import re
import unicodedata

_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ '’_.,])\d{3}(?:\1\d{3})*(?:([.,])\d*)?", re.ASCII)
_MISSING = re.compile(
    r"|[+-]?(?:nan(?:\(\w+\))?|inf|infinity|∞|1\.#\w+)|n/?a|n\.a\.|<na>|nat|null|none|nil|missing"
    r"|[-–—?*.]+|#[\w/]+[!?]?|\\n"
)
_CLOCK = re.compile(
    r"(?:[\w./-]+[ t_,]+){0,3}\d\d?:\d\d(?::\d\d)?(?:[.,]\d+)? ?(?:[ap]m|z|utc|gmt|[+-][\d:]+)?"
)
_LONGEST_CELL = 400


class AmbiguousNumber(ValueError):
    """Such as 1,234, which may be a thousand or one."""


def tidy(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell[:_LONGEST_CELL]).casefold().replace("−", "-")
    return text.strip(" \t\"'=\ufeff\u200b\x1a")


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(tidy(cell)) is not None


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


def is_number(cell: str) -> bool:
    value = parse_number(cell, ".", is_stated=True)
    return is_clock(cell) if value is None else not math.isnan(value)
