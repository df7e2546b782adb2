"""`hil` with real processes. Its expectations here are loose in time, for a busy machine."""

import socket
import subprocess
import sys
from xml.etree import ElementTree

import psutil
import pytest
from daemons import TURNWATCH, is_running, refusal, turnwatch, wait_until, write_config

from turnwatch.hil.realtime.processes import Process, free_address, private_config
from turnwatch.hil.scenario import load_scenario
from turnwatch.service.cli import main
from turnwatch.service.clients.keys import write_key_pair
from turnwatch.service.config import save_config

DRIVE = """
config = "thesis"
duration_s = 4.0
motion = { mode = "speed_loop", speed_rpm = 700, load_nm = 20, inertia_kg_m2 = 0.2 }
"""
SEVERE = f"""{DRIVE}
shorts = [{{ severity = 0.15, start_s = 0.7 }}]
expect = [
  {{ signal = "state", equals = "fault", when = "never", to_s = 0.7 }},
  {{ signal = "command.mode", equals = "stop", from_s = 3.5 }},
  {{ signal = "truth.speed_rpm", max = 5, from_s = 3.9 }},
  {{ signal = "truth.speed_rpm", min = 500, from_s = 3.9, name = "meant to fail" }},
  {{ signal = "truth.speed_rpm", min = 300, unsupervised = true }},
]
"""
KILLED = f"""{DRIVE.replace("700", "1400")}
link_faults = [{{ kind = "kill_daemon", at_s = 1.5 }}]
expect = [
  {{ signal = "command.mode", equals = "normal", when = "ever" }},
  {{ signal = "command.reason", equals = "stale", from_s = 3.5 }},
  {{ signal = "truth.speed_rpm", min = 280, max = 320, from_s = 3.9 }},
]
"""
BAD_LINK = f"""{DRIVE.replace("4.0", "5.0")}
link_faults = [
  {{ kind = "loss", at_s = 0.5, duration_s = 1.0, share = 0.3 }},
  {{ kind = "outage", at_s = 2.0, duration_s = 1.0 }},
]
expect = [
  {{ signal = "state", equals = "fault", when = "never" }},
  {{ signal = "counters.lost_samples", min = 1, when = "never", to_s = 0.45 }},
  {{ signal = "counters.lost_samples", min = 1000, max = 6000, when = "ever", from_s = 1.6 }},
  {{ signal = "reason", equals = "no_data", when = "ever", from_s = 2.1, to_s = 3.0 }},
  {{ signal = "command.mode", equals = "fallback", when = "ever", from_s = 2.1, to_s = 3.0 }},
  {{ signal = "counters.lost_samples", min = 11000, max = 16500, when = "ever", from_s = 3.0 }},
  {{ signal = "command.mode", equals = "normal", when = "ever", from_s = 3.0 }},
]
"""


@pytest.fixture
def scenario(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "case.toml"


def start(*words):
    command = [*TURNWATCH, "hil", *map(str, words)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def failures(path):
    """But for the bench's own check, which a busy machine may fail."""
    cases = list(ElementTree.parse(path).iter("testcase"))
    assert cases[-1].get("name") == "The bench ran soundly"
    return [case.get("name") for case in cases[:-1] if case.find("failure") is not None]


def test_a_killed_daemon_leaves_the_vehicle_crawling_and_no_process_behind(scenario):
    scenario.write_text(KILLED)
    bench = start(scenario)
    assert any(" daemon  " in line for line in bench.stdout)
    children = psutil.Process(bench.pid).children(recursive=True)
    output = bench.communicate(timeout=120)[0]
    assert failures("hil-case.xml") == [], output
    assert bench.returncode == (5 if "FAILED" in output else 0)
    assert len(children) >= 4
    assert_ended(children)


def test_a_reader_that_leaves_costs_neither_the_run_nor_its_files(scenario):
    scenario.write_text(DRIVE.replace("4.0", "0.3"))
    with start(scenario, "--no-supervisor", "--report", "out.html") as bench:
        bench.stdout.close()
    assert bench.returncode in (0, 5) and failures("hil-case.xml") == []
    assert "The bench ran soundly" in scenario.with_name("out.html").read_text()


def test_it_drives_the_users_own_daemon_and_supervisor(scenario, tmp_path):
    scenario.write_text(SEVERE)
    config, address = tmp_path / "mine.toml", free_address(socket.SOCK_DGRAM)
    save_config(private_config(load_scenario(scenario), tmp_path), config)
    with (
        Process("daemon", tmp_path, "run", "--config", config) as daemon,
        Process("mine", tmp_path, "supervise", "--config", config, "--drive", address) as mine,
    ):
        words = [scenario, "--daemon", config, "--supervisor", address]
        bench = start(*words, "--junit", "out.xml", "--report", "out.html")
        output = bench.communicate(timeout=180)[0]
        assert bench.returncode == 5, output
        assert [name.partition(":")[0] for name in failures("out.xml")] == ["meant to fail"], output
        assert "<h1>Failed: " in (tmp_path / "out.html").read_text()
        assert (daemon.failure(), mine.failure()) == (None, None)
        assert "latched fault" in start(*words).communicate(timeout=60)[0]
    assert "stop (severe_short)" in (tmp_path / "mine.log").read_text()


def test_loss_and_outage_reach_a_supervisor_that_holds_the_daemons_key(scenario, tmp_path):
    scenario.write_text(BAD_LINK)
    for name in ("daemon", "bench", "stranger"):
        write_key_pair(tmp_path / name)
    publish = {"secret_key_file": "daemon.key_secret", "allowed_key_files": ["bench.key"]}
    slow = {"reaction_s": 10.0}  # a vehicle that must be limited as soon as it is unseen
    config = write_config(tmp_path / "locked.toml", publish=publish, limits=slow)
    words = ["hil", scenario, "--daemon", config, "--server-key", "daemon.key", "--key"]
    with Process("daemon", tmp_path, "run", "--config", config):
        wait_until(lambda: turnwatch("health", "--config", config).returncode == 0, 180)
        assert "was not ready" in refusal(turnwatch(*words, "stranger.key_secret", "--wait-s", 1))
        output = turnwatch(*words, "bench.key_secret")
    assert output.returncode in (0, 5), output.stderr
    assert failures("hil-case.xml") == [], output.stdout


@pytest.mark.skipif(sys.platform != "linux", reason="needs the parent-death signal")
def test_no_child_outlives_a_killed_bench(scenario, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(scenario.parent))
    scenario.write_text(KILLED)
    with start(scenario) as bench:
        assert bench.stdout.readline().startswith("Waiting")
        children = psutil.Process(bench.pid).children(recursive=True)
        bench.kill()
    assert len(children) >= 2
    assert_ended(children)


def assert_ended(processes):
    wait_until(lambda: not any(map(is_running, processes)))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--report missing/out.html", "no such folder"),
        ("--junit case.toml", "an input of this run"),
        ("--daemon thesis", "must start its own"),
        ("--wait-s nan", "wait_s"),
        ("--key k", "go with --daemon"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(scenario, words, cause, capsys):
    scenario.write_text(KILLED)
    assert main(["hil", str(scenario), *words.split()]) == 2
    assert cause in capsys.readouterr().err
    assert scenario.read_text() == KILLED
