"""A voltage channel that fails is rebuilt from the other two, against the sinusoid that it was."""

import numpy as np
import pytest
from logged_drive import MACHINE

from turnwatch.estimator import DetectorSettings, SampleBlock
from turnwatch.estimator.frontend.intake import Intake
from turnwatch.estimator.model.nominal import nominal_record

TIMES_S, VOLTAGE_V = np.arange(2400) * 1e-4, 100.0
FAILURES = {"dead": lambda true_v: 0 * true_v, "clipped": lambda true_v: true_v.clip(-60, 60)}


def frames_with(failure, channels, lines=False, speed_rad_s=400.0):
    theta_rad = speed_rad_s * TIMES_S
    turns = np.exp(1j * (theta_rad[:, None] - np.arange(3) * 2 * np.pi / 3))
    read_v = VOLTAGE_V * turns.real
    if lines:
        read_v = read_v - np.roll(read_v, -1, axis=1)
    read_v[:, channels] = failure(read_v[:, channels])
    if lines:  # as three mapped line voltages arrive
        read_v = (read_v - np.roll(read_v, 1, axis=1) + read_v.sum(axis=1, keepdims=True)) / 3
    intake = Intake(nominal_record(MACHINE, DetectorSettings(voltages_sum_to_zero=True), None))
    list(intake.take(SampleBlock.from_arrays(TIMES_S, 30 * turns.imag, read_v, theta_rad)))
    return intake.ring[: intake.frames]


@pytest.mark.parametrize("failure", FAILURES)
@pytest.mark.parametrize("lines", [False, True])
@pytest.mark.parametrize(("channel", "speed_rad_s"), [(0, 400.0), (1, -400.0), (2, 900.0)])
def test_one_failed_channel_is_rebuilt(failure, lines, channel, speed_rad_s):
    frames = frames_with(FAILURES[failure], [channel], lines, speed_rad_s)
    late = frames[frames["t_s"] > 0.09]
    assert late["rebuilt"].all() and late["voltage_sum_v"].max() > 0
    assert late["voltage_v"] == pytest.approx(VOLTAGE_V * np.exp(1j * late["angle_rad"]), rel=0.01)


@pytest.mark.parametrize(("failure", "channels"), [("dead", [0, 1]), ("clipped", [0, 1, 2])])
def test_no_channel_is_blamed_for_several(failure, channels):
    assert not frames_with(FAILURES[failure], channels)["rebuilt"].any()


def test_a_lone_spike_leaves_the_sum_sound():
    frames = frames_with(lambda true_v: true_v + 300 * (TIMES_S[900] == TIMES_S)[:, None], [1])
    assert not frames["voltage_sum_v"].any()
