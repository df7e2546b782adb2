"""What can be seen, and which phases fit, from an estimate to every output."""

import json
from dataclasses import replace

import pytest

from turnwatch.estimator import Estimate
from turnwatch.service.config import load_config
from turnwatch.service.daemon.alarm import Alarm
from turnwatch.service.daemon.serving.metrics import _Collector
from turnwatch.service.messages import decode, pack
from turnwatch.service.reports.recording import RecordingReport
from turnwatch.service.status import StatusMaker
from turnwatch.service.verdict.summary import Summary
from turnwatch.service.wording import describe

CONFIG = load_config("thesis")
RATIOS = {"short": 0.2, "current_gain": 0.5, "joint": float("nan")}
HEALTHY = Estimate(0.0, "healthy", detectable_severity=0.004, test_ratios=RATIOS)
FAULT = Estimate(
    0.1, "fault", phase="a", phase_candidates=("a", "c"), short_axis_deg=28.0, severity=0.02
)


def messages(*estimates):
    maker = StatusMaker(CONFIG)
    return [maker.message(replace(each, t=0.025 * n)) for n, each in enumerate(estimates)]


def summary_lines(statuses):
    summary = Summary(0.025)
    for status in statuses:
        summary.add(status)
    return summary.lines()


def report_text(statuses, path):
    report = RecordingReport("run", CONFIG)
    for status in statuses:
        report.add_status(status)
    report.write(path)
    return path.read_text()


def test_the_fields_reach_a_subscriber_and_strict_json():
    healthy, fault = (decode([b"status/main/", pack(each)]) for each in messages(HEALTHY, FAULT))
    assert (healthy.schema, healthy.detectable_severity) == (1, 0.004)
    assert healthy.test_ratios == RATIOS | {"joint": None} and healthy.phase_candidates is None
    assert (fault.phase_candidates, fault.short_axis_deg) == (["a", "c"], 28.0)
    assert json.loads(json.dumps(healthy.fields, allow_nan=False)) == healthy.fields


@pytest.mark.parametrize(
    ("severity", "percent"),
    [(0.004, "0.4"), (0.00401, "0.41"), (0.07, "7"), (0.0999, "10"), (1e-300, "0.001"), (7, "100")],
)
def test_healthy_never_promises_more_than_its_figure(severity, percent):
    status = {"state": "healthy", "detectable_severity": severity}
    assert describe(status) == f"healthy: a bolted short of {percent} % or more would show"


def test_the_heat_of_the_smallest_short_goes_with_its_size(tmp_path):
    statuses = messages(*[replace(HEALTHY, speed_rpm=1400.0)] * 3)
    words = f"0.4 % or more would show ({statuses[0]['unseen_power_w']:.0f} W of heat)"
    for text in (describe(statuses[0]), summary_lines(statuses)[1]):
        assert text.endswith(words)
    assert words in report_text(statuses, tmp_path / "run.html")


def test_a_stated_contact_makes_the_size_no_bound():
    stated = replace(CONFIG, machine=replace(CONFIG.machine, contact_resistance_ohm=0.002))
    estimate = replace(FAULT, eddy_current_a=600.0)
    bound, exact = (describe(StatusMaker(each).message(estimate)) for each in (CONFIG, stated))
    assert bound.endswith("severity at least 2.00 %, eddy current at most 600 A")
    assert exact.endswith("severity 2.00 %, eddy current 600 A")


def test_a_run_is_given_its_usual_figure_and_its_worst(tmp_path):
    blind = Estimate(0.0, "unknown", "inverter_off", detectable_severity=0.5)
    statuses = messages(*[HEALTHY] * 5, replace(HEALTHY, detectable_severity=0.009), blind)
    headline, seen, *_ = summary_lines(statuses)
    assert headline.startswith("HEALTHY")
    assert "of 0.4 % or more would show; at the least sensitive moment, one of 0.9 %" in seen
    page = report_text(statuses, tmp_path / "run.html")
    assert "<h1>Healthy: a bolted short of 0.4 % or more would show</h1>" in page
    assert "one of 0.9 %" in page


def test_two_candidates_are_named_everywhere_and_outlast_the_signal(tmp_path):
    statuses = messages(HEALTHY, FAULT, Estimate(0.0, "unknown", "inverter_off"))
    assert describe(statuses[1]).startswith("fault in phase a or c: severity at least 2.00 %")
    assert summary_lines(statuses)[0].startswith("FAULT: an inter-turn short in phase a or c,")
    assert "<h1>Fault: inter-turn short in phase a or c" in report_text(statuses, tmp_path / "r")
    restarted = StatusMaker(CONFIG)
    restarted.restore(statuses[-1]["latched"])
    assert describe(restarted.message(HEALTHY)) == "fault in phase a or c"
    settled = restarted.message(replace(FAULT, phase="c", phase_candidates=("c",)))
    assert settled["latched"]["phase_candidates"] == ["c"]


def test_a_latch_with_no_candidates_keeps_its_phase():
    maker = StatusMaker(CONFIG)
    maker.restore({"t": 0.5, "unix_time_s": 1.0, "phase": "b", "severity": 0.02})
    status = maker.message(HEALTHY)
    assert describe(status) == "fault in phase b" and status["phase_candidates"] is None


def test_the_message_that_trips_latches_both_candidates():
    maker, alarm = StatusMaker(CONFIG), Alarm(CONFIG)
    alarm.follow(maker.message(HEALTHY), maker.advisor.heat())
    assert alarm.message(FAULT)["latched"]["phase_candidates"] == ["a", "c"]


@pytest.mark.parametrize(
    ("state", "reason", "start"),
    [
        ("unknown", "inverter_off", "NO VERDICT (inverter_off): the inverter's gates are off"),
        ("unknown", "lost_samples", "NO VERDICT (lost_samples): rows are missing"),
        ("suspect", "asymmetry", "SUSPECT (asymmetry): a sensor's error"),
    ],
)
def test_a_doubt_is_explained_and_derates_when_it_lasts(state, reason, start):
    statuses = messages(*[Estimate(0.0, state, reason)] * 100)
    assert summary_lines(statuses)[0].startswith(start)
    assert (statuses[-1]["advice"], statuses[-1]["advice_reason"]) == ("derate", state)


def test_a_known_short_goes_on_heating_while_the_machine_coasts():
    point = {"speed_rpm": 700.0, "current_d_a": 0.0, "current_q_a": 0.0}
    coasting = Estimate(0.0, "unknown", "inverter_off", **point)
    sized = replace(FAULT, fault_power_w=0.0, **point)
    statuses = messages(sized, *[coasting] * 40)
    assert statuses[-1]["hot_spot_temp_c"] > statuses[0]["hot_spot_temp_c"] + 1


def test_the_metrics():
    pytest.importorskip("prometheus_client")
    healthy, fault = messages(HEALTHY, FAULT)
    families = _Collector(lambda: [healthy, fault | {"drive": "rear"}]).collect()
    values = {(s.name[10:], *s.labels.values()): s.value for f in families for s in f.samples}
    assert values["detectable_severity_ratio", "main"] == 0.004
    assert values["test_ratio", "main", "current_gain"] == 0.5
    assert ("test_ratio", "main", "joint") not in values
    assert values["short_axis_degrees", "rear"] == 28
    assert [values["phase_candidate", "rear", phase] for phase in "abc"] == [1, 0, 1]
