"""The winding's resistance, from one fit of the flux balance to all recordings at once.

Its drop is a few per cent of the voltage, and dead time and the flux map can each pass for it.
Only the same load at two speeds tells them apart, and the tracker forgets one before the other.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..decision.thresholds import SLOW_SHARE
from ..frontend.frames import AMP_SECONDS, RESTING_SIGNS, SHARP_SIGNS, SOFT_SIGNS, VOLT_SECONDS
from ..model.flux_map import ComplexArray
from ..model.iron import FLUX_D, FLUX_Q, SHAPES, SLOPE_D, shapes_at
from ..model.samples import FloatArray
from ..numerics.compiled import Record, Records

# The first unknowns, and their standard deviations before the fit.
_RESISTANCE, _OFFSET, _MAP = range(3)
_RESISTANCE_STD, _OFFSET_STD_RAD, _WEIGHT_STD = 0.4, 0.05, 3.0
_DEAD_TIME_SHARE = 0.01  # of the bus
_DETAIL_SHARE = 6e-5  # of the bus: how the dead time may vary with load, beyond its three shapes
_LOADS, _LOAD_WIDTH = np.linspace(0.15, 1.35, 9), 0.15  # of rated current; below, dead time rules
_LEAST_NOISE_SHARE = 3e-5  # of the bus
_FEWEST_WINDOWS, _LINEARISATIONS, _REWEIGHINGS = 8, 3, 5


class Resistance(NamedTuple):
    ohm: float
    std_ohm: float

    def beside(self, stated: "Resistance") -> "Resistance":
        """Joined with a stated one, which counts for less the more this one contradicts it."""
        apart_ohm = self.ohm - stated.ohm
        stated_ohm2 = max(stated.std_ohm**2, apart_ohm**2 - self.std_ohm**2)
        share = stated_ohm2 / (stated_ohm2 + self.std_ohm**2)
        return Resistance(stated.ohm + share * apart_ohm, math.sqrt(share) * self.std_ohm)


class _Windows:
    """The rotor and the iron in each frame, for one guess of the angle's offset and of the map."""

    def __init__(
        self, nominal: Record, frames: Records, offset_rad: float, weights: FloatArray
    ) -> None:
        self.frames, self.angle_rad = frames, np.unwrap(frames["angle_rad"]) + offset_rad
        t_s = np.cumsum(frames["step_s"], axis=1)
        powers = (t_s / t_s[:, -1:])[..., None] ** np.arange(3)
        curve = np.linalg.pinv(powers) @ self.angle_rad[..., None]
        self.smooth_rad = (powers @ curve)[..., 0]
        self.speed_rad_s = (curve[:, 1] + 2 * curve[:, 2] * powers[..., 1]) / t_s[:, -1:]
        shrink = 1 - 0.5 * self.speed_rad_s**2 * frames["spread_s2"]
        self.d_axis = np.exp(1j * self.angle_rad) * shrink
        self.current_a = current_a = frames["current_a"] / self.d_axis
        self.load = np.abs(current_a) / nominal["rated_current_a"]
        iron = nominal["iron"]
        d_h, q_h = iron["inductance_d_h"], iron["inductance_q_h"]
        shapes = shapes_at(iron, current_a.ravel()).reshape(*current_a.shape, -1, SHAPES)
        self.shapes_wb = shapes[..., FLUX_D, :] + 1j * shapes[..., FLUX_Q, :]
        self.stated_wb = iron["flux_wb"] + d_h * current_a.real + 1j * q_h * current_a.imag
        self.flux_wb = self.stated_wb + self.shapes_wb @ weights
        self._slopes_h = np.moveaxis(shapes[..., SLOPE_D:, :] @ weights + (d_h, q_h, 0), -1, 0)

    def through(self, current_a: ComplexArray) -> ComplexArray:
        (d_h, q_h, cross_h), d_a, q_a = self._slopes_h, current_a.real, current_a.imag
        return np.asarray(d_h * d_a + cross_h * q_a + 1j * (cross_h * d_a + q_h * q_a))

    def gained(self, flux_dq_wb: ComplexArray) -> ComplexArray:
        """In the stator's frame, from each frame to the next."""
        return np.asarray(np.diff(flux_dq_wb * self.d_axis))


