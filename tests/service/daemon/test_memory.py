"""What the detector has learned outlasts a restart, unless it is of another machine."""

from dataclasses import replace

import numpy as np
import pytest
from daemons import Daemon, Inverter, kill_and_recover, turnwatch, wait_until, write_config
from watched_drives import CHEAP, steady

from turnwatch.hil import simulate
from turnwatch.hil.faults import Short
from turnwatch.service import Monitor, load_config
from turnwatch.service.daemon.memory import MemoryKeeper
from turnwatch.service.daemon.storage import memory_file
from turnwatch.service.daemon.storage.journal import read_events
from turnwatch.service.daemon.storage.memory_file import (
    Memory,
    config_digest,
    load,
    memory_path,
    save,
)
from turnwatch.service.settings import Publish, Storage

THESIS = replace(load_config("thesis"), detector=CHEAP)
STRANGE = Memory({"no such array": np.arange(6.0).reshape(2, 3)}, config_digest(THESIS), "")


def trip(config, scenario):
    """One run from key-on to key-off. Returns what was said of the memory, and the last status."""
    monitor = Monitor(config)
    keeper = MemoryKeeper(config, monitor.detector)
    news = keeper.recall("", is_distrusted=False)
    for status in monitor.feed(simulate(scenario).samples):
        keeper.follow(status)
    assert keeper.wait(60)
    return " ".join([news or "", *keeper.problems]).strip(), status


@pytest.fixture
def config(tmp_path):
    return replace(THESIS, storage=Storage(tmp_path))


def test_a_short_that_grows_across_ten_restarts_is_not_learned_away(config):
    assert trip(config, steady("thesis", duration_s=3.0))[1]["state"] == "healthy"
    states = []
    for restart in range(1, 11):  # by steps that are each too small to trip
        shorts = (Short(0.0003 * 1.45 ** (restart - 1), "b"),)
        news, last = trip(config, steady("thesis", duration_s=3.0, shorts=shorts, seed=restart))
        assert news.startswith("recalled")
        states.append(last["state"])
    assert states[-2:] == ["fault", "fault"] and last["phase"] == "b"
    assert last["severity"] == pytest.approx(shorts[0].severity, rel=0.2)


def test_the_digest_follows_the_machine_and_its_signals_alone():
    traction = load_config("traction")
    others = [
        replace(THESIS, machine=replace(THESIS.machine, resistance_ohm=0.14)),
        replace(THESIS, signals=replace(THESIS.signals, angle_offset_rad=0.1)),
        replace(THESIS, source=replace(THESIS.source, sample_rate_hz=20_000)),
        traction,
        replace(traction, machine=replace(traction.machine, flux_map=None)),
    ]
    assert len({config_digest(each) for each in [THESIS, *others]}) == 6
    moved = replace(load_config("thesis"), publish=Publish("ipc://elsewhere"))
    assert config_digest(moved) == config_digest(THESIS)


@pytest.mark.parametrize(
    ("stored", "news"),
    [
        (STRANGE, "learning afresh"),
        (replace(STRANGE, config_digest="other"), "the config has changed"),
        (b"", "is damaged"),
        (b"PK\x03\x04 cut off", "is damaged"),
    ],
)
def test_a_memory_that_cannot_be_used_is_named_and_replaced(config, tmp_path, stored, news):
    path = memory_path(tmp_path, "main")
    path.write_bytes(stored) if isinstance(stored, bytes) else save(path, stored)
    said, last = trip(config, steady("thesis", duration_s=3.0))
    assert news in said and last["state"] == "healthy"
    assert set(load(path).arrays) != set(STRANGE.arrays)


def test_a_newer_file_is_left_alone(config, tmp_path, monkeypatch):
    path = memory_path(tmp_path, "main")
    with monkeypatch.context() as later:
        later.setattr(memory_file, "VERSION", memory_file.VERSION + 1)
        save(path, STRANGE)
    content = path.read_bytes()
    assert "newer Turnwatch" in trip(config, steady("thesis", duration_s=3.0))[0]
    assert path.read_bytes() == content


def test_a_save_that_fails_leaves_the_last_one_whole(tmp_path, monkeypatch):
    path = memory_path(tmp_path, "main")
    save(path, STRANGE)

    def refuse(fd):
        raise OSError("no space")

    monkeypatch.setattr("os.fsync", refuse)
    with pytest.raises(OSError, match="no space"):
        save(path, replace(STRANGE, arrays={}))
    assert load(path).arrays["no such array"].tolist() == [[0, 1, 2], [3, 4, 5]]
    assert list(tmp_path.iterdir()) == [path]


def test_it_outlasts_every_kill_but_not_a_forget(tmp_path):
    config = write_config(tmp_path / "drive.toml")
    with Daemon(config) as daemon, Inverter(config) as inverter:
        path = memory_path(daemon.directory, "main")

        def recalls():
            events = read_events(daemon.directory, ("memory",))
            return sum(event["text"].startswith("recalled") for event in events)

        wait_until(path.exists, 180)
        for count, role in enumerate(("estimator", "main"), 1):
            kill_and_recover(daemon, role)
            daemon.until(state="healthy")
            wait_until(lambda count=count: recalls() >= count)
        before = load(path)
        inverter.paused = True
        assert turnwatch("clear", "--config", config, "--forget", "--timeout", 60).returncode == 0
        wait_until(lambda: not path.exists())
        save(path, before)  # as a save would that was on its way
        kill_and_recover(daemon, "main")
        inverter.paused = False
        wait_until(lambda: load(path).machine_id != before.machine_id, 180)
        assert recalls() == 2
