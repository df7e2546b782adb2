"""How many times faster than real time the simulated drive runs, in CPU time."""

import time
from dataclasses import replace

from turnwatch.hil import Plant, load_scenario
from turnwatch.hil.faults import Short


def times_real_time(scenario, rows_per_step):
    plant = Plant(scenario)
    started_s = time.process_time()
    for _ in plant.stretches(rows_per_step):
        pass
    return scenario.duration_s / (time.process_time() - started_s)


def main():
    healthy = replace(load_scenario("wheel-loader"), duration_s=12.0)
    shorted = replace(healthy, shorts=(Short(0.02, leakage_h=2e-8),))
    switching = replace(shorted, inverter=replace(shorted.inverter, model="switching"))
    print(f"{'wheel-loader, 10 kHz':24}{'1 s steps':>12}{'10 ms steps':>14}{'1 ms steps':>13}")
    for name, scenario in [
        ("averaged, healthy", healthy),
        ("averaged, 2 % short", shorted),
        ("switching, 2 % short", switching),
    ]:
        ratios = [times_real_time(scenario, rows) for rows in (10_000, 100, 10)]
        print(f"{name:24}{ratios[0]:11.0f}x{ratios[1]:13.0f}x{ratios[2]:12.0f}x")


if __name__ == "__main__":
    main()
