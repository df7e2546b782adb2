"""One drive's life, with real processes and sockets."""

import json
import os
import signal
import socket
import stat
import subprocess
import time
import urllib.request
from pathlib import Path

import numpy as np
import pytest
from daemons import (
    PATIENCE_S,
    PHASE,
    SEVERITY,
    TURNWATCH,
    Daemon,
    Inverter,
    datagram,
    free_endpoint,
    free_port,
    is_running,
    refusal,
    turnwatch,
    wait_until,
    write_config,
)

from turnwatch.service import Subscriber, load_config
from turnwatch.service.daemon.storage.journal import read_events


def test_from_silence_to_fault_to_clear(tmp_path):
    metrics = f"127.0.0.1:{free_port()}"
    config = write_config(tmp_path / "drive.toml", daemon={"metrics_listen": metrics})
    with Daemon(config) as daemon:
        silent = daemon.until(reason="no_data")
        assert (silent.state, silent.severity, silent.t) == ("unknown", None, None)
        assert turnwatch("health", "--config", config).returncode == 0
        with Inverter(config) as inverter:
            healthy = daemon.until(state="healthy")
            assert (healthy.eddy_current_a, healthy.phase, healthy.advice) == (0, None, "normal")
            assert healthy.speed_rpm == pytest.approx(750, rel=0.01)

            inverter.paused = True
            assert daemon.until(reason="no_data", state="unknown").speed_rpm is None
            inverter.paused = False
            resumed = daemon.until(state="healthy")
            daemon.until(lambda status: status.t > resumed.t + 1.0, state="healthy")

            inverter.shorted = True
            trip = daemon.until(state="fault")
            fault = daemon.until(lambda status: status.severity and status.t > trip.t + 0.5)
            daemon.until(state="fault", solver="ipopt")
            assert (fault.phase, fault.severity) == (PHASE, pytest.approx(SEVERITY, rel=0.1))

            inverter.paused = True
            blind = daemon.until(reason="no_data")
            assert (blind.state, blind.phase, blind.severity) == ("fault", PHASE, None)
            seen = next(status for status in reversed(daemon.heard) if status.severity)
            assert blind.speed_limit_rpm <= seen.speed_limit_rpm
            health = turnwatch("health", "--config", config, "--verdict")
            assert health.returncode == 3 and " rpm at a d current of " in health.stdout
            no_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            page = no_proxy.open(f"http://{metrics}/metrics").read().decode()
            assert 'turnwatch_state{drive="main",state="fault"} 1.0' in page
            assert 'turnwatch_dropped_samples_total{drive="main"}' in page

            inverter.shorted = inverter.paused = False
            assert daemon.until(eddy_current_a=0).state == "fault"
            assert turnwatch("clear", "--config", config).stdout == "main: fault cleared\n"
            assert daemon.until(state="healthy").latched is None
        assert daemon.stop() == 0
        daemon.catch_up()
        assert daemon.heard[-1].reason == "stopped" and daemon.subscriber.missed == 0
        assert set(daemon.heard[0].fields) == set(fault.fields) == set(vars(fault)) - {"fields"}
        published = [event.fields for event in daemon.subscriber.take_events()]

    listed = turnwatch("events", "--config", config, "--json").stdout.splitlines()
    journal = [json.loads(line) for line in listed]
    assert journal[-len(published) :] == published
    (event,) = [event for event in journal if event["kind"] == "fault"]
    assert event["status"] == trip.fields
    screened = turnwatch("screen", daemon.directory, "--config", config, "--trend", "--json")
    shorted, mended = map(json.loads, screened.stdout.splitlines())
    assert (shorted["state"], shorted["phase"], mended["state"]) == ("fault", PHASE, "healthy")
    assert shorted["fitted_std"] > 0 and shorted["duration_s"] > 1
    assert {"start", "fault", "clear", "stop"} <= {line["kind"] for line in daemon.log()}
    assert turnwatch("health", "--config", config, "--timeout", 0.1).returncode == 1

    # The black box is already mapped, so a config's [signals] must not be applied again.
    remapping = write_config(tmp_path / "q.toml", signals={"angle_reference": "q"})
    box = daemon.directory / event["black_box"]
    replay = turnwatch("analyze", box, "--config", remapping, "--json")
    faults = [s for s in map(json.loads, replay.stdout.splitlines()) if s["state"] == "fault"]
    assert replay.returncode == 3
    assert faults[0]["t"] == pytest.approx(trip.t, abs=0.005) and faults[-1]["phase"] == PHASE


