"""Limits come when the heat of a short that is not ruled out needs them, and only then."""

import math
from dataclasses import replace

import numpy as np
import pytest

from turnwatch.estimator import Estimate
from turnwatch.estimator.advice.advisor import Advisor, Limits
from turnwatch.estimator.advice.loop import Point, loop_of
from turnwatch.estimator.advice.power_flow import Short, mean_w, power_flow
from turnwatch.estimator.advice.thermal import Thermal
from turnwatch.estimator.advice.unseen import usual_heat_w
from turnwatch.hil import faults
from turnwatch.hil.drive import Inverter, Motion
from turnwatch.hil.plant import Plant, simulate
from turnwatch.hil.scenario import Scenario
from turnwatch.service.config import load_config
from turnwatch.service.status import StatusMaker

CONFIG = load_config("thesis")
MACHINE = CONFIG.machine
USUAL_H = 2.3 * math.sqrt(MACHINE.inductance_d_h * MACHINE.inductance_q_h)
SLOW = Inverter(bandwidth_rad_s=100.0)  # the hotter case, for which the advice plans
HEALTHY = Estimate(
    0.0, "healthy", speed_rpm=1400.0, current_d_a=0.0, current_q_a=20.0, detectable_severity=0.003
)
BLIND = replace(HEALTHY, state="suspect", reason="sensor_fault", detectable_severity=None)
WARNING = replace(BLIND, reason="possible_short", severity=0.3, severity_std=0.1)
SHORTED = replace(BLIND, state="fault", reason=None, severity=0.03, speed_rpm=300.0)


def advisor(machine=MACHINE, **limits):
    one = Advisor(machine, Thermal(), Limits(**limits))
    one.update(HEALTHY)
    return one


def hold(one, estimate, from_s, to_s):
    times_s = np.arange(from_s, to_s, 0.025) + 0.025
    return [one.update(replace(estimate, t=t_s)) for t_s in times_s]


def normal_for_s(advices):
    return 0.025 * sum(advice.advice == "normal" for advice in advices)


def turning(config, severity, leakage_h, speed_rpm=1400.0, contact_ohm=0.0, **more):
    short = faults.Short(severity, contact_resistance_ohm=contact_ohm, leakage_h=leakage_h)
    motion = Motion(speed_rpm=speed_rpm, current_q_a=20.0, current_d_a=0.0)
    return Scenario(config, 0.2, motion=motion, shorts=(short,), **more)


@pytest.mark.parametrize("reaction_s", [0.1, 0.5])
def test_a_blind_drive_is_limited_a_reaction_ahead_of_the_simulated_hot_spot(reaction_s):
    scenarios = (turning(CONFIG, size, 0.0, inverter=SLOW) for size in (0.003, 0.01, 0.03))
    truths = (Plant(scenario).step(15_000).truth for scenario in scenarios)
    takes_s = min(t.t_s[t.hot_spot_temp_c - t.winding_temp_c > 100][0] for t in truths)
    advices = hold(advisor(reaction_s=reaction_s), BLIND, 0, 3)
    assert normal_for_s(advices) == pytest.approx(takes_s - reaction_s, abs=0.08)
    assert (advices[-1].advice, advices[-1].advice_reason) == ("derate", "suspect")
    assert advices[0].safe_state is None and advices[-1].safe_state


def test_a_limit_lasts_until_the_shorts_are_ruled_out():
    one = advisor()
    limit_rpm = hold(one, BLIND, 0, 2)[-1].speed_limit_rpm
    assert not normal_for_s(hold(one, replace(BLIND, speed_rpm=limit_rpm), 2, 60))
    sharper = replace(BLIND, speed_rpm=limit_rpm, detectable_severity=0.015)
    assert hold(one, sharper, 60, 61)[-1].advice == "normal"  # what may hide there stays cool
    faster = replace(sharper, speed_rpm=MACHINE.rated_speed_rpm)
    assert hold(one, faster, 61, 90)[-1].speed_limit_rpm > 1.3 * limit_rpm
    assert hold(one, HEALTHY, 90, 90.02)[0].advice == "normal"


@pytest.mark.parametrize("doubtful", [{"evidence": 1.2}, {"evidence": 3.0, "speed_rpm": 100.0}])
def test_a_size_that_swells_in_a_faint_or_slow_signal_is_not_severe(doubtful):
    one, large = advisor(), replace(SHORTED, severity=0.15, fault_power_w=0.0, speed_rpm=400.0)
    hold(one, replace(SHORTED, evidence=5.0, speed_rpm=400.0), 0, 0.2)
    assert hold(one, replace(large, **doubtful), 0.2, 0.6)[-1].advice == "derate"
    assert hold(one, replace(large, evidence=5.0), 0.6, 1)[-1].advice_reason == "severe_short"


