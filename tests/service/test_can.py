"""The status on CAN, as a controller would decode it with the shipped DBC."""

import contextlib
import os
import pty
import queue
import re
import subprocess
import threading
import time
import tty
from importlib.resources import files
from itertools import islice, pairwise
from pathlib import Path

import pytest
from daemons import (
    PATIENCE_S,
    PHASE,
    SEVERITY,
    TURNWATCH,
    Daemon,
    Inverter,
    free_endpoint,
    refusal,
    turnwatch,
    wait_until,
    write_config,
)

from turnwatch.drivers import SourceSettings
from turnwatch.drivers.live.can_bus import open_bus
from turnwatch.estimator import Estimate
from turnwatch.service import load_config
from turnwatch.service.can.bridge import Transmitter, as_heard
from turnwatch.service.can.dm1 import Dm1
from turnwatch.service.can.frames import DBC_NAME, Frame, StatusFrames, crc8
from turnwatch.service.messages import LIMIT_FIELDS
from turnwatch.service.status import StatusMaker

can, cantools = pytest.importorskip("can"), pytest.importorskip("cantools")
DATABASE = cantools.database.load_string((files("turnwatch.configs") / DBC_NAME).read_text())
DM1 = cantools.database.load_string("""VERSION ""
BO_ 2566834816 DM1: 8 Turnwatch
 SG_ protect : 0|2@1+ (1,0) [0|3] "" Vector__XXX
 SG_ amber : 2|2@1+ (1,0) [0|3] "" Vector__XXX
 SG_ red : 4|2@1+ (1,0) [0|3] "" Vector__XXX
 SG_ spn_low : 16|16@1+ (1,0) [0|65535] "" Vector__XXX
 SG_ fmi : 32|5@1+ (1,0) [0|31] "" Vector__XXX
 SG_ spn_high : 37|3@1+ (1,0) [0|7] "" Vector__XXX
 SG_ occurrences : 40|7@1+ (1,0) [0|127] "" Vector__XXX
""")  # from address 0x80
SHORTED = Estimate(
    1.0,
    "fault",
    phase="c",
    severity=0.05,
    eddy_current_a=654.6,
    fault_power_w=1467.7,
    current_d_a=0.0,
    current_q_a=50.0,
)


def decoded(frames, base_id=0x300, step=1):
    signals = {}
    for identifier, _, data in frames:
        assert crc8(identifier.to_bytes(4, "little") + data[:7]) == data[7]
        for name, value in DATABASE.decode_message(
            0x300 + (identifier - base_id) // step, data
        ).items():
            value = getattr(value, "name", value)
            signals[name] = None if value == "not_available" else value
    return signals


def trouble_code(frame):
    signals = DM1.decode_message(frame.identifier, frame.data)
    return signals | {"spn": signals["spn_high"] << 16 | signals["spn_low"]}


def test_the_checksum_is_that_of_sae_j1850():
    assert crc8(b"123456789") == 0x4B


@pytest.mark.parametrize("name", ["thesis", "servo", "heavy-vehicle"])
@pytest.mark.parametrize("estimate", [SHORTED, Estimate(1.0, "healthy"), Estimate(None, "unknown")])
def test_every_signal_is_the_status_and_no_limit_is_rounded_up(name, estimate):
    status = as_heard(StatusMaker(load_config(name)).message(estimate), is_stale=False)
    frames = StatusFrames(0x18FF0000).encode(status)
    assert all(frame.is_extended for frame in frames)
    signals = decoded(frames, base_id=0x18FF0000, step=0x100)
    for signal in (signal for message in DATABASE.messages for signal in message.signals):
        if signal.name not in ("alive_counter", "checksum"):
            assert signals[signal.name] == pytest.approx(status[signal.name], abs=signal.scale)
    assert all((signals[field] or 0) <= (status[field] or 0) + 1e-6 for field in LIMIT_FIELDS)


