"""Johnson's (2016) experiment, against the steady state of its own equations."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from watched_drives import CHEAP, after, assert_found_in_time, first_fault, states, thesis_run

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
PHASE_AT = {0.5: "a", 0.5071: "b", 0.5133: "c", 0.5208: "c"}  # by the onset, in s
RUNS = [(severity, onset_s) for severity in STEADY_STATE for onset_s in PHASE_AT]
every_run = pytest.mark.parametrize(("severity", "onset_s"), RUNS)


@cache
def watched(severity, onset_s):
    return Detector(MACHINE).process(thesis_run(severity, PHASE_AT[onset_s], onset_s).samples)


@every_run
def test_the_warning_and_the_fault_come_in_time(severity, onset_s):
    estimates = watched(severity, onset_s)
    before = [estimate for estimate in after(estimates, 0.05) if estimate.t < onset_s]
    assert {(estimate.state, estimate.eddy_current_a) for estimate in before} == {("healthy", 0)}
    latched = after(estimates, first_fault(estimates).t)
    assert {(one.state, one.phase) for one in latched} == {("fault", PHASE_AT[onset_s])}
    assert_found_in_time(estimates, MACHINE, onset_s, 0.003)


@every_run
def test_severity_and_eddy_current_hold_from_25_ms_as_the_thesis_states(severity, onset_s):
    estimates = watched(severity, onset_s)
    standing = [estimate for estimate in estimates if estimate.t <= onset_s + 0.025][-1]
    for estimate in (standing, *after(estimates, onset_s + 0.025)):
        assert estimate.phase == PHASE_AT[onset_s]
        assert estimate.severity == pytest.approx(severity, abs=0.001)
        assert estimate.eddy_current_a == pytest.approx(STEADY_STATE[severity][0], rel=0.05)


@every_run
def test_most_figures_settle_closer_than_the_thesis_asks(severity, onset_s):
    eddy_a, _, _, heat_w = STEADY_STATE[severity]
    settled_s = onset_s + (0.025 if onset_s == 0.5 else 0.05)
    has_close_heat = severity > 0.01 and (severity, onset_s) != (0.1, 0.5)
    for estimate in after(watched(severity, onset_s), settled_s):
        if severity < 0.1 and (severity, onset_s) != (0.05, 0.5208):
            assert estimate.severity == pytest.approx(severity, abs=0.0003)
        if 0.01 < severity < 0.1:
            assert estimate.eddy_current_a == pytest.approx(eddy_a, rel=0.01)
        assert estimate.fault_power_w == pytest.approx(heat_w, rel=0.02 if has_close_heat else 0.05)


@every_run
def test_the_powers_and_the_speed_are_the_steady_states(severity, onset_s):
    _, inverter_w, electromagnetic_w, _ = STEADY_STATE[severity]
    last = watched(severity, onset_s)[-1]
    assert last.inverter_power_w == pytest.approx(inverter_w, rel=0.01)
    assert last.electromagnetic_power_w == pytest.approx(electromagnetic_w, rel=0.01)
    assert last.speed_rpm == pytest.approx(700, rel=0.001)


@pytest.mark.parametrize("severity", STEADY_STATE)
def test_without_an_angle(severity):
    samples = thesis_run(severity).samples
    blind = SampleBlock.from_arrays(samples.t_s, samples.currents_a, samples.voltages_v)
    estimates = Detector(MACHINE, CHEAP).process(blind)
    assert first_fault(estimates).t > 0.5
    assert estimates[-1].angle_estimated and estimates[-1].phase == "a"
    assert estimates[-1].severity == pytest.approx(severity, rel=0.02)


@cache
def in_one_block():
    return Detector(MACHINE, CHEAP).process(thesis_run(0.02).samples)


@settings(max_examples=10)
@given(st.lists(st.integers(0, 7000), max_size=60))
def test_estimates_do_not_depend_on_the_blocks(cuts):
    samples = thesis_run(0.02).samples
    whole, detector = in_one_block(), Detector(MACHINE, CHEAP)
    pieces = np.split(samples.rows, sorted(cuts))
    cut = [estimate for rows in pieces for estimate in detector.feed(SampleBlock(rows))]
    assert [replace(e, solve_ms=None) for e in cut] == [replace(e, solve_ms=None) for e in whole]


def test_a_short_that_is_still_there_trips_again_after_a_clear():
    samples, detector = thesis_run(0.02).samples, Detector(MACHINE, CHEAP)
    assert detector.process(samples[:5800])[-1].state == "fault"
    detector.clear()
    estimates = detector.process(samples[5800:])
    assert "healthy" not in states(estimates) and estimates[-1].state == "fault"
