"""A Kalman filter that learns the healthy machine's model errors and noise from the frames.

Its states are the flux residual (two, a random walk under voltage noise) and the model errors.
What it leaves over, the innovation, is white while the machine is healthy.
"""

import math

import numpy as np

from .compiled import Record, Records, kernel, record_type
from .frames import ANGLE, DEAD_TIME, ERRORS, FIFTH, FLUX, OFFSET, RING, SEVENTH, STEADIED
from .samples import FloatArray
from .vectors import AXES, squared

# Noise variances: passing, along d and q; lasting; of the angle's walk; of an unsigned dead time,
# at a zero crossing and with no load; and passing, along each sensor's axis.
LEVEL_D, LEVEL_Q, DRIFT, ANGLE_WALK, UNSIGNED, UNSIGNED_IDLE, SENSORS = range(7)
NOISES = SENSORS + 3
_LINGERING_S = 0.001  # of an angle error that the rotor's tracker has in doubt
_IDLE_S = 0.5
SCALES = np.array([2, 8, 32, 128])  # frames over which innovations are averaged

BELIEF = record_type(
    frame=np.int64,  # the first that it has not seen
    mean=(float, ERRORS),
    covariance=(float, (ERRORS, ERRORS)),
    noise=(float, NOISES),
    colour=(float, len(SCALES)),  # of the averaged innovations: their power over white noise's
    learned=np.int64,  # frames
)

# How fast each model error may wander.
WANDER = record_type(
    per_s=(float, ERRORS),
    per_load=(float, ERRORS),
    limit=(float, ERRORS),
    noise_floor=(float, NOISES),
)

# The flux states' step, enough to push any signal through the filter again.
GAIN = record_type(
    whiten=(float, (2, 2)),
    to_flux=(float, (2, 2)),
    to_errors=(float, (2, ERRORS)),
    innovation=(float, 2),
)

TRACKER = record_type(
    flux_wb=(float, 2),
    flux_covariance=(float, (2, 2)),
    cross_covariance=(float, (2, ERRORS)),
    spread=(float, (2, ERRORS)),
    echo=complex,  # past innovations as the flux state remembers them
    echo_covariance=(float, 3),
    average=(complex, len(SCALES)),
    surprise=(float, len(SCALES)),
)


@kernel
def residual_wb(frame: Record, belief: Record) -> complex:
    """The frame's residual, less the part of the believed errors that steadying left out."""
    residual = frame.residual_wb
    for place in range(len(STEADIED)):
        residual -= belief.mean[STEADIED[place]] * frame.removed_wb[place]
    return complex(residual)


@kernel
def dead_time_v2(belief: Record) -> float:
    return float(belief.mean[DEAD_TIME] ** 2 + belief.covariance[DEAD_TIME, DEAD_TIME])


@kernel
def _unsigned_wb2(belief: Record, frame: Record, phase: int) -> float:
    share = belief.noise[UNSIGNED_IDLE if frame.idle else UNSIGNED]
    return float(share * dead_time_v2(belief) * 4 / 9 * frame.unsigned_s2[phase])


@kernel
def _widened(
    xx: float, xy: float, yy: float, axis: complex, variance: float
) -> tuple[float, float, float]:
    x, y = axis.real, axis.imag
    return xx + variance * x * x, xy + variance * x * y, yy + variance * y * y


@kernel
def angle_walk_rad2(belief: Record, frame: Record) -> float:
    """How far the angle's error may move in a frame. The flux's level moves with it."""
    rate = belief.noise[ANGLE_WALK] + frame.angle_doubt_rad2 / _LINGERING_S
    return float(rate * frame.step_s + 4 * frame.angle_jump_rad**2)


