"""CSV, TSV and their kin, streamed."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...estimator.errors import InputError
from ...estimator.model.samples import FloatArray
from ..mapping.channels import Binding, ChannelFinder, Request
from ..mapping.units import changes_nothing
from ..sampling.timing import Timed
from ..signals import Signals
from ..text import decode_narrow, printable
from . import scanner
from .cells import SWITCH_WORDS, AmbiguousNumber, has_all_digits, parse_number, split_off_unit
from .row_clock import RowClock, time_binding, timed
from .table import Table
from .text_header import read_header
from .text_shape import MAX_LINE_BYTES, find_shape, line_too_long, split_cells
from .text_stream import Text

_CHUNK_BYTES = 1 << 20
_TOLERATED_ROWS, _TOLERATED_SHARE = 20, 0.01  # more damage than both is a misunderstanding
_DAY_S = 86_400


class TextTable(Table):
    def __init__(self, stream: Text, signals: Signals) -> None:
        super().__init__()
        self._stream = stream
        head = stream.read(_CHUNK_BYTES)
        following = stream.read(1024)
        self._shape = shape = find_shape(head, is_whole_file=not following)
        self._header = read_header(shape, signals.columns)
        self._unread = head[shape.data_offset :] + following
        self.channels = self._header.channels
        if self._header.mapped_version is not None:
            self.mark_mapped(self._header.mapped_version)
        self._is_decimal_stated = signals.decimal is not None and not self.is_mapped
        self._decimal = (self._is_decimal_stated and signals.decimal) or shape.decimal
        self.counters.update(empty_cells=0, bad_cells=0, malformed_rows=0, cut_lines=0)
        if self._decimal == "," and not self._is_decimal_stated:
            self.guesses.append("the decimal mark is a comma")
        if self._header.has_several_rates:
            self.notes.append(
                "the header gives the channels different rates, but each row is read as one instant"
            )
        if shape.is_code_page:
            self.notes.append(
                "the header is not UTF-8 and was read as Windows-1252; "
                "if its names look wrong, set encoding under [signals]"
            )
        self._tally = np.zeros(6, np.int64)
        self._tally[scanner.LINES] = len(shape.preamble)
        self._rows = self._bad_rows = 0
        self._first_damage = ""
        self._switches: set[int] = set()
        self._first_clock_s = self._last_clock_s = math.nan

    @property
    def progress(self) -> float | None:
        return self._stream.progress

    def main_columns(self) -> list[int]:
        return self._shape.numeric_columns

    def read(self, finder: ChannelFinder, requests: Sequence[Request]) -> Iterator[Timed]:
        header, clocks = self._header, self._shape.clock_columns
        if header.indexed and not finder.is_named("t"):
            clock = RowClock.choose(finder, None, header.clock)
            if clock.stated is header.clock:
                clock = RowClock(None, 0, header.clock)
        else:
            time = None if clocks and not finder.is_named("t") else time_binding(finder)
            if time and time.column not in self._shape.numeric_columns and header.clock:
                time = None  # LabVIEW can leave its X_Value column empty
            if clocks and (time is None or time.column in clocks):
                time = self._stamps(finder, time.column if time else clocks[0])
            clock = RowClock.choose(finder, time, header.clock)
        self.time_source = clock.describe(self.channels)
        self.note_clock(header.clock, clock.stated)
        columns = [*clock.columns, *(request.column for request in requests)]
        sparse = {request.column for request in requests if request.is_slow}
        self._switches = {request.column for request in requests if request.switch}
        return timed(clock, self._chunks(columns, sparse))

    def _stamps(self, finder: ChannelFinder, column: int) -> Binding:
        """A plain time column beside wall-clock stamps is the finer of the two."""
        plain = finder.bind_optional("t")
        if plain and plain.column in self._shape.numeric_columns:
            if plain.column not in self._shape.clock_columns:
                return plain
            column = plain.column
        return Binding(column, 1.0, 0.0, "s")

    def _chunks(self, columns: Sequence[int], sparse: set[int]) -> Iterator[FloatArray]:
        distinct = list(dict.fromkeys(columns))
        order = [distinct.index(column) for column in columns]
        dense = [slot for slot, column in enumerate(distinct) if column not in sparse]
        for text in self._whole_lines(distinct):
            bad_before = self.counters["bad_cells"]
            values = self._parse(text, distinct)
            if np.isnan(values.sum()):
                empty = int(np.isnan(values[:, dense]).sum())
                self.counters["empty_cells"] += max(
                    0, empty - (self.counters["bad_cells"] - bad_before)
                )
            self._rows += len(values)
            self._check_damage()
            yield values if len(order) == len(distinct) else values[:, order]
        if self._first_damage:
            rows = self._bad_rows + self.counters["malformed_rows"]
            self.notes.append(f"damaged rows are gaps ({rows} in all); first, {self._first_damage}")

    def _whole_lines(self, columns: Sequence[int]) -> Iterator[bytes]:
        text, self._unread, recent = self._unread, b"", b""
        while True:
            end = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1
            if len(text) - end > MAX_LINE_BYTES:
                raise line_too_long()
            if end:
                recent = (recent + text[max(0, end - 16_384) : end])[-16_384:]
                yield text[:end]
            more = self._stream.read(_CHUNK_BYTES)
            text = text[end:] + more
            if not more:
                break
        last = text.rstrip(b"\0\x1a")
        if last.endswith(b"\r"):
            yield last
        elif last.strip():
            self.may_be_cut = True
            if self._looks_whole(last, recent, columns):
                yield last
            else:
                self.counters["cut_lines"] += 1
                self.notes.append("the last line is cut short, and was left out")

    def _looks_whole(self, line: bytes, earlier: bytes, columns: Sequence[int]) -> bool:
        """Whether a line with no ending has all its cells, and all the digits of the last."""
        delimiter = self._shape.delimiter
        cells = split_cells(decode_narrow(line), delimiter)
        last = len(cells) - 1
        if len(cells) < max(self._shape.fewest_cells, max(columns) + 1) or line.count(b'"') % 2:
            return False
        if last not in columns or (line.endswith((b'"', b" ")) and cells[last]):
            return True
        rows = [split_cells(decode_narrow(row), delimiter) for row in earlier.splitlines()[-30:]]
        return has_all_digits(cells[last], [row[last] for row in rows if len(row) == len(cells)])

    def _parse(self, text: bytes, columns: Sequence[int]) -> FloatArray:
        shape, tally = self._shape, self._tally
        if not text.endswith(b"\n"):
            text += b"\n"
        slots = np.full(len(self.channels), -1, np.int64)
        slots[list(columns)] = range(len(columns))
        has_clock = columns[0] in shape.clock_columns
        most_rows = len(text) // max(shape.fewest_cells, 2) + 2  # untouched pages cost nothing
        if len(columns) > shape.fewest_cells:
            most_rows = text.count(b"\n") + text.count(b"\r") + 1
        values = np.empty((most_rows, len(columns)))
        odd_cells = np.empty((len(text) // 2 + 1, 5), np.int64)
        scanner.scan(
            np.frombuffer(text, np.uint8),
            ord(shape.delimiter),
            # Where commas part the cells, a decimal comma is quoted and takes the slow path.
            ord("." if self._decimal == shape.delimiter else self._decimal),
            slots,
            0 if has_clock else -1,
            shape.fewest_cells,
            values,
            odd_cells,
            tally,
        )
        if tally[scanner.LONGEST_LINE] > MAX_LINE_BYTES + 2:
            raise line_too_long()
        values = values[: tally[scanner.ROWS]]
        self._parse_odd_cells(text, odd_cells[: tally[scanner.ODD_CELLS]].tolist(), values, columns)
        if has_clock:
            values[:, 0] = self._since_first_row(values[:, 0])
        return values

    def _parse_odd_cells(
        self, text: bytes, cells: list[list[int]], values: FloatArray, columns: Sequence[int]
    ) -> None:
        bad_rows = set()
        for row, slot, start, end, line in cells:
            word = text[start:end].strip(b' "').lower()
            if word in SWITCH_WORDS and columns[slot] in self._switches:
                values[row, slot] = SWITCH_WORDS[word]
                continue
            cell = decode_narrow(text[start:end])
            number, unit = split_off_unit(cell)
            if not changes_nothing(unit, self.channels[columns[slot]].unit):
                number = cell
            try:
                value = parse_number(number, self._decimal, self._is_decimal_stated)
            except AmbiguousNumber:
                raise InputError(
                    f"line {line}: the mark in {printable(cell)} may be decimal or part thousands: "
                    'set decimal = "," or "." under [signals]'
                ) from None
            if value is not None:
                values[row, slot] = value
                continue
            bad_rows.add(row)
            self.counters["bad_cells"] += 1
            if not self._first_damage:
                name = printable(self.channels[columns[slot]].name)
                self._first_damage = f"line {line}: {printable(cell)!r} in {name} is not a number"
        self._bad_rows += len(bad_rows)

    def _check_damage(self) -> None:
        malformed = self.counters["malformed_rows"] = int(self._tally[scanner.MALFORMED])
        if malformed and not self._first_damage:
            line = self._tally[scanner.FIRST_MALFORMED_LINE]
            self._first_damage = f"line {line}: not the {self._shape.width} cells of other rows"
        damaged = malformed + self._bad_rows
        if damaged > max(_TOLERATED_ROWS, _TOLERATED_SHARE * self._rows):
            raise InputError(f"{self._first_damage} ({damaged} rows are damaged)")

    def _since_first_row(self, time_of_day_s: FloatArray) -> FloatArray:
        is_known = np.isfinite(time_of_day_s)
        stamps = time_of_day_s[is_known]
        if len(stamps):
            if math.isnan(self._first_clock_s):
                self._first_clock_s = self._last_clock_s = stamps[0]
            days = np.round(np.diff(stamps, prepend=self._last_clock_s) / _DAY_S).cumsum()
            stamps = stamps - _DAY_S * days
            self._last_clock_s = stamps[-1]
            time_of_day_s[is_known] = np.round(stamps - self._first_clock_s, 10)
        return time_of_day_s
