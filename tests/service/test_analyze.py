import json

import numpy as np
import pytest
import tomli_w
from daemons import MACHINE

from turnwatch.estimator.observers import second_opinions
from turnwatch.service.cli import main
from turnwatch.service.commands.analyze import METHODS

HEADER = "t,ia,ib,ic,va,vb,vc,theta"


def thesis_rows(severity, speed_rpm=700, seconds=1.0):
    """The thesis's experiment in closed form: 50 A imposed, and a short in phase a at 0.5 s."""
    resistance, inductance, flux, omega = 0.137, 3.46e-3, 0.267, speed_rpm * 4 * np.pi / 30
    impedance = resistance + 1j * omega * inductance
    current_a, emf_v = 50j, 1j * omega * flux
    loop_ohm = resistance * (1 / severity - 2 / 3) + 1j * omega * 1e-5 / 3 if severity else np.inf
    shunt_a = (impedance * current_a + emf_v) / (loop_ohm + 2 / 3 * impedance)
    t_s = np.arange(0, seconds, 1e-4)[:, None]
    turning = np.exp(1j * (omega * t_s - 2 * np.pi / 3 * np.arange(3)))
    drop_v = (impedance * shunt_a * turning[:, :1]).real * [2 / 3, -1 / 3, -1 / 3] * (t_s >= 0.5)
    voltages_v = ((impedance * current_a + emf_v) * turning).real - drop_v
    return np.hstack([t_s, (current_a * turning).real, voltages_v, omega * t_s])


@pytest.fixture
def analyze(tmp_path, capsys):
    (tmp_path / "machine.toml").write_text(tomli_w.dumps({"machine": MACHINE}))
    path = tmp_path / "drive.csv"

    def run(content, *options):
        if isinstance(content, str):
            path.write_text(content)
        else:
            np.savetxt(path, content, "%.8g", ",", header=HEADER, comments="")
        words = ["analyze", path, "--config", tmp_path / "machine.toml", *options]
        return main([str(word) for word in words]), *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("rows", "status", "headline"),
    [
        ((0,), 0, "HEALTHY"),
        ((0.05,), 3, "FAULT: an inter-turn short in phase a, found at 0.5"),
        ((0, 0), 4, "NO VERDICT (low_speed)"),
        ((0, 700, 0.003), 4, "NO VERDICT"),
    ],
)
def test_the_verdict_comes_first_and_sets_the_exit_status(analyze, rows, status, headline):
    found, output, _ = analyze(thesis_rows(*rows))
    assert found == status and output.startswith(headline)


def test_json_is_every_message_and_nothing_else(analyze, tmp_path):
    status, output, _ = analyze(thesis_rows(0.05), "--json", "--report", tmp_path / "out.html")
    messages = [json.loads(line, parse_constant=pytest.fail) for line in output.splitlines()]
    assert status == 3
    assert [message["seq"] for message in messages] == list(range(1, len(messages) + 1))
    warning = next(message for message in messages if message["state"] in ("suspect", "fault"))
    assert warning["reason"] == "possible_short" and 0.5 <= warning["t"] < 0.51
    latched = [message["state"] == "fault" for message in messages]
    assert latched == sorted(latched)
    assert messages[latched.index(True)]["t"] < 0.5 + 3 * 60 / (700 * 4)  # three periods
    assert messages[-1]["severity"] == pytest.approx(0.05, abs=0.001)
    assert messages[-1]["eddy_current_a"] == pytest.approx(654.6, rel=0.05)
    assert "drive.csv" in (tmp_path / "out.html").read_text()


def test_a_second_opinion_is_named_in_its_messages(analyze):
    assert set(METHODS) == {"emho", *second_opinions.METHODS}
    status, output, _ = analyze(thesis_rows(0.05), "--json", "--method", "observer-bank")
    assert status == 3 and json.loads(output.splitlines()[-1])["solver"] == "observer-bank"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (HEADER + "\n", "no "),
        ("t,ia,ib,ic,theta\n0,1,1,1,0\n1e-4,1,1,1,0\n", "voltage"),
        (HEADER + "\n0,1,1,1", "cut off"),
    ],
)
def test_a_bad_file_gets_one_line_and_status_2(analyze, content, cause):
    status, output, errors = analyze(content)
    assert (status, output, errors.count("\n")) == (2, "", 1) and cause in errors


def test_the_report_never_replaces_its_input(analyze, tmp_path):
    status, _, errors = analyze("mine", "--report", tmp_path / "drive.csv")
    assert status == 2 and "overwrite" in errors
    assert (tmp_path / "drive.csv").read_text() == "mine"
