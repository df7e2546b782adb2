"""The detector's scatter beside the Cramér-Rao bound that `turnwatch check` prints.

The drive is as `check` assumes it: steady, with the config's noise and no other error.
Each run gives one estimate, since successive ones share samples.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from dataclasses import replace

import numpy as np
from comparison import print_table

from turnwatch.estimator import Detector
from turnwatch.hil.drive import Motion, Sensors
from turnwatch.hil.envelope import MACHINES
from turnwatch.hil.faults import Short
from turnwatch.hil.plant import simulate
from turnwatch.hil.scenario import Scenario
from turnwatch.service.check_report import check_config
from turnwatch.service.config import load_config

SEVERITY, RUNS = 0.02, 40
SENSORS = Sensors(current_noise=0.003, voltage_noise=0.001, encoder_bits=12)


def last_severity(config, speed_rpm, current_q_a, seed):
    scenario = Scenario(
        config,
        0.6,
        config.source.sample_rate_hz,
        seed,
        motion=Motion(speed_rpm=speed_rpm, current_q_a=current_q_a, initial_angle_deg=37.0 * seed),
        sensors=SENSORS,
        shorts=(Short(SEVERITY, "a", start_s=0.3),),
    )
    detector = Detector(config.machine, replace(config.detector, solver="gauss-newton"))
    return detector.process(simulate(scenario).samples)[-1].severity


def columns(config, load, speed_index):
    """At this share of rated current."""
    current_q_a = load * config.machine.rated_current_a
    bound = check_config(config, 1j * current_q_a)["speeds"][speed_index]
    found = [last_severity(config, bound["speed_rpm"], current_q_a, seed) for seed in range(RUNS)]
    found = [severity for severity in found if severity is not None]
    sized = "" if len(found) == RUNS else f" ({len(found)} runs)"
    return {
        "rpm": f"{bound['speed_rpm']:.0f}",
        f"bound at {load:.0%} load": f"{100 * bound['std']:.2g} %",
        f"scatter at {load:.0%}": f"{100 * np.std(found, ddof=1):.2g} %",
        f"mean at {load:.0%}": f"{100 * np.mean(found):.2f} %{sized}",
    }


def rows():
    for name in MACHINES:
        config = load_config(name)
        for index in (-3, -2, -1):
            yield {"machine": name} | columns(config, 0.0, index) | columns(config, 0.5, index)


if __name__ == "__main__":
    print(f"Severity of a {SEVERITY:.0%} short, {RUNS} runs a row\n")
    print_table(rows())