@pytest.mark.parametrize(
    ("base_id", "step"), [(0x18FF4080, 0x100), (0x7FB, 1), (0x1000, 1)], ids=hex
)
def test_a_j1939_broadcast_steps_its_pgn_and_other_identifiers_are_in_a_row(base_id, step):
    sent = [frame.identifier for frame in StatusFrames(base_id).encode({})]
    assert sent == [base_id + step * place for place in range(5)]


def test_the_released_frames_keep_every_bit():
    status = {
        "advised_current_d_a": 4.0,
        "eddy_current_a": 10.0,
        "fault_power_w": 11.5,
        "fixed_d_speed_limit_rpm": 13.0,
        "fixed_d_torque_limit_nm": 14.5,
        "hot_spot_temp_c": 16.0,
        "speed_limit_rpm": 23.5,
        "time_to_limit_s": 26.5,
        "torque_limit_nm": 28.0,
    }
    status |= {"state": "fault", "phase": "c", "advice": "derate", "advice_reason": "short"}
    status |= {"daemon_silent": 0, "severity": 0.05, "reason": "low_speed", "safe_state": "open"}
    frames = StatusFrames().encode(status)
    assert [frame.data.hex() for frame in frames[:4]] == [
        "2321c409c80000ba",
        "7805b00000ab0e07",
        "d502600000000039",
        "730080489010004f",
    ]


def test_the_reason_and_the_safe_state_are_sent_and_only_the_advice_outlasts_silence():
    status = {"state": "unknown", "reason": "inverter_off", "advice": "stop"}
    added = {"safe_state": "short_circuit", "towing_speed_limit_rpm": 1001, "unseen_power_w": 9500}
    names = ["reason", *added]
    for fields, is_stale, wanted in [
        (status, False, ["inverter_off", None, None, None]),
        (status | added, False, ["inverter_off", "short_circuit", 1000, 9500]),
        (status | added, True, [None, "short_circuit", 1000, None]),
    ]:
        signals = decoded(StatusFrames().encode(as_heard(fields, is_stale)))
        assert [signals[name] for name in names] == wanted


def test_a_value_out_of_range_is_clipped_and_an_unknown_word_is_not_available():
    odd = {"eddy_current_a": 1e9, "hot_spot_temp_c": -1e9, "advice_reason": "new", "severity": "x"}
    signals = decoded(StatusFrames().encode(odd))
    assert [signals[name] for name in odd] == [pytest.approx(52428.7), -100, None, None]


def test_silence_is_never_normal_and_dm1_keeps_the_fault_through_it():
    assert as_heard({"state": "healthy", "advice": "normal"}, is_stale=True)["advice"] is None
    dm1, stop = Dm1(0x80, 521_000), {"state": "fault", "advice": "stop"}
    steps = [(None, True, 0.0), (stop, False, 0.1), (stop, True, 0.2), (stop, True, 1.1)]
    steps += [({"state": "healthy"}, False, 1.2), (stop | {"advice": "derate"}, False, 1.3)]
    sent = [dm1.frames_due(as_heard(status, stale), now_s) for status, stale, now_s in steps]
    codes = [trouble_code(frame) for frames in sent for frame in frames]
    assert [(c["amber"], c["red"], c["spn"], c["fmi"], c["occurrences"]) for c in codes] == [
        (3, 3, 0, 0, 0),
        (1, 1, 521_000, 6, 1),
        (1, 1, 521_000, 6, 1),
        (1, 1, 521_000, 6, 1),
        (0, 0, 0, 0, 0),
        (1, 0, 521_000, 6, 2),
    ]


HOT = {"advice_reason": "overheated"}


