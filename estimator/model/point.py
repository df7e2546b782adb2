"""What the model's equations take in one frame, besides the unknowns."""

from ..numerics.compiled import record_type

POINT = record_type(
    step_s=float,
    period_s=float,  # between samples
    # Means over the frame.
    current_a=complex,
    voltage_v=complex,
    measured_rad=float,
    # Integrals, from the frame before.
    volt_s=complex,
    amp_s=complex,
    sign_s=(complex, 2),  # the dead time's pattern, and its fundamental
    unsigned_s2=(float, 3),  # each leg's variance, where its current is too near zero for a sign
    # The rotor.
    angle_rad=float,
    d_axis=complex,
    shaft=complex,
    speed_rad_s=float,
    shrink=float,  # of a turning vector's mean over the frame
    resistance_ohm=float,  # nominal, at the measured temperature
    # The flux map, as its tangent near the winding's current.
    about_dq_a=complex,
    flux_dq_wb=complex,
    inductances_h=(float, 3),  # incremental: d, q and cross
    # The voltage as a shorted loop's lag passes it, and how that changes with the lag's logarithm.
    loop_v=(complex, 2),
    loop_vs=(complex, 2),
    # The same two for no voltage, from 1 at the onset, and then the first from 1 at the window.
    decay=(float, 3),
    decay_s=(float, 3),
)
