from dataclasses import replace
from typing import get_args

import numpy as np
import pytest

from turnwatch.hil import load_scenario, simulate
from turnwatch.hil.envelope import MACHINES, SLOWEST, ShortKind, draw
from turnwatch.hil.plant.sizing import resistance_ohm
from turnwatch.hil.scenario import save_scenario


def test_a_seed_fixes_the_drive_whatever_the_fault():
    healthy = draw("servo", 3)
    assert replace(draw("servo", 3, 0.05, kind="two_phases"), shorts=()) == healthy
    assert replace(draw("servo", 3, trouble="open_phase"), troubles=()) == healthy
    assert draw("servo", 4) != healthy


def test_draws_reach_the_edges_of_the_envelope():
    drawn = [draw("thesis", seed) for seed in range(150)]

    def span(value_of):
        values = np.hstack([value_of(scenario) for scenario in drawn])
        return pytest.approx((values.min(), values.max()))

    assert span(lambda s: resistance_ohm(s) / 0.137) == (1, 1.4)
    assert span(lambda s: s.deviations.flux) == (0.9, 1.1)
    assert span(lambda s: s.deviations.inductance_q) == (0.9, 1.1)
    assert span(lambda s: s.sensors.current_gains) == (0.995, 1.005)
    assert span(lambda s: s.sample_rate_hz) == (4e3, 50e3)
    assert span(lambda s: [rpm for _, rpm in s.motion.speed_rpm]) == (-2240, 2240)


@pytest.mark.parametrize("machine", MACHINES)
def test_drives_stay_under_control_and_shorts_start_where_they_can_be_seen(machine):
    for seed in range(20):
        scenario = draw(machine, seed, 0.01 * (1 + seed % 10), duration_s=0.7)
        truth, rated = simulate(scenario).truth, scenario.machine
        onset = truth.index_at(scenario.onset_s)
        assert abs(truth.speed_rpm[onset]) >= 0.99 * SLOWEST * rated.rated_speed_rpm
        assert np.abs(truth.currents_a[:onset]).max() < 1.2 * rated.rated_current_a
        # An unstable loop swings between the rails, and so the eddy current by about bus / R.
        largest_a = rated.bus_voltage_v / rated.resistance_ohm
        assert (
            np.median(np.abs(np.diff(truth.eddy_currents_a[onset:].sum(axis=1), 2)))
            < largest_a / 12
        )


@pytest.mark.parametrize("kind", get_args(ShortKind))
def test_a_draw_survives_a_file(kind, tmp_path):
    scenario = draw("interior-magnet", 9, 0.03, kind=kind, contact_ratio=0.5, trouble="sensor_gain")
    save_scenario(scenario, tmp_path / "case.toml")
    assert load_scenario(tmp_path / "case.toml") == scenario
    assert len(scenario.shorts) == {"two_phases": 2, "three_phases": 3}.get(kind, 1)
