"""The detector against the coil-level simulator."""

from dataclasses import replace

import numpy as np
import pytest
from motulator_drives import motulator_drive
from watched_drives import (
    CHEAP,
    NOISY,
    ONSET_S,
    after,
    assert_found_in_time,
    first_fault,
    is_warning,
    states,
    steady,
    watch,
)

from turnwatch.estimator import Detector
from turnwatch.hil.campaign.scoring import score
from turnwatch.hil.drive import Deviations, Heat, Inverter, Motion
from turnwatch.hil.envelope import MACHINES, draw
from turnwatch.hil.faults import Short
from turnwatch.hil.plant import simulate


def outcome_of(scenario):
    run = simulate(scenario)
    return score("", scenario, run.truth, watch(scenario, run.samples))


@pytest.mark.parametrize("name", MACHINES)
def test_a_healthy_drive_is_called_healthy_across_the_envelope(name):
    outcomes = [outcome_of(draw(name, seed, duration_s=1.5)) for seed in range(12)]
    assert not any(outcome.false_alarm for outcome in outcomes)
    seconds = [outcome.seconds_by_verdict for outcome in outcomes]
    assert sum(s["healthy"] for s in seconds) > 0.95 * sum(sum(s.values()) for s in seconds)


@pytest.mark.parametrize("name", MACHINES)
def test_small_shorts_are_found_and_sized_across_the_envelope(name):
    scenarios = [draw(name, seed, 0.01, temperature="measured") for seed in range(16)]
    outcomes = [outcome_of(scenario) for scenario in scenarios]
    assert all(outcome.found and outcome.right_phase for outcome in outcomes)
    assert np.median([outcome.warning_delay_s for outcome in outcomes]) < 0.003
    assert np.median([min(one.latency_periods / 3, one.latency_s / 0.04) for one in outcomes]) <= 1
    for quantity, limit in (("severity", 0.1), ("eddy_current_a", 0.1), ("fault_power_w", 0.2)):
        errors = [outcome.accuracy[quantity].median_error for outcome in outcomes]
        assert np.quantile(errors, 0.75) < limit
    covered = sum(outcome.covered for outcome in outcomes)
    assert covered > 0.9 * sum(outcome.with_deviation for outcome in outcomes)


@pytest.mark.parametrize("name", ["surface", "interior"])
def test_no_alarm_on_drives_that_motulator_simulates(name):
    machine, samples = motulator_drive(name)
    estimates = Detector(machine, CHEAP).process(samples)
    assert states(estimates) <= {"healthy", "unknown"}
    assert np.mean([estimate.state == "healthy" for estimate in after(estimates, 0.2)]) > 0.9


@pytest.mark.parametrize("name", ["thesis", "interior-magnet"])
@pytest.mark.parametrize("severities", [(0.04, 0.02, 0), (0.02, 0.04, 0.03), (0.03, 0.03, 0.03)])
def test_shorts_in_several_phases(name, severities):
    pairs = zip(severities, "abc", strict=True)
    shorts = tuple(Short(size, phase, start_s=ONSET_S) for size, phase in pairs if size)
    scenario = steady(name, shorts=shorts)
    estimates = watch(scenario)
    assert_found_in_time(estimates, scenario.machine, ONSET_S, 0.01)
    assert estimates[-1].severity_by_phase == pytest.approx(severities, abs=0.004)


def test_a_second_short_is_seen_beside_the_first():
    shorts = (Short(0.02, "a", start_s=ONSET_S), Short(0.04, "b", start_s=0.6))
    estimates = watch(steady("thesis", shorts=shorts, duration_s=0.9))
    assert after(estimates, 0.55)[0].severity_by_phase == pytest.approx((0.02, 0, 0), abs=0.001)
    assert estimates[-1].severity_by_phase == pytest.approx((0.02, 0.04, 0), abs=0.004)


@pytest.mark.parametrize("name", MACHINES)
def test_measured_voltages_show_a_short_at_once_with_no_load(name):
    scenario = steady(name, speed=0.2, load=0.0, shorts=(Short(0.02, start_s=ONSET_S),))
    detector = Detector(scenario.machine, replace(CHEAP, dead_time_share=0.0))
    estimates = detector.process(simulate(scenario).samples)
    assert_found_in_time(estimates, scenario.machine, ONSET_S, 0.01)
    assert estimates[-1].severity == pytest.approx(0.02, rel=0.1)


def test_a_contact_hides_severity_unless_it_is_stated_but_never_the_heat():
    scenario = steady("thesis", shorts=(Short(0.05, "b", 0.01, start_s=ONSET_S),))
    run = simulate(scenario)
    unstated = watch(scenario, run.samples)[-1]
    machine = replace(scenario.machine, contact_resistance_ohm=0.01)
    stated = Detector(machine, CHEAP).process(run.samples)[-1]
    assert unstated.severity < 0.03 and stated.severity == pytest.approx(0.05, rel=0.05)
    assert stated.eddy_current_a == pytest.approx(run.truth.eddy_current_a[-1], rel=0.05)
    for estimate in (stated, unstated):
        assert estimate.fault_power_w == pytest.approx(run.truth.fault_power_w[-1], rel=0.1)


