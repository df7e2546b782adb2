"""Habits of sound drives against their closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from turnwatch.estimator import InputError
from turnwatch.hil import simulate
from turnwatch.hil.campaign.watcher import as_read
from turnwatch.hil.draws.habits import HABITS
from turnwatch.hil.drive import Inverter, Motion, Sensors
from turnwatch.hil.envelope import RANDOM, SLOWEST, draw
from turnwatch.hil.faults import Trouble
from turnwatch.hil.scenario import Scenario
from turnwatch.service.config import load_config

AXES = np.exp(2j * np.pi / 3 * np.arange(3))
FLUX_WB, BUS_V, OMEGA, RC_S = 0.267, 500, 100 * np.pi, 5e-4
STEADY = Scenario(load_config("thesis"), 0.2, motion=Motion(speed_rpm=750, current_q_a=40))
RATED_A = STEADY.machine.rated_current_a
STEPPED = Motion(speed_rpm=750, current_q_a=((0.1, 0.2 * RATED_A), (0.1, 0.8 * RATED_A)))
FILTERED = Sensors(voltage_filter_s=RC_S)
BEFORE, AFTER = slice(400, 1000), slice(-600, None)


def run_with(*troubles, **changes):
    return simulate(replace(STEADY, troubles=troubles, **changes))


def in_rotor_frame(phases, run):
    return 2 / 3 * phases @ AXES * np.exp(-1j * run.truth.theta_rad)


def phasors(values, angle_rad):
    return 2 * np.exp(-1j * angle_rad) @ values / len(angle_rad)


@pytest.mark.parametrize(
    ("trouble", "later_share"),
    [
        (Trouble("dead_time_step", size=0.004, start_s=0.1), 0.014),
        (Trouble("dead_time_compensation", size=0.8, start_s=0.1), 0.002),
        (Trouble("half_rate", start_s=0.1), 0.005),
    ],
)
def test_commands_exceed_the_true_voltage_by_the_dead_time_that_is_left(trouble, later_share):
    inverter = Inverter(dead_time_share=0.01)
    true, commanded = (
        run_with(trouble, inverter=inverter, sensors=Sensors(voltage=form))
        for form in ("measured", "commanded")
    )
    error_v = in_rotor_frame(commanded.samples.voltages_v - true.samples.voltages_v, true).imag
    found = [error_v[rows].mean() / (4 / np.pi * BUS_V) for rows in (BEFORE, slice(-300, None))]
    assert found == pytest.approx([0.01, later_share], rel=0.01)


def test_half_the_rate_has_true_stamps_twice_as_far_apart():
    run = run_with(Trouble("half_rate", end_s=0.1))
    assert np.diff(run.samples.t_s) == pytest.approx([2e-4] * 500 + [1e-4] * 999)
    assert run.samples.t_s == pytest.approx(run.truth.t_s)


def test_each_voltage_filter_is_an_rc_of_its_own():
    true, filtered = run_with(), run_with(Trouble("voltage_filter_unequal", "b"), sensors=FILTERED)
    found_v, true_v = (phasors(r.samples.voltages_v, r.truth.theta_rad) for r in (filtered, true))
    expected = 1 / (1 + 1j * OMEGA * RC_S * np.array([1, 1.1, 1]))
    assert found_v / true_v == pytest.approx(expected, rel=1e-3)


def test_the_reader_undoes_the_lag_that_a_config_states():
    scenario = draw("thesis", 2, duration_s=0.4, defect="voltage_filter_unequal")
    scenario = replace(scenario, sensors=replace(scenario.sensors, lost_share=0.01, lost_burst=4))
    read = as_read(scenario)
    true = simulate(
        replace(scenario, troubles=(), sensors=replace(scenario.sensors, voltage_filter_s=0))
    )
    assert read.samples.t_s == pytest.approx(read.truth.t_s, abs=0.5 / scenario.sample_rate_hz)
    found_v, true_v = (np.nanmean(in_rotor_frame(r.samples.voltages_v, r)) for r in (read, true))
    assert abs(np.angle(found_v / true_v)) < 0.01


def test_a_handover_goes_from_filtered_voltages_to_commands():
    inverter = Inverter(dead_time_share=0.01)
    logged_v, filtered_v, commands_v = (
        run_with(*troubles, inverter=inverter, sensors=sensors).samples.voltages_v
        for troubles, sensors in [
            ([Trouble("voltage_handover", start_s=0.1)], FILTERED),
            ([], FILTERED),
            ([], Sensors(voltage="commanded")),
        ]
    )
    np.testing.assert_allclose(logged_v, np.vstack([filtered_v[:1000], commands_v[1000:]]))


def test_new_zeros_hold_until_the_next_and_stay_within_their_size():
    run = run_with(Trouble("auto_zero", size=0.02, start_s=0.01, every_s=0.01))
    zeros = (run.samples.currents_a - run.truth.currents_a).reshape(20, 100, 3) / RATED_A
    assert np.ptp(zeros, axis=1).max() < 1e-12 and not zeros[0].any()
    assert np.abs(np.diff(zeros[:, 0], axis=0)).min() > 0
    assert 0.018 < np.abs(zeros).max() <= 0.02


def test_weakened_magnets_make_less_voltage():
    weakening = Trouble("magnets_weaken", start_s=0.1, growth_s=0.01)
    run = run_with(weakening, motion=Motion(speed_rpm=750), inverter=Inverter("imposed_currents"))
    emf_v = in_rotor_frame(run.samples.voltages_v, run).imag
    found_wb = np.array([emf_v[BEFORE].mean(), emf_v[1050], emf_v[AFTER].mean()]) / OMEGA
    assert found_wb == pytest.approx(FLUX_WB * np.array([1, 0.96, 0.92]), rel=1e-3)


@pytest.mark.parametrize("currents", [2, 3])
def test_smoothed_currents_follow_a_step_with_their_time_constant(currents):
    run = run_with(
        Trouble("smoothed_currents", size=50), motion=STEPPED, sensors=Sensors(currents=currents)
    )
    a_a, b_a, _ = run.samples.currents_a.T
    logged_a = in_rotor_frame(np.column_stack([a_a, b_a, -a_a - b_a]), run).imag
    behind_a = run.truth.current_q_a - logged_a
    assert np.abs(behind_a[:990]).max() < 1e-3
    assert behind_a.sum() == pytest.approx(49 * 0.6 * RATED_A, rel=1e-3)
    assert behind_a[1150] / behind_a[1100] == pytest.approx(0.98**50, rel=0.01)


def test_currents_beyond_the_integers_reach_wrap_in_the_log_alone():
    run, reach_a = run_with(Trouble("integer_wrap", size=30 / RATED_A)), 30
    true_a = run.truth.currents_a
    wraps = np.sign(true_a) * (np.abs(true_a) > reach_a)
    assert wraps.any() and np.abs(true_a).max() == pytest.approx(40, rel=0.01)
    np.testing.assert_allclose(run.samples.currents_a, true_a - 2 * reach_a * wraps, atol=1e-9)


def test_a_buzz_is_a_square_wave_of_torque_in_bursts():
    truth = run_with(Trouble("torque_buzz", every_s=0.02, period_s=0.2)).truth
    per_amp = 1.5 * STEADY.machine.pole_pairs * FLUX_WB
    ends_of_halves = truth.torque_nm[99::100] / per_amp
    expected_a = 40 + 0.25 * RATED_A * np.array([1, -1] * 5 + [0] * 10)
    assert ends_of_halves == pytest.approx(expected_a, rel=0.01)


def test_a_shudder_swings_speed_and_torque():
    motion = Motion(speed_rpm=750, current_q_a=20)
    truth = run_with(Trouble("shudder", size=0.3, every_s=0.1), motion=motion).truth
    angle_rad = 20 * np.pi * truth.t_s
    assert truth.speed_rpm == pytest.approx(750 * (1 + 0.3 * np.sin(angle_rad)), abs=1)
    assert truth.current_q_a == pytest.approx(20 * (1 + np.cos(angle_rad)), abs=1)


def test_two_gains_move_in_the_high_range():
    run = run_with(Trouble("range_switching", "c"), motion=STEPPED)
    gains = [
        np.linalg.norm(run.samples.currents_a[rows], axis=0)
        / np.linalg.norm(run.truth.currents_a[rows], axis=0)
        for rows in (BEFORE, AFTER)
    ]
    assert np.hstack(gains) == pytest.approx([1, 1, 1, 0.99, 1, 1.015])


def test_an_observers_angle_lags_with_the_load():
    run = run_with(Trouble("observer_angle", size=5), motion=STEPPED)
    lag_deg = np.angle(np.exp(1j * (run.truth.theta_rad - run.samples.theta_rad)), deg=True)
    assert [lag_deg[BEFORE].mean(), lag_deg[AFTER].mean()] == pytest.approx([1, 4], rel=0.01)
    assert 1.5 < lag_deg[1030] < 3


def test_anticogging_adds_q_current_twice_in_a_period():
    truth = run_with(Trouble("anticogging"), inverter=Inverter(bandwidth_rad_s=2000)).truth
    share = 2000 / 1e4
    passed = share / abs(np.exp(2j * OMEGA / 1e4) - (1 - share))
    found_a = abs(phasors(truth.current_q_a, 2 * truth.theta_rad))
    assert found_a == pytest.approx(0.03 * RATED_A * passed, rel=0.05)


def test_the_shunt_with_the_highest_duty_is_computed_from_the_other_two():
    run = run_with(Trouble("shunt_picking"), sensors=Sensors(voltage="raw_command"))
    read_a = (run.truth.currents_a * [1.02, 1, 0.98])[1:]
    dropped = run.samples.voltages_v.argmax(axis=1)[:-1]
    read_a[np.arange(len(read_a)), dropped] -= read_a.sum(axis=1)
    assert set(dropped) == {0, 1, 2}
    np.testing.assert_allclose(run.samples.currents_a[1:], read_a, atol=1e-9)


@pytest.mark.parametrize("name", HABITS)
def test_a_drawn_habit_leaves_the_drive_under_control_and_at_speed(name):
    for seed in range(3):
        scenario = draw(RANDOM, seed, 0.03, duration_s=0.55, defect=name)
        truth, rated = simulate(scenario).truth, scenario.machine
        onset = truth.index_at(scenario.onset_s)
        assert np.abs(truth.currents_a[:onset]).max() < 1.25 * rated.rated_current_a
        assert abs(truth.speed_rpm[onset]) >= 0.99 * SLOWEST * rated.rated_speed_rpm


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Sensors(voltage="commanded", voltage_filter_s=RC_S), "needs voltage"),
        (lambda: run_with(Trouble("voltage_filter_unequal")), "needs voltage_filter_s"),
        (lambda: run_with(Trouble("shunt_picking"), sensors=Sensors(2)), "needs currents = 3"),
        (
            lambda: run_with(Trouble("voltage_handover"), sensors=Sensors(voltage="commanded")),
            'needs voltage = "measured"',
        ),
        (lambda: Trouble("smoothed_currents", size=0), "size must be 1 to"),
    ],
)
def test_a_habit_that_the_drive_cannot_have_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
