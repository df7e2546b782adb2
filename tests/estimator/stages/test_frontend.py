"""Rows in and frames out, on sinusoids whose means and integrals are known."""

import numpy as np
import pytest
from logged_drive import MACHINE

from turnwatch.estimator import DetectorSettings, SampleBlock
from turnwatch.estimator.frontend import frames as f
from turnwatch.estimator.frontend.intake import Intake, Pause
from turnwatch.estimator.model.nominal import nominal_record
from turnwatch.estimator.model.samples import IA, IB, IC, THETA, VB, T

PERIOD_S, SPEED_RAD_S, CURRENT_A, VOLTAGE_V = 1e-4, 400.0, -10 + 30j, -40 + 95j
TIMES_S = np.arange(2400) * PERIOD_S
MIDDLE = 1500


def rows_at(t_s=TIMES_S, speed_rad_s=SPEED_RAD_S):
    theta_rad = speed_rad_s * t_s + 0.3
    turns = np.exp(1j * (theta_rad[:, None] - np.arange(3) * 2 * np.pi / 3))
    currents_a, voltages_v = (CURRENT_A * turns).real, (VOLTAGE_V * turns).real + 250
    return SampleBlock.from_arrays(t_s, currents_a, voltages_v, theta_rad % (2 * np.pi)).rows


def framed(rows, block_rows=10_000):
    """The frames, the counters, and the pauses that are not for frames."""
    intake, pauses = Intake(nominal_record(MACHINE, DetectorSettings(), None)), []
    for first in range(0, len(rows), block_rows):
        block = SampleBlock(rows[first : first + block_rows])
        pauses += [pause for pause, _ in intake.take(block) if pause != Pause.FRAMES]
    assert intake.frames < f.RING
    return intake.ring[: intake.frames], intake.counters, pauses


def mean_turn(frames, step_rad):
    """The mean of exp(j theta) over each frame's evenly spaced samples."""
    count = frames["samples"]
    shrink = np.sin(count * step_rad / 2) / (count * np.sin(step_rad / 2))
    return shrink * np.exp(1j * frames["angle_rad"])


@pytest.mark.parametrize(("rate_hz", "speed_rad_s"), [(1e4, 400), (4e4, -900), (2e3, 1000)])
def test_frames_hold_a_sinusoids_means_and_integrals(rate_hz, speed_rad_s):
    frames, counters, pauses = framed(rows_at(np.arange(1000) / rate_hz, speed_rad_s))
    turn = mean_turn(frames, speed_rad_s / rate_hz)
    assert frames["current_a"] == pytest.approx(CURRENT_A * turn)
    assert frames["voltage_v"] == pytest.approx(VOLTAGE_V * turn)
    later, swept_s = frames[1:], np.diff(turn) / (1j * speed_rad_s)
    assert later["volt_s"] == pytest.approx(VOLTAGE_V * swept_s, rel=1e-4)
    assert later["amp_s"] == pytest.approx(CURRENT_A * swept_s, rel=1e-4)
    between = (frames["samples"][1:] + frames["samples"][:-1]) / 2
    assert later["step_s"] == pytest.approx(between / rate_hz)
    assert np.diff(frames["angle_rad"]) == pytest.approx(speed_rad_s * later["step_s"])
    assert later["spread_s2"] * rate_hz**2 == pytest.approx((later["samples"] ** 2 - 1) / 12)
    assert frames["rough_rad_s"] == pytest.approx(speed_rad_s)
    assert counters == {"samples": 1000, "invalid_samples": 0, "gaps": 0, "spikes": 0}
    assert not pauses and np.flatnonzero(frames["first"]).tolist() == [0]


def test_partitions_are_as_long_as_they_may_be():
    frames = framed(rows_at())[0]
    spans_s = np.diff(frames["t_s"][frames["ends_partition"]])
    assert len(spans_s) > 5 and (spans_s < 0.025 + 1e-12).all() and (spans_s > 0.0246).all()


@pytest.mark.parametrize("block_rows", [1, 77])
def test_frames_do_not_depend_on_the_blocks(block_rows):
    rows = np.delete(rows_at(), [700, 701, MIDDLE], axis=0)
    assert framed(rows, block_rows)[0].tobytes() == framed(rows)[0].tobytes()


@pytest.mark.parametrize("jitter_is_real", [False, True])
def test_the_rotor_tells_whether_the_stamps_jitter_is_real(jitter_is_real):
    stamps_s = TIMES_S + np.random.default_rng(0).uniform(-0.2, 0.2, len(TIMES_S)) * PERIOD_S
    rows = rows_at(stamps_s if jitter_is_real else TIMES_S)
    rows[:, T] = stamps_s
    frames, counters, _ = framed(rows)
    true_steps_s = np.diff(frames["angle_rad"])[-150:] / SPEED_RAD_S
    assert frames["step_s"][-150:] == pytest.approx(true_steps_s, abs=0.005 * PERIOD_S)
    assert frames["period_s"][-1] == pytest.approx(PERIOD_S, rel=1e-3) and counters["gaps"] == 0


@pytest.mark.parametrize(("column", "size"), [(IB, 20.0), (VB, -150.0), (THETA, 1.0)])
def test_a_spike_is_mended_and_counted(column, size):
    rows = rows_at()
    rows[MIDDLE, column] += size
    (frames, counters, _), clean = framed(rows), framed(rows_at())[0]
    assert counters["spikes"] == 1 and not frames["jump_rad"].any()
    for name in ("current_a", "voltage_v", "angle_rad", "sum_a"):
        assert frames[name] == pytest.approx(clean[name], abs=1e-6)


