"""The series of simulated cases: their names, draws, scores and figures."""

from dataclasses import replace

import numpy as np
import pytest

from turnwatch.estimator import Estimate, InputError
from turnwatch.hil import load_scenario, simulate
from turnwatch.hil.campaign.figures import figures_of
from turnwatch.hil.campaign.limit import at_the_limit
from turnwatch.hil.campaign.noise_floor import margin_over_noise
from turnwatch.hil.campaign.outcome import Outcome
from turnwatch.hil.campaign.scoring import score
from turnwatch.hil.campaign.series import KINDS, case_names
from turnwatch.hil.campaign.simulated import SimulatedPlan
from turnwatch.hil.campaign.tables import describe
from turnwatch.hil.campaign.watcher import as_read
from turnwatch.hil.drive import Injection, Inverter
from turnwatch.hil.envelope import draw
from turnwatch.hil.faults import Short, Trouble
from turnwatch.service import load_config

THESIS = load_scenario("thesis")
PLAN = SimulatedPlan({"thesis": load_config("thesis"), "random": "random"})


def scored(estimates, calibrated=False, **changes):
    scenario = replace(THESIS, **changes)
    return score("case", scenario, simulate(scenario).truth, estimates, calibrated)


def said(t, state, detectable_severity=None, **fields):
    return Estimate(t, state, detectable_severity=detectable_severity, **fields)


def first_case(series, kind):
    return case_names({series: 1}, len(PLAN.configs), [kind])[0]


def cells(text, title):
    line = next(line for line in text.splitlines() if line.startswith(f"| {title} "))
    return [cell.strip() for cell in line.split("|")[2:-1]]


def test_a_kind_picks_cases_of_its_series_and_keeps_their_names():
    names = case_names({"short": 1, "defect": 3}, 2, ["hall_steps"])
    assert [PLAN.draw(name)[2] for name in names] == ["sudden", *["hall_steps"] * 3]
    assert set(names) <= set(case_names({"short": 1, "defect": 4 * len(KINDS["defect"])}, 2))
    with pytest.raises(InputError, match="a kind of --defects and --defect-shorts"):
        case_names({"short": 1}, 2, ["hall_steps"])
    with pytest.raises(InputError, match="they are sudden, intermittent"):
        case_names({"short": 1}, 2, ["rust"])


def test_latency_is_in_true_time_when_rows_are_lost_with_no_counter():
    losing = (Trouble("lost_rows", size=100, start_s=0.05),)  # 50 ms before the onset
    outcome = scored([Estimate(0.452, "fault", phase="a")], troubles=losing)
    assert (outcome.failure, outcome.latency_s) == (None, pytest.approx(0.002))


def test_a_case_with_stamps_in_bursts_reaches_the_detector_with_its_rows_counted():
    run = as_read(PLAN.draw(first_case("defect", "burst_stamps"))[0])
    assert run.samples.t_s == pytest.approx(run.truth.t_s, abs=1e-9)


def test_an_injection_is_scored_as_a_trouble_once_the_detector_has_started():
    injected = {"shorts": (), "inverter": Inverter(), "injections": (Injection(),)}
    outcome = scored([Estimate(0.1, "healthy")], **injected)
    assert (outcome.group, outcome.seconds_by_verdict) == ("trouble", {"healthy": 0.8})


def test_only_a_standing_short_on_an_uncalibrated_drive_is_found_as_an_asymmetry():
    doubt, standing = [Estimate(0.3, "suspect", "asymmetry")], (Short(0.004),)
    outcome = scored(doubt, shorts=standing)
    assert (outcome.found, outcome.as_asymmetry, outcome.failure) == (True, True, None)
    assert scored(doubt).failure == scored(doubt, True, shorts=standing).failure == "missed"
    tripped = scored([*doubt, Estimate(0.6, "fault", phase="a")], shorts=standing)
    assert tripped.found and not tripped.as_asymmetry
    assert "1 were there from the start" in describe(figures_of([outcome]))
    text = describe(figures_of([outcome, tripped]))
    assert "2 of 2 found" in text and "the largest is 0.40 %" in text


def test_shorts_behind_a_defect_have_a_table_of_their_own():
    missed = Outcome("d", "short", "random", "hall_steps", 0.03, "a", 0.5, series="defect-short")
    found = replace(missed, case="e", alarm_s=0.504, right_phase=True)
    early = replace(missed, case="f", kind="bus_ripple", alarm_s=0.2, false_alarm=True)
    figures = figures_of([missed, found, early])
    assert (figures["shorts"], figures["healthy"]) == (None, None)
    assert figures["failures"] == {"d": "missed", "f": "false alarm"}
    assert cells(describe(figures), "all")[:5] == ["3", "1", "1", "1", "4.0"]
    assert cells(describe(figures), "hall_steps")[:4] == ["2", "0", "1", "1"]


