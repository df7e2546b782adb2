"""The XCP source against the simulated slave, over loopback."""

import functools
import re
import shlex
import shutil
import socket
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from daemons import Daemon, free_endpoint, free_port, turnwatch
from logged_drive import MACHINE, assert_same, joined, waves

from turnwatch.drivers import open_source
from turnwatch.drivers.live.sample_form import sample_form
from turnwatch.drivers.live.xcp import selection
from turnwatch.drivers.live.xcp.a2l import A2l
from turnwatch.estimator import InputError
from turnwatch.hil.senders.xcp import XcpSender
from turnwatch.hil.senders.xcp_slave import Dialect
from turnwatch.service import load_config
from turnwatch.service.cli import main

ROOT = Path(__file__).resolve().parents[3]
EXAMPLE = load_config(ROOT / "examples/xcp/drive.toml")
RATE_HZ, UNCHECKED = 20_000, 256  # samples that only serve to check the rate
# Calibration, pages, programming, SET_REQUEST, UNLOCK, USER_CMD and TRANSPORT_LAYER_CMD.
WRITING = {*range(0xE4, 0xF3), *range(0xC8, 0xD3), 0xF7, 0xF9}
parsed_once = functools.cache(A2l)


@pytest.fixture(autouse=True)
def parse_each_file_once(monkeypatch):
    monkeypatch.setattr(selection, "A2l", lambda path, wanted: parsed_once(path))


def link(protocol="udp", names=None, **keys):
    port = free_port(socket.SOCK_DGRAM if protocol == "udp" else socket.SOCK_STREAM)
    xcp = replace(EXAMPLE.source.xcp, protocol=protocol, port=port, **keys)
    signals = replace(EXAMPLE.signals, names=EXAMPLE.signals.names | (names or {}))
    return replace(EXAMPLE.source, xcp=xcp), signals, MACHINE


def ecu(arguments, **dialect):
    return XcpSender(*arguments, Dialect(**dialect), wait_s=0)


def edited(tmp_path, old, new):
    text = EXAMPLE.source.xcp.a2l.read_text()
    assert old in text
    (tmp_path / "other.a2l").write_text(text.replace(old, new))
    return tmp_path / "other.a2l"


def read_until(source, condition):
    blocks, end_s = [], time.monotonic() + 20
    while not condition(blocks):
        assert time.monotonic() < end_s, source.counters
        blocks += filter(None, [source.read(0.02)])
    return blocks


def carry(sender, source, first=0, rows=600):
    sent = waves(np.arange(first, first + rows) / RATE_HZ)
    sender.send(sent)
    got = read_until(source, lambda got: got and got[-1].t_s[-1] > sent.t_s[-1] - 1e-9)
    return sent, joined(got)


@pytest.mark.parametrize(
    ("protocol", "dialect", "names", "unchecked"),
    [
        ("udp", {}, {"t": "a log's column"}, UNCHECKED),
        ("tcp", {"id_bytes": 4, "stamp_bytes": 2}, {}, UNCHECKED),
        ("udp", {"id_bytes": 1, "first_pid": 9, "max_dto_bytes": 8}, {}, UNCHECKED),
        ("tcp", {"id_bytes": 3, "stamp_bytes": 0, "byte_order": ">"}, {}, 0),
        ("udp", {"stamp_bytes": 0, "byte_order": ">"}, {"index": "Foc.Cycles"}, UNCHECKED),
    ],
)
def test_samples_arrive_from_any_slave_and_nothing_is_written(protocol, dialect, names, unchecked):
    arguments = link(protocol, names)
    with ecu(arguments, **dialect) as sender:
        with open_source(*arguments) as source:
            sent, got = carry(sender, source)
        assert_same(got, sent[unchecked:], tolerance=0.006)  # half a step of the currents
        assert [name for name, count in source.counters.items() if count] == ["packets"]
        assert sender.slave.event == 1 and not sender.slave.commands & WRITING
        end_s = time.monotonic() + 10
        while sender.slave.is_connected:  # closing frees the ECU for another tool
            assert time.monotonic() < end_s
            time.sleep(0.005)


def test_stamps_can_be_ignored():
    settings, signals, machine = link()
    faster = replace(settings, sample_rate_hz=1.015 * RATE_HZ)  # which the stamps would refuse
    arguments = faster, replace(signals, sample_rate_hz=faster.sample_rate_hz), machine
    with ecu((settings, signals, machine)) as sender, open_source(*arguments) as source:
        sender.send(waves(np.arange(600) / RATE_HZ))
        got = joined(read_until(source, lambda got: sum(map(len, got)) == 600))
    np.testing.assert_allclose(got.t_s * faster.sample_rate_hz, np.arange(600))


def test_a_command_that_writes_never_leaves_the_master():
    arguments = link()
    with ecu(arguments) as sender, open_source(*arguments) as source:
        with pytest.raises(RuntimeError, match="0xf0 is not one that measures"):
            source._session._master.download(b"\0")
        carry(sender, source)
        assert not sender.slave.commands & WRITING


def test_lost_and_broken_datagrams_are_counted():
    arguments = link()
    with ecu(arguments) as sender, open_source(*arguments) as source:
        carry(sender, source)
        transmit, sender.transmit = sender.transmit, lambda segment: transmit(segment[:9])
        sender.send(waves(np.arange(600, 630) / RATE_HZ))
        sender.transmit = transmit
        assert_same(*carry(sender, source, first=630), tolerance=0.006)
    counted = [source.counters[name] for name in ("lost_packets", "lost_samples", "malformed")]
    assert counted == [30, 30, 1]


