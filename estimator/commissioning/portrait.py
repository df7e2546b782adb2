"""What a calibration has learned, as curves to look at."""

import math
from dataclasses import dataclass

import numpy as np

from ..model import states as s
from ..model.flux_map import ComplexArray
from ..model.iron import FLUX_D, FLUX_Q, iron_record, shapes_at
from ..model.machine import Machine
from ..model.samples import FloatArray
from ..model.settings import Calibration
from .averages import averages_of
from .excerpt import Excerpt
from .hookup import Wiring, current_vector_a
from .identify import Comparison
from .study import Study
from .voltage_balance import WINDOW, Unknowns, balance_v, induced_v

_POINTS = 61


@dataclass(frozen=True)
class FluxCurve:
    """Along one axis, with no current in the other."""

    current_a: FloatArray
    flux_wb: FloatArray
    std_wb: FloatArray


@dataclass(frozen=True)
class Portrait:
    d_curve: FluxCurve
    q_curve: FluxCurve
    shaft_rad: FloatArray
    """From wherever the shaft stood when the last stream began."""
    angle_error_rad: FloatArray
    """The measured angle less the true one."""
    flux_weights: FloatArray
    """The map as it was learned, whether or not it is stored."""
    resistance_ohm: float
    """As the winding usually was."""


def _bent_wb(machine: Machine, weights: FloatArray, currents_a: ComplexArray) -> ComplexArray:
    bent_wb = shapes_at(iron_record(machine), currents_a) @ weights
    return np.asarray(bent_wb[:, FLUX_D] + 1j * bent_wb[:, FLUX_Q])


def _mapped_wb(machine: Machine, found: Study, currents_a: ComplexArray) -> ComplexArray:
    d_wb = machine.flux_linkage_wb + machine.inductance_d_h * currents_a.real
    bent_wb = _bent_wb(machine, found.belief.mean[s.MAP :], currents_a)
    return np.asarray(d_wb + 1j * machine.inductance_q_h * currents_a.imag + bent_wb)


def _curve(machine: Machine, found: Study, part: int) -> FluxCurve:
    shares = np.linspace(0, 1.2, _POINTS) if part == FLUX_Q else np.linspace(-1, 0, _POINTS)
    along = 1j if part == FLUX_Q else 1 + 0j
    currents_a = shares * machine.rated_current_a
    shapes = shapes_at(iron_record(machine), along * currents_a)[:, part]
    variance_wb2 = ((shapes @ found.belief.covariance[s.MAP :, s.MAP :]) * shapes).sum(axis=1)
    flux_wb = (_mapped_wb(machine, found, np.asarray(along * currents_a, complex)) / along).real
    return FluxCurve(currents_a, flux_wb, np.sqrt(np.maximum(variance_wb2, 0)))


def portrait_of(machine: Machine, found: Study) -> Portrait:
    mean = found.belief.mean
    shaft_rad = np.linspace(0, math.tau, 12 * machine.pole_pairs + 4 * _POINTS)
    waves = np.exp(1j * np.outer(shaft_rad, [1, 2, machine.pole_pairs, 2 * machine.pole_pairs]))
    ripple_rad = mean[s.ANGLE_RIPPLE : s.SUM].reshape(-1, 2) @ [1, -1j]
    return Portrait(
        _curve(machine, found, FLUX_D),
        _curve(machine, found, FLUX_Q),
        shaft_rad,
        (waves @ ripple_rad).real - mean[s.ANGLE_OFFSET],
        mean[s.MAP :],
        float(np.median(found.resistances_ohm)),
    )


def compared(
    machine: Machine, calibration: Calibration, portrait: Portrait, excerpt: Excerpt
) -> Comparison:
    """The learned machine against a recording. Raises InputError if too little of that will do."""
    has_angle = bool(np.isfinite(excerpt.angle_rad).any())
    angle_rad = excerpt.angle_rad if has_angle else np.angle(excerpt.voltage_v)
    logged_a = current_vector_a(excerpt, Wiring((0, 1, 2), (1, 1, 1)))
    averages = averages_of(excerpt, logged_a, angle_rad, has_angle)
    straight = Unknowns(
        portrait.resistance_ohm,
        machine.inductance_d_h,
        machine.inductance_q_h,
        machine.flux_linkage_wb,
        calibration.angle_offset_rad,
        calibration.voltage_delay_s * has_angle,  # an angle made from the voltage moves with it
        calibration.angle_delay_s * has_angle,
        calibration.dead_time_v,
        *(0.0, 0.0, 0.0),
    )
    applied_v, needed_v, current_a = balance_v(averages, straight, machine.rated_current_a)
    to_rotor = np.exp(1j * (np.angle(current_a) - np.angle(averages.current_a @ WINDOW)))
    parts_a = averages.current_a * to_rotor[:, None]
    bent_wb = _bent_wb(machine, portrait.flux_weights, parts_a.ravel()).reshape(parts_a.shape)
    needed_v = needed_v + induced_v(averages, bent_wb)
    speed_rad_s = averages.speed_rad_s @ WINDOW
    return Comparison(
        excerpt.t_s[0], averages.t_s, speed_rad_s, current_a, applied_v, needed_v, has_angle
    )
