"""Short simulated runs, and the table of what the detector made of them. `make replay` rewrites it.

The table is no truth: it shows a change of behaviour in a diff. Other tests judge that behaviour.
"""

import csv
import math
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from statistics import median

from watched_drives import NOISY, ONSET_S, start_of_alarm, steady, watch

from turnwatch.hil.drive import Deviations, Inverter, Motion
from turnwatch.hil.faults import Short, Trouble

TABLE = Path(__file__).resolve().parents[1] / "replay.csv"
# Another processor rounds otherwise, which may move a trip by a sample or a verdict by a partition.
_LEEWAY = {
    "healthy_share": {"abs_tol": 0.05},
    "warning_ms": {"abs_tol": 0.25},
    "trip_ms": {"abs_tol": 0.25},
    "severity_percent": {"rel_tol": 0.01},
}


def _short(severity, phase, **timing):
    return Short(severity, phase, **{"start_s": ONSET_S} | timing)


def _runs_of(name):
    plain = steady(name)
    rated_a, rated_rpm = plain.machine.rated_current_a, plain.machine.rated_speed_rpm
    steps = ((0.25, 0.2), (0.25, 0.9), (0.5, 0.9), (0.5, -0.6))
    rough = {
        "deviations": Deviations(1.1, 0.93, 0.93, 0.96, fifth_harmonic=0.01),
        "inverter": Inverter(dead_time_share=0.004),
        "sensors": replace(NOISY, voltage="commanded", current_offsets=(0.004, -0.002, 0.0)),
        "motion": Motion(
            speed_rpm=((0.0, 0.4 * rated_rpm), (0.7, 0.6 * rated_rpm)),
            current_q_a=tuple((t_s, share * rated_a) for t_s, share in steps),
        ),
    }
    changes = {
        "healthy": {},
        "healthy-rough": rough,
        "short-1": {"shorts": (_short(0.01, "a"),)},
        "short-5-braking": {"shorts": (_short(0.05, "b"),), "load": -0.6},
        "short-3-rough": {"shorts": (_short(0.03, "c"),), **rough},
        "short-2-slow": {"shorts": (_short(0.02, "b"),), "speed": 0.15},
        "short-2-from-start": {"shorts": (_short(0.02, "c", start_s=0.0),)},
        "short-3-growing": {"shorts": (_short(0.03, "a", start_s=0.2, growth_s=0.4),)},
        "sensor-gain": {"troubles": (Trouble("sensor_gain", "b", start_s=ONSET_S),)},
        "resistive-joint": {"troubles": (Trouble("resistive_joint", "c", start_s=ONSET_S),)},
        "encoder-slip": {"troubles": (Trouble("encoder_slip", start_s=ONSET_S),)},
    }
    return {f"{name}/{kind}": steady(name, **change) for kind, change in changes.items()}


RUNS = {
    name: scenario
    for machine in ("thesis", "interior-magnet", "servo", "heavy-vehicle")
    for name, scenario in _runs_of(machine).items()
}


def replayed(name):
    """The run's row. A trip and its warning are timed from the onset, or else from the start."""
    scenario = RUNS[name]
    estimates = watch(scenario)
    last, faults = estimates[-1], [each for each in estimates if each.state == "fault"]
    sizes = [each.severity for each in faults[-5:] if each.severity]
    healthy_s = sum(
        later.t - earlier.t for earlier, later in pairwise(estimates) if later.state == "healthy"
    )

    def delay_ms(estimate):
        return f"{1e3 * (estimate.t - (scenario.onset_s or 0)):.1f}"

    return {
        "run": name,
        "state": last.state,
        "reason": last.reason or "",
        "healthy_share": f"{healthy_s / scenario.duration_s:.2f}",
        "warning_ms": delay_ms(start_of_alarm(estimates)) if faults else "",
        "trip_ms": delay_ms(faults[0]) if faults else "",
        "phase_at_trip": faults[0].phase if faults else "",
        "phase": last.phase or "",
        "severity_percent": f"{100 * median(sizes):.3f}" if sizes else "",
    }


def committed():
    rows = csv.DictReader(TABLE.read_text().splitlines() if TABLE.exists() else [])
    return {row["run"]: row for row in rows}


def steadied(row, before):
    """`row`, with the earlier figure wherever the two differ by rounding alone."""
    return row | {
        column: before[column]
        for column, leeway in _LEEWAY.items()
        if row[column]
        and before.get(column)
        and math.isclose(float(row[column]), float(before[column]), **leeway)
    }


if __name__ == "__main__":
    before = committed()
    rows = [steadied(replayed(name), before.get(name, {})) for name in RUNS]
    with TABLE.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    print(f"{sum(row != before.get(row['run']) for row in rows)} of {len(rows)} rows changed")
