"""Each live source with its sender, end to end."""

import contextlib
import os
import select
import threading
import time
import tty
from dataclasses import replace

import numpy as np
import pytest
from logged_drive import (
    MACHINE,
    assert_finds_the_short,
    assert_same,
    columns_of,
    drained,
    joined,
    saved,
    simulated_short,
    steady,
)

from turnwatch.drivers import Layout, Signals, SourceSettings, open_source
from turnwatch.drivers.live import zeromq
from turnwatch.estimator import InputError
from turnwatch.hil.senders import open_sender

SIGNALS = Signals(angle_reference="q")


def carried(sender, source, block):
    """In step, so that no buffer overflows on a busy machine."""
    pieces = []
    for start in range(0, len(block), 50):
        sender.send(block[start : start + 50])
        pieces.append(drained(source, len(block[start : start + 50])))
    return joined(pieces)


def ends(settings, signals=SIGNALS):
    return open_source(settings, signals, MACHINE), open_sender(settings, signals, MACHINE)


@contextlib.contextmanager
def udp_ends(layout, signals=SIGNALS):
    settings = SourceSettings(listen="127.0.0.1:0", layout=layout)
    with open_source(settings, signals, MACHINE) as source:
        settings = replace(settings, listen=f"127.0.0.1:{source.address[1]}")
        with open_sender(settings, signals, MACHINE) as sender:
            yield source, sender


@pytest.mark.parametrize("preset", ["turnwatch", "plecs", "speedgoat", "opal-rt"])
def test_udp_carries_a_short(preset):
    with udp_ends(Layout(preset)) as (source, sender):
        assert_finds_the_short(carried(sender, source, simulated_short()))


@pytest.mark.parametrize(
    "channels",
    ["id iq da db dc vdc encoder", "ialpha ibeta ma mb mc sin cos", "ia ib ic vd vq theta_mech"],
)
def test_the_sender_logs_whatever_the_source_maps(channels):
    signals = Signals(angle_reference="q", encoder_counts=4096, scales={"currents": -0.1})
    with udp_ends(Layout(channels=tuple(channels.split())), signals) as (source, sender):
        assert_same(carried(sender, source, steady()), steady(), tolerance=2e-4)


def test_play_sends_nothing_before_its_time():
    with udp_ends(Layout()) as (source, sender):
        started_s = time.monotonic()
        sender.play([steady(1000)])
        assert time.monotonic() - started_s > 0.098
        assert_same(drained(source, 1000), steady(1000), tolerance=1e-4)
        assert source.counters["packets"] == 100


@pytest.mark.parametrize("fd", [False, True])
def test_can_carries_a_short(fd):
    pytest.importorskip("cantools")
    source, sender = ends(SourceSettings("can", interface="virtual", channel=f"short{fd}", fd=fd))
    with source, sender:
        assert_finds_the_short(carried(sender, source, simulated_short()))


def test_can_never_joins_frames_of_different_samples():
    pytest.importorskip("cantools")
    import can

    from turnwatch.hil.senders.can_bus import CanEncoder

    settings = SourceSettings("can", interface="virtual", channel="lossy")
    frames = list(CanEncoder(settings, SIGNALS, MACHINE).frames(steady(50)))
    frames[41].data = frames[41].data[:3]
    frames.insert(60, can.Message(arbitration_id=0x7FF, data=b"other"))
    frames.insert(70, frames[68])
    del frames[21], frames[10]
    with open_source(settings, SIGNALS, MACHINE) as source, can.Bus("lossy", "virtual") as bus:
        for frame in frames:
            bus.send(frame)
        got = drained(source, 47)
    assert_same(got, type(got)(np.delete(steady(50).rows, [5, 10, 20], axis=0)), tolerance=0.03)
    assert (source.counters["lost_samples"], source.counters["malformed"]) == (3, 1)


def test_an_unknown_can_interface_is_named():
    pytest.importorskip("cantools")
    with pytest.raises(InputError, match="cannot open CAN pigeon"):
        open_source(SourceSettings("can", interface="pigeon"), SIGNALS, MACHINE)


@contextlib.contextmanager
def cable(folder):
    """Two ptys joined as a null modem. Yields the descriptor that writes to the source's end."""
    (near, near_end), (far, far_end) = os.openpty(), os.openpty()
    for name, end in (("inverter", near_end), ("monitor", far_end)):
        tty.setraw(end)
        (folder / name).symlink_to(os.ttyname(end))
    unplugged = threading.Event()

    def conduct():
        while not unplugged.is_set():
            if select.select([near], [], [], 0.02)[0]:
                os.write(far, os.read(near, 4096))

    thread = threading.Thread(target=conduct, daemon=True)
    thread.start()
    try:
        yield far
    finally:
        unplugged.set()
        thread.join(10)
        for descriptor in (near, near_end, far, far_end):
            os.close(descriptor)
        for name in ("inverter", "monitor"):
            (folder / name).unlink()


