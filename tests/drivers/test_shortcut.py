"""The quick way from channels to rows gives what the converter does."""

import numpy as np
import pytest
from logged_drive import MACHINE

from turnwatch.drivers import Layout, Signals, SourceSettings
from turnwatch.drivers.layout import PacketFormat
from turnwatch.drivers.live.packets import BlockMaker, PacketDecoder
from turnwatch.drivers.live.shortcut import Shortcut
from turnwatch.drivers.mapping.channels import ChannelFinder, labelled
from turnwatch.drivers.mapping.conversion import Converter

SHUFFLED = ("theta", "spare", "vb", "va", "vc", "ib", "ia")


@pytest.fixture
def taken(monkeypatch):
    """Whether each call of a shortcut gave rows."""
    results, call = [], Shortcut.__call__

    def watched(*arguments):
        rows = call(*arguments)
        results.append(rows is not None)
        return rows

    monkeypatch.setattr(Shortcut, "__call__", watched)
    return results


@pytest.mark.parametrize("odd_value", [1.0, np.nan, np.inf, 9.9e37, 1e300])
@pytest.mark.parametrize(
    ("labels", "is_affine"),
    [
        ("ia ib ic vab vbc vca theta", True),
        ("ia ib va vb vc", True),
        ("id iq vd vq theta", False),
        ("ia ib ic va vb vc sin cos", False),
    ],
)
def test_gives_the_converters_rows_and_counts(labels, is_affine, odd_value, taken):
    signals = Signals(angle_offset_rad=0.3)
    finder = ChannelFinder([labelled(each) for each in labels.split()], signals)
    counters, expected_counters = {}, {}
    make_block = BlockMaker(finder, MACHINE, 1e4, counters)
    channels, indices = make_block.channels, np.arange(20.0)
    values = np.random.default_rng(0).normal(0, 50, (20, len(channels.bindings)))
    values[3, 1] = odd_value

    expected = Converter(channels, signals, MACHINE, expected_counters)(indices / 1e4, values)

    np.testing.assert_allclose(make_block(indices, values).rows, expected, rtol=1e-12, atol=1e-12)
    assert taken == ([odd_value == 1] if is_affine else [])
    assert counters == expected_counters


def decoded(layout, reads):
    counters = {}
    signals = Signals(angle_offset_rad=0.3, voltage_delay_s=1e-4)
    decoder = PacketDecoder(SourceSettings(layout=layout), signals, MACHINE, counters)
    blocks = [decoder.decode(packets) for packets in reads]
    return np.concatenate([block.rows for block in blocks if block]), counters


@pytest.mark.parametrize("byte_order", ["little", "big"])
@pytest.mark.parametrize("type_name", ["float32", "float64", "int16", "uint32"])
def test_rows_times_and_counts_are_the_ordinary_ones(type_name, byte_order, monkeypatch, taken):
    scales = tuple(0.01 * (n + 1) for n in range(7))
    layout = Layout(channels=SHUFFLED, types=(type_name,), scales=scales, byte_order=byte_order)
    form, random, index, reads = PacketFormat(layout), np.random.default_rng(0), 0, []
    for turn in range(300):
        reads.append([])
        for _ in range(random.integers(1, 4)):
            values = random.uniform(0, 3000, (random.integers(1, 30), 7))
            if type_name.startswith("float") and random.random() < 0.1:
                values[0, random.integers(7)] = random.choice([np.nan, -np.inf, 9.9e37, -1e35])
            if random.random() < 0.9:  # else it is lost
                reads[-1].append(form.header.pack(index) + values.astype(form.plain_type).tobytes())
            index += len(values)
        index = 0 if turn == 150 else index  # the sender restarts

    rows, counters = decoded(layout, reads)
    monkeypatch.setattr(Shortcut, "of", lambda *_: None)
    expected, expected_counters = decoded(layout, reads)

    assert sum(taken) > 150
    np.testing.assert_array_equal(rows[:, 0], expected[:, 0])
    np.testing.assert_allclose(rows, expected, rtol=1e-12, atol=1e-12)
    assert counters == expected_counters
