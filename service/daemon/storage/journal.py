"""The event journal: an SQLite file of every transition with its freeze frame."""

import contextlib
import json
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from ....estimator.errors import InputError
from ...messages import Message

VERSION = 1
FILE_NAME = "events.sqlite3"
LATCH_KINDS = ("fault", "clear")
TREND_KINDS = ("summary", "forget")
DRAFT_SEQ = 0
"""Of a summary whose period goes on. The run's next summary of that drive takes its place."""

_CREATE = f"""
BEGIN;
CREATE TABLE IF NOT EXISTS events (
    id INTEGER PRIMARY KEY,
    unix_time_s REAL NOT NULL,
    drive TEXT NOT NULL,
    kind TEXT NOT NULL,
    run_id TEXT NOT NULL,
    seq INTEGER NOT NULL,
    event TEXT NOT NULL,  -- the whole message, as JSON
    UNIQUE (run_id, drive, seq)
);
PRAGMA user_version = {VERSION};
COMMIT;
"""
# Each class of events is trimmed apart, so that chatter pushes out no fault and no history.
_TRIM = f"""
DELETE FROM events WHERE id IN (
    SELECT id FROM events WHERE (kind IN {LATCH_KINDS}) + 2 * (kind IN {TREND_KINDS}) = ?
    ORDER BY id DESC LIMIT -1 OFFSET ?
)
"""
_DROP_DRAFT = f"DELETE FROM events WHERE run_id = ? AND drive = ? AND seq = {DRAFT_SEQ}"


class Journal:
    """The writer. It opens the file again after any error, so it outlasts a full disk."""

    def __init__(self, directory: Path, max_events: int) -> None:
        self._path, self._max_events = directory / FILE_NAME, max_events
        self._database: sqlite3.Connection | None = None
        self._appended = 0

    def append(self, event: Message) -> None:
        """An event that is there already is left alone."""
        try:
            self._append(event)
        except sqlite3.Error as error:
            self.close()
            if not _is_damage(error):
                raise
            kept = self._path.with_suffix(".damaged")
            self._path.replace(kept)
            for ending in ("-wal", "-shm"):
                Path(f"{self._path}{ending}").unlink(missing_ok=True)
            self._append(event)
            raise OSError(f"began anew; the damaged file is now {kept}") from error

    def close(self) -> None:
        database, self._database = self._database, None
        if database is not None:
            database.close()

    def _append(self, event: Message) -> None:
        if self._database is None:
            self._database = sqlite3.connect(self._path, timeout=1.0)
            self._database.execute("PRAGMA journal_mode = WAL")
            self._database.execute("PRAGMA synchronous = FULL")
            self._database.execute("PRAGMA cache_size = -256")
            if _version(self._database, self._path) == 0:
                self._database.executescript(_CREATE)
        columns = [event[name] for name in ("unix_time_s", "drive", "kind", "run_id", "seq")]
        with self._database as database:
            if event["kind"] == "summary":
                database.execute(_DROP_DRAFT, (event["run_id"], event["drive"]))
            database.execute(
                "INSERT OR IGNORE INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?)",
                [*columns, json.dumps(event)],
            )
            if self._appended % (1 + self._max_events // 100) == 0:
                database.executemany(_TRIM, [(each, self._max_events) for each in range(3)])
        self._appended += 1


def read_events(directory: Path, kinds: tuple[str, ...] = ()) -> list[Message]:
    return read_journal(directory / FILE_NAME, kinds)


def read_journal(path: Path, kinds: tuple[str, ...] = ()) -> list[Message]:
    """Oldest first. Raises sqlite3.Error for a file that cannot be read."""
    with _reader(path.absolute()) as database:
        if database is None:
            return []
        only = f"WHERE kind IN ({', '.join('?' * len(kinds))})" if kinds else ""
        rows = database.execute(f"SELECT event FROM events {only} ORDER BY id", kinds)
        try:
            return [json.loads(text) for (text,) in rows]
        except (ValueError, TypeError) as error:
            raise sqlite3.DatabaseError(f"an event is damaged: {error}") from None


@contextlib.contextmanager
def _reader(path: Path) -> Iterator[sqlite3.Connection | None]:
    if not path.is_file():
        yield None
        return
    # Reading a write-ahead log needs a writable directory; without one, read the main file.
    for mode in ("mode=ro", "immutable=1"):
        with contextlib.closing(sqlite3.connect(f"{path.as_uri()}?{mode}", uri=True)) as database:
            try:
                version = _version(database, path)
            except sqlite3.OperationalError:
                if mode == "mode=ro":
                    continue
                raise
            yield database if version else None
            return


def _version(database: sqlite3.Connection, path: Path) -> int:
    version: int = database.execute("PRAGMA user_version").fetchone()[0]
    if version > VERSION:
        raise InputError(f"{path} has version {version}, and needs a newer Turnwatch")
    return version


def _is_damage(error: sqlite3.Error) -> bool:
    return error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
