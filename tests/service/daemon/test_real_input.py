"""The main job from end to end: recordings made elsewhere, through `turnwatch run`."""

import tomllib

import pytest
import tomli_w
from daemons import Daemon, write_config

from turnwatch.service.cli import main

BENCH_HZ = 60


def replaying(recording, config, folder):
    tables = tomllib.loads(config.read_text())
    path = write_config(folder / "drive.toml")
    own = tomllib.loads(path.read_text())
    tables |= {"publish": own["publish"], "storage": own["storage"]}
    tables["source"] = {"kind": "replay", "path": str(recording)}
    path.write_text(tomli_w.dumps(tables))
    return Daemon(path)


def test_torque_steps_on_a_measured_flux_map_stay_healthy(shared, tmp_path):
    iron = shared / "iron"
    with replaying(iron / "baldor-steps.csv", iron / "baldor.toml", tmp_path) as daemon:
        daemon.until(state="healthy")
        daemon.until(lambda status: (status.t or 0) > 2.95)  # the recording ends at 3 s
    states = [status.state for status in daemon.heard if status.t]
    assert "fault" not in states and states.count("healthy") >= 0.9 * len(states)


def test_a_change_of_the_carrier_is_no_fault(shared, tmp_path):
    habits = shared / "habits"
    with replaying(habits / "carrier-steps.csv", habits / "car.toml", tmp_path) as daemon:
        last = daemon.until(lambda status: (status.t or 0) > 0.65)  # it ends at 0.7 s
    assert "fault" not in {status.state for status in daemon.heard}
    assert last.state == "healthy"


@pytest.mark.parametrize(
    ("name", "phases", "onset_s"),
    [("C_POS_D20_D17", "c", 9.063), ("AC_POS_D23_D08", "ac", 9.0616)],
)
def test_a_measured_short_warns_and_then_trips_in_its_phase(
    name, phases, onset_s, shared, tmp_path
):
    recording = min((shared / "bench").glob(f"*{name}_*_ID_01.csv"))
    config = tmp_path / "calibrated.toml"
    words = ["--config", "mitdev-bench", "--until", "0.5", "--out", str(config)]
    assert main(["calibrate", str(recording), *words]) == 0
    with replaying(recording, config, tmp_path) as daemon:
        trip = daemon.until(state="fault")
    warning = next(status for status in daemon.heard if status.reason == "possible_short")
    assert trip.phase in phases and warning.state == "suspect" and warning.advice != "stop"
    assert onset_s < warning.t < trip.t < onset_s + 3 / BENCH_HZ


def test_dq_values_with_no_angle_trip_and_name_no_phase(shared, tmp_path):
    config = tmp_path / "machine.toml"
    config.write_text((shared / "hybrid/fitted.toml").read_text().partition("[signals]")[0])
    with replaying(shared / "hybrid/dq-and-rpm.csv", config, tmp_path) as daemon:
        trip = daemon.until(state="fault")
        daemon.until(lambda status: (status.t or 0) > trip.t + 0.1)
    assert 1.0 <= trip.t < 1.25
    assert not any(status.phase or status.phase_candidates for status in daemon.heard)
