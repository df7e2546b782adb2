"""The model, in CasADi's symbols. The kernels in `generated/` are made from this file.

It is Johnson's (2016) voltage equation (5.5), integrated, with the short of (5.12) beside it:

    integral of (v - R i_w) dt  =  exp(j theta) flux(i_w exp(-j theta)),    i_w = i - i_short

That holds in any transient, and needs no derivative of a measurement.
"""

from types import SimpleNamespace as Fields

import casadi
from casadi import SX

from ..numerics.symbols import Complex, Real, pair
from . import states as s

_J = Complex(0.0, 1.0)


def _lost_wb(x: SX, point: Fields) -> Complex:
    """What never reaches the winding: dead time, and the voltage sensors' errors."""
    lost_wb: Complex = pair(x, s.VOLTAGE_OFFSET) * point.step_s
    for pattern, sign_s in enumerate(point.sign_s):
        lost_wb += sign_s * x[s.DEAD_TIME + pattern]
    lost_wb += point.volt_s * (pair(x, s.BUS_RIPPLE) * point.d_axis * point.d_axis).real
    whole_wb: Complex = lost_wb + pair(x, s.VOLTAGE_GAIN) * point.volt_s.conjugate()
    return whole_wb


def winding_voltage_v(x: SX, point: Fields) -> Complex:
    late_rad = point.speed_rad_s * x[s.DELAY]
    voltage_v: Complex = point.voltage_v - _lost_wb(x, point) * (1 / point.step_s)
    return voltage_v * Complex(1 - late_rad**2 / 2, late_rad**3 / 6 - late_rad)


def _shorted(x: SX, nominal: Fields, loop: list[Complex], decay: list[SX]) -> Complex:
    """A short is an admittance along one axis u: its current is G (w + u² conj(w)) / 3."""
    total: Complex = pair(x, s.DIRECT) * (decay[2] * nominal.rated_current_a)
    for term in range(2):
        first, lagged = s.SHORT + 3 * term, loop[term] + pair(x, s.LOOP_START) * decay[term]
        both = lagged * x[first] + pair(x, first + 1) * lagged.conjugate()
        total += both * (1 / (3 * nominal.resistance_ohm))
    return total


def _misread(x: SX, nominal: Fields, point: Fields, current: Complex) -> Complex:
    skew: Complex = pair(x, s.CURRENT_SKEW) * (point.speed_rad_s / nominal.rated_rad_s)
    return (pair(x, s.CURRENT_GAIN) + skew) * current.conjugate()


def terminal_current_a(x: SX, nominal: Fields, point: Fields) -> Complex:
    current_a: Complex = point.current_a - pair(x, s.CURRENT_OFFSET)
    return current_a - _misread(x, nominal, point, point.current_a)


def winding_current_a(x: SX, nominal: Fields, point: Fields) -> Complex:
    """What magnetises the iron."""
    emf_v = point.voltage_v - point.current_a * point.resistance_ohm
    loss_s = nominal.rated_current_a / (nominal.rated_rad_s * nominal.rated_flux_wb)
    stray_a: Complex = _shorted(x, nominal, point.loop_v, point.decay) + emf_v * (
        loss_s * x[s.IRON_LOSS]
    )
    return terminal_current_a(x, nominal, point) - stray_a


def gained_flux_wb(x: SX, nominal: Fields, point: Fields) -> Complex:
    """The left side's step from the frame before."""
    amp_s = point.amp_s - pair(x, s.CURRENT_OFFSET) * point.step_s
    amp_s -= _misread(x, nominal, point, point.amp_s)
    amp_s -= _shorted(x, nominal, point.loop_vs, point.decay_s)
    dropped = amp_s * (1 + x[s.RESISTANCE]) + pair(x, s.JOINT) * point.amp_s.conjugate()
    gained_wb: Complex = point.volt_s - _lost_wb(x, point) - dropped * point.resistance_ohm
    return gained_wb


