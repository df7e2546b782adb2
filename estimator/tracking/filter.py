"""A Kalman filter over the fast states, one frame at a time, with the slow ones held."""

import math

from ..generated import kernels as model
from ..model import states as s
from ..model.iron import fill_shapes, set_tangent, through
from ..model.samples import FloatArray
from ..model.vectors import dragged, length, trapezoid_gain, unit, wrapped
from ..numerics.compiled import Record, Records, kernel
from .dead_time import set_signs, set_smooth_signs
from .noise import ACCELERATION_STD, LIGHT_SHARE, add_drift, frame_noise, set_fading
from .shunts import doubt_shunts
from .steady import follow, hold, turn

_STRAIGHT_SHARE = 0.015  # of rated current: how far a tangent of the map is followed
_LEAST_SHARE, _RIPPLE_SHARE = 0.002, 0.03  # of full scale
_ASTRAY_RAD = 0.5  # from the measured angle, or in a frame from its turn
_SWAY = 0.015  # of the speed: what an encoder's errors make of it
_SPEED_SMOOTHING_S, _SPEED_SLACK = 0.004, 0.004


@kernel
def lagged(before: complex, old: complex, new: complex, inertia: float) -> complex:
    """A first-order lag by Tustin's rule. The inertia is its time over half a step."""
    return ((inertia - 1) * before + old + new) * (1 / (inertia + 1))


@kernel
def follow_loop(point: Record, old_v: complex, new_v: complex, lag_s: float, half_s: float) -> None:
    inertia, once_v, change_v = lag_s / half_s, point.loop_v[0], point.loop_v[1]
    point.loop_v[0] = lagged(once_v, old_v, new_v, inertia)
    twice_v = lagged(once_v + change_v, once_v, point.loop_v[0], inertia)
    point.loop_v[1] = twice_v - point.loop_v[0]
    point.loop_vs[0] = half_s * (once_v + point.loop_v[0])
    point.loop_vs[1] = half_s * (change_v + point.loop_v[1])
    kept, once = max(inertia - 1, 0.0) / (inertia + 1), point.decay[0]
    twice = kept * (once + point.decay[1]) + once * (1 + kept) / (inertia + 1)
    for term, decay in enumerate((kept * once, twice - kept * once, kept * point.decay[2])):
        point.decay_s[term] = half_s * (point.decay[term] + decay)
        point.decay[term] = decay + 1e-30  # denormal numbers are slow


@kernel
def renew(states: Records, nominals: Records, x: FloatArray) -> None:
    """Give the filter other states."""
    state, nominal = states[0], nominals[0]
    by = unit(x[s.ANGLE] - state.x[s.ANGLE])
    state.quiet.d_axis *= by
    turn(state.current, by)
    turn(state.voltage, by)
    for place in range(s.STATES):
        state.x[place] = x[place]
    state.flux_dq_wb = complex(x[s.FLUX], x[s.FLUX + 1]) * unit(-x[s.ANGLE])
    set_tangent(nominal.iron, state.shapes[0], state.x[s.MAP :], state.point)
    set_tangent(nominal.iron, state.shapes[1], state.x[s.MAP :], state.quiet)


@kernel
def _move_tangent(state: Record, nominal: Record, quiet: int, current_dq_a: complex) -> None:
    point = state.quiet if quiet else state.point
    if not length(current_dq_a - point.about_dq_a) < _STRAIGHT_SHARE * nominal.rated_current_a:
        point.about_dq_a = current_dq_a
        fill_shapes(nominal.iron, current_dq_a, state.shapes[quiet])
        set_tangent(nominal.iron, state.shapes[quiet], state.x[s.MAP :], point)


@kernel
def _ripple_bounds(nominal: Record, frame: Record) -> tuple[float, float]:
    """The most that noise and harmonics can move the current and the voltage."""
    share = _RIPPLE_SHARE * min(1.0, abs(frame.rough_rad_s) / (LIGHT_SHARE * nominal.rated_rad_s))
    most_a = share * (nominal.rated_current_a + nominal.iron.flux_wb / nominal.iron.inductance_d_h)
    return 6 * frame.current_noise_a + most_a, 6 * frame.voltage_noise_v + share * nominal.bus_v


