"""Defects of sensors, inverters and loggers against their closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from turnwatch.drivers import Signals, open_recording
from turnwatch.estimator import InputError
from turnwatch.hil import Plant, load_scenario, simulate
from turnwatch.hil.draws.defects import DEFECTS
from turnwatch.hil.drive import Injection, Inverter, Motion, Sensors
from turnwatch.hil.envelope import FLAWS, RANDOM, draw
from turnwatch.hil.faults import Short, Trouble
from turnwatch.hil.scenario import Scenario, save_scenario
from turnwatch.service.cli import main
from turnwatch.service.config import load_config

AXES = np.exp(2j * np.pi / 3 * np.arange(3))
OHM, HENRY, FLUX_WB, BUS_V, OMEGA = 0.137, 3.46e-3, 0.267, 500, 100 * np.pi
STEADY = Scenario(load_config("thesis"), 0.2, motion=Motion(speed_rpm=750, current_q_a=40))
COMMANDED = Sensors(voltage="commanded")
COASTING = Trouble("gates_off", start_s=0.05, end_s=0.15)


def run_with(*troubles, **changes):
    return simulate(replace(STEADY, troubles=troubles, **changes))


def vector(phases):
    return 2 / 3 * phases @ AXES


def angle_error_deg(run):
    return np.angle(np.exp(1j * (run.samples.theta_rad - run.truth.theta_rad)), deg=True)


def harmonic(values, angle_rad):
    return np.mean(values * np.exp(-1j * angle_rad))


def test_with_the_gates_off_the_current_dies_and_the_terminals_show_the_back_emf():
    run = run_with(COASTING)
    truth, off = run.truth, slice(520, 1500)
    assert np.flatnonzero(truth.gates_off)[[0, -1]].tolist() == [500, 1499]
    assert not truth.currents_a[off].any() and truth.inverter_power_w[501] < -5e3
    emf_v = 1j * OMEGA * FLUX_WB * np.exp(1j * truth.theta_rad[off])
    assert vector(run.samples.voltages_v[off]) == pytest.approx(emf_v, rel=1e-3)
    assert truth.current_q_a[1600:] == pytest.approx(40, rel=0.02)
    assert np.abs(truth.currents_a).max() < 42


def test_the_magnets_drive_a_short_while_the_machine_coasts():
    s = 0.05
    truth = run_with(COASTING, shorts=(Short(s),)).truth
    expected_a = OMEGA * FLUX_WB / abs(OHM + 1j * OMEGA * s * 2.31e-3)
    assert truth.eddy_current_a[1000:1500] == pytest.approx(expected_a, rel=2e-3)


@pytest.mark.parametrize("shorts", [(), (Short(0.03, leakage_h=1e-6),)])
def test_the_diodes_clamp_a_back_emf_above_the_bus_and_keep_the_energy(shorts):
    run = run_with(Trouble("gates_off"), motion=Motion(speed_rpm=3600), shorts=shorts)
    truth, line_v = run.truth, np.ptp(run.samples.voltages_v, axis=1)
    assert np.median(line_v) == pytest.approx(BUS_V, rel=0.01) and line_v.max() < 1.02 * BUS_V
    assert truth.inverter_power_w.mean() < -5e3
    spent_w = truth.electromagnetic_power_w + truth.copper_power_w + truth.fault_heat_w
    assert spent_w.mean() == pytest.approx(truth.inverter_power_w.mean(), rel=0.01)


@pytest.mark.parametrize("kind", ["zero", "stale", "commanded", "missing"])
def test_what_is_logged_while_the_gates_are_off(kind):
    run = run_with(COASTING, sensors=replace(COMMANDED, voltage_when_off=kind))
    logged_v = vector(run.samples.voltages_v)
    turned = np.exp(1j * OMEGA * np.arange(1, 1001) / 1e4)
    factor = {"zero": 0, "stale": 1, "commanded": turned, "missing": np.nan}[kind]
    np.testing.assert_allclose(logged_v[500:1500], logged_v[499] * factor, atol=1e-6)
    assert abs(logged_v[-1]) == pytest.approx(abs(logged_v[499]), rel=0.01)


@pytest.mark.parametrize(
    ("trouble", "resolver_pole_pairs", "per_turn", "amplitude_deg"),
    [
        (Trouble("resolver_imbalance"), None, 8, np.degrees(0.01 / 2.01)),
        (Trouble("resolver_imbalance"), 1, 2, 4 * np.degrees(0.01 / 2.01)),
        (Trouble("resolver_quadrature"), None, 8, 4.0),
        (Trouble("encoder_eccentric"), None, 1, 4 * 0.5),
    ],
)
def test_angle_ripple_has_its_order_and_the_loop_follows_it(
    trouble, resolver_pole_pairs, per_turn, amplitude_deg
):
    slow = Motion(speed_rpm=150, current_q_a=40)
    sensors = Sensors(resolver_pole_pairs=resolver_pole_pairs)
    run = run_with(trouble, motion=slow, duration_s=0.4, sensors=sensors)
    ripple_rad = per_turn * 5 * np.pi * run.truth.t_s
    ripple_deg = 2 * harmonic(angle_error_deg(run), ripple_rad)
    assert abs(ripple_deg) == pytest.approx(amplitude_deg, rel=0.01)
    turned_deg = np.degrees(np.arctan2(-run.truth.current_d_a, run.truth.current_q_a))
    assert 2 * harmonic(turned_deg, ripple_rad) == pytest.approx(ripple_deg, rel=0.1)


def test_lost_pulses_add_up():
    error_deg = angle_error_deg(run_with(Trouble("lost_pulses", every_s=0.06)))
    assert error_deg[[590, 610, 1999]] == pytest.approx([0, -1, -3], abs=1e-6)


@pytest.mark.parametrize("direction", [1, -1])
def test_the_index_restores_the_pulses_lost_in_each_turn(direction):
    run = run_with(Trouble("lost_pulses_index"), motion=Motion(speed_rpm=750 * direction))
    by_half_turn = angle_error_deg(run).reshape(5, 400)[:, 2:-2].T
    assert np.abs(by_half_turn + 3 * direction * (np.arange(5) % 2)).max() < 1e-6


def test_hall_steps_are_the_middles_of_the_sectors():
    run = run_with(Trouble("hall_steps"))
    assert np.cos(6 * run.samples.theta_rad) == pytest.approx(1)
    assert 29 < np.abs(angle_error_deg(run)).max() < 30.001


@pytest.mark.parametrize("direction", [1, -1])
def test_interpolated_hall_sensors_are_exact_until_they_are_misplaced(direction):
    motion = Motion(speed_rpm=710 * direction, current_q_a=40)
    placed = run_with(Trouble("hall_interpolated", size=0), motion=motion)
    assert np.abs(angle_error_deg(placed)).max() < 1e-6
    run = run_with(Trouble("hall_interpolated"), motion=motion)
    # The sensors of b, a and c switch at 30°, 90° and 150°, here 3° early, 3° late and in place.
    edges_deg = (30 + 60 * np.arange(-3, 9) + np.tile([-3, 3, 0], 4))[::direction]
    stated_deg = (30 + 60 * np.arange(-3, 9))[::direction]
    true_deg = np.degrees(run.truth.theta_rad)
    last = np.searchsorted(direction * edges_deg, direction * true_deg) - 1
    onward = np.abs((true_deg - edges_deg[last]) / (edges_deg[last] - edges_deg[last - 1]))
    expected_deg = stated_deg[last] + direction * 60 * np.minimum(onward, 1)
    assert angle_error_deg(run) == pytest.approx(expected_deg - true_deg, abs=1e-6)


def test_rows_lost_with_no_counter_leave_no_gap_in_time():
    run = run_with(Trouble("lost_rows", size=32, start_s=0.05))
    assert run.samples.t_s == pytest.approx(np.arange(2000 - 64) / 1e4)
    assert run.truth.stamp_s == pytest.approx(run.samples.t_s)
    steps = np.rint(np.diff(np.unwrap(run.samples.theta_rad)) / OMEGA * 1e4)
    assert steps[steps != 1].tolist() == [33, 33]


def test_stamps_in_bursts_make_the_reader_ask_for_the_rate(tmp_path):
    scenario = replace(STEADY, duration_s=0.5, troubles=(Trouble("burst_stamps"),))
    steps_us = 1e6 * np.diff(simulate(scenario).samples.t_s[:1200])
    assert steps_us == pytest.approx([5] * 599 + [60_000 - 599 * 5] + [5] * 599)
    case, out = tmp_path / "case.toml", tmp_path / "run.csv"
    save_scenario(scenario, case)
    assert main(["simulate", str(case), "--out", str(out)]) == 0
    with pytest.raises(InputError, match="set sample_rate_hz"):
        open_recording(out, Signals(), scenario.machine)
    with open_recording(out, Signals(sample_rate_hz=1e4), scenario.machine) as recording:
        assert list(recording)[-1].t_s[-1] == pytest.approx(0.4999)
    with pytest.raises(InputError, match="cannot be sent live"):
        scenario.require_live()


@pytest.mark.parametrize(("currents", "skew_us"), [(3, 5), (2, 20)])
def test_skewed_channels_are_read_one_after_another(currents, skew_us):
    run = run_with(Trouble("current_skew", size=skew_us), sensors=Sensors(currents=currents))
    for k in range(currents):
        read_a, true_a = (
            harmonic(x.currents_a[:, k], run.truth.theta_rad) for x in vars(run).values()
        )
        lag_us = -1e6 * np.angle(read_a / true_a) / OMEGA
        assert lag_us == pytest.approx((currents - 1 - k) * skew_us, rel=0.01, abs=1e-6)


@pytest.mark.parametrize("model", ["averaged", "switching"])
def test_skewed_channels_see_the_ripple_between_samples(model):
    drive = {"sensors": Sensors(in_loop=False), "inverter": Inverter(model)}
    read_a = run_with(Trouble("current_skew", size=25), **drive).samples.currents_a
    drive["inverter"] = Inverter(model, samples_per_period=4)
    true_a = run_with(sample_rate_hz=40e3, **drive).truth.currents_a
    for k in range(3):
        assert read_a[1:, k] == pytest.approx(true_a[2 + k : -2 : 4, k][:1999], abs=1e-3)


def test_low_side_shunts_fade_at_high_duty_and_only_two_of_them_mislead_the_loop():
    fast = {
        "motion": Motion(speed_rpm=2600, torque_nm=40),
        "inverter": Inverter(update="at_sample"),
    }
    raw = Sensors(voltage="raw_command")
    sound, three, two = (
        run_with(*troubles, sensors=replace(raw, currents=currents), **fast)
        for currents, troubles in [(3, []), *((n, [Trouble("low_side_shunts")]) for n in (3, 2))]
    )
    share = np.minimum((1 - three.samples.voltages_v[:-1] / BUS_V) / 0.07, 1)
    assert share.min() < 0.75
    assert three.samples.currents_a[1:] == pytest.approx(share * three.truth.currents_a[1:])
    assert three.truth.currents_a == pytest.approx(sound.truth.currents_a, abs=0.01)
    assert np.abs(two.truth.currents_a - sound.truth.currents_a).max() > 2


@pytest.mark.parametrize(
    ("kind", "reading"),
    [
        ("voltage_gain", lambda true_v: 1.01 * true_v),
        ("voltage_dead", lambda true_v: 0 * true_v),
        ("voltage_clipped", lambda true_v: true_v.clip(-50, 50)),
    ],
)
def test_one_voltage_channel_goes_wrong(kind, reading):
    star, size = Sensors(voltage_reference="star"), 0.1 if kind == "voltage_clipped" else None
    expected_v = run_with(sensors=star).samples.voltages_v.copy()
    assert np.abs(expected_v.sum(axis=1)).max() < 1e-9
    expected_v[1000:, 1] = reading(expected_v[1000:, 1])
    logged_v = run_with(Trouble(kind, "b", size, start_s=0.1), sensors=star).samples.voltages_v
    assert logged_v == pytest.approx(expected_v)


@pytest.mark.parametrize("model", ["averaged", "switching"])
def test_bus_ripple_scales_the_real_voltage_and_not_the_command(model):
    commanded, real = (
        run_with(Trouble("bus_ripple"), sensors=sensors, inverter=Inverter(model)).samples
        for sensors in (COMMANDED, Sensors())
    )
    ratio = vector(real.voltages_v) / vector(commanded.voltages_v)
    assert ratio == pytest.approx(1 + 0.05 * np.sin(200 * np.pi * real.t_s), abs=1e-3)


def test_commands_beyond_the_limit_are_logged_before_the_rails_clip_them():
    fast = Motion(speed_rpm=3000, torque_nm=40)
    commanded_v, real_v = (
        run_with(Trouble("overmodulation"), sensors=sensors, motion=fast).samples.voltages_v
        for sensors in (COMMANDED, Sensors())
    )
    assert np.ptp(commanded_v, axis=1).max() > 1.04 * BUS_V
    assert np.ptp(real_v, axis=1).max() == pytest.approx(BUS_V)
    assert np.abs(vector(real_v)).mean() == pytest.approx(0.9 * 1.15 * BUS_V / 3**0.5, rel=0.01)


@pytest.mark.parametrize(("axis", "along"), [("d", (1, 0)), ("q", (0, 1)), ("rotating", (1, 1))])
def test_an_injection_meets_each_axis_s_inductance(axis, along):
    scenario = Scenario(
        load_config("interior-magnet"),
        0.1,
        20e3,
        inverter=Inverter(bandwidth_rad_s=100),
        injections=(Injection(1000, 0.05, axis),),
    )
    truth, omega = simulate(scenario).truth.select(slice(1000, None)), 2000 * np.pi
    found_a = [
        2 * abs(harmonic(a, omega * truth.t_s)) for a in (truth.current_d_a, truth.current_q_a)
    ]
    expected_a = np.multiply(along, 0.05 * 370 / omega) / [0.4e-3, 1e-3]
    assert found_a == pytest.approx(expected_a, rel=0.02, abs=1e-6)


@pytest.mark.parametrize("name", FLAWS)
def test_a_drawn_defect_shows_survives_a_file_and_does_not_depend_on_the_steps(name, tmp_path):
    scenario = draw(RANDOM, 10, duration_s=0.6, defect=name)
    save_scenario(scenario, tmp_path / "case.toml")
    assert load_scenario(tmp_path / "case.toml") == scenario
    rows = simulate(scenario).samples.rows
    pieces = [piece.samples.rows for piece in Plant(scenario).stretches(173)]
    np.testing.assert_allclose(np.vstack(pieces), rows, rtol=1e-9, atol=1e-9)
    sound = simulate(replace(scenario, troubles=(), injections=())).samples.rows
    assert rows.shape != sound.shape or not np.allclose(rows, sound, 0, 1e-3, equal_nan=True)


@pytest.mark.parametrize("name", DEFECTS)
def test_a_drawn_defect_comes_before_its_short(name):
    for seed in range(5):
        scenario = draw("servo", seed, 0.03, defect=name)
        (flaw,) = (*scenario.troubles, *scenario.injections)
        assert flaw.start_s <= scenario.onset_s - 0.099
        if name.startswith("gates_off"):
            assert (flaw.end_s > scenario.onset_s) == (name == "gates_off_measured")


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Trouble("hall_steps", size=40), "size must be -25 to 25"),
        (lambda: Trouble("gates_off", every_s=1), "every_s is for"),
        (lambda: Sensors(voltage="commanded", voltage_when_off="measured"), "needs voltage"),
        (lambda: run_with(sensors=Sensors(resolver_pole_pairs=3)), "must divide"),
        (lambda: run_with(Trouble("current_skew", size=51)), "50 µs"),
        (lambda: run_with(Trouble("burst_stamps", size=100)), "under a sample"),
        (lambda: run_with(Trouble("lost_rows", size=1000)), "leaves none"),
        (lambda: run_with(injections=(Injection(3000),)), "at most 2500"),
        (lambda: run_with(COASTING, inverter=Inverter("imposed_currents")), "needs an inverter"),
        (lambda: draw("servo", 0, defect="rust"), "a defect is one of"),
    ],
)
def test_what_cannot_be_simulated_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