def _harmonics(x: SX, point: Fields) -> Complex:
    """In the rotor's frame."""
    second: Complex = point.d_axis * point.d_axis
    sixth, back = second * second * second, second.conjugate()
    total: Complex = pair(x, s.STRAY) * back + pair(x, s.THIRDS) * second
    total += pair(x, s.THIRDS + 2) * back * back
    for order, wave in enumerate((sixth, sixth * sixth, point.shaft)):
        first = s.HARMONICS + 4 * order
        both: Complex = pair(x, first) * wave.conjugate() + pair(x, first + 2) * wave
        total += both
    return total


def flux_misfit_wb(x: SX, nominal: Fields, point: Fields) -> Complex:
    """The left side less the right, in the stator's frame."""
    d_axis = point.d_axis * Complex(1.0, x[s.ANGLE] - point.angle_rad)
    current_a = winding_current_a(x, nominal, point) * d_axis.conjugate() * (1 / point.shrink)
    d_a, q_a = current_a.real - point.about_dq_a.real, current_a.imag - point.about_dq_a.imag
    d_h, q_h, cross_h = point.inductances_h
    flux_wb = point.flux_dq_wb + Complex(d_h * d_a + cross_h * q_a, cross_h * d_a + q_h * q_a)
    forwards = point.speed_rad_s / casadi.sqrt(point.speed_rad_s**2 + 1)  # a loss either way
    flux_wb -= _J * current_a * (x[s.LOSS_TANGENT] * forwards * (d_h + q_h) / 2)
    # This form of the delay is exact for the fundamental, and right for a step of the voltage.
    late_rad = point.speed_rad_s * x[s.DELAY]
    held = x[s.HOLD] * (point.speed_rad_s * point.period_s) ** 2
    flux_wb *= 1 + held + late_rad**2 / 2 + late_rad**4 / 4
    flux_wb += pair(x, s.REMAINDER) + _harmonics(x, point) * nominal.rated_flux_wb
    late_wb = point.voltage_v * (x[s.DELAY] * (1 + late_rad**2 / 3))
    late_wb += pair(x, s.VOLTAGE_SKEW) * point.voltage_v.conjugate() * (1 / nominal.rated_rad_s)
    misfit_wb: Complex = pair(x, s.FLUX) - late_wb - flux_wb * d_axis * point.shrink
    return misfit_wb


def angle_misfit_rad(x: SX, point: Fields) -> SX:
    expected_rad = x[s.ANGLE] - x[s.ANGLE_OFFSET] - x[s.ANGLE_DELAY] * point.speed_rad_s
    shaft, d_axis = point.shaft, point.d_axis
    for order, wave in enumerate((shaft, shaft * shaft, d_axis, d_axis * d_axis)):
        expected_rad += (pair(x, s.ANGLE_RIPPLE + 2 * order).conjugate() * wave).real
    return SX(point.measured_rad - expected_rad)


def current_sum(x: SX, speed_share: Real) -> list[Real]:
    """What three sensors sum to: an offset, and so much for each ampere of alpha and of beta.

    The gains that unbalance them show in their sum, and so do their delays, with the other sign.
    """
    unequal = (pair(x, s.CURRENT_GAIN) - pair(x, s.CURRENT_SKEW) * speed_share) * 3.0
    return [x[s.SUM], x[s.SUM + 1] + unequal.real, x[s.SUM + 2] - unequal.imag]


def short_coefficients(z: SX, basis: Fields) -> SX:
    """The six states of `SHORT`, for a conductance in each phase, their axis and their inductance.

    The frames are reduced with one lag. Any other is a mix of that one and of its change, which is
    exact at the signals' frequency.
    """
    total, own = SX.zeros(6), basis.speed_share * basis.lag
    for phase in range(3):
        twice_rad = 2 * (basis.first_axis_rad + phase * casadi.pi * 2 / 3 + z[3])
        shape = z[phase] * casadi.vertcat(1, casadi.cos(twice_rad), casadi.sin(twice_rad))
        ratio = z[phase] * casadi.exp(z[4]) / basis.lag
        first, rest = 1 - own**2 + 2 * own**2 * ratio, 2 - ratio * (1 - own**2)
        total += casadi.vertcat(first * shape, (first - rest) * shape) / (1 + (own * ratio) ** 2)
    return total
