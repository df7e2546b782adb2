"""The coil-level machine against the thesis's numbers, closed forms and another integrator."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from turnwatch.hil import load_scenario, simulate
from turnwatch.hil.drive import Deviations, Inverter, Motion
from turnwatch.hil.faults import Short
from turnwatch.hil.scenario import Scenario
from turnwatch.service.config import load_config

AXES = np.exp(2j * np.pi / 3 * np.arange(3))


def phasor(values, theta_rad, order=1):
    basis = np.column_stack([np.cos(order * theta_rad), -np.sin(order * theta_rad)])
    real, imaginary = np.linalg.lstsq(basis, values, rcond=None)[0]
    return real + 1j * imaginary


@pytest.mark.parametrize("phase", "abc")
@pytest.mark.parametrize(
    ("severity", "eddy_a", "line_v", "inverter_w", "electromagnetic_w", "heat_w"),
    [
        (0.01, 678.7, 166.94, 6449, 5622, 316),
        (0.02, 675.0, 161.89, 6496, 5361, 624),
        (0.05, 654.6, 145.22, 6529, 4557, 1467),
        (0.10, 598.6, 115.71, 6292, 3341, 2455),
    ],
)
def test_thesis_experiment_reaches_the_steady_state_of_its_equations(
    phase, severity, eddy_a, line_v, inverter_w, electromagnetic_w, heat_w
):
    run = simulate(replace(load_scenario("thesis"), shorts=(Short(severity, phase, start_s=0.5),)))
    truth, k = run.truth.select(slice(7000, None)), "abc".index(phase)
    voltages_v = run.samples.voltages_v[7000:]
    assert truth.eddy_current_a == pytest.approx(eddy_a, rel=1e-3)
    assert np.abs(truth.eddy_currents_a[:, k]).max() == pytest.approx(eddy_a, rel=1e-3)
    assert np.max(voltages_v[:, k] - voltages_v[:, (k + 1) % 3]) == pytest.approx(line_v, rel=1e-3)
    terminal_w = np.sum(voltages_v * truth.currents_a, axis=1)
    assert terminal_w.mean() == pytest.approx(inverter_w, rel=1e-3)
    assert truth.inverter_power_w.mean() == pytest.approx(inverter_w, rel=1e-3)
    assert truth.electromagnetic_power_w.mean() == pytest.approx(electromagnetic_w, rel=1e-3)
    assert truth.fault_heat_w.mean() == pytest.approx(heat_w, rel=2e-3)
    assert truth.fault_power_w == pytest.approx(heat_w, rel=2e-3)
    assert not run.truth.eddy_current_a[:5000].any()
    assert run.truth.severity[4999:5001].tolist() == [0, severity]


def test_onset_follows_row_four_of_equation_5_12_under_radau():
    s, self_h, mutual_h, ohm, omega = 0.05, 2.31e-3, -1.15e-3, 0.137, 700 * np.pi / 30 * 4

    def slope(t_s, eddy_a):
        driven_h = s * (1 - s) * self_h - s * mutual_h
        induced_v = -driven_h * 50 * omega * np.sin(omega * t_s)
        induced_v += s * omega * 0.267 * np.cos(omega * t_s)
        return -(s * ohm * eddy_a + induced_v) / (s * s * self_h)

    truth = simulate(load_scenario("thesis")).truth.select(slice(5000, 5200))
    start_a = [50 * np.cos(omega * 0.5)]
    exact = solve_ivp(slope, (0.5, 0.52), start_a, "Radau", truth.t_s, rtol=1e-9, atol=1e-9)
    assert truth.eddy_currents_a[:, 0] == pytest.approx(exact.y[0], abs=0.1)


@pytest.mark.parametrize("model", ["imposed_currents", "averaged", "switching"])
def test_healthy_salient_machine_obeys_the_dq_equations(model):
    motion = Motion(speed_rpm=-1500, current_d_a=-60, current_q_a=90)
    config = load_config("interior-magnet")
    run = simulate(Scenario(config, 0.1, 20e3, inverter=Inverter(model), motion=motion))
    omega = -1500 * np.pi / 30 * 4
    voltage_v = 2 / 3 * run.samples.voltages_v @ AXES * np.exp(-1j * run.samples.theta_rad)
    expected_v = 0.03 * (-60 + 90j) + 1j * omega * (0.09 - 0.4e-3 * 60 + 1e-3 * 90j)
    assert voltage_v.mean() == pytest.approx(expected_v, rel=1e-3)
    assert run.truth.torque_nm.mean() == pytest.approx(6 * 90 * (0.09 + 0.6e-3 * 60), rel=1e-3)


@pytest.mark.parametrize("name", ["servo", "interior-magnet"])
def test_each_of_two_shorts_is_an_admittance_across_its_phase(name):
    config = load_config(name)
    config = replace(config, machine=replace(config.machine, inductance_zero_h=0.0))
    ohm, omega = config.machine.resistance_ohm, 1500 * np.pi / 30 * 4
    shorts = (Short(0.01, "b", 0.005 * ohm, 0.02 * ohm / omega), Short(0.004, "c"))
    motion = Motion(speed_rpm=1500, current_q_a=config.machine.rated_current_a / 2)
    run = simulate(Scenario(config, 0.1, 20e3, motion=motion, shorts=shorts))
    truth, voltages_v = run.truth, run.samples.voltages_v
    for k, short in enumerate(shorts, 1):
        s = short.severity
        bypassed_a = s * (truth.currents_a[:, k] - truth.eddy_currents_a[:, k])
        loop_ohm = (short.contact_resistance_ohm + 1j * omega * short.leakage_h) / s**2
        loop_ohm += ohm * (1 / s - 2 / 3)
        phase_v = phasor(voltages_v[:, k] - voltages_v.mean(axis=1), truth.theta_rad)
        assert phasor(bypassed_a, truth.theta_rad) == pytest.approx(phase_v / loop_ohm, rel=0.01)


@pytest.mark.parametrize("model", ["averaged", "switching"])
def test_energy_balances_through_shorts_in_three_phases(model):
    shorts = tuple(Short(0.01 * n, p, 1e-4, 1e-7, start_s=0.02) for n, p in enumerate("abc", 1))
    scenario = Scenario(
        load_config("interior-magnet"),
        0.1,
        deviations=Deviations(fifth_harmonic=0.03, third_harmonic=0.05),
        inverter=Inverter(model, dead_time_share=0.01),
        motion=Motion(speed_rpm=((0, 1000), (0.1, 2000)), torque_nm=((0.05, 80), (0.05, -40))),
        shorts=shorts,
    )
    truth = simulate(scenario).truth
    spent_w = truth.electromagnetic_power_w + truth.copper_power_w + truth.fault_heat_w
    stored_j = np.cumsum(truth.inverter_power_w - spent_w) / scenario.sample_rate_hz
    heat_j = truth.fault_heat_w.sum() / scenario.sample_rate_hz
    assert heat_j > 50
    assert np.ptp(stored_j - truth.stored_energy_j) < 2e-3 * heat_j


def test_harmonics_appear_in_the_open_circuit_voltage():
    scenario = replace(
        load_scenario("thesis"),
        duration_s=0.3,
        deviations=Deviations(flux=0.9, fifth_harmonic=0.015, third_harmonic=0.04),
        motion=Motion(speed_rpm=700),
    )
    samples = simulate(scenario).samples
    emf_v = 0.9 * 0.267 * 700 * np.pi / 30 * 4
    for order, share in [(1, 1), (3, 0.04), (5, 0.015)]:
        found_v = phasor(samples.voltages_v[:, 0], samples.theta_rad, order)
        assert found_v == pytest.approx(1j * share * emf_v, rel=2e-3)


def test_healthy_flux_is_continuous_when_a_short_comes_and_goes():
    short = Short(0.02, start_s=0.02, period_s=0.013)
    motion = Motion(speed_rpm=1000, torque_nm=40)
    run = simulate(Scenario(load_config("thesis"), 0.1, motion=motion, shorts=(short,)))
    truth = run.truth
    assert np.count_nonzero(np.diff(truth.severity)) == 13
    # The sample at each change still shows the current from before it.
    same = np.flatnonzero(np.diff(truth.severity, prepend=0) == 0)
    bypassed_a = truth.severity * (truth.currents_a[:, 0] - truth.eddy_currents_a[:, 0])
    healthy_a = (truth.currents_a[:, 0] - 2 / 3 * bypassed_a)[same]
    assert np.ptp(bypassed_a) > 25
    assert np.abs(np.diff(healthy_a) / np.diff(same)).max() < 2
