"""Scoring, statistics and the ledger, on estimates and outcomes whose answers are known."""

import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from turnwatch.estimator import Estimate, InputError
from turnwatch.hil import load_scenario, simulate
from turnwatch.hil.campaign.alarms import FalseWarnings
from turnwatch.hil.campaign.figures import figures_of, least_share, most_per_hour
from turnwatch.hil.campaign.fleet import Label, read_labels
from turnwatch.hil.campaign.noise_floor import margin_over_noise
from turnwatch.hil.campaign.outcome import Accuracy, Outcome
from turnwatch.hil.campaign.scoring import score
from turnwatch.hil.campaign.simulated import SimulatedPlan
from turnwatch.hil.campaign.tables import describe
from turnwatch.hil.drive import Heat, Motion, Sensors
from turnwatch.hil.faults import Short
from turnwatch.service.batch.ledger import Ledger

THESIS = load_scenario("thesis")


def scored(estimates, **changes):
    scenario = replace(THESIS, **changes)
    return score("case", scenario, simulate(scenario).truth, estimates)


def fault(t, severity=0.05, phase="a"):
    sizes = {"eddy_current_a": 654.6, "fault_power_w": 1467.5 * 1.1, "severity_std": 0.002}
    return Estimate(t, "fault", phase=phase, severity=severity, **sizes)


def test_latency_counts_from_the_onset_and_errors_from_25_ms_after_it():
    outcome = scored([fault(0.502, 0.5), fault(0.6, 0.051), fault(0.7, 0.06), fault(0.8, None)])
    assert (outcome.failure, outcome.healthy_s) == (None, 0.5)
    assert outcome.latency_s == pytest.approx(0.002)
    assert outcome.accuracy["severity"] == Accuracy(3, 1, pytest.approx(0.2), 1.0)
    assert outcome.accuracy["fault_power_w"].worst_error == pytest.approx(0.1, abs=1e-3)
    assert (outcome.covered, outcome.with_deviation) == (1, 2)


def warning(t, evidence=None):
    return Estimate(t, "suspect", "possible_short", evidence=evidence)


def calm(t, evidence=None):
    return Estimate(t, "healthy", evidence=evidence)


@pytest.mark.parametrize(
    ("estimates", "speed_rpm", "expected"),
    [
        ([warning(0.1), warning(0.15), calm(0.2), warning(0.3), calm(0.42)], 700, (2, 1, 0)),
        ([warning(0.1), calm(0.42)], 200, (1, 1, 0)),  # five periods take 0.375 s
        ([warning(0.1), calm(0.19), warning(0.3), calm(0.41)], 1400, (2, 1, 0)),
        ([warning(0.1), fault(0.11), warning(0.2), calm(0.21)], 700, (1, 0, 0)),
        ([warning(0.1), warning(0.45)], 700, (1, 0, 0)),
        ([calm(0.1), warning(0.49), calm(0.51), warning(0.6), calm(0.61)], 700, (1, 0, 1)),
        ([Estimate(0.1, "suspect", "asymmetry"), calm(0.2)], 700, (0, 0, 0)),
    ],
)
def test_false_warnings_are_counted_with_how_they_end(estimates, speed_rpm, expected):
    outcome = scored(estimates, motion=replace(THESIS.motion, speed_rpm=speed_rpm))
    assert outcome.false_warnings == FalseWarnings(*expected)


@pytest.mark.parametrize(
    ("estimates", "delay_s", "in_time"),
    [
        ([warning(0.502), warning(0.52), fault(0.56)], 0.002, True),  # three periods take 64 ms
        ([warning(0.502), calm(0.52), warning(0.53), fault(0.57)], 0.03, False),
        ([warning(0.49), warning(0.51), fault(0.52)], 0.01, True),
        ([calm(0.49), fault(0.503)], 0.003, True),
        ([warning(0.502), calm(0.52)], None, False),
    ],
)
def test_the_warning_that_counts_leads_to_the_fault_with_no_break(estimates, delay_s, in_time):
    outcome = scored(estimates)
    assert (outcome.warning_delay_s, outcome.latched_in_time) == (pytest.approx(delay_s), in_time)


