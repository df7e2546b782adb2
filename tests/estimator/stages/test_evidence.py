"""The explanations' signatures, and their ranking on simulated faults."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stages import Tracked, nominals_of, order
from watched_drives import ONSET_S, steady

from turnwatch.estimator.decision.thresholds import LEAD, NOTICED
from turnwatch.estimator.evidence.onset import OnsetSearch
from turnwatch.estimator.evidence.signatures import DATA, onset_gram
from turnwatch.estimator.evidence.standing import Standing
from turnwatch.estimator.evidence.stretch import STRETCH, stretch_of
from turnwatch.estimator.evidence.symptoms import sum_gain
from turnwatch.estimator.evidence.table import Table
from turnwatch.estimator.frontend.frames import ALL_SENSORS, FRAME, RING
from turnwatch.estimator.model import states as s
from turnwatch.estimator.tracking.belief import INNOVATION
from turnwatch.estimator.tracking.control import TAKE_AS_HEALTHY
from turnwatch.hil.faults import Short, Trouble
from turnwatch.hil.plant import simulate

AXES = np.exp(2j * np.pi * np.arange(3) / 3)


def best_of(ranking):
    place = np.argmax(ranking.scores)
    return ranking.table.explanations[place], ranking.fits[place]


def after_onset(name, **faults):
    """The ranking 15 ms after `ONSET_S`, and the tracker."""
    scenario = steady(name, duration_s=ONSET_S + 0.015, **faults)
    samples, stages = simulate(scenario).samples, Tracked(scenario.machine)
    tracker = stages.feed(samples[:3000])
    order(tracker, unbalance=TAKE_AS_HEALTHY)
    search = OnsetSearch(tracker, Table(scenario.machine, tracker.nominals[0], ALL_SENSORS))
    search.close(tracker.frame)
    stages.feed(samples[3000:])
    return search.weigh(), tracker


def short(severity, phase):
    return {"shorts": (Short(severity, phase, start_s=ONSET_S),)}


def trouble(kind, phase, size, **more):
    return {"troubles": (Trouble(kind, phase, size, start_s=ONSET_S, **more),)}


@pytest.mark.parametrize(
    ("machine", "faults", "name", "phases", "size"),
    [
        ("thesis", short(0.02, "a"), "short", (0,), 0.02),
        ("servo", short(0.02, "b"), "short", (1,), 0.02),
        ("interior-magnet", short(0.01, "c"), "short", (2,), 0.01),
        ("thesis", trouble("resistive_joint", "b", 1.0), "joint", (1,), 1.0),
        ("interior-magnet", trouble("resistive_joint", "a", 1.0), "joint", (0,), 1.0),
        ("thesis", trouble("sensor_gain", "c", -0.05), "current_gain", (2,), 0.05),
        ("interior-magnet", trouble("sensor_gain", "c", -0.05), "current_gain", (2,), 0.05),
        # The front end takes a step within one sample for a jump, which leaves nothing to explain.
        (
            "servo",
            trouble("encoder_slip", "a", 1.2, growth_s=4e-4),
            "encoder_step",
            (),
            math.radians(1.2),
        ),
    ],
)
def test_a_fault_ranks_first_with_its_size_and_onset(machine, faults, name, phases, size):
    ranking, tracker = after_onset(machine, **faults)
    explanation, fit = best_of(ranking)
    assert (explanation.name, explanation.phases) == (name, phases)
    assert ranking.scores.max() > 49 and fit["size"] == pytest.approx(size, rel=0.15)
    assert tracker.ring["t_s"][fit["onset"] % RING] == pytest.approx(ONSET_S, abs=0.003)


@pytest.mark.parametrize("machine", ["thesis", "interior-magnet"])
def test_a_gain_that_mimics_a_short_is_not_beaten_by_one(machine):
    """While motoring, a sensor that reads high adds a current nearly in phase with the voltage."""
    ranking, _ = after_onset(machine, **trouble("sensor_gain", "c", 0.05))
    keys = [(row.name, row.phases) for row in ranking.table.explanations]
    gain = keys.index(("current_gain", (2,)))
    assert ranking.scores[gain] > max(49, ranking.scores.max() - LEAD)
    assert ranking.fits["size"][gain] == pytest.approx(0.05, rel=0.15)


def test_a_jump_of_the_angle_is_taken_in_and_leaves_no_evidence():
    ranking, tracker = after_onset("interior-magnet", **trouble("encoder_slip", "a", 10.0))
    offset_rad = tracker.beliefs["mean"][0, s.ENCODER_OFFSET]
    assert ranking.scores.max() < NOTICED and math.degrees(offset_rad) == pytest.approx(-10, abs=1)


@pytest.mark.parametrize("machine", ["thesis", "interior-magnet"])
def test_nothing_is_noticed_on_a_healthy_drive(machine):
    ranking, _ = after_onset(machine)
    assert ranking.scores.max() < NOTICED and ranking.scores[-1] == 0


def test_a_short_that_was_always_there_ranks_first_with_its_size():
    scenario = steady("thesis", duration_s=0.4, shorts=(Short(0.02, "b"),))
    tracker = Tracked(scenario.machine).feed(simulate(scenario).samples)
    table, end = Table(scenario.machine, tracker.nominals[0], ALL_SENSORS), tracker.frame
    horizon = stretch_of(tracker.ring, tracker.steps, tracker.nominals, end - 300, end)
    explanation, fit = best_of(Standing(tracker, table, 0.0).weigh(horizon))
    assert (explanation.name, explanation.phases) == ("short", (1,))
    assert fit["size"] == pytest.approx(0.02, rel=0.15)


@pytest.mark.parametrize("phase", range(3))
@pytest.mark.parametrize("name", ["short", "joint", "current_gain", "voltage_gain"])
def test_a_signature_is_the_flux_that_the_circuit_leaves_over(name, phase):
    """With a filter that corrects nothing, the innovation is the integral of v - R i, less the
    flux of the measured current. The fault begins as its phase's signals cross zero."""
    machine, size = steady("interior-magnet").machine, 0.02
    ohm, d_h, q_h = machine.resistance_ohm, machine.inductance_d_h, machine.inductance_q_h
    speed_rad_s, step_s, voltage_v, current_a, axis = 600.0, 3e-4, 70.0, 90.0, AXES[phase]
    turned_rad = speed_rad_s * step_s * np.arange(60)
    d_axis = axis * np.exp(1j * (turned_rad + 0.4))
    wave = 2 / 3 * axis * np.sin(turned_rad)
    swept_s = 2 / 3 * axis * (1 - np.cos(turned_rad)) / speed_rad_s
    wave_h = d_axis * (d_h * (wave / d_axis).real + 1j * q_h * (wave / d_axis).imag)
    left_wb = {
        "short": -size / ohm * voltage_v * (wave_h + ohm * swept_s),
        "joint": size * ohm * current_a * swept_s,
        "current_gain": -size * current_a * (wave_h + ohm * swept_s),
        "voltage_gain": size * voltage_v * swept_s,
    }[name]

    steps, nominals = np.zeros(RING, INNOVATION), nominals_of(machine)
    used, turning = steps[:60], -1j * axis * np.exp(1j * turned_rad)
    used["quiet_v"], used["quiet_a"] = voltage_v * turning, current_a * turning
    used["d_axis"], used["slopes_h"], used["resistance_ohm"] = d_axis, (d_h, q_h, 0), ohm
    used["step_s"], used["half_step_s"] = step_s, math.tan(speed_rad_s * step_s / 2) / speed_rad_s
    used["twist"], used["whiten"] = 1, np.eye(3)
    used["slopes"][:, :2, s.STATOR_FLUX : s.STATOR_FLUX + 2] = -np.eye(2)
    used["white"][:, 0], used["white"][:, 1] = left_wb.real, left_wb.imag
    gram = onset_gram(np.zeros(RING, FRAME), steps, nominals, 0, 60)

    rows = Table(machine, nominals[0], ALL_SENSORS).explanations
    direction = [row for row in rows if row.name == name][phase].directions[0]
    pull = direction @ gram[:DATA, DATA]
    assert pull / (direction @ gram[:DATA, :DATA] @ direction) == pytest.approx(size)
    assert size * pull == pytest.approx(np.sum(np.abs(left_wb) ** 2))  # it explains all


@given(st.integers(0, 2**32), st.floats(1, 20))
def test_the_sensors_gains_are_found_on_any_arc(seed, arc_rad):
    random = np.random.default_rng(seed)
    errors = random.uniform(-0.02, 0.02, 3)
    current_a = 10 * np.exp(1j * (random.uniform(0, 7) + np.linspace(0, arc_rad, 90)))
    phases_a = (current_a[:, None] * AXES.conj()).real
    sum_a, stretch = phases_a @ errors + 0.3, np.zeros(1, STRETCH)[0]
    stretch["mean_current_a"], stretch["phase_a2"] = current_a.mean(), np.mean(phases_a**2, axis=0)
    stretch["sum_a"], stretch["sum_current_a2"] = sum_a.mean(), np.mean(sum_a * current_a)
    assert sum_gain(stretch)[0] == pytest.approx(errors @ AXES)
