"""What calibration learns and finds: on simulated drives, and on the measured shorts."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import math
from dataclasses import replace

import numpy as np
from comparison import bench_cases, print_table

from turnwatch.estimator import Detector, DetectorSettings, calibrate
from turnwatch.hil.envelope import MACHINES, draw
from turnwatch.hil.plant import simulate

SEEDS, SEVERITY, ONSET_S = range(100, 125), 0.002, 2.0
SETTINGS = DetectorSettings("gauss-newton")


def errors_of(learned, scenario):
    stated, real, found = scenario.machine, scenario.deviations, learned.machine
    ohm = stated.resistance_at(scenario.heat.winding_temp_c)
    ohm = stated.resistance_ohm if scenario.sensors.winding_temp else ohm
    ratios = {
        "resistance": found.resistance_ohm / ohm,
        "d-axis inductance": found.inductance_d_h / stated.inductance_d_h / real.inductance_d,
        "q-axis inductance": found.inductance_q_h / stated.inductance_q_h / real.inductance_q,
        "flux linkage": found.flux_linkage_wb / stated.flux_linkage_wb / real.flux,
    }
    offset_deg = math.degrees(learned.calibration.angle_offset_rad)
    errors = {name: 100 * (ratio - 1) for name, ratio in ratios.items()}
    errors["angle offset"] = offset_deg + scenario.sensors.encoder_offset_deg
    return {name: abs(error) for name, error in errors.items() if name not in learned.unidentified}


def simulated(machine, seed):
    """Calibrated on 3 s of ramps; then the same drive moves otherwise, with other noise."""
    healthy = replace(draw(machine, seed, duration_s=3.0, manoeuvre="ramps"), seed=seed + 1000)
    samples = simulate(healthy).samples
    learned = calibrate(healthy.machine, [lambda: [samples]])
    shorted = draw(machine, seed, SEVERITY, duration_s=ONSET_S + 0.25, loop_lag_deg=0)
    shorted = replace(shorted, seed=seed + 2000)
    estimates = Detector(learned.machine, SETTINGS, learned.calibration).process(
        simulate(shorted).samples
    )
    alarm_s = next((e.t for e in estimates if e.state == "fault"), math.inf)
    return errors_of(learned, healthy), 1e3 * (alarm_s - shorted.onset_s)


def measured(case):
    config = case.config
    machine = replace(config.machine, contact_resistance_ohm=0.0)
    estimates = Detector(machine, SETTINGS, config.calibration).process(case.samples)
    trip = next((estimate for estimate in estimates if estimate.state == "fault"), None)
    during = [estimate for estimate in estimates if case.onset_s < estimate.t < case.end_s]
    return {
        "taps": case.name.split("_POS_")[1][:7],
        "share of a branch": f"{case.severity:.1%}",
        "phase": case.phase,
        "named": trip.phase if trip else "-",
        "delay (ms)": f"{1e3 * (trip.t - case.onset_s):.0f}" if trip else "-",
        "most `evidence`": f"{max(estimate.evidence or 0 for estimate in during):.2f}",
    }


def main():
    runs = {machine: [simulated(machine, seed) for seed in SEEDS] for machine in MACHINES}
    every = [errors for machine_runs in runs.values() for errors, _ in machine_runs]
    by_name = {name: [e[name] for e in every if name in e] for name in max(every, key=len)}
    print("Errors of what was identified: in %, and the angle's in degrees\n")
    print_table(
        {"parameter": name, "identified": f"{len(errors)} of {len(every)}"}
        | {f"{q}th percentile": f"{np.percentile(errors, q):.2g}" for q in (50, 90, 100)}
        for name, errors in by_name.items()
    )
    print(f"A short of {SEVERITY:.1%}\n")
    delays_ms = {name: np.array([delay for _, delay in found]) for name, found in runs.items()}
    print_table(
        {
            "machine": name,
            "false alarms": int(np.sum(delays < -0.1)),
            "found within 100 ms": f"{np.sum((delays >= -0.1) & (delays <= 100))} of {len(delays)}",
            "median (ms)": f"{np.median(delays):.0f}",
        }
        for name, delays in delays_ms.items()
    )
    if rows := [measured(case) for case in bench_cases()]:
        print_table(rows)


if __name__ == "__main__":
    main()
