"""The two usual detectors: a negative-sequence residual, and an extended Kalman filter.

Each turns a recording into the unbalanced part of the admittance, one complex number a sample:
Y exp(2j axis) for a short of admittance Y. Both get samples with jitter, gaps and spikes already
mended, and a measured winding temperature where there is one.
"""

from dataclasses import dataclass

import numba
import numpy as np

from turnwatch.estimator.observers.short_fitting import active_flux_wb
from turnwatch.estimator.observers.windows import AXES, Window, newest_window


@dataclass(frozen=True)
class Mended:
    window: Window
    t_s: np.ndarray
    speed_rad_s: np.ndarray
    resistance_ohm: float


def mended(case):
    machine, t_s = case.config.machine, case.samples.t_s
    window = newest_window(case.samples.rows, t_s[-1] - t_s[0], 0.0)
    count, temp_c = len(window.theta_rad), window.winding_temp_c
    now = np.arange(count)
    before = np.maximum(now - round(0.004 / window.step_s), 0)
    turned_rad = window.theta_rad - window.theta_rad[before]
    wait_s = np.median(np.diff(t_s))  # a spike is known by the sample after it
    return Mended(
        window,
        t_s[-1] - (count - 1 - now) * window.step_s + wait_s,
        turned_rad / (np.maximum(now - before, 1) * window.step_s),
        machine.resistance_ohm if temp_c is None else machine.resistance_at(temp_c),
    )


def _over_last(turns, window, steps):
    """Sums of what happens between samples, over a sliding angle."""
    path_rad = np.append(0, np.abs(np.diff(window.theta_rad)).cumsum())
    total = np.append(0, steps.cumsum())
    return total - np.interp(path_rad - 2 * np.pi * turns, path_rad, total)


def load_change_a(window):
    """How far the d and q currents have just moved, without the ripple that a short makes."""
    dq_a = (window.current_a / window.d_axis)[1:]
    mean_a = _over_last(0.5, window, dq_a) / np.maximum(
        _over_last(0.5, window, np.ones(len(dq_a))), 1
    )
    return _over_last(1, window, np.abs(np.diff(mean_a)))


def negative_sequence(case, signals, turns):
    """The negative sequence of the healthy model's voltage residual, over the last `turns`.

    The window spans an angle and not a time, so other harmonics cancel at any speed.
    """
    machine, window = case.config.machine, signals.window
    current_a, d_axis = window.current_a, window.d_axis
    flux_wb = machine.inductance_q_h * current_a + active_flux_wb(machine, current_a, d_axis)
    flux_wb += machine.flux_linkage_wb * d_axis
    drive_v = window.voltage_v - signals.resistance_ohm * current_a
    residual_wb = window.step_s * (drive_v[1:] + drive_v[:-1]) / 2 - np.diff(flux_wb)
    midway = np.exp(0.5j * (window.theta_rad[1:] + window.theta_rad[:-1]))
    backward_wb = _over_last(turns, window, residual_wb * midway)
    forward_wb = _over_last(turns, window, (window.voltage_v / d_axis)[1:] * window.step_s)
    mean_h = (machine.inductance_d_h + machine.inductance_q_h) / 2
    backward_ohm = signals.resistance_ohm - 1j * signals.speed_rad_s * mean_h
    return -3 * backward_wb / (backward_ohm * forward_wb.conj() + 1e-30)


FLUX, OHM, D_H, Q_H, MAGNET, OFFSET, DEAD_TIME, SHORTS, STATES = 0, 2, 3, 4, 5, 7, 9, 10, 13


@numba.njit
def _put(matrix, column, vector):
    matrix[0, column], matrix[1, column] = vector.real, vector.imag


