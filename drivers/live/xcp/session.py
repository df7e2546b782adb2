"""The dialogue that checks an ECU's identification and starts one DAQ list on it."""

import contextlib
import struct
from typing import Any

from ....estimator.errors import InputError
from ...extras import require
from ...text import decode_narrow, printable
from .a2l import time_unit_s
from .daq import DaqFormat, into_odts
from .link import Link
from .master import new_master, pyxcp
from .selection import Selection

_Refusal = pyxcp.types.XcpResponseError
_GARBLED = (require("construct", "xcp").ConstructError, struct.error)
_ID_EPK, _LONGEST_ID_BYTES = 5, 255
_WITH_STAMPS, _WHOLE_ELEMENT = 0x10, 0xFF
_STOP_ALL, _START_SELECTED, _SELECT = 0, 1, 2


class Session:
    def __init__(self, selection: Selection) -> None:
        self._selection, self._master = selection, new_master()
        self._ecu = f"the ECU at {selection.settings.place}"

    def start(self, link: Link) -> DaqFormat:
        """Raises `OSError` for what may pass, and `InputError` for what the user must mend."""
        transport = self._master.transport
        transport.link = link
        try:
            self._connect()
            self._require_matching_epk()
            return self._start_daq()
        except _Refusal as error:
            if str(error.args[0]) == "ERR_CMD_BUSY":
                raise ConnectionError("the slave is busy") from error
            command = transport.last_command_sent.name
            raise InputError(f"{self._ecu} refuses {command} with {error.args[0]}") from error
        except _GARBLED as error:
            command = transport.last_command_sent.name
            raise InputError(f"{self._ecu} gives an answer to {command} that is not XCP") from error

    def stop(self) -> None:
        """Waits for no answer, since the link may be dead."""
        with contextlib.suppress(OSError):
            self._master.transport.block_request(pyxcp.types.Command.DISCONNECT)

    def _connect(self) -> None:
        self._master.connect()
        slave = self._master.slaveProperties
        if not slave.supportsDaq:
            raise InputError(f"{self._ecu} offers no measurement (DAQ); is it in its boot loader?")
        if slave.bytesPerElement != 1:
            raise InputError(f"{self._ecu} addresses words and not bytes, which is unsupported")
        if min(slave.maxCto, slave.maxDto) < 8:
            raise InputError(f"{self._ecu} states packets of under 8 bytes, which is not XCP")
        if self._master.getStatus().resourceProtectionStatus.daq:
            raise InputError(f"{self._ecu} locks measurement by seed and key, which is unsupported")

    def _require_matching_epk(self) -> None:
        """With another build's addresses, any variable could pass for a current."""
        a2l = self._selection.a2l
        wanted = a2l.epk.strip()
        found = self._read_epk() if wanted else None
        if found is None and not self._selection.settings.allow_unidentified:
            lacking = f"{self._ecu} reveals" if wanted else f"{a2l.path} states"
            raise InputError(
                f"{lacking} no EPK, so nothing shows that the A2L is of the ECU's software: "
                "if you are sure, set allow_unidentified = true under [source.xcp]"
            )
        if found not in (None, wanted):
            raise InputError(
                f"{a2l.path} describes the software {printable(wanted)!r}, "
                f"but {self._ecu} runs {printable(found or '')!r}"
            )

    def _read_epk(self) -> str | None:
        master, a2l = self._master, self._selection.a2l
        reported = None
        with contextlib.suppress(_Refusal):
            answer = master.getId(_ID_EPK)
            if 0 < answer.length <= _LONGEST_ID_BYTES:
                reported = _text(bytes(answer.identification or self._upload(answer.length)))
        if a2l.epk_address is not None:
            with contextlib.suppress(_Refusal):
                master.setMta(a2l.epk_address)
                stored = _text(self._upload(len(a2l.epk.encode())))
                # Memory does not tell where the text ends: `V1` must not pass for `V10`.
                return reported if reported and reported.startswith(stored) else stored
        return reported

    def _upload(self, size_bytes: int) -> bytes:
        most = self._master.slaveProperties.maxCto - 1  # more would come as a block of packets
        sizes = [min(most, size_bytes - start) for start in range(0, size_bytes, most)]
        return b"".join(self._master.upload(size)[:size] for size in sizes)

    def _start_daq(self) -> DaqFormat:
        master = self._master
        processor, resolution = master.getDaqProcessorInfo(), master.getDaqResolutionInfo()
        if processor.daqProperties.daqConfigType != "DYNAMIC":
            raise InputError(f"{self._ecu} has only static DAQ lists, which are unsupported")
        id_bytes = int(processor.daqKeyByte.Identification_Field) + 1
        stamp_bytes = _stamp_bytes(processor, resolution)
        room_bytes = master.slaveProperties.maxDto - id_bytes
        odts = into_odts(self._selection.measurements, room_bytes, stamp_bytes)
        daq = processor.minDaq  # the lists below it are predefined
        with contextlib.suppress(_Refusal):  # some refuse to stop what does not run
            master.startStopSynch(_STOP_ALL)
        master.freeDaq()
        master.allocDaq(1)
        master.allocOdt(daq, len(odts))
        for odt, entries in enumerate(odts):
            master.allocOdtEntry(daq, odt, len(entries))
        for odt, entries in enumerate(odts):
            master.setDaqPtr(daq, odt, 0)
            for one in entries:
                try:
                    master.writeDaq(_WHOLE_ELEMENT, one.size_bytes, one.extension, one.address)
                except _Refusal as error:
                    raise InputError(
                        f"{self._ecu} refuses to measure {one.name!r} at {one.address:#x} "
                        f"with {error.args[0]}"
                    ) from error
        tick_s = time_unit_s(int(resolution.timestampMode.unit)) * resolution.timestampTicks
        mode = _WITH_STAMPS if stamp_bytes else 0
        master.setDaqListMode(mode, daq, self._selection.event.number, 1, 0)
        first_pid = master.startStopDaqList(_SELECT, daq).firstPid
        master.startStopSynch(_START_SELECTED)
        return DaqFormat(
            odts,
            "<" if master.slaveProperties.byteOrder == "INTEL" else ">",
            id_bytes,
            first_pid if id_bytes == 1 else 0,
            stamp_bytes,
            None if self._selection.ignores_stamps else tick_s,
            processor.daqProperties.overloadMsb,
        )


def _stamp_bytes(processor: Any, resolution: Any) -> int:
    size_bytes = int(resolution.timestampMode.size)
    is_offered = processor.daqProperties.timestampSupported and size_bytes in (1, 2, 4)
    return size_bytes if is_offered else 0


def _text(data: bytes) -> str:
    return decode_narrow(data.partition(b"\0")[0]).strip()
