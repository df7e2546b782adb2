"""A clipped voltage channel with no sum to check it, against the waveform that it was."""

import numpy as np
import pytest
from logged_drive import MACHINE

from turnwatch.estimator import DetectorSettings, SampleBlock
from turnwatch.estimator.checks.clipping import is_clipped
from turnwatch.estimator.frontend.intake import Intake
from turnwatch.estimator.model.nominal import nominal_record

TIMES_S, VOLTAGE_V, ONSET_S = np.arange(2400) * 1e-4, 100.0, 0.1
AXES = np.exp(2j * np.pi * np.arange(3) / 3)


def logged(reference, speed_rad_s, reach=np.inf, channel=0, amplitude=1.0, unbalance=0.0):
    """`reach` is a share of the channel's own peak."""
    theta_rad = speed_rad_s * TIMES_S
    vector_v = VOLTAGE_V * (amplitude * np.exp(1j * theta_rad) + unbalance / np.exp(1j * theta_rad))
    read_v = (vector_v[:, None] / AXES).real
    top_v, bottom_v = read_v.max(axis=1, keepdims=True), read_v.min(axis=1, keepdims=True)
    if reference == "centred":
        read_v = read_v - (top_v + bottom_v) / 2
    elif reference == "clamped":
        read_v = read_v + np.where(top_v > -bottom_v, 120 - top_v, -120 - bottom_v)
    elif reference == "lines":
        read_v = read_v - np.roll(read_v, -1, axis=1)
    limit_v, late = reach * read_v[:, channel].max(), TIMES_S >= ONSET_S
    read_v[late, channel] = read_v[late, channel].clip(-limit_v, limit_v)
    if reference == "lines":  # two are mapped
        read_v[:, channel - 1] = -read_v[:, channel] - read_v[:, channel - 2]
        read_v = (read_v - np.roll(read_v, 1, axis=1)) / 3
    intake = Intake(nominal_record(MACHINE, DetectorSettings(), None))
    currents_a = 30 * (np.exp(1j * theta_rad)[:, None] / AXES).imag
    list(intake.take(SampleBlock.from_arrays(TIMES_S, currents_a, read_v, theta_rad)))
    return intake.ring, intake.frames


REFERENCES = ["star", "centred", "clamped", "lines"]
CHANNELS = [(0, 400.0), (1, -400.0), (2, 900.0)]


@pytest.mark.parametrize("reference", REFERENCES)
@pytest.mark.parametrize("reach", [0.0, 0.7])
def test_a_channel_that_rests_short_of_the_others_is_clipped(reference, reach):
    for channel, speed_rad_s in CHANNELS:
        ring, end = logged(reference, speed_rad_s, reach, channel)
        assert is_clipped(ring, 0, end, False)


@pytest.mark.parametrize("reference", REFERENCES)
def test_modulation_unbalance_and_a_change_of_amplitude_are_no_clipping(reference):
    changes = [{"unbalance": 0.15}, {"amplitude": 0.5 + 2 * TIMES_S}]
    changes.append({"amplitude": 0.7 + 0.3 * (TIMES_S > 0.21)})
    in_step_rad_s = [2 * np.pi / (frames * 3e-4) for frames in (7, 8, 10, 14)]
    in_step_rad_s += [2 * np.pi / (frames * 8e-4) for frames in (16, 20)]
    for speed_rad_s in (250.0, *in_step_rad_s):
        for change in ({}, *changes):
            ring, end = logged(reference, speed_rad_s, **change)
            assert not any(is_clipped(ring, 0, last, False) for last in range(end * 3 // 8, end, 8))


@pytest.mark.parametrize(("reference", "reach"), [("centred", 0.9), ("star", 0.85)])
def test_a_slight_clip_shows_in_the_centre_of_the_three(reference, reach):
    for channel, speed_rad_s in CHANNELS:
        ring, end = logged(reference, speed_rad_s, reach, channel)
        assert is_clipped(ring, 0, end, reference == "star")
