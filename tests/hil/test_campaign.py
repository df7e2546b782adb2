"""`campaign` with the real detector, in real processes."""

import json
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

from turnwatch.hil import load_scenario
from turnwatch.service.cli import main

SMALL = ["--shorts", "3", "--troubles", "1", "--config", "thesis", "--severity", "0.03", "0.05"]


def campaign(out, *words):
    assert main(["campaign", "--out", str(out), *map(str, words)]) == 0
    return json.loads((out / "summary.json").read_text())


def assert_same(found, wanted):
    """The last bits depend on the order in which a process happened to load the kernels."""
    if isinstance(wanted, dict):
        assert found.keys() == wanted.keys()
        for name in wanted:
            assert_same(found[name], wanted[name])
    else:
        assert found == (pytest.approx(wanted, rel=1e-5) if isinstance(wanted, float) else wanted)


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    return campaign(tmp_path_factory.mktemp("local"), *SMALL, "--jobs", 2)


def test_large_shorts_are_found(local):
    assert (local["cases"], local["shorts"]["found"], local["failures"]) == (4, 3, {})
    assert list(local["shorts_by_severity"]) == ["2 to 5 %"]


def test_dask_gives_equal_results(local, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        assert_same(campaign(tmp_path, *SMALL, "--scheduler", cluster.scheduler_address), local)


def test_an_absent_scheduler_is_one_line(tmp_path, capsys):
    pytest.importorskip("distributed")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert main(["campaign", "--out", str(tmp_path), "--scheduler", address]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert f"no Dask scheduler at {address}" in line


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_an_ended_campaign_leaves_no_worker_and_resumes(ending, local, tmp_path, capsys):
    words = ["campaign", "--out", tmp_path, *SMALL, "--shorts", "5000", "--jobs", "1"]
    ledger, deadline_s = tmp_path / "cases.jsonl", time.monotonic() + 300
    with subprocess.Popen([sys.executable, "-m", "turnwatch.service.cli", *words]) as process:
        try:
            while not ledger.exists() or ledger.read_text().count("\n") < 2:
                assert time.monotonic() < deadline_s and process.poll() is None
                time.sleep(0.01)
            workers = psutil.Process(process.pid).children()
            process.send_signal(ending)
            assert process.wait(60) == (130 if ending == signal.SIGINT else -ending)
        finally:
            process.kill()
    assert workers
    for worker in workers:
        with suppress(psutil.NoSuchProcess):
            while worker.status() != psutil.STATUS_ZOMBIE:
                assert time.monotonic() < deadline_s
                time.sleep(0.01)
    assert_same(campaign(tmp_path, *SMALL, "--jobs", 1), local)
    assert "resuming" in capsys.readouterr().err
    cases = [json.loads(line).get("case") for line in ledger.read_text().splitlines()]
    assert len(cases) == len(set(cases))


def test_a_replayed_case_is_the_one_that_ran(local, tmp_path, capsys):
    case, path = local["shorts"]["slowest_case"], tmp_path / "case.toml"
    assert main(["campaign", *SMALL, "--replay", case, "--save", str(path)]) == 0
    alarm = next(line for line in capsys.readouterr().out.splitlines() if " fault" in line)
    latency_ms = 1000 * (float(alarm.split()[0]) - load_scenario(path).onset_s)
    assert latency_ms == pytest.approx(local["shorts"]["worst_latency_ms"], abs=0.11)


def test_calibrating_first_changes_what_the_detector_starts_from(capsys):
    printed = []
    for option in ([], ["--calibrate"]):
        assert main(["campaign", *SMALL, "--replay", "short-0", *option]) == 0
        printed.append(capsys.readouterr().out.splitlines())
    assert printed[0] != printed[1] and printed[0][-1] == printed[1][-1] == "found"


def test_a_fleet_is_judged_against_its_labels_and_a_changed_file_again(tmp_path):
    fleet, out = tmp_path / "fleet", tmp_path / "fleet" / "results"
    (fleet / "old").mkdir(parents=True)

    def record(name, severity):
        assert main(["simulate", "thesis", "--severity", severity, "--out", str(fleet / name)]) == 0

    record("old/short.csv", "0.05")
    record("good.csv", "0")
    (fleet / "empty.csv").touch()
    (fleet / "README.md").write_text("not a recording")
    labels = fleet / "labels.csv"
    labels.write_text("file,onset_s,phase,severity\nold/short.csv,0.5,a,0.05\ngood.csv,,,\n")
    words = [fleet, "--config", "thesis", "--labels", labels, "--jobs", 1]
    figures = campaign(out, *words)
    verdicts = {each["file"]: each["verdict"] for each in figures["recordings"]}
    assert verdicts == {"empty.csv": "unreadable", "good.csv": "healthy", "old/short.csv": "fault"}
    assert figures["healthy"]["hours"] == pytest.approx(1.5 / 3600, rel=1e-3)
    assert figures["shorts"]["errors"]["severity"]["worst"] < 0.05
    assert figures["failures"] == {}
    assert re.search(r"short\.csv .*\| at least [45]\.\d\d ", (out / "summary.md").read_text())
    record("good.csv", "0.02")
    assert campaign(out, *words)["failures"] == {"good.csv": "false alarm"}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--shorts", "-1"], "--shorts must be 0 to"),
        (["--healthy-hours", "nan"], "--healthy-hours must be"),
        (["--shorts", "0"], "no cases"),
        (["--severity", "0.1", "0.01"], "must rise"),
        (["--replay", "17"], "named like short-17"),
        (["nowhere", "--config", "thesis"], "no such folder"),
        (["."], "needs one --config"),
        ([".", "--config", "thesis"], "holds no recordings"),
        ([".", "--shorts", "5"], "for simulated drives"),
    ],
)
def test_bad_arguments_are_one_line(words, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["campaign", *words]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not (tmp_path / "campaign").exists()
