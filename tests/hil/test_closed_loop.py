"""The shipped scenarios in lockstep, with no wall clock, so that a busy machine changes nothing."""

from dataclasses import fields, replace

import numpy as np
import pytest

from turnwatch.hil.plant import Command, Plant
from turnwatch.hil.realtime.checks import checks_of
from turnwatch.hil.scenario import load_scenario
from turnwatch.hil.supervision.supervisor import Supervisor
from turnwatch.service.monitor import Monitor


def lockstep(scenario, step_s=0.025):
    """Yields the truth, the newest status and the decision after each step."""
    config = scenario.config
    monitor = Monitor(replace(config, detector=replace(config.detector, solver="gauss-newton")))
    plant, supervisor = Plant(scenario), Supervisor(config, scenario.supervisor)
    status, command = None, Command()
    while plant.rows_left:
        run = plant.step(round(step_s * scenario.sample_rate_hz), command)
        *_, status = status, *monitor.feed(run.samples)
        truth = run.truth
        decision = supervisor.decide(
            status, plant.t_s, truth.demand_torque_nm.mean(), truth.speed_rpm[-1]
        )
        command = Command(*(getattr(decision, field.name) for field in fields(Command)))
        yield truth, status or {}, decision


@pytest.mark.parametrize("name", ["limp-home", "severe-short", "sensor-failure"])
def test_a_shipped_scenario_meets_its_expectations(name):
    scenario = load_scenario(name)
    checks = checks_of(scenario)
    for truth, status, decision in lockstep(scenario):
        for check in checks:
            if check.source == "truth":
                check.see_truth(truth)
            elif check.source != "unsupervised":
                check.see(truth.t_s[-1], status if check.source == "status" else vars(decision))
    for stretch in Plant(scenario).stretches():
        for check in checks:
            if check.source == "unsupervised":
                check.see_truth(stretch.truth)
    assert [check.result() for check in checks if check.result().outcome != "passed"] == []


def test_limping_holds_the_hot_spot_once_it_has_settled_and_the_estimate_follows():
    scenario = load_scenario("limp-home")
    quick = replace(scenario.config.thermal, winding_time_constant_s=8, hot_spot_time_constant_s=3)
    scenario = replace(scenario, config=replace(scenario.config, thermal=quick), duration_s=30)
    steps = list(lockstep(scenario))[-800:]
    true_c = np.array([truth.hot_spot_temp_c[-1] for truth, _, _ in steps])
    estimated_c = np.array([status["hot_spot_temp_c"] for _, status, _ in steps], dtype=float)
    assert 130 < true_c.max() < 180
    assert np.abs(estimated_c - true_c).max() < 15
    assert min(truth.speed_rpm.min() for truth, _, _ in steps) > 300
