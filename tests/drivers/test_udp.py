"""Datagrams are packed here from the documented layouts, and cross a loopback socket."""

import math
import socket
import struct

import numpy as np
import pytest
from logged_drive import (
    MACHINE,
    assert_finds_the_short,
    assert_same,
    columns_of,
    drained,
    joined,
    simulated_short,
    steady,
)

from turnwatch.drivers import Layout, Signals, SourceSettings, open_source
from turnwatch.estimator import InputError


def listening(**keys):
    return open_source(SourceSettings(listen="127.0.0.1:0", **keys), Signals(), MACHINE)


def rows_of(block):
    return np.column_stack(list(columns_of(block).values())[1:])


def datagram(index, rows=10, value=1.0):
    return struct.pack("<Q", index) + np.full((rows, 7), value, "<f4").tobytes()


def exchange(source, datagrams, sender_host="127.0.0.1"):
    """The blocks that come of them, each read before the next is sent."""
    blocks = []
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.bind((sender_host, 0))
        for packet in datagrams:
            sender.sendto(packet, source.address)
            blocks.append(source.read(10.0))
    return [block for block in blocks if block is not None]


def outcome(indices):
    """The first index of each ten samples that come out, and the counters that moved."""
    with listening() as source:
        t_s = joined(exchange(source, map(datagram, indices))).t_s
    counters = {name: n for name, n in source.counters.items() if n and name != "packets"}
    return np.rint(t_s[::10] * 1e4).tolist(), counters


def run(start, count):
    return list(range(start, start + 10 * count, 10))


@pytest.mark.parametrize(
    ("sent", "received", "counters"),
    [
        ([0, 10, 10, 0, 20], [0, 10, 20], {"duplicates": 2}),
        ([0, 20, 10, 30], [0, 20, 30], {"lost_samples": 10, "reordered": 1}),
        ([0, 10, 2**63, 20, 10**6, 30], [0, 10, 20, 30], {"wild_indices": 2}),
        ([0, 5000, 5000, 10], [0, 10], {"wild_indices": 1, "duplicates": 1}),
        ([2**60, 0, 10], [0, 10], {"wild_indices": 1}),
        ([0, 5000, 5010], [0, 5000, 5010], {"lost_samples": 4990}),
        ([0, *run(10**9, 2)], [0, *run(10**9, 2)], {"clock_jumps": 1}),
        (run(9000, 2) + run(0, 12), run(9000, 2) + run(0, 12), {"restarts": 1}),
        ([*run(0, 60), *run(0, 3), 600], run(0, 61), {"duplicates": 3}),
    ],
)
def test_order_is_restored_and_each_flaw_counted(sent, received, counters):
    assert outcome(sent) == (received, counters)


def test_bad_datagrams_are_counted_and_the_stream_goes_on():
    bad = [b"", b"abc", datagram(10)[:8], datagram(10)[:-1], datagram(10, 2000), b"\xff" * 65_000]
    odd = [datagram(10, value=math.nan), datagram(20, value=-math.inf)]
    with listening() as source:
        got = joined(exchange(source, [datagram(0), *bad, *odd, datagram(30)]))
    assert np.isnan(got.rows[:, 1:8]).all(axis=1).tolist() == [0] * 10 + [1] * 20 + [0] * 10
    assert [source.counters[k] for k in ("malformed", "oversized", "non_finite")] == [4, 2, 20]


def test_a_short_is_found_through_every_kind_of_abuse():
    chooser, rows = np.random.default_rng(4), rows_of(simulated_short()).astype("<f4")
    clean = [struct.pack("<Q", k) + rows[k : k + 10].tobytes() for k in range(0, len(rows), 10)]
    sent = clean[:40]  # and then the sender restarts
    for k, packet in enumerate(clean):
        luck = (k * 37 + 50) % 100 / 100
        if luck < 0.05:
            continue
        if luck < 0.07:
            packet = datagram(10 * k, value=chooser.choice([math.nan, math.inf]))
        sent.insert(len(sent) - (0.07 < luck < 0.1), packet)
        if luck > 0.9:
            sent.append([packet, chooser.bytes(288), chooser.bytes(50)][k % 3])
    with listening() as source:
        got = joined(exchange(source, sent))
    flaws = "lost_samples duplicates reordered wild_indices restarts malformed non_finite"
    assert [name for name in flaws.split() if not source.counters[name]] == []
    assert_finds_the_short(got, tolerance=0.05)


