"""The closed-loop series, whose figures come from the simulator's truth and not from the advice."""

from dataclasses import replace

import pytest

from turnwatch.hil.campaign.figures import figures_of
from turnwatch.hil.campaign.obeyed import score_obeyed
from turnwatch.hil.campaign.outcome import Outcome
from turnwatch.hil.campaign.simulated import SimulatedPlan
from turnwatch.hil.campaign.tables import describe
from turnwatch.hil.drive import Heat, Motion, Sensors
from turnwatch.hil.faults import Short, Trouble
from turnwatch.hil.scenario import Scenario
from turnwatch.hil.supervision.closed_loop import obey
from turnwatch.service import load_config
from turnwatch.service.schema import build, to_table

CONFIG = load_config("thesis")
DRIVE = Scenario(
    CONFIG,
    3.0,
    motion=Motion(speed_rpm=1300.0, torque_nm=30.0),
    sensors=Sensors(current_noise=0.003, voltage_noise=0.001, winding_temp=True),
    heat=Heat(110.0, coupled=True),
)


def scored(**changes):
    scenario = replace(DRIVE, **changes)
    return score_obeyed(scenario, obey(scenario))


def test_a_sound_drive_is_held_back_once_for_each_long_blind_spell():
    assert scored(duration_s=1.0).held_back == 0
    blind = scored(troubles=(Trouble("voltage_dead", start_s=0.5),))
    assert blind.held_back == 1 and 0.5 < blind.held_back_s < 2.2


def test_a_short_overheats_only_if_it_sheds_its_heat_worse_than_assumed():
    shorts = (Short(0.03, start_s=0.4),)
    usual = scored(shorts=shorts)
    lagged = scored(shorts=shorts, heat=replace(DRIVE.heat, hot_spot_resistance=6.0))
    assert usual.is_confirmed and not usual.is_overheated and lagged.is_overheated
    outcomes = [
        Outcome(f"obeyed-short-{n}", "obeyed", kind="driving", severity=0.03, obeyed=each)
        for n, each in enumerate((usual, lagged))
    ]
    figures = figures_of(outcomes)
    assert figures["obeyed"]["shorts"]["all"]["overheated"] == 1
    assert figures["failures"] == {"obeyed-short-1": "overheated"}
    assert "thermal parameters are assumed" in describe(figures)
    assert build(Outcome, to_table(outcomes[0], defaults=False)) == outcomes[0]


@pytest.mark.parametrize(("series", "shorts"), [("obeyed-short", 1), ("obeyed-drive", 0)])
def test_the_kinds_are_drawn_as_named(series, shorts):
    plan = SimulatedPlan({"random": "random"})
    drawn = {kind: one for one, _, kind in (plan.draw(f"{series}-{n}") for n in range(5))}
    assert all(len(one.shorts) == shorts and one.heat.coupled for one in drawn.values())
    assert drawn["coasting"].has_trouble("gates_off")
    assert 0 in dict(drawn["moving_off"].motion.speed_rpm).values()
    hot = drawn["hot_winding"]
    assert hot.heat.winding_temp_c >= 130 and not hot.sensors.winding_temp
