"""What must not creep while a drive runs on at one point, and what a sound one may meet."""

from dataclasses import replace

import numpy as np
import pytest
from watched_drives import CHEAP, NOISY, after, assert_no_fault, states, steady, watch

from turnwatch.estimator import Detector
from turnwatch.hil import load_scenario, simulate
from turnwatch.hil.faults import Short


def test_neither_the_angles_offset_nor_the_evidence_creeps():
    estimates = after(watch(steady("thesis", duration_s=20.0, sample_rate_hz=5000.0)), 1.0)
    assert states(estimates) == {"healthy"}
    assert np.ptp([one.parameters["angle_offset_rad"] for one in estimates]) < 0.002
    assert max(one.evidence for one in estimates) < 0.7


@pytest.mark.parametrize("seed", range(2))
def test_a_latched_short_keeps_its_size_and_leaves_no_heat_when_it_ends(seed):
    short = Short(0.03, "b", start_s=0.2, end_s=8.0)
    scenario = steady("thesis", duration_s=8.5, sample_rate_hz=5000.0, shorts=(short,), seed=seed)
    estimates = watch(scenario)
    sizes = [one.severity for one in after(estimates, 0.5) if one.t < 8.0]
    assert np.ptp(sizes) < 0.1 * 0.03
    assert abs(sizes[-1] - 0.03) < after(estimates, 7.9)[0].severity_std
    assert {(one.state, one.fault_power_w) for one in after(estimates, 8.3)} == {("fault", 0)}


def test_a_spike_that_mirrors_one_sample_is_no_wrapped_sensor():
    samples = simulate(steady("thesis", load=1.0, sensors=NOISY)).samples
    peak = 4000 + np.argmax(samples.currents_a[4000:5000, 0])
    samples.currents_a[peak, 0] *= -1
    estimates = Detector(steady("thesis").machine, CHEAP).process(samples)
    assert states(after(estimates, 0.1)) == {"healthy"}


def test_with_no_angle_a_load_that_drops_at_speed_names_no_trouble():
    scenario = replace(load_scenario("traction"), shorts=(), duration_s=3.0)
    samples = simulate(scenario).samples
    samples.theta_rad[:] = np.nan
    estimates = Detector(replace(scenario.machine, flux_map=None), CHEAP).process(samples)
    assert_no_fault(estimates)
    assert {one.reason for one in estimates} <= {None, "weak_signal", "possible_short"}
