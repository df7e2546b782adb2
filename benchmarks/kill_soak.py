"""kill -9 of each of the daemon's processes, at random moments round a trip or a clear.

Fails if a published fault is forgotten or missing from the journal, if a cleared one comes back,
if the hot spot cools faster than it can, if a stop for heat is lifted while it is hot, if what the
detector had learned is lost, or if the state directory does not open.
"""

import argparse
import contextlib
import math
import random
import sqlite3
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "support"))

from daemons import Daemon, Inverter, kill_and_recover, wait_until, write_config

from turnwatch.service.daemon.storage.journal import FILE_NAME, read_events
from turnwatch.service.daemon.storage.memory_file import load, memory_path

# Slow, so that the shorts' heat adds up to a stop, and little of it leaves during a restart.
THERMAL = {"hot_spot_time_constant_s": 100.0, "hot_spot_resistance_k_w": 3.0}
_QUICKEST_LAG_S = 30.0  # of the smallest short that the model knows
_COOLANT_C, _RELEASE_C, _UNRECORDED_K = 40.0, 165.0, 2.5


class HeatCheck:
    def __init__(self):
        self.stopped_kills = 0
        self._known = None

    def see(self, statuses):
        """Those from one `clear` to the next."""
        stopped = was_stopped = False
        for status in statuses:
            if status.hot_spot_temp_c is not None:
                if self._known is not None:
                    kept = math.exp(-max(status.t - self._known.t, 0) / _QUICKEST_LAG_S)
                    least_c = _COOLANT_C + kept * (self._known.hot_spot_temp_c - _COOLANT_C)
                    assert status.hot_spot_temp_c > least_c - _UNRECORDED_K, (self._known, status)
                self._known = status
                if status.hot_spot_temp_c < _RELEASE_C + _UNRECORDED_K:
                    stopped = False
            assert status.advice == "stop" or not stopped, status
            if status.advice == "stop" and (status.hot_spot_temp_c or 0) > _RELEASE_C + 25:
                stopped = was_stopped = True
        self.stopped_kills += was_stopped


def kill_near_a_trip(daemon, inverter, role, moments):
    """Returns the first status that told of the fault."""
    daemon.until(state="healthy")
    daemon.heard.clear()
    inverter.shorted = True
    if moments.random() < 0.7:
        daemon.until(state="fault")
        time.sleep(moments.choice([0, 0, moments.uniform(0, 0.005), moments.uniform(0, 0.7)]))
    else:  # before, during or just after the trip
        time.sleep(moments.uniform(0, 0.08))
    kill_and_recover(daemon, role)
    if not any(status.state == "fault" for status in daemon.heard):
        daemon.until(state="fault")
    inverter.shorted = False  # so that only memory can keep the fault
    daemon.until(eddy_current_a=0)
    trip = next(status for status in daemon.heard if status.state == "fault")
    since = list(daemon.heard)[daemon.heard.index(trip) :]
    assert all(status.latched and status.latched["t"] == trip.latched["t"] for status in since)
    return trip


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=334, help="of each of three processes")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    moments = random.Random(arguments.seed)
    heat = HeatCheck()
    with tempfile.TemporaryDirectory() as folder:
        config = write_config(Path(folder, "drive.toml"), thermal=THERMAL)
        with Daemon(config) as daemon, Inverter(config) as inverter:
            memory = memory_path(daemon.directory, "main")
            wait_until(memory.exists, 180)
            for turn in range(arguments.kills):
                for role in ("ingest", "estimator", "main"):
                    trip = kill_near_a_trip(daemon, inverter, role, moments)
                    heat.see(daemon.heard)
                    assert load(memory).arrays
                    wait_until(lambda trip=trip: _journalled(daemon, trip))
                    daemon.until(lambda status: status.t > inverter.t_s - 0.05, eddy_current_a=0)
                    assert daemon.ask("clear")["cleared"] == {"main": True}
                    if role == "main" and moments.random() < 0.3:
                        assert kill_and_recover(daemon, role).state != "fault"
                with contextlib.closing(sqlite3.connect(daemon.directory / FILE_NAME)) as journal:
                    assert journal.execute("PRAGMA integrity_check").fetchone() == ("ok",)
                print(f"turn {turn + 1}: each process killed, nothing forgotten", flush=True)
            news = [event["text"] for event in read_events(daemon.directory, ("memory",))]
            assert news and all(text.startswith("recalled") for text in news)
            assert daemon.until().counters["storage_errors"] == 0
    print(f"{3 * arguments.kills} kills, {heat.stopped_kills} of them round a stop for heat")


def _journalled(daemon, trip):
    faults = read_events(daemon.directory, ("fault",))
    return any(event["status"]["t"] == trip.latched["t"] for event in faults)


if __name__ == "__main__":
    main()
