"""The running daemon beside a Python process that only forwards the same datagrams.

Each figure is printed with its baseline. Latency runs from just before the deciding
sample's datagram is sent until a subscriber has the warning. The senders (a datagram each
millisecond) and the subscriber share the daemon's cores. Daemon and forwarder take turns, so that
both meet the same weather on a busy computer.
"""

import argparse
import contextlib
import os
import re
import struct
import subprocess
import sys
import tempfile
import time
from collections import Counter
from mmap import PAGESIZE
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "support"))

import numpy as np
import psutil
import zmq
from daemons import Daemon, Inverter, free_endpoint, trip_and_clear, write_config

from turnwatch.service import load_config

RATE_HZ, MANY_DRIVES, MANY_RATE_HZ = 10_000, 8, 20_000
TRIPS_A_TURN = 10
FORWARDER = """
import socket, sys, zmq
samples, statuses = socket.socket(type=socket.SOCK_DGRAM), zmq.Context().socket(zmq.PUB)
samples.bind(("127.0.0.1", int(sys.argv[1])))
statuses.bind(sys.argv[2])
while True:
    statuses.send(samples.recv(999))
"""


class Forwarder:
    """The baseline: the same datagrams, from the same sender, to a subscriber."""

    def __init__(self, folder, stack):
        self._config = write_config(folder / "forwarder.toml")
        config = load_config(self._config)
        words = [config.source.listen.rpartition(":")[2], config.publish.endpoint]
        process = stack.enter_context(subprocess.Popen([sys.executable, "-c", FORWARDER, *words]))
        stack.callback(process.kill)
        self._process = psutil.Process(process.pid)
        self._subscriber = stack.enter_context(zmq.Context.instance().socket(zmq.SUB))
        self._subscriber.subscribe(b"")
        self._subscriber.connect(config.publish.endpoint)
        self.run(0.3)

    def run(self, duration_s):
        """Returns its share of a core, and each datagram's delay in ms."""
        heard = []
        with Inverter(self._config) as inverter:
            self._subscriber.recv()
            used_s, began_s = cpu_s([self._process]).total(), time.monotonic()
            while time.monotonic() < began_s + duration_s:
                heard.append((self._subscriber.recv(), time.monotonic()))
            share = (cpu_s([self._process]).total() - used_s) / (time.monotonic() - began_s)
        while self._subscriber.poll(20):
            self._subscriber.recv()
        sent_s, rows = dict(inverter.sent_at_s), RATE_HZ // 1000
        ends = [(struct.unpack_from("<Q", data)[0] + rows, at_s) for data, at_s in heard]
        return share, [1e3 * (at_s - sent_s[end]) for end, at_s in ends if end in sent_s]


def cpu_s(processes):
    """By kind of thread, from the scheduler's own clock, which counts no whole ticks."""
    used_s = Counter()
    for process in processes:
        role = process.name().split()[0]
        role = role if role in ("ingest", "estimator", "template") else "main"
        for task in Path(f"/proc/{process.pid}/task").iterdir():
            is_solver = role == "estimator" and task.name != str(process.pid)
            running_ns = int((task / "schedstat").read_text().split()[0])
            used_s["IPOPT's thread" if is_solver else role] += running_ns / 1e9
    return used_s


