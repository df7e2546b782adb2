import json
from dataclasses import replace

import numpy as np
import pytest

from turnwatch.estimator.model.machine import loop_conductance_s
from turnwatch.estimator.model.settings import Noise
from turnwatch.estimator.observers.bound import SensorSet, conductance_bound
from turnwatch.hil.drive import Inverter, Motion
from turnwatch.hil.faults import Short
from turnwatch.hil.plant import simulate
from turnwatch.hil.scenario import Scenario
from turnwatch.service import cli
from turnwatch.service.config import load_config

MACHINE = """[machine]
pole_pairs = 4
resistance_ohm = 0.137
inductance_d_h = 3.46e-3
inductance_q_h = 3.46e-3
flux_linkage_wb = 0.267
rated_current_a = 50.0
rated_speed_rpm = 1400.0
"""


@pytest.fixture
def check(tmp_path, capsys):
    def run(tables="", *options):
        (tmp_path / "drive.toml").write_text(MACHINE + tables)
        assert cli.main(["check", "--config", str(tmp_path / "drive.toml"), *options]) == 0
        printed = capsys.readouterr().out
        return json.loads(printed) if "--json" in options else printed

    return run


def test_the_bound_has_its_closed_form_over_whole_turns():
    machine, speed_rad_s, count = load_config("thesis").machine, 400 * np.pi, 4000
    sensors = SensorSet((0, 1, 2), True, Noise(0.15, 0.5, 1e-9), 40_000)
    impedance_ohm = abs(0.137 + 3.46e-3j * speed_rad_s)
    negative_a = np.hypot(0.15, 0.5 / impedance_ohm) * np.sqrt(2 / 3 / count)
    bound = conductance_bound(machine, sensors, speed_rad_s, 0j, 0.1)
    assert bound.unknown_model_s == pytest.approx(3 * negative_a / (0.267 * speed_rad_s), rel=0.02)
    assert bound.exact_model_s == pytest.approx(bound.unknown_model_s / np.sqrt(2), rel=0.02)


def test_a_best_estimator_on_the_coil_level_machine_meets_the_bound():
    """With noise on the currents alone, that is a plain fit of their negative sequence."""
    config = load_config("thesis")
    motion, inverter = Motion(speed_rpm=1200, current_q_a=20), Inverter("imposed_currents")
    run = simulate(Scenario(config, 0.1, motion=motion, inverter=inverter)).samples
    shorted = Scenario(
        config, 0.2, motion=motion, inverter=inverter, shorts=(Short(0.001, start_s=0),)
    )
    axes, speed_rad_s = np.exp(2j * np.pi / 3 * np.arange(3)), 160 * np.pi

    def negative(phases, theta_rad):
        return np.mean(phases @ axes * 2 / 3 * np.exp(1j * theta_rad), axis=-1)

    faulty = simulate(shorted).samples[1000:]
    impedance_ohm = 0.137 - 3.46e-3j * speed_rad_s
    per_s = negative(faulty.voltages_v, faulty.theta_rad) / impedance_ohm
    per_s /= loop_conductance_s(0.001, 0.137)
    noise_a = np.random.default_rng(0).normal(scale=0.2, size=(1000, len(run), 3))
    scatter_s = np.std((negative(noise_a, run.theta_rad) / per_s).real)
    sensors = SensorSet((0, 1, 2), True, Noise(0.2, 1e-6, 1e-9), 10_000)
    bound = conductance_bound(config.machine, sensors, speed_rad_s, 20j, 0.1)
    assert scatter_s == pytest.approx(bound.unknown_model_s, rel=0.07)
    two = conductance_bound(
        config.machine, replace(sensors, current_phases=(0, 1)), speed_rad_s, 20j, 0.1
    )
    assert two.unknown_model_s == pytest.approx(np.sqrt(2) * bound.unknown_model_s, rel=0.02)


def test_a_nameplate_alone_gets_a_full_answer(check):
    report = check("", "--json")
    assert report["can_reveal"] and all(each["holds"] for each in report["conditions"])
    sizes = [at["smallest_severity"] for at in report["speeds"][1:]]
    assert sizes == sorted(sizes, reverse=True)
    blind = [at["speed_rpm"] < report["blind_below_rpm"] for at in report["speeds"][1:]]
    assert blind == [size > 0.01 for size in sizes] and any(blind)
    assert check().startswith("YES: these sensors can reveal a short of 1 %.\nBlind below")


def test_the_best_figure_is_worded_like_a_status_and_promises_no_more_than_trips(check):
    bound = check("", "--json")["speeds"][-1]["smallest_severity"]
    worded = float(check().split("a bolted short of ")[1].split()[0]) / 100
    assert bound <= worded < 1.1 * bound and "Nothing under" not in check()
    stated = check("[detector]\nmin_severity = 0.003\n")
    assert "At best, at 1400 rpm, a bolted short of 0.3 % or more would show." in stated
    assert "Nothing under 0.3 % trips (min_severity)" in stated


def test_worse_sensors_show_less(check):
    def smallest(tables):
        return check(tables, "--json")["speeds"][-1]["smallest_severity"]

    usual = smallest("")
    assert smallest('[signals.names]\nic = ""') > 1.1 * usual
    assert smallest('[source.layout]\nchannels = ["ia", "ib", "vab", "vbc", "theta"]') > 1.1 * usual
    assert smallest('[signals]\nangle = "none"') > 1.1 * usual
    assert smallest("[source]\nsample_rate_hz = 2500") == pytest.approx(2 * usual, rel=0.02)


def test_it_says_no_and_why(check):
    assert "FAILS  a fault current can be" in check('[signals.names]\nib = ""\nic = ""')
    assert check('[signals.names]\nia = ""\nib = ""\nic = ""').startswith("NO")
    assert check("[detector]\ncurrent_noise_a = 500.0").startswith("NO: noise hides")
    assert not check("[detector]\nvoltage_noise_v = 1e9", "--json")["can_reveal"]


def test_a_current_that_is_no_number_is_refused(capsys):
    assert cli.main(["check", "--config", "thesis", "--iq", "nan"]) == 2
    assert "--iq must be within" in capsys.readouterr().err
