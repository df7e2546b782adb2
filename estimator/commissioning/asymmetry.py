"""What is stored of a healthy drive's unbalance, and how sure that is."""

from dataclasses import replace

import numpy as np

from ..evidence.mimicry import IRON_SHARE
from ..model.flux_map import ComplexArray
from ..model.machine import Machine
from ..model.samples import FloatArray
from ..model.settings import Calibration
from ..tracking.priors import UNBALANCE, stored_units
from .study import Study

_MOST_GAIN, _MOST_SKEW_S = 0.017, 12e-6  # the negative sequence of a sensor 3 % off, or 20 µs late


def _as_sensors(found: Study) -> tuple[FloatArray, FloatArray]:
    """The unbalance as the sensors' gains and skews, and how the gains may differ another day."""
    belief, rest = found.belief, slice(0, 4)
    mean, covariance = belief["mean"][UNBALANCE], belief["covariance"][UNBALANCE, UNBALANCE]
    tight = np.linalg.inv(found.prior["healthy_precision"])[rest, rest]
    gain = covariance[4:, rest] @ np.linalg.inv(covariance[rest, rest] + 0.1 * tight)
    errors = mean[4:] - gain @ mean[rest]
    spread = covariance[4:, 4:] - gain @ covariance[rest, 4:]
    spread = np.linalg.inv(np.linalg.inv(spread)[:4, :4])  # beside those skews
    # It drifts with temperature: by a share of itself, and by a little in any case.
    current = 1e-3 if found.two_currents else 3e-4  # two sensors have no sum to vouch for them
    drift = np.array([current, current, 1e-4, 1e-4]) ** 2
    drift += 0.1**2 * np.repeat((errors[:4].reshape(2, 2) ** 2).sum(axis=1), 2)
    return errors, max(belief["colour"][-1], 1.0) * spread + np.diag(drift)


def mixing(errors: ComplexArray, strays_a: ComplexArray, most: FloatArray) -> ComplexArray:
    """The covariance of the errors, by how far the operating points tell their kinds apart.

    Within one point the tracker goes by the rotor's saliency, as if saturation were known, and is
    surer than it should be. So here any kind, up to its `most`, may be the cause of the whole, and
    the points show only the sum, as well as the inductances are known.
    """
    shown_a2 = strays_a.conj().T @ strays_a / len(strays_a)
    powers_a2 = shown_a2.diagonal().real
    whole_a2 = powers_a2 @ np.abs(errors) ** 2 + 1e-18
    before = np.diag(powers_a2 / whole_a2 + 1 / most**2)
    return np.linalg.inv(before + shown_a2 / (IRON_SHARE**2 * whole_a2))


def with_asymmetry(calibration: Calibration, machine: Machine, found: Study) -> Calibration:
    (errors, spread), units = _as_sensors(found), stored_units(machine)
    most = np.repeat([_MOST_GAIN, _MOST_SKEW_S * machine.rated_electrical_rad_s], 2)
    mixed = mixing(errors.view(complex), found.strays_a[:, 2:], most)
    in_pairs = (np.kron(mixed.real, np.eye(2)) + np.kron(mixed.imag, [[0, -1], [1, 0]])) / 2
    root = np.linalg.cholesky(in_pairs / np.outer(units, units))
    stored = (errors / units).tolist()
    return replace(
        calibration,
        asymmetry=tuple(stored[:4]),
        asymmetry_covariance=tuple((spread / np.outer(units[:4], units[:4])).ravel().tolist()),
        current_skew_s=tuple(stored[4:]),
        asymmetry_mixing_root=tuple(root[np.tril_indices(len(root))].tolist()),
    )
