"""Frames on a byte stream: A5 5A, the length and its complement, the packet, and a CRC-32."""

import struct
import zlib

SYNC = b"\xa5\x5a"
# The complement exposes a damaged length at once, not after waiting for that many bytes.
_HEAD = struct.Struct("<2sHH")
_CRC = struct.Struct("<I")


def framed(packet: bytes) -> bytes:
    head = _HEAD.pack(SYNC, len(packet), len(packet) ^ 0xFFFF)
    return head + packet + _CRC.pack(zlib.crc32(packet))


class Deframer:
    def __init__(self, max_packet_bytes: int, counters: dict[str, int]) -> None:
        counters.update(crc_errors=0, skipped_bytes=0)
        self._max_bytes, self._counters = max_packet_bytes, counters
        self._buffer = b""

    def reset(self) -> None:
        self._counters["skipped_bytes"] += len(self._buffer)
        self._buffer = b""

    def feed(self, data: bytes) -> list[bytes]:
        """The packets that `data` completes. After damage it hunts on from the next byte."""
        buffer, packets = self._buffer + data, []
        position = used_bytes = 0
        while True:
            start = buffer.find(SYNC, position)
            if start < 0:
                may_begin = position < len(buffer) and buffer.endswith(SYNC[:1])
                start = len(buffer) - may_begin
            if len(buffer) - start < _HEAD.size:
                break
            _, length, complement = _HEAD.unpack_from(buffer, start)
            position = start + 1
            if length ^ complement != 0xFFFF or length > self._max_bytes:
                continue
            end = start + _HEAD.size + length
            if len(buffer) < end + _CRC.size:
                break
            packet = buffer[start + _HEAD.size : end]
            if _CRC.unpack_from(buffer, end)[0] != zlib.crc32(packet):
                self._counters["crc_errors"] += 1
                continue
            packets.append(packet)
            position = end + _CRC.size
            used_bytes += position - start
        self._counters["skipped_bytes"] += start - used_bytes
        self._buffer = buffer[start:]
        return packets
