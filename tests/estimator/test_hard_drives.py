"""Drives at the edge of what can be judged: light rotors, crawls, standstill and poor signals."""

import math
from dataclasses import replace

import numpy as np
import pytest
from watched_drives import (
    CHEAP,
    NOISY,
    after,
    assert_found_in_time,
    assert_no_fault,
    first_fault,
    is_warning,
    latch_limit_s,
    start_of_alarm,
    states,
    steady,
    watch,
)

from turnwatch.estimator import Detector, SampleBlock
from turnwatch.hil.campaign.simulated import SimulatedPlan
from turnwatch.hil.drive import Inverter, Motion
from turnwatch.hil.envelope import draw
from turnwatch.hil.faults import Short, Trouble
from turnwatch.hil.plant import simulate
from turnwatch.hil.scenario import load_scenario


def crawling(electrical_hz, periods, **more):
    """At full torque, with commanded voltages and dead time."""
    machine = steady("heavy-vehicle").machine
    return steady(
        "heavy-vehicle",
        speed=math.tau * electrical_hz / machine.rated_electrical_rad_s,
        load=1.0,
        duration_s=periods / electrical_hz,
        sensors=replace(NOISY, voltage="commanded"),
        inverter=Inverter(dead_time_share=0.003),
        **more,
    )


@pytest.mark.parametrize("electrical_hz", [1.0, 2.0, 3.0])
def test_a_short_at_a_crawl_warns_within_two_periods_and_latches_within_three(electrical_hz):
    onset_s = 3.3 / electrical_hz
    scenario = crawling(electrical_hz, 6.5, shorts=(Short(0.05, "b", start_s=onset_s),))
    estimates = watch(scenario)
    assert_found_in_time(estimates, scenario.machine, onset_s, 2 / electrical_hz)
    assert first_fault(estimates).phase == "b"
    assert np.diff([estimate.t for estimate in estimates[1:]]).max() < 0.0255


def test_a_stated_least_speed_still_gates():
    scenario = crawling(3.0, 3, shorts=(Short(0.05, "b", start_s=0.5),))
    detector = Detector(scenario.machine, replace(CHEAP, min_speed_share=0.05))
    assert {one.reason for one in detector.process(simulate(scenario).samples)} == {"low_speed"}


@pytest.mark.parametrize(("phase", "rotor_deg"), [("a", 100), ("b", 40), ("c", 310)])
def test_an_injected_voltage_finds_a_short_at_standstill(phase, rotor_deg):
    scenario = load_scenario("standstill-test")
    shorts = (replace(scenario.shorts[0], phase=phase, severity=0.05),)
    motion = Motion(initial_angle_deg=rotor_deg)
    scenario = replace(scenario, motion=motion, duration_s=0.5)
    trip = first_fault(watch(replace(scenario, shorts=shorts)))
    assert 0.25 < trip.t < 0.35 and trip.phase == phase
    sound = after(watch(replace(scenario, shorts=())), 0.35)
    assert states(sound) <= {"healthy", "unknown"}
    assert all(estimate.detectable_severity < 0.05 for estimate in sound)


def test_a_light_rotor_reverses_in_forty_milliseconds_with_no_alarm():
    machine = steady("servo").machine
    rpm, amperes = 0.6 * machine.rated_speed_rpm, machine.rated_current_a
    speeds, currents = [(0.0, rpm)], [(0.0, 0.0)]
    for number, t_s in enumerate(np.arange(0.3, 1.4, 0.2)):
        sign = (-1) ** number
        speeds += [(t_s, sign * rpm), (t_s + 0.04, -sign * rpm)]
        currents += [(t_s, 0), (t_s, -sign * amperes), (t_s + 0.04, -sign * amperes)]
        currents.append((t_s + 0.04, 0))
    motion = Motion(speed_rpm=tuple(speeds), current_q_a=tuple(currents))
    ripple = (Trouble("encoder_eccentric", size=1.0),)
    estimates = watch(steady("servo", motion=motion, duration_s=1.5, troubles=ripple))
    assert_no_fault(estimates)
    assert np.mean([estimate.state == "healthy" for estimate in estimates]) > 0.7


@pytest.mark.parametrize(
    "defect", ["lost_rows", "lost_packets", "gates_off_zero", "gates_off_stale", "voltage_dead"]
)
def test_a_defect_is_no_short_on_random_machines(defect):
    for seed in range(4):
        scenario = draw("random", seed, duration_s=1.0, defect=defect)
        settings = replace(scenario.config.detector, solver="gauss-newton")
        estimates = Detector(scenario.machine, settings).process(simulate(scenario).samples)
        assert_no_fault(estimates)