def test_only_allowed_senders_are_heard():
    with listening(allowed_senders=("127.0.0.2/31",)) as source:
        assert exchange(source, [datagram(0)], "127.0.0.1") == []
        assert len(exchange(source, [datagram(0)], "127.0.0.3")) == 1
    assert source.counters["refused_senders"] == 1


def test_listening_beyond_loopback_needs_a_list(monkeypatch):
    monkeypatch.setattr(socket.socket, "bind", lambda *_: pytest.fail("it must not bind"))
    with pytest.raises(InputError, match="allowed_senders"):
        open_source(SourceSettings(listen="0.0.0.0:0"), Signals(), MACHINE)


def test_a_port_in_use_is_named():
    with listening() as first, pytest.raises(InputError, match=f"{first.address[1]} is already in"):
        open_source(SourceSettings(listen=f"127.0.0.1:{first.address[1]}"), Signals(), MACHINE)


def test_all_that_waits_comes_as_one_block_and_silence_as_none():
    with listening() as source, socket.socket(type=socket.SOCK_DGRAM) as sender:
        assert source.read(0.01) is None
        for index in range(20):
            sender.sendto(datagram(index, rows=1), source.address)
        np.testing.assert_allclose(drained(source, 20).t_s, np.arange(20) / 1e4)


NAMES = ("ia", "ib", "ic", "vab", "vbc", "vca", "theta")
LAYOUTS = {
    "plecs": (Layout("plecs"), lambda k, row: struct.pack("<7f", *row)),
    "plecs with time": (
        Layout("plecs", channels=("t", *NAMES), types=("float64",)),
        lambda k, row: struct.pack("<8d", k / 1e4, *row),
    ),
    "speedgoat": (
        Layout(
            "speedgoat", channels=("index", *NAMES), types=("uint8", *["float32"] * 7), alignment=8
        ),
        lambda k, row: struct.pack("<B7x" + "f4x" * 7, k % 256, *row),
    ),
    "opal-rt": (Layout("opal-rt"), lambda k, row: struct.pack("<hih7d", 1, k, 56, *row)),
    "big-endian integers": (
        Layout(
            header=("magic:uint16", "sequence:int8"),
            types=("int32",),
            scales=(1e-6,),
            byte_order="big",
        ),
        lambda k, row: struct.pack(">HB7i", 7, k % 256, *np.rint(row * 1e6).astype(int)),
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(name):
    layout, pack = LAYOUTS[name]
    kept = np.arange(300) if name == "plecs" else np.delete(np.arange(300), [5, 255, 256])
    rows = rows_of(steady(300))
    with listening(layout=layout) as source:
        got = joined(exchange(source, [pack(k, rows[k]) for k in kept]))
    assert_same(got, type(got)(steady(300).rows[kept]))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: SourceSettings(listen="5600"), "host:port"),
        (lambda: SourceSettings(allowed_senders=("inverter",)), "not an IP address"),
        (lambda: SourceSettings(sample_rate_hz=1e7), "sample_rate_hz must be"),
        (lambda: SourceSettings(kind="serial"), "needs the key port"),
        (lambda: Layout(types=("float32", "int16")), "1 or 7 entries"),
        (lambda: Layout(header=("index",)), "name:type"),
        (lambda: listening(layout=Layout(channels=("ia", "ib"))), "missing column vab"),
        (lambda: listening(kind="pigeon"), "must be one of udp"),
    ],
)
def test_bad_settings(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