@kernel
def find_rotor(state: Record, nominal: Record, frame: Record) -> None:
    """Start the flux and the rotor anew, one step before this frame."""
    x, speed_rad_s = state.x, frame.rough_rad_s
    angle_rad = frame.angle_rad + x[s.ANGLE_OFFSET]
    if math.isnan(angle_rad):  # the active flux, that of the stator less Lq i, lies on the d axis
        emf_v = frame.voltage_v - nominal.resistance_ohm * frame.current_a
        active_v = -1j * emf_v - speed_rad_s * nominal.iron.inductance_q_h * frame.current_a
        active_v *= math.copysign(1.0, speed_rad_s)
        angle_rad = math.atan2(active_v.imag, active_v.real)
    current_dq_a = frame.current_a * unit(-angle_rad)
    most_a, most_v = _ripple_bounds(nominal, frame)
    hold(state.current, current_dq_a, most_a)
    hold(state.voltage, frame.voltage_v * unit(-angle_rad), most_v)
    state.point.about_dq_a = state.quiet.about_dq_a = complex(math.nan)
    for quiet in range(2):
        _move_tangent(state, nominal, quiet, current_dq_a)
    x[s.ANGLE], x[s.SPEED] = angle_rad - speed_rad_s * frame.step_s, speed_rad_s
    state.flux_dq_wb, d_axis = state.point.flux_dq_wb, unit(x[s.ANGLE])
    flux_wb = state.flux_dq_wb * d_axis
    x[s.FLUX], x[s.FLUX + 1], x[s.ACCELERATION] = flux_wb.real, flux_wb.imag, 0.0
    state.quiet.speed_rad_s = state.smooth_rad_s = state.ground_rad_s = speed_rad_s
    state.quiet.d_axis, back = d_axis, unit(-speed_rad_s * frame.step_s)
    state.quiet.current_a, state.quiet.voltage_v = frame.current_a * back, frame.voltage_v * back
    state.point.current_a = state.quiet.current_a
    state.winding_v = state.point.voltage_v = state.quiet.voltage_v
    state.covariance[:] = state.misfit[2] = 0.0
    state.covariance[0, 0] = state.covariance[1, 1] = nominal.rated_flux_wb**2
    state.covariance[s.ANGLE, s.ANGLE] = 0.5**2
    state.covariance[s.SPEED, s.SPEED] = (2 * LIGHT_SHARE * nominal.rated_rad_s) ** 2
    state.covariance[s.ACCELERATION, s.ACCELERATION] = (ACCELERATION_STD * nominal.rated_rad_s) ** 2


