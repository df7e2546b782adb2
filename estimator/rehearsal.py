"""Made-up input on which the kernels are compiled, in two halves that take about as long."""

import math

import numpy as np

from .checks.clipping import is_clipped
from .checks.stretch import stretch_of
from .frontend.intake import Intake
from .horizon.newton import solve
from .horizon.program import HYPOTHESIS, MOMENTS, SOLUTION
from .horizon.sweep import SWEEP, WIDTH, sweep
from .model.iron import iron_record, shapes_at
from .model.machine import Machine
from .model.nominal import nominal_record
from .model.samples import SampleBlock
from .model.settings import DetectorSettings
from .model.vectors import AXES
from .tracking.tracker import Tracker
from .trigger.onset import alert_of

_TURNS, _SAMPLES = 48, 48  # the latter in each turn


def shorted(machine: Machine) -> SampleBlock:
    """The machine at half its rated speed with no load, and half way a short in phase a."""
    speed_rad_s = machine.rated_electrical_rad_s / 2
    turns = max(_TURNS, speed_rad_s / 4)
    theta_rad = np.arange(0, turns * math.tau, math.tau / _SAMPLES)
    waves = (1j * np.exp(1j * theta_rad)[:, None] / AXES).real
    shunted_a = waves[:, :1] * AXES.real * (theta_rad[:, None] > turns * math.pi)
    voltages_v = waves * machine.flux_linkage_wb * speed_rad_s
    currents_a = shunted_a * machine.rated_current_a / 4
    return SampleBlock.from_arrays(theta_rad / speed_rad_s, currents_a, voltages_v, theta_rad)


def _empty_stages(machine: Machine) -> tuple[Intake, Tracker]:
    nominals = nominal_record(machine, DetectorSettings(), None)
    intake = Intake(nominals)
    return intake, Tracker(nominals, intake.ring, 1)


def compile_tracker(machine: Machine) -> None:
    intake, tracker = _empty_stages(machine)
    tracker.advance(0, 0.0, 0.0, 0.0)
    sweep(
        tracker.states, tracker.nominals, intake.ring, tracker.steps,
        (0, 0, 0, False, False), np.zeros(1, SWEEP), np.zeros((1, 3, WIDTH)), np.zeros(1),
    )  # fmt: skip


def compile_other_stages(machine: Machine) -> None:
    """Their large kernels. The small ones are left to the first call."""
    intake, tracker = _empty_stages(machine)
    list(intake.take(shorted(machine)[:1]))
    stretch_of(tracker, 0, 0)
    alert_of(tracker, 1, 0.0)
    is_clipped(intake.ring, 0, 0, False)
    shapes_at(iron_record(machine), 0j)
    solve(np.zeros(1, MOMENTS), np.zeros(0, HYPOTHESIS), np.zeros(0, SOLUTION))
