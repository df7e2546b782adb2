"""Drives at the edge of what can be judged: light rotors, crawls, standstill and poor signals."""

import math
from dataclasses import replace

import numpy as np
import pytest
from watched_drives import CHEAP, NOISY, after, first_fault, states, steady, watch

from turnwatch.estimator import Detector, SampleBlock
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
def test_a_short_at_a_crawl_is_found_within_two_periods(electrical_hz):
    onset_s = 3.3 / electrical_hz
    estimates = watch(crawling(electrical_hz, 5.5, shorts=(Short(0.05, "b", start_s=onset_s),)))
    trip = first_fault(estimates)
    assert onset_s < trip.t < onset_s + 2 / electrical_hz and trip.phase == "b"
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
    assert "fault" not in states(estimates)
    assert np.mean([estimate.state == "healthy" for estimate in estimates]) > 0.7


@pytest.mark.parametrize(
    "defect", ["lost_rows", "lost_packets", "gates_off_zero", "gates_off_stale", "voltage_dead"]
)
def test_a_defect_is_no_short_on_random_machines(defect):
    for seed in range(4):
        scenario = draw("random", seed, duration_s=1.0, defect=defect)
        settings = replace(scenario.config.detector, solver="gauss-newton")
        estimates = Detector(scenario.machine, settings).process(simulate(scenario).samples)
        assert "fault" not in states(estimates)


def test_two_shunts_that_fade_at_a_high_duty_are_named():
    scenario = draw("interior-magnet", 1, duration_s=1.0, defect="low_side_two")
    estimates = watch(scenario)
    assert "fault" not in states(estimates)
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
