"""Our detector beside a negative-sequence detector and an extended Kalman filter.

The peers are tuned for each machine: their setting, how their threshold follows speed, and the
threshold itself, the lowest that leaves a margin over every healthy stretch of the tuning runs.
Ours runs on its defaults. On the simulated envelope all are then judged on other runs.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from dataclasses import dataclass
from itertools import product

import numpy as np
from comparison import (
    FOLLOWED_S,
    bench_cases,
    is_found,
    print_table,
    result_of,
    run_observer,
    simulated_cases,
    summary,
)
from peer_detectors import AXES, extended_kalman, mended, negative_sequence

from turnwatch.estimator import Detector
from turnwatch.estimator.machine import PHASES, severity_of

PEERS = {
    "negative sequence": (negative_sequence, (0.5, 1, 2)),
    "extended Kalman filter": (extended_kalman, (0.003, 0.01, 0.03, 0.1, 0.3)),
}
SPEED_EXPONENTS = (0, 0.5, 1)
MARGIN, SETTLING_S, SLOWEST = 1.2, 0.15, 0.18
BASELINE_S = 0.35


@dataclass(frozen=True)
class Trace:
    """A peer's output on one case."""

    t_s: np.ndarray
    speed_share: np.ndarray
    unbalance_s: np.ndarray
    resistance_ohm: float

    def statistic(self, exponent):
        """Zero while starting, and near or soon after the speeds that the envelope leaves out."""
        share = np.abs(self.speed_share)
        slow_s = np.maximum.accumulate(np.where(share < SLOWEST, self.t_s, -np.inf))
        judged = (self.t_s - slow_s > 0.04) & (self.t_s > self.t_s[0] + SETTLING_S)
        return np.abs(self.unbalance_s) * self.resistance_ohm * share**exponent * judged


def trace_of(method, setting, case, learns_baseline=False):
    signals = mended(case)
    unbalance_s, age_s = method(case, signals, setting), signals.t_s - signals.t_s[0]
    if learns_baseline:
        unbalance_s -= unbalance_s[(age_s > SETTLING_S) & (age_s < BASELINE_S)].mean()
    share = signals.speed_rad_s / case.config.machine.rated_electrical_rad_s
    return Trace(signals.t_s, share, unbalance_s, signals.resistance_ohm)


def judge(case, trace, exponent, threshold):
    """The phase is the one whose axis leaves a lag nearest to the middle of 0 to 80 degrees."""
    turned = trace.unbalance_s[:, None] / AXES**2
    lags_rad = np.angle(turned) * np.sign(trace.speed_share)[:, None]
    phases = np.abs(lags_rad - np.radians(40)).argmin(axis=1)
    lag_rad = np.clip(lags_rad[np.arange(len(phases)), phases], 0, np.radians(80))
    conductances_s = np.abs(trace.unbalance_s) / np.cos(lag_rad)
    ohms = trace.resistance_ohm, case.config.machine.contact_resistance_ohm
    sized = (trace.t_s > case.onset_s) & (trace.t_s <= case.end_s)
    severities = np.zeros(len(sized))
    severities[sized] = [severity_of(value_s, *ohms) for value_s in conductances_s[sized]]
    alarms = trace.statistic(exponent) > threshold
    return result_of(case, trace.t_s, alarms, np.array(PHASES)[phases], severities)


def tune(method, settings, cases, learns_baseline=False):
    """The setting, exponent and threshold with the least mean delay; a miss counts as 0.3 s."""
    traces = {s: [trace_of(method, s, case, learns_baseline) for case in cases] for s in settings}
    scored = []
    for setting, exponent in product(settings, SPEED_EXPONENTS):
        pairs = list(zip(cases, traces[setting], strict=True))
        healthy = [t.statistic(exponent)[t.t_s < case.onset_s - 1e-3].max() for case, t in pairs]
        threshold, delay_s = MARGIN * max(healthy), 0.0
        for case, trace in pairs:
            if case.severity:
                result = judge(case, trace, exponent, threshold)
                found = is_found(case, result)
                delay_s += result.alarm_s - case.onset_s if found else 2 * FOLLOWED_S
        scored.append((delay_s, setting, exponent, threshold))
    return min(scored)[1:]


def peer_results(method, tuning, cases, learns_baseline=False):
    setting, exponent, threshold = tuning
    traces = (trace_of(method, setting, case, learns_baseline) for case in cases)
    return [judge(c, trace, exponent, threshold) for c, trace in zip(cases, traces, strict=True)]


def on_the_envelope():
    for_tuning = list(simulated_cases(range(1000, 1030), (0, 0.01, 0.05)))
    cases = list(simulated_cases(range(60), (0, 0.01, 0.02, 0, 0.05, 0.1)))
    rows = [summary("Turnwatch", cases, [run_observer(Detector, case) for case in cases])]
    for name, (method, settings) in PEERS.items():
        results = []
        for machine in dict.fromkeys(case.name for case in cases):
            tuning = tune(method, settings, [case for case in for_tuning if case.name == machine])
            results += peer_results(method, tuning, [c for c in cases if c.name == machine])
        rows.append(summary(name, cases, results))
    print("The simulated envelope: four machines, healthy and with shorts of 1 to 10 %\n")
    print_table(rows)


def on_the_bench():
    cases = list(bench_cases())
    if not cases:
        return
    rows = [summary("Turnwatch", cases, [run_observer(Detector, case) for case in cases])]
    for name, (method, settings) in PEERS.items():
        tuning = tune(method, settings, cases, learns_baseline=True)
        rows.append(summary(name, cases, peer_results(method, tuning, cases, learns_baseline=True)))
    print("Measured shorts. The peers take each file's own baseline and are tuned on these files\n")
    print_table(rows)


if __name__ == "__main__":
    on_the_envelope()
    on_the_bench()
