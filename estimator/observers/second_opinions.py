"""The methods behind `analyze --method`. See docs/recordings.md.

All three take the machine one axis at a time: d flux/dt = v - R i and flux = L_q i + active flux.
"""

from dataclasses import replace

import numpy as np

from ..model.machine import Machine, loop_conductance_s
from ..model.samples import FloatArray
from .berger_reis import ode_observer
from .koenig_mammar import pi_observer
from .observer import Observer
from .opinion import SecondOpinion
from .short_fitting import Residuals, Short, cheapest, inner
from .windows import ComplexArray

Fit = tuple[Short, ComplexArray, ComplexArray]

BANK_SEVERITIES = np.append(0.0, np.geomspace(0.001, 0.5, 128))  # 5 % apart


def _axis_model(machine: Machine) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """E, A, B, C for the state [flux; current] and the input [voltage; active flux]."""
    A = np.array([[0.0, -machine.resistance_ohm], [-1.0, machine.inductance_q_h]])
    return np.diag([1.0, 0.0]), A, np.eye(2), np.array([[0.0, 1.0]])


def _with_output(observer: Observer, C: FloatArray, D: FloatArray) -> Observer:
    return replace(observer, C=C, D=D, W=np.zeros_like(D))


def _most_conductance_s(machine: Machine) -> float:
    return loop_conductance_s(1.0, machine.resistance_ohm, machine.contact_resistance_ohm)


class NominalEmho(SecondOpinion):
    """Johnson (2016), (5.34): the model is simulated, and its current matched to the measured one.

    The unknowns are the first state and a severity in [0, 1] for each half of the horizon. With
    severity written as conductance both enter linearly, so the minimum is found exactly.
    """

    name = "nominal-emho"

    def design(self) -> Observer:
        rate = self.machine.resistance_ohm / self.machine.inductance_q_h
        per_h = 1 / self.machine.inductance_q_h
        A, B = np.array([[-rate]]), np.array([[1.0, rate, 0.0]])
        return Observer(A, B, np.array([[-per_h]]), np.array([[0.0, per_h, 1.0]]), 0 * B, inputs=2)

    def fit(self, residuals: Residuals) -> Fit:
        currents_a = residuals.unit_currents_a
        in_newer = np.arange(currents_a.shape[-1]) >= currents_a.shape[-1] // 2
        older, newer = (residuals.signature(currents_a * half) for half in (~in_newer, in_newer))
        a, b, c = inner(older, older), inner(older, newer), inner(newer, newer)
        p, q = inner(older, residuals.measured), inner(newer, residuals.measured)
        # The minimum over the box lies inside it or on one of its four edges.
        most, zero, determinant = _most_conductance_s(self.machine), 0 * a, a * c - b**2
        candidates = [((c * p - b * q) / determinant, (a * q - b * p) / determinant)]
        for edge in (zero, zero + most):
            candidates += [(edge, (q - b * edge) / c), ((p - b * edge) / a, edge)]
        x, y = np.clip(np.swapaxes(candidates, 0, 1), 0, most)
        costs = a * x**2 + 2 * b * x * y + c * y**2 - 2 * (p * x + q * y)
        best = cheapest(costs)
        mode = best[1:]
        remainder = residuals.measured - x[best] * older[mode] - y[best] * newer[mode]
        own = newer[mode] - b[mode] / a[mode] * older[mode]  # what the older half cannot explain
        return Short(mode[0], mode[1], float(y[best])), own, remainder


class ObserverBank(SecondOpinion):
    """Johnson (2016), (4.2): a Luenberger observer for each phase, lag and severity on a grid.

    They share one gain, so each one's output error is the healthy one's less a signature.
    """

    name = "observer-bank"

    def design(self) -> Observer:
        machine = self.machine
        rate, per_h = machine.resistance_ohm / machine.inductance_q_h, 1 / machine.inductance_q_h
        pole = -rate - machine.rated_electrical_rad_s / 4
        flux = ode_observer([[1]], [[-rate]], [[1, rate]], [[per_h]], [[0, -per_h]], poles=[pole])
        return _with_output(flux, -per_h * flux.C, np.array([[0, per_h, 1]]) - per_h * flux.D)

    def fit(self, residuals: Residuals) -> Fit:
        ohms = (self.machine.resistance_ohm, self.machine.contact_resistance_ohm)
        bank_s = np.array([loop_conductance_s(severity, *ohms) for severity in BANK_SEVERITIES])
        signatures = residuals.signature(residuals.unit_currents_a)
        energy, match = inner(signatures, signatures), inner(signatures, residuals.measured)
        phase, lag, member = cheapest(energy[..., None] * bank_s**2 - 2 * match[..., None] * bank_s)
        remainder = residuals.measured - bank_s[member] * signatures[phase, lag]
        return Short(phase, lag, float(bank_s[member])), signatures[phase, lag], remainder


class UnknownInput(SecondOpinion):
    """Koenig and Mammar (2002): the observer knows no fault, and reconstructs a missing voltage."""

    name = "unknown-input"

    def design(self) -> Observer:
        poles = self.machine.rated_electrical_rad_s * np.array([-1 + 1j, -1 - 1j])
        observer = pi_observer(*_axis_model(self.machine), N=[1, 0], reduced=True, poles=poles)
        return _with_output(observer, observer.C[2:], observer.D[2:])

    def fit(self, residuals: Residuals) -> Fit:
        signatures = residuals.signature(residuals.unit_currents_a)
        energy, match = inner(signatures, signatures), inner(signatures, residuals.measured)
        sizes_s = np.clip(match / energy, 0, _most_conductance_s(self.machine))
        phase, lag = cheapest(energy * sizes_s**2 - 2 * match * sizes_s)
        remainder = residuals.measured - sizes_s[phase, lag] * signatures[phase, lag]
        return Short(phase, lag, float(sizes_s[phase, lag])), signatures[phase, lag], remainder


METHODS: dict[str, type[SecondOpinion]] = {
    method.name: method for method in (NominalEmho, ObserverBank, UnknownInput)
}
