"""An earlier commit, unpacked so that it can be timed in the same run as this checkout."""

import os
import resource
import subprocess
import sys
from pathlib import Path

CHECKOUT, RELEASE = Path(__file__).resolve().parents[1], "c869c59"
TURNWATCH = ["-m", "turnwatch.service.cli"]


def unpacked(commit):
    """The environment in which Python imports it. It is kept, with its compiled kernels."""
    source = CHECKOUT / ".venv" / "releases" / commit / "turnwatch"
    if not source.is_dir():
        archive = subprocess.check_output(["git", "-C", CHECKOUT, "archive", commit])
        source.mkdir(parents=True)
        subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
    return {"PYTHONPATH": str(source.parent)}


def processor_s(words, environment, statuses=(0,), folder=None):
    """Of Python with these words, and of its children. It must end with one of these statuses."""

    def used_s():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before_s, command = used_s(), [sys.executable, *map(str, words)]
    result = subprocess.run(
        command, env=os.environ | environment, cwd=folder, capture_output=True, text=True
    )
    if result.returncode not in statuses:
        sys.exit(f"{words} ended with {result.returncode}:\n{result.stdout}{result.stderr}")
    return used_s() - before_s
