"""The frame: the means of about 0.3 ms of samples, with what is doubtful about them.

It holds nothing of the machine's model, so the tracker can go through the same frames again.
"""

import numpy as np

from ..numerics.compiled import record_type

RING = 1024  # frames that are kept
RUN_AHEAD, LONGEST_PARTITION = 128, 200
ALL_SENSORS = 3
COUNTERS = ("samples", "invalid_samples", "gaps", "spikes")
# Each integral's mean over this frame, less its mean over the one before.
VOLT_SECONDS, AMP_SECONDS, SHARP_SIGNS, SOFT_SIGNS, RESTING_SIGNS, INTEGRALS = range(6)

FRAME = record_type(
    t_s=float,  # of its last sample
    first=np.bool_,  # of a stream
    ends_partition=np.bool_,
    counters=(np.int64, len(COUNTERS)),
    step_s=float,  # from the middle of the frame before
    period_s=float,
    samples=np.int64,
    spread_s2=float,  # the variance of its samples' times
    integral=(complex, INTEGRALS),
    current_a=complex,
    voltage_v=complex,
    temp_c=float,
    logged_rad_s=float,
    # The angle. It is NaN where there is no sensor.
    angle_rad=float,
    rough_rad_s=float,
    roughness_rad=float,
    sway_rad2=float,
    jump_rad=float,
    unclear_rad=float,  # either kind of jump, where the currents are too small to tell which
    lost_rad=float,  # a jump that the currents made too: rows are missing
    # The current sensors.
    missing_sensor=np.int64,
    sum_a=float,
    sum_noise_a=float,
    frozen_rad=float,  # the longest turn over which one reading has not moved
    current_doubt_a2=float,
    # The voltage. Round zero current, a phase's dead time has no known sign.
    sign_slope_s_a=(float, 3),
    unsigned_s2=(float, 3),
    sign_timing_s2=(float, 3),
    drift_doubt_wb2=float,
    voltage_doubt_v2=float,
    voltage_noise_v=float,
    voltage_sum_v=float,  # beyond what sound channels sum to
    common_v=float,  # a third of the sum of the three
    rebuilt=np.bool_,  # the channel that spoils that sum has been replaced
    unpowered=np.bool_,
)