@kernel
def _predict(state: Record, nominal: Record, frame: Record, step: Record) -> complex:
    """Carry the rotor and the flux through the frame. Gives the winding's current."""
    x, point, step_s = state.x, state.point, frame.step_s
    x[s.ANGLE] += step_s * (x[s.SPEED] + step_s / 2 * x[s.ACCELERATION]) + frame.lost_rad
    x[s.SPEED] += step_s * x[s.ACCELERATION]
    x[s.ANGLE_OFFSET] -= frame.jump_rad
    smooth_rad_s = state.smooth_rad_s + step_s * x[s.ACCELERATION]
    smooth_rad_s += (x[s.SPEED] - smooth_rad_s) * step_s / (step_s + _SPEED_SMOOTHING_S)
    state.smooth_rad_s = step.speed_rad_s = point.speed_rad_s = smooth_rad_s
    step.step_s, point.step_s, point.period_s = step_s, step_s, frame.period_s
    step.half_step_s = step_s / 2 * trapezoid_gain(smooth_rad_s * step_s)
    step.shrink = point.shrink = max(0.5, 1 - smooth_rad_s**2 * frame.spread_s2 / 2)
    step.d_axis = point.d_axis = unit(x[s.ANGLE])
    point.shaft = unit(x[s.ANGLE] / nominal.pole_pairs)
    point.resistance_ohm = nominal.resistance_ohm
    if not math.isnan(frame.temp_c):
        hotter_ohm = nominal.resistance_ohm_per_k * frame.temp_c
        point.resistance_ohm = nominal.resistance_at_zero_c_ohm + hotter_ohm
    step.resistance_ohm = point.resistance_ohm * (1 + x[s.RESISTANCE])
    before_a = point.current_a
    point.current_a, point.voltage_v = frame.current_a, frame.voltage_v
    turned_rad = wrapped(frame.angle_rad - x[s.ANGLE] + x[s.ANGLE_OFFSET]) - x[s.ANGLE_OFFSET]
    point.measured_rad = x[s.ANGLE] + (0.0 if math.isnan(turned_rad) else turned_rad)
    point.volt_s, point.amp_s = frame.volt_s, frame.amp_s
    offset_a, skipped = complex(x[s.CURRENT_OFFSET], x[s.CURRENT_OFFSET + 1]), 1 + 0j
    if frame.lost_rad != 0:
        skipped = unit(frame.lost_rad)
    set_signs(
        point, before_a * skipped - offset_a, frame.current_a - offset_a, nominal.rated_current_a
    )

    flux_wb = complex(x[s.FLUX], x[s.FLUX + 1])
    if frame.lost_rad != 0:  # all went on through rows that never came
        flux_wb, state.winding_v = flux_wb * skipped, state.winding_v * skipped
        point.loop_v[0], point.loop_v[1] = point.loop_v[0] * skipped, point.loop_v[1] * skipped
    step.voltage_v = model.winding_voltage_v(x, point)
    follow_loop(point, state.winding_v, step.voltage_v, state.lag_s, step.half_step_s)
    state.winding_v = step.voltage_v
    flux_wb += model.gained_flux_wb(x, nominal, point)
    x[s.FLUX], x[s.FLUX + 1] = flux_wb.real, flux_wb.imag
    step.current_a, winding_a = model.currents_a(x, nominal, point)
    return winding_a


@kernel
def _quieten(
    state: Record, nominal: Record, frame: Record, step: Record, winding_a: complex
) -> None:
    """The same frame as a noiseless drive would give it, turning at a steady speed."""
    point, quiet, step_s = state.point, state.quiet, step.step_s
    from_rotor, to_rotor = step.d_axis * step.shrink, step.d_axis.conjugate() * (1 / step.shrink)
    rated_a, before_rad_s = nominal.rated_current_a, quiet.speed_rad_s
    most_a, most_v = _ripple_bounds(nominal, frame)
    winding_dq_a = follow(
        state.current, winding_a * to_rotor, _LEAST_SHARE * rated_a, most_a, state.sway, point
    )
    least_v = _LEAST_SHARE * nominal.bus_v / 2
    voltage_dq_v = follow(
        state.voltage, frame.voltage_v * to_rotor, least_v, most_v, state.sway / 3, point
    )
    _move_tangent(state, nominal, 0, winding_a * to_rotor)
    state.quiet_dq_a = winding_dq_a
    _move_tangent(state, nominal, 1, state.quiet_dq_a)
    scale_rad_s = abs(step.speed_rad_s) + LIGHT_SHARE * nominal.rated_rad_s
    speed_rad_s = dragged(before_rad_s + 0j, step.speed_rad_s + 0j, _SPEED_SLACK * scale_rad_s).real
    ground_rad_s = dragged(state.ground_rad_s + 0j, speed_rad_s + 0j, _SWAY * scale_rad_s).real
    step.sped, state.ground_rad_s = (
        abs(ground_rad_s - state.ground_rad_s) / scale_rad_s,
        ground_rad_s,
    )
    # Most of the flux's error turns with the rotor, so it is turned with the estimated one.
    step.twist = step.d_axis * (quiet.d_axis * unit(speed_rad_s * step_s)).conjugate()
    current_a = winding_dq_a * from_rotor + frame.current_a - winding_a
    voltage_v = voltage_dq_v * from_rotor
    half_s = step_s / 2 * trapezoid_gain(speed_rad_s * step_s)
    quiet.amp_s = half_s * (current_a + quiet.current_a * step.twist)
    quiet.volt_s = half_s * (voltage_v + quiet.voltage_v * step.twist)
    quiet.step_s, quiet.speed_rad_s = step_s, speed_rad_s
    set_smooth_signs(quiet, quiet.current_a * step.twist, current_a, rated_a)
    late = unit(-speed_rad_s * state.x[s.DELAY])
    for term in range(2):
        quiet.loop_v[term] *= step.twist
    follow_loop(quiet, quiet.voltage_v * step.twist * late, voltage_v * late, state.lag_s, half_s)
    quiet.current_a, quiet.voltage_v = current_a, voltage_v
    quiet.period_s, quiet.shrink = point.period_s, point.shrink
    quiet.d_axis, quiet.shaft, quiet.resistance_ohm = (
        point.d_axis,
        point.shaft,
        point.resistance_ohm,
    )
    for part in range(3):
        step.inductances_h[part] = point.inductances_h[part]
    # The operating point has moved only as far as both the current and the flux say so.
    flux_dq_wb = complex(state.x[s.FLUX], state.x[s.FLUX + 1]) * to_rotor
    implied_wb, moved_wb = through(point.inductances_h, state.current.moved), flux_dq_wb
    agreed_wb = ((moved_wb - state.flux_dq_wb) * implied_wb.conjugate()).real
    share = min(1.0, max(0.0, 3 * agreed_wb) / (length(implied_wb) ** 2 + 1e-100))
    share *= 1 - state.familiar
    step.moved = share * length(state.current.moved) / rated_a
    step.shifted = (
        share * state.current.shifted / (length(state.current.held) + LIGHT_SHARE * rated_a)
    )


