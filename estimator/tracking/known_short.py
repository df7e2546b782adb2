"""A short that has been sized, as a part of the model."""

from ..model.nominal import LAGS
from ..model.vectors import dragged
from ..numerics.compiled import Record, kernel
from .terms import lagged, pair


@kernel
def shunted_a(short: Record, nominal: Record) -> complex:
    """The current of a known short, which passes the winding by."""
    shunted_v = 0j
    for lag in range(LAGS):
        voltage_v = short.lagged_v[lag]
        shunted_v += short.terms[3 * lag] * voltage_v
        shunted_v += pair(short.terms, 3 * lag + 1) * voltage_v.conjugate()
    return complex(shunted_v * (1 / nominal.resistance_ohm))


@kernel
def steadied(sequences: Record, vector: complex, slack: float, step: Record) -> complex:
    """A signal less its noise, which a wrong size of short would seem to explain.

    It is the signal's first and third orders as they have been, until it strays from those.
    """
    axis = step.d_axis
    waves = axis, axis.conjugate(), axis * axis * axis
    steady = sequences[0] * waves[0] + sequences[1] * waves[1] + sequences[2] * waves[2]
    gained = (vector - steady) * min(0.1, step.step_s * (0.25 * abs(step.speed_rad_s) + 20))
    for order in range(3):
        sequences[order] += gained * waves[order].conjugate()
    return dragged(steady, vector, slack)


@kernel
def feel_voltage(short: Record, nominal: Record, slack_v: float, step: Record) -> None:
    now_v = steadied(short.sequences_v, step.voltage_v, slack_v, step)
    old_v = short.lagged_v[0]
    for lag in range(LAGS):
        step.lagged_v[lag] = lagged(short.lagged_v[lag], old_v, now_v, nominal.lags_s[lag], step)
        short.lagged_v[lag] = step.lagged_v[lag]