@pytest.mark.parametrize("protocol", ["udp", "tcp"])
def test_it_waits_for_the_ecu_and_checks_it_again_after_each_restart(protocol):
    arguments = link(protocol)
    with open_source(*arguments) as source:
        assert source.read(0.01) is None and source.counters["failed_connects"] == 1
        for restarts in range(2):
            with ecu(arguments) as sender:
                read_until(source, lambda _: sender.slave.is_running)
                sent, got = carry(sender, source)
            assert_same(got, sent[UNCHECKED:], tolerance=0.006)
            assert source.counters["disconnects"] == restarts
        with ecu(arguments) as flashed, pytest.raises(InputError, match="runs 'inverter 3"):
            flashed.slave.epk = "inverter 3"
            read_until(source, lambda _: False)


def test_a_slave_that_never_answers_holds_up_no_read():
    settings, *rest = link()
    with open_source(settings, *rest) as source, socket.socket(type=socket.SOCK_DGRAM) as mute:
        mute.bind(("127.0.0.1", settings.xcp.port))
        mute.settimeout(10)
        source.read(0)
        command, master = mute.recvfrom(99)
        assert command[4] == 0xFF  # CONNECT, whose answer is awaited for a second
        started_s = time.monotonic()
        assert source.read(0.01) is None and time.monotonic() - started_s < 0.5
        mute.sendto(b"\2\0\0\0\xfe\x31", master)  # an error, or closing would wait that second out


@pytest.mark.parametrize("epk", ["inverter 2.4.2", "inverter 2.4.10", "inverter 2.4"])
def test_another_software_is_refused_before_anything_is_measured(epk):
    arguments = link(allow_unidentified=True)
    with ecu(arguments) as sender:
        sender.slave.epk = epk
        with pytest.raises(InputError, match=f"software 'inverter 2.4.1', but .* runs '{epk}'"):
            open_source(*arguments)
        assert sender.slave.odts == []


def test_an_a2l_with_no_epk_needs_consent(tmp_path):
    settings, *rest = link(a2l=edited(tmp_path, 'EPK "inverter 2.4.1"', ""))
    with ecu((settings, *rest)) as sender:
        with pytest.raises(InputError, match=r"states no EPK.*allow_unidentified"):
            open_source(settings, *rest)
        allowed = replace(settings, xcp=replace(settings.xcp, allow_unidentified=True))
        with open_source(allowed, *rest):
            assert sender.slave.is_running


def test_the_slaves_refusals_are_named():
    settings, signals, machine = arguments = link()
    with ecu(arguments, locked=True), pytest.raises(InputError, match="seed and key"):
        open_source(*arguments)
    more = replace(signals, names=signals.names | {"index": "Foc.Cycles"})
    with ecu(arguments) as sender:
        with pytest.raises(InputError, match=r"'Foc\.Cycles' at 0x70000032 with ERR_ACCESS_DENIED"):
            open_source(settings, more, machine)
        for answer, cause in [(b"\xff\x01", "CONNECT that is not XCP"), (b"\xfe\x31", "GENERIC")]:
            sender.slave.answer = lambda command, answer=answer: answer
            with pytest.raises(InputError, match=cause):
                open_source(*arguments)


def test_a_wrong_config_is_refused_with_its_cause():
    settings, signals, machine = link()
    for arguments, cause in [
        ((replace(settings, xcp=None), signals, machine), r"needs the table \[source.xcp\]"),
        ((settings, replace(signals, names={}), machine), "name the measurements"),
        (link(event="housekeeping"), "comes at 100 Hz, but .source. sample_rate_hz is 20000"),
        (link(names={"vbc": ""}), "missing column vbc"),
        (link(names={"index": "Pwm.U_uv", "vab": ""}), "not a plain whole number"),
    ]:
        with pytest.raises(InputError, match=cause):
            open_source(*arguments)
    with pytest.raises(InputError, match="with no port"):
        link(host="127.0.0.1:5555")


def test_a_third_line_voltage_is_known_without_a_connection():
    assert sample_form(*link(names={"vca": "Pwm.U_wu"})).has_three_lines
    assert not sample_form(*link()).has_three_lines


def test_the_manuals_example_takes_a_short_to_a_subscriber(tmp_path, monkeypatch, capsys):
    """As written, but on free ports."""
    page = (ROOT / "docs/sources.md").read_text().split("\n## XCP\n")[1].split("\n## ")[0]
    path = shutil.copytree(ROOT / "examples/xcp", tmp_path / "examples/xcp") / "drive.toml"
    (table,) = re.findall(r"```toml\n(.*?)```", page, re.S)
    assert table in path.read_text()
    text = path.read_text().replace("5555", str(free_port(socket.SOCK_DGRAM)))
    path.write_text(f'{text}\n[publish]\nendpoint = "{free_endpoint()}"\n')
    monkeypatch.chdir(tmp_path)
    inspect, run, _, simulate = (
        shlex.split(line) for line in re.findall(r"^(?:\$ )?turnwatch (.*)", page, re.M)
    )
    assert main(inspect) == 0 and capsys.readouterr().out in page
    assert run[:2] == ["run", "--config"]
    with Daemon(run[2]) as daemon:
        daemon.until(reason="no_data")
        sent = turnwatch(*simulate)
        assert sent.returncode == 0, sent.stderr
        trip = daemon.until(state="fault")
        last = daemon.until(state="fault", condition=lambda status: (status.t or 0) > 0.95)
    assert any(status.state == "healthy" for status in daemon.heard)
    period_s = 60 / 700 / 4
    assert 0.5 < trip.t < 0.5 + 4 * period_s  # a warning may come up to three periods before
    assert last.phase == "a" and last.severity == pytest.approx(0.05, rel=0.1)
    assert last.counters["lost_packets"] == last.counters["ingest_restarts"] == 0
