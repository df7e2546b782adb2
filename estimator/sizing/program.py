"""The horizon's program: its variables, and the record that either solver is given.

    minimise  c(x)' G c(x) - 2 p' c(x)  +  (x - target)' A (x - target),   low <= x <= high

`c(x)` holds the coefficients of the columns in `columns.py`. `G` and `p` are the horizon's frames,
reduced to moments. The second term is the arrival cost: the priors, and the frames that have left.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from ..model.nominal import LAG_TANGENTS
from ..numerics.compiled import record_type
from ..tracking.belief import SHORT_TERMS

SEVERITY = 0  # one for each phase: of a bolted short, at the nominal resistance
AXIS = 3  # rad, from the phase's own
LAG = 4  # the tangent of the loop's angle at rated speed
SLOPE_ERROR = 5  # three: of the d, q and cross inductances, as shares
RESISTANCE_ERROR = 8
VARIABLES = 9
# Each term of the short acts through the inductances, and through the resistance.
PATHS = 2
COEFFICIENTS = PATHS * SHORT_TERMS + 3

PROGRAM = record_type(
    gram=(float, (COEFFICIENTS, COEFFICIENTS)),
    pull=(float, COEFFICIENTS),
    arrival=(float, (VARIABLES, VARIABLES)),
    target=(float, VARIABLES),
    first_axis_rad=float,
    speed_share=float,  # of rated speed
    low=(float, VARIABLES),
    high=(float, VARIABLES),
    onset_std=float,  # of the severity, from the turn after the onset
    clearly_several=np.bool_,  # the turn after the last change told several shorts from one
    # From the compiled solver.
    solution=(float, VARIABLES),
    gradient=(float, VARIABLES),
    curvature=(float, (VARIABLES, VARIABLES)),  # half the Gauss-Newton Hessian
)

Symbols: TypeAlias = Any


def symbolic_coefficients(x: Symbols, first_axis_rad: Symbols, speed_share: Symbols) -> Symbols:
    """`c(x)` in CasADi's symbols: the statement that IPOPT solves, and `newton.py` follows."""
    import casadi

    variables: list[Symbols] = [x[place] for place in range(VARIABLES)]
    shape: Symbols = casadi.SX.zeros(3)
    for phase in range(3):
        severity = variables[SEVERITY + phase]
        twice_rad = 2 * (first_axis_rad + phase * math.tau / 3 + variables[AXIS])
        along = casadi.vertcat(1, casadi.cos(twice_rad), casadi.sin(twice_rad))
        shape += severity / (3 - 2 * severity) * along
    # Shares of the three lags that sum to one and average to this lag are exact at the electrical
    # frequency. That of no lag dies away, so that a slow loop's current does not jump.
    lag, (_, middle, longest) = variables[LAG], LAG_TANGENTS
    prompt = casadi.exp(-lag / middle - (lag / middle) ** 2)
    slow = (lag - middle * (1 - prompt)) / (longest - middle)
    terms = [
        share * (1 + (speed_share * node) ** 2) / (1 + (speed_share * lag) ** 2) * shape
        for share, node in zip((prompt, 1 - prompt - slow, slow), LAG_TANGENTS, strict=True)
    ]
    short, resistance = casadi.vertcat(*terms), 1 + variables[RESISTANCE_ERROR]
    unexplained = (error / (1 + error) for error in variables[SLOPE_ERROR:RESISTANCE_ERROR])
    coefficients: Symbols = casadi.vertcat(short, resistance * short, *unexplained)
    return coefficients
