"""The rule, the judge and the latch, on rankings that are made up."""

import numpy as np
import pytest
from logged_drive import MACHINE
from stages import nominals_of

from turnwatch.estimator import Calibration, DetectorSettings
from turnwatch.estimator.decision import thresholds as limit
from turnwatch.estimator.decision.judge import Judge, smallest_severities
from turnwatch.estimator.decision.latch import HEALTHY, POSSIBLE_SHORT, Latch, Opinion
from turnwatch.estimator.decision.rule import apply_rule
from turnwatch.estimator.evidence.ranking import FIT, Ranking
from turnwatch.estimator.evidence.table import Table
from turnwatch.estimator.frontend.frames import ALL_SENSORS
from turnwatch.estimator.model import states as s

TABLE = Table(MACHINE, nominals_of(MACHINE)[0], ALL_SENSORS)
KEYS = [(row.name, row.phases) for row in TABLE.explanations]
A, B, SEVERAL = (KEYS.index(("short", phases)) for phases in [(0,), (1,), (0, 1, 2)])
JOINT = KEYS.index(("joint", (2,)))
ONSET, TROUBLE = 1000, Opinion("suspect", "sensor_fault")


def ranking(scores, size=0.02, turned_rad=limit.SETTLED_RAD, sudden=True):
    """The rows that are not named lose to health."""
    fits, every = np.zeros(len(KEYS), FIT), np.append(np.full(len(KEYS) - 1, -5.0), 0.0)
    fits["size"], fits["onset"], every[list(scores)] = size, ONSET, list(scores.values())
    return Ranking(TABLE, fits, every, turned_rad, sudden)


def found(scores, **more):
    return apply_rule(ranking(scores, **more), trip_sigma=7.0, smallest=0.003)


def test_a_short_must_beat_health_by_trip_sigma():
    weak, strong = found({B: 6.9**2}), found({B: 7.1**2})
    assert (weak.is_fault, strong.is_fault, strong.phase) == (False, True, 1)
    assert (weak.evidence, strong.evidence) == pytest.approx((6.9 / 7, 7.1 / 7))


def test_a_short_must_be_large_enough_however_certain():
    small, large = found({A: 1e4}, size=0.0027), found({A: 1e4}, size=0.0033)
    assert (small.is_fault, large.is_fault) == (False, True)
    assert small.evidence == pytest.approx(0.9)


def test_any_other_explanation_that_comes_close_stops_a_trip():
    for rival in range(TABLE.shorts, len(KEYS) - 1):
        close, beaten = (found({A: 500, rival: 500 - limit.LEAD + k}) for k in (0.1, -0.1))
        assert (close.is_fault, beaten.is_fault, close.rival) == (False, True, rival)


def test_a_tie_of_phases_delays_a_trip_by_a_turn_at_most():
    tie = {A: 500, B: 499.9}
    assert not found(tie, turned_rad=0.5).is_fault and found(tie).is_fault
    assert found({A: 500, B: 500 - limit.PHASE_LEAD}, turned_rad=0.0).is_fault
    same_phase = KEYS.index(KEYS[A], A + 1)
    assert found({A: 500, same_phase: 500}, turned_rad=0.0).is_fault


def test_of_shorts_in_several_phases_the_largest_is_named():
    several = ranking({SEVERAL: 500, A: 300})
    several.fits["mix"][SEVERAL] = 0.02, 0.0, 0.03
    finding = apply_rule(several, 7.0, 0.003)
    assert finding.is_fault and finding.phase == 2


def test_what_stands_needs_a_lower_score_than_an_onset():
    enough = 49 * limit.STANDING_SHARE
    assert found({A: enough + 1}, sudden=False).is_fault and not found({A: enough + 1}).is_fault
    assert not found({A: enough - 1}, sudden=False).is_fault


def test_test_ratios_give_each_names_best_row():
    ratios = found({A: 49, B: 4 * 49, JOINT: 49 / 4}).test_ratios()
    assert set(ratios) == {name for name, _ in KEYS} - {"healthy"}
    assert {name: ratio for name, ratio in ratios.items() if ratio} == {"short": 2, "joint": 0.5}


