"""One pass of the detector over recordings, to learn from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..checks.stretch import STRETCH
from ..errors import InputError
from ..frontend.intake import Intake, Pause
from ..model import states as s
from ..model.flux_map import ComplexArray
from ..model.machine import Machine
from ..model.nominal import nominal_record
from ..model.samples import FloatArray
from ..model.settings import Calibration, DetectorSettings
from ..numerics.compiled import Record, Records
from ..tracking.belief import Belief
from ..tracking.noise import LIGHT_SHARE
from ..tracking.priors import UNBALANCE, Prior, Sensors, healthy_prior
from ..tracking.tracker import Tracker
from ..watch import Watch
from .screening import SHORTEST_S, Recording

_FEWEST_PERIODS = 6
_TEACHING_WINDOWS = 3  # so that the little which one load shows of the iron is stored


@dataclass(frozen=True)
class Study:
    prior: Prior
    belief: Belief
    frame: Record
    stretches: Records
    """Those in which the machine turned."""
    resistances_ohm: FloatArray

    @property
    def currents_a(self) -> ComplexArray:
        """In each stretch, in the rotor's frame."""
        return np.asarray(self.stretches["current_a"][:, 0])

    def std(self, state: int) -> float:
        return math.sqrt(self.belief.covariance[state, state])

    def holds_one_load(self, machine: Machine) -> bool:
        """By the current's size and the torque's sign, which an error of the angle leaves alone."""
        loads_a = np.copysign(np.abs(self.currents_a), self.currents_a.imag)
        return bool(loads_a.std() < LIGHT_SHARE * machine.rated_current_a)


def _loosened(prior: Prior) -> Prior:
    """Any unbalance is the drive's own."""
    wider, added = np.ones(s.STATES), np.zeros(s.STATES)
    wider[UNBALANCE] = 3
    added[s.SHORT + 1 : s.SHORT + 3] = prior.covariance[s.JOINT, s.JOINT]
    covariance = prior.covariance * np.outer(wider, wider) + np.diag(added)
    rates = prior.rates / wider[:, None] ** 2
    return replace(prior, covariance=covariance, rates=rates, teaching_windows=_TEACHING_WINDOWS)


def study(
    machine: Machine,
    settings: DetectorSettings,
    calibration: Calibration | None,
    recordings: Sequence[Recording],
) -> Study:
    nominals, watch, parts = nominal_record(machine, settings, calibration), None, []
    intake, resistances_ohm, shares, reported = Intake(nominals), [], [], 0
    slowest_rad_s = max(settings.min_speed_share, LIGHT_SHARE) * machine.rated_electrical_rad_s
    blind = replace(settings, min_severity=1 - 1e-9)  # so the machine takes in whatever it meets
    for recording in recordings:
        intake.break_stream()
        for pause, _ in (pause for block in recording() for pause in intake.take(block)):
            if watch is None and intake.frames:
                sensors = Sensors.of(intake.ring[0])
                prior = _loosened(healthy_prior(machine, settings, calibration, sensors))
                tracker, belief = (
                    Tracker(nominals, intake.ring, 0),
                    Belief(prior.mean, prior.covariance),
                )
                watch = Watch(machine, blind, calibration, tracker, prior, belief)
            while watch and watch.tracker.frame < intake.frames:
                report = watch.advance(intake.frames)
                if report and abs(report.readings.speed_rad_s) > slowest_rad_s:
                    parts.append(report.readings.stretch)
                    new_frames = min(watch.tracker.frame - reported, parts[-1]["frames"])
                    shares.append(new_frames / parts[-1]["frames"])  # at a low speed they overlap
                    reported = watch.tracker.frame
                    resistances_ohm.append(report.readings.resistance_ohm)
            if watch and pause == Pause.INTERRUPTED:
                watch.interrupt()
    stretches = np.array(parts, STRETCH)
    for name in ("turned_rad", "span_s"):
        stretches[name] *= shares
    periods, span_s = stretches["turned_rad"].sum() / math.tau, stretches["span_s"].sum()
    if watch is None or periods < _FEWEST_PERIODS or span_s < SHORTEST_S:
        raise InputError(
            f"calibration needs at least {SHORTEST_S} s and {_FEWEST_PERIODS} electrical periods "
            f"of a turning machine; the data holds {span_s:.3g} s and {periods:.1f}"
        )
    belief, frame = watch.emho.origin.belief, watch.tracker.kept_frame()
    return Study(watch.emho.prior, belief, frame, stretches, np.array(resistances_ohm))