@kernel
def flux_step(
    covariance: FloatArray, gain: Record, frame: Record, belief: Record, extra_level_wb2: float
) -> None:
    """Add a frame's drift to the flux covariance, measure, and leave the gains in `gain`."""
    noise = belief.noise
    drift = noise[DRIFT] * frame.step_s + frame.drift_doubt_wb2
    xx, xy, yy = covariance[0, 0] + drift, covariance[0, 1], covariance[1, 1] + drift
    for phase in range(3):
        xx, xy, yy = _widened(xx, xy, yy, AXES[phase], _unsigned_wb2(belief, frame, phase))
    q_axis = 1j * frame.d_axis
    doubt, share = frame.level_doubt_wb2 + extra_level_wb2, 1 / frame.samples
    sxx, sxy, syy = _widened(xx + doubt, xy, yy + doubt, frame.d_axis, share * noise[LEVEL_D])
    along_q = share * noise[LEVEL_Q] + frame.angle_doubt_rad2 * squared(frame.angle_level_wb)
    sxx, sxy, syy = _widened(sxx, sxy, syy, q_axis, along_q)
    for phase in range(3):
        axis = frame.sensor_axes[phase]
        sxx, sxy, syy = _widened(sxx, sxy, syy, axis, share * noise[SENSORS + phase])
    # The inverse Cholesky factor of the innovation's covariance.
    first = 1 / math.sqrt(sxx)
    coupling = sxy * first
    second = 1 / math.sqrt(syy - coupling**2)
    whiten, to_flux = gain.whiten, gain.to_flux
    whiten[0, 0], whiten[0, 1] = first, 0.0
    whiten[1, 0], whiten[1, 1] = -coupling * first * second, second
    for row in range(2):
        to_flux[row, 0] = whiten[row, 0] * xx + whiten[row, 1] * xy
        to_flux[row, 1] = whiten[row, 0] * xy + whiten[row, 1] * yy
    covariance[0, 0] = xx - to_flux[0, 0] ** 2 - to_flux[1, 0] ** 2
    covariance[0, 1] = xy - to_flux[0, 0] * to_flux[0, 1] - to_flux[1, 0] * to_flux[1, 1]
    covariance[1, 1] = yy - to_flux[0, 1] ** 2 - to_flux[1, 1] ** 2


@kernel
def let_wander(belief: Record, wander: Record, nominal: Record, frame: Record) -> None:
    """Widen the belief by one frame's drift, saturation and encoder jumps."""
    for error in range(ERRORS):
        if belief.covariance[error, error] < wander.limit[error]:
            growth = wander.per_s[error] * frame.step_s + wander.per_load[error] * frame.load_change
            belief.covariance[error, error] += growth
    if frame.idle:  # the dead time then passes for an offset, a flux error or a harmonic
        growth_v2 = dead_time_v2(belief) * frame.step_s / _IDLE_S
        emf_v2 = (max(abs(frame.speed_rad_s), nominal.min_rad_s) * nominal.flux_wb) ** 2
        for error in (FLUX, ANGLE):
            belief.covariance[error, error] += growth_v2 / emf_v2
        for part in range(2):
            belief.covariance[OFFSET + part, OFFSET + part] += growth_v2
            for harmonic in (FIFTH + part, SEVENTH + part):
                belief.covariance[harmonic, harmonic] += growth_v2 / emf_v2 / 400
    belief.covariance[FLUX, FLUX] += frame.angle_jump_rad**2


