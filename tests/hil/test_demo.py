import re
import subprocess
import sys

import pytest


def test_demo_shows_health_the_short_the_alarm_and_the_truth_and_tidies_up(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    words = [sys.executable, "-m", "turnwatch.service.cli", "demo"]
    done = subprocess.run(words, capture_output=True, text=True, timeout=600)
    assert (done.returncode, done.stderr) == (0, "")
    before, after = done.stdout.split("the turns short")
    assert "healthy" in before and "FAULT" not in before
    warned_ms, latched_ms = map(float, re.findall(r"([\d.]+) ms", after))
    assert warned_ms < 10 and warned_ms < latched_ms <= 45  # three periods
    last = re.findall(r"FAULT in phase b +([\d. ]+)\n", after)[-1]
    severity, true_severity, eddy_a, true_eddy_a = map(float, last.split())
    assert true_severity == 3
    assert (severity, eddy_a) == pytest.approx((true_severity, true_eddy_a), rel=0.1)
    assert not list(tmp_path.glob("turnwatch-*"))