@kernel
def transition(step: Record, errors: FloatArray) -> None:
    """Carry columns of errors of the fast states through one frame."""
    step_s, cos, sin = step.step_s, step.twist.real, step.twist.imag
    slowing, fading = step.fading[0], step.fading[1]
    for column in range(errors.shape[1]):
        alpha, beta = errors[s.FLUX, column], errors[s.FLUX + 1, column]
        errors[s.FLUX, column] = cos * alpha - sin * beta
        errors[s.FLUX + 1, column] = sin * alpha + cos * beta
    for column in range(errors.shape[1]):
        gained = step_s * errors[s.ACCELERATION, column]
        errors[s.ANGLE, column] += step_s * (errors[s.SPEED, column] + gained / 2)
        errors[s.SPEED, column] += gained
    for state in range(s.ACCELERATION, s.FAST):
        kept = slowing if state == s.ACCELERATION else fading if state >= s.REMAINDER else 1.0
        for column in range(errors.shape[1]):
            errors[state, column] *= kept


@kernel
def _correct(state: Record, step: Record) -> None:
    covariance, jacobian, spread, total = state.covariance, step.jacobian, state.spread, state.noise
    for row in range(3):
        for two in range(s.FAST):
            spread[row, two] = 0.0
        for one in range(s.FAST):
            for two in range(s.FAST):
                spread[row, two] += jacobian[row, one] * covariance[one, two]
        for other in range(row + 1):
            for one in range(s.FAST):
                total[row, other] += spread[row, one] * jacobian[other, one]
    whiten = step.whiten  # the inverse of that covariance's Cholesky factor
    whiten[0, 0] = 1 / math.sqrt(total[0, 0])
    second, third = total[1, 0] * whiten[0, 0], total[2, 0] * whiten[0, 0]
    whiten[1, 1] = 1 / math.sqrt(total[1, 1] - second**2)
    between = (total[2, 1] - third * second) * whiten[1, 1]
    whiten[2, 2] = 1 / math.sqrt(total[2, 2] - third**2 - between**2)
    whiten[1, 0] = -second * whiten[0, 0] * whiten[1, 1]
    whiten[2, 1] = -between * whiten[1, 1] * whiten[2, 2]
    whiten[2, 0] = -(third * whiten[0, 0] + between * whiten[1, 0]) * whiten[2, 2]
    gain, misfit = step.gain, state.misfit
    for row in range(3):
        a, b, c = whiten[row, 0], whiten[row, 1], whiten[row, 2]
        step.white[row] = white = a * misfit[0] + b * misfit[1] + c * misfit[2]
        for one in range(s.FAST):
            gain[row, one] = a * spread[0, one] + b * spread[1, one] + c * spread[2, one]
            state.x[one] -= gain[row, one] * white
    for one in range(s.FAST):
        a, b, c = gain[0, one], gain[1, one], gain[2, one]
        for two in range(s.FAST):
            covariance[one, two] -= a * gain[0, two] + b * gain[1, two] + c * gain[2, two]


