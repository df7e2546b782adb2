"""A Kalman filter that learns the healthy machine's model errors and noise from the frames.

Its states are the flux residual (two, a random walk under voltage noise) and the model errors.
What it leaves over, the innovation, is white while the machine is healthy.
"""

import math

import numpy as np

from .compiled import Record, Records, kernel, record_type
from .frames import ANGLE, DEAD_TIME, ERRORS, FLUX, RING, STEADIED
from .samples import FloatArray
from .vectors import AXES, squared

# Noise variances of one frame: passing along d and q, lasting, and of an unsigned dead time.
LEVEL_D, LEVEL_Q, DRIFT, UNSIGNED = range(4)
SCALES = np.array([2, 8, 32, 128])  # frames over which innovations are averaged

BELIEF = record_type(
    frame=np.int64,  # the first that it has not seen
    mean=(float, ERRORS),
    covariance=(float, (ERRORS, ERRORS)),
    noise=(float, 4),
    colour=(float, len(SCALES)),  # of the averaged innovations: their power over white noise's
    learned=np.int64,  # frames
)

# How fast each model error may wander.
WANDER = record_type(
    per_s=(float, ERRORS), per_load=(float, ERRORS), limit=(float, ERRORS), noise_floor=(float, 4)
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
    echo=(float, 2),  # past innovations as the flux state remembers them
    echo_covariance=(float, (2, 2)),
    average=(complex, len(SCALES)),
    surprise=(float, len(SCALES)),
    forward_average=complex,
    unrest=float,  # extra wander of flux and angle, per second
)


@kernel
def residual_wb(frame: Record, belief: Record) -> complex:
    """The frame's residual, less the part of the believed errors that steadying left out."""
    residual = frame.residual_wb
    for place in range(len(STEADIED)):
        residual -= belief.mean[STEADIED[place]] * frame.removed_wb[place]
    return complex(residual)


@kernel
def _unsigned_v2(belief: Record) -> float:
    dead_time_v2 = belief.mean[DEAD_TIME] ** 2 + belief.covariance[DEAD_TIME, DEAD_TIME]
    return float(belief.noise[UNSIGNED] * dead_time_v2 * 4 / 9)


@kernel
def flux_step(
    covariance: FloatArray, gain: Record, frame: Record, belief: Record, extra_level_wb2: float
) -> None:
    """Add a frame's drift to the flux covariance, measure, and leave the gains in `gain`."""
    drift = belief.noise[DRIFT] * frame.step_s + frame.drift_doubt_wb2
    xx, xy, yy = covariance[0, 0] + drift, covariance[0, 1], covariance[1, 1] + drift
    for phase in range(3):
        unsigned = _unsigned_v2(belief) * frame.unsigned_s2[phase]
        axis = AXES[phase]
        xx += unsigned * axis.real**2
        xy += unsigned * axis.real * axis.imag
        yy += unsigned * axis.imag**2
    cos, sin = frame.d_axis.real, frame.d_axis.imag
    doubt = frame.level_doubt_wb2 + extra_level_wb2
    along_d = belief.noise[LEVEL_D] / frame.samples + doubt
    along_q = belief.noise[LEVEL_Q] / frame.samples + doubt
    # The inverse Cholesky factor of the innovation's covariance.
    first = 1 / math.sqrt(xx + along_d * cos**2 + along_q * sin**2)
    coupling = (xy + (along_d - along_q) * cos * sin) * first
    second = 1 / math.sqrt(yy + along_d * sin**2 + along_q * cos**2 - coupling**2)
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
def let_wander(belief: Record, wander: Record, frame: Record, unrest: float) -> None:
    """Widen the belief by one frame's drift, saturation and encoder jumps."""
    for error in range(ERRORS):
        if belief.covariance[error, error] < wander.limit[error]:
            growth = wander.per_s[error] * frame.step_s + wander.per_load[error] * frame.load_change
            belief.covariance[error, error] += growth
    belief.covariance[FLUX, FLUX] += unrest * frame.step_s + frame.angle_jump_rad**2
    belief.covariance[ANGLE, ANGLE] += unrest * frame.step_s + 4 * frame.angle_jump_rad**2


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
    # The transpose of the Kalman gain.
    kxx, kxy = a * to_flux[0, 0] + c * to_flux[1, 0], a * to_flux[0, 1] + c * to_flux[1, 1]
    kyx, kyy = d * to_flux[1, 0], d * to_flux[1, 1]
    x, y = tracker.echo[0], tracker.echo[1]
    past = tracker.echo_covariance
    pxx, pxy, pyy = past[0, 0], past[0, 1], past[1, 1]
    kpxx, kpxy = kxx * pxx + kxy * pxy, kxx * pxy + kxy * pyy
    kpyx, kpyy = kyx * pxx + kyy * pxy, kyx * pxy + kyy * pyy
    level = weighted - complex(kxx * x + kxy * y, kyx * x + kyy * y)
    lxx = sxx + kpxx * kxx + kpxy * kxy
    lxy = sxy + kpxx * kyx + kpxy * kyy
    lyy = syy + kpyx * kyx + kpyy * kyy
    drift = level + complex(x, y)
    tracker.echo[0], tracker.echo[1] = drift.real, drift.imag
    dxx, dxy, dyy = lxx + pxx - 2 * kpxx, lxy + pxy - kpxy - kpyx, lyy + pyy - 2 * kpyy
    past[0, 0], past[0, 1], past[1, 1] = dxx, dxy, dyy

    noise = belief.noise
    for kind, axis in ((LEVEL_D, frame.d_axis), (LEVEL_Q, 1j * frame.d_axis)):
        noise[kind] *= 1 + rate * (_power_along(level, lxx, lxy, lyy, axis) - 1)
    steady = noise[DRIFT] * frame.step_s
    for phase in range(3):
        excess = (_power_along(drift, dxx, dxy, dyy, AXES[phase]) - 1) / 3
        unsigned = _unsigned_v2(belief) * frame.unsigned_s2[phase]
        total = steady + unsigned + frame.drift_doubt_wb2
        noise[DRIFT] *= 1 + rate * excess * steady / total
        noise[UNSIGNED] = min(3.0, noise[UNSIGNED] * (1 + 3 * rate * excess * unsigned / total))
    for kind in range(4):
        noise[kind] = max(noise[kind], wander.noise_floor[kind])


@kernel
def _average(tracker: Record, belief: Record, nominal: Record, gain: Record, frame: Record) -> None:
    """Average the innovation as a negative sequence, over each scale, and as a positive one."""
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
    forward = 0.25 * innovation * frame.d_axis.conjugate()
    tracker.forward_average = math.sqrt(1 - 0.25**2) * tracker.forward_average + forward
    excess = min(6.0, 0.5 * squared(tracker.forward_average) - 1.5)
    tracker.unrest = min(1.0, max(1e-8, tracker.unrest * (1 + 0.01 * excess)))


@kernel
def track(
    tracker: Record, belief: Record, wander: Record, nominal: Record, ring: Records, gains: Records
) -> None:
    """Take in the next frame."""
    frame, gain = ring[belief.frame % RING], gains[belief.frame % RING]
    let_wander(belief, wander, frame, tracker.unrest)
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