@pytest.mark.parametrize(
    "estimate",
    [
        replace(BLIND, state="unknown", reason="low_speed", speed_rpm=40.0, current_q_a=50.0),
        replace(BLIND, detectable_severity=0.002),
        replace(HEALTHY, detectable_severity=0.009),
    ],
)
def test_a_crawl_and_a_trouble_that_hides_no_short_are_left_alone(estimate):
    assert {advice.advice for advice in hold(advisor(), estimate, 0, 60)} == {"normal"}


def test_nothing_under_one_turn_can_hide():
    dim = replace(HEALTHY, state="unknown", reason="weak_signal", detectable_severity=0.015)
    assert hold(advisor(), dim, 0, 5)[-1].advice == "derate"
    assert hold(advisor(replace(MACHINE, turns_per_phase=48)), dim, 0, 5)[-1].advice == "normal"


def test_false_warnings_leave_nothing_behind():
    one = advisor()
    for start_s in np.arange(0, 10, 0.2):
        assert normal_for_s(hold(one, WARNING, start_s, start_s + 0.09)) == 0.1
        assert hold(one, HEALTHY, start_s + 0.1, start_s + 0.19)[-1].hot_spot_temp_c < 81


@pytest.mark.parametrize("winding_temp_c", [80.0, 175.0])
@pytest.mark.parametrize("severity", [None, 0.004, 0.3])
def test_a_lasting_warning_derates_and_never_stops(winding_temp_c, severity):
    warning = replace(WARNING, severity=severity, winding_temp_c=winding_temp_c)
    advices = hold(advisor(), warning, 0, 8)
    assert "stop" not in {advice.advice for advice in advices}
    assert 0 < advices[-1].speed_limit_rpm < 1000


def test_a_short_that_is_confirmed_late_has_been_heating():
    one = advisor()
    hold(one, BLIND, 0, 0.5)
    assert hold(one, replace(SHORTED, severity=0.01), 0.5, 0.52)[0].hot_spot_temp_c > 120


def test_a_fault_with_a_reason_keeps_its_size_and_goes_on_heating():
    one = advisor()
    seen = hold(one, SHORTED, 0, 0.2)[-1]
    later = hold(
        one, replace(SHORTED, reason="inverter_off", severity=0.9, fault_power_w=0), 0.2, 2
    )
    assert one.held_severity == 0.03
    assert later[-1].speed_limit_rpm == seen.speed_limit_rpm
    assert later[-1].hot_spot_temp_c > seen.hot_spot_temp_c + 3


def test_a_doubtful_size_stops_nothing_and_yields_to_a_sure_one():
    one = advisor()
    rough = hold(one, replace(SHORTED, severity=0.14, severity_std=0.06), 0, 0.3)[-1]
    sure = hold(one, replace(SHORTED, severity_std=0.001), 0.3, 0.6)[-1]
    assert rough.advice == "derate" and sure.speed_limit_rpm > 1.4 * rough.speed_limit_rpm


def test_leakage_and_a_short_limp_time_allow_more_speed():
    bare = advisor().update(SHORTED).speed_limit_rpm
    assert advisor(limp_time_s=120).update(SHORTED).speed_limit_rpm > 1.1 * bare
    leaky = replace(SHORTED, severity=0.08, loop_inductance_h=3 * USUAL_H)
    bare = advisor().update(replace(leaky, loop_inductance_h=None)).speed_limit_rpm
    assert advisor().update(leaky).speed_limit_rpm > 1.1 * bare


def test_turns_that_read_smaller_as_they_warm_get_speed_back_until_they_cool():
    one, heating = advisor(), replace(SHORTED, fault_power_w=120.0)
    cold = hold(one, heating, 0, 30)[-1].speed_limit_rpm
    assert hold(one, replace(heating, severity=0.026), 30, 31)[-1].speed_limit_rpm > 1.04 * cold
    at_rest = replace(SHORTED, reason="low_speed", speed_rpm=0.0)
    assert hold(one, at_rest, 31, 90)[-1].speed_limit_rpm <= cold


