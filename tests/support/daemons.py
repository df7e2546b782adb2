"""A real daemon, and an inverter that streams to it without end. The benchmarks use them too."""

import contextlib
import functools
import json
import os
import socket
import struct
import subprocess
import sys
import threading
import time
from collections import deque
from pathlib import Path

import numpy as np
import psutil
import tomli_w

from turnwatch.service import Subscriber, load_config
from turnwatch.service.clients.control import local_endpoint, request

TURNWATCH = [sys.executable, "-m", "turnwatch.service.cli"]
PATIENCE_S = 180.0  # enough to compile with an empty cache on a busy computer
SEVERITY, PHASE = 0.03, "b"
MACHINE = {
    "pole_pairs": 4,
    "resistance_ohm": 0.137,
    "inductance_d_h": 3.46e-3,
    "inductance_q_h": 3.46e-3,
    "inductance_zero_h": 1e-5,
    "flux_linkage_wb": 0.267,
    "rated_current_a": 50.0,
    "rated_speed_rpm": 1400.0,
}
_PERIOD_S = 0.02  # at 750 rpm


def turnwatch(*words, **options):
    command = [*TURNWATCH, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, **options)


def refusal(result):
    """The one line of a command that refused its input."""
    assert result.returncode == 2, result.stderr
    (line,) = result.stderr.splitlines()
    return line


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def free_endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


def wait_until(condition, timeout_s=60.0):
    end_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < end_s, "the condition never held"
        time.sleep(0.01)
    return result


def is_running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def write_config(path, rate_hz=10_000, **tables):
    """The contract's minimal config on free ports, with `tables` merged in. None drops one."""
    config = {
        "machine": MACHINE,
        "source": {
            "kind": "udp",
            "listen": f"127.0.0.1:{free_port(socket.SOCK_DGRAM)}",
            "sample_rate_hz": rate_hz,
        },
        "publish": {"endpoint": free_endpoint()},
        "storage": {"directory": "state"},
    }
    for name, table in tables.items():
        config[name] = config.get(name, {}) | table if isinstance(table, dict) else table
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(tomli_w.dumps({name: t for name, t in config.items() if t is not None}))
    return path


class Daemon:
    """`turnwatch run` on these configs, with a subscriber that keeps all it hears in `heard`."""

    def __init__(self, *configs, keys=None, command=TURNWATCH, **popen_options):
        self.configs = configs
        config = load_config(configs[0])
        self.endpoint, self.directory = config.publish.endpoint, config.storage.state_directory
        self.log_path = Path(configs[0]).with_suffix(".log")
        self.subscriber = Subscriber(self.endpoint, events=True, **keys or {})
        self.heard = deque(maxlen=10_000)
        self._command, self._popen_options = command, popen_options
        self.start()

    def start(self):
        words = [word for config in self.configs for word in ("--config", str(config))]
        with self.log_path.open("ab") as log:
            options = {"stderr": log, "start_new_session": True} | self._popen_options
            self.process = subprocess.Popen([*self._command, "run", *words], **options)

    def until(self, condition=None, **wanted):
        """The next status with these fields, for which `condition` holds."""
        end_s = time.monotonic() + PATIENCE_S
        while time.monotonic() < end_s:
            status = self.subscriber.receive(0.2)
            if status is None:
                assert self.process.poll() is None, self.log_path.read_text()
                continue
            self.heard.append(status)
            matches = all(getattr(status, name) == value for name, value in wanted.items())
            if matches and (condition is None or condition(status)):
                return status
        raise AssertionError(f"never {wanted}; last heard {self.heard[-1] if self.heard else None}")

    def catch_up(self):
        """Read all that was published up to now."""
        while status := self.subscriber.receive(0):
            self.heard.append(status)

    def ask(self, command, drive=None):
        return request(local_endpoint(self.directory), {"command": command, "drive": drive}, 60)

    def worker(self, role, drive="main"):
        # Between two starts there is no pid, and psutil would take that for this process.
        report = wait_until(lambda: _running(self, role, drive))
        return psutil.Process(report["processes"][role]["pid"])

    def family(self):
        parent = psutil.Process(self.process.pid)
        return [parent, *parent.children(recursive=True)]

    def log(self):
        return [json.loads(line) for line in self.log_path.read_text().splitlines()]

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        return self.process.wait(PATIENCE_S)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.subscriber.close()
        try:
            self.stop()
        finally:
            self.kill()


