import os
import signal
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings
from known_failures import FAILING, MARK
from long_tests import long_ones

# A shell's background job ignores SIGINT, and the processes under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:  # the same, under nohup
    signal.signal(signal.SIGHUP, lambda number, frame: None)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)  # before `-m` chooses
def pytest_collection_modifyitems(items):
    for item in long_ones(items):
        item.add_marker(pytest.mark.long)
    for item in items:
        if item.name in FAILING:
            item.add_marker(MARK)


@pytest.fixture(scope="session")
def shared():
    """The folder of measured recordings beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "bench").is_dir():
        pytest.skip("the measured recordings in ../shared are absent")
    return folder


@pytest.fixture(autouse=True)
def private_state_home(tmp_path, monkeypatch):
    """Keeps daemons under test out of the user's state directory."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state-home"))