def test_with_no_thermometer_the_resistance_and_its_doubt_stand_in():
    def limit_rpm(temp_c, doubt_k=0.0, **measured):
        ohm = MACHINE.resistance_at(temp_c)
        std_ohm = MACHINE.resistance_at(temp_c + doubt_k) - ohm
        tracked = {"resistance_ohm": ohm, "resistance_std_ohm": std_ohm}
        return advisor().update(replace(SHORTED, parameters=tracked, **measured)).speed_limit_rpm

    assert limit_rpm(149) == limit_rpm(149, winding_temp_c=149.0) < 0.75 * limit_rpm(80)
    assert limit_rpm(119, 12) == limit_rpm(119, winding_temp_c=149.0)
    assert limit_rpm(119, 30, winding_temp_c=119.0) == limit_rpm(119)
    assert limit_rpm(200, 50) > 0


def test_a_lasting_sign_of_a_short_is_limited_sooner_where_the_winding_may_be_hot():
    def normal_s(std_share):
        tracked = {"resistance_ohm": 0.137, "resistance_std_ohm": std_share * 0.137}
        sign = replace(WARNING, severity=0.005, severity_std=0.001, parameters=tracked)
        return normal_for_s(hold(advisor(), sign, 0, 3))

    assert 0.1 < normal_s(0.3) < 0.4 * normal_s(0.0)


def test_the_unseen_power_is_the_heat_of_the_simulated_short():
    truth = simulate(turning(CONFIG, 0.004, USUAL_H * 0.004**2, inverter=SLOW)).truth
    advice = advisor().update(replace(HEALTHY, detectable_severity=0.004))
    assert advice.unseen_power_w == pytest.approx(truth.fault_heat_w[1000:].mean(), rel=0.03)
    assert advisor().update(BLIND).unseen_power_w is None


def test_the_usual_heat_is_the_unseen_power_at_the_middle_point():
    advice = advisor().update(replace(HEALTHY, detectable_severity=0.004))
    current_a = complex(HEALTHY.current_d_a, HEALTHY.current_q_a)
    points = [(share * HEALTHY.speed_rpm, current_a) for share in (3, 0.5, 1)]
    assert usual_heat_w(CONFIG.machine, 0.004, points) == pytest.approx(advice.unseen_power_w)


@pytest.mark.parametrize(("branches", "connection"), [(1, "wye"), (3, "wye"), (2, "delta")])
def test_the_loops_heat_is_the_simulated_one(branches, connection):
    machine = replace(
        MACHINE, parallel_branches=branches, connection=connection, contact_resistance_ohm=0.01
    )
    leakage_h = USUAL_H * (0.05 * branches) ** 2 * (3 if connection == "delta" else 1)
    imposed = Inverter(model="imposed_currents")
    scenario = turning(
        replace(CONFIG, machine=machine), 0.05, leakage_h, 700, 0.01, inverter=imposed
    )
    true_w = simulate(scenario).truth.fault_heat_w[500:].mean()
    loop_h = USUAL_H + machine.inductance_zero_h / 3
    point = Point(machine.electrical_rad_s(700), 20j, complex(machine.flux_wb(20j)))
    loop = loop_of(machine, Thermal(), 0.05, loop_h)
    # Imposed currents put the machine's negative-sequence impedance into the loop.
    ohm, henry = loop.ohm + loop.phase_ohm / 3, loop.inductance_h + machine.inductance_d_h / 3
    stiff_w = loop._replace(ohm=ohm, inductance_h=henry).heat_w(point)
    assert loop.heat_w(point) > stiff_w == pytest.approx(true_w, rel=0.02)
    if connection == "wye":
        flow = power_flow(machine, Short(0.05, "a", loop_h), 700, 0, 20)
        assert mean_w(flow.fault_w) == pytest.approx(true_w, rel=0.02)
        spent_w = flow.copper_w + flow.fault_w + flow.stored_w + flow.electromagnetic_w
        assert spent_w == pytest.approx(flow.inverter_w, abs=0.01)


def test_healthy_is_not_said_where_only_a_severe_short_would_show():
    status = StatusMaker(CONFIG).message(replace(HEALTHY, detectable_severity=0.19))
    assert (status["state"], status["reason"]) == ("unknown", "weak_signal")


@pytest.mark.parametrize("below", [0.1, 0.2])
def test_a_config_that_asks_less_of_healthy_keeps_the_word_and_the_limits(below):
    def last(config):
        maker, dim = StatusMaker(config), replace(HEALTHY, detectable_severity=0.19)
        return [maker.message(replace(dim, t=0.025 * n)) for n in range(200)][-1]

    detector = replace(CONFIG.detector, healthy_below_severity=below)
    coarse, usual = last(replace(CONFIG, detector=detector)), last(CONFIG)
    assert (coarse["state"], usual["state"]) == ("healthy", "unknown")
    assert coarse["advice"] == usual["advice"] != "normal"
    assert coarse["speed_limit_rpm"] == usual["speed_limit_rpm"]
