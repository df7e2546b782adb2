"""Every `analyze --method` on the same recordings."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from time import process_time

from comparison import (
    bench_cases,
    print_table,
    run_observer,
    simulated_cases,
    summary,
    trouble_cases,
)

from turnwatch.estimator import Detector
from turnwatch.estimator.observers.second_opinions import METHODS


def compare(title, cases):
    if not cases:
        return
    rows, signal_s = [], sum(case.samples.t_s[-1] - case.samples.t_s[0] for case in cases)
    for name, make in {"emho": Detector, **METHODS}.items():
        run_observer(make, cases[0])  # compiles and imports
        began_s = process_time()
        results = [run_observer(make, case) for case in cases]
        speed = f"{signal_s / (process_time() - began_s):.0f}"
        rows.append(summary(name, cases, results) | {"times real time": speed})
    print(title, end="\n\n")
    print_table(rows)


if __name__ == "__main__":
    shorts = simulated_cases(range(18), (0, 0.01, 0.02, 0, 0.05, 0.1))
    compare("The simulated envelope", [*shorts, *trouble_cases(range(8))])
    compare("Measured shorts", list(bench_cases()))
