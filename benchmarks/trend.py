"""How often `screen --trend` flags a sound unit, and how early it flags a wearing contact."""

import argparse
import os
import sys
import tempfile
from functools import partial
from multiprocessing import Pool
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))

import fleets
import numpy as np

from turnwatch.service.screening.plan import ScreenPlan
from turnwatch.service.screening.trend import growth_in


def first_flag_and_trip(config, parent, seed, phase):
    """The trend is asked after every log, as a user would ask it."""
    random, folder = np.random.default_rng(seed), Path(tempfile.mkdtemp(dir=parent))
    plan, rows, flag, trip = ScreenPlan(config, folder), [], None, None
    for index, scenario in enumerate(fleets.history(random, fleets.unit(random), phase)):
        fleets.save(scenario, folder / "log.npz")
        rows.append(plan.judge("log.npz"))
        if flag is None and (growth := growth_in(rows)):
            flag = index, growth.phase
        if trip is None and rows[-1].state == "fault":
            trip = index
    return flag, trip


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sound", type=int, default=100)
    parser.add_argument("--wearing", type=int, default=12)
    arguments = parser.parse_args()
    config = fleets.calibrated(fleets.unit(np.random.default_rng(0)))
    units = [(1000 + n, "abc"[n % 3]) for n in range(arguments.wearing)]
    units += [(2000 + n, None) for n in range(arguments.sound)]
    sound_flags, leads = 0, []
    with tempfile.TemporaryDirectory() as folder, Pool() as pool:
        found = pool.starmap(partial(first_flag_and_trip, config, folder), units, 1)
        for (seed, phase), (flag, trip) in zip(units, found, strict=True):
            print(f"unit {seed}, wearing {phase}: flag {flag}, trip {trip}", flush=True)
            if phase is None:
                sound_flags += flag is not None
            elif flag and flag[1] == phase and trip is not None and flag[0] < trip:
                leads.append(trip - flag[0])
    print(f"{sound_flags} of {arguments.sound} sound units were flagged")
    print(f"{len(leads)} of {arguments.wearing} contacts were flagged first, by {leads} logs")


if __name__ == "__main__":
    main()