def test_a_lagging_short_keeps_its_phase_and_shows_its_loop_inductance():
    short = Short(0.02, "c", leakage_h=1.6e-5, start_s=ONSET_S)  # it lags by 60°
    estimates = watch(steady("thesis", shorts=(short,)))
    assert {estimate.phase for estimate in after(estimates, first_fault(estimates).t)} == {"c"}
    assert estimates[-1].loop_inductance_h == pytest.approx(1.6e-5 / 0.02**2, rel=0.1)
    assert estimates[-1].severity == pytest.approx(0.02, rel=0.1)


def test_a_short_that_comes_and_goes_stays_latched_and_is_followed():
    short = Short(0.02, "a", start_s=ONSET_S, period_s=0.3, duty=0.5)
    scenario = steady("thesis", shorts=(short,), duration_s=0.85)
    estimates = watch(scenario)
    assert_found_in_time(estimates, scenario.machine, ONSET_S, 0.003)
    assert states(after(estimates, first_fault(estimates).t)) == {"fault"}
    assert after(estimates, 0.65)[0].eddy_current_a == 0
    assert estimates[-1].severity == pytest.approx(0.02, rel=0.05)


@pytest.mark.parametrize("name", MACHINES)
def test_a_growing_short_is_not_learned_away(name):
    short = Short(0.012, "b", start_s=0.5, growth_s=6.0)
    estimates = watch(steady(name, shorts=(short,), duration_s=7.0))
    assert first_fault(estimates).t > 0.5 and "healthy" not in states(after(estimates, 4.0))
    assert estimates[-1].phase == "b"
    assert estimates[-1].severity == pytest.approx(0.012, rel=0.1)


@pytest.mark.parametrize("name", MACHINES)
def test_a_short_at_start_up_is_never_called_healthy(name):
    estimates = watch(steady(name, shorts=(Short(0.02, "c"),), duration_s=0.3))
    assert "healthy" not in states(estimates) and first_fault(estimates).phase == "c"
    assert estimates[-1].severity == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize("name", MACHINES)
def test_a_new_short_of_two_in_a_thousand_is_seen_with_no_calibration(name):
    estimates = watch(steady(name, shorts=(Short(0.002, "b", start_s=ONSET_S),), duration_s=1.0))
    assert states(one for one in estimates if 0.1 < one.t < ONSET_S - 0.01) == {"healthy"}
    assert "healthy" not in states(after(estimates, ONSET_S + 0.03))
    last = estimates[-1]
    assert (last.state == "fault" or is_warning(last)) and last.phase == "b"


def test_a_hot_winding_is_measured_or_else_widens_the_deviation():
    hot = steady("thesis", shorts=(Short(0.02, start_s=ONSET_S),), heat=Heat(winding_temp_c=110))
    unmeasured = watch(hot)[-1]
    measured = watch(replace(hot, sensors=replace(NOISY, winding_temp=True)))[-1]
    assert measured.severity == pytest.approx(0.02, rel=0.03)
    assert abs(unmeasured.severity - 0.02) < 2 * unmeasured.severity_std
    assert unmeasured.fault_power_w == pytest.approx(measured.fault_power_w, rel=0.1)


def test_the_tracked_parameters_are_the_machines():
    real = Deviations(inductance_d=0.9, inductance_q=1.08, flux=1.07)
    scenario = replace(
        draw("interior-magnet", 14, duration_s=3.0, manoeuvre="ramps"), deviations=real
    )
    tracked, stated = watch(scenario)[-1].parameters, scenario.machine
    assert tracked["inductance_d_h"] == pytest.approx(0.9 * stated.inductance_d_h, rel=0.03)
    assert tracked["inductance_q_h"] == pytest.approx(1.08 * stated.inductance_q_h, rel=0.03)
    assert tracked["flux_linkage_wb"] == pytest.approx(1.07 * stated.flux_linkage_wb, rel=0.01)


def test_the_dead_time_that_commanded_voltages_omit_is_tracked():
    sensors, inverter = replace(NOISY, voltage="commanded"), Inverter(dead_time_share=0.006)
    motion = Motion(  # one operating point cannot tell it from the back-emf
        speed_rpm=((0, 300), (0.7, 1000)),
        current_q_a=((0.25, 10), (0.25, 45), (0.5, 45), (0.5, -30)),
    )
    scenario = steady("thesis", sensors=sensors, inverter=inverter, motion=motion)
    tracked_v = watch(scenario)[-1].parameters["dead_time_v"]
    assert tracked_v == pytest.approx(0.006 * scenario.machine.bus_voltage_v, rel=0.1)


def test_steady_running_does_not_carry_the_parameters_off():
    """One operating point cannot tell resistance from flux."""
    scenario = steady("servo", speed=0.22, load=-0.8, duration_s=20.0, sample_rate_hz=5000.0)
    estimates = watch(scenario)
    assert np.mean([estimate.state == "healthy" for estimate in estimates]) > 0.95
    flux_wb = estimates[-1].parameters["flux_linkage_wb"]
    assert flux_wb == pytest.approx(scenario.machine.flux_linkage_wb, rel=0.04)


def test_standstill_is_unknown():
    estimates = watch(steady("thesis", speed=0.0, load=0.0, shorts=(Short(0.05),)))
    assert {(e.state, e.reason, e.severity) for e in estimates} == {("unknown", "low_speed", None)}
