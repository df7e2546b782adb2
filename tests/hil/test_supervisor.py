import json
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from turnwatch.estimator import Estimate, InputError
from turnwatch.hil.supervision.drive_link import DriveLink, parse
from turnwatch.hil.supervision.settings import SupervisorSettings
from turnwatch.hil.supervision.supervisor import Supervisor
from turnwatch.service.config import load_config
from turnwatch.service.status import StatusMaker

CONFIG = load_config("thesis")


def status(state, reason=None, severity=None):
    return StatusMaker(CONFIG).message(Estimate(1.0, state, reason, severity=severity))


def supervisor(**settings):
    return Supervisor(CONFIG, SupervisorSettings(**settings))


def decide(message, demand_nm=60, speed_rpm=400, **settings):
    return supervisor(**settings).decide(message, 0, demand_nm, speed_rpm)


def test_a_healthy_split_equalises_the_marginal_costs():
    decision = decide(status("healthy"), speed_rpm=700)
    assert (decision.mode, decision.speed_limit_rpm) == ("normal", None)
    emf_v, q_a = 0.267 * 293.2, 60 * (1 - decision.engine_share) / 1.602
    rated_w = 80.1 * 146.6
    copper_for_each_watt = 2 * 0.137 * q_a / emf_v
    assert 0.5 * decision.engine_power_w / rated_w == pytest.approx(copper_for_each_watt, abs=0.01)
    assert decision.engine_power_w + decision.motor_power_w == pytest.approx(60 * 73.3, rel=1e-3)


def test_the_split_follows_the_map_of_the_short_even_within_the_limits():
    limits = {"advice": "derate", "torque_limit_nm": 80.0, "speed_limit_rpm": 1400.0}
    small, large = (
        decide({"state": "fault", "severity": s} | limits, speed_rpm=700) for s in (0.001, 0.08)
    )
    assert large.motor_efficiency < small.motor_efficiency - 0.2
    assert large.engine_share != small.engine_share


def test_the_engine_makes_up_what_the_derated_motor_cannot():
    advised = status("fault", severity=0.02)
    decision = decide(advised, demand_nm=100)
    assert decision.mode == "derate"
    assert decision.speed_limit_rpm == advised["speed_limit_rpm"]
    assert decision.current_d_a == advised["advised_current_d_a"]
    assert 100 * (1 - decision.engine_share) <= advised["torque_limit_nm"] + 1e-9


@pytest.mark.parametrize("case", [{"demand_nm": -60}, {"speed_rpm": 0}, {"engine_power_w": 0}])
def test_no_engine_when_braking_at_rest_or_absent(case):
    assert decide(status("healthy"), **case).engine_share == 0


@pytest.mark.parametrize(
    "message", [None, {"state": "fault", "advice": "normal"}, {"state": "healthy"}]
)
def test_with_no_usable_advice_it_allows_for_any_short(message):
    decision, advised = decide(message, speed_rpm=1400), status("fault")
    assert decision.mode == "fallback"
    limits = decision.torque_limit_nm, decision.speed_limit_rpm
    assert limits == pytest.approx((advised["torque_limit_nm"], advised["speed_limit_rpm"]))


@pytest.mark.parametrize("state", ["unknown", "suspect"])
def test_doubt_limits_only_as_advised(state):
    maker, doubt = StatusMaker(CONFIG), Estimate(0.0, state, "bad_data", speed_rpm=1400.0)
    brief, long = (maker.message(replace(doubt, t=t_s)) for t_s in (0, 5))
    assert decide(brief).mode == "normal"
    assert (decide(long).mode, decide(long).speed_limit_rpm) == (
        "fallback",
        long["speed_limit_rpm"],
    )


@pytest.mark.parametrize(("speed_rpm", "limited"), [(100, [False] * 2), (1400, [False, True])])
def test_silence_limits_once_a_short_could_overheat(speed_rpm, limited):
    one = supervisor()
    one.decide(status("healthy"), 0, 20, speed_rpm)
    later = [one.decide(None, now_s, 20, speed_rpm) for now_s in (0.3, 1.5)]
    assert [decision.speed_limit_rpm is not None for decision in later] == limited


def test_silence_never_loosens_limits_and_ends_in_a_stop_with_a_short():
    one = supervisor(blind_s=3)
    derated = one.decide(status("fault", severity=0.08), 0, 20, 300)
    stale = one.decide(None, 1, 20, 300)
    assert stale.mode == "fallback"
    assert stale.speed_limit_rpm == derated.speed_limit_rpm < 420
    assert stale.current_d_a == derated.current_d_a
    stopped = one.decide(None, 4, 20, 1000)
    assert (stopped.mode, stopped.safe_state) == ("stop", "short_circuit")
    assert one.decide(status("fault", "no_data"), 5, 20, 0).mode == "stop"
    assert one.decide(status("fault", "low_speed"), 6, 20, 0).mode == "derate"


def test_its_own_threshold_stops_and_holds_until_the_fault_is_cleared():
    one = supervisor(stop_severity=0.03)
    messages = [status("fault", severity=s) for s in (0.029, 0.031, 0.029, 0.0)]
    messages += [status("fault", "low_speed"), None, status("healthy")]
    modes = [one.decide(message, 0, 20, 300).mode for message in messages]
    assert modes == ["derate", *["stop"] * 5, "normal"]
    assert decide(status("fault", severity=0.15)).speed_limit_rpm == 0


@given(st.floats(-1e9, 1e9), st.floats(-1e9, 1e9), st.floats(0, 0.1))
def test_every_decision_is_a_command_the_drive_takes(demand_nm, speed_rpm, severity):
    decision = decide(status("fault", severity=severity), demand_nm, speed_rpm / 1e4)
    assert parse(json.dumps({"version": 1, **vars(decision)}, allow_nan=False).encode())


@pytest.mark.parametrize(
    "datagram",
    [
        b"\xff",
        b"[" * 2000,
        b"[]",
        b'{"version": 2}',
        b'{"version": 1, "speed_limit_rpm": NaN}',
        b'{"version": 1, "speed_limit_rpm": "0"}',
        b'{"version": 1, "engine_share": 2}',
        b'{"version": 1, "safe_state": "shut"}',
    ],
    ids=range(8),
)
def test_malformed_commands_are_refused(datagram):
    assert parse(datagram) is None


def test_the_link_needs_a_loopback_address():
    with pytest.raises(InputError, match="loopback"):
        DriveLink("nowhere", listen=True)
