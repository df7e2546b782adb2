"""The filter: its slopes, its innovations, and its way back through the frames."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from stages import Tracked, newest_steps, order
from watched_drives import steady

from turnwatch.estimator.model import states as s
from turnwatch.estimator.tracking.filter import transition
from turnwatch.estimator.tracking.tracker import REACH
from turnwatch.hil.drive import Deviations, Sensors
from turnwatch.hil.plant import simulate

# The first state of each group and their number.
GROUPS = {
    "STATOR_FLUX": 2,
    "ANGLE": 1,
    "SPEED": 1,
    "ACCELERATION": 1,
    "WOBBLE": 1,
    "REMAINDER": 2,
    "RESISTANCE": 1,
    "DEAD_TIME": 1,
    "DEAD_TIME_SHAPE": 1,
    "DEAD_TIME_SPARED": 1,
    "DEAD_TIME_SINE": 1,
    "VOLTAGE_OFFSET": 2,
    "CURRENT_OFFSET": 2,
    "SHORT": 2,
    "JOINT": 2,
    "CURRENT_GAIN": 2,
    "VOLTAGE_GAIN": 2,
    "SKEW": 2,
    "PULSE_SKEW": 2,
    "DELAY": 1,
    "HOLD": 1,
    "IRON_LOSS": 1,
    "ENCODER_OFFSET": 1,
    "ENCODER_DELAY": 1,
    "AGILITY": 1,
    "ENCODER_RIPPLE": s.HARMONICS - s.ENCODER_RIPPLE,
    "HARMONICS": s.MAP - s.HARMONICS,
    "MAP": s.STATES - s.MAP,
}


@cache
def samples_of(name, **more):
    return simulate(steady(name, **more)).samples


def tracked(name, **more):
    return Tracked(steady(name).machine).feed(samples_of(name, **more))


def misfit(tracker):
    """Of the newest frame: the flux's two parts, and the angle."""
    return np.linalg.solve(tracker.newest["whiten"], tracker.newest["white"])


@cache
def slopes_of(name):
    """As the filter has them, and by shifting each state just before the newest frame.

    The slopes hold at the anchor, so the drive is steady and free of noise.
    """
    tracker = tracked(name, sensors=Sensors())
    carried, found = np.eye(s.STATES), np.zeros((3, s.STATES))
    transition(tracker.newest, carried, s.STATES)
    stated = tracker.newest["slopes"] @ carried
    for state, std in enumerate(np.sqrt(tracker.beliefs["covariance"][0].diagonal())):
        shift, misfits = 1e-3 * std * np.eye(s.STATES)[state], []
        for times in (1, -2, 1):  # shifts for one frame add up
            order(tracker, tracker.frame - 1, shift=times * shift)
            misfits.append(misfit(tracker))
        found[:, state] = (misfits[1] - misfits[0]) / (2 * shift[state])
    return stated, found


@pytest.mark.parametrize("name", ["servo", "traction"])
@pytest.mark.parametrize("group", [group for group in GROUPS if group != "AGILITY"])
def test_the_slopes_are_the_misfits_derivatives(name, group):
    assert sum(GROUPS.values()) == s.STATES
    states = slice(getattr(s, group), getattr(s, group) + GROUPS[group])
    stated, found = (slopes[:, states] for slopes in slopes_of(name))
    assert found.any()
    for rows in (slice(0, 2), slice(2, 3)):
        error, size = (np.linalg.norm(x[rows], axis=0) for x in (stated - found, found))
        assert (error <= 0.02 * size + 1e-3 * size.max() + 1e-6 * np.abs(found).max()).all()


@pytest.mark.parametrize("name", ["servo", "traction"])
def test_agilitys_slope_is_the_states_derivative_while_the_current_rises(name):
    """Agility moves the acceleration, and reaches the misfit only in later frames."""
    scenario = steady(name, sensors=Sensors())
    end_s, rated_a = scenario.duration_s, scenario.machine.rated_current_a
    ramp = ((0.0, 0.2 * rated_a), (end_s - 0.003, 0.2 * rated_a), (end_s, 0.8 * rated_a))
    scenario = replace(scenario, motion=replace(scenario.motion, current_q_a=ramp))
    tracker = Tracked(scenario.machine).feed(simulate(scenario).samples)
    carried, means = np.eye(s.STATES), []
    transition(tracker.newest, carried, s.STATES)
    for times in (1, -2):  # shifts for one frame add up
        order(tracker, tracker.frame - 1, shift=times * np.eye(s.STATES)[s.AGILITY])
        means.append(tracker.beliefs["mean"][0].copy())
    found = (means[0] - means[1]) / 2
    assert found[s.ACCELERATION] > 0
    np.testing.assert_allclose(carried[:, s.AGILITY], found, rtol=0.02, atol=1e-6)


@pytest.mark.parametrize("name", ["thesis", "servo", "traction"])
def test_a_healthy_drives_innovations_are_white(name):
    off = Deviations(resistance=1.2, inductance_d=0.92, inductance_q=0.92, flux=0.95)
    white = newest_steps(tracked(name, deviations=off, duration_s=2.0), 1000)["white"][:, :2]
    assert np.abs(white.mean(axis=0)).max() < 0.12
    power = np.mean(white**2)
    assert 0.8 < power < 1.2
    echoes = [np.mean(white[lag:] * white[:-lag]) / power for lag in range(1, 40)]
    assert np.abs(echoes).max() < 0.15


def test_the_covariance_stays_symmetric_and_positive():
    covariance = tracked("traction").beliefs["covariance"][0]
    stds = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(stds, stds)
    np.testing.assert_allclose(correlation, correlation.T, atol=1e-6)
    assert np.linalg.eigvalsh(correlation)[0] > 0


@pytest.mark.parametrize("back", [1, 31, 32, 33, 300, REACH])
def test_going_back_with_an_empty_control_changes_nothing(back):
    tracker = tracked("traction")
    frame, belief, steps = tracker.frame, tracker.beliefs.tobytes(), tracker.steps.tobytes()
    tracker.steps["white"][(frame - back) % len(tracker.steps)] = np.nan  # to see it come by
    order(tracker, frame - back)
    assert tracker.frame == frame
    assert tracker.beliefs.tobytes() == belief and tracker.steps.tobytes() == steps


def test_a_late_control_does_what_a_timely_one_would_have():
    samples, widen = samples_of("traction"), np.zeros(s.STATES)
    widen[s.ENCODER_OFFSET] = 0.1
    timely = Tracked(steady("traction").machine)
    frame = timely.feed(samples[:-500]).frame
    order(timely.tracker, widen=widen)
    expected, late = timely.feed(samples[-500:]).beliefs.tobytes(), tracked("traction")
    assert late.beliefs.tobytes() != expected
    order(late, frame, widen=widen)
    assert late.beliefs.tobytes() == expected
