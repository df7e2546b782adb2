"""A simulated drive that obeys the advice, in one process and on the simulation's own clock."""

from dataclasses import dataclass, fields

import numpy as np

from ...estimator.estimate import Estimate
from ...estimator.model.samples import SampleBlock
from ...service.config import Config
from ...service.messages import Message
from ..plant import Command, Plant
from ..plant.truth import Run, Truth
from ..scenario import Scenario

_COMMAND_S = 0.01  # between two commands, as on a vehicle's bus


@dataclass(frozen=True)
class ObeyedRun:
    run: Run
    estimates: list[Estimate]
    statuses: list[Message]


def command_of(status: Message) -> Command:
    """What a drive does that takes a status at its word."""
    return Command(
        status["torque_limit_nm"],
        status["speed_limit_rpm"],
        status["advised_current_d_a"],
        safe_state=status["safe_state"] if status["advice"] == "stop" else None,
    )


def obey(scenario: Scenario, config: Config | None = None) -> ObeyedRun:
    """`config` is what the detector is told, if not the scenario's."""
    from ...service.monitor import Monitor

    plant, monitor = Plant(scenario), Monitor(config or scenario.config)
    rows, command = max(round(_COMMAND_S * scenario.sample_rate_hz), 1), Command()
    runs, estimates, statuses = [], [], []
    while plant.rows_left:
        runs.append(plant.step(min(rows, plant.rows_left), command))
        for estimate in monitor.detector.feed(runs[-1].samples):
            estimates.append(estimate)
            statuses.append(monitor.statuses.message(estimate))
            command = command_of(statuses[-1])
    samples = SampleBlock(np.concatenate([run.samples.rows for run in runs]))
    names = (field.name for field in fields(Truth))
    truth = {name: np.concatenate([getattr(run.truth, name) for run in runs]) for name in names}
    return ObeyedRun(Run(samples, Truth(**truth)), estimates, statuses)


def settled_hot_spot_c(scenario: Scenario, truth: Truth) -> float:
    """Where the true losses of these rows would take the hot spot if they went on for good."""
    machine, thermal = scenario.machine, scenario.config.thermal
    fault_w, severity = float(truth.fault_heat_w.mean()), float(truth.severity.max())
    rise_k = thermal.winding_k_w(machine) * (float(truth.copper_power_w.mean()) + fault_w)
    hot_spot_k_w = scenario.heat.hot_spot_resistance * thermal.hot_spot_k_w(machine, severity)
    return thermal.coolant_temp_c + rise_k + hot_spot_k_w * fault_w
