"""`inspect`, `init` and `record`."""

import gzip
import json
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
from logged_drive import (
    MACHINE,
    TURN,
    assert_same,
    columns_of,
    csv_text,
    read,
    saved,
    steady,
    waves,
)

from turnwatch.drivers import Signals, SourceSettings
from turnwatch.hil.senders import open_sender
from turnwatch.service.cli import main
from turnwatch.service.config import Config, load_config, save_config

COMMAND = [sys.executable, "-m", "turnwatch.service.cli"]
COLUMNS = columns_of(steady())


def test_inspect_lists_channels_units_rate_gaps_and_mapping(tmp_path, capsys):
    lines = csv_text(COLUMNS).replace("ia", "I_U [mA]").splitlines(keepends=True)
    path = saved(tmp_path / "run.csv", "".join(lines[:100] + lines[120:]))
    assert main(["inspect", str(path), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["samples"], facts["sample_rate_hz"]) == (580, 10_000)
    assert (facts["channels"][1], facts["units"][1], facts["mapping"]["ia"]) == ("I_U", "mA", "I_U")
    assert (facts["counters"]["gaps"], facts["counters"]["lost_samples"]) == (1, 20)
    assert main(["inspect", str(path)]) == 0
    assert "ia × 0.001" in capsys.readouterr().out


def test_inspect_describes_a_file_with_no_time_and_hostile_names(tmp_path, capsys):
    path = saved(tmp_path / "run.csv", "x\x1b[2J,y\n" + "1.5,2.5\n" * 30)
    assert main(["inspect", str(path)]) == 0
    shown = capsys.readouterr().out
    assert "samples  30" in shown
    assert "set sample_rate_hz" in shown
    assert "\x1b" not in shown


@pytest.mark.parametrize("packed", ["gzip", "npz"])
def test_standard_input(packed, tmp_path):
    np.savez(tmp_path / "run.npz", **COLUMNS)
    content = (tmp_path / "run.npz").read_bytes()
    if packed == "gzip":
        content = gzip.compress(csv_text(COLUMNS).encode())
    result = subprocess.run(
        [*COMMAND, "inspect", "-", "--json"], input=content, capture_output=True
    )
    assert json.loads(result.stdout)["samples"] == 600


def test_init_settles_a_mechanical_angle_in_degrees_and_the_reference(tmp_path):
    block = steady(3000)
    block.rows[:, 4:7] = waves(block.t_s - 0.5 / 293.2).voltages_v  # as when lightly loaded
    shaft_deg = np.degrees((block.theta_rad + TURN / 4) / 4) % 360
    path = saved(tmp_path / "run.csv", csv_text(columns_of(block) | {"theta": shaft_deg}))
    out = tmp_path / "drive.toml"
    assert main(["init", str(path), "--machine", "thesis", "--out", str(out)]) == 0
    assert_same(read(path, **vars(load_config(out).signals))[0], block)
    assert main(["init", str(path), "--out", str(out)]) == 2
    assert load_config(out).machine.resistance_ohm == 0.137


def test_init_invents_no_machine(tmp_path, capsys):
    path = saved(tmp_path / "scope.csv", 'TIME,CH1 [A],"C""H2"\n0,1,2\n1e-4,2,3\n2e-4,3,4\n')
    assert main(["init", str(path)]) == 0
    config = saved(tmp_path / "drive.toml", capsys.readouterr().out)
    assert "CH1 [A]" in config.read_text()
    assert main(["inspect", str(path), "--config", str(config)]) == 2
    assert "pole_pairs" in capsys.readouterr().err


def record(tmp_path, config, *words):
    save_config(config, tmp_path / "drive.toml")
    words = ["--config", tmp_path / "drive.toml", "--out", tmp_path / "out.csv", *words]
    return subprocess.Popen([*COMMAND, "record", *words], stderr=subprocess.PIPE, text=True)


def udp_settings():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return SourceSettings(listen=f"127.0.0.1:{probe.getsockname()[1]}")


def test_record_keeps_its_samples_on_ctrl_c_and_they_read_back_with_the_same_config(tmp_path):
    config = Config(MACHINE, signals=Signals("q", scales={"currents": 2}), source=udp_settings())
    with record(tmp_path, config) as process:
        try:
            assert "Recording" in process.stderr.readline()
            with open_sender(config.source, config.signals, MACHINE) as sender:
                sender.send(steady())
            deadline_s = time.monotonic() + 30
            while sum(part.read_text().count("\n") for part in tmp_path.glob("*.part")) < 602:
                assert time.monotonic() < deadline_s
                time.sleep(0.01)
        finally:
            process.send_signal(signal.SIGINT)
        assert process.wait(30) == 0
    assert_same(read(tmp_path / "out.csv", **vars(config.signals))[0], steady(), tolerance=1e-4)


def test_record_stops_after_its_duration(tmp_path):
    np.savez(tmp_path / "run.npz", **COLUMNS)
    config = Config(MACHINE, source=SourceSettings("replay", path=tmp_path / "run.npz"))
    with record(tmp_path, config, "--duration", "0.03") as process:
        assert process.wait(60) == 0
    assert_same(read(tmp_path / "out.csv")[0], steady(300))


def test_record_with_no_samples_fails_and_keeps_the_old_file(tmp_path):
    old = saved(tmp_path / "out.csv", "precious")
    config = Config(MACHINE, source=udp_settings())
    with record(tmp_path, config, "--timeout", "0.05", "--force") as process:
        assert process.wait(60) == 2
        assert "no samples arrived" in process.stderr.read()
    assert old.read_text() == "precious"
