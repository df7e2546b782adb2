"""The files in ../shared/readers through the command. Most hold a 5 % short from 0.06 s."""

import json
from pathlib import Path

import pytest

from turnwatch.service.cli import main

THESIS = ["--config", "thesis"]
OPTIONS = {
    "07-j1939.log": ["--config", "07-j1939.toml"],
    "08-multiplexed.log": ["--config", "08-multiplexed.toml"],
    "11-own-dbc.log": [*THESIS, "--dbc", "11-own.dbc"],
}
STARTS_S = {"06-late-start.log": 3.0, "11-candump-ta.txt": 1772445600.0}
PERIOD_S = 60 / (700 * 4)
AMBIGUOUS = "01-two-buses.log"
SOUND = [f"readers/13-not-available-{signal}.log.gz" for signal in ("current", "temperature")]


@pytest.fixture
def folder(shared, monkeypatch):
    for library in ("can", "cantools", "h5py", "asammdf", "nptdms", "openpyxl", "comtrade"):
        pytest.importorskip(library)
    monkeypatch.chdir(shared / "readers")
    return shared / "readers"


def test_each_file_gives_the_fault(folder, capsys):
    names = {path.name for path in folder.glob("[0-9]*") if path.suffix not in (".dbc", ".toml")}
    assert len(names) > 20
    for name in sorted(names - {AMBIGUOUS, *(Path(name).name for name in SOUND)}):
        words = [name, *OPTIONS.get(name, THESIS), "--json", "--solver", "gauss-newton"]
        assert main(["analyze", *words]) == 3, name
        statuses = list(map(json.loads, capsys.readouterr().out.splitlines()))
        onset_s = STARTS_S.get(name, 0) + 0.06
        warning = next(status for status in statuses if status["reason"] == "possible_short")
        faults = [status for status in statuses if status["state"] == "fault"]
        assert 0 < warning["t"] - onset_s < 0.005, name
        assert faults[0]["t"] - onset_s < 3 * PERIOD_S, name
        assert (faults[-1]["phase"], faults[-1]["severity"]) == ("a", pytest.approx(0.05, rel=0.1))


def test_two_buses_get_no_verdict(folder, capsys):
    assert main(["analyze", AMBIGUOUS, *THESIS]) == 2
    assert "can0 and can1" in capsys.readouterr().err


@pytest.mark.parametrize("name", SOUND)
def test_a_value_that_is_not_available_is_no_reading(name, folder, capsys):
    words = [Path(name).name, *THESIS, "--dbc", "13-not-available.dbc", "--json"]
    status = main(["analyze", *words, "--solver", "gauss-newton"])
    statuses = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert (status, statuses[-1]["state"]) == (0, "healthy")
    assert not [each for each in statuses if each["state"] in ("suspect", "fault")]
    assert not [each for each in statuses if each["advice"] == "stop"]