def test_a_step_of_current_is_no_spike():
    rows = rows_at()
    rows[MIDDLE:, IA : IC + 1] *= 1.5
    frames, counters, _ = framed(rows)
    sizes = np.abs(frames["current_a"] / (CURRENT_A * mean_turn(frames, SPEED_RAD_S * PERIOD_S)))
    assert counters["spikes"] == 0 and sizes[[0, -1]] == pytest.approx([1, 1.5], rel=1e-3)


def test_a_step_of_the_angle_is_noted_and_leaves_the_speed_alone():
    rows = rows_at()
    rows[MIDDLE:, THETA] += 0.2
    frames = framed(rows)[0]
    assert frames["jump_rad"][frames["jump_rad"] != 0] == pytest.approx([0.2])
    assert frames["rough_rad_s"] == pytest.approx(SPEED_RAD_S)


def test_rows_lost_with_no_gap_in_the_stamps_are_not_taken_for_a_step_of_the_angle():
    rows = np.delete(rows_at(), np.s_[MIDDLE : MIDDLE + 5], axis=0)
    rows[:, T] = TIMES_S[:-5]
    frames = framed(rows)[0]
    assert frames["lost_rad"].sum() == pytest.approx(5 * PERIOD_S * SPEED_RAD_S)
    assert not frames["jump_rad"].any()


@pytest.mark.parametrize("lost", [1, 8])
def test_a_gap_is_bridged_with_doubt(lost):
    frames, counters, pauses = framed(np.delete(rows_at(), np.s_[MIDDLE : MIDDLE + lost], axis=0))
    assert counters["gaps"] == 1 and not pauses
    assert np.diff(frames["angle_rad"]) == pytest.approx(SPEED_RAD_S * frames["step_s"][1:])
    swept_wb = VOLTAGE_V * np.diff(mean_turn(frames, SPEED_RAD_S * PERIOD_S)) / (1j * SPEED_RAD_S)
    assert frames["volt_s"][1:] == pytest.approx(swept_wb, rel=1e-4)
    frame_s = frames["samples"].max() * PERIOD_S
    doubted_s = frames["t_s"][frames["drift_doubt_wb2"] > 0]
    assert len(doubted_s) and doubted_s == pytest.approx(TIMES_S[MIDDLE + lost], abs=2 * frame_s)


@pytest.mark.parametrize("jump_s", [5.0, -0.1])
def test_a_jump_of_the_clock_starts_a_new_stream(jump_s):
    rows = rows_at()
    rows[MIDDLE:, T] += jump_s
    frames, counters, pauses = framed(rows)
    assert pauses == [Pause.INTERRUPTED] and counters["gaps"] == 1
    assert frames["first"].sum() == 2
    assert frames["step_s"].max() == pytest.approx(frames["samples"].max() * PERIOD_S)


@pytest.mark.parametrize(("column", "value"), [(T, np.nan), (IA, 1e9), (VB, np.inf), (VB, np.nan)])
def test_an_invalid_row_is_a_gap(column, value):
    rows = rows_at()
    rows[MIDDLE, column] = value
    frames, counters, _ = framed(rows)
    assert (counters["invalid_samples"], counters["gaps"]) == (1, 1)
    without = framed(np.delete(rows, MIDDLE, axis=0))[0]
    assert all((frames[name] == without[name]).all() for name in ("volt_s", "amp_s"))


def test_nothing_but_invalid_rows_is_reported():
    rows = rows_at()
    rows[:, [IA, IB]] = np.nan
    frames, counters, pauses = framed(rows)
    assert not len(frames) and set(pauses) == {Pause.STARVED}
    assert counters["invalid_samples"] == len(rows)


def test_a_missing_current_comes_from_the_other_two():
    rows = rows_at()
    rows[:, IB] = np.nan
    frames = framed(rows)[0]
    assert (frames["missing_sensor"] == 1).all()
    assert frames["current_a"] == pytest.approx(framed(rows_at())[0]["current_a"])


def test_with_no_angle_the_voltage_gives_the_speed():
    rows = rows_at()
    rows[:, THETA] = np.nan
    frames = framed(rows)[0]
    assert np.isnan(frames["angle_rad"]).all()
    assert frames["rough_rad_s"][-1] == pytest.approx(SPEED_RAD_S)


@pytest.mark.parametrize("leap_s", [33.5, -0.08])
def test_one_corrupt_stamp_costs_one_row(leap_s):
    rows = rows_at()
    rows[MIDDLE, T] += leap_s
    frames, counters, pauses = framed(rows)
    assert counters["invalid_samples"] == 1 and not pauses
    assert (np.diff(frames["t_s"]) > 0).all()


def test_stamps_that_jitter_in_a_pattern_hold_no_gaps():
    """The first steps mislead the clock by 3 %."""
    steps_s = PERIOD_S * np.resize([0.85, 0.95, 1.0, 0.95, 1.0, 0.95, 1.3], len(TIMES_S))
    steps_s[:30] = 0.97 * PERIOD_S
    assert framed(rows_at(np.cumsum(steps_s)))[1]["gaps"] == 0


def test_rows_that_are_lost_again_and_again_are_each_seen():
    rows = rows_at(np.arange(2412) * PERIOD_S)
    rows = np.delete(rows, np.arange(150, 2400, 190), axis=0)
    rows[:, T] = TIMES_S
    frames = framed(rows)[0]
    assert np.count_nonzero(frames["lost_rad"]) == 12 and not frames["jump_rad"].any()
