"""`calibrate`, then `analyze`, as users run them: on a simulated file and on measured shorts."""

import csv
import json
import re

import pytest
from known_failures import refuse

from turnwatch.service import load_config
from turnwatch.service.cli import main


def run(*words):
    return main([str(word) for word in words])


@pytest.fixture
def recording(tmp_path):
    assert run("simulate", "thesis", "--out", tmp_path / "run.csv") == 0
    return tmp_path / "run.csv"


def test_the_new_config_is_complete(recording, tmp_path, capsys):
    new = tmp_path / "new.toml"
    assert run("calibrate", recording, "--config", "thesis", "--out", new, "--until", 0.45) == 0
    printed = capsys.readouterr().out
    assert "could not identify" in printed and "too little to show a flux map" in printed
    config, stated = load_config(new), load_config("thesis")
    assert config.calibration.asymmetry_root and not config.calibration.flux_weights
    assert config.calibration and (config.signals, config.source) == (stated.signals, stated.source)
    assert run("analyze", recording, "--config", new) == 3


@pytest.mark.parametrize(
    ("words", "cause"),
    [([], "looks faulty"), (["--until", 0.05], "at least"), (["--until", -1], "above 0")],
)
def test_a_refusal_is_one_line_and_loses_nothing(recording, tmp_path, capsys, words, cause):
    (new := tmp_path / "new.toml").write_text("precious")
    capsys.readouterr()
    assert run("calibrate", recording, "--config", "thesis", "--out", new, *words) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and new.read_text() == "precious"


def test_the_heat_of_the_smallest_short_is_near_that_of_the_statuses(recording, tmp_path, capsys):
    new, page = tmp_path / "new.toml", tmp_path / "learned.html"
    words = ["--config", "thesis", "--out", new, "--until", 0.45, "--report", page]
    assert run("calibrate", recording, *words) == 0
    printed = capsys.readouterr().out
    percent, heat_w = re.search(r"about ([\d.]+)% trip.*\n.* ([\d.]+) W of heat", printed).groups()
    run("analyze", recording, "--config", new, "--json")
    statuses = map(json.loads, capsys.readouterr().out.splitlines())
    last = [status for status in statuses if status["state"] == "healthy"][-1]
    # A small short's heat is in proportion to its turns.
    w_per_percent = last["unseen_power_w"] / (100 * last["detectable_severity"])
    cells = re.findall(r">([\d.]+) % \(([\d.]+) W\)<", page.read_text())
    assert cells
    for size, watts in [(percent, heat_w), *cells]:
        assert float(watts) / float(size) == pytest.approx(w_per_percent, rel=0.15)


def test_it_does_not_overwrite_a_recording(recording):
    before = recording.read_bytes()
    assert run("calibrate", recording, "--config", "thesis", "--out", recording) == 2
    assert recording.read_bytes() == before


@pytest.mark.parametrize("calibrated_on", [0, 4, 7])
def test_measured_shorts_are_found_with_one_calibration(shared, tmp_path, capsys, calibrated_on):
    folder, new = shared / "bench", tmp_path / "bench.toml"
    labels = list(csv.DictReader((folder / "labels.csv").read_text().splitlines()))
    healthy = folder / labels[calibrated_on]["file"]
    assert run("calibrate", healthy, "--config", "mitdev-bench", "--out", new, "--until", 0.5) == 0
    for label in labels:
        capsys.readouterr()
        run("analyze", folder / label["file"], "--config", new, "--json")
        statuses = list(map(json.loads, capsys.readouterr().out.splitlines()))
        faults = [status for status in statuses if status["state"] == "fault"]
        refuse([status["t"] for status in faults if status["t"] <= float(label["onset_s"])])
        if float(label["shorted_share_of_branch"]) > 0.07:
            later = (status for status in statuses if status["t"] > float(label["onset_s"]))
            warning = next(status for status in later if status["reason"] == "possible_short")
            assert warning["t"] < float(label["onset_s"]) + 0.04
            assert faults[0]["t"] < float(label["onset_s"]) + 3 / 60  # three periods
            assert {status["phase"] for status in faults} == {label["phase"]}


def test_the_report_keeps_names_as_text_and_overwrites_no_input(recording, tmp_path, capsys):
    named, page = recording.rename(tmp_path / "<b>.csv"), tmp_path / "learned.html"
    words = ["calibrate", named, "--config", "thesis", "--out", tmp_path / "new.toml"]
    assert run(*words, "--until", 0.45, "--report", named) == 2
    assert "--report would overwrite" in capsys.readouterr().err
    assert run(*words, "--until", 0.45, "--report", page) == 0
    assert "equals a short of" in capsys.readouterr().out
    text = page.read_text()
    assert "&lt;b&gt;.csv" in text and "<b>" not in text
    assert "Smallest bolted short that would show" in text and '"flux_q"' in text
