"""A machine's heat outlasts every restart, and cools only with time that has surely passed."""

import math
import shutil
import time
from dataclasses import replace

import pytest
from daemons import Daemon, Inverter, kill_and_recover, turnwatch, wait_until, write_config

from turnwatch.estimator import Estimate
from turnwatch.service import load_config
from turnwatch.service.daemon import heat
from turnwatch.service.daemon.storage.journal import read_events
from turnwatch.service.daemon.storage.moments import boot_time_s, least_elapsed_s, moment
from turnwatch.service.daemon.storage.store import Store
from turnwatch.service.settings import Storage
from turnwatch.service.status import StatusMaker

CONFIG = load_config("thesis")
SHORTED = Estimate(
    0.0, "fault", phase="a", severity=0.05, fault_power_w=1468.0, current_d_a=0.0, current_q_a=50.0
)
THEN = {"boot_id": "one", "boot_time_s": 900.0, "unix_time_s": 1.8e9, "synchronised": True}


def overheated():
    """Five seconds of the thesis's short: its maker, and the last status."""
    maker = StatusMaker(CONFIG)
    *_, status = (maker.message(replace(SHORTED, t=step / 40)) for step in range(201))
    assert status["advice_reason"] == "overheated"
    return maker, status


@pytest.mark.parametrize(
    ("pause_s", "t_s", "lowest_c", "highest_c"),
    [
        (0.0, 0.0, 200, 215),  # the time is not known
        (69.0, 0.0, 75, 85),  # the sender was off
        (69.0, 74.0, 600, 900),  # the sender ran on, unheard
        (69.0, 4.0, 170, 200),  # it was off but for the last 4 s
        (1e5, 0.0, 40, 40.1),
        (0.0, 69.0, 600, 900),  # the counter's word is enough to heat
    ],
)
def test_a_pause_cools_only_while_the_sender_was_off(pause_s, t_s, lowest_c, highest_c):
    (before, status), after = overheated(), StatusMaker(CONFIG)
    after.restore(status["latched"])
    after.advisor.resume(before.advisor.heat())
    after.advisor.bridge(pause_s, t_s)
    resumed = after.message(replace(SHORTED, t=t_s))
    assert lowest_c <= resumed["hot_spot_temp_c"] <= highest_c
    assert resumed["advice"] == ("stop" if lowest_c > 165 else "derate")


@pytest.mark.parametrize(
    ("then", "now", "elapsed_s"),
    [
        ({}, {"boot_time_s": 960.0, "unix_time_s": 1.9e9}, 60),
        ({}, {"boot_id": "two", "boot_time_s": 20.0, "unix_time_s": 1.8e9 + 3600}, 3600),
        ({}, {"boot_id": "two", "boot_time_s": 20.0, "unix_time_s": 20.0}, 20),
        ({"unix_time_s": 900.0}, {"boot_id": "two", "boot_time_s": 20.0}, 20),
        (
            {"synchronised": False},
            {"boot_id": "two", "boot_time_s": 20.0, "unix_time_s": 1.9e9},
            20,
        ),
        ({"boot_id": None}, {"boot_id": None, "boot_time_s": 5000.0}, 0),
    ],
)
def test_a_wall_clock_counts_only_across_a_reboot_and_if_it_was_right(then, now, elapsed_s):
    assert least_elapsed_s(THEN | then, THEN | now) == elapsed_s


@pytest.mark.parametrize(
    ("off_s", "has_fault", "advice"),
    [(0, True, "stop"), (1e4, True, "normal"), (0, False, "normal")],
)
def test_the_directory_alone_holds_a_stop_until_it_is_cold_or_cleared(
    tmp_path, monkeypatch, off_s, has_fault, advice
):
    maker, status = overheated()
    store = Store(Storage(tmp_path / "before"))
    sent = vars(maker.advisor.heat()) | {"sampled_s": boot_time_s()}
    heat.HeatKeeper(CONFIG, store, has_fault=True).follow(status, sent, now_s=0.0)
    store.close(60)
    shutil.copytree(tmp_path / "before", tmp_path / "after")
    later = moment()
    later["boot_time_s"] += off_s
    monkeypatch.setattr(heat, "moment", lambda: later)
    store = Store(Storage(tmp_path / "after"))
    keeper = heat.HeatKeeper(CONFIG, store, has_fault)
    store.close(60)
    assert (
        keeper.tighten(StatusMaker(CONFIG).message(Estimate(None, "unknown")))["advice"] == advice
    )
    assert keeper.heat["hot_spot_rise_k"] == sent["hot_spot_rise_k"]


def test_no_kill_lifts_a_stop_and_only_time_or_forget_cools(tmp_path):
    # It overheats in a second, and cools too slowly for a busy computer to matter.
    thermal = {"hot_spot_resistance_k_w": 500.0, "hot_spot_time_constant_s": 1000.0}
    config = write_config(tmp_path / "drive.toml", thermal=thermal)
    with Daemon(config) as daemon:
        with Inverter(config) as inverter:
            daemon.until(state="healthy")
            inverter.shorted = True
            daemon.until(advice_reason="overheated")
            daemon.heard.clear()
            hot_c = daemon.until(lambda status: (status.hot_spot_temp_c or 0) > 220).hot_spot_temp_c
            inverter.shorted = False
            for role in ("estimator", "main"):
                kill_and_recover(daemon, role)
                before = daemon.until(eddy_current_a=0)
                assert before.hot_spot_temp_c > hot_c - 10
            assert {status.advice_reason for status in daemon.heard} == {"overheated"}
        daemon.catch_up()
        daemon.until(reason="no_data")
        before = next(status for status in reversed(daemon.heard) if status.hot_spot_temp_c)
        time.sleep(1.5)
        with Inverter(config):  # whose clock starts again
            after = daemon.until(lambda status: status.hot_spot_temp_c and status.t < before.t)
            lag_s = load_config(config).thermal.hot_spot_lag_s(0.03)
            cooled_k = (before.hot_spot_temp_c - 90) * -math.expm1(-1.0 / lag_s)
            assert hot_c - 20 < after.hot_spot_temp_c < before.hot_spot_temp_c - cooled_k

            assert daemon.ask("clear")["cleared"] == {"main": True}
            assert daemon.until(state="healthy").advice_reason == "overheated"
            assert "afresh" in turnwatch("clear", "--config", config, "--forget").stdout
            kill_and_recover(daemon, "main")
            assert daemon.until(state="healthy").hot_spot_temp_c < 90
            wait_until(lambda: read_events(daemon.directory, ("forget",)))
    texts = [event["text"] for event in read_events(daemon.directory, ("state",))]
    assert any("advice: stop (overheated)" in text for text in texts)


def test_forget_needs_no_daemon_and_no_fault(tmp_path):
    store = Store(Storage(tmp_path))
    store.recall("main")
    store.recall_heat("main")
    store.remember_heat("main", {"heat": {"hot_spot_rise_k": 100.0}}, urgent=True)
    store.close(60)
    said = turnwatch("clear", "--state-directory", tmp_path, "--forget").stdout
    assert said.startswith("main: no fault is latched; started afresh")
    store = Store(Storage(tmp_path))
    assert store.recall_heat("main")["heat"] is None
    store.close(60)
