"""What a detector carries from one run to the next."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from watched_drives import CHEAP, ONSET_S, after, assert_found_in_time, first_fault, states, steady

from turnwatch.estimator import Detector, InputError
from turnwatch.estimator.tracking import memory as learning
from turnwatch.hil.drive import Deviations, Motion
from turnwatch.hil.faults import Short
from turnwatch.hil.plant import simulate

MACHINE = steady("interior-magnet").machine
THIS = Deviations(inductance_d=0.9, inductance_q=0.85)
STEPS_A = ((0, 10), (0.2, 10), (0.22, 120), (0.4, 120), (0.42, -60), (0.6, -60), (0.62, 70))


@cache
def samples(deviations=THIS, seed=1, shorts=(), idle=False):
    motion = Motion(speed_rpm=1500, current_q_a=0.0 if idle else STEPS_A)
    scenario = steady("interior-magnet", duration_s=0.9, motion=motion, deviations=deviations)
    return simulate(replace(scenario, seed=seed, shorts=shorts)).samples


def detector(memory=None):
    made = Detector(MACHINE, CHEAP)
    if memory is not None:
        made.recall(memory)
    return made


@cache
def learned():
    first = detector()
    first.process(samples(seed=0))
    return first.memory()


def q_share(estimate):
    return estimate.parameters["inductance_q_h"] / MACHINE.inductance_q_h


def untimed(estimates):
    return [replace(estimate, solve_ms=None) for estimate in estimates]


def test_what_load_taught_is_known_in_a_run_with_no_load():
    fresh, taught = (detector(m).process(samples(idle=True))[-1] for m in (None, learned()))
    assert abs(q_share(taught) - THIS.inductance_q) < 0.05 < abs(q_share(fresh) - THIS.inductance_q)


def test_a_recalled_machine_stays_healthy_and_its_short_is_found():
    shorts = (Short(0.02, "b", start_s=0.8),)
    estimates = detector(learned()).process(samples(shorts=shorts))
    assert states(e for e in estimates if e.t < 0.8) - {"unknown"} == {"healthy"}
    assert_found_in_time(estimates, MACHINE, 0.8, 0.005)
    assert first_fault(estimates).phase == "b"


def test_a_short_that_began_between_two_runs_is_found_as_soon_as_with_no_memory():
    shorted = samples(shorts=(Short(0.05, "b"),))
    fresh, taught = (first_fault(detector(m).process(shorted)) for m in (None, learned()))
    assert taught.phase == "b" and taught.t <= fresh.t


def test_a_fault_stays_latched_when_the_memory_then_looks_anothers(monkeypatch):
    """A short can pull the map far enough for that, at the first change of load."""
    watching, shorted = detector(learned()), samples(shorts=(Short(0.02, "b", start_s=0.1),))
    estimates = watching.process(shorted[:1500])
    monkeypatch.setattr(learning, "is_another_machine", lambda prior, belief: True)
    estimates += watching.process(shorted[1500:])
    assert states(after(estimates, first_fault(estimates).t)) == {"fault"}


def test_nothing_is_kept_of_a_machine_that_is_unseen_or_shorted():
    watching, shorted = detector(), samples(shorts=(Short(0.02, start_s=ONSET_S + 0.1),))
    assert watching.memory() is None
    watching.process(shorted[:3900])
    assert watching.memory() is not None
    watching.process(shorted[3900:])
    assert watching.memory() is None


def test_a_memory_is_not_handed_on_until_the_samples_have_borne_it_out():
    watching = detector(learned())
    assert watching.process(samples()[:3500])[-1].state == "healthy" and watching.memory() is None
    watching.process(samples()[3500:])
    assert watching.memory().keys() == learned().keys()


@pytest.mark.parametrize(
    ("inductance", "flux"),
    [
        (1.5, 0.8),
        (1.3, 0.85),
    ],
)
def test_another_machines_memory_is_dropped_with_no_alarm(inductance, flux):
    another = Deviations(inductance_d=inductance, inductance_q=inductance, flux=flux)
    estimates = detector(learned()).process(samples(another))
    assert "fault" not in states(estimates) and states(after(estimates, 0.75)) == {"healthy"}
    assert q_share(estimates[-1]) == pytest.approx(inductance, rel=0.04)


def test_forgetting_drops_a_recalled_memory():
    forgetful = detector(learned())
    forgetful.forget()
    assert untimed(forgetful.process(samples())) == untimed(detector().process(samples()))


def test_forgetting_in_mid_run_starts_again_from_the_nameplate():
    watching = detector()
    assert q_share(watching.process(samples())[-1]) == pytest.approx(THIS.inductance_q, rel=0.04)
    watching.forget()
    assert watching.memory() is None
    estimates = watching.process(samples(idle=True))
    assert "fault" not in states(estimates) and q_share(estimates[-1]) > 0.92


def test_a_memory_shares_no_arrays_with_a_detector():
    memory = {name: values.copy() for name, values in learned().items()}
    watching = detector(memory)
    for values in memory.values():
        values[:] = np.nan
    assert untimed(watching.process(samples())) == untimed(detector(learned()).process(samples()))


@pytest.mark.parametrize(
    ("name", "spoil", "words"),
    [
        ("mean", lambda values: values[:-1], "another version"),
        ("mean", lambda values: values * np.nan, "cannot be"),
        ("covariance", lambda values: -values, "cannot be"),
    ],
)
def test_a_spoilt_memory_is_refused(name, spoil, words):
    with pytest.raises(InputError, match=words):
        detector(learned() | {name: spoil(learned()[name])})