def test_the_figures_of_the_two_stages_add_up_and_survive_the_ledger(tmp_path):
    def with_heat(share):
        return replace(fault(0.6), fault_power_w=share * 1467.5, evidence=9.0)

    first = [warning(0.1, 0.6), calm(0.15, 0.1), warning(0.501, 2.0), fault(0.51), with_heat(0.8)]
    second = [warning(0.1, 0.4), calm(0.3), warning(0.49), warning(0.503), with_heat(1.3)]
    outcomes = [
        replace(scored(estimates), case=case, machine="random", kind="sudden")
        for case, estimates in {"first": first, "second": second}.items()
    ]
    with Ledger(tmp_path, "plan", Outcome) as ledger:
        ledger.add(outcomes[0], "")
    with Ledger(tmp_path, "plan", Outcome) as ledger:
        assert ledger.get("first", "") == outcomes[0]
    uncounted = Outcome("of an earlier version", "healthy", healthy_s=3600)
    figures = figures_of([*outcomes, uncounted])
    healthy, shorts = figures["healthy"], figures["shorts"]
    assert healthy["false_warnings_per_hour"] == pytest.approx(3 * 3600)
    assert (healthy["withdrawn_in_time"], healthy["largest_evidence"]) == (0.5, 0.6)
    assert shorts["median_warning_ms"] == pytest.approx(2)
    assert (shorts["latched_in_time"], shorts["heats_within_25_percent"]) == (0.5, 0.5)
    assert "largest evidence is 0.60, in first" in describe(figures)


@pytest.mark.parametrize(
    ("contact_ohm", "stated_ohm", "lag_deg", "is_sized"),
    [(0.01, 0.01, 0, True), (0.01, 0, 0, False), (0, 0, 57, True), (0, 0, 63, False)],
)
def test_the_size_is_judged_only_where_the_terminals_show_it(
    contact_ohm, stated_ohm, lag_deg, is_sized
):
    leakage_h = math.tan(math.radians(lag_deg)) * 0.137 * 0.05 * (1 - 0.05 * 2 / 3) / 293.2
    shorts = (Short(0.05, "a", contact_ohm, leakage_h, start_s=0.5),)
    machine = replace(THESIS.machine, contact_resistance_ohm=stated_ohm)
    outcome = scored([fault(0.6)], shorts=shorts, config=replace(THESIS.config, machine=machine))
    assert set(outcome.accuracy) == {"fault_power_w", *["severity", "eddy_current_a"] * is_sized}
    assert outcome.with_deviation == is_sized


def test_only_power_is_judged_when_a_hot_winding_is_not_measured():
    assert list(scored([fault(0.6)], heat=Heat(100)).accuracy) == ["fault_power_w"]


@pytest.mark.parametrize(
    ("estimates", "failure"),
    [
        ([Estimate(0.9, "suspect", "possible_short")], "missed"),
        ([fault(0.4), fault(0.6)], "false alarm"),
        ([fault(0.501), fault(0.6, phase="b")], "wrong phase"),
        ([fault(0.501, phase="c"), fault(0.6)], "wrong phase"),
    ],
)
def test_failures_are_named(estimates, failure):
    assert scored(estimates).failure == failure


def test_a_verdict_is_due_after_the_start_and_at_speed():
    slowing = Motion(speed_rpm=((0.8, 700), (0.8, 100)))
    estimates = [Estimate(0.3, "healthy"), Estimate(0.75, "unknown", "low_speed")]
    seconds = scored(estimates, shorts=(), motion=slowing).seconds_by_verdict
    assert seconds == pytest.approx({"starting": 0.1, "healthy": 0.45, "low_speed": 0.05}, abs=2e-4)


