"""What UDP, serial and ZeroMQ share: packets in a layout become sample blocks."""

import math
import struct
from collections import deque
from collections.abc import Iterable

import numpy as np

from ...estimator.errors import InputError
from ...estimator.model.machine import Machine
from ...estimator.model.samples import FloatArray, SampleBlock
from ..layout import PacketFormat, counter_modulus
from ..mapping.channels import ChannelFinder, labelled, map_channels
from ..mapping.conversion import Converter
from ..sampling.bursts import StampCounter
from ..sampling.delays import Delays
from ..sampling.temperature import TemperatureGuard
from ..signals import Signals
from ..source import SourceSettings
from .sequence import Sequencer, numbered
from .shortcut import Shortcut

MAX_PACKETS_PER_READ = 512  # so that a flood cannot keep `read` from returning
_TIMES_AHEAD = 2048


class BlockMaker:
    """Numbered rows of a link's channels, mapped, converted and timed."""

    def __init__(
        self,
        finder: ChannelFinder,
        machine: Machine,
        rate_hz: float,
        counters: dict[str, int],
    ) -> None:
        self.channels = map_channels(finder)
        self.convert = Converter(self.channels, finder.signals, machine, counters)
        roles = self.channels.bindings
        self._shortcut = Shortcut.of(self.convert, np.dtype(float), np.eye(len(roles)))
        self._delays = Delays(finder.signals, rate_hz)
        self._guard = TemperatureGuard(counters) if "winding_temp" in roles else None
        self._rate_hz = rate_hz

    def __call__(self, indices: FloatArray, values: FloatArray) -> SampleBlock | None:
        t_s = indices / self._rate_hz
        rows = self._shortcut(t_s, values.tobytes()) if self._shortcut else None
        return self.aligned(self.convert(t_s, values) if rows is None else rows)

    def aligned(self, converted: FloatArray) -> SampleBlock | None:
        rows = self._delays(self._guard(converted) if self._guard else converted)
        return SampleBlock(rows) if len(rows) else None


class PacketDecoder:
    def __init__(
        self, settings: SourceSettings, signals: Signals, machine: Machine, counters: dict[str, int]
    ) -> None:
        counters.update(packets=0, malformed=0, oversized=0)
        self.misfit_bytes: deque[int] = deque(maxlen=32)
        self._counters, self._max_bytes = counters, settings.max_packet_bytes
        self._format = form = PacketFormat(settings.layout)
        channels = [labelled(label) for label in settings.layout.channels]
        try:
            finder = ChannelFinder(channels, signals)
            self._make_block = BlockMaker(finder, machine, settings.sample_rate_hz, counters)
        except InputError as error:
            raise InputError(f"[source.layout] channels: {error}") from error
        self._columns = self._make_block.channels.columns
        self._bytes_field = form.field("bytes")
        self._rate_hz, self._shortcut = settings.sample_rate_hz, None
        self._first_index, self._times_s = 0, np.empty(0)
        if form.plain_type is not None:  # then it can start from the packet's own bytes
            picks = np.diag(form.scales)[:, self._columns]
            self._shortcut = Shortcut.of(self._make_block.convert, form.plain_type, picks)

        # The counter is in the header, or else a channel of the first row, or there is none.
        self._counter_field = form.field("index")
        counts_packets = self._counter_field is None and form.field("sequence") is not None
        if counts_packets:
            self._counter_field = form.field("sequence")
        self._counter_in_row: struct.Struct | None = None
        self._counter_gain, self._next_index, modulus = 1.0, 0, None
        self._stamps: StampCounter | None = None
        is_counted = signals.sample_rate_hz == settings.sample_rate_hz
        clocks = ("index",) if is_counted else ("index", "t")
        if self._counter_field is not None:
            modulus = counter_modulus(form.header_codes[self._counter_field])
        elif role := next(filter(finder.has, clocks), None):
            binding = finder.bind(role)
            offset = form.header.size + form.offsets[binding.column]
            code = form.codes[binding.column]
            self._counter_in_row = struct.Struct(f"{form.header.format[0]}{offset}x{code}")
            if role == "t":
                seconds = binding.gain * form.scales[binding.column]
                self._counter_gain = seconds * settings.sample_rate_hz
                self._stamps = StampCounter(counters)
            else:
                modulus = counter_modulus(code)
        self._sequencer: Sequencer[bytes] = Sequencer(
            settings.sample_rate_hz, modulus, counters, counts_packets
        )

    def decode(self, packets: Iterable[bytes]) -> SampleBlock | None:
        """One block from all the packets that are sound and in order."""
        accepted: list[tuple[int, int, bytes]] = []
        header_bytes, row_bytes = self._format.header.size, self._format.row.itemsize
        for packet in packets:
            self._counters["packets"] += 1
            rows, spare_bytes = divmod(len(packet) - header_bytes, row_bytes)
            if len(packet) > self._max_bytes:
                self._counters["oversized"] += 1
            elif rows < 1 or spare_bytes or (counter := self._counter(packet, rows)) is None:
                self._counters["malformed"] += 1
                self.misfit_bytes.append(len(packet))
            else:
                accepted += self._sequencer.admit(counter, rows, packet[header_bytes:])
        if not accepted:
            return None
        if len(accepted) == 1:
            index, rows, rows_bytes = accepted[0]
            t_s = self._times(index, rows)
        else:
            rows_bytes = b"".join([payload for _, _, payload in accepted])
            t_s = numbered(accepted) / self._rate_hz
        if self._shortcut and (converted := self._shortcut(t_s, rows_bytes)) is not None:
            return self._make_block.aligned(converted)
        return self._make_block(numbered(accepted), self._format.values(rows_bytes, self._columns))

    def _times(self, index: int, rows: int) -> FloatArray:
        """Worked out ahead, which saves a sixth of what decoding a lone packet costs."""
        start = index - self._first_index
        if not 0 <= start <= len(self._times_s) - rows:
            self._first_index, start = index, 0
            self._times_s = np.arange(index, index + rows + _TIMES_AHEAD) / self._rate_hz
        return self._times_s[start : start + rows]

    def _counter(self, packet: bytes, rows: int) -> int | None:
        header = self._format.header.unpack_from(packet)
        stated_bytes = None if self._bytes_field is None else header[self._bytes_field]
        if stated_bytes not in (None, len(packet) - self._format.header.size):
            return None
        if self._counter_field is not None:
            counter = header[self._counter_field]
        elif self._counter_in_row is not None:
            counter = self._counter_in_row.unpack_from(packet)[0] * self._counter_gain
        else:
            counter, self._next_index = self._next_index, self._next_index + rows
        if not math.isfinite(counter):
            return None
        return self._stamps(counter, rows, packet) if self._stamps else round(counter)
