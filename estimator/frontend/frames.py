"""The frame: the means of up to a millisecond of samples, with what is doubtful about them.

It holds nothing of the machine's model, so the horizon can go through the same frames again.
"""

import numpy as np

from ..numerics.compiled import record_type

RING = 2048  # frames that are kept
RUN_AHEAD = RING // 8
ALL_SENSORS = 3
COUNTERS = ("samples", "invalid_samples", "gaps", "spikes")

FRAME = record_type(
    t_s=float,  # of its last sample
    first=np.bool_,  # of a stream
    ends_partition=np.bool_,
    counters=(np.int64, len(COUNTERS)),
    step_s=float,  # from the middle of the frame before
    period_s=float,
    samples=np.int64,
    spread_s2=float,  # the variance of its samples' times
    # Each integral's mean over this frame, less its mean over the one before.
    volt_s=complex,
    amp_s=complex,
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
    current_noise_a=float,  # the deviation of this mean, along any axis
    sum_a=float,
    excess_a=float,  # of that sum, beyond what sound sensors give
    sensor_failed=np.bool_,  # the missing one is there, and has been left out
    frozen_rad=(float, 3),  # the turn over which each reading has not moved
    current_doubt_a2=float,
    # The voltage.
    drift_doubt_wb2=float,
    voltage_doubt_v2=float,
    voltage_noise_v=float,
    voltage_sum_v=float,  # beyond what sound channels sum to
    common_v=float,  # a third of the sum of the three
    rebuilt=np.bool_,  # the channel that spoils that sum has been replaced
    unpowered=np.bool_,
)