def test_serial_carries_a_short_through_noise_and_an_unplug(tmp_path):
    pytest.importorskip("serial")
    short = simulated_short()
    monitor, inverter = (
        SourceSettings("serial", port=str(tmp_path / name)) for name in ("monitor", "inverter")
    )
    with pytest.raises(InputError, match="No such file"):
        open_source(monitor, SIGNALS, MACHINE)
    with cable(tmp_path) as line, open_sender(inverter, SIGNALS, MACHINE) as sender:
        source = open_source(monitor, SIGNALS, MACHINE)
        pieces = [carried(sender, source, short[:500])]
        os.write(line, np.random.default_rng(0).bytes(300) + b"\xa5\x5a\x20\x00\xdf\xff")
        pieces.append(carried(sender, source, short[500:1000]))
    with source:
        assert source.read(0.05) is None
        with cable(tmp_path), open_sender(inverter, SIGNALS, MACHINE) as sender:
            deadline_s = time.monotonic() + 20
            while (block := source.read(0.02)) is None:
                assert time.monotonic() < deadline_s
                sender.send(short[1000:1010])
            pieces += [block, carried(sender, source, short[1010:])]
    assert [source.counters[k] for k in ("disconnects", "crc_errors", "skipped_bytes")] == [
        1,
        1,
        306,
    ]
    assert_finds_the_short(joined(pieces))


def test_zeromq_carries_a_short_and_outlives_an_oversized_message(monkeypatch):
    settings = SourceSettings("zeromq", endpoint="tcp://127.0.0.1:*", topic="samples")
    with open_sender(settings, SIGNALS, MACHINE) as sender:
        settings = replace(settings, endpoint=sender.endpoint)
        with open_source(settings, SIGNALS, MACHINE) as source:
            assert sender.wait_for_subscriber(20)
            assert_finds_the_short(carried(sender, source, simulated_short()))
            sender.transmit(bytes(1 << 20))
            monkeypatch.setattr(zeromq, "_RECONNECT_AFTER_S", 0.2)
            deadline_s = time.monotonic() + 20
            while source.read(0.02) is None:
                assert time.monotonic() < deadline_s
                sender.send(steady(4510)[4500:])


def test_replay_keeps_the_recordings_pace(tmp_path):
    short = simulated_short()
    np.savez(tmp_path / "run.npz", **columns_of(short))
    settings = SourceSettings("replay", path=tmp_path / "run.npz", speed=3.0)
    with open_source(settings, Signals(), MACHINE) as source:
        started_s = time.monotonic()
        got = drained(source, len(short))
        assert time.monotonic() - started_s > 0.448 / 3
        assert source.finished
        assert source.read(0) is None
    assert_finds_the_short(got)


def test_a_looped_replay_keeps_time_going_forward(tmp_path):
    np.savez(tmp_path / "run.npz", **columns_of(steady(100)))
    settings = SourceSettings("replay", path=tmp_path / "run.npz", speed=100.0, loop=True)
    with open_source(settings, Signals(), MACHINE) as source:
        got = drained(source, 300)
    assert np.all(np.diff(got.t_s) > 0)
    np.testing.assert_array_equal(got.currents_a[200:300], steady(100).currents_a)


def test_the_documented_plug_in_is_found_through_its_entry_point(tmp_path, monkeypatch, request):
    page = (request.config.rootpath / "docs" / "sources.md").read_text()
    saved(tmp_path / "coasting.py", page.partition("```python\n")[2].partition("```")[0])
    record = tmp_path / "coasting-1.dist-info"
    record.mkdir()
    saved(record / "METADATA", "Name: coasting\nVersion: 1\n")
    saved(record / "entry_points.txt", "[turnwatch.sources]\ncoasting = coasting:Coasting\n")
    monkeypatch.syspath_prepend(tmp_path)
    with open_source(
        SourceSettings("coasting", options={"rpm": "700"}), SIGNALS, MACHINE
    ) as source:
        got = drained(source, 300)
    assert np.abs(got.voltages_v).max() == pytest.approx(293.2 * 0.267, rel=1e-3)