@kernel
def _predict(tracker: Record, belief: Record, frame: Record) -> None:
    residual = residual_wb(frame, belief)
    tracker.flux_wb[0] -= residual.real
    tracker.flux_wb[1] -= residual.imag
    terms, spread, cross = frame.error_wb, tracker.spread, tracker.cross_covariance
    covariance = belief.covariance
    xx = xy = yy = x_wb = y_wb = 0.0
    for error in range(ERRORS):
        x = y = 0.0
        for other in range(ERRORS):
            x += covariance[error, other] * terms[0, other]
            y += covariance[error, other] * terms[1, other]
        spread[0, error], spread[1, error] = x, y
    for error in range(ERRORS):
        x_wb += terms[0, error] * belief.mean[error]
        y_wb += terms[1, error] * belief.mean[error]
        xx += terms[0, error] * (2 * cross[0, error] + spread[0, error])
        yy += terms[1, error] * (2 * cross[1, error] + spread[1, error])
        xy += terms[0, error] * (cross[1, error] + spread[1, error])
        xy += terms[1, error] * cross[0, error]
        cross[0, error] += spread[0, error]
        cross[1, error] += spread[1, error]
    tracker.flux_wb[0] += x_wb
    tracker.flux_wb[1] += y_wb
    tracker.flux_covariance[0, 0] += xx
    tracker.flux_covariance[0, 1] += xy
    tracker.flux_covariance[1, 1] += yy
    walk, level = angle_walk_rad2(belief, frame), frame.angle_level_wb
    covariance[ANGLE, ANGLE] += walk
    cross[0, ANGLE] += walk * level.real
    cross[1, ANGLE] += walk * level.imag
    tracker.flux_covariance[0, 0] += walk * level.real**2
    tracker.flux_covariance[0, 1] += walk * level.real * level.imag
    tracker.flux_covariance[1, 1] += walk * level.imag**2


@kernel
def _correct(tracker: Record, belief: Record, gain: Record) -> None:
    whiten, to_flux, to_errors = gain.whiten, gain.to_flux, gain.to_errors
    cross, flux_wb = tracker.cross_covariance, tracker.flux_wb
    first = -whiten[0, 0] * flux_wb[0]
    second = -whiten[1, 0] * flux_wb[0] - whiten[1, 1] * flux_wb[1]
    gain.innovation[0], gain.innovation[1] = first, second
    for error in range(ERRORS):
        to_errors[0, error] = whiten[0, 0] * cross[0, error]
        to_errors[1, error] = whiten[1, 0] * cross[0, error] + whiten[1, 1] * cross[1, error]
        belief.mean[error] += to_errors[0, error] * first + to_errors[1, error] * second
    for axis in range(2):
        flux_wb[axis] += to_flux[0, axis] * first + to_flux[1, axis] * second
        for error in range(ERRORS):
            cross[axis, error] -= (
                to_flux[0, axis] * to_errors[0, error] + to_flux[1, axis] * to_errors[1, error]
            )
    covariance = belief.covariance
    for error in range(ERRORS):
        x, y = to_errors[0, error], to_errors[1, error]
        for other in range(ERRORS):
            covariance[error, other] -= x * to_errors[0, other] + y * to_errors[1, other]


@kernel
def _power_along(vector: complex, xx: float, xy: float, yy: float, axis: complex) -> float:
    """A vector's square along an axis, over its variance there; clipped against outliers."""
    variance = xx * axis.real**2 + 2 * xy * axis.real * axis.imag + yy * axis.imag**2
    return min(9.0, (vector.real * axis.real + vector.imag * axis.imag) ** 2 / variance)


