"""The two promises to users of a release: its names still work, and its files still open."""

import dataclasses
import inspect
import json
import pkgutil
import re
import shutil
import tomllib
from pathlib import Path

import pytest
from daemons import Daemon, write_config

from turnwatch.estimator import Detector
from turnwatch.hil import load_scenario, simulate
from turnwatch.service import load_config
from turnwatch.service.cli import main
from turnwatch.service.daemon.heat import HeatKeeper
from turnwatch.service.daemon.storage import memory_file
from turnwatch.service.daemon.storage.store import Store

RELEASES = sorted((Path(__file__).resolve().parents[2] / "shared" / "released").glob("*/"))
EVENTS = {"c791287": 6, "c869c59": 8}
HOT_SPOT_RISES_K = {"c869c59": 27.186}
CAMPAIGN = ["campaign", "--healthy-hours", "0", "--shorts", "2", "--troubles", "1", "--jobs", "1"]


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path, monkeypatch):
    """A writable copy of a release's folder, as the working directory."""
    copy = tmp_path / request.param.name
    shutil.copytree(request.param, copy, copy_function=shutil.copyfile)
    for folder in (copy, *copy.rglob("*/")):
        folder.chmod(0o700)
    monkeypatch.chdir(copy)
    return copy


def printed(capsys, *words, status=0):
    capsys.readouterr()
    assert main([str(word) for word in words]) == status
    return capsys.readouterr().out


def is_offered(line):
    """A dotted name, or one with a parameter: `name(keyword)` or `name(place:positional)`."""
    name, place, parameter = re.fullmatch(r"([\w.]+)(?:\((?:(\d+):)?(\w+)\))?", line).groups()
    owner_name, _, attribute = name.rpartition(".")
    owner = pkgutil.resolve_name(owner_name)
    if parameter is None:
        fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
        return hasattr(owner, attribute) or attribute in [field.name for field in fields]
    parameters = inspect.signature(getattr(owner, attribute)).parameters
    if place is None:
        return parameter in parameters
    positional = [each.name for each in parameters.values() if each.kind != each.KEYWORD_ONLY]
    return positional[int(place) :][:1] == [parameter]


def test_every_python_name_and_parameter_is_still_offered(release):
    lines = [line for line in Path("surface.txt").read_text().splitlines() if " " not in line]
    assert lines and [line for line in lines if not is_offered(line)] == []


def test_every_command_and_flag_is_still_offered(release, capsys):
    lines = [line.split() for line in Path("surface.txt").read_text().splitlines() if " " in line]
    offered = {}
    for command in {words[1] for words in lines}:
        with pytest.raises(SystemExit, match="0"):
            main([command, "--help"])
        offered[command] = set(re.findall(r"(?m)^  (?:-\w, )?(--[\w-]+)", capsys.readouterr().out))
    assert lines and [words for words in lines if set(words[2:]) - offered[words[1]]] == []


def test_configs_load_and_the_calibration_is_used(release, capsys):
    assert load_config("drive.toml").machine.flux_linkage_wb == 0.267
    stated = tomllib.loads(Path("calibrated.toml").read_text())["calibration"]
    assert load_config("calibrated.toml").calibration.dead_time_v == stated["dead_time_v"]
    (box,) = Path("state/black-box").iterdir()
    Path("bare.toml").write_text(Path("calibrated.toml").read_text().split("[calibration]")[0])
    deviations = {}
    for config in ("drive.toml", "calibrated.toml", "bare.toml"):
        lines = printed(capsys, "analyze", box, "--config", config, "--json", status=3)
        last = json.loads(lines.splitlines()[-1])
        assert (last["phase"], last["severity"]) == ("b", pytest.approx(0.02, rel=0.2))
        deviations[config] = last["severity_std"]
    assert deviations["calibrated.toml"] != deviations["bare.toml"]


def test_the_scenario_loads_and_runs(release, capsys):
    (short,) = load_scenario("scenario.toml").shorts
    assert (short.phase, short.start_s) == ("b", 0.795)
    printed(capsys, "simulate", "scenario.toml", "--out", "run.csv")
    assert "phase b" in printed(capsys, "analyze", "run.csv", "--config", "heavy-vehicle", status=3)


def test_the_state_directory_keeps_its_events_and_its_fault(release, capsys):
    def events():
        lines = printed(capsys, "events", "--config", "drive.toml", "--json").splitlines()
        return [json.loads(line) for line in lines]

    before = events()
    (fault,) = [event for event in before if event["kind"] == "fault"]
    assert len(before) == EVENTS[release.name] and Path("state", fault["black_box"]).is_file()
    assert main(["screen", "state", "--config", "drive.toml", "--trend"]) == 2
    assert "has no summaries" in capsys.readouterr().err
    with Daemon(write_config(release / "on-free-ports.toml")) as daemon:
        status = daemon.until()
        assert (status.state, status.phase, status.advice) == ("fault", "b", "derate")
        assert status.latched["t"] == fault["status"]["t"]
    assert events()[: len(before)] == before
    assert printed(capsys, "clear", "--config", "drive.toml") == "main: fault cleared\n"


@pytest.mark.parametrize(
    "release",
    [each for each in RELEASES if each.name in HOT_SPOT_RISES_K],
    indirect=True,
    ids=lambda each: each.name,
)
def test_the_heat_is_kept_and_the_memory_is_recalled(release):
    config = load_config(write_config(release / "on-free-ports.toml"))
    store = Store(config.storage)
    heat = HeatKeeper(config, store, has_fault=True).heat
    store.close(60)
    assert heat["hot_spot_rise_k"] == pytest.approx(HOT_SPOT_RISES_K[release.name], abs=1e-3)
    # The memory's digest is of none of the release's configs, so no daemon would recall it.
    memory = memory_file.load(Path("state/main.memory"))
    healthy = dataclasses.replace(load_scenario("thesis"), duration_s=0.2, shorts=())
    samples = simulate(healthy).samples
    fresh, recalling = (Detector(config.machine, config.detector) for _ in range(2))
    recalling.recall(memory.arrays)
    without, with_memory = (detector.process(samples)[-1] for detector in (fresh, recalling))
    assert with_memory.state == "healthy" and with_memory.parameters != without.parameters


def test_the_campaign_prints_its_summary_and_loses_no_case(release, capsys):
    ledger, summary = Path("campaign/cases.jsonl").read_bytes(), Path("campaign/summary.md")
    headlines = [line for line in summary.read_text().splitlines() if line.startswith("Shorts: ")]
    assert headlines and set(headlines) <= set(printed(capsys, *CAMPAIGN).splitlines())
    assert main([*CAMPAIGN, "--shorts", "3"]) == 2
    assert "another version" in capsys.readouterr().err
    assert Path("campaign/cases.jsonl").read_bytes() == ledger
