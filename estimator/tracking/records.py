"""The fast filter's state, and what it made of each frame."""

import numpy as np

from ..model.iron import SHAPES
from ..model.point import POINT
from ..model.states import FAST, STATES
from ..numerics.compiled import record_type
from .steady import STEADY

FILTER = record_type(
    frame=np.int64,  # the first that it has not seen
    x=(float, STATES),
    covariance=(float, (FAST, FAST)),  # of the fast states, were the slow ones known
    # Set from outside.
    lag_s=float,  # of a shorted loop
    angle_noise_rad2=float,
    dead_time_v=float,  # with its deviation
    sway=float,  # the share of itself by which the current may move and teach nothing
    familiar=float,  # the share of the current's moves that leads on to no unknown ground
    inductance_std=float,  # as a share; for a filter that is followed by no correction of the map
    # The signals as measured, and without their noise.
    point=POINT,
    quiet=POINT,
    current=STEADY,
    voltage=STEADY,
    smooth_rad_s=float,
    shapes=(float, (2, 5, SHAPES)),  # of the flux map, about each of the two points' currents
    quiet_dq_a=complex,  # the winding's current
    winding_v=complex,
    flux_dq_wb=complex,  # of the stator, as last corrected
    ground_rad_s=float,  # follows the speed, but not its sway
    churn_rad_s=float,
    trail_a=float,  # how far the current has moved lately
    proven_duty=float,  # beyond the safe one: up to which two shunts have agreed with the flux
    noise=(float, (3, 3)),
    misfit=(float, 3),
    spread=(float, (3, FAST)),
)

# Enough of the filter's step to push any other signal through it.
STEP = record_type(
    white=(float, 3),  # the innovation: of the flux's two parts and of the angle
    whiten=(float, (3, 3)),
    jacobian=(float, (3, FAST)),
    gain=(float, (3, FAST)),
    twist=complex,  # the estimated rotor's turn, less a turn at the steady speed
    step_s=float,
    half_step_s=float,  # for the trapezoid rule
    fading=(float, 2),  # of the acceleration and of the remainder
    d_axis=complex,
    speed_rad_s=float,
    shrink=float,
    voltage_v=complex,  # as the winding gets it
    current_a=complex,  # at the terminals
    inductances_h=(float, 3),
    resistance_ohm=float,
    faded=np.int64,  # readings that fell short at a high duty, less those that were too large
    unproven=float,  # how far two shunts' readings are doubted at this duty
    moved=float,  # the current, as a share of rated
    sped=float,  # the speed, as a share of itself
    shifted=float,  # the current on to new ground, as a share of itself
)
