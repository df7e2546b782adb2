"""A bad fit must not look like a good one, in `init` or in `calibrate`."""

import functools
import re
from dataclasses import replace

import numpy as np
import pytest
import tomli_w
from daemons import MACHINE
from logged_drive import columns_of, csv_text, saved
from miswired_drives import exercised
from pages import first_screens

from turnwatch.estimator import SampleBlock
from turnwatch.hil import load_scenario, simulate
from turnwatch.service.cli import main
from turnwatch.service.drafting.clipping import Clipped
from turnwatch.service.drafting.grade import INIT_SHARE, grade_fit

START_S = 100.0
SCENARIO = exercised(replace(load_scenario("demo"), shorts=(), duration_s=1.0))
INIT = ["init", "run.csv", "--pole-pairs", "4", "--force"]
CALIBRATE = ["calibrate", "run.csv", "--config", "drive.toml"]


@pytest.mark.parametrize(
    ("off", "factor", "word", "spans_s", "until_s"),
    [
        (slice(0), 1, "good", [], None),
        (slice(50, 51), 1.15, "good", [], None),
        (slice(None), 1.03, "rough", [], None),
        (slice(50, 55), 1.1, "rough", [(5.5, 5.54)], 0.47),
        (slice(60, None), 1.2, "bad", [(5.6, 5.99)], 0.57),
        (slice(40), 1.2, "bad", [(5.0, 5.39)], 0.36),
        (slice(None), 1.2, "bad", [(5.0, 5.99)], None),
    ],
)
def test_the_grade_counts_every_window_and_says_where(off, factor, word, spans_s, until_s):
    applied_v, needed_v = np.full(100, 80j), np.full(100, 80j)
    needed_v[off] *= factor
    grade = grade_fit(
        5.0, 5 + np.arange(100) / 100, np.arange(100.0), applied_v, needed_v, INIT_SHARE
    )
    assert (grade.word, grade.until_s) == (word, pytest.approx(until_s, abs=0.011))
    assert [(round(s.from_s, 6), round(s.to_s, 6)) for s in grade.stretches] == spans_s
    errors_v = np.abs(applied_v - needed_v)
    assert grade.error_share == pytest.approx(np.sqrt(np.mean(errors_v**2)) / 80)


@functools.cache
def sound_rows():
    return simulate(SCENARIO).samples.rows


@pytest.fixture
def follow(tmp_path, monkeypatch, capsys, page):
    """Runs a command on a log that `spoil` has changed, and opens its page."""
    monkeypatch.chdir(tmp_path)
    saved(tmp_path / "drive.toml", tomli_w.dumps({"machine": MACHINE}))

    def run(words, spoil, rows=None):
        block = SampleBlock((sound_rows() if rows is None else rows).copy())
        spoil(block)
        block.t_s[:] += START_S
        saved(tmp_path / "run.csv", csv_text(columns_of(block)))
        assert main([*words, "--out", "new.toml", "--report", "fit.html"]) == 0
        page.goto((tmp_path / "fit.html").as_uri())
        assert page.errors == [] and f"Method: {words[0]}" in page.inner_text("#origin")
        return capsys.readouterr().out

    return run


def clip(block):
    most_v = 0.7 * np.quantile(np.abs(block.voltages_v), 0.99)
    block.voltages_v[:] = block.voltages_v.clip(-most_v, most_v)


def shift(block):
    block.theta_rad[block.t_s >= 0.7] += np.radians(40)


@pytest.mark.parametrize("words", [INIT, CALIBRATE], ids=["init", "calibrate"])
def test_a_sound_log_is_green_on_its_own_time_axis(follow, page, words):
    assert "The fit is good" in follow(words, lambda block: None)
    assert page.get_attribute("#verdict", "class") == "healthy"
    times_s = page.evaluate("pageData.sources.samples.t")
    assert (times_s[0], times_s[-1]) == pytest.approx((START_S, START_S + 1), abs=0.05)


@pytest.mark.parametrize("words", [INIT, CALIBRATE], ids=["init", "calibrate"])
def test_clipped_voltages_are_not_green(follow, page, words):
    printed = follow(words, clip)
    assert page.get_attribute("#verdict", "class") in ("suspect", "fault")
    assert page.inner_text("h1") in printed and "good" not in page.inner_text("h1")
    assert all("that clips" in screen for screen in first_screens(page))
    columns = page.evaluate("pageData.sources.samples.columns")
    left, logged = ([columns[f"{name}_{x}_v"][0] for x in "dq"] for name in ("left", "logged"))
    charted = 100 * np.linalg.norm(left) / np.linalg.norm(logged)
    assert float(re.search(r"([\d.]+) %", page.inner_text("h1"))[1]) == pytest.approx(
        charted, abs=0.1
    )


def test_init_says_where_an_angle_shifts_and_takes_its_own_advice(follow, page):
    printed = follow(INIT, shift)
    assert "The fit is bad" in printed and "cannot be relied on" in printed
    assert float(re.search(r"jump at ([\d.]+)", printed)[1]) == pytest.approx(100.7, abs=0.02)
    assert page.locator("svg[aria-label='q voltage'] .mark.fault").count()
    (until,) = re.findall(r"--until ([\d.]+\d)", page.inner_text("#facts"))
    assert 0.5 < float(until) <= 0.7
    assert "The fit is good" in follow([*INIT, "--until", until], shift)


def test_a_calibration_over_a_shifted_angle_is_not_green(follow, page):
    follow(CALIBRATE, shift)
    assert page.get_attribute("#verdict", "class") in ("suspect", "fault")


def test_what_calibrate_left_out_is_on_the_first_screen_and_in_its_place(follow, page):
    def stick(block):
        block.currents_a[(block.t_s > 0.4) & (block.t_s < 0.6), 0] = 5.0

    follow(CALIBRATE, stick)
    assert page.get_attribute("#verdict", "class") in ("suspect", "fault")
    for screen in first_screens(page):
        assert re.search(r"Left out of the calibration \(sensor fault\): 100\.\d+ to", screen)
    times_s = np.array(page.evaluate("pageData.sources.samples.t")) - START_S
    assert times_s[-1] > 0.95 and not (np.abs(times_s - 0.5) < 0.05).any()


@pytest.mark.parametrize("words", [INIT, CALIBRATE], ids=["init", "calibrate"])
def test_clipping_that_one_operating_point_takes_in_is_not_green(follow, page, words):
    steady = simulate(replace(load_scenario("thesis"), shorts=(), duration_s=0.5)).samples
    printed = follow(words, clip, steady.rows)
    assert re.search(r"The fit is rough: it leaves [01]\.\d % .*a voltage seems to clip", printed)
    assert page.get_attribute("#verdict", "class") == "suspect"
    assert all("a voltage has flat peaks from 100.0" in screen for screen in first_screens(page))


def test_clipping_that_begins_on_the_way_says_where_to_end():
    t_s, fitted_v = 5 + np.arange(100) / 100, np.full(100, 80j)
    clipped = (Clipped("current", 5.6, 5.9),)
    grade = grade_fit(5.0, t_s, np.ones(100), fitted_v, fitted_v, INIT_SHARE, True, clipped)
    assert grade.word == "rough" and 0.5 < grade.until_s < 0.6