@kernel
def _adapt_noise(
    tracker: Record, belief: Record, wander: Record, gain: Record, frame: Record, rate: float
) -> None:
    """Climb the likelihood in each noise variance, by a disturbance smoother's scores.

    The smoother is run forwards, which has the same statistics in a steady stream.
    """
    whiten, to_flux = gain.whiten, gain.to_flux
    a, c, d = whiten[0, 0], whiten[1, 0], whiten[1, 1]
    weighted = complex(a * gain.innovation[0] + c * gain.innovation[1], d * gain.innovation[1])
    sxx, sxy, syy = a * a + c * c, c * d, d * d
    # One scalar gain stands for the filter's: its turning matrix is not stable run this way.
    follow = 0.5 * (a * to_flux[0, 0] + c * to_flux[1, 0] + d * to_flux[1, 1])
    follow = min(1.0, max(0.02, follow))
    past = tracker.echo_covariance
    level = weighted - follow * tracker.echo
    lxx, lxy, lyy = sxx + follow**2 * past[0], sxy + follow**2 * past[1], syy + follow**2 * past[2]
    drift = tracker.echo = weighted + (1 - follow) * tracker.echo
    keep = (1 - follow) ** 2
    dxx, dxy, dyy = sxx + keep * past[0], sxy + keep * past[1], syy + keep * past[2]
    past[0], past[1], past[2] = dxx, dxy, dyy

    noise = belief.noise
    shared = (noise[SENSORS] + noise[SENSORS + 1] + noise[SENSORS + 2]) / 2
    for kind, axis in ((LEVEL_D, frame.d_axis), (LEVEL_Q, 1j * frame.d_axis)):
        weight = math.sqrt(noise[kind] / (noise[kind] + shared))
        noise[kind] *= 1 + rate * weight * (_power_along(level, lxx, lxy, lyy, axis) - 1)
    for phase in range(3):
        own = noise[SENSORS + phase]
        excess = _power_along(level, lxx, lxy, lyy, frame.sensor_axes[phase]) - 1
        noise[SENSORS + phase] *= (
            1 + rate * math.sqrt(own / (own + shared + noise[LEVEL_D])) * excess
        )
    steady = noise[DRIFT] * frame.step_s
    walk = noise[ANGLE_WALK] * frame.step_s * squared(frame.angle_level_wb)
    doubt = frame.drift_doubt_wb2
    unsigned = 0.0
    kind = UNSIGNED_IDLE if frame.idle else UNSIGNED
    for phase in range(3):
        own = _unsigned_wb2(belief, frame, phase)
        excess = _power_along(drift, dxx, dxy, dyy, AXES[phase]) - 1
        noise[kind] = min(3.0, noise[kind] * (1 + rate * excess * own / (own + steady + doubt)))
        unsigned += own / 2
    # Along d only the voltage drifts; along q the angle does too.
    along_d = _power_along(drift, dxx, dxy, dyy, frame.d_axis) - 1
    along_q = _power_along(drift, dxx, dxy, dyy, frame.angle_level_wb) - 1
    total = steady + unsigned + doubt
    noise[DRIFT] *= 1 + rate * steady * (along_d / total + along_q / (total + walk)) / 1.5
    noise[ANGLE_WALK] *= 1 + rate * math.sqrt(walk / (total + walk)) * along_q
    for kind in range(NOISES):
        noise[kind] = max(noise[kind], wander.noise_floor[kind])


@kernel
def _average(tracker: Record, belief: Record, nominal: Record, gain: Record, frame: Record) -> None:
    """Average the innovation as a negative sequence, over each scale."""
    innovation = complex(gain.innovation[0], gain.innovation[1])
    for scale in range(len(SCALES)):
        keep = 1 - 1 / SCALES[scale]
        fresh = math.sqrt(1 - keep**2) * innovation * frame.d_axis
        tracker.average[scale] = keep * tracker.average[scale] + fresh
        power = 0.5 * squared(tracker.average[scale])
        colour = belief.colour[scale]
        tracker.surprise[scale] = power / max(colour, nominal.noise_colour[scale])
        memory = min(belief.learned + 4 * SCALES[scale], 1000 + 16 * SCALES[scale])
        belief.colour[scale] += (min(power, 4 * colour + 1) - colour) / memory


@kernel
def track(
    tracker: Record, belief: Record, wander: Record, nominal: Record, ring: Records, gains: Records
) -> None:
    """Take in the next frame."""
    frame, gain = ring[belief.frame % RING], gains[belief.frame % RING]
    let_wander(belief, wander, nominal, frame)
    _predict(tracker, belief, frame)
    flux_step(tracker.flux_covariance, gain, frame, belief, 0.0)
    _correct(tracker, belief, gain)
    rate = max(0.004, 6 / (belief.learned + 60))
    if max(tracker.surprise[0], tracker.surprise[1], tracker.surprise[2]) > 6:
        rate *= 0.25  # a short's first milliseconds must not pass for noise
    _adapt_noise(tracker, belief, wander, gain, frame, rate)
    _average(tracker, belief, nominal, gain, frame)
    belief.frame += 1
    belief.learned += 1