@pytest.mark.parametrize("defect", ["rail_voltage_dead", "rail_voltage_clipped"])
def test_a_voltage_channel_that_fails_with_no_sum_to_check_it_is_named(defect):
    for seed in range(4):
        estimates = watch(draw("random", seed, duration_s=1.0, defect=defect))
        assert_no_fault(estimates)
        assert any("clipped or dead" in (estimate.detail or "") for estimate in estimates)


def test_two_shunts_that_fade_at_a_high_duty_are_named():
    scenario = draw("interior-magnet", 1, duration_s=1.0, defect="low_side_two")
    estimates = watch(scenario)
    assert_no_fault(estimates)
    assert any("low-side shunts" in (estimate.detail or "") for estimate in estimates)


def test_clearing_goes_back_to_the_healthy_machine_however_often():
    sound = simulate(steady("thesis", duration_s=0.3)).samples
    short = Short(0.03, "b", start_s=0.15, end_s=0.25)
    shorted = simulate(steady("thesis", duration_s=0.3, shorts=(short,))).samples
    machine = steady("thesis").machine
    detector = Detector(machine, CHEAP)
    for turn, samples in enumerate([shorted] * 12 + [sound]):
        rows = samples.rows.copy()
        rows[:, 0] += 0.5 * turn
        estimates = detector.process(SampleBlock(rows))
        assert ("fault" in states(estimates)) == (samples is shorted)
        detector.clear()
    assert estimates[-1].state == "healthy"
    assert estimates[-1].parameters["inductance_q_h"] == pytest.approx(
        machine.inductance_q_h, rel=0.05
    )


def test_a_short_that_was_cleared_leaves_the_detector_as_keen_as_before():
    short = Short(0.03, "b", start_s=0.15, end_s=0.25)
    scenario = steady("thesis", duration_s=0.3, shorts=(short,), sensors=NOISY)
    samples = simulate(scenario).samples
    detector = Detector(scenario.machine, replace(CHEAP, min_severity=1e-6))
    figures = []
    for turn in range(4):
        rows = samples.rows.copy()
        rows[:, 0] += 0.5 * turn
        estimates = detector.process(SampleBlock(rows))
        assert "fault" in states(estimates)
        figures.append([e.detectable_severity for e in estimates if e.t < 0.5 * turn + 0.14][-1])
        detector.clear()
    assert max(figures) < 1.2 * figures[0]


@pytest.mark.parametrize("kind", ["hall_steps", "hall_interpolated", "resolver_quadrature"])
@pytest.mark.parametrize("name", ["interior-magnet", "heavy-vehicle"])
def test_a_rippling_angle_neither_trips_nor_hides_a_short(name, kind):
    short = Short(0.03, "b", start_s=0.6)
    scenario = steady(name, troubles=(Trouble(kind),), shorts=(short,), duration_s=0.8)
    estimates = watch(scenario)
    assert_no_fault(one for one in estimates if one.t < 0.6)
    assert 0.6 < start_of_alarm(estimates).t < 0.65 and "b" in estimates[-1].phase_candidates
    limit_s = latch_limit_s(scenario.machine, scenario.motion.speed_rpm)
    assert first_fault(estimates).t < 0.6 + max(limit_s, 0.05)
    before = [one.state for one in estimates if 0.3 < one.t < 0.6]
    assert before.count("healthy") > 0.8 * len(before)


def test_a_gap_in_which_the_speed_changes_is_no_slip():
    rated_rpm = steady("servo").machine.rated_speed_rpm
    speeds = (0.0, 0.5 * rated_rpm), (0.4, 0.5 * rated_rpm), (0.44, 0.55 * rated_rpm)
    scenario = steady("servo", motion=Motion(speed_rpm=speeds, current_q_a=2.0), duration_s=0.9)
    rows = simulate(scenario).samples.rows
    estimates = watch(scenario, SampleBlock(rows[(rows[:, 0] < 0.4) | (rows[:, 0] > 0.44)]))
    assert states(after(estimates, 0.7)) == {"healthy"}


@pytest.mark.parametrize("name", ["thesis", "servo"])
def test_an_encoder_that_slips_while_rows_are_missing_is_no_short(name):
    scenario = steady(name, speed=0.2, troubles=(Trouble("encoder_slip", start_s=0.4),))
    rows = simulate(scenario).samples.rows
    estimates = watch(scenario, SampleBlock(rows[np.abs(rows[:, 0] - 0.4) > 0.0005]))
    assert "fault" not in states(estimates) and estimates[-1].reason == "encoder_slip"


def test_a_fault_that_is_cleared_as_it_is_published_leaves_a_working_detector():
    short = Short(0.03, "a", start_s=0.3, end_s=0.365)  # a little over two periods
    scenario = steady("thesis", shorts=(short,))
    detector, trips = Detector(scenario.machine, CHEAP), 0
    for estimate in detector.feed(simulate(scenario).samples):
        if estimate.state == "fault":
            trips += 1
            detector.clear()
    assert trips == 1 and estimate.state == "healthy"


