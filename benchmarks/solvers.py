"""Our horizon solve beside the thesis's formulation and do-mpc, on the thesis's experiment."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from dataclasses import dataclass, field, replace
from time import perf_counter

import numpy as np
from comparison import print_table
from peer_solvers import DoMpcEstimator, LiteralEmho

from turnwatch.estimator import Detector, DetectorSettings
from turnwatch.hil.drive import Sensors
from turnwatch.hil.faults import Short
from turnwatch.hil.plant import simulate
from turnwatch.hil.scenario import load_scenario

PARTITION_S, ONSET_S, DURATION_S = 0.025, 0.3, 0.6
SEVERITIES = (0.01, 0.02, 0.05, 0.1)
RATES_HZ, MAIN_RATE_HZ = (5_000, 10_000, 20_000), 10_000
OUR_REPEATS = 5  # with other noise, so that the 99th percentile rests on enough solves
THESIS = load_scenario("thesis")
LITERAL, DO_MPC = "(5.48) literally, hot start", "do-mpc MHE"


@dataclass
class Timings:
    solves_ms: list = field(default_factory=list)
    settled_ms: list = field(default_factory=list)
    errors: list = field(default_factory=list)
    """Of severity. These two count from two partitions after the onset."""
    whole_s: float = 0.0
    signal_s: float = 0.0

    def add(self, t_s, severity, solve_ms, truth):
        self.solves_ms.append(solve_ms)
        if t_s >= ONSET_S + 2 * PARTITION_S - 1e-3:
            self.settled_ms.append(solve_ms)
            self.errors.append(abs(severity / truth - 1))

    @property
    def median_ms(self):
        return np.median(self.solves_ms)

    @property
    def best_ms(self):
        """A peer is credited with this: (5.48) is ill-posed, and slow, while there is no short."""
        return min(self.median_ms, np.median(self.settled_ms))


def recording(severity, rate_hz, seed=0):
    scenario = replace(
        THESIS,
        duration_s=DURATION_S,
        sample_rate_hz=rate_hz,
        seed=seed,
        shorts=(Short(severity, "a", start_s=ONSET_S),),
        sensors=Sensors(current_noise=0.003, voltage_noise=0.001),
    )
    return simulate(scenario).samples


def time_ours(solver, rate_hz):
    timings = Timings()
    for seed in range(OUR_REPEATS):
        for truth in SEVERITIES:
            samples = recording(truth, rate_hz, seed)
            detector = Detector(THESIS.machine, DetectorSettings(solver=solver))
            detector.warm_up()
            began_s = perf_counter()
            estimates = detector.process(samples)
            timings.whole_s += perf_counter() - began_s
            timings.signal_s += DURATION_S
            trip = next(estimate for estimate in estimates if estimate.state == "fault")
            for estimate in estimates:
                is_quick_trip = estimate is trip and estimate.t < ONSET_S + PARTITION_S / 2
                if estimate.solve_ms is not None and not is_quick_trip:
                    timings.add(estimate.t, estimate.severity, estimate.solve_ms, truth)
    return timings


def time_peer(peer, rate_hz):
    timings, partition = Timings(), round(PARTITION_S * rate_hz)
    for truth in SEVERITIES if rate_hz == MAIN_RATE_HZ else SEVERITIES[2:3]:
        samples = recording(truth, rate_hz)
        peer.restart()
        for end in range(2 * partition, len(samples) + 1, partition):
            severity, solve_ms = peer.solve(samples[end - 2 * partition : end])
            timings.add(end / rate_hz, severity, solve_ms, truth)
            timings.whole_s += solve_ms / 1e3
            timings.signal_s += PARTITION_S
    return timings


def measure(rate_hz):
    machine, samples = THESIS.machine, round(2 * PARTITION_S * rate_hz)
    literal = LiteralEmho(machine, samples)
    found = {
        "Turnwatch, IPOPT": time_ours("ipopt", rate_hz),
        "Turnwatch, Gauss-Newton": time_ours("gauss-newton", rate_hz),
        LITERAL: time_peer(literal, rate_hz),
    }
    literal.hot_start = False
    found["(5.48) literally, cold start"] = time_peer(literal, rate_hz)
    found[DO_MPC] = time_peer(DoMpcEstimator(machine, samples, 1 / rate_hz), rate_hz)
    return found


def main():
    by_rate = {rate_hz: measure(rate_hz) for rate_hz in RATES_HZ}
    found = by_rate[MAIN_RATE_HZ]
    literal_ms = min(timings.best_ms for name, timings in found.items() if "5.48" in name)
    print(f"One horizon at {MAIN_RATE_HZ / 1e3:g} kHz, onsets included\n")
    print_table(
        {
            "solver": name,
            "solves": len(timings.solves_ms),
            "median (ms)": f"{timings.median_ms:.3g}",
            "99th percentile (ms)": f"{np.percentile(timings.solves_ms, 99):.2f}",
            "median with a settled short": f"{np.median(timings.settled_ms):.3g}",
            "times faster than (5.48) at its best": f"{literal_ms / timings.median_ms:.1f}",
            "than do-mpc": f"{found[DO_MPC].best_ms / timings.median_ms:.1f}",
            "all work in 25 ms (ms)": f"{25 * timings.whole_s / timings.signal_s:.3g}",
            "severity error, median": f"{np.median(timings.errors):.1%}",
            "worst": f"{max(timings.errors):.1%}",
        }
        for name, timings in found.items()
    )
    print("Median solve (ms) against sample rate\n")
    print_table(
        {"solver": name}
        | {f"{hz / 1e3:g} kHz": f"{by_rate[hz][name].median_ms:.3g}" for hz in RATES_HZ}
        for name in found
    )


if __name__ == "__main__":
    main()