@numba.njit
def _kalman(current_a, voltage_v, d_axis, step_s, x, P, growth, noise_a2):
    unbalance, slopes = np.zeros(len(d_axis), np.complex128), np.zeros((2, STATES))
    for k in range(1, len(d_axis)):
        mean_v, mean_a = (
            (voltage_v[k] + voltage_v[k - 1]) / 2,
            (current_a[k] + current_a[k - 1]) / 2,
        )
        slopes[:], signs, shunted_a = 0.0, 0j, 0j
        for phase in range(3):
            signs += 2 / 3 * AXES[phase] * np.sign((mean_a / AXES[phase]).real)
            unit_a = 2 / 3 * AXES[phase] * (mean_v / AXES[phase]).real
            shunted_a += x[SHORTS + phase] * unit_a
            _put(slopes, SHORTS + phase, x[OHM] * unit_a)
        _put(slopes, OHM, shunted_a - mean_a)
        _put(slopes, DEAD_TIME, -signs)
        slopes[0, OFFSET] = slopes[1, OFFSET + 1] = 1.0
        rate_v = mean_v - x[OHM] * (mean_a - shunted_a) - x[DEAD_TIME] * signs
        x[0] += step_s * (rate_v.real + x[OFFSET])
        x[1] += step_s * (rate_v.imag + x[OFFSET + 1])
        P[:2] += step_s * slopes @ P
        P[:, :2] += step_s * P @ slopes.T
        for index in range(STATES):
            P[index, index] += step_s * growth[index]

        axis = d_axis[k]
        dq_wb = complex(x[0], x[1]) / axis - complex(x[MAGNET], x[MAGNET + 1])
        per_d, per_q = axis / x[D_H], 1j * axis / x[Q_H]
        expected_a = dq_wb.real * per_d + dq_wb.imag * per_q
        slopes[:] = 0.0
        _put(slopes, FLUX, axis.real * per_d - axis.imag * per_q)
        _put(slopes, FLUX + 1, axis.imag * per_d + axis.real * per_q)
        _put(slopes, D_H, -dq_wb.real * per_d / x[D_H])
        _put(slopes, Q_H, -dq_wb.imag * per_q / x[Q_H])
        _put(slopes, MAGNET, -per_d)
        _put(slopes, MAGNET + 1, -per_q)
        for phase in range(3):
            unit_a = 2 / 3 * AXES[phase] * (voltage_v[k] / AXES[phase]).real
            expected_a += x[SHORTS + phase] * unit_a
            _put(slopes, SHORTS + phase, unit_a)
        error_a, spread = current_a[k] - expected_a, P @ slopes.T
        S = slopes @ spread + noise_a2 * np.eye(2)
        inverse = np.array([[S[1, 1], -S[0, 1]], [-S[1, 0], S[0, 0]]])
        gain = spread @ inverse / (S[0, 0] * S[1, 1] - S[0, 1] * S[1, 0])
        x += gain[:, 0] * error_a.real + gain[:, 1] * error_a.imag
        P -= gain @ spread.T
        P[:] = (P + P.T) / 2
        unbalance[k] = np.sum(x[SHORTS:] * AXES**2)
    return unbalance


def extended_kalman(case, signals, agility):
    """Estimates flux, R, L_d, L_q, the magnet's flux and angle, offsets, dead time, three shorts.

    `agility` is how far a severity may wander in a second.
    """
    config, window, ohm = case.config, signals.window, signals.resistance_ohm
    machine, noise = config.machine, config.detector.noise(config.machine, config.calibration)
    d_h, q_h, magnet_wb = machine.inductance_d_h, machine.inductance_q_h, machine.flux_linkage_wb
    flux_wb = q_h * window.current_a[0] + magnet_wb * window.d_axis[0]
    flux_wb += active_flux_wb(machine, window.current_a[:1], window.d_axis[:1])[0]
    x = np.array([flux_wb.real, flux_wb.imag, ohm, d_h, q_h, magnet_wb, *np.zeros(7)])
    error_v = 0.005 * machine.rated_electrical_rad_s * magnet_wb
    stds = [0.2 * magnet_wb] * 2 + [0.2 * ohm, 0.05 * d_h, 0.05 * q_h] + [0.08 * magnet_wb] * 2
    stds = np.array(stds + [error_v] * 3 + [0.001 / ohm] * 3)
    growth = (0.05 * stds) ** 2
    growth[:2] = (noise.voltage_v**2 + error_v**2) * window.step_s
    growth[SHORTS:] = (agility / ohm) ** 2
    # Encoder steps and the magnets' harmonics reach the current through the flux.
    noise_a2 = noise.current_a**2 + (magnet_wb / d_h) ** 2 * (noise.angle_rad**2 + 0.003**2)
    signals = (window.current_a, window.voltage_v, window.d_axis, window.step_s)
    return _kalman(*signals, x, np.diag(stds**2), growth, noise_a2)
