"""What a calibration has learned, as curves to look at."""

import math
from dataclasses import dataclass

import numpy as np

from ..model import states as s
from ..model.flux_map import ComplexArray
from ..model.iron import FLUX_D, FLUX_Q, iron_record, shapes_at
from ..model.machine import Machine
from ..model.samples import FloatArray
from .study import Study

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
    running_s: FloatArray
    """The time learned from, up to each partition. The rest are that partition's means."""
    speed_rad_s: FloatArray
    current_a: ComplexArray
    voltage_v: ComplexArray
    """What reached the winding."""
    fitted_v: ComplexArray
    """What the learned machine needs for that current and speed."""


def _mapped_wb(machine: Machine, found: Study, currents_a: ComplexArray) -> ComplexArray:
    bent_wb = shapes_at(iron_record(machine), currents_a) @ found.belief["mean"][s.MAP :]
    d_wb = machine.flux_linkage_wb + machine.inductance_d_h * currents_a.real + bent_wb[:, FLUX_D]
    return np.asarray(d_wb + 1j * (machine.inductance_q_h * currents_a.imag + bent_wb[:, FLUX_Q]))


def _curve(machine: Machine, found: Study, part: int) -> FluxCurve:
    shares = np.linspace(0, 1.2, _POINTS) if part == FLUX_Q else np.linspace(-1, 0, _POINTS)
    along = 1j if part == FLUX_Q else 1 + 0j
    currents_a = shares * machine.rated_current_a
    shapes = shapes_at(iron_record(machine), along * currents_a)[:, part]
    variance_wb2 = ((shapes @ found.belief["covariance"][s.MAP :, s.MAP :]) * shapes).sum(axis=1)
    flux_wb = (_mapped_wb(machine, found, np.asarray(along * currents_a, complex)) / along).real
    return FluxCurve(currents_a, flux_wb, np.sqrt(np.maximum(variance_wb2, 0)))


def portrait_of(machine: Machine, found: Study) -> Portrait:
    mean, stretches = found.belief["mean"], found.stretches
    shaft_rad = np.linspace(0, math.tau, 12 * machine.pole_pairs + 4 * _POINTS)
    waves = np.exp(1j * np.outer(shaft_rad, [1, 2, machine.pole_pairs, 2 * machine.pole_pairs]))
    ripple_rad = mean[s.ENCODER_RIPPLE : s.HARMONICS].reshape(-1, 2) @ [1, -1j]
    currents_a, speeds_rad_s = found.currents_a, stretches["speed_rad_s"]
    running_s, flux_wb = np.cumsum(stretches["span_s"]), _mapped_wb(machine, found, currents_a)
    fitted_v = found.resistances_ohm * currents_a + 1j * speeds_rad_s * flux_wb
    return Portrait(
        _curve(machine, found, FLUX_D),
        _curve(machine, found, FLUX_Q),
        shaft_rad,
        (waves @ ripple_rad).real - mean[s.ENCODER_OFFSET],
        running_s,
        speeds_rad_s,
        currents_a,
        stretches["voltage_v"][:, 0],
        fitted_v + np.gradient(flux_wb, running_s),
    )
