"""The trigger warns at once, and the horizon then latches a fault or withdraws the warning."""

from dataclasses import replace

import numpy as np
import pytest
from watched_drives import (
    NOISY,
    ONSET_S,
    after,
    assert_found_in_time,
    assert_no_fault,
    first_fault,
    is_warning,
    period_s,
    start_of_alarm,
    states,
    steady,
    watch,
)

from turnwatch.estimator import SampleBlock
from turnwatch.hil.drive import Injection, Motion
from turnwatch.hil.envelope import MACHINES
from turnwatch.hil.faults import Short, Trouble
from turnwatch.hil.plant import simulate
from turnwatch.service.status import StatusMaker

WARNING_S = 0.005  # twice the median delay
IN_EACH_PHASE = list(zip(MACHINES, "abcb", strict=True))


def period_of(name):
    scenario = steady(name)
    return period_s(scenario.machine, scenario.motion.speed_rpm)


def assert_withdrawn(estimates, name, over_s):
    """Within five periods or 0.1 s of the end of its cause."""
    warnings = [one for one in estimates if is_warning(one)]
    assert warnings and ONSET_S < warnings[0].t < ONSET_S + WARNING_S
    assert_no_fault(estimates)
    late = after(estimates, over_s + max(5 * period_of(name), 0.1))
    assert {(one.state, one.fault_power_w) for one in late} == {("healthy", 0)}


@pytest.mark.parametrize("name", MACHINES)
def test_a_moments_disturbance_warns_and_is_withdrawn(name):
    """For 3 ms, the sensors pick up what a short in phase a would draw."""
    scenario = steady(name)
    samples = SampleBlock(simulate(scenario).samples.rows.copy())
    hit = (samples.t_s >= ONSET_S) & (samples.t_s < ONSET_S + 0.003)
    phase_v = samples.voltages_v[hit, 0] - samples.voltages_v[hit].mean(axis=1)
    extra_a = 0.2 * scenario.machine.rated_current_a * phase_v / np.abs(phase_v).max()
    samples.currents_a[hit] += np.outer(extra_a, (1, -0.5, -0.5))
    assert_withdrawn(watch(scenario, samples), name, ONSET_S + 0.003)


@pytest.mark.parametrize(("name", "phase"), IN_EACH_PHASE)
def test_a_short_of_one_period_warns_and_is_withdrawn(name, phase):
    end_s = ONSET_S + period_of(name)
    short = Short(0.03, phase, start_s=ONSET_S, end_s=end_s)
    assert_withdrawn(watch(steady(name, shorts=(short,), duration_s=0.8)), name, end_s)


@pytest.mark.parametrize(("name", "phase"), IN_EACH_PHASE)
def test_a_warning_carries_the_phase_the_size_and_the_heat(name, phase):
    scenario = steady(name, shorts=(Short(0.03, phase, start_s=ONSET_S),), duration_s=0.55)
    run = simulate(scenario)
    estimates = watch(scenario, run.samples)
    assert_found_in_time(estimates, scenario.machine, ONSET_S, WARNING_S)
    warning = start_of_alarm(estimates)
    assert is_warning(warning) and warning.phase == phase
    assert abs(warning.severity - 0.03) < 2 * warning.severity_std
    assert 0.5 < warning.severity / 0.03 < 2
    assert 0.5 < warning.fault_power_w / run.truth.fault_power_w[-1] < 2


@pytest.mark.parametrize(("name", "phase"), IN_EACH_PHASE)
def test_bursts_that_are_each_too_brief_to_latch_add_up(name, phase):
    every_s = 0.2
    short = Short(0.03, phase, start_s=ONSET_S, period_s=every_s, duty=period_of(name) / every_s)
    trip = first_fault(watch(steady(name, shorts=(short,), duration_s=1.2)))
    assert trip.t > ONSET_S + every_s and trip.phase == phase


@pytest.mark.parametrize(
    ("cause", "verdict"),
    [
        ({"shorts": (Short(0.014, "b", start_s=ONSET_S, growth_s=0.1),)}, ("fault", None)),
        (
            {"troubles": (Trouble("resistive_joint", "b", start_s=ONSET_S, growth_s=0.1),)},
            ("suspect", "high_resistance"),
        ),
    ],
    ids=["short", "joint"],
)
def test_a_short_and_a_joint_that_tie_are_told_apart_at_a_second_operating_point(cause, verdict):
    """Slow braking puts the current against the voltage, so both unbalance the drive alike."""
    machine = steady("thesis").machine
    rpm, amperes = machine.rated_speed_rpm, machine.rated_current_a
    motion = Motion(
        speed_rpm=((1.0, 0.15 * rpm), (1.3, 0.6 * rpm)),
        current_q_a=((1.0, -0.9 * amperes), (1.3, 0.5 * amperes)),
    )
    estimates = watch(steady("thesis", motion=motion, duration_s=1.5, **cause))
    tied = [one for one in estimates if 0.8 < one.t < 1.0]
    assert all(is_warning(one) or (one.state, one.reason) == verdict for one in tied)
    assert "healthy" not in states(after(estimates, 0.65))
    assert {(one.state, one.reason) for one in after(estimates, 1.3)} == {verdict}


