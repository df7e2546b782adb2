"""Small pieces that the flux balance, its slopes and the explanations' signatures share."""

import math

from ..model import states as s
from ..model.iron import through
from ..model.samples import FloatArray
from ..model.vectors import squared
from ..numerics.compiled import Record, kernel

LIGHT_SHARE = 0.03  # of rated current: below it, dead time rules what flows


@kernel
def pair(values: FloatArray, place: int) -> complex:
    return complex(values[place], values[place + 1])


@kernel
def misread(mean: FloatArray, speed_share: float) -> complex:
    """The negative sequence that the current sensors add, for each ampere."""
    return pair(mean, s.CURRENT_GAIN) + speed_share * pair(mean, s.SKEW)


@kernel
def mixed(vector: complex, term: int) -> complex:
    """In `a v + b conj(v)`: what goes with a, with b's real part, or with its imaginary part."""
    return vector if term == 0 else vector.conjugate() * (1 + 0j if term == 1 else 1j)


@kernel
def put(rows: FloatArray, place: int, value: complex) -> None:
    rows[0, place], rows[1, place] = value.real, value.imag


@kernel
def put_pair(rows: FloatArray, place: int, for_real: complex, for_imaginary: complex) -> None:
    put(rows, place, for_real)
    put(rows, place + 1, for_imaginary)


@kernel
def lagged(
    before_v: complex, old_v: complex, new_v: complex, lag_s: float, step: Record
) -> complex:
    """A first-order lag by Tustin's rule, prewarped to be exact at the electrical frequency."""
    if lag_s == 0:
        return new_v
    inertia = lag_s / step.half_step_s
    return complex(((inertia - 1) * before_v + old_v + new_v) * (1 / (inertia + 1)))


@kernel
def loss_siemens(nominal: Record) -> float:
    return float(nominal.rated_current_a / (nominal.rated_rad_s * nominal.rated_flux_wb))


@kernel
def telling(current_a: complex, light_a: float) -> float:
    """From 1 down to 0 for a current that shows less than the model's errors would seem to."""
    return 1 - 1 / (1 + (squared(current_a) / light_a**2) ** 2)


@kernel
def _slopes_of(step: Record) -> tuple[float, float, float]:
    return step.slopes_h[0], step.slopes_h[1], step.slopes_h[2]


@kernel
def flux_of(step: Record, current_a: complex) -> complex:
    """What a small current adds to the flux, both in the stator's frame."""
    return complex(step.d_axis * through(_slopes_of(step), current_a * step.d_axis.conjugate()))


@kernel
def slope_errors(step: Record, current_dq_a: complex) -> tuple[complex, complex, complex]:
    """The stator's flux that a current adds for each unit of error in the three inductances."""
    slopes_h = _slopes_of(step)
    flux_wb = through(slopes_h, current_dq_a)
    crossed_wb = 1j * math.sqrt(slopes_h[0] * slopes_h[1]) * current_dq_a.conjugate()
    return step.d_axis * flux_wb.real, step.d_axis * 1j * flux_wb.imag, step.d_axis * crossed_wb
