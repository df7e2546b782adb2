"""The state directory. After opening it, the main loop waits for no disk."""

import contextlib
import fcntl
import os
import sqlite3
import time
from collections import deque
from functools import partial
from pathlib import Path

from ...estimator.errors import InputError
from ..messages import Message
from ..settings import Storage
from . import black_box
from .background import Background
from .journal import LATCH_KINDS, Journal, read_events
from .latch_file import LatchFile
from .ring import SampleRing

_RETRY_S = 1.0


class DirectoryInUseError(InputError):
    """Another daemon holds the state directory."""


class Store:
    """Owns the state directory. Failures of the disk gather in `problems`, and raise nothing."""

    def __init__(self, settings: Storage) -> None:
        self.directory = settings.state_directory
        self.problems: deque[str] = deque(maxlen=100)
        self._settings = settings
        self._lock_fd = self._lock()
        self._latch_files: dict[str, LatchFile] = {}
        self._noted: dict[str, bytes] = {}
        self._stored: dict[str, bytes] = {}
        self._flush_at_s = 0.0
        self._journal = Journal(self.directory, settings.max_events)
        self._past: list[Message] = []
        with contextlib.suppress(sqlite3.Error, OSError):  # the writer reports these
            self._past = read_events(self.directory, LATCH_KINDS)
        # Apart, so that a latch never queues behind megabytes of samples.
        self._latch_thread = Background("latch", self.problems.append)
        self._journal_thread = Background("journal", self.problems.append)
        self._black_box_thread = Background("black box", self.problems.append)

    def recall(self, drive: str) -> Message | None:
        """The record of the drive's latched fault, if it has one."""
        file = self._latch_files[drive] = LatchFile(self.directory, drive)
        record = file.load()
        past = [event for event in self._past if event["drive"] == drive]
        if file.damaged:
            self.problems.append(f"latch: {file.path} is damaged")
        if past and (record is None or (file.damaged and record["event"] in past[:-1])):
            latched = past[-1]["status"]["latched"] if past[-1]["kind"] == "fault" else None
            record = {"latched": latched, "event": past[-1]}
        if record is None:
            self._latch_thread.submit(file.allocate)
            return None
        # The last run may have ended before either reached the disk.
        self.remember(drive, record["latched"], record["event"])
        self.journal(record["event"])
        return record if record["latched"] is not None else None

    def other_latched_drives(self) -> list[str]:
        """Those with a stored fault that `recall` was not asked for, as after a renaming."""
        others = {path.stem for path in self.directory.glob("*.latch")} - set(self._latch_files)
        records = {drive: LatchFile(self.directory, drive).load() for drive in sorted(others)}
        return [drive for drive, record in records.items() if record and record["latched"]]

    def remember(self, drive: str, latched: Message | None, event: Message) -> None:
        """Once this returns, the latch outlives the process. `flush` takes it to the disk."""
        self._noted[drive] = self._latch_files[drive].note(latched, event)
        self._flush_at_s = 0.0

    def is_stored(self, drive: str) -> bool:
        return self._stored.get(drive) is self._noted.get(drive)

    def flush(self, now_s: float) -> None:
        """Offer the disk every new latch at once, and each second any that it has refused."""
        if now_s >= self._flush_at_s and self._latch_thread.idle:
            self._flush_at_s = now_s + _RETRY_S
            self._submit_latches()

    def journal(self, event: Message) -> None:
        self._journal_thread.submit(partial(self._journal.append, event))

    def save_black_box(self, name: str, ring: SampleRing, start: int, trip: int, end: int) -> None:
        def save() -> None:
            rows = ring.read(start, end)
            cap_bytes = int(self._settings.black_box_mb * 1e6)
            black_box.save(self.directory / name, rows, len(rows) - (end - trip), cap_bytes)

        self._black_box_thread.submit(save)

    def close(self, timeout_s: float = 1.0) -> None:
        end_s = time.monotonic() + timeout_s
        self._submit_latches()
        self._journal_thread.submit(self._journal.close)
        for thread in (self._latch_thread, self._journal_thread, self._black_box_thread):
            thread.drain(max(end_s - time.monotonic(), 0))
        if self._lock_fd is not None:
            os.close(self._lock_fd)

    def _submit_latches(self) -> None:
        for drive in self._latch_files:
            if not self.is_stored(drive):
                self._latch_thread.submit(partial(self._store_latch, drive))

    def _store_latch(self, drive: str) -> None:
        framed = self._noted[drive]
        if self._stored.get(drive) is not framed:
            self._latch_files[drive].store(framed)
            self._stored[drive] = framed

    def _lock(self) -> int | None:
        """Locks the directory itself, which works on a read-only disk too."""
        try:
            self.directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            fd = os.open(self.directory, os.O_RDONLY | os.O_DIRECTORY)
        except OSError as error:
            self.problems.append(f"state directory: {error}")
            return None
        try:
            fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(fd)
            raise DirectoryInUseError(
                f"the state directory {self.directory} is in use by another daemon; "
                "give this one its own with [storage] directory"
            ) from None
        except OSError as error:
            self.problems.append(f"state directory: cannot be locked: {error}")
        return fd


def latch_events(directory: Path) -> list[Message]:
    """The events behind the stored latches, which a killed daemon may not have journalled."""
    records = [LatchFile(directory, path.stem).load() for path in directory.glob("*.latch")]
    return [record["event"] for record in records if record and record["latched"]]
