import json
import os
import shutil
import sqlite3
import threading

import numpy as np
import pytest
from daemons import refusal, turnwatch

from turnwatch.estimator import InputError
from turnwatch.service.daemon.events import new_event
from turnwatch.service.daemon.storage import black_box, latch_file
from turnwatch.service.daemon.storage.journal import FILE_NAME, Journal, read_events
from turnwatch.service.daemon.storage.latch_file import LatchFile
from turnwatch.service.daemon.storage.slot_file import SLOT_BYTES
from turnwatch.service.daemon.storage.store import Store
from turnwatch.service.settings import Storage

LATCHED = {"t": 1.0, "unix_time_s": 1.7e9, "phase": "b", "severity": 0.03}
FAULT = new_event("main", "run", 1, "fault", "fault in phase b", {"latched": LATCHED})


def latch(directory):
    store = Store(Storage(directory))
    store.recall("main")
    store.remember("main", LATCHED, FAULT)
    store.journal(FAULT)
    store.close(60)


def recalled(directory):
    store = Store(Storage(directory))
    record = store.recall("main")
    store.close(60)
    return record and record["latched"]


def test_the_directory_alone_holds_the_fault_as_after_a_power_loss(tmp_path):
    latch(tmp_path / "before")
    shutil.copytree(tmp_path / "before", tmp_path / "after")
    assert recalled(tmp_path / "after") == LATCHED
    shutil.rmtree(tmp_path / "before")
    assert recalled(tmp_path / "before") is None


@pytest.mark.parametrize("written_bytes", [1, 8, 40, 100])
def test_a_torn_write_leaves_the_record_before_it(tmp_path, written_bytes):
    file = LatchFile(tmp_path, "main")
    file.store(file.note(LATCHED, FAULT))
    file.store(file.note(None, FAULT))
    os.truncate(file.path, SLOT_BYTES + written_bytes)
    assert LatchFile(tmp_path, "main").load()["latched"] == LATCHED


@pytest.mark.parametrize("name", ["main.latch", FILE_NAME])
def test_either_file_may_be_destroyed(tmp_path, name):
    latch(tmp_path)
    (tmp_path / name).write_bytes(b"not what was written" * 1000)
    assert recalled(tmp_path) == LATCHED
    assert read_events(tmp_path) == [FAULT]
    assert LatchFile(tmp_path, "main").load()["latched"] == LATCHED


def test_a_stalled_disk_neither_holds_a_trip_up_nor_loses_it(tmp_path, monkeypatch):
    store, disk_answers = Store(Storage(tmp_path)), threading.Event()
    monkeypatch.setattr(LatchFile, "allocate", lambda file: disk_answers.wait())
    store.recall("main")
    store.remember("main", LATCHED, FAULT)
    store.flush(0.0)
    assert not store.is_stored("main")
    assert LatchFile(tmp_path, "main").load()["latched"] == LATCHED
    monkeypatch.undo()
    disk_answers.set()
    store.close(60)
    assert store.is_stored("main")


def test_a_fault_that_missed_the_journal_is_listed_and_can_be_cleared_with_no_daemon(tmp_path):
    LatchFile(tmp_path, "main").note(LATCHED, FAULT)
    file = LatchFile(tmp_path, "main")
    file.allocate()
    where = ("--state-directory", tmp_path)
    assert json.loads(turnwatch("events", *where, "--json").stdout) == FAULT
    assert turnwatch("clear", *where).stdout == "main: fault cleared\n"
    assert recalled(tmp_path) is None
    assert [event["kind"] for event in read_events(tmp_path)] == ["fault", "clear"]
    assert "no daemon runs" in refusal(turnwatch("clear", *where))


def test_a_renamed_drive_does_not_hide_its_fault(tmp_path):
    latch(tmp_path)
    store = Store(Storage(tmp_path))
    assert store.recall("front") is None
    assert store.other_latched_drives() == ["main"]
    store.close(60)


def test_newer_files_are_refused_and_left_alone(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(latch_file, "VERSION", 2)
        latch(tmp_path)
    with pytest.raises(InputError, match="newer Turnwatch"):
        LatchFile(tmp_path, "main").load()
    database = sqlite3.connect(tmp_path / FILE_NAME)
    database.execute("PRAGMA user_version = 2")
    database.close()
    with pytest.raises(InputError, match="newer Turnwatch"):
        Store(Storage(tmp_path))


def test_the_journal_is_bounded_and_chatter_pushes_out_no_fault_or_summary(tmp_path):
    journal = Journal(tmp_path, max_events=5)
    journal.append(FAULT)
    journal.append(new_event("main", "run", 2, "summary", "healthy"))
    for seq in range(3, 30):
        journal.append(new_event("main", "run", seq, "state", "healthy"))
    journal.close()
    assert [event["seq"] for event in read_events(tmp_path)] == [1, 2, 25, 26, 27, 28, 29]


def test_black_boxes_stay_under_their_cap(tmp_path):
    rows = np.repeat(np.arange(10_000.0)[:, None], 10, axis=1)
    names = [black_box.file_name(FAULT | {"unix_time_s": 1e9 + n}) for n in range(5)]
    for name in names[:4]:
        black_box.save(tmp_path / name, rows, 7000, cap_bytes=2_000_000)
        (tmp_path / black_box.FOLDER / "mine.npz").touch()
    kept = sorted(str(path.relative_to(tmp_path)) for path in tmp_path.glob("*/*"))
    assert kept == [*names[2:4], "black-box/mine.npz"]
    black_box.save(tmp_path / names[4], rows, 7000, cap_bytes=100_000)
    assert sum(path.stat().st_size for path in tmp_path.glob("*/*")) <= 100_000
    with np.load(tmp_path / names[4]) as saved:
        assert saved["t"][0] < 6500 and saved["t"][-1] > 7200
