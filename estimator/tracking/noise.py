"""Measures the noise from the innovations, and how far they are from white."""

import math

from ..model.vectors import length, squared
from ..numerics.compiled import Record, kernel
from .belief import CURRENT_D, DRIFT, ENCODER, SCALES, SWAY, TIMING, UNSIGNED, WANDER
from .terms import flux_of

_RATE_PER_S = 12.0
_ECHO_FRAMES = 8, 24
_USUAL_ECHO = 1.1  # a little over white noise's, so that a drift which does not show fades
_LARGEST_CHI2 = 9.0  # so that a short's first milliseconds do not pass for noise
_COLOUR_LOOKS, _COLOUR_DOUBT = 40, 1.5
_LEAST_COLOUR = (1.0, 1.0, 0.6, 0.5)


@kernel
def _whitened(step: Record, flux_wb: complex) -> tuple[float, float, float]:
    whiten, alpha, beta = step.whiten, flux_wb.real, flux_wb.imag
    return (
        whiten[0, 0] * alpha,
        whiten[1, 0] * alpha + whiten[1, 1] * beta,
        whiten[2, 0] * alpha + whiten[2, 1] * beta,
    )


@kernel
def _scale(belief: Record, prior: Record, noise: int, change: float) -> None:
    belief.noise[noise] = max(prior.noise_floor[noise], belief.noise[noise] * (1 + change))


@kernel
def _evenness(belief: Record) -> float:
    """Near 1 for noise, which fills both sequences. A growing short fills the negative alone."""
    evenness = 1.0
    for scale in range(len(SCALES)):
        usual = 2 * belief.average_weight[scale] + 1e-100
        negative, positive = squared(belief.average[scale, 0]), squared(belief.average[scale, 1])
        evenness = min(evenness, 2 * (positive + usual) / (negative + 1e-100))
    return evenness**2


@kernel
def adapt_noise(
    belief: Record, prior: Record, frame: Record, step: Record, unsigned_share: float
) -> None:
    """Too little noise in a frame shows as large innovations, too little drift as lasting ones."""
    white = step.white
    rate = min(0.05, max(_RATE_PER_S * frame.period_s * frame.samples, 5 / (belief.learned + 100)))
    for part, direction in enumerate((step.d_axis, 1j * step.d_axis)):
        seen = _whitened(step, flux_of(step, direction))
        precision = seen[0] ** 2 + seen[1] ** 2 + seen[2] ** 2
        chi2 = (seen[0] * white[0] + seen[1] * white[1] + seen[2] * white[2]) ** 2 / precision
        share = precision * belief.noise[CURRENT_D + part] / frame.samples
        _scale(
            belief,
            prior,
            CURRENT_D + part,
            rate * math.sqrt(share) * (min(chi2, _LARGEST_CHI2) - 1),
        )
        share = precision * belief.noise[TIMING] * squared(frame.voltage_v)
        share /= squared(flux_of(step, direction))
        _scale(belief, prior, TIMING, rate * math.sqrt(share) * (min(chi2, _LARGEST_CHI2) - 1))
    louder = 0.5 * rate * (min(white[2] ** 2, _LARGEST_CHI2) - 1)
    swayed = 2 * belief.noise[SWAY] * frame.sway_rad2 * step.whiten[2, 2] ** 2
    _scale(belief, prior, ENCODER, louder * (1 - swayed))
    _scale(belief, prior, SWAY, louder * swayed)  # less, once the tracker knows the ripple

    balance = step.balance * min(1.0, 3 / (length(step.balance) + 1e-100))
    for place, seen_here in enumerate((balance, balance * step.d_axis.conjugate())):
        frames = _ECHO_FRAMES[place]
        belief.echo[place] += (seen_here - belief.echo[place]) * (1 / frames)
        lasting = min(5.0, (frames - 0.5) * squared(belief.echo[place])) - _USUAL_ECHO
        lasting *= lasting < 0 or not belief.short.present  # an error of its size is no drift
        if lasting < 0:  # a quiet moment proves less than a loud one
            lasting *= min(1.0, 0.5 * _RATE_PER_S * frame.step_s / rate)
        if place == 0:
            sure = 1 / (1 + frame.drift_doubt_wb2 / (belief.noise[DRIFT] * frame.step_s))
            sure *= _evenness(belief) if lasting > 0 else 1.0
            _scale(belief, prior, DRIFT, rate * lasting * (1 - unsigned_share) * sure)
            _scale(belief, prior, UNSIGNED, rate * lasting * unsigned_share)
        else:
            _scale(belief, prior, WANDER, rate * lasting * (step.turning if lasting > 0 else 1.0))


@kernel
def average_innovations(belief: Record, step: Record) -> None:
    """Keep both sequences' means at each time scale, and the usual power of the negative one."""
    for scale in range(len(SCALES)):
        kept = 1 - 1 / SCALES[scale]
        belief.average_weight[scale] = kept * kept * belief.average_weight[scale] + 1
        belief.average[scale, 0] = kept * belief.average[scale, 0] + step.balance * step.d_axis
        turned = step.balance * step.d_axis.conjugate()
        belief.average[scale, 1] = kept * belief.average[scale, 1] + turned
        power = 0.5 * squared(belief.average[scale, 0]) / belief.average_weight[scale]
        colour = belief.colour[scale]
        # It takes many looks to be sure that the noise is less than the filter expects.
        unsure = 1 + _COLOUR_DOUBT * math.sqrt(SCALES[scale] / (belief.learned + SCALES[scale]))
        step.colour[scale] = max(colour, min(1.0, unsure * colour))
        looks = min(_COLOUR_LOOKS * max(SCALES[scale], 16), belief.learned + 6 * SCALES[scale])
        colour += (min(power, 5 * colour) - colour) / looks
        belief.colour[scale] = max(colour, _LEAST_COLOUR[scale])


@kernel
def surprise(belief: Record) -> float:
    """Chi-squared, with two degrees of freedom, of the loudest sequence at any time scale."""
    loudest = 0 * belief.mean[0]  # NaN where the belief has broken down
    for scale in range(len(SCALES)):
        power = max(squared(belief.average[scale, 0]), squared(belief.average[scale, 1]))
        chi2 = power / (belief.average_weight[scale] * belief.colour[scale] + 1e-100)
        loudest = chi2 if chi2 > loudest else loudest
    return float(loudest)
