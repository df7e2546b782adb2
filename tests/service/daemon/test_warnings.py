"""What the main process makes of a warning: a status at once, events, counters, a black box."""

from dataclasses import replace

import numpy as np
import pytest
from fed_drives import HEALTHY, ROWS, WARNING, fed_drive

from turnwatch.service import load_config
from turnwatch.service.daemon.storage.journal import read_events
from turnwatch.service.daemon.summaries import DRAFT_S, PERIOD_S
from turnwatch.service.settings import Storage

FAULT = replace(WARNING, state="fault", reason=None, severity=0.02)
STREAM = (HEALTHY, WARNING, WARNING, HEALTHY, WARNING, WARNING, FAULT, WARNING)


@pytest.fixture
def config(tmp_path):
    return replace(load_config("thesis"), storage=Storage(tmp_path, black_box_before_s=0.01))


@pytest.fixture
def sent(config):
    """What a drive publishes when its estimator reports `STREAM`, by topic."""
    with fed_drive(config) as fed:
        for estimate in STREAM:
            status = fed.feed(estimate)
            assert fed.sent["status"][-1]["t"] == status["t"], "it waits for no heartbeat"
            assert fed.sent["status"][-1]["counters"].items() >= status["counters"].items()
        fed.drive.stop(fed.now_s)
    return fed.sent


def test_each_warning_ends_in_one_event_and_is_counted(sent):
    kinds = [event["kind"] for event in sent["event"] if event["kind"] != "state"]
    assert kinds == ["start", "warning", "withdrawn", "warning", "fault", "summary", "stop"]
    counters = sent["status"][-1]["counters"]
    assert (counters["warnings"], counters["withdrawn_warnings"]) == (2, 1)
    assert "stop" not in {status["advice"] for status in sent["status"]}


def test_the_black_box_starts_before_the_warning_that_was_confirmed(sent, tmp_path):
    (fault,) = (event for event in sent["event"] if event["kind"] == "fault")
    rows = np.load(tmp_path / fault["black_box"])["t"]
    assert (rows[0], rows[-1]) == (5 * ROWS - 100, len(STREAM) * ROWS - 1)


def test_a_warning_across_the_hour_counts_once_and_standing_makes_no_summary(config, tmp_path):
    with fed_drive(config) as fed:
        for estimate in (WARNING, HEALTHY, replace(HEALTHY, state="unknown", reason="low_speed")):
            fed.feed(estimate)
            for seconds in (DRAFT_S + 1, DRAFT_S + 1, PERIOD_S):
                fed.wait(seconds)
        fed.drive.stop(fed.now_s)
    events = read_events(tmp_path, ("summary",))
    assert events == [event for event in fed.sent["event"] if event["kind"] == "summary"]
    counts = [(e["summary"]["warnings"], e["summary"]["withdrawn_warnings"]) for e in events]
    assert counts == [(1, 0), (0, 1)]
