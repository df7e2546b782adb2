"""Time and memory of reading a CSV against its length, and the cost of the UDP source."""

import argparse
import multiprocessing
import resource
import socket
import struct
import tempfile
import time
from pathlib import Path

import numpy as np

from turnwatch.drivers import Signals, SourceSettings, open_recording, open_source
from turnwatch.drivers.writer import CsvWriter
from turnwatch.estimator import Machine, SampleBlock

MACHINE = Machine(4, 0.137, 3.46e-3, 3.46e-3, 0.267, 50.0, 1400.0)
RATE_HZ = 10_000


def write(path: Path, seconds: int) -> None:
    with CsvWriter(path) as writer:
        for second in range(seconds):
            t_s = second + np.arange(RATE_HZ) / RATE_HZ
            phases = 293.2 * t_s[:, None] - np.arange(3) * 2 * np.pi / 3
            currents, voltages = 50 * np.cos(phases), 95 * np.sin(phases)
            writer.write(SampleBlock.from_arrays(t_s, currents, voltages, phases[:, 0]))


def read(path: Path) -> tuple[int, float, float]:
    """Rows, CPU seconds after opening, and the process's peak memory in MB."""
    with open_recording(path, Signals(), MACHINE) as recording:
        started_s = time.process_time()
        rows = sum(map(len, recording))
    return rows, time.process_time() - started_s, resource.getrusage(0).ru_maxrss / 1024


def udp_read_us(rows: int, datagrams: int) -> float:
    """Median time of a `read` that finds so many datagrams waiting."""
    payload, times_s, index = np.ones((rows, 7), "<f4").tobytes(), [], 0
    source = open_source(SourceSettings(listen="127.0.0.1:0"), Signals(), MACHINE)
    with source, socket.socket(type=socket.SOCK_DGRAM) as sender:
        for _ in range(2000):
            for _ in range(datagrams):
                sender.sendto(struct.pack("<Q", index) + payload, source.address)
                index += rows
            started_s = time.perf_counter()
            source.read(1.0)
            times_s.append(time.perf_counter() - started_s)
    return 1e6 * float(np.median(times_s))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=60, help="of the shorter file")
    seconds = parser.parse_args().seconds
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for length_s in (1, seconds, 10 * seconds):  # the first fills numba's cache
            write(Path(folder, "run.csv"), length_s)
            with multiprocessing.get_context("spawn").Pool(1) as fresh:
                results.append(fresh.apply(read, [Path(folder, "run.csv")]))
    _, short, long = results
    for rows, cpu_s, memory_mb in (short, long):
        print(f"CSV, {rows} rows: {1e6 * cpu_s / rows:.2f} µs a row, {memory_mb:.0f} MB")
    print(f"ten times the rows: {long[1] / short[1]:.1f} × time, {long[2] / short[2]:.2f} × memory")
    for rows, datagrams in ((20, 1), (1, 20)):
        print(f"UDP, {datagrams} datagrams of {rows} rows: {udp_read_us(rows, datagrams):.0f} µs")


if __name__ == "__main__":
    main()