def test_a_drive_is_calibrated_with_its_standing_defect_only():
    standing, sudden = (first_case("defect", kind) for kind in ("skew_two", "voltage_dead"))
    assert PLAN.commissioning(standing).troubles == PLAN.draw(standing)[0].troubles != ()
    assert PLAN.commissioning(sudden).troubles == ()


def test_the_figure_before_the_onset_and_the_periods_after_it_are_recorded():
    before = [said(0.3, "healthy", 0.02), said(0.49, "healthy", 0.004)]
    late = scored([*before, said(0.62, "healthy", 0.001), said(0.65, "fault", phase="a")])
    assert late.detectable_severity == 0.004
    periods = (late.healthy_periods, late.latency_periods)
    assert periods == pytest.approx(np.array([0.12, 0.15]) * 700 * 4 / 60)
    quick = scored([*before, said(0.52, "fault", phase="a")])
    healthy = scored([*before, said(0.6, "unknown", 0.5)], shorts=())
    assert (quick.healthy_periods, healthy.detectable_severity) == (0, pytest.approx(0.012))
    text = describe(
        figures_of(
            [replace(o, series="limit-short", kind="steady") for o in (late, quick, healthy)]
        )
    )
    assert cells(text, "steady") == ["2", "0", "2", "2", "1", "1", "0.40 %"]
    assert "detectable_severity came before: 1." in text


@pytest.mark.parametrize(
    ("layout", "phases", "is_right"),
    [
        ({}, ("c", "a"), False),
        ({"axis_offset_deg": 35}, ("c", "a"), True),
        ({"axis_offset_deg": 35}, ("c",), False),
        ({"to_phase": "c"}, ("c",), True),
        ({"to_phase": "c"}, ("b",), False),
    ],
)
def test_a_second_candidate_counts_only_off_a_phase_s_own_axis(layout, phases, is_right):
    fault = said(0.6, "fault", phase=phases[0], phase_candidates=phases)
    outcome = scored([fault], shorts=(Short(0.05, start_s=0.5, **layout),))
    assert (outcome.right_phase, outcome.phase_candidates) == (is_right, phases)
    assert ("severity" in outcome.accuracy) == ("to_phase" not in layout)


def test_the_axis_s_error_is_taken_modulo_half_a_turn():
    outcome = scored([said(0.6, "fault", phase="a", phase_candidates=("a",), short_axis_deg=176)])
    figures = figures_of([outcome])["shorts"]
    assert (figures["median_axis_error_deg"], figures["one_candidate"]) == (pytest.approx(4), 1)


@pytest.mark.parametrize("figure", [0.001, 0.04])
def test_a_limit_case_is_the_very_run_that_published_the_figure(figure):
    watched = []

    def watch(scenario):
        watched.append(scenario)
        return [said(0.1, "healthy", 0.3), said(0.2, "healthy", figure)]

    scenario = at_the_limit(draw("thesis", 1, 0.01, loop_lag_deg=0, manoeuvre="ramps"), watch)
    assert scenario.shorts[0].severity == pytest.approx(1.5 * figure)
    assert (len(watched) > 1) == (figure == 0.04)  # so large a short needs a slower loop
    before, run = simulate(watched[-1]).samples.rows, simulate(scenario)
    np.testing.assert_array_equal(run.samples.rows[: len(before)], before)
    assert np.flatnonzero(run.truth.severity)[0] == len(before)
    assert np.ptp(np.unwrap(run.truth.theta_rad[len(before) :])) > 6 * 2 * np.pi


def test_a_limit_case_with_no_figure_has_no_short():
    assert not at_the_limit(draw("servo", 1, 0.01), lambda _: [said(0.2, "unknown")]).shorts


@pytest.mark.parametrize(("kind", "electrical_hz"), [("1_hz", 1), ("8_percent", 0.08 * 1400 / 15)])
def test_a_crawl_is_slow_at_full_torque_and_its_short_is_judged(kind, electrical_hz):
    scenario = PLAN.draw(first_case("crawl-short", kind))[0]
    truth, onset_s = simulate(scenario).truth, scenario.onset_s
    crawl = truth.select(
        slice(truth.index_at(onset_s - 1.5 / electrical_hz), truth.index_at(onset_s))
    )
    assert np.abs(crawl.speed_rpm) == pytest.approx(15 * electrical_hz)
    assert np.hypot(crawl.current_d_a, crawl.current_q_a).mean() == pytest.approx(50, rel=0.11)
    tripped = Estimate(onset_s + 1.5 / electrical_hz, "fault", phase="a", fault_power_w=1.0)
    outcome = score("case", scenario, truth, [tripped])
    assert outcome.latency_periods == pytest.approx(1.5, abs=0.01) and outcome.accuracy
    assert margin_over_noise(scenario, truth) > 1


@pytest.mark.parametrize("kind", KINDS["spare-short"])
def test_a_short_is_found_beside_a_failed_sensor_that_has_a_spare(kind):
    outcome, _, estimates = PLAN.trace(first_case("spare-short", kind))
    assert outcome.found and outcome.right_phase
    assert "sensor_fault" in {one.reason for one in estimates}
