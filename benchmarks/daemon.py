"""The running daemon: trip latency, CPU, memory and start-up, by sample rate and number of drives.

Latency runs from just before the deciding sample's datagram is sent until a Subscriber has
decoded the fault. The senders (1 ms a datagram) and the subscriber share the daemon's cores.
Beside it stands the floor: the same two hops through a process that only forwards.
With fewer than 100 trips, the 99th percentile says no more than the worst.
"""

import argparse
import contextlib
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "support"))

import numpy as np
import zmq
from daemons import (
    TURNWATCH,
    Daemon,
    Inverter,
    free_endpoint,
    free_port,
    trip_and_clear,
    write_config,
)

CASES = ((1, 10_000), (1, 4_000), (1, 20_000), (1, 50_000), (2, 20_000), (4, 20_000))
FORWARDER = """
import socket, sys, zmq
samples, statuses = socket.socket(type=socket.SOCK_DGRAM), zmq.Context().socket(zmq.PUB)
samples.bind(("127.0.0.1", int(sys.argv[1])))
statuses.bind(sys.argv[2])
while True:
    statuses.send(samples.recv(999))
"""


def floor_ms(count):
    port, endpoint, delays_ms = free_port(socket.SOCK_DGRAM), free_endpoint(), []
    with (
        subprocess.Popen([sys.executable, "-c", FORWARDER, str(port), endpoint]) as forwarder,
        zmq.Context.instance().socket(zmq.SUB) as subscriber,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        subscriber.subscribe(b"")
        subscriber.connect(endpoint)
        while len(delays_ms) < count:
            time.sleep(0.002)
            sender.sendto(str(time.monotonic()).encode().ljust(288), ("127.0.0.1", port))
            if subscriber.poll(100):
                sent_s = float(subscriber.recv())
                delays_ms.append(1e3 * (time.monotonic() - sent_s))
        forwarder.kill()
    return delays_ms


def measure(folder, drives, rate_hz, trips, steady_s):
    names = [f"drive{number}" for number in range(drives)]
    configs = [
        write_config(folder / f"{name}.toml", rate_hz, name=name, publish={} if not n else None)
        for n, name in enumerate(names)
    ]
    with contextlib.ExitStack() as stack:
        inverters = [stack.enter_context(Inverter(c, seed=n)) for n, c in enumerate(configs)]
        started_s = time.monotonic()
        daemon = stack.enter_context(Daemon(*configs))
        for name in names:
            daemon.until(state="healthy", drive=name)
        start_s = time.monotonic() - started_s

        family, began_s = daemon.family(), time.monotonic()
        used_s = _cpu_s(family)
        daemon.heard.clear()
        daemon.until(lambda status: time.monotonic() > began_s + steady_s)
        cpu_share = (_cpu_s(family) - used_s) / (time.monotonic() - began_s)
        solves_ms = {(s.drive, s.t): s.solve_ms for s in daemon.heard if s.solver == "ipopt"}

        delays_ms = []
        for turn in range(trips):
            inverter = inverters[turn % drives]
            trip, heard_s = trip_and_clear(daemon, inverter, names[turn % drives])
            deciding = round(trip.t * rate_hz)
            sent_s = next(at_s for end, at_s in inverter.sent_at_s.copy() if end > deciding)
            delays_ms.append(1e3 * (heard_s - sent_s))
        memory_mb = sum(process.memory_full_info().pss for process in family) / 1e6
        stopping_s = time.monotonic()
        assert daemon.stop() == 0
        stop_s = time.monotonic() - stopping_s
        counters = [status.counters for status in daemon.subscriber.statuses.values()]
    solve = f"{np.median(list(solves_ms.values())):.2f}" if solves_ms else "overloaded"
    dropped = sum(each["dropped_samples"] + each["lost_samples"] for each in counters)
    print(
        f"| {drives} | {rate_hz // 1000} | {trips} | {_spread(delays_ms)} "
        f"| {solve} | {100 * cpu_share:.0f} | {memory_mb:.0f} "
        f"| {start_s:.1f} | {stop_s:.2f} | {dropped} |",
        flush=True,
    )


def command_start_s(folder):
    """`--help`, and `watch` until its first line."""
    with Daemon(write_config(folder / "drive.toml")) as daemon:
        daemon.until(reason="no_data")  # which also leaves the numba cache warm
        for words in (["--help"], ["watch", daemon.endpoint, "--count", "1"]):
            times_s = []
            for _ in range(9):
                started_s = time.monotonic()
                subprocess.run([*TURNWATCH, *words], check=True, stdout=subprocess.DEVNULL)
                times_s.append(time.monotonic() - started_s)
            print(f"{words[0]}: {np.median(times_s):.2f} s")


def _cpu_s(processes):
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def _spread(delays_ms):
    return " / ".join(f"{ms:.2f}" for ms in np.percentile(delays_ms, [50, 99, 100]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trips", type=int, default=120, help="in the first case; others get 1/6")
    parser.add_argument("--steady-seconds", type=float, default=3.0, help="for the CPU share")
    parser.add_argument("--case", nargs=2, type=int, metavar=("DRIVES", "RATE_HZ"))
    arguments = parser.parse_args()
    sys.setswitchinterval(1e-4)  # the senders are threads beside the subscriber
    with tempfile.TemporaryDirectory() as folder:
        command_start_s(Path(folder))
    print(f"floor: {_spread(floor_ms(1000))} ms (median / 99th percentile / worst)\n")
    print(
        "| drives | kHz | trips | latency (ms): median / 99th / worst | solve (ms) "
        "| CPU (% of a core) | memory (MB, PSS) | first verdict (s) | stop (s) | dropped |\n"
        + "|---" * 10
        + "|"
    )
    for number, case in enumerate([arguments.case] if arguments.case else CASES):
        trips = max(arguments.trips // 6, 1) if number else arguments.trips
        with tempfile.TemporaryDirectory() as folder:
            measure(Path(folder), *case, trips, arguments.steady_seconds)


if __name__ == "__main__":
    main()
