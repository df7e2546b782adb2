"""Finds a text table's delimiter, its decimal mark and the line on which its numbers begin."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ...estimator.errors import InputError
from ..text import decode_narrow
from .cells import decimal_mark, is_clock, is_missing, is_number
from .table import MAX_COLUMNS, require_width

MAX_LINE_BYTES = 1 << 17
DELIMITERS = "\t;,| "
MAX_TITLE_LINES = 1000
_SAMPLE_LINES = 2 * MAX_TITLE_LINES + 16  # the later half shows the shape
_SAMPLE_CELLS = 2000
_CONTROL_BYTES = bytes([*range(9), *range(14, 26)])
_LINE = re.compile(rb"([^\r\n]*)(?:\r*\n|\r|\Z)")
_LINE_WITH_QUOTES = re.compile(  # a quoted cell may span lines
    rb'((?:(?<![^,;\t|\r\n])"(?:[^"]|""){0,1024}+"(?![^,;\t|\r\n])|[^\r\n"]+|")*+)(?:\r*\n|\r|\Z)'
)
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [\[(][^\s]*[\])])?)')  # `Ia [A]` is one cell


class _NoNumbersError(InputError):
    """In the lines that were sampled."""


@dataclass(frozen=True)
class Shape:
    delimiter: str
    decimal: str
    preamble: list[str]
    """The lines above the numbers."""
    data_offset: int
    width: int
    """Up to the last cell that is ever filled."""
    fewest_cells: int
    longest_row: int
    numeric_columns: list[int]
    clock_columns: list[int]
    is_code_page: bool
    """The lines above the numbers have letters that are not UTF-8."""


def split_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [quoted or bare for quoted, bare in _WORD.findall(line)]
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            return [cell.strip() for cell in cells]
        except csv.Error:
            pass
    return [cell.strip() for cell in line.split(delimiter)]


def filled_width(cells: Sequence[str]) -> int:
    return max((column + 1 for column, cell in enumerate(cells) if cell), default=0)


def line_too_long() -> InputError:
    return InputError(f"a line is longer than the limit of {MAX_LINE_BYTES} bytes")


def find_shape(head: bytes, is_whole_file: bool) -> Shape:
    lines, offsets = _lines(head, is_whole_file)
    try:
        return _shape_of(head, lines, offsets)
    except _NoNumbersError as error:
        if is_whole_file and len(lines) <= MAX_TITLE_LINES:
            raise
        raise InputError(
            f"no rows of numbers begin within the limit of {MAX_TITLE_LINES} lines "
            "(and 1 MiB) above them: remove the title lines"
        ) from error


def _shape_of(head: bytes, lines: list[str], offsets: list[int]) -> Shape:
    filled = [line for line in lines if line.strip(DELIMITERS + '"\x1a')]
    if not filled:
        raise InputError("the file is empty")
    probes = _spread(filled, _SAMPLE_CELLS // 8 // (1 + len(filled[-1]) // 40))
    delimiter = max(DELIMITERS, key=lambda candidate: _numeric_share(probes, candidate))
    if _numeric_share(probes, delimiter) == 0:
        delimiter = ","
    rows = _typical_rows([split_cells(line, delimiter) for line in probes])
    if not rows:
        raise _NoNumbersError("the file has no rows of numbers: it is cut off, or holds none")
    width = max(map(filled_width, rows))
    require_width(width)
    columns = [[row[c] for row in rows if c < len(row) and row[c]] for c in range(width)]
    numeric = [c for c, cells in enumerate(columns) if _mostly_numbers(cells)]
    if not numeric:
        raise _NoNumbersError("the file has no column of numbers")
    start = _first_data_line(lines, delimiter, numeric, width, keyed=not columns[0])
    marks = Counter(decimal_mark(cell) for c in numeric for cell in columns[c])
    lengths = sorted(map(len, rows))
    return Shape(
        delimiter,
        "," if marks[","] > marks["."] else ".",
        lines[:start],
        offsets[start],
        width,
        min(width, lengths[len(lengths) // 4]),  # some writers leave trailing empty cells out
        lengths[-1],
        numeric,
        [c for c in numeric if 2 * sum(map(is_clock, columns[c])) > len(columns[c])],
        "\ufffd" in head[: offsets[start]].translate(None, b"\xb0\xb5").decode("ascii", "replace")
        and "\ufffd" in head[: offsets[start]].decode("utf-8", "replace"),
    )


def _lines(head: bytes, is_whole_file: bool) -> tuple[list[str], list[int]]:
    pattern = _LINE_WITH_QUOTES if b'"' in head else _LINE
    matches = [m for m in itertools.islice(pattern.finditer(head), _SAMPLE_LINES) if m[0]]
    start = head[:2048].rstrip(b"\0")
    if len(start.translate(None, _CONTROL_BYTES)) < 0.95 * len(start):
        raise InputError("not a text table, nor any other format that Turnwatch reads")
    if any(len(match[1]) > MAX_LINE_BYTES for match in matches):
        raise line_too_long()
    is_unfinished = bool(matches) and matches[-1][0] == matches[-1][1]
    if is_unfinished and (not is_whole_file or len(matches) > 4):
        matches.pop()
    lines = [decode_narrow(match[1]).strip("\ufeff\0") for match in matches]
    return lines, [match.start() for match in matches]


def _spread(lines: Sequence[str], count: int) -> Sequence[str]:
    """A few lines from the later half, which a preamble seldom reaches."""
    later = lines[len(lines) // 2 :]
    return later[:: -max(1, len(later) // max(count, 3)) | 1]  # odd, for rows that alternate


def _numeric_share(lines: Sequence[str], delimiter: str) -> float:
    rows = [split_cells(line, delimiter)[:MAX_COLUMNS] for line in lines[:: len(lines) // 12 + 1]]
    cells = [cell for row in rows if len(row) > 1 for cell in row if not is_missing(cell)]
    split_share = sum(len(row) > 1 for row in rows) / len(rows)
    return split_share * sum(map(is_number, cells)) / max(len(cells), 1)


def _typical_rows(rows: Sequence[list[str]]) -> list[list[str]]:
    """Rows of numbers, without titles, footers and the odd damaged row."""
    counts = [sum(map(is_number, row[: MAX_COLUMNS + 1])) for row in rows]
    usual = sorted(counts)[len(counts) * 3 // 4]
    rows = [row for row, count in zip(rows, counts, strict=True) if 2 * count > usual]
    widths = sorted(map(filled_width, rows))
    return [row for row in rows if filled_width(row) <= widths[len(widths) * 3 // 4]]


def _mostly_numbers(cells: Sequence[str]) -> bool:
    return 2 * sum(map(is_number, cells)) > sum(not is_missing(cell) for cell in cells)


def _first_data_line(
    lines: Sequence[str], delimiter: str, numeric: Sequence[int], width: int, keyed: bool
) -> int:
    """`keyed`: the first column is empty beside the numbers, and holds keys above them."""

    def is_data(line: str) -> bool:
        cells = split_cells(line, delimiter)
        if keyed and numeric[0] == 1 and cells and cells[0]:
            return False
        shown = [cells[c] if c < len(cells) else "?text" for c in numeric]
        numbers = [is_number(cell) for cell in shown]
        texts = [not (n or is_missing(c)) for n, c in zip(numbers, shown, strict=True)]
        return not texts[0] and sum(numbers) > sum(texts)

    filled = [number for number, line in enumerate(lines) if line.strip(DELIMITERS + '"')]
    for place, number in enumerate(filled):
        if is_data(lines[number]):
            following = [is_data(lines[later]) for later in filled[place + 1 : place + 6]]
            if sum(following) >= min(3, len(following) - 1) and not _header_follows(
                [lines[later] for later in filled[place + 1 : place + 3]], delimiter, width
            ):
                return number
    raise _NoNumbersError("the file has no steady rows of numbers: it is cut off, or not a table")


def _header_follows(lines: Sequence[str], delimiter: str, width: int) -> bool:
    rows = [split_cells(line, delimiter) for line in lines if not line.startswith("#")]
    return any(
        sum(not (is_number(cell) or is_missing(cell)) for cell in row) >= width for row in rows
    )