@kernel
def track(state: Record, nominal: Record, frame: Record, step: Record) -> None:
    # A flux that is far wrong can lead the rotor astray, or lock it on an alias.
    slip_rad = abs(state.x[s.SPEED] - frame.rough_rad_s) * frame.step_s
    off_rad = 0.0 if math.isnan(frame.angle_rad) else abs(state.misfit[2]) - frame.roughness_rad / 2
    if not (slip_rad < _ASTRAY_RAD and off_rad < _ASTRAY_RAD):
        state.x[s.REMAINDER] = state.x[s.REMAINDER + 1] = 0.0
        find_rotor(state, nominal, frame)
        for place in range(s.REMAINDER, s.FAST):
            state.covariance[place, place] = (nominal.rated_flux_wb / 6) ** 2
    _quieten(state, nominal, frame, step, _predict(state, nominal, frame, step))
    x, covariance = state.x, state.covariance
    set_fading(step)
    x[s.ACCELERATION] *= step.fading[0]
    x[s.REMAINDER] *= step.fading[1]
    x[s.REMAINDER + 1] *= step.fading[1]
    transition(step, covariance)
    for one in range(s.FAST):
        for two in range(one):
            covariance[one, two], covariance[two, one] = covariance[two, one], covariance[one, two]
    transition(step, covariance)
    for one in range(s.FAST):
        for two in range(one):
            covariance[one, two] = covariance[two, one]
    model.misfits(x, nominal, state.point, state.misfit)
    add_drift(state, nominal, frame, step)
    frame_noise(state, nominal, frame, step)
    doubt_shunts(state, nominal, frame, step)
    model.fast_jacobian(x, nominal, state.quiet, step.jacobian)
    _correct(state, step)
    state.flux_dq_wb = complex(x[s.FLUX], x[s.FLUX + 1]) * step.d_axis.conjugate() / step.shrink
    state.frame += 1


@kernel
def push(step: Record, errors: FloatArray, direct: FloatArray, traces: FloatArray) -> None:
    """The trace in the innovation of each column: of what it adds to the misfit `direct`ly, and
    through its `errors` of the fast states, which the filter then corrects (Friedland, 1969).
    """
    h, w, width = step.jacobian, step.whiten, errors.shape[1]
    for column in range(width):
        angle = errors[s.ANGLE, column]
        d, q = errors[s.REMAINDER, column], errors[s.REMAINDER + 1, column]
        alpha = direct[0, column] + errors[s.FLUX, column] + h[0, s.ANGLE] * angle
        alpha += h[0, s.REMAINDER] * d + h[0, s.REMAINDER + 1] * q
        beta = direct[1, column] + errors[s.FLUX + 1, column] + h[1, s.ANGLE] * angle
        beta += h[1, s.REMAINDER] * d + h[1, s.REMAINDER + 1] * q
        turn = direct[2, column] + errors[s.ANGLE_OFFSET, column] - angle
        traces[0, column] = w[0, 0] * alpha
        traces[1, column] = w[1, 0] * alpha + w[1, 1] * beta
        traces[2, column] = w[2, 0] * alpha + w[2, 1] * beta + w[2, 2] * turn
    for state in range(s.FAST):
        a, b, c = step.gain[0, state], step.gain[1, state], step.gain[2, state]
        for column in range(width):
            taken = a * traces[0, column] + b * traces[1, column] + c * traces[2, column]
            errors[state, column] -= taken