@pytest.mark.parametrize(
    ("status", "lamps", "fmi"),
    [
        ({"state": "healthy", "advice": "stop"} | HOT, {"red", "protect"}, 0),
        ({"state": "healthy", "advice": "derate"} | HOT, {"protect"}, 16),
        ({"state": "fault", "advice": "stop"} | HOT, {"red", "amber", "protect"}, 6),
        ({"state": "fault", "reason": "no_data"}, {"amber"}, 6),
        ({"state": "suspect", "reason": "open_phase"}, {"amber"}, 11),
        ({"state": "unknown", "reason": "no_data"}, {"amber"}, 9),
        ({"state": "unknown", "reason": "model_mismatch"}, {"amber"}, 2),
        ({"state": "unknown", "reason": "stopped"}, {"amber"}, 12),
        (None, {"amber"}, 12),
    ],
)
def test_each_trouble_has_its_lamps_and_its_code_at_once(status, lamps, fmi):
    dm1, slow = Dm1(0x80, 521_000), {"state": "unknown", "reason": "low_speed", "advice": "derate"}
    assert dm1.frames_due(as_heard(slow, False), 0.0)[0].data[:6] == b"\0\xff\0\0\0\0"
    (code,) = map(trouble_code, dm1.frames_due(as_heard(status, status is None), 0.1))
    assert {lamp for lamp in ("red", "amber", "protect") if code[lamp]} == lamps
    assert (code["spn"], code["fmi"], code["occurrences"]) == (521_000, fmi, 1)


def test_a_flickering_trouble_does_not_flood_the_bus():
    dm1, states = Dm1(0x80, 1), ["healthy", "suspect"] * 200
    heard = [as_heard({"state": state}, False) for state in states]
    assert sum(len(dm1.frames_due(one, at / 40)) for at, one in enumerate(heard)) <= 20


def test_fd_may_be_given_as_an_option():
    settings = SourceSettings("can", interface="virtual", channel="fd", options={"fd": "True"})
    with open_bus(settings) as bus, can.Bus("fd", "virtual", ignore_config=True) as listener:
        bus.send(can.Message(arbitration_id=1))
        assert listener.recv(1).arbitration_id == 1


def test_the_frames_of_others_are_read_even_while_none_are_sent():
    bus = can.Bus("busy", "virtual", ignore_config=True, rx_queue_size=64)
    with (
        contextlib.closing(Transmitter(lambda: bus, pytest.fail)),
        can.Bus("busy", "virtual", ignore_config=True) as other,
    ):
        for _ in range(1000):
            other.send(can.Message(), timeout=10)  # raises if the adapter's queue stays full
        assert wait_until(bus.queue.empty)


def test_a_bus_that_fails_is_opened_again():
    buses, said = [], []

    def open_another():
        buses.append(can.Bus("failing", "virtual", ignore_config=True))
        return buses[-1]

    transmitter = Transmitter(open_another, said.append)
    with can.Bus("failing", "virtual", ignore_config=True) as listener:
        buses[0].shutdown()
        for now_s in (0.0, 0.5, 1.0):
            transmitter.send([Frame(1, False, bytes([int(10 * now_s)]))], now_s)
        assert listener.recv(0).data == bytes([10])
    transmitter.close()
    assert [line.split(" on CAN")[0] for line in said] == ["cannot send", "sending"]


def slcan_frames(port):
    """What a serial CAN adapter would be told to send."""
    chunks, unread = queue.SimpleQueue(), b""

    def drain():  # at once, since a full port would cost frames
        with contextlib.suppress(OSError), open(port, "rb", buffering=0) as file:
            while chunk := file.read(4096):
                chunks.put(chunk)

    threading.Thread(target=drain, daemon=True).start()
    end_s = time.monotonic() + PATIENCE_S
    while time.monotonic() < end_s:
        *lines, unread = (unread + chunks.get(timeout=PATIENCE_S)).split(b"\r")
        for line in lines:
            if digits := {b"t": 3, b"T": 8}.get(line[:1]):
                data = bytes.fromhex(line[digits + 2 :].decode())
                yield Frame(int(line[1 : digits + 1], 16), digits == 8, data)
    raise AssertionError("the awaited frame never came")


@pytest.fixture
def slcan():
    """The command's words for a serial adapter, and the frames that this one is given."""
    pytest.importorskip("serial")
    port, adapter = pty.openpty()
    tty.setraw(adapter)
    words = ["can", "--interface", "slcan", "--channel", os.ttyname(adapter)]
    yield [*words, "--option", "sleep_after_open=0", "--dm1-address", "0x80"], slcan_frames(port)
    os.close(adapter)


