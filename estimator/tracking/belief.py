"""The tracker's records: what it believes, and what it made of each frame."""

import numpy as np

from ..model.iron import SHAPES
from ..model.nominal import LAGS
from ..model.states import FEEDING, MOVING, RESISTANCE, STATES, UNBALANCES, VOLTAGE_OFFSET
from ..numerics.compiled import record_type

# The noises that are measured while running.
CURRENT_D, CURRENT_Q, DRIFT, UNSIGNED, WANDER, ENCODER, SWAY, TIMING, NOISES = range(9)
SCALES = np.array([2, 8, 32, 128])  # frames over which innovations are averaged
SHORT_TERMS = 3 * LAGS
# States that a short would lead astray: resistance and dead time.
HELD = VOLTAGE_OFFSET - RESISTANCE

ANCHOR = record_type(
    current_dq_a=complex,
    smooth_dq_a=complex,
    ripple_a2=float,
    swings_a=(complex, 5),  # of the winding's current round it: orders 0, ±2 and ±6
    swing_a=complex,  # their sum in this frame, without order 0
    restless=float,  # how far it has moved lately
    familiar_a=complex,  # where it has been lately
    familiar_rad_s=float,
    novelty=float,  # from 0 there to 1 well away from it
    load_a2=float,  # at the terminals
    voltage_dq_v=complex,
    pulsed_dq_a=complex,  # the slope that the voltage alone gives the current, over j rated speed
    winding_dq_v=complex,  # the same less the inverter's errors, over about a radian
    speed_rad_s=float,
    held_rad_s=float,  # the speed for the slopes
    sped_rad_s=float,  # how far it last moved
    d_axis=complex,
    shapes=(float, (5, SHAPES)),
    weights=(float, SHAPES),
    steady_weights=(float, SHAPES),
    resistance=float,  # as the state
    slope_std=(float, 3),  # of the d, q and cross inductances, as shares
)

# A short that has been sized is part of the model.
KNOWN_SHORT = record_type(
    present=np.bool_,
    age_s=float,  # since it began or changed
    terms=(float, SHORT_TERMS),  # for each lag: the balanced part, and the pair of the other
    slope_error=(float, 3),
    resistance_error=float,
    held_std=(float, HELD),
    sequences_v=(complex, 3),
    sequences_a=(complex, 3),  # of the winding's swing
    lagged_v=(complex, LAGS),
    current_a=complex,
)

BELIEF = record_type(
    frame=np.int64,  # the first that it has not seen
    age=np.int64,  # frames since the rotor and the flux were last found anew
    maturity=float,  # since then, in half turns or in twentieths of a second
    learned=np.int64,
    mean=(float, STATES),
    covariance=(float, (STATES, STATES)),
    unbalance_prior=(float, UNBALANCES),  # its variances, had no frame been seen
    flux_std_per_speed=float,
    aged_s=float,  # since the states last drifted
    known_of_short=float,  # the precision of its negative sequence, at that time
    fresh_of_short=float,  # how much of that came lately
    fresh_at_rad_s=float,
    noise=(float, NOISES),
    colour=(float, len(SCALES)),  # of the averaged innovations: their power over white noise's
    anchor=ANCHOR,
    short=KNOWN_SHORT,
    open_phases=(np.uint8, 3),
    voltage_v=complex,  # in the last frame
    current_q_a=float,
    furthest=(float, 2),  # the highest load and speed so far, as shares of rated
    proven_duty=float,
    unsigned_v=float,
    implied_a=complex,  # by the flux, in the rotor's frame
    stray_a=complex,  # what the sensors read and the winding does not carry
    echo=(complex, 2),  # of recent innovations, in the stator's frame and the rotor's
    average=(complex, (len(SCALES), 2)),  # the negative sequence, then the positive
    average_weight=(float, len(SCALES)),
)

# What the belief returns to, and how fast, where the frames say nothing.
PRIOR = record_type(
    mean=(float, STATES),
    covariance=(float, (STATES, STATES)),
    memory_s=(float, STATES),
    low=(float, STATES),
    high=(float, STATES),
    noise_floor=(float, NOISES),
    flux_std_per_speed=float,  # of rated flux, as the speed changes by its own size
    # Where it starts: at the same, or at what an earlier run learned.
    first_mean=(float, STATES),
    first_covariance=(float, (STATES, STATES)),
    noise=(float, NOISES),
    colour=(float, len(SCALES)),
    # The filter lets unbalance be large, so as to follow it. A healthy drive has this little.
    healthy_precision=(float, (UNBALANCES, UNBALANCES)),
)

# One frame's innovation, with enough of the filter's step to push any other signal through it.
INNOVATION = record_type(
    white=(float, 3),  # of the flux's two parts and the angle
    whiten=(float, (3, 3)),
    slopes=(float, (3, STATES)),
    gain=(float, (3, STATES)),
    feed=(float, (2, FEEDING - MOVING)),
    twist=complex,  # the estimated rotor's turn, less a turn at the held speed
    step_s=float,
    pulled_rad_s=float,  # the change of q current, as a share of rated, times rated speed
    half_step_s=float,  # for the trapezoid rule
    fading=(float, 3),  # of the acceleration, the wobble and the remainder
    balance=complex,  # the flux's innovation, weighted by its precision and of unit variance
    d_axis=complex,
    speed_rad_s=float,
    voltage_v=complex,  # as the winding gets it
    quiet_v=complex,  # the same without its noise, which a short's signature would seem to explain
    dead_time_v=float,  # with its doubt
    sharp_v=float,  # the same, by its harmonics alone
    turning=float,  # from 0 at standstill, where the two sequences are one, to 1
    unsigned_v=float,  # the same, where the currents are too small to show its pattern
    voltage_change_v=float,  # in a sample, seen from the rotor
    lagged_v=(complex, LAGS),  # as a known short feels it
    current_a=complex,
    pulsed_a=complex,  # the anchor's, in the stator's frame
    quiet_a=complex,  # the same without its noise, which an error of gain would seem to explain
    faded=np.int64,  # readings that fell short at a high duty, less those that were too large
    acceleration_rad_s2=float,
    fading_a=float,  # how far those readings may be off
    novelty=float,
    ripple_rad=float,  # of the measured angle, twice a period
    unbalances=(float, UNBALANCES // 2),  # the size of each kind, as learned so far
    shrink=float,  # of a turning vector's mean over the frame
    swing_dq_a=complex,  # the current that the flux implies, less the anchor's
    slopes_h=(float, 3),
    slope_std=(float, 3),
    resistance_ohm=float,
    current_noise_a2=float,
    colour=(float, len(SCALES)),
)