def test_the_smallest_severity_is_as_set_then_as_calibrated_then_the_default():
    calibration = Calibration(asymmetry_covariance=(0.0,) * 16, min_severity=0.002)
    assert smallest_severities(DetectorSettings(min_severity=0.01), calibration) == (0.01, 0.01)
    assert smallest_severities(DetectorSettings(), calibration) == (0.002, 0.002)
    assert smallest_severities(DetectorSettings(), None) == (0.003, 0.005)


@pytest.fixture
def judge():
    return Judge(MACHINE, DetectorSettings(), None)


def test_a_plain_trouble_is_named_and_the_tracker_takes_it_in_from_its_onset(judge):
    control = judge.settle(judge.find(ranking({JOINT: 200, A: 100}, size=0.5)), ONSET + 50)[0]
    assert control["frame"] == ONSET and judge.pending is None
    assert control["widen"][s.JOINT] > 0 and control["widen"][s.SHORT] == 0
    verdict = judge.latch.verdict(HEALTHY)
    assert verdict.reason == "high_resistance" and "phase c has about 50%" in verdict.detail


@pytest.mark.parametrize(
    ("short", "turned_rad", "frames"),
    [
        (198, 2 * limit.SETTLED_RAD, limit.LONGEST_WINDOW_FRAMES),
        (198, limit.SETTLED_RAD, limit.CRAWLING_FRAMES),
        (100, 0.5, limit.CRAWLING_FRAMES),
    ],
)
def test_a_tie_or_a_short_arc_stays_open_until_it_is_overdue(judge, short, turned_rad, frames):
    finding = judge.find(ranking({JOINT: 200, A: short}, turned_rad=turned_rad))
    last = ONSET + frames
    assert judge.settle(finding, last - 1) is None and judge.pending is finding
    assert judge.settle(finding, last)["frame"] == ONSET and judge.pending is None


def test_noise_is_neither_kept_nor_taken_in(judge):
    finding = judge.find(ranking({A: limit.NOTICED - 1}))
    assert judge.settle(finding, 10 * ONSET) is None and judge.pending is None


def test_a_sudden_short_latches_at_once_and_until_cleared():
    latch = Latch(confirm_horizons=3)
    assert not latch.vote(None, sudden=True) and latch.vote(0, sudden=True)
    latch.vote(None, sudden=False)
    assert latch.phase == 0
    latch.clear()
    assert not latch.vote(0, sudden=False) and latch.phase is None


@pytest.mark.parametrize("votes", [(1, 1, 1), (1, 1, None, 1, 1, 1), (0, 0, 1, 1, 1)])
def test_a_standing_short_needs_horizons_in_a_row_that_agree(votes):
    latch = Latch(confirm_horizons=3)
    latched = [latch.vote(phase, sudden=False) for phase in votes]
    assert latched == [False] * (len(votes) - 1) + [True] and latch.phase == 1


def test_the_named_phase_moves_only_on_evidence_that_would_trip():
    latch = Latch(2)
    latch.vote(2, sudden=True)
    assert latch.name(None, 0.0) == ("c",)
    assert latch.name(("c", "a"), 3.0) == latch.name(("b",), 0.9) == ("c", "a")
    assert latch.name(("b",), 1.1) == ("b",)


def test_a_trouble_lingers_and_a_briefer_one_does_not_displace_it():
    latch = Latch(2)
    latch.note(TROUBLE, 3)
    latch.note(Opinion("unknown", "bad_data"), 1)
    assert [latch.verdict(HEALTHY) for _ in range(4)] == [TROUBLE] * 3 + [HEALTHY]


def test_a_held_trouble_lasts_until_cleared_and_hides_no_suspicion():
    latch = Latch(2)
    latch.held = TROUBLE
    assert latch.verdict(POSSIBLE_SHORT) is POSSIBLE_SHORT and latch.verdict(HEALTHY) is TROUBLE
    latch.clear()
    assert latch.verdict(HEALTHY) is HEALTHY
