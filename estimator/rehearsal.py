"""Made-up input on which the kernels are compiled, in two halves that take about as long."""

import math

import numpy as np

from .evidence.mimicry import mimicry_since
from .evidence.onset import describe_window
from .evidence.ranking import WINDOW, fit_rows, unfitted
from .evidence.signatures import onset_gram, standing_gram
from .evidence.stretch import stretch_of
from .evidence.table import Table
from .frontend.frames import ALL_SENSORS
from .frontend.intake import Intake
from .model import states as s
from .model.iron import iron_record, shapes_at
from .model.machine import Machine
from .model.nominal import nominal_record
from .model.samples import SampleBlock
from .model.settings import DetectorSettings
from .numerics.algebra import inverse
from .sizing.columns import moments
from .sizing.newton import coefficients, gauss_newton
from .sizing.program import COEFFICIENTS, PROGRAM, VARIABLES
from .tracking.belief import PRIOR
from .tracking.tracker import Tracker


def idling(machine: Machine) -> SampleBlock:
    """The machine at half its rated speed, with no current."""
    speed_rad_s = machine.rated_electrical_rad_s / 2
    t_s = np.arange(2000) * min(1e-4, 0.2 / speed_rad_s)
    theta_rad = speed_rad_s * t_s
    waves = np.sin(np.arange(3) * math.tau / 3 - theta_rad[:, None])
    return SampleBlock.from_arrays(
        t_s, 0.0, waves * machine.flux_linkage_wb * speed_rad_s, theta_rad
    )


def _empty_stages(machine: Machine) -> tuple[Intake, Tracker]:
    nominals = nominal_record(machine, DetectorSettings(), None)
    intake = Intake(nominals)
    return intake, Tracker(nominals, intake.ring, np.zeros(1, PRIOR), 0)


def compile_tracker(machine: Machine) -> None:
    _empty_stages(machine)[1].advance(0)


def compile_other_stages(machine: Machine) -> None:
    """Their large kernels. The small ones are left to the first call."""
    intake, tracker = _empty_stages(machine)
    nominals, steps, table = (
        tracker.nominals,
        tracker.steps,
        Table(machine, tracker.nominals[0], ALL_SENSORS),
    )
    list(intake.take(idling(machine)[:1]))
    stretch_of(intake.ring, steps, nominals, 0, 1)
    healthy = np.eye(s.UNBALANCES)
    standing_gram(tracker.beliefs, tracker.priors, nominals, np.zeros(s.UNBALANCES), healthy, 1.0)
    windows = np.zeros(1, WINDOW)
    fit_rows(onset_gram(intake.ring, steps, nominals, 0, 0), table.rows, windows, unfitted(table))
    describe_window(intake.ring, steps, nominals, 1, 0.0, windows)
    mimicry_since(intake.ring, steps, nominals, 1, 0.0, windows)
    shapes_at(iron_record(machine), 0j)
    inverse(healthy, 0, s.UNBALANCES)
    coefficients(np.zeros(VARIABLES), 0.0, 0.0)
    moments(steps, nominals, 0, 0, np.zeros((s.STATES, COEFFICIENTS)), True)
    gauss_newton(np.zeros(1, PROGRAM))