@pytest.mark.parametrize("name", ["thesis", "servo"])
def test_more_is_said_to_hide_just_after_a_step_of_load(name):
    machine = steady(name).machine
    steps = ((0.8, 0.3 * machine.rated_current_a), (0.8, 0.9 * machine.rated_current_a))
    motion = Motion(speed_rpm=0.5 * machine.rated_speed_rpm, current_q_a=steps)
    estimates = watch(steady(name, motion=motion, duration_s=2.0))
    before, soon, late = (after(estimates, t_s)[0].detectable_severity for t_s in (0.75, 0.83, 1.9))
    assert soon > 1.1 * max(before, late)


def test_a_warning_on_the_last_frame_of_a_partition_has_the_shorts_size():
    end_s = after(watch(steady("thesis", duration_s=0.52)), 0.49)[0].t
    shorts = [Short(0.03, "a", start_s=end_s - 3e-4 * frames) for frames in range(1, 8)]
    runs = (watch(steady("thesis", shorts=(one,), duration_s=0.52)) for one in shorts)
    warnings = [next(filter(is_warning, estimates)) for estimates in runs]
    assert any(one.t == pytest.approx(end_s) for one in warnings)
    assert [one.severity for one in warnings] == pytest.approx([0.03] * len(shorts), rel=0.2)


def test_a_short_is_found_beside_a_dead_voltage_channel():
    dead, short = Trouble("voltage_dead", "a", start_s=0.2), Short(0.02, "c", start_s=0.5)
    sensors = replace(NOISY, voltage_reference="star")
    scenario = steady("thesis", sensors=sensors, troubles=(dead,), shorts=(short,))
    settings = replace(CHEAP, voltages_sum_to_zero=True)
    estimates = Detector(scenario.machine, settings).process(simulate(scenario).samples)
    assert {one.reason for one in estimates if 0.25 < one.t < 0.5} == {"sensor_fault"}
    assert_found_in_time(estimates, scenario.machine, 0.5, 0.01)
    assert estimates[-1].phase == "c"
    assert estimates[-1].severity == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize(
    ("case", "until_s"),
    [
        pytest.param("healthy-383", 2.9, id="a torque reversal at a low speed"),
        pytest.param("healthy-1535", 2.7, id="full torque from no load at a crawl"),
        pytest.param("healthy-95", 3.4, id="a light load, at which the map must not collapse"),
        pytest.param("defect-883", 0.7, id="an injection at standstill under full load"),
        pytest.param("defect-32", 0.3, id="a resolver's ripple at no load"),
        pytest.param("defect-959", 0.3, id="a bus ripple near twice the electrical frequency"),
    ],
)
def test_a_large_dead_time_or_ripple_is_no_short(case, until_s):
    scenario, _, _ = SimulatedPlan({"random": "random"}, seed=1).draw(case)
    assert_no_fault(watch(replace(scenario, duration_s=until_s)))


@pytest.mark.parametrize("case", ["defect-240", "defect-380"])
def test_two_currents_that_are_read_apart_are_no_short_as_the_speed_changes(case):
    outcome = SimulatedPlan({"random": "random"}, seed=3391, solver="gauss-newton").judge(case)
    assert outcome.kind == "skew_two" and not outcome.false_alarm


@pytest.mark.parametrize(
    "case",
    [
        pytest.param("short-396", id="its first partition holds only a moment of it"),
        pytest.param("short-397", id="the iron's errors pass for a second short"),
    ],
)
def test_a_short_on_its_phases_axis_has_one_candidate(case):
    outcome = SimulatedPlan(
        {"random": "random"}, seed=4817, solver="gauss-newton", real_coils=False
    ).judge(case)
    assert outcome.phase_candidates == (outcome.phase,)


def test_a_second_short_that_begins_later_is_named_too():
    shorts = Short(0.03, "a", start_s=0.3), Short(0.03, "b", start_s=0.6)
    last = watch(steady("thesis", duration_s=0.9, shorts=shorts))[-1]
    assert set(last.phase_candidates) == {"a", "b"}


def test_the_heat_of_a_faint_second_short_is_counted():
    plan = SimulatedPlan({"random": "random"}, seed=4817, solver="gauss-newton", real_coils=False)
    outcome = plan.judge("short-515")
    assert outcome.kind == "two_phases" and outcome.accuracy["fault_power_w"].median_error < 0.1


def test_moving_off_where_one_phase_carries_nothing_is_no_open_phase():
    """The loader coasts to a halt, and backs out from the angle at which phase a is idle."""
    estimates = watch(replace(load_scenario("wheel-loader"), duration_s=6.4))
    assert states(estimates) == {"healthy", "unknown"}
