"""Simulated drives, and what the detector makes of them."""

from dataclasses import replace
from functools import cache

from known_failures import refuse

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


def assert_no_fault(estimates):
    refuse([estimate.t for estimate in estimates if estimate.state == "fault"])


def first_fault(estimates):
    assert "fault" in states(estimates)
    return next(estimate for estimate in estimates if estimate.state == "fault")


def is_warning(estimate):
    return (estimate.state, estimate.reason) == ("suspect", "possible_short")


def start_of_alarm(estimates):
    """The first of the unbroken run of warnings that leads to the fault."""
    first = estimates.index(first_fault(estimates))
    while first and is_warning(estimates[first - 1]):
        first -= 1
    return estimates[first]


def period_s(machine, speed_rpm):
    return 60 / abs(speed_rpm * machine.pole_pairs)


def latch_limit_s(machine, speed_rpm):
    return max(3 * period_s(machine, speed_rpm), 0.04)


def assert_found_in_time(estimates, machine, onset_s, warning_s):
    """The warning comes within `warning_s`, and the fault within three periods or 40 ms."""
    warned_s, trip = start_of_alarm(estimates).t - onset_s, first_fault(estimates)
    assert 0 < warned_s < warning_s, f"the warning came after {1e3 * warned_s:.1f} ms"
    latched_s, limit_s = trip.t - onset_s, latch_limit_s(machine, trip.speed_rpm)
    assert latched_s <= limit_s, f"latched after {1e3 * latched_s:.1f} of {1e3 * limit_s:.1f} ms"
