"""Flux against current: the nameplate's straight lines, plus a weighted sum of shapes.

Each shape is the gradient of a co-energy that is even in the q current, so the map is reciprocal,
and what is learned while motoring holds while braking. A weight of 1 is one standard deviation of
what a nameplate leaves open.
"""

import math

import numpy as np

from ..numerics.compiled import Record, kernel, record_type
from .machine import Machine
from .samples import FloatArray

FLUX_D, FLUX_Q, SLOPE_D, SLOPE_Q, SLOPE_CROSS = range(5)
# Currents are shares of rated current.
_KNEES = np.array([0.3, 0.8, 1.8])
_KNEE_STDS = (0.3, 0.45, 0.7)
_NAMEPLATE_AT = 0.5  # a datasheet's inductance holds at a middling load
_Q_CENTRES, _Q_WIDTH = np.array([0.0, 0.25, 0.5, 0.8, 1.15]), 0.25
_GRID_D, _GRID_Q, _GRID_WIDTH = np.array([-1.0, -0.5, 0.0]), np.array([0.0, 0.4, 0.8, 1.2]), 0.45
_BUMP_STD = 0.04  # of the inductance, for each bump
MAGNET, _LINEAR_D, _LINEAR_Q, _LINEAR_BOTH, _KNEE = range(5)
LINEAR = slice(_LINEAR_D, _KNEE)
_CROSS = _KNEE + len(_KNEES)
_BEND_D, _Q_BUMP = _CROSS + 1, _CROSS + 2
_GRID = _Q_BUMP + len(_Q_CENTRES)
KNEES, Q_BUMPS = slice(_KNEE, _CROSS), slice(_Q_BUMP, _GRID)
SHAPES = _GRID + len(_GRID_D) * len(_GRID_Q)
MAGNET_STD = 0.08

IRON = record_type(
    flux_wb=float,
    inductance_d_h=float,
    inductance_q_h=float,
    rated_current_a=float,
    scale_h=(float, SHAPES),
)


def iron_record(machine: Machine) -> Record:
    d_h, q_h, rated_a = machine.inductance_d_h, machine.inductance_q_h, machine.rated_current_a
    mean_h = math.sqrt(d_h * q_h)
    apart = 0.02 if abs(q_h - d_h) < 0.1 * d_h else 0.08  # a round rotor has one inductance
    scale_h = np.full(SHAPES, _BUMP_STD * mean_h)
    scale_h[MAGNET] = MAGNET_STD * machine.flux_linkage_wb / rated_a
    scale_h[LINEAR] = apart * d_h, apart * q_h, math.sqrt(0.1**2 - apart**2) * q_h
    scale_h[_KNEE:_CROSS] = np.multiply(_KNEE_STDS, q_h)
    scale_h[_CROSS], scale_h[_BEND_D] = 0.1 * mean_h, 0.12 * d_h
    scale_h[_Q_BUMP:_GRID] = _BUMP_STD * q_h
    return np.array([(machine.flux_linkage_wb, d_h, q_h, rated_a, scale_h)], IRON)[0]


@kernel
def _bump(x: float, centre: float, width: float) -> tuple[float, float, float]:
    """A Gaussian of curvature -1 at its centre, with its two derivatives."""
    z = (x - centre) / width
    height = math.exp(-0.5 * z * z)
    return width * width * height, -width * z * height, (z * z - 1) * height


@kernel
def _mirrored_bump(y: float, centre: float, width: float) -> tuple[float, float, float]:
    right, left = _bump(y, centre, width), _bump(y, -centre, width)
    return right[0] + left[0], right[1] + left[1], right[2] + left[2]


@kernel
def _put(out: FloatArray, shape: int, values: tuple[float, float, float, float, float]) -> None:
    for part in range(5):
        out[part, shape] = values[part]


