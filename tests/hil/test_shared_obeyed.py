"""The scenarios of ../shared/obeyed, in which a verdict or the advice once did harm."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

from turnwatch.hil import load_scenario, simulate
from turnwatch.hil.supervision.closed_loop import obey, settled_hot_spot_c
from turnwatch.service import Monitor
from turnwatch.service.cli import main

SHARED = Path(__file__).parents[3] / "shared"
pytestmark = pytest.mark.skipif(not (SHARED / "obeyed").is_dir(), reason="needs ../shared")


@cache
def watched(name):
    scenario = load_scenario(SHARED / "obeyed" / f"{name}.toml")
    run = simulate(scenario)
    return run.truth, list(Monitor(scenario.config).feed(run.samples))


@cache
def obeyed(name):
    scenario = load_scenario(SHARED / "obeyed" / f"{name}.toml")
    return scenario, obey(scenario)


def between(statuses, from_s, to_s):
    return [status for status in statuses if from_s <= status["t"] <= to_s]


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("coasts-after", "inverter_off"),
        ("stuck-sensor-after", "sensor_fault"),
    ],
)
def test_a_later_trouble_is_named(name, reason):
    assert reason in {status["reason"] for status in between(watched(name)[1], 2, 3)}


@pytest.mark.parametrize("name", ["coasts-after", "stuck-sensor-after", "dead-voltage-after"])
def test_a_later_trouble_leaves_the_size_alone(name):
    assert watched(name)[1][-1]["latched"]["severity"] == pytest.approx(0.02, rel=0.3)


def test_a_dead_voltage_does_not_hide_a_shorts_heat():
    truth, statuses = watched("dead-voltage-after")
    assert statuses[-1]["reason"] or statuses[-1]["fault_power_w"] > 0.75 * truth.fault_power_w[-1]


def test_shorts_in_all_phases_keep_their_heat():
    truth, statuses = watched("spreads")
    sizes = statuses[-1]["fault_power_w"], *statuses[-1]["severity_by_phase"]
    assert sizes == pytest.approx((truth.fault_power_w[-1], 0.03, 0.03, 0.03), rel=0.25)


def test_a_growing_short_is_found_in_its_phase():
    last = watched("grows")[1][-1]
    assert (last["state"], last["phase"]) == ("fault", "c")


def test_a_drive_at_no_load_is_not_healthy_while_so_blind():
    _, statuses = watched("no-load")
    healthy = [status for status in statuses if status["state"] == "healthy"]
    assert all(status["detectable_severity"] <= 0.1 for status in healthy)
    assert not between(healthy, 1.3, 3)


def test_obeying_does_not_inflate_the_short():
    _, run = obeyed("obeying-inflates")
    assert {status["advice"] for status in between(run.statuses, 3, 4)} == {"derate"}
    assert run.run.truth.speed_rpm[-1] > 160


def test_a_small_short_at_the_start_is_not_healthy():
    assert obeyed("small-at-start")[1].statuses[-1]["state"] in ("fault", "suspect")


@pytest.mark.parametrize(
    "name",
    [
        "small-at-start",
        "dead-voltage-before",
        "hot-winding",
    ],
)
def test_the_hot_spot_stays_under_its_limit(name):
    scenario, run = obeyed(name)
    truth = run.run.truth
    settled_c = settled_hot_spot_c(scenario, truth.select(np.s_[-10_000:]))
    assert max(truth.hot_spot_temp_c.max(), settled_c) < 180


def test_above_the_bus_the_gates_are_not_opened(capsys):
    file, config = (str(SHARED / "hybrid" / n) for n in ("above-the-bus.csv.gz", "calibrated.toml"))
    assert main(["analyze", file, "--config", config]) == 3
    said = capsys.readouterr().out
    assert "short the terminals" in said and "severity at least" in said
