"""The detector's scatter beside the Cramér-Rao bound that `turnwatch check` prints.

The drive is as `check` assumes it: steady, unloaded, with the config's noise and no other error.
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


def last_severity(config, speed_rpm, seed):
    scenario = Scenario(
        config,
        0.6,
        config.source.sample_rate_hz,
        seed,
        motion=Motion(speed_rpm=speed_rpm, current_q_a=0.0, initial_angle_deg=37.0 * seed),
        sensors=SENSORS,
        shorts=(Short(SEVERITY, "a", start_s=0.3),),
    )
    detector = Detector(config.machine, replace(config.detector, solver="gauss-newton"))
    return detector.process(simulate(scenario).samples)[-1].severity


def rows():
    for name in MACHINES:
        config = load_config(name)
        for bound in check_config(config)["speeds"][-3:]:
            found = [last_severity(config, bound["speed_rpm"], seed) for seed in range(RUNS)]
            scatter = np.std(found, ddof=1)
            yield {
                "machine": name,
                "rpm": f"{bound['speed_rpm']:.0f}",
                "bound, exact model": f"{100 * bound['exact_model_std']:.2g} %",
                "bound": f"{100 * bound['std']:.2g} %",
                "measured scatter": f"{100 * scatter:.2g} %",
                "scatter / bound": f"{scatter / bound['std']:.1f}",
                "mean": f"{100 * np.mean(found):.3f} %",
            }


if __name__ == "__main__":
    print(f"Severity of a {SEVERITY:.0%} short, {RUNS} runs a row\n")
    print_table(rows())