@functools.cache
def _periods(rate_hz):
    """Electrical periods of the simulated drive, in datagram columns, that join without a seam."""
    from turnwatch.hil.drive import Motion
    from turnwatch.hil.faults import Short
    from turnwatch.hil.plant import simulate
    from turnwatch.hil.scenario import Scenario
    from turnwatch.service.config import config_from_table

    scenario = Scenario(
        config_from_table({"machine": MACHINE}),
        duration_s=1.2,
        sample_rate_hz=rate_hz,
        motion=Motion(speed_rpm=750.0, current_q_a=30.0),
        shorts=(Short(SEVERITY, PHASE, start_s=0.4, end_s=0.8),),
    )
    samples = simulate(scenario).samples
    line_v = samples.voltages_v - np.roll(samples.voltages_v, -1, axis=1)
    rows = np.column_stack([samples.currents_a, line_v, samples.theta_rad % (2 * np.pi)])
    periods = rows.reshape(-1, round(_PERIOD_S * rate_hz), 7)
    return {"steady": (periods[19], periods[39]), "change": (periods[40:50], periods[20:30])}


def datagram(index, rows):
    return struct.pack("<Q", index) + np.asarray(rows, "<f4").tobytes()


class Inverter:
    """Streams in real time, in a thread. Set `shorted`, `paused`, `index_offset` or `mangle`."""

    def __init__(self, config, rows_per_datagram=None, seed=0):
        source = load_config(config).source
        host, port = source.listen.split(":")
        self.address, self.rate_hz = (host, int(port)), source.sample_rate_hz
        self.shorted = self.paused = False
        self.index = self.sent_rows = 0
        self.index_offset = 0
        self.mangle = lambda index, rows: [datagram(index, rows)]
        self.sent_at_s = deque(maxlen=5000)
        """The index after each datagram's last row, and the monotonic time it was sent."""
        self._rows_per_datagram = rows_per_datagram or round(self.rate_hz / 1000)
        self._periods = _periods(self.rate_hz)
        self._random = np.random.default_rng(seed)
        self._stopping = False
        self._thread = threading.Thread(target=self._stream, daemon=True)
        self._thread.start()

    @property
    def t_s(self):
        return (self.index + self.index_offset) / self.rate_hz

    def _datagram_rows(self):
        shorted, noise = False, np.array([0.05] * 3 + [0.2] * 3 + [0.0])
        while True:
            periods = [self._periods["steady"][shorted]]
            if shorted != self.shorted:
                shorted = not shorted
                periods = self._periods["change"][shorted]
            for period in periods:
                rows = (period + noise * self._random.standard_normal(period.shape)).astype("<f4")
                for start in range(0, len(rows), self._rows_per_datagram):
                    yield rows[start : start + self._rows_per_datagram]

    def _stream(self):
        due_s = time.monotonic()
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for rows in self._datagram_rows():
                due_s += len(rows) / self.rate_hz
                if (early_s := due_s - time.monotonic()) > 0:
                    time.sleep(early_s)
                elif early_s < -0.05:  # a starved sender slows down, and sends no flood later
                    due_s -= early_s + 0.05
                if self._stopping:
                    return
                index, self.index = self.index + self.index_offset, self.index + len(rows)
                if not self.paused:
                    payloads = self.mangle(index, rows)
                    self.sent_rows += len(rows)
                    self.sent_at_s.append((index + len(rows), time.monotonic()))
                    for payload in payloads:
                        with contextlib.suppress(ConnectionError):
                            sender.sendto(payload, self.address)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._stopping = True
        self._thread.join()


def trip_and_clear(daemon, inverter, drive="main"):
    """Short the machine, mend it and clear. Returns the trip, and when it was heard."""
    inverter.shorted = True
    trip = daemon.until(state="fault", drive=drive)
    heard_s = time.monotonic()
    inverter.shorted = False
    daemon.until(lambda status: (status.t or 0) > trip.t + 0.45, eddy_current_a=0, drive=drive)
    daemon.ask("clear", drive)
    cleared = daemon.until(state="healthy", drive=drive)
    daemon.until(lambda status: status.t > cleared.t + 0.1, state="healthy", drive=drive)
    return trip, heard_s


def kill_and_recover(daemon, role):
    """kill -9 one process. Returns the first status that knows of it."""
    if role == "main":
        family = daemon.family()
        daemon.kill()
        wait_until(lambda: not any(map(is_running, family)))
        daemon.catch_up()
        ended_run = daemon.heard[-1].run_id if daemon.heard else None
        daemon.start()
        return daemon.until(lambda status: status.run_id != ended_run)
    report = wait_until(lambda: _running(daemon, role))
    restarts = report["status"]["counters"][f"{role}_restarts"]
    with contextlib.suppress(ProcessLookupError):
        os.kill(report["processes"][role]["pid"], 9)
    return daemon.until(lambda status: status.counters[f"{role}_restarts"] > restarts)


def _running(daemon, role, drive="main"):
    report = daemon.ask("status")["drives"][drive]
    return report if report["processes"][role]["pid"] else None