def test_a_hostile_link_raises_no_alarm_and_hides_no_short(tmp_path):
    config, random, held = write_config(tmp_path / "drive.toml"), np.random.default_rng(1), []

    def mangle(index, rows):
        good, spoilt = datagram(index, rows), rows.copy()
        spoilt[random.integers(len(rows)), random.integers(7)] = random.choice([np.nan, np.inf])
        draw = random.integers(100)
        if draw == 12:
            held.append(good)
        if draw < 5 or draw == 12:
            return []
        late, held[:] = held[:], []
        return {
            5: [random.bytes(random.integers(1, 400)), good],
            6: [random.bytes(len(good)), good],
            7: [b"", good[:5], good[:-3], good],
            8: [bytes(8 + 28 * 2000), good],
            9: [good, good],
            10: [datagram(index, spoilt)],
        }.get(draw, [good]) + late

    with Daemon(config) as daemon, Inverter(config) as inverter:

        def run_on(seconds):
            start_s = inverter.t_s
            daemon.until(lambda s: s.t and start_s + seconds < s.t < start_s + 500, state="healthy")

        daemon.until(state="healthy")
        inverter.mangle = mangle
        run_on(1.0)
        inverter.index_offset = 10**9 + 37  # a clock jump
        run_on(0.5)
        inverter.index_offset = -inverter.index  # a sender that restarts
        run_on(0.5)
        assert "fault" not in {status.state for status in daemon.heard}
        inverter.shorted = True
        trip = daemon.until(state="fault")
        fault = daemon.until(lambda status: status.severity and status.t > trip.t + 0.2)
    assert fault.phase == PHASE
    assert abs(fault.severity - SEVERITY) < 2 * fault.severity_std < SEVERITY
    counted = {name for name, count in fault.counters.items() if count}
    assert counted >= {"malformed", "oversized", "duplicates", "reordered", "wild_indices"}
    assert counted >= {"lost_samples", "invalid_samples", "restarts", "clock_jumps"}
    assert not counted & {"ingest_restarts", "estimator_restarts"}


@pytest.mark.parametrize(
    ("number", "reason"),
    [(signal.SIGINT, "no_data"), (signal.SIGTERM, "starting"), (signal.SIGHUP, "starting")],
)
def test_a_signal_to_the_whole_group_ends_it_cleanly(tmp_path, number, reason):
    with Daemon(write_config(tmp_path / "drive.toml")) as daemon:
        daemon.until(lambda status: status.reason in (reason, "no_data"))
        daemon.worker("ingest")
        daemon.worker("estimator")
        family = daemon.family()  # those two, their template and the main process
        os.killpg(daemon.process.pid, number)
        assert daemon.process.wait(30) == 0
        assert len(family) == 4 and not any(map(is_running, family))
        assert daemon.log()[-1]["kind"] == read_events(daemon.directory)[-1]["kind"] == "stop"
        wait_until(lambda: daemon.subscriber.receive(60).reason == "stopped")


def test_health_finds_a_daemon_that_starts_after_it_and_nohup_is_respected(tmp_path):
    config = write_config(tmp_path / "drive.toml")
    words = [*TURNWATCH, "health", "--config", config, "--timeout", str(PATIENCE_S)]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as health:
        wait_until(lambda: "ZMQbg" in _thread_names(health.pid))  # it is asking by now
        with Daemon(config, command=["nohup", *TURNWATCH], stdout=subprocess.DEVNULL) as daemon:
            assert health.stdout.read().startswith("main: unknown") and health.wait() == 0
            daemon.process.send_signal(signal.SIGHUP)
            asked = daemon.ask("status")["drives"]["main"]["status"]
            assert daemon.until(lambda status: status.seq > asked["seq"] + 2).reason != "stopped"


