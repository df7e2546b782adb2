"""Whether the horizon confirms any warning on sound drives, with a trigger that warns on noise."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
from functools import partial
from multiprocessing import Pool

from turnwatch.estimator import watch
from turnwatch.estimator.decision import judge
from turnwatch.estimator.trigger import onset
from turnwatch.hil.campaign.simulated import SimulatedPlan
from turnwatch.service.verdict.warning_log import WarningLog

onset.OPENING_SIGMAS, judge.WARNING_SIGMAS, watch.SURPRISING = 4.0, 0.0, 10.0


def provoked(seed, number):
    """One drive's warnings, and whether it got a fault."""
    plan, log = SimulatedPlan({"random": "random"}, seed, solver="gauss-newton"), WarningLog()
    estimates = plan.trace(f"healthy-{number}")[2]
    for estimate in estimates:
        log.follow(estimate.state, estimate.reason)
    return log.counters["warnings"], estimates[-1].state == "fault"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--warnings", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings = faults = drives = 0
    with Pool() as pool:
        for count, is_fault in pool.imap(partial(provoked, arguments.seed), range(10_000)):
            warnings, faults, drives = warnings + count, faults + is_fault, drives + 1
            if warnings >= arguments.warnings:
                break
    print(f"{faults} of {warnings} warnings on {drives} drives were confirmed")


if __name__ == "__main__":
    main()
