"""The simulated drive obeys each safe state, and bears it at the towing limit."""

from dataclasses import replace

import pytest

from turnwatch.estimator import Estimate
from turnwatch.hil.drive import Motion
from turnwatch.hil.faults import Short
from turnwatch.hil.plant import Command, Plant
from turnwatch.hil.scenario import Scenario
from turnwatch.hil.supervision.closed_loop import command_of, settled_hot_spot_c
from turnwatch.service import load_config
from turnwatch.service.status import StatusMaker
from turnwatch.service.wording import advice

SEVERITY = 0.12


def stop_at(config, speed_rpm):
    status = StatusMaker(config).message(
        Estimate(0.0, "fault", severity=SEVERITY, speed_rpm=speed_rpm)
    )
    assert status["advice"] == "stop"
    return status


def towed(config, speed_rpm, safe_state):
    scenario = Scenario(config, motion=Motion(speed_rpm=speed_rpm), shorts=(Short(SEVERITY),))
    plant, command = Plant(scenario), Command(safe_state=safe_state)
    plant.step(3000, command)
    truth = plant.step(4000, command).truth
    return truth, settled_hot_spot_c(scenario, truth)


@pytest.mark.parametrize("name", ["thesis", "interior-magnet", "servo", "traction"])
@pytest.mark.parametrize(("speed_share", "safe_state"), [(0.02, "open"), (1.0, "short_circuit")])
def test_towing_at_the_limit_keeps_the_hot_spot_under_its_own(name, speed_share, safe_state):
    config = load_config(name)
    status = stop_at(config, speed_share * config.machine.rated_speed_rpm)
    assert command_of(status).safe_state == safe_state
    assert ("open the gates" if safe_state == "open" else "short the terminals") in advice(status)
    truth, hot_spot_c = towed(config, status["towing_speed_limit_rpm"], safe_state)
    assert 70 < hot_spot_c < config.limits.hot_spot_temp_c
    assert abs(truth.inverter_power_w.mean()) < 0.01 * truth.fault_heat_w.mean()


def test_above_the_bus_open_gates_would_charge_it_and_go_on_heating():
    config = load_config("traction")
    status = stop_at(config, 7000.0)
    (opened, _), (obeyed, _) = (towed(config, 7000, s) for s in ("open", status["safe_state"]))
    assert opened.inverter_power_w.mean() < -100 and abs(obeyed.inverter_power_w.mean()) < 1
    assert obeyed.fault_heat_w.mean() < 0.02 * opened.fault_heat_w.mean()


def test_the_magnets_are_not_risked_for_a_short_that_is_only_possible():
    def safe_state(max_current_d_share):
        config = load_config("traction")
        machine = replace(config.machine, rated_current_a=450.0)
        limits = replace(config.limits, max_current_d_share=max_current_d_share)
        maker = StatusMaker(replace(config, machine=machine, limits=limits))
        blind = Estimate(0.0, "unknown", "bad_data", speed_rpm=3000.0)
        return [maker.message(replace(blind, t=t_s)) for t_s in (0, 30)][-1]["safe_state"]

    assert (safe_state(0.9), safe_state(0.5)) == ("short_circuit", "open")
