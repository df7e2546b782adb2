"""`detectable_severity` over `trip_sigma` times the Cramér-Rao bound of `turnwatch check`.

The drive is steady, with the config's noise and no other error.
"""

from dataclasses import replace

import numpy as np
from comparison import print_table

from turnwatch.estimator import Detector
from turnwatch.hil.drive import Motion, Sensors
from turnwatch.hil.envelope import MACHINES
from turnwatch.hil.plant import simulate
from turnwatch.hil.scenario import Scenario
from turnwatch.service.check_report import check_config
from turnwatch.service.config import load_config

SENSORS = Sensors(current_noise=0.003, voltage_noise=0.001, encoder_bits=12)


def ratio(config, load, speed_index, **settings):
    current_q_a = load * config.machine.rated_current_a
    bound = check_config(config, 1j * current_q_a)["speeds"][speed_index]
    motion = Motion(speed_rpm=bound["speed_rpm"], current_q_a=current_q_a)
    samples = simulate(Scenario(config, 2.0, motion=motion, sensors=SENSORS)).samples
    detector = Detector(config.machine, replace(config.detector, **settings))
    figures = [one.detectable_severity or 1.0 for one in detector.process(samples) if one.t > 1.0]
    return f"{np.median(figures) / bound['smallest_severity']:.1f}"


def rows():
    for name in MACHINES:
        config = load_config(name)
        for index, speed in ((-3, "20 %"), (-2, "50 %"), (-1, "100 %")):
            yield {
                "machine": name,
                "speed": speed,
                "half load": ratio(config, 0.5, index),
                "no load": ratio(config, 0.0, index),
                "no load, no dead time": ratio(config, 0.0, index, dead_time_share=0.0),
            }


if __name__ == "__main__":
    print_table(rows())