def test_dm1_comes_once_a_second_whatever_the_period(slcan):
    words, frames = slcan
    with subprocess.Popen([*TURNWATCH, *words, free_endpoint(), "--period", "0.9"]) as bridge:
        try:
            times_s = (time.monotonic() for frame in frames if frame.is_extended)
            first_s, _, third_s = islice(times_s, 3)
        finally:
            bridge.terminate()
    assert third_s - first_s == pytest.approx(2, abs=0.4)


def test_a_short_reaches_the_bus_and_a_dead_daemon_is_unknown(tmp_path, slcan):
    config, (words, frames) = write_config(tmp_path / "drive.toml"), slcan
    words += ["--config", config]
    signals, counters, codes = {}, [], []

    def until(condition):
        end_s = time.monotonic() + PATIENCE_S
        for frame in frames:
            assert time.monotonic() < end_s, signals
            if frame.is_extended:
                codes.append(trouble_code(frame))
                continue
            signals.update(decoded([frame]))
            if frame.identifier == 0x304:  # the last of a round
                counters.append(signals["alive_counter"])
                if condition():
                    return dict(signals)

    with subprocess.Popen([*TURNWATCH, *words], stderr=subprocess.PIPE, text=True) as bridge:
        try:
            first = until(lambda: True)
            assert (first["state"], first["daemon_silent"], first["advice"]) == ("unknown", 1, None)
            with Daemon(config) as daemon, Inverter(config) as inverter:
                assert until(lambda: signals["state"] == "healthy")["advice"] == "normal"
                inverter.shorted = True
                until(lambda: signals["state"] == "fault")
                fault = until(lambda: signals["severity"] == pytest.approx(SEVERITY, rel=0.05))
                daemon.kill()
                silent = until(lambda: signals["daemon_silent"])
        finally:
            bridge.terminate()
        assert bridge.wait() == 0 and "the daemon is silent" in bridge.stderr.read()
    assert (fault["state"], fault["phase"]) == ("fault", PHASE)
    assert fault["eddy_current_a"] > 100 and fault["fault_power_w"] > 100
    assert (silent["state"], silent["severity"], silent["phase"]) == ("unknown", None, None)
    assert silent["advice"] != "normal" and silent["speed_limit_rpm"] < 750
    assert {(later - earlier) % 16 for earlier, later in pairwise(counters)} == {1}
    assert (codes[0]["spn"], codes[-1]["spn"], codes[-1]["amber"]) == (0, 520_192, 1)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--base-id", "0x7FE"], "0x7fb at most"),
        (["--base-id", "0x18FFFE80"], "0x18fffb80 at most"),
        (["--dm1-address", "254"], "0 to 253"),
        (["--dm1-spn", "5"], "needs --dm1-address"),
        (["--period", "10"], "0.005 to 1"),
        (["--option", "fast"], "bitrate=250000"),
        (["--interface", "none"], "cannot open CAN"),
    ],
)
def test_bad_options_are_one_line(words, cause):
    given = [f"ipc://@turnwatch-test-{os.getpid()}", "--interface", "virtual", "--channel", "x"]
    assert cause in refusal(turnwatch("can", *given, *words))


def test_the_manuals_rate_of_samples_fits_a_classic_bus():
    manual = (Path(__file__).parents[2] / "docs/sources.md").read_text()
    stated = re.search(r"(\d+) kHz loads a bus of 1 Mbit/s by (\d+) to (\d+) %", manual)
    rate_khz, least, most = map(int, stated.groups())
    frames = cantools.database.load_file(files("turnwatch.configs") / "turnwatch.dbc").messages
    bits = sum(47 + 8 * frame.length for frame in frames)
    stuffed = sum((33 + 8 * frame.length) // 4 for frame in frames)
    assert [round(rate_khz * each / 10) for each in (bits, bits + stuffed)] == [least, most]
    assert most < 100
