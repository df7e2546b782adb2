from collections import defaultdict

import pytest

from turnwatch.service.verdict.summary import Summary


def summarise(*stretches):
    """Each stretch is seconds, state and reason. A state of None is a gap in the recording."""
    summary, t_s = Summary(partition_s=0.025), 0.0
    for seconds, state, reason in stretches:
        for _ in range(round(seconds / 0.025)):
            t_s += 0.025
            if state is not None:
                summary.add(defaultdict(lambda: None, t=t_s, state=state, reason=reason))
    return summary


HEALTHY, SLOW = (1.0, "healthy", None), (0.5, "unknown", "low_speed")


@pytest.mark.parametrize(
    ("stretches", "verdict", "headline"),
    [
        ([(0.1, "unknown", "starting"), HEALTHY], "healthy", "HEALTHY"),
        ([HEALTHY, SLOW], "healthy", "HEALTHY"),
        ([HEALTHY, (0.1, "suspect", "possible_short"), HEALTHY], "healthy", "HEALTHY"),
        ([SLOW, SLOW, SLOW, HEALTHY], "unknown", "NO VERDICT (low_speed)"),
        ([SLOW, SLOW, SLOW, (60, None, None), HEALTHY], "unknown", "NO VERDICT (low_speed)"),
        ([HEALTHY, (0.1, "suspect", "sensor_fault")], "suspect", "SUSPECT (sensor_fault)"),
        ([HEALTHY, (0.1, "suspect", "asymmetry"), SLOW], "suspect", "SUSPECT (asymmetry)"),
        ([(2, "suspect", "asymmetry"), HEALTHY], "suspect", "SUSPECT (asymmetry)"),
        ([HEALTHY, (0.1, "unknown", "open_phase")], "unknown", "NO VERDICT (open_phase)"),
        ([SLOW, (0.025, "fault", None)], "fault", "FAULT"),
        ([], "unknown", "NO VERDICT"),
    ],
)
def test_healthy_needs_evidence_for_most_of_a_recording_and_at_its_end(
    stretches, verdict, headline
):
    summary = summarise(*stretches)
    assert summary.verdict == verdict and summary.lines()[0].startswith(headline)


def test_a_flapping_recording_still_fits_a_screen():
    lines = summarise(*[(0.05, "healthy", None), (0.025, "unknown", "low_speed")] * 500).lines()
    assert len(lines) < 20 and "988 more changes" in lines[-1]


def findings_of(*stretches):
    """Each stretch is a count of statuses, and their fields where these are not a fault's."""
    summary = Summary(partition_s=0.025)
    fault = {"state": "fault", "phase": "a", "severity": 0.02, "eddy_current_a": 600.0}
    statuses = [fault | fields for count, fields in stretches for _ in range(count)]
    for place, status in enumerate(statuses):
        summary.add(status | {"t": float(place)})
    return summary.findings()


def derate(rpm):
    return {"advice": "derate", "speed_limit_rpm": rpm, "torque_limit_nm": 30}


def test_the_worst_of_each_figure_is_kept_with_its_time():
    worst = {"severity": 0.135, "advice": "stop", "hot_spot_temp_c": 240.0}
    eased = derate(300) | {"hot_spot_temp_c": 90.0}
    found = findings_of((4, eased), (1, {"severity": 0.9}), (4, eased), (3, worst), (4, eased))
    assert found.facts() == [
        ("at its largest", "severity at least 13.50 %, eddy current at most 600 A, at 9.0000 s"),
        ("at the end", "severity at least 2.00 %, eddy current at most 600 A"),
        ("advice", "stop; given at 9.0000 s, and derate at the end"),
        ("peak hot spot", "240 °C, at 11.0000 s"),
    ]


def test_the_strictest_limits_are_the_shorts_and_not_those_of_its_trip_or_the_doubt_before():
    doubt = derate(100) | {"state": "suspect"}
    found = findings_of(
        (3, doubt), (1, derate(200)), (3, derate(400)), (3, derate(350)), (3, derate(380))
    )
    assert found.strictest["speed_limit_rpm"] == 350


@pytest.mark.parametrize(
    ("phases", "words"),
    [
        ("caaaabaaa", " in phase a, found at 0.0000 s"),
        ("aaabbbaaaccc", " in phase a, found at 0.0000 s; then in phase b, at 3.0000 s; then in"),
        ("cb", " in phase b, found at 0.0000 s"),
    ],
)
def test_each_phase_has_its_own_time_and_one_rough_estimate_names_none(phases, words):
    found = findings_of(*((1, {"phase": phase}) for phase in phases))
    assert found.place_words().startswith(words)
    assert len(found.places) == words.count(" in")


def test_a_healthy_run_tells_of_a_stop_and_not_of_its_first_moments():
    healthy = {"state": "healthy", "advice": "normal", "hot_spot_temp_c": 190.0}
    start = derate(100) | {"state": "unknown", "reason": "starting"}
    assert findings_of((1, start), (9, healthy)).facts() == []
    facts = dict(findings_of((9, healthy), (1, healthy | {"advice": "stop"})).facts())
    assert facts == {"advice": "stop; given at 9.0000 s", "peak hot spot": "190 °C, at 9.0000 s"}
