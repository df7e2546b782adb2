"""Simulated drives, and what the detector makes of them."""

from dataclasses import replace
from functools import cache

from turnwatch.estimator import Detector, DetectorSettings
from turnwatch.hil.drive import Motion, Sensors
from turnwatch.hil.faults import Short
from turnwatch.hil.plant import simulate
from turnwatch.hil.scenario import Scenario, load_scenario
from turnwatch.service import load_config

CHEAP = DetectorSettings("gauss-newton")
NOISY = Sensors(current_noise=0.003, voltage_noise=0.001, encoder_bits=12)
ONSET_S = 0.4


def steady(name, *, speed=0.5, load=0.6, duration_s=0.7, sensors=NOISY, **more):
    """At these shares of rated speed and current."""
    config = load_config(name)
    machine = config.machine
    motion = Motion(
        speed_rpm=speed * machine.rated_speed_rpm, current_q_a=load * machine.rated_current_a
    )
    return Scenario(config, duration_s, **{"motion": motion, "sensors": sensors} | more)


@cache
def thesis_run(severity, phase="a", onset_s=0.5):
    shorts = (Short(severity, phase, start_s=onset_s),)
    return simulate(replace(load_scenario("thesis"), duration_s=0.7, shorts=shorts))


def watch(scenario, samples=None):
    samples = simulate(scenario).samples if samples is None else samples
    return Detector(scenario.machine, CHEAP).process(samples)


def after(estimates, t_s):
    late = [estimate for estimate in estimates if estimate.t >= t_s]
    assert late
    return late


def states(estimates):
    return {estimate.state for estimate in estimates}


def first_fault(estimates):
    assert "fault" in states(estimates)
    return next(estimate for estimate in estimates if estimate.state == "fault")