@pytest.mark.parametrize(("name", "phase"), IN_EACH_PHASE)
def test_a_loose_joint_that_comes_and_goes_is_named_and_is_no_short(name, phase):
    joint = Trouble("resistive_joint", phase, start_s=ONSET_S, period_s=0.3)
    estimates = watch(steady(name, load=0.8, troubles=(joint,), duration_s=1.4))
    assert_no_fault(estimates)
    named = {one.detail.split(" may")[0] for one in estimates if one.reason == "high_resistance"}
    assert named == {f"phase {phase}"}


@pytest.mark.parametrize("name", ["thesis", "interior-magnet"])
@pytest.mark.parametrize(
    ("kind", "sensors", "reason"),
    [
        ("gates_off", replace(NOISY, voltage="commanded"), "inverter_off"),
        ("sensor_stuck", replace(NOISY, currents=2, in_loop=False), "sensor_fault"),
    ],
    ids=["coasting", "one of two sensors stuck"],
)
def test_what_blinds_a_latched_detector_gives_a_reason_and_keeps_the_size(
    name, kind, sensors, reason
):
    short, trouble = Short(0.02, "b", start_s=0.3), Trouble(kind, start_s=0.5, end_s=0.7)
    scenario = steady(name, sensors=sensors, shorts=(short,), troubles=(trouble,), duration_s=0.9)
    estimates, maker = watch(scenario), StatusMaker(scenario.config)
    latched = after(estimates, first_fault(estimates).t)
    assert latched[0].t < 0.4
    assert {(one.state, one.phase) for one in latched} == {("fault", "b")}
    assert {one.reason for one in latched if 0.55 < one.t < 0.7} == {reason}
    published = [message for message in map(maker.message, estimates) if message["t"] > 0.45]
    sizes = [one["latched"]["severity"] for one in published]
    sizes += [one["severity"] for one in published if one["severity"] is not None]
    assert sizes == pytest.approx([0.02] * len(sizes), rel=0.15)
    assert estimates[-1].reason is None


@pytest.mark.parametrize(("name", "phase"), IN_EACH_PHASE)
def test_a_short_is_found_with_one_of_three_current_sensors_stuck(name, phase):
    stuck, short = Trouble("sensor_stuck", "b", start_s=0.2), Short(0.03, phase, start_s=0.5)
    scenario = steady(
        name, sensors=replace(NOISY, in_loop=False), troubles=(stuck,), shorts=(short,)
    )
    estimates = watch(scenario)
    before = [one for one in estimates if 0.35 < one.t < 0.5]
    assert {one.reason for one in before} == {"sensor_fault"}
    assert all(one.detectable_severity < 0.03 for one in before)
    assert_found_in_time(estimates, scenario.machine, 0.5, WARNING_S)
    assert {one.phase for one in after(estimates, first_fault(estimates).t)} == {phase}
    assert estimates[-1].severity == pytest.approx(0.03, rel=0.1)


@pytest.mark.parametrize("name", MACHINES)
@pytest.mark.parametrize("gains", [(1.01, 0.99, 1.0), (0.99, 0.99, 1.01)])
def test_three_sensors_within_one_percent_are_healthy(name, gains):
    estimates = watch(steady(name, load=0.9, sensors=replace(NOISY, current_gains=gains)))
    assert states(estimates) <= {"healthy", "unknown"}
    assert states(after(estimates, 0.2)) == {"healthy"}


@pytest.mark.parametrize(("name", "phase"), IN_EACH_PHASE)
def test_the_severities_of_a_healthy_machine_point_to_a_tiny_standing_short(name, phase):
    last = watch(steady(name, shorts=(Short(0.0005, phase),)))[-1]
    assert last.state == "healthy" and last.fault_power_w == 0
    assert "abc"[np.argmax(last.severity_by_phase)] == phase


def test_a_short_that_begins_at_standstill_shows_under_an_injected_voltage():
    injection = Injection(500, 0.04, "rotating", start_s=0.05, growth_s=0.02)
    scenario = steady(
        "interior-magnet",
        motion=Motion(initial_angle_deg=40),
        injections=(injection,),
        shorts=(Short(0.03, "c", leakage_h=5e-8, start_s=ONSET_S),),
        duration_s=0.6,
    )
    estimates = watch(scenario)
    assert states(one for one in estimates if one.t < ONSET_S) <= {"healthy", "unknown"}
    assert ONSET_S < first_fault(estimates).t < ONSET_S + 0.1
    assert {one.phase for one in after(estimates, first_fault(estimates).t)} == {"c"}
    assert estimates[-1].severity == pytest.approx(0.03, rel=0.25)


@pytest.mark.parametrize("name", MACHINES)
@pytest.mark.parametrize(("speed", "load", "severity"), [(0.5, 0.0, 0.35), (1.1, 0.15, 0.15)])
def test_a_severe_short_at_a_light_load_is_no_wrong_wiring(name, speed, load, severity):
    short = Short(severity, "b", start_s=0.3)
    last = watch(steady(name, speed=speed, load=load, duration_s=0.45, shorts=(short,)))[-1]
    assert (last.state, last.phase) == ("fault", "b")
    assert last.severity == pytest.approx(severity, rel=0.25)
