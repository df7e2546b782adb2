"""One pass of the detector over recordings, to learn from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..decision.thresholds import SLOW_SHARE
from ..errors import InputError
from ..evidence.stretch import STRETCH
from ..frontend.frames import ALL_SENSORS, RING
from ..frontend.intake import Intake, Pause
from ..model import states as s
from ..model.flux_map import ComplexArray
from ..model.iron import LINEAR, MAGNET
from ..model.machine import Machine
from ..model.nominal import nominal_record
from ..model.samples import FloatArray
from ..model.settings import Calibration, DetectorSettings
from ..numerics.compiled import Record, Records, copied
from ..tracking.priors import Sensors, healthy_prior
from ..tracking.tracker import Tracker
from ..watch import Watch
from .screening import SHORTEST_S, Recording

_FEWEST_PERIODS = 6
_HELD_SHARE = 0.005
_ONE_LOAD_SHARE = 0.05  # of rated current: a load that scatters less is steady
_MEANS = ("mean_current_a", "phase_a2", "sum_a", "sum_a2", "sum_current_a2")


@dataclass(frozen=True)
class Study:
    prior: Record
    belief: Record
    frame: Record
    whole: Record
    """The stretches in which the machine turned, as one."""
    stretches: Records
    resistances_ohm: FloatArray
    strays_a: ComplexArray
    """For each stretch, as `Standing.strays_a`."""

    @property
    def currents_a(self) -> ComplexArray:
        """In each stretch, in the rotor's frame."""
        return np.asarray(self.stretches["current_a"][:, 0])

    def holds_one_load(self, machine: Machine) -> bool:
        """By the current's size and the torque's sign, which an error of the angle leaves alone."""
        loads_a = np.copysign(np.abs(self.currents_a), self.currents_a.imag)
        return bool(loads_a.std() < _ONE_LOAD_SHARE * machine.rated_current_a)

    @property
    def two_currents(self) -> bool:
        return bool(self.frame["missing_sensor"] != ALL_SENSORS)


def _widen(priors: Records) -> None:
    """A nameplate for calibration may be a guess."""
    wider = np.ones(s.STATES)
    wider[[s.RESISTANCE, s.DELAY, s.DEAD_TIME]] = (
        0.4 / math.sqrt(priors["covariance"][0, s.RESISTANCE, s.RESISTANCE]),
        2,
        2,
    )
    wider[s.MAP :][LINEAR] = wider[s.MAP + MAGNET] = 3
    wider[s.ENCODER_OFFSET] = 10
    for name in ("covariance", "first_covariance"):
        priors[name] *= np.outer(wider, wider)
    for name in ("low", "high"):
        priors[name][0, s.MAP :] *= wider[s.MAP :]
    priors["memory_s"] *= wider**2
    # Caution about changes of speed guards against alarms, but they are what tells the most here.
    priors["flux_std_per_speed"] *= 0.2


def study(
    machine: Machine,
    settings: DetectorSettings,
    calibration: Calibration,
    recordings: Sequence[Recording],
    wide: bool,
    holds_resistance: bool = False,
) -> Study:
    nominals, watch, parts = nominal_record(machine, settings, calibration), None, []
    resistances_ohm, strays_a = [], []
    intake, slowest_rad_s = (
        Intake(nominals),
        max(settings.min_speed_share, SLOW_SHARE) * machine.rated_electrical_rad_s,
    )
    for recording in recordings:
        intake.break_stream()
        for pause, _ in (pause for block in recording() for pause in intake.take(block)):
            if watch is None and intake.frames:
                priors = healthy_prior(machine, settings, calibration, Sensors.of(intake.ring[0]))
                for name in ("covariance", "first_covariance"):  # one delay is stored for both
                    priors[name][0, s.ENCODER_DELAY, s.ENCODER_DELAY] *= 0.01
                if wide:
                    _widen(priors)
                for name in ("covariance", "first_covariance") if holds_resistance else ():
                    priors[name][0, s.RESISTANCE, s.RESISTANCE] = _HELD_SHARE**2
                # No short is looked for, so the tracker takes in whatever it meets.
                blind = replace(settings, min_severity=0.99)
                watch = Watch(
                    machine, blind, calibration, Tracker(nominals, intake.ring, priors, 0), 0.0
                )
            while watch and watch.tracker.frame < intake.frames:
                report = watch.advance(intake.frames)
                if report and report.readings and abs(report.readings.speed_rad_s) > slowest_rad_s:
                    parts.append(report.readings.stretch)
                    resistances_ohm.append(report.readings.resistance_ohm)
                    strays_a.append(watch.standing.strays_a())
            if watch and pause == Pause.INTERRUPTED:
                watch.interrupt()
    stretches = np.array(parts, STRETCH)
    periods, span_s = stretches["turned_rad"].sum() / math.tau, stretches["span_s"].sum()
    if watch is None or periods < _FEWEST_PERIODS or span_s < SHORTEST_S:
        raise InputError(
            f"calibration needs at least {SHORTEST_S} s and {_FEWEST_PERIODS} electrical periods "
            f"of a turning machine; the data holds {span_s:.3g} s and {periods:.1f}"
        )
    whole, tracker = np.zeros(1, STRETCH)[0], watch.tracker
    whole["span_s"] = span_s
    for name in _MEANS:
        whole[name] = np.average(stretches[name], axis=0, weights=stretches["frames"])
    frame = intake.ring[(tracker.frame - 1) % RING]
    return Study(
        tracker.priors[0],
        copied(tracker.beliefs)[0],
        frame,
        whole,
        stretches,
        np.array(resistances_ohm),
        np.array(strays_a),
    )