@given(st.integers(1, 500), st.integers(0, 500))
def test_bounds_leave_five_percent_in_the_tail(hits, misses):
    assert stats.poisson.cdf(misses, 2 * most_per_hour(misses, 2)) == pytest.approx(0.05)
    share = least_share(hits, hits + misses)
    assert stats.binom.sf(hits - 1, hits + misses, share) == pytest.approx(0.05)


def test_figures_add_up_and_unjudged_time_is_no_evidence():
    short = Outcome("s", "short", "servo", "sudden", 0.015, "a", 0.5, right_phase=True)
    figures = figures_of(
        [
            Outcome("quiet", "healthy", healthy_s=5400),
            Outcome("noisy", "healthy", healthy_s=1800, alarm_s=1800, false_alarm=True),
            Outcome("blind", "healthy", healthy_s=9000, verdict="unknown"),
            replace(short, alarm_s=0.501),
            replace(short, case="slow", alarm_s=0.505),
            replace(short, case="grown", kind="growing", alarm_s=3),
            replace(short, case="<b>|\x1b", severity=0.06),
        ]
    )
    assert figures["healthy"]["false_alarms_per_hour"] == 0.5
    small, large = figures["shorts_by_severity"].values()
    assert (small["median_latency_ms"], small["worst_latency_ms"]) == pytest.approx((3, 5))
    assert (small["slowest_case"], large["detection_rate"]) == ("slow", 0)
    text = describe(figures)
    assert "1 in 2 h" in text and "3 of 4 found" in text
    assert r"\<b>\|\\x1b" in text


def test_healthy_time_is_also_counted_above_a_third_of_rated_speed():
    slowing = Motion(speed_rpm=((0.8, 700), (0.8, 400)))
    outcome = scored(
        [Estimate(0.3, "healthy"), Estimate(0.6, "unknown")], shorts=(), motion=slowing
    )
    assert (outcome.at_speed_s, outcome.healthy_at_speed_s) == pytest.approx((0.6, 0.3), abs=2e-4)


def test_random_machines_are_reported_apart_and_shorts_in_the_noise_are_left_out():
    def sized(error, **more):
        accuracy = {"severity": Accuracy(4, 0, error, error)}
        counts = {"covered": 3, "covered_once": 2, "with_deviation": 4}
        return replace(missed, alarm_s=0.502, accuracy=accuracy, **counts, **more)

    missed = Outcome("s", "short", "random", "sudden", 0.015, "a", 0.5)
    quiet = Outcome("h", "healthy", "random", healthy_s=10, at_speed_s=8, healthy_at_speed_s=6)
    faint = replace(missed, case="faint", in_noise=True)
    figures = figures_of([quiet, faint, sized(0.05), sized(0.15), sized(0.3, machine="servo")])
    random, named = figures["by_origin"].values()
    assert (random["healthy"]["healthy_at_speed"], random["shorts_in_noise"]) == (0.75, 1)
    keys = ("detection_rate", "severities_within_20_percent", "severities_within_10_percent")
    assert [random["shorts"][key] for key in keys] == [1, 1, 0.5]
    assert [named["shorts"][key] for key in keys] == [1, 0, 0]
    assert (random["shorts"]["within_one_std"], random["shorts"]["within_two_std"]) == (0.5, 0.75)
    assert figures["failures"] == {}
    assert "3 of 3 found" in describe(figures) and "in the noise: faint." in describe(figures)


@pytest.mark.parametrize(
    ("shorts", "noise", "loop_ohm"),
    [
        ((Short(0.001),), 0.003, 137),
        ((Short(1e-4),), 0.006, 1370),
        ((Short(0.02, "b", 0.04, 2e-4),), 0.003, 106.85 + 293.2j * 0.5),
        ((Short(0.05, "b", 10.0), Short(0.001)), 0.003, 137),
    ],
)
def test_the_margin_over_the_noise_is_that_of_a_mean_of_the_negative_sequence(
    shorts, noise, loop_ohm
):
    sensors = Sensors(current_noise=noise)
    scenario = replace(THESIS, duration_s=0.2, shorts=shorts, sensors=sensors)
    voltage_v = abs(0.137 * 50j + 293.2j * (0.267 + 3.46e-3 * 50j))
    negative_a, deviation_a = voltage_v / abs(loop_ohm) / 3, noise * 50 * (2 / 3 / 1500) ** 0.5
    expected = negative_a / deviation_a / 7
    assert margin_over_noise(scenario, simulate(scenario).truth) == pytest.approx(
        expected, rel=0.02
    )


