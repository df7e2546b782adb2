"""`turnwatch analyze` on one core, reading a CSV file included, in times real time.

Start-up is what the command takes on a recording of one second. The speed comes from the extra
time that a long recording takes. Times are processor time, the least of a few runs, and an earlier
commit takes turns with this checkout.
"""

import argparse
import os
import tempfile
from pathlib import Path

import numpy as np
from release import RELEASE, TURNWATCH, processor_s, unpacked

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


def analyze_s(path, solver, verdict, environment):
    words = [*TURNWATCH, "analyze", path, "--config", MACHINE, "--solver", solver]
    return processor_s(words, environment, (EXIT_STATUS[verdict],))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=40.0, help="of the long recordings")
    parser.add_argument("--runs", type=int, default=3, help="the first may compile")
    parser.add_argument("--against", default=RELEASE, metavar="COMMIT")
    arguments = parser.parse_args()
    if arguments.seconds < 10 * BRIEF_S or arguments.runs < 1:
        parser.error(f"needs at least {10 * BRIEF_S:g} seconds and one run")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print(
        f"analyze: {arguments.seconds:g} s of the {MACHINE} machine at {RATE_HZ // 1000} kHz\n\n"
        f"| recording | solver | start-up (s) | times real time | {arguments.against} | ratio |\n"
        "|---|---|---|---|---|---|"
    )
    versions = {}, unpacked(arguments.against)
    with tempfile.TemporaryDirectory() as folder:
        for verdict, shorts in SHORTS.items():
            lengths_s = BRIEF_S, arguments.seconds
            paths = [record(Path(folder, f"{one}.csv"), one, shorts) for one in lengths_s]
            for solver in ("ipopt", "gauss-newton")[: 1 + bool(shorts)]:
                runs = [
                    [[analyze_s(path, solver, verdict, one) for one in versions] for path in paths]
                    for _ in range(arguments.runs)
                ]
                brief_s, long_s = np.min(runs, axis=0)
                now, before = (arguments.seconds - BRIEF_S) / (long_s - brief_s)
                print(
                    f"| {'shorted' if shorts else 'healthy'} | {solver} | {brief_s[0]:.1f} "
                    f"| {now:.0f} | {before:.0f} | {now / before:.1f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
