"""The injection of the `standstill-test` scenario on random drives, from their nameplates."""

from dataclasses import replace

import numpy as np
from comparison import print_table

from turnwatch.estimator import Detector
from turnwatch.estimator.model.machine import PHASES
from turnwatch.hil.drive import Motion
from turnwatch.hil.envelope import draw
from turnwatch.hil.faults import Short
from turnwatch.hil.plant import simulate
from turnwatch.hil.scenario import load_scenario

TEST = load_scenario("standstill-test")
SEEDS = range(60)
CLAIMED = 1.5  # times a drive's `detectable_severity`


def shorted_phase(seed):
    return PHASES[seed % 3]


def estimates_of(seed, severity):
    drive = replace(
        draw("random", seed),
        duration_s=TEST.duration_s,
        motion=Motion(initial_angle_deg=np.random.default_rng(seed).uniform(0, 360)),
        injections=TEST.injections,
        shorts=(Short(severity, shorted_phase(seed)),) if severity else (),
    )
    return Detector(drive.config.machine, drive.config.detector).process(simulate(drive).samples)


def tripped_phase(estimates):
    return next((one.phase for one in estimates if one.state == "fault"), None)


def figure_of(estimates):
    return np.median([one.detectable_severity for one in estimates if one.detectable_severity] or 1)


def main():
    healthy = [estimates_of(seed, 0.0) for seed in SEEDS]
    figures = np.array([figure_of(estimates) for estimates in healthy])
    alarms = sum(tripped_phase(estimates) is not None for estimates in healthy)
    print(f"False alarms: {alarms} of {len(SEEDS)}. Median figure: {np.median(figures):.1%}\n")
    rows = []
    for severity in (0.03, 0.1):
        phases = [tripped_phase(estimates_of(seed, severity)) for seed in SEEDS]
        tripped = np.array([phase is not None for phase in phases])
        right = np.array([phases[seed] == shorted_phase(seed) for seed in SEEDS])
        claimed = severity >= CLAIMED * figures
        rows.append(
            {
                "short": f"{severity:.0%}",
                "tripped": f"{tripped.sum()} of {len(SEEDS)}",
                "in its phase": str(right.sum()),
                f"tripped, of those at {CLAIMED} times the figure or more": (
                    f"{(tripped & claimed).sum()} of {claimed.sum()}"
                ),
            }
        )
    print_table(rows)


if __name__ == "__main__":
    main()