def memory_mb(daemon):
    """PSS as it would read if no other program had the same libraries loaded."""
    total_kb, file_pages = 0, set()
    for process in daemon.family():
        folder = Path(f"/proc/{process.pid}")
        rollup = (folder / "smaps_rollup").read_text()
        total_kb += sum(map(int, re.findall(r"Pss_(?:Anon|Shmem): +(\d+)", rollup)))
        with (folder / "pagemap").open("rb", buffering=0) as pagemap:
            for line in (folder / "maps").read_text().splitlines():
                span, mode, offset, *file = line.split()
                if mode.endswith("p") and file[1] != "0":
                    first, end = (int(each, 16) // PAGESIZE for each in span.split("-"))
                    flags = np.frombuffer(
                        os.pread(pagemap.fileno(), 8 * (end - first), 8 * first), "u8"
                    )
                    held = np.flatnonzero(flags >> 61 == 0b101)  # present, and still the file's
                    file_pages.update(
                        (*file[:2], int(offset, 16) // PAGESIZE + n) for n in held.tolist()
                    )
    return (1024 * total_kb + PAGESIZE * len(file_pages)) / 1e6


def settle(daemon, duration_s):
    """Returns the share of a core that each kind of thread took meanwhile."""
    family = daemon.family()
    used_s, began_s = cpu_s(family), time.monotonic()
    daemon.until(lambda status: time.monotonic() > began_s + duration_s)
    elapsed_s = time.monotonic() - began_s
    return Counter({name: s / elapsed_s for name, s in (cpu_s(family) - used_s).items()})


def resume(daemon, inverter):
    inverter.paused = False
    resumed_s = inverter.t_s
    daemon.until(lambda status: (status.t or 0) > resumed_s + 1.0, state="healthy")


def tuning(arguments):
    detector = {"solver": arguments.solver} if arguments.solver else {}
    return {"detector": detector, "daemon": {"gather_s": arguments.gather}}


def one_drive(folder, arguments):
    config = write_config(folder / "drive.toml", **tuning(arguments))
    with contextlib.ExitStack() as stack:
        daemon = stack.enter_context(Daemon(config))
        daemon.until(reason="no_data")
        forwarder, inverter = Forwarder(folder, stack), stack.enter_context(Inverter(config))

        def forwarders_turn(duration_s):
            inverter.paused = True
            result = forwarder.run(duration_s)
            daemon.catch_up()
            return result

        shares, floor_share, turns = Counter(), 0.0, 3
        for _ in range(turns):
            resume(daemon, inverter)
            shares += settle(daemon, arguments.seconds / turns)
            floor_share += forwarders_turn(arguments.seconds / turns)[0]
        row("memory, one drive, before any trip (MB)", f"{memory_mb(daemon):.0f}")
        shares_pc = {name: 100 * share / turns for name, share in shares.most_common()}
        compare("CPU (% of a core)", sum(shares_pc.values()), 100 * floor_share / turns)
        for name, share_pc in shares_pc.items():
            row(f"  of which {name}", f"{share_pc:.1f}")

        delays_ms, floor_ms = [], []
        for trip_number in range(arguments.trips):
            if trip_number % TRIPS_A_TURN == 0:
                floor_ms += forwarders_turn(1.0)[1]
                resume(daemon, inverter)
            inverter.shorted = True
            warning, heard_s = daemon.until(lambda status: status.phase), time.monotonic()
            trip_and_clear(daemon, inverter)
            deciding = round(warning.t * RATE_HZ)
            sent_s = next(at_s for end, at_s in inverter.sent_at_s.copy() if end > deciding)
            delays_ms.append(1e3 * (heard_s - sent_s))
        for name, rank in (("median", 50), ("99th percentile", 99)) if delays_ms else ():
            both_ms = [np.percentile(each, rank) for each in (delays_ms, floor_ms)]
            compare(f"latency of {arguments.trips} warnings, {name} (ms)", *both_ms)
        one_mb = memory_mb(daemon)
        row("memory, one drive, after the trips (MB)", f"{one_mb:.0f}")
    return one_mb


def many_drives(folder, arguments, one_mb):
    names = [f"drive{number}" for number in range(arguments.drives)]
    tables = {"publish": {"endpoint": free_endpoint()}, **tuning(arguments)}
    configs = [write_config(folder / f"{n}.toml", MANY_RATE_HZ, name=n, **tables) for n in names]
    with contextlib.ExitStack() as stack:
        daemon = stack.enter_context(Daemon(*configs))
        for name in names:
            daemon.until(reason="no_data", drive=name)
        inverters = [stack.enter_context(Inverter(c, seed=n)) for n, c in enumerate(configs)]
        for name in names:
            daemon.until(state="healthy", drive=name)
        sent_rows, began_s = sum(each.sent_rows for each in inverters), time.monotonic()
        share = settle(daemon, arguments.seconds).total()
        sent_rows = sum(each.sent_rows for each in inverters) - sent_rows
        pace = sent_rows / (time.monotonic() - began_s) / (len(names) * MANY_RATE_HZ)
        further_mb = (memory_mb(daemon) - one_mb) / (len(names) - 1)
        statuses = daemon.subscriber.statuses.values()
    lost = sum(s.counters["dropped_samples"] + s.counters["lost_samples"] for s in statuses)
    row("memory, each further drive (MB)", f"{further_mb:.0f}")
    what = f"{len(names)} drives at {MANY_RATE_HZ // 1000} kHz: samples dropped or lost"
    row(what, str(lost))
    row("  the senders' pace (% of real time)", f"{100 * pace:.1f}")
    row("  CPU (% of a core)", f"{100 * share:.0f}")
    row("  drives that were overloaded at the end", str(sum(s.overloaded for s in statuses)))


def compare(what, ours, floor):
    row(what, f"{ours:.2f}", f"{floor:.2f}", f"{ours / floor:.1f}")


def row(what, ours, floor="", ratio=""):
    print(f"| {what} | {ours} | {floor} | {ratio} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trips", type=int, default=100, help="each takes about a second")
    parser.add_argument("--seconds", type=float, default=12.0, help="for each share of the CPU")
    parser.add_argument("--drives", type=int, default=MANY_DRIVES, help="1 leaves that part out")
    parser.add_argument("--gather", type=float, default=0.0, metavar="S", help="[daemon] gather_s")
    parser.add_argument("--solver", choices=("ipopt", "gauss-newton"), help="not the default")
    arguments = parser.parse_args()
    sys.setswitchinterval(1e-4)  # the senders are threads beside the subscriber
    print(f"{len(os.sched_getaffinity(0))} cores, with a load of {os.getloadavg()[0]:.1f}\n")
    print("| | Turnwatch | forwarder | ratio |\n" + "|---" * 4 + "|")
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as many:
        one_mb = one_drive(Path(one), arguments)
        if arguments.drives > 1:
            many_drives(Path(many), arguments, one_mb)


if __name__ == "__main__":
    main()
