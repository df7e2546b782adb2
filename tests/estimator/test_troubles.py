"""What is not a short gets its own reason, and never `fault`."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from watched_drives import (
    NOISY,
    ONSET_S,
    after,
    assert_found_in_time,
    assert_no_fault,
    states,
    steady,
    thesis_run,
    watch,
)

from turnwatch.estimator import SampleBlock
from turnwatch.hil.drive import Motion
from turnwatch.hil.envelope import MACHINES
from turnwatch.hil.faults import Trouble
from turnwatch.hil.plant import simulate
from turnwatch.service.status import StatusMaker

REASONS = {
    "sensor_stuck": "sensor_fault",
    "sensor_clipped": "sensor_fault",
    "sensor_gain": "sensor_fault",
    "sensor_offset": "sensor_fault",
    "resistive_joint": "high_resistance",
    "open_phase": "open_phase",
    "open_cable": "open_phase",
    "encoder_slip": "encoder_slip",
}
# What is done to currents, voltages and angle, and a word that the advice must hold.
MISTAKES = {
    "current sign": (lambda i, v, theta: (-i, v, theta), "sign"),
    "q reference": (lambda i, v, theta: (i, v, theta + np.pi / 2), "angle_reference = 'q'"),
    "d reference": (lambda i, v, theta: (i, v, theta - np.pi / 2), "angle_reference = 'd'"),
    "half a turn": (lambda i, v, theta: (i, v, theta + np.pi), "180°"),
    "pole count": (lambda i, v, theta: (i, v, np.unwrap(theta) * 2), "pole_pairs"),
    "currents swapped": (lambda i, v, theta: (i[:, [0, 2, 1]], v, theta), "currents' phase order"),
    "currents shifted": (lambda i, v, theta: (i[:, [1, 2, 0]], v, theta), "currents' phase order"),
    "voltages swapped": (lambda i, v, theta: (i, v[:, [0, 2, 1]], theta), "voltages' phase order"),
    "angle backwards": (lambda i, v, theta: (i, v, -theta), "against the angle"),
}


@cache
def loaded(name):
    scenario = steady(name, load=0.8, duration_s=0.3)
    return scenario, simulate(scenario).samples


@cache
def loaded_for_a_while(name):
    scenario = steady(name)
    rated_a = scenario.machine.rated_current_a
    load = ((0.3, 0.0), (0.3, 0.8 * rated_a), (0.5, 0.8 * rated_a), (0.5, 0.0))
    motion = Motion(speed_rpm=scenario.motion.speed_rpm, current_q_a=load)
    scenario = replace(scenario, motion=motion)
    return scenario, simulate(scenario).samples


def miswired(scenario, samples, mistake):
    signals = MISTAKES[mistake][0](samples.currents_a, samples.voltages_v, samples.theta_rad)
    return watch(scenario, SampleBlock.from_arrays(samples.t_s, *signals))


@pytest.mark.parametrize("name", MACHINES)
@pytest.mark.parametrize("start_s", [0.0, ONSET_S])
@pytest.mark.parametrize("kind", REASONS)
def test_each_trouble_is_named(name, start_s, kind):
    # From the start, the usual 2 % is what sound sensors within 1 % each may differ by.
    size = 0.04 if (kind, start_s) == ("sensor_gain", 0) else None
    estimates = watch(steady(name, load=0.8, troubles=(Trouble(kind, "b", size, start_s=start_s),)))
    assert_no_fault(estimates)
    if (kind, start_s) != ("encoder_slip", 0):  # at one load, that can pass for an inductance
        assert estimates[-1].reason == REASONS[kind] and estimates[-1].detail


@pytest.mark.parametrize("name", MACHINES)
def test_a_gain_error_is_named_with_only_two_sensors(name):
    trouble = Trouble("sensor_gain", "a", start_s=ONSET_S)
    two = replace(NOISY, currents=2)
    estimates = watch(steady(name, load=0.9, sensors=two, troubles=(trouble,)))
    assert_no_fault(estimates)
    assert "sensor_fault" in {estimate.reason for estimate in after(estimates, ONSET_S)}


@pytest.mark.parametrize("name", MACHINES)
@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_wiring_mistake_says_what_to_set(name, mistake):
    estimates = miswired(*loaded(name), mistake)
    assert not states(estimates) & {"fault", "healthy"}
    assert estimates[-1].reason == "model_mismatch"
    assert MISTAKES[mistake][1] in estimates[-1].detail


@pytest.mark.parametrize("name", MACHINES)
@pytest.mark.parametrize("mistake", ["current sign", "currents swapped", "currents shifted"])
def test_the_first_load_on_wrongly_mapped_currents_is_no_short(name, mistake):
    estimates = miswired(*loaded_for_a_while(name), mistake)
    assert_no_fault(estimates)
    assert estimates[-1].reason == "model_mismatch"


@settings(max_examples=25, phases=[Phase.generate])  # each step of shrinking is a whole run
@given(
    st.lists(
        st.tuples(
            st.integers(0, 3000),
            st.integers(1, 300),
            st.integers(0, 9),
            st.sampled_from([np.nan, np.inf, -np.inf, 1e300, -1e30]),
        ),
        min_size=1,
        max_size=6,
    )
)
def test_values_that_cannot_be_raise_no_alarm_and_hide_no_later_short(damage):
    scenario, rows = steady("thesis"), thesis_run(0.02).samples.rows[:5700].copy()
    for first, count, column, value in damage:
        rows[first : first + count, column] = value
    estimates = watch(scenario, SampleBlock(rows))
    assert_found_in_time(estimates, scenario.machine, 0.5, 0.01)
    maker = StatusMaker(scenario.config)
    for estimate in estimates:  # a NaN would become nil in the message
        assert maker.message(estimate)["severity"] == estimate.severity