def _terms_wb(nominal: Record, at: _Windows) -> Iterator[ComplexArray]:
    """What one standard deviation of each unknown adds to the balance. Last, what they must add."""
    frames, later, bus_v = at.frames, at.frames[:, 1:], nominal["bus_v"]
    integral, step_rad = np.moveaxis(later["integral"], -1, 0), at.speed_rad_s * frames["period_s"]
    hot_ohm = nominal["resistance_ohm_per_k"] * later["temp_c"]
    hot_ohm += nominal["resistance_at_zero_c_ohm"]
    ohm = np.where(np.isnan(hot_ohm), nominal["resistance_ohm"], hot_ohm)
    turned_wb = 1j * at.flux_wb - at.through(1j * at.current_a)
    yield _RESISTANCE_STD * ohm * integral[AMP_SECONDS]
    yield _OFFSET_STD_RAD * at.gained(turned_wb)
    yield from (_WEIGHT_STD * at.gained(at.shapes_wb[..., shape]) for shape in range(SHAPES))

    dead_v = _DEAD_TIME_SHARE * bus_v
    yield from (dead_v * integral[signs] for signs in (SHARP_SIGNS, RESTING_SIGNS))
    yield 0.3 * dead_v * (integral[SOFT_SIGNS] - integral[SHARP_SIGNS])
    for load in _LOADS:
        near = np.exp(-0.5 * ((at.load[:, 1:] - load) / _LOAD_WIDTH) ** 2)
        yield _DETAIL_SHARE * bus_v * near * integral[SHARP_SIGNS]
    # The delays of the angle and of the voltage, a voltage that is held, and the iron's loss.
    yield at.gained(turned_wb * step_rad)
    yield np.diff(frames["voltage_v"] * frames["period_s"])
    yield 0.1 * at.gained(at.flux_wb * step_rad**2)
    emf_share = at.speed_rad_s * at.flux_wb / (nominal["rated_rad_s"] * nominal["rated_flux_wb"])
    yield 0.015 * nominal["rated_current_a"] * at.gained(at.through(1j * emf_share))
    # These turn against the rotor, so a window averages them out except at a low speed.
    for part in (1, 1j):
        yield 0.002 * bus_v * part * later["step_s"]
        yield 0.005 * at.gained(at.through(part * frames["current_a"].conj() / at.d_axis))
        for order in (-6, 6, -12, 12):
            wave = part * np.exp(1j * order * at.angle_rad)
            yield 0.008 * nominal["rated_flux_wb"] * at.gained(wave)
    yield integral[VOLT_SECONDS] - ohm * integral[AMP_SECONDS] - at.gained(at.stated_wb)


def _equations(nominal: Record, at: _Windows) -> ComplexArray:
    """Each loaded window's mean of the terms, seen from the rotor, as shares of the bus.

    Under a taper that ends at zero, no noisy current is ever differenced.
    """
    steps_s = at.frames["step_s"][:, 1:]
    taper = np.hanning(steps_s.shape[1] + 2)[1:-1]
    weight = taper * np.exp(-0.5j * (at.smooth_rad[:, 1:] + at.smooth_rad[:, :-1]))
    weight /= (steps_s @ taper)[:, None] * nominal["bus_v"]
    means = np.column_stack([(weight * term).sum(axis=1) for term in _terms_wb(nominal, at)])
    loaded = np.quantile(at.load, 0.1, axis=1) > _LOADS[0]
    turning = np.abs(at.speed_rad_s).min(axis=1) > SLOW_SHARE * nominal["rated_rad_s"]
    return np.asarray(means[loaded & turning])


def _solved(equations: ComplexArray) -> tuple[FloatArray, FloatArray]:
    """The unknowns and their covariance. A window that fits badly counts for little."""
    terms, wanted = equations[:, :-1], equations[:, -1]
    variances = np.full(len(wanted), 1e-3**2)
    for _ in range(_REWEIGHINGS):
        weighed = terms.conj().T / variances
        covariance = np.linalg.inv((weighed @ terms).real + np.eye(len(weighed)))
        unknowns = covariance @ (weighed @ wanted).real
        misfits = np.abs(wanted - terms @ unknowns) ** 2
        variances = 1.5 * np.median(misfits) + 0.5 * misfits + _LEAST_NOISE_SHARE**2
    return unknowns, covariance


def fit_resistance(nominal: Record, frames: Records, offset_rad: float) -> Resistance | None:
    """At the machine's stated temperature. None where too few windows of `frames` carry a load."""
    weights = np.zeros(SHAPES)
    for _ in range(_LINEARISATIONS):
        if len(frames) < _FEWEST_WINDOWS:
            return None
        equations = _equations(nominal, _Windows(nominal, frames, offset_rad, weights))
        if len(equations) < _FEWEST_WINDOWS:
            return None
        unknowns, covariance = _solved(equations)
        offset_rad += _OFFSET_STD_RAD * unknowns[_OFFSET]
        weights = _WEIGHT_STD * unknowns[_MAP : _MAP + SHAPES]
    ohm = float(nominal["resistance_ohm"])
    return Resistance(
        ohm * float(1 + _RESISTANCE_STD * unknowns[_RESISTANCE]),
        ohm * _RESISTANCE_STD * math.sqrt(covariance[_RESISTANCE, _RESISTANCE]),
    )