def _thread_names(pid):
    return "".join(path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/comm"))


def test_what_one_daemon_holds_no_other_can_take(tmp_path):
    endpoint = "ipc://status"  # relative, as an ipc path must be short
    first = write_config(tmp_path / "first.toml", publish={"endpoint": endpoint})
    elsewhere = {"directory": "other-state"}
    with pytest.MonkeyPatch.context() as patch, socket.create_server(("127.0.0.1", 0)) as taken:
        patch.chdir(tmp_path)
        (tmp_path / "notes.txt").write_text("mine")
        busy = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        with Daemon(first) as daemon:
            run_id = daemon.until(reason="no_data").run_id
            assert stat.S_IMODE(os.stat("status").st_mode) == 0o666, "other users must connect"
            listen = load_config(first).source.listen
            for tables, cause in [
                ({}, "in use by another daemon"),
                ({"storage": elsewhere, "publish": {"endpoint": endpoint}}, "already in use"),
                ({"storage": elsewhere, "publish": {"endpoint": busy}}, "already in use"),
                ({"storage": elsewhere, "source": {"listen": listen}}, "already in use"),
                ({"storage": elsewhere, "publish": {"endpoint": "ipc://notes.txt"}}, "in the way"),
            ]:
                second = write_config(tmp_path / "second.toml", **tables)
                assert cause in refusal(turnwatch("run", "--config", second))
            with Daemon(write_config(tmp_path / "second.toml", storage=elsewhere)) as neighbour:
                assert neighbour.until().run_id != run_id
            with Subscriber(endpoint) as late:
                assert late.receive(60).run_id == run_id
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_systemd_hears_readiness_and_the_watchdog_and_bad_tuning_only_warns(tmp_path):
    name = f"turnwatch-test-{os.getpid()}-{time.monotonic_ns()}"
    config = write_config(tmp_path / "drive.toml", daemon={"cpus": [8000], "realtime_priority": 1})
    environment = os.environ | {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "300000"}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        systemd.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
        systemd.settimeout(180)
        with Daemon(config, env=environment) as daemon:

            def await_notice(wanted):
                while (notice := systemd.recvmsg(999, 99))[0] != wanted:
                    pass
                assert int.from_bytes(notice[1][0][2][:4], "little") == daemon.process.pid

            await_notice(b"READY=1")
            processes = daemon.ask("status")["drives"]["main"]["processes"]
            assert all(process["ready"] for process in processes.values())
            policy = os.sched_getscheduler(processes["estimator"]["pid"]) & ~os.SCHED_RESET_ON_FORK
            for _ in range(3):
                await_notice(b"WATCHDOG=1")
            daemon.process.terminate()
            await_notice(b"STOPPING=1")
    warnings = " ".join(line["text"] for line in daemon.log() if line["level"] == "warning")
    assert "cannot pin" in warnings
    assert (policy == os.SCHED_FIFO) != ("no real-time priority" in warnings)


def test_an_unread_log_stops_nothing_and_a_subscriber_that_paused_can_skip_ahead(tmp_path):
    unread, log = os.pipe()
    os.set_blocking(log, False)
    with pytest.raises(BlockingIOError):
        while True:
            os.write(log, bytes(4096))
    os.set_blocking(log, True)
    config = write_config(tmp_path / "drive.toml", publish={"endpoint": free_endpoint()})
    with Daemon(config, stderr=log) as daemon, Subscriber(daemon.endpoint) as stalled:
        first = stalled.receive(60)
        daemon.until(lambda status: status.uptime_s > first.uptime_s + 1)
        current = daemon.ask("status")["drives"]["main"]["status"]["seq"]
        assert stalled.receive(60).seq == first.seq + 1 and stalled.stale
        wait_until(lambda: stalled.latest(60).seq >= current and not stalled.stale)
        assert daemon.subscriber.missed == 0 and daemon.stop() == 0
    os.close(unread)
    os.close(log)
