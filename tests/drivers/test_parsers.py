"""Properties of the parsers written here, and a short fuzz run of each."""

import contextlib
import math
import random
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from logged_drive import MACHINE, columns_of, csv_text, read, saved, steady

from turnwatch.drivers import Layout, Signals, SourceSettings
from turnwatch.drivers.live.framing import Deframer, framed
from turnwatch.drivers.live.packets import PacketDecoder
from turnwatch.drivers.live.sequence import Sequencer
from turnwatch.drivers.recordings import scanner
from turnwatch.drivers.recordings.cells import parse_number
from turnwatch.drivers.survey import survey_recording
from turnwatch.estimator import InputError

REALS = st.floats(-1e200, 1e200).filter(lambda value: value == 0 or abs(value) > 1e-200)


def scanned(text, width, delimiter=",", scan=scanner.scan, clock_slot=-1):
    data = np.frombuffer(text + b"\n", np.uint8)
    values, tally = np.empty((len(data) // 2 + 2, width)), np.zeros(6, np.int64)
    odd = np.empty((len(data) // 2 + 1, 5), np.int64)
    scan(data, ord(delimiter), ord("."), np.arange(width), clock_slot, width, values, odd, tally)
    return values[: tally[scanner.ROWS]]


@given(st.lists(REALS, min_size=1, max_size=8), st.sampled_from(["{!r}", "{:+.18E}", "{:.30f}"]))
def test_the_scanner_agrees_with_float(values, spelling):
    cells = [spelling.format(value) for value in values]
    got = scanned(",".join(cells).encode(), len(cells))[0]
    np.testing.assert_allclose(got, [float(cell) for cell in cells], rtol=1e-15)


@given(st.integers(-(10**15), 10**15), st.integers(0, 20))
def test_up_to_fifteen_digits_are_rounded_exactly(digits, places):
    cell = f"{digits}e-{places}"
    assert scanned(cell.encode(), 1)[0, 0] == float(cell)


def test_the_scanner_never_leaves_its_arrays(monkeypatch):
    """Run uncompiled, where NumPy checks every index."""
    for name, function in vars(scanner).items():
        if hasattr(function, "__wrapped__"):
            monkeypatch.setattr(scanner, name, function.__wrapped__)
    chooser = random.Random(1)
    with np.errstate(all="ignore"):
        for _ in range(4000):
            text = bytes(chooser.choices(b'00:::,, \t""\r\n-+eE#aN', k=chooser.randrange(12)))
            width, delimiter = chooser.choice([1, 2]), chooser.choice(", \t")
            data = list(text + b"\n")
            values, tally = np.empty((len(data) // 2 + 2, width)), np.zeros(6, np.int64)
            odd = np.empty((len(data) // 2 + 1, 5), np.int64)
            slots, clock = np.arange(width), chooser.choice([0, -1])
            scanner.scan(data, ord(delimiter), 46, slots, clock, width, values, odd, tally)
            assert tally[scanner.ROWS] + tally[scanner.MALFORMED] <= tally[scanner.LINES]


@given(st.text("0123456789+-.e", max_size=8))
def test_the_scanner_takes_no_cell_that_float_refuses(cell):
    got = scanned(f"1,{cell}".encode(), 2)[0, 1]
    assert math.isnan(got) or got == pytest.approx(float(cell), rel=1e-15)


@given(st.integers(-(10**11), 10**11), st.sampled_from([",.", ".,", " ,", "'.", "\u202f,"]))
def test_grouped_numbers(cents, marks):
    cell = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert parse_number(cell, marks[1]) == cents / 100


@pytest.mark.filterwarnings("error")
def test_damaged_text_is_read_or_refused(tmp_path):
    chooser = random.Random(2)
    clean = ("Title\nfs,10 kHz\n" + csv_text(columns_of(steady(40)), "{:.5g}")).encode()
    splinters = [b'"', b"\n", b"\r", b",", b";", b"\0", b"\xff\xfe", b"e999", b":", b"[", b"#"]
    outcomes = set()
    for _ in range(150):
        damaged = bytearray(clean)
        for _ in range(chooser.randrange(1, 12)):
            at = chooser.randrange(chooser.choice([80, len(damaged)]) or 1)
            damaged[at : at + chooser.choice([0, 1, 50])] = chooser.choice(splinters)
        path = saved(tmp_path / "run.csv", bytes(damaged[: chooser.choice([None, None, 150])]))
        with contextlib.suppress(InputError):
            assert survey_recording(path, Signals()).samples <= 42
        try:
            assert len(read(path)[0]) <= 40
            outcomes.add("read")
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


@given(
    st.lists(st.tuples(st.binary(max_size=20), st.binary(max_size=40)), max_size=8),
    st.integers(1, 50),
)
def test_frames_are_found_in_noise_however_the_stream_is_cut(pieces, size):
    stream = b"".join(noise + b"\xa5\x5a" + framed(packet) for noise, packet in pieces)
    deframer = Deframer(64, {})
    chunks = [stream[at : at + size] for at in range(0, len(stream), size)]
    assert [p for chunk in chunks for p in deframer.feed(chunk)] == [p for _, p in pieces]


def test_a_flipped_bit_costs_one_frame():
    frame = framed(b"first packet")
    for bit in range(8 * len(frame)):
        damaged = (int.from_bytes(frame) ^ (1 << bit)).to_bytes(len(frame))
        assert Deframer(1000, {}).feed(damaged + framed(b"second")) == [b"second"]


@given(st.lists(st.tuples(st.integers(0, 2**64 - 1) | st.integers(0, 2000), st.integers(1, 30))))
def test_after_any_counters_a_steady_stream_is_followed(history):
    sequencer = Sequencer(10_000, 2**64, {})
    for counter, rows in history:
        sequencer.admit(counter, rows, None)
    admitted = [sequencer.admit(1000 + 10 * k, 10, k) for k in range(60)]
    assert admitted[-20:] == [[(1000 + 10 * k, 10, k)] for k in range(40, 60)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "layout",
    [Layout(), Layout("opal-rt"), Layout("plecs", channels=("t", "ia", "ib", "vab", "vbc"))],
)
def test_random_packets_are_all_accounted_for(layout):
    chooser, counters = random.Random(3), {}
    signals = Signals(voltage_delay_s=1.5e-4)
    decoder = PacketDecoder(SourceSettings(layout=layout), signals, MACHINE, counters)
    for k in range(1500):
        packet = chooser.randbytes(chooser.choice([0, 7, 8, 20, 36, 40, 64, 120]))
        block = decoder.decode([packet, struct.pack("<Q", k) + chooser.randbytes(28)])
        assert block is None or not np.isinf(block.rows).any()
    assert counters["packets"] == 3000
    assert counters["malformed"] > 500