@kernel
def fill_shapes(iron: Record, current_dq_a: complex, out: FloatArray) -> None:
    """Each shape's two fluxes and three incremental inductances, in rows `FLUX_D` onward."""
    x, y = current_dq_a.real / iron.rated_current_a, current_dq_a.imag / iron.rated_current_a
    ratio = iron.inductance_d_h / iron.inductance_q_h
    _put(out, MAGNET, (1.0, 0.0, 0.0, 0.0, 0.0))
    _put(out, _LINEAR_D, (x, 0.0, 1.0, 0.0, 0.0))
    _put(out, _LINEAR_Q, (0.0, y, 0.0, 1.0, 0.0))
    _put(out, _LINEAR_BOTH, (ratio * x, y, ratio, 1.0, 0.0))
    along = 0.5 * min(ratio, 1.0) ** 1.5  # how much the d current shares the q axis's iron
    for knee in range(len(_KNEES)):
        square = _KNEES[knee] ** 2 + y * y + along * x * x
        secant = math.sqrt((_KNEES[knee] ** 2 + _NAMEPLATE_AT**2) / square)
        less, bend, d = secant - 1, secant / square, along * x
        slopes = along * less - bend * d * d, less - bend * y * y, -bend * d * y
        _put(out, _KNEE + knee, (less * d, less * y, slopes[0], slopes[1], slopes[2]))
    root = math.sqrt(0.25 + y * y)
    _put(out, _CROSS, (root - 0.5, x * y / root, 0.0, 0.25 * x / root**3, y / root))
    root = math.sqrt(1 + x * x)
    _put(out, _BEND_D, (root - 1, 0.0, x / root, 0.0, 0.0))
    for place in range(len(_Q_CENTRES)):
        q = _mirrored_bump(y, _Q_CENTRES[place], _Q_WIDTH)
        _put(out, _Q_BUMP + place, (0.0, q[1], 0.0, q[2], 0.0))
    bumps_d = (
        _bump(x, _GRID_D[0], _GRID_WIDTH),
        _bump(x, _GRID_D[1], _GRID_WIDTH),
        _bump(x, _GRID_D[2], _GRID_WIDTH),
    )
    for row in range(len(_GRID_Q)):
        q = _mirrored_bump(y, _GRID_Q[row], _GRID_WIDTH)
        q0, q1, q2 = q[0] / _GRID_WIDTH**2, q[1] / _GRID_WIDTH**2, q[2] / _GRID_WIDTH**2
        for column in range(len(_GRID_D)):
            d0, d1, d2 = bumps_d[column]
            shape = _GRID + row * len(_GRID_D) + column
            _put(out, shape, (d1 * q0, d0 * q1, d2 * q0, d0 * q2, d1 * q1))
    for part in range(5):
        unit = iron.rated_current_a if part < SLOPE_D else 1.0
        for shape in range(SHAPES):
            out[part, shape] *= unit * iron.scale_h[shape]


@kernel
def set_tangent(iron: Record, shapes: FloatArray, weights: FloatArray, point: Record) -> None:
    """At the point's current: the flux, and the inductances held to what iron can have."""
    d_h, q_h, cross_h = iron.inductance_d_h, iron.inductance_q_h, 0.0
    d_wb, q_wb = iron.flux_wb + d_h * point.about_dq_a.real, q_h * point.about_dq_a.imag
    for shape in range(SHAPES):
        d_wb += shapes[FLUX_D, shape] * weights[shape]
        q_wb += shapes[FLUX_Q, shape] * weights[shape]
        d_h += shapes[SLOPE_D, shape] * weights[shape]
        q_h += shapes[SLOPE_Q, shape] * weights[shape]
        cross_h += shapes[SLOPE_CROSS, shape] * weights[shape]
    d_h, q_h = max(d_h, iron.inductance_d_h / 4), max(q_h, iron.inductance_q_h / 6)
    most_h = math.sqrt(d_h * q_h / 2)
    point.flux_dq_wb, inductances_h = complex(d_wb, q_wb), point.inductances_h
    inductances_h[0], inductances_h[1] = d_h, q_h
    inductances_h[2] = min(most_h, max(-most_h, cross_h))


@kernel
def through(inductances_h: FloatArray, current_dq_a: complex) -> complex:
    """The flux that a small current adds."""
    d_h, q_h, cross_h = inductances_h[0], inductances_h[1], inductances_h[2]
    d_a, q_a = current_dq_a.real, current_dq_a.imag
    return complex(d_h * d_a + cross_h * q_a, cross_h * d_a + q_h * q_a)


def shapes_at(iron: Record, currents_dq_a: "np.typing.ArrayLike") -> FloatArray:
    """`fill_shapes` for each of several currents."""
    currents = np.atleast_1d(np.asarray(currents_dq_a, complex))
    shapes = np.zeros((len(currents), 5, SHAPES))
    for current_a, out in zip(currents, shapes, strict=True):
        fill_shapes(iron, current_a, out)
    return shapes
