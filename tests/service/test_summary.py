from collections import defaultdict

import pytest

from turnwatch.service.summary import Summary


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
