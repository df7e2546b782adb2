"""Scenario files and the `simulate` command."""

import socket
import struct
from pathlib import Path

import numpy as np
import pytest

import turnwatch.configs
from turnwatch.hil import Plant, load_scenario
from turnwatch.service.cli import main

CONFIGS = Path(turnwatch.configs.__file__).parent


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("scenarios/*.toml")), ids=lambda p: p.stem)
def test_shipped_scenarios_load_by_name_and_run(path):
    scenario = load_scenario(path.stem)
    assert scenario.description
    assert np.isfinite(Plant(scenario).step(100).samples.voltages_v).all()


def test_file_has_the_thesis_currents_against_the_thesis_angle(tmp_path):
    out = tmp_path / "run.csv"
    assert main(["simulate", "thesis", "--out", str(out), "--severity", "0.1", "--phase", "c"]) == 0
    table = np.genfromtxt(out, delimiter=",", names=True)
    assert len(table) == 10_000
    assert table["ia"] == pytest.approx(50 * np.cos(table["theta"]), abs=1e-5)
    assert table["true_severity_c"][[4999, 5000]].tolist() == [0, 0.1]
    assert table["true_eddy_current_a"][-1] == pytest.approx(598.6, rel=1e-3)


def test_live_sends_the_default_datagrams_to_the_config_beside_the_scenario(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(30)
        config = (CONFIGS / "thesis.toml").read_text()
        (tmp_path / "mine.toml").write_text(config.replace("5600", str(receiver.getsockname()[1])))
        (tmp_path / "idle.toml").write_text(
            'config = "mine.toml"\nduration_s = 0.02\n[motion]\nspeed_rpm = 700\ncurrent_q_a = 50'
        )
        assert main(["simulate", str(tmp_path / "idle.toml"), "--live"]) == 0
        rows = []
        while len(rows) < 200:
            datagram = receiver.recv(65536)
            assert struct.unpack_from("<Q", datagram) == (len(rows),)
            rows += list(np.frombuffer(datagram, "<f4", offset=8).reshape(-1, 7))
    rows = np.array(rows)
    assert rows[:, 0] == pytest.approx(50 * np.cos(rows[:, 6]), abs=0.1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("duration_s = 1", "needs config"),
        ('config = "nothing"', "nothing: no such file"),
        ('config = "servo"\nversion = 2', "version 1, not 2"),
        ('config = "servo"\nduration = 1', "did you mean 'duration_s'"),
        ('config = "servo"\nduration_s = 1e9', "duration_s must be"),
        ('config = "servo"\n[[shorts]]\nseverity = 5', "severity must be"),
        ('config = "servo"\n[[shorts]]\nseverity = 0.1\nstart_s = 2\nend_s = 1', "after start_s"),
        ('config = "servo"\n[[troubles]]\nkind = "fire"', "kind must be"),
        ('config = "servo"\n[motion]\nspeed_rpm = [[1, 0], [0, 1]]', "in order of time"),
        ('config = "servo"\n[motion]\nspeed_rpm = 1e5', "too slow"),
        ('config = "servo"\n[motion]\nload_nm = 1', "speed_loop"),
    ],
)
def test_bad_scenario_is_one_line_and_leaves_the_old_file(text, cause, tmp_path, capsys):
    (tmp_path / "bad.toml").write_text(text)
    (tmp_path / "old.csv").write_text("kept")
    assert main(["simulate", str(tmp_path / "bad.toml"), "--out", str(tmp_path / "old.csv")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert (tmp_path / "old.csv").read_text() == "kept"