def test_a_drive_is_calibrated_as_it_is_tested_but_healthy_and_on_another_motion():
    plan = SimulatedPlan({"random": "random"}, calibrated=True)
    tested, learned = plan.draw("short-2")[0], plan.commissioning("short-2")
    assert not learned.shorts and learned.motion != tested.motion
    same = {name: getattr(tested, name) for name in ("duration_s", "seed", "motion", "shorts")}
    assert replace(learned, **same) == tested
    assert plan.draw("short-3")[0].machine != tested.machine


def test_ledger_survives_a_cut_anywhere(tmp_path):
    outcome = scored([fault(0.502), fault(0.6)])
    with Ledger(tmp_path, "plan", Outcome) as ledger:
        ledger.add(outcome, "stamp")
    content = (tmp_path / "cases.jsonl").read_bytes()
    for length in [*range(0, len(content), 13), len(content)]:
        (tmp_path / "cases.jsonl").write_bytes(content[:length])
        with Ledger(tmp_path, "plan", Outcome) as ledger:
            assert ledger.get("case", "stamp") == (outcome if length == len(content) else None)
            ledger.add(outcome, "newer")
        with Ledger(tmp_path, "plan", Outcome) as ledger:
            assert ledger.get("case", "newer") == outcome


def test_ledger_refuses_to_mix_campaigns_or_touch_other_files(tmp_path):
    with Ledger(tmp_path, "plan", Outcome) as ledger:
        ledger.add(Outcome("case", "healthy"), "")
        with pytest.raises(InputError, match="another run is using"):
            Ledger(tmp_path, "plan", Outcome, restart=True)
    with pytest.raises(InputError, match="other settings"):
        Ledger(tmp_path, "other", Outcome)
    with Ledger(tmp_path, "other", Outcome, restart=True) as ledger:
        assert ledger.get("case", "") is None
    (tmp_path / "cases.jsonl").write_text('{"turnwatch_campaign": 2}\n')
    with pytest.raises(InputError, match="newer format"):
        Ledger(tmp_path, "plan", Outcome)
    (tmp_path / "cases.jsonl").write_text("mine")
    with pytest.raises(InputError, match="not a file of results"):
        Ledger(tmp_path, "plan", Outcome, restart=True)
    (tmp_path / "cases.jsonl").rename(tmp_path / "summary.md")
    with pytest.raises(InputError, match="holds other files"):
        Ledger(tmp_path, "plan", Outcome)


def test_labels_as_a_european_spreadsheet_saves_them(tmp_path):
    path = tmp_path / "labels.csv"
    path.write_text("File;Onset_s;Phase;Note\r\nold\\x.csv;0,5;B;\r\ny.csv\r\n;;;\r\n", "utf-16")
    labels = read_labels(path, ["old/x.csv", "y.csv", "z.csv"])
    assert labels == {"old/x.csv": Label(0.5, "b"), "y.csv": Label()}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "need the columns"),
        ("file,onset_s\nz.csv,1", "line 2: the folder has no recording 'z.csv'"),
        ("file,onset_s\nx.csv,nan", "onset_s must be a number"),
        ("file,onset_s\nx.csv,1\nx.csv,2", "labelled twice"),
        ("file,onset_s,severity\nx.csv,,0.1", "needs its onset_s"),
    ],
)
def test_bad_labels_are_refused(text, cause, tmp_path):
    (tmp_path / "labels.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_labels(tmp_path / "labels.csv", ["x.csv"])
