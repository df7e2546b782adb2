"""Johnson's (2016) experiment, against the steady state of its own equations."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from watched_drives import CHEAP, after, first_fault, states, thesis_run

from turnwatch.estimator import Detector, SampleBlock
from turnwatch.service import load_config

MACHINE = load_config("thesis").machine
# Eddy amplitude (A), inverter and electromagnetic power (W), and the shorted turns' heat (W).
STEADY_STATE = {
    0.01: (678.7, 6449, 5622, 316),
    0.02: (675.0, 6496, 5361, 624),
    0.05: (654.6, 6529, 4557, 1467),
    0.10: (598.6, 6292, 3341, 2455),
}


@pytest.mark.parametrize("severity", STEADY_STATE)
@pytest.mark.parametrize(
    ("phase", "onset_s", "settling_s"),
    [("a", 0.5, 0.025), ("b", 0.5071, 0.05), ("c", 0.5133, 0.05), ("c", 0.5208, 0.05)],
)
def test_severity_and_eddy_current_settle(severity, phase, onset_s, settling_s):
    estimates = Detector(MACHINE).process(thesis_run(severity, phase, onset_s).samples)
    before = [estimate for estimate in after(estimates, 0.05) if estimate.t < onset_s]
    assert {(estimate.state, estimate.eddy_current_a) for estimate in before} == {("healthy", 0)}
    trip = first_fault(estimates)
    assert trip.phase == phase and trip.t < onset_s + 0.003
    eddy_a, inverter_w, electromagnetic_w, heat_w = STEADY_STATE[severity]
    for estimate in after(estimates, onset_s + settling_s):
        assert (estimate.state, estimate.phase) == ("fault", phase)
        assert estimate.severity == pytest.approx(severity, abs=0.0003)
        assert estimate.eddy_current_a == pytest.approx(eddy_a, rel=0.01)
        assert estimate.fault_power_w == pytest.approx(heat_w, rel=0.02)
    assert estimates[-1].inverter_power_w == pytest.approx(inverter_w, rel=0.01)
    assert estimates[-1].electromagnetic_power_w == pytest.approx(electromagnetic_w, rel=0.01)
    assert estimates[-1].speed_rpm == pytest.approx(700, rel=0.001)


@pytest.mark.parametrize("severity", STEADY_STATE)
def test_without_an_angle(severity):
    samples = thesis_run(severity).samples
    blind = SampleBlock.from_arrays(samples.t_s, samples.currents_a, samples.voltages_v)
    estimates = Detector(MACHINE, CHEAP).process(blind)
    assert first_fault(estimates).t > 0.5
    assert estimates[-1].angle_estimated and estimates[-1].phase == "a"
    assert estimates[-1].severity == pytest.approx(severity, rel=0.02)


@settings(max_examples=10)
@given(st.lists(st.integers(0, 7000), max_size=60))
def test_estimates_do_not_depend_on_the_blocks(cuts):
    samples = thesis_run(0.02).samples
    whole, detector = Detector(MACHINE, CHEAP).process(samples), Detector(MACHINE, CHEAP)
    pieces = np.split(samples.rows, sorted(cuts))
    cut = [estimate for rows in pieces for estimate in detector.feed(SampleBlock(rows))]
    assert [replace(e, solve_ms=None) for e in cut] == [replace(e, solve_ms=None) for e in whole]


def test_a_short_that_is_still_there_trips_again_after_a_clear():
    samples, detector = thesis_run(0.02).samples, Detector(MACHINE, CHEAP)
    assert detector.process(samples[:5800])[-1].state == "fault"
    detector.clear()
    estimates = detector.process(samples[5800:])
    assert "healthy" not in states(estimates) and estimates[-1].state == "fault"
