"""The daemon's first verdict with an empty cache of kernels, beside an earlier commit's.

It needs a git checkout, and takes a few minutes. Processor time is that of all the daemon's
processes, and depends less than the clock on what else the computer does.
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

from release import CHECKOUT, RELEASE, unpacked

sys.path.insert(0, str(CHECKOUT / "tests" / "support"))

import daemons


def first_verdict_s(folder, **environment):
    """On the clock, and of processor time."""
    config = daemons.write_config(folder / "drive.toml")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), **environment}
    with daemons.Inverter(config):
        began_s = time.monotonic()
        with daemons.Daemon(config, env=environment) as daemon:
            daemon.until(state="healthy")
            elapsed_s = time.monotonic() - began_s
            return elapsed_s, sum(sum(each.cpu_times()[:4]) for each in daemon.family())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default=RELEASE, metavar="COMMIT")
    against = parser.parse_args().against
    daemons.PATIENCE_S = 600.0
    with tempfile.TemporaryDirectory() as folder:
        before = first_verdict_s(Path(folder, "before"), **unpacked(against))
        cold, warm = (first_verdict_s(Path(folder, "now")) for _ in range(2))
    print(f"| first verdict (s) | empty cache | {against} | ratio | full cache |")
    print("|---" * 5 + "|")
    for name, cold_s, before_s, warm_s in zip(
        ("clock", "processor"), cold, before, warm, strict=True
    ):
        ratio = cold_s / before_s
        print(f"| {name} | {cold_s:.0f} | {before_s:.0f} | {ratio:.2f} | {warm_s:.1f} |")


if __name__ == "__main__":
    main()
