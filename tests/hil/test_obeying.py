"""A driver who does just what the printed advice says keeps the shorted turns under their limit."""

import json
import re
from dataclasses import replace

import pytest

from turnwatch.estimator import Estimate
from turnwatch.hil.drive import Motion
from turnwatch.hil.faults import Short
from turnwatch.hil.plant import Command, Plant
from turnwatch.hil.scenario import Scenario
from turnwatch.service import load_config
from turnwatch.service.cli import main
from turnwatch.service.reports.live import serve_live
from turnwatch.service.reports.wording import advice_text
from turnwatch.service.status import StatusMaker
from turnwatch.service.wording import advice

LIMITS = r"to ([\d.]+) Nm and ([\d.]+) rpm"
PRINTED = re.compile(
    rf"derate {LIMITS} at a d current of (-[\d.]+) A; without that current, {LIMITS}"
)


def settled_hot_spot_c(config, severity, torque_nm, speed_rpm, current_d_a):
    """With no `current_d_a`, the simulated controller picks its own."""
    machine, thermal = config.machine, config.thermal
    motion = Motion(speed_rpm=speed_rpm, torque_nm=torque_nm)
    plant = Plant(Scenario(config, motion=motion, shorts=(Short(severity),)))
    command = Command(current_d_a=current_d_a)
    plant.step(3000, command)
    truth = plant.step(7000, command).truth
    fault_w = truth.fault_heat_w.mean()
    rise_k = thermal.winding_k_w(machine) * (truth.copper_power_w.mean() + fault_w)
    return thermal.coolant_temp_c + rise_k + thermal.hot_spot_k_w(machine, severity) * fault_w


def obeyed(text, config, severity, sign=1):
    """The hot spot at the advised current, and at the other limits with none and with its own."""
    torque_nm, speed_rpm, d_a, *fixed = map(float, PRINTED.search(text).groups())
    points = [(torque_nm, speed_rpm, d_a), (*fixed, 0.0), (*fixed, None)]
    return [settled_hot_spot_c(config, severity, sign * nm, rpm, a) for nm, rpm, a in points]


@pytest.mark.parametrize(
    "name", ["thesis", "interior-magnet", "servo", "heavy-vehicle", "traction"]
)
@pytest.mark.parametrize(("severity", "sign"), [(0.02, 1), (0.05, -1)])
def test_either_set_of_limits_is_safe(name, severity, sign):
    config = load_config(name)
    status = StatusMaker(config).message(Estimate(0.0, "fault", severity=severity))
    assert advice_text(status).startswith(advice(status))
    hot_spots_c = obeyed(advice(status), config, severity, sign)
    assert max(hot_spots_c) < config.limits.hot_spot_temp_c - 5
    assert max(hot_spots_c[1:]) > 120, "needlessly slow"


def test_what_analyze_prints_for_the_thesis_is_safe(tmp_path, capsys):
    config, run, report = load_config("thesis"), str(tmp_path / "run.csv"), tmp_path / "run.html"
    assert main(["simulate", "thesis", "--out", run]) == 0
    assert main(["analyze", run, "--config", "thesis", "--report", str(report)]) == 3
    for text in (capsys.readouterr().out, report.read_text()):
        assert max(obeyed(text, config, 0.05)) < config.limits.target_temp_c


def test_the_live_page_cuts_no_advice_short_and_a_stop_says_why():
    maker = StatusMaker(load_config("thesis"))
    statuses = [maker.message(Estimate(0.0, "fault", severity=size)) for size in (0.05, 0.3, 0.3)]
    with serve_live(0) as page:
        for status in statuses:
            page.publish(status)
        (shown,) = json.loads(page.snapshot())
    stop, derate = (event[-1] for event in shown["events"])
    assert PRINTED.match(derate) and stop.startswith("stop (severe short): open the gates")
    assert advice(statuses[-1]).startswith("stop (severe_short): open the gates, and tow at no")


def test_where_only_the_d_current_makes_a_speed_safe_the_other_advice_is_to_stop():
    config = load_config("thesis")
    config = replace(config, limits=replace(config.limits, min_speed_share=0.22))
    status = StatusMaker(config).message(Estimate(0.0, "fault", severity=0.05))
    assert advice(status).endswith(" A; without that current, stop")
    assert (status["fixed_d_torque_limit_nm"], status["fixed_d_speed_limit_rpm"]) == (0, 0)
