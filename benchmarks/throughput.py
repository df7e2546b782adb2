"""`turnwatch analyze` on one core, reading a CSV file included, in times real time.

Start-up is what the command takes on a recording of one second. The speed comes from the extra
time that a long recording takes. Times are processor time, the least of a few runs.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from turnwatch.drivers.writer import CsvWriter
from turnwatch.hil.drive import Motion, Sensors
from turnwatch.hil.faults import Short
from turnwatch.hil.plant import simulate
from turnwatch.hil.scenario import Scenario
from turnwatch.service import load_config
from turnwatch.service.commands.analyze import EXIT_STATUS

MACHINE, RATE_HZ, BRIEF_S = "thesis", 10_000, 1.0
SHORTS = {"healthy": (), "fault": (Short(0.02, "a", start_s=0.5),)}


def record(path, duration_s, shorts):
    config = load_config(MACHINE)
    scenario = Scenario(
        config,
        duration_s,
        RATE_HZ,
        motion=Motion(speed_rpm=700.0, current_q_a=25.0),
        sensors=Sensors(current_noise=0.003, voltage_noise=0.001, encoder_bits=12),
        shorts=shorts,
    )
    with CsvWriter(path, config.signals.angle_reference) as writer:
        writer.write(simulate(scenario).samples)
    return path


def analyze_s(path, solver, verdict):
    command = [sys.executable, "-m", "turnwatch.service.cli", "analyze", str(path)]
    before_s = _children_s()
    result = subprocess.run(
        [*command, "--config", MACHINE, "--solver", solver], capture_output=True, text=True
    )
    if result.returncode != EXIT_STATUS[verdict]:
        sys.exit(f"expected {verdict} of {path.name}, but got:\n{result.stdout}{result.stderr}")
    return _children_s() - before_s


def _children_s():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=40.0, help="of the long recordings")
    parser.add_argument("--runs", type=int, default=2)
    arguments = parser.parse_args()
    if arguments.seconds < 10 * BRIEF_S or arguments.runs < 1:
        parser.error(f"needs at least {10 * BRIEF_S:g} seconds and one run")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print(
        f"analyze: {arguments.seconds:g} s of the {MACHINE} machine at {RATE_HZ // 1000} kHz\n\n"
        "| recording | solver | start-up (s) | times real time | with start-up |\n"
        "|---|---|---|---|---|"
    )
    with tempfile.TemporaryDirectory() as folder:
        for verdict, shorts in SHORTS.items():
            brief = record(Path(folder, "brief.csv"), BRIEF_S, shorts)
            long = record(Path(folder, "long.csv"), arguments.seconds, shorts)
            for solver in ("ipopt", "gauss-newton"):
                analyze_s(brief, solver, verdict)  # fills numba's cache
                brief_s, long_s = (
                    min(analyze_s(path, solver, verdict) for _ in range(arguments.runs))
                    for path in (brief, long)
                )
                speed = (arguments.seconds - BRIEF_S) / (long_s - brief_s)
                print(
                    f"| {'shorted' if shorts else 'healthy'} | {solver} | {brief_s:.2f} "
                    f"| {speed:.1f} | {arguments.seconds / long_s:.1f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
