"""The horizon's program: its variables, and the record that either solver is given.

    minimise  c(z)' G c(z) - 2 p' c(z)  +  sum of ((z - usual) / std)²,     low <= z <= high

`c(z)` is what the short, one rival and the errors of the inductances add to the model's states.
`G` and `p` are the frames, reduced to moments, with every other error of the model eliminated.
"""

import numpy as np

from ..model import states as s
from ..numerics.compiled import record_type

CONDUCTANCE = 0  # one for each phase, times the nominal resistance: about a bolted severity
AXIS = 3  # rad, from the phase's own
LOOP = 4  # the logarithm of the loop's reactance at rated speed over the nominal resistance
RIVAL = SHORT_VARIABLES = LOOP + 1  # four sizes, each along a direction
SLOPE = RIVAL + 4  # errors of the d, q and cross inductances, as shares
VARIABLES = SLOPE + 3

# The states that a hypothesis may change. The errors of the inductances follow them in `c`.
CHANGED = np.r_[s.SHORT : s.LOOP_START, s.JOINT : s.STRAY, s.RESISTANCE, s.REMAINDER : s.FAST]
CHANGES = len(CHANGED)
COEFFICIENTS = CHANGES + 3

BASIS = record_type(
    first_axis_rad=float,
    speed_share=float,  # the signals' frequency over the rated one
    turn=float,  # 1 forwards, and -1 backwards
    lag=float,  # with which the frames were reduced: its tangent at rated speed
)
MOMENTS = record_type(
    gram=(float, (COEFFICIENTS, COEFFICIENTS)), pull=(float, COEFFICIENTS), basis=BASIS
)
HYPOTHESIS = record_type(
    directions=(float, (SLOPE - RIVAL, CHANGES)),
    usual=(float, VARIABLES),
    precision=(float, VARIABLES),  # of the prior round that
    low=(float, VARIABLES),
    high=(float, VARIABLES),
)
SOLUTION = record_type(
    z=(float, VARIABLES),
    cost=float,
    coefficients=(float, COEFFICIENTS),
    gradient=(float, VARIABLES),  # half of it
    curvature=(float, (VARIABLES, VARIABLES)),  # half the Gauss-Newton Hessian
)
